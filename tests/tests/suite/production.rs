//! What a store meets in production: poolers, migrations while it serves, failovers, replicas and row security.

mod deploys;
mod failover;
#[cfg(unix)]
mod pair;
#[cfg(unix)]
mod poolers;
mod replicas;
mod row_security;
mod urls;

use std::time::Duration;

use anyhow::{Result, bail};

/// Waits for something that happens in the background.
pub async fn eventually<F: Future<Output = Result<bool>>>(
    what: &str,
    mut holds: impl FnMut() -> F,
) -> Result<()> {
    for _ in 0..1_500 {
        if holds().await? {
            return Ok(());
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    bail!("it never happened that {what}")
}

/// The URL with more options.
fn with_options(url: &str, options: &str) -> String {
    format!("{url}{}{options}", if url.contains('?') { '&' } else { '?' })
}
