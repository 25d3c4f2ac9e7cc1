//! Prints what was measured.

use crate::{Case, Results};

/// The jobs of the geometric mean.
const PLAIN: [&str; 4] = ["insert", "load", "edit_one", "edit_all"];

pub fn json(Results { database, server, cases, .. }: &Results) {
    let number = |time: Option<f64>| time.map_or("null".into(), |time| format!("{time:.1}"));
    for Case { job, entities, holdfast, hand, nested, raw, .. } in cases {
        let (nested, raw) = (number(*nested), number(*raw));
        println!(
            r#"{{"database":"{database}","server":"{server}","job":"{job}","entities":{entities},"holdfast":{holdfast:.1},"nested":{nested},"hand":{hand:.1},"raw":{raw}}}"#
        );
    }
}

pub fn tables(all: &[Results]) {
    println!(
        "| Database | Job | Entities | `holdfast` | `nested` | `hand` | `raw` | `hand` / it | `raw` / it | Statements |"
    );
    println!("|---|---|--:|--:|--:|--:|--:|--:|--:|--:|");
    for Results { server, cases, .. } in all {
        for Case { job, entities, holdfast, hand, nested, raw, statements } in cases {
            let time = |time: &Option<f64>| time.map(|time| format!("{time:.0}")).unwrap_or_default();
            let ratio = raw.map(|raw| format!("{:.2}", raw / holdfast)).unwrap_or_default();
            let times = format!("{holdfast:.0} | {} | {hand:.0} | {}", time(nested), time(raw));
            println!(
                "| {server} | `{job}` | {entities} | {times} | {:.2} | {ratio} | {statements} |",
                hand / holdfast
            );
        }
    }
    println!(
        "\n| Database | Its time / `raw`'s, geometric mean | Saves a second, 16 tasks | `hand`'s | Ratio |"
    );
    println!("|---|--:|--:|--:|--:|");
    for Results { server, cases, rates: [ours, hand], .. } in all {
        let plain = cases.iter().filter(|case| PLAIN.contains(&case.job));
        let logs = Vec::from_iter(plain.filter_map(|case| Some((case.holdfast / case.raw?).ln())));
        let mean = (logs.iter().sum::<f64>() / logs.len() as f64).exp();
        println!("| {server} | {mean:.2} | {ours:.0} | {hand:.0} | {:.2} |", ours / hand);
    }
}
