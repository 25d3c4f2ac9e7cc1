//! Runs the quickstart example itself, twice on one database.

use std::process::Command;

use anyhow::Result;
use holdfast_tests::{Db, on_every_engine};

async fn the_quickstart_runs_twice_on_one_database(db: Db) -> Result<()> {
    for _ in 0..2 {
        let output = Command::new(env!("CARGO_BIN_EXE_quickstart-under-test"))
            .env("DATABASE_URL", db.url())
            .output()?;
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let printed = String::from_utf8(output.stdout)?;
        for expected in [
            "made the payroll 250",
            "UPDATE ",
            "still shows 220",
            "was changed or removed after it was loaded",
        ] {
            assert!(printed.contains(expected), "{printed}");
        }
    }
    assert_eq!(db.rows("SELECT payroll FROM quickstart_department").await?, ["250", "250"]);
    Ok(())
}

on_every_engine!(the_quickstart_runs_twice_on_one_database);
