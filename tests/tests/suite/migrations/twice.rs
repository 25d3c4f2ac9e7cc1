//! No migration runs twice, or in another place.

mod schemas;

use anyhow::Result;
use holdfast::migrations::Resolution;
use holdfast::migrations::State::{Applied, Edited, Pending};
use holdfast_tests::{Db, on_every_engine};

use super::{RAN, assert_refused, history, ran, runner, rust, sql, states, steps, tables};

const SEED: &str = "INSERT INTO ran VALUES ('seed')";

async fn a_renamed_file_stays_applied_under_each_of_its_names(db: Db) -> Result<()> {
    db.sql(RAN).await?;
    let named = |name: &str, text: &str| {
        let (up, down) = (format!("{name}.up.sql"), format!("{name}.down.sql"));
        runner(&db, sql(&[(&up, text), (&down, "DELETE FROM ran")]))
    };
    named("2_sede", SEED).await?.up().await?;
    for name in ["2_seed", "0002_seeds", "5_seeds", "2_sede"] {
        let renamed = named(name, SEED).await?;
        assert_eq!(states(&renamed).await?, [Applied], "{name}");
        let run = renamed.up().await?;
        assert_eq!((steps(&run), run.unknown(), &*ran(&db).await?), (vec![], &[][..], "seed"), "{name}");
    }
    // A release that knows nothing of renames goes by this table alone.
    assert_eq!(db.rows("SELECT count(*) FROM seaql_migrations").await?, ["4"]);
    assert_eq!(states(&named("5_seeds", "SELECT 1").await?).await?, [Edited]);

    let latest = named("6_seeds", SEED).await?;
    assert_eq!(steps(&latest.down().await?), ["6_seeds"]);
    assert_eq!(
        (history(&db).await?, db.rows("SELECT version FROM holdfast_migrations").await?),
        (String::new(), vec![])
    );
    assert_eq!(steps(&latest.up().await?), ["6_seeds"]);
    Ok(())
}

async fn one_that_may_be_renamed_waits_for_the_users_word(db: Db) -> Result<()> {
    db.sql(RAN).await?;
    runner(&db, sql(&[("2_sede.sql", SEED)])).await?.up().await?;
    let commented = format!("-- The first rows.\n{SEED}");
    let (edited, moved) = (sql(&[("2_seed.sql", &commented)]), sql(&[("7_rows.sql", SEED)]));
    let (edited, moved) = (runner(&db, edited).await?, runner(&db, moved).await?);
    let in_rust = runner(&db, rust(&["7_sede"])).await?;
    for doubtful in [&edited, &moved, &in_rust] {
        assert_refused(doubtful.up().await, "may have run already, since the history has `2_sede`");
    }
    edited.resolve("2_seed", Resolution::Applied).await?;
    assert_eq!((states(&edited).await?, ran(&db).await?), (vec![Applied], "seed".into()));
    moved.resolve("7_rows", Resolution::Pending).await?;
    assert_eq!(steps(&moved.up().await?), ["7_rows"]);
    Ok(())
}

async fn a_renamed_migration_in_rust_is_held_back(db: Db) -> Result<()> {
    runner(&db, rust(&["m20240131_120000_a"])).await?.up().await?;
    let renamed = runner(&db, rust(&["m20240131_120000_b"])).await?;
    assert_refused(renamed.up().await, "may have run already");
    renamed.resolve("m20240131_120000_b", Resolution::Applied).await?;
    assert_eq!(
        (states(&renamed).await?, tables(&db).await?),
        (vec![Applied], "m20240131_120000_a history".into())
    );
    Ok(())
}

async fn a_new_file_may_have_the_description_of_a_deleted_one(db: Db) -> Result<()> {
    db.sql(RAN).await?;
    runner(&db, sql(&[("1_seed.sql", SEED)])).await?.up().await?;
    runner(&db, sql(&[("2_seed.sql", "INSERT INTO ran VALUES ('sown')")])).await?.up().await?;
    assert_eq!(ran(&db).await?, "seed sown");
    Ok(())
}

async fn a_new_file_may_repeat_one_that_is_still_there(db: Db) -> Result<()> {
    db.sql(RAN).await?;
    runner(&db, sql(&[("1_seed.sql", SEED)])).await?.up().await?;
    let both = runner(&db, sql(&[("1_seed.sql", SEED), ("2_seed.sql", SEED)])).await?;
    assert_eq!(states(&both).await?, [Applied, Pending]);
    both.up().await?;
    assert_eq!(ran(&db).await?, "seed seed");
    let older = runner(&db, sql(&[("1_seed.sql", SEED)])).await?;
    assert_eq!(older.up().await?.unknown(), ["2_seed"]);

    let padded =
        runner(&db, sql(&[("01_seed.sql", SEED), ("02_seed.sql", SEED), ("03_seed.sql", SEED)])).await?;
    assert_eq!(steps(&padded.up().await?), ["03_seed"]);
    Ok(())
}

on_every_engine!(
    a_renamed_file_stays_applied_under_each_of_its_names,
    one_that_may_be_renamed_waits_for_the_users_word,
    a_renamed_migration_in_rust_is_held_back,
    a_new_file_may_have_the_description_of_a_deleted_one,
    a_new_file_may_repeat_one_that_is_still_there,
);
