//! Asks before data is deleted.

use std::io::IsTerminal;

use anyhow::{Context, Result, bail};

/// `loss` completes "this ...".
pub(super) fn confirm(loss: &str, url: &str) -> Result<()> {
    if !std::io::stdin().is_terminal() {
        bail!("this {loss}, and there is no terminal to ask on; pass --yes to go ahead");
    }
    // A password lies before the last `@`, or among the options.
    let place = url
        .rsplit('@')
        .next()
        .and_then(|place| place.split('?').next())
        .filter(|_| !url.contains("password="));
    eprint!("This {loss} of {}, which can delete data. Go ahead? [y/N] ", place.unwrap_or("the database"));
    let mut answer = String::new();
    std::io::stdin().read_line(&mut answer).context("the answer cannot be read")?;
    if !matches!(answer.trim().to_ascii_lowercase().as_str(), "y" | "yes") {
        bail!("nothing was changed");
    }
    Ok(())
}

pub(super) fn reverting(count: usize) -> String {
    match count {
        1 => "reverts the last migration".into(),
        _ => format!("reverts the last {count} migrations"),
    }
}
