//! `orders migrate`, and how `orders serve` starts.

use std::process::Command;

use anyhow::Result;
use holdfast_tests::{Db, on_every_engine};

use crate::client::order;
use crate::instance::{Instance, orders};

/// The exit code, and all that was printed.
fn outcome(command: &mut Command) -> Result<(Option<i32>, String)> {
    let output = command.output()?;
    Ok((output.status.code(), String::from_utf8([output.stdout, output.stderr].concat())?))
}

#[track_caller]
fn assert_fails(command: &mut Command, message: &str) -> String {
    let (code, printed) = outcome(command).unwrap();
    assert!(code == Some(1) && printed.contains(message), "{code:?}: {printed}");
    printed
}

async fn the_migrations_fit_the_mappings_and_can_be_reverted(db: Db) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let migrate = |arguments: &str| {
        let mut command = orders(folder.path(), &format!("migrate {arguments}"));
        command.env("DATABASE_URL", db.url());
        command
    };
    for _ in 0..2 {
        assert_fails(&mut migrate("check"), "orders");
        assert_eq!(outcome(&mut migrate("up"))?.0, Some(0));
        assert_eq!(outcome(&mut migrate("check"))?, (Some(0), "0 errors, 0 warnings\n".into()));
        let (_, generated) = outcome(&mut migrate("generate more -d ."))?;
        assert_eq!(generated, "the schema lacks nothing that can be added, so no file was written\n");
        assert_eq!(outcome(&mut migrate("reset --yes"))?.0, Some(0));
    }
    Ok(())
}

async fn a_schema_that_does_not_fit_is_not_served(db: Db) -> Result<()> {
    drop(Instance::start(&db)?);
    db.sql("ALTER TABLE orders DROP COLUMN quantity").await?;
    let folder = tempfile::tempdir()?;
    assert_fails(
        orders(folder.path(), "serve --listen 127.0.0.1:0").env("DATABASE_URL", db.url()),
        "quantity",
    );
    Ok(())
}

async fn only_old_events_and_keys_are_purged(db: Db) -> Result<()> {
    let api = Instance::start(&db)?;
    api.post(&order("old", "", "1")).header("idempotency-key", "old").send().is(201);
    drop(api);
    db.sql("UPDATE holdfast_outbox SET state = 2, due_at = 0").await?;
    db.sql("UPDATE holdfast_idempotency SET created_at = 0").await?;

    let api = Instance::start(&db)?;
    api.wait_for_log("purged events=1 keys=1")?;
    api.post(&order("new", "", "1")).header("idempotency-key", "old").send().is(201);
    api.wait_for_log("published an event")?;
    Instance::start(&db)?.wait_for_log("purged events=0 keys=0")
}

on_every_engine!(
    the_migrations_fit_the_mappings_and_can_be_reverted,
    a_schema_that_does_not_fit_is_not_served,
    only_old_events_and_keys_are_purged,
);

#[test]
fn without_a_url_both_commands_use_one_local_file() -> Result<()> {
    let api = Instance::start_with(None)?;
    api.place("A", "X", "1");
    assert!(api.folder.path().join("orders.db").is_file());
    assert_eq!(outcome(&mut orders(api.folder.path(), "migrate check"))?.0, Some(0));
    Ok(())
}

#[test]
fn an_address_that_is_taken_is_an_error() -> Result<()> {
    let api = Instance::start_with(None)?;
    let mut second = orders(api.folder.path(), &format!("serve --listen {}", api.address));
    assert_fails(&mut second, &format!("cannot listen on {}", api.address));
    Ok(())
}

#[test]
fn both_commands_read_dotenv_and_print_no_password() -> Result<()> {
    let folder = tempfile::tempdir()?;
    for (line, message) in [
        ("DATABASE_URL=unknown://user:hunter2@host", "no supported engine"),
        ("DATABASE_URL='unknown://user:hunter2@host", "in .env is malformed"),
    ] {
        std::fs::write(folder.path().join(".env"), line)?;
        for arguments in ["serve --listen 127.0.0.1:0", "migrate up"] {
            assert!(!assert_fails(&mut orders(folder.path(), arguments), message).contains("hunter2"));
        }
    }
    Ok(())
}
