//! How far a run goes, and in which order.

use std::sync::{Arc, Mutex};

use anyhow::Result;
use holdfast::migrations::State::{Applied, HalfApplied, Pending};
use holdfast::migrations::{DryRun, Migrations, Progress};
use holdfast_tests::{Db, on_every_engine};

use super::{RAN, assert_refused, history, logging, ran, runner, rust, sql, states, steps, tables};

fn statements(previews: &[DryRun]) -> Vec<String> {
    previews.iter().flat_map(|preview| preview.statements()).map(|sql| sql.replace(['"', '`'], "")).collect()
}

async fn up_and_down_stop_at_a_name_or_a_version(db: Db) -> Result<()> {
    db.sql(RAN).await?;
    let runner = runner(&db, logging(&["001_a", "002_b", "010_c"]).and(rust(&["m20"]))).await?;
    assert_eq!(statements(&runner.dry_run_to("1").await?), ["INSERT INTO ran VALUES ('001_a')"]);
    assert_eq!(steps(&runner.up_to("2").await?), ["001_a", "002_b"]);
    assert_eq!(steps(&runner.up_to("001_a").await?), [""; 0]);
    assert_refused(runner.down_to("10").await, "`010_c` is pending");
    runner.up().await?;
    for wrong in ["3", "1_typo", "", "a"] {
        assert_refused(runner.up_to(wrong).await, "no migration is called");
        assert_refused(runner.down_to(wrong).await, "no migration is called");
    }

    assert_eq!(runner.applied_after("002").await?, ["m20", "010_c"]);
    let undoing = ["DROP TABLE m20", "DELETE FROM ran WHERE name = '010_c'"];
    assert_eq!(statements(&runner.dry_run_down_to("2").await?), undoing);
    assert_eq!(statements(&runner.dry_run_down(1).await?), undoing[..1]);
    assert_eq!((tables(&db).await?, ran(&db).await?), ("m20 ran history".into(), "001_a 002_b 010_c".into()));
    assert_eq!(steps(&runner.down_to("2").await?), ["m20", "010_c"]);
    assert_eq!(steps(&runner.down_to("002_b").await?), [""; 0]);
    assert_eq!(history(&db).await?, "001_a 002_b");
    Ok(())
}

async fn a_version_that_two_share_names_neither(db: Db) -> Result<()> {
    let runner = runner(&db, rust(&["m20240131_120000_a", "m20240131_120000_b"])).await?;
    assert_refused(runner.up_to("20240131120000").await, "is the version of both");
    assert_eq!(steps(&runner.up_to("m20240131_120000_a").await?), ["m20240131_120000_a"]);
    Ok(())
}

async fn a_file_that_is_merged_in_late_is_applied_with_a_warning(db: Db) -> Result<()> {
    db.sql(RAN).await?;
    assert_eq!(runner(&db, logging(&["1_a", "3_c"])).await?.up().await?.out_of_order(), [""; 0]);
    db.sql("UPDATE seaql_migrations SET applied_at = applied_at - 60").await?;
    let warnings = Arc::new(Mutex::new(Vec::new()));
    let heard = Arc::clone(&warnings);
    let merged = runner(&db, logging(&["1_a", "2_b", "3_c", "4_d"])).await?.on_progress(move |progress| {
        if let Progress::OutOfOrder { name, after, .. } = progress {
            heard.lock().unwrap().push(format!("{name} after {after}"));
        }
    });
    assert_eq!(merged.up().await?.out_of_order(), ["2_b"]);
    assert_eq!(*warnings.lock().unwrap(), ["2_b after 3_c"]);
    assert_eq!(merged.applied_after("1").await?, ["4_d", "2_b", "3_c"]);
    assert_eq!(merged.applied_after("2").await?, ["4_d", "3_c"]);
    Ok(())
}

fn with_repeatable(versions: &[&str], text: &str) -> Migrations {
    logging(versions).and(sql(&[("R__view.sql", text)]))
}

async fn a_repeatable_file_runs_last_and_again_when_it_changes(db: Db) -> Result<()> {
    db.sql(RAN).await?;
    let (old, new) = ("INSERT INTO ran VALUES ('old')", "INSERT INTO ran VALUES ('new')");
    let first = runner(&db, with_repeatable(&["V1__a"], old)).await?;
    assert_eq!(steps(&first.up().await?), ["V1__a", "R__view"]);
    assert_eq!(steps(&first.up().await?), [""; 0]);

    let second = runner(&db, with_repeatable(&["V1__a", "V2__b"], new)).await?;
    let run = second.up().await?;
    assert_eq!((steps(&run), run.out_of_order()), (vec!["V2__b", "R__view"], &[][..]));
    // An older instance starts in the middle of the deploy.
    assert_eq!(steps(&first.up().await?), [""; 0]);
    assert_eq!(ran(&db).await?, "V1__a V2__b new old");

    assert_eq!(steps(&second.down().await?), ["V2__b"]);
    assert_eq!(steps(&first.up().await?), ["R__view"]);
    assert_eq!(steps(&first.refresh().await?), ["V1__a", "V1__a", "R__view"]);
    assert_eq!(steps(&runner(&db, logging(&["V1__a"])).await?.reset().await?), ["V1__a"]);
    assert_eq!(tables(&db).await?, "ran");
    Ok(())
}

async fn a_repeatable_file_that_fails_does_not_count_as_applied(db: Db) -> Result<()> {
    let with = |text| runner(&db, sql(&[("R__view.sql", text)]));
    let working = with("SELECT 1").await?;
    working.up().await?;
    let failing = with("SELECT * FROM absent").await?;
    assert_refused(failing.up().await, "`R__view` failed on its way up");
    assert_eq!(states(&failing).await?, [db.engine().pick(Pending, Pending, HalfApplied)]);
    assert_eq!(states(&working).await?, [db.engine().pick(Applied, Applied, HalfApplied)]);
    Ok(())
}

on_every_engine!(
    up_and_down_stop_at_a_name_or_a_version,
    a_version_that_two_share_names_neither,
    a_file_that_is_merged_in_late_is_applied_with_a_warning,
    a_repeatable_file_runs_last_and_again_when_it_changes,
    a_repeatable_file_that_fails_does_not_count_as_applied,
);
