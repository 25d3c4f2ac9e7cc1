//! What the names of files mean, and the order that they give.

use anyhow::Result;
use holdfast::migrations::{Migrations, SqlFiles, State, outbox};
use holdfast_tests::{Db, expect_error, on_every_engine};

use super::super::{runner, sql, states};
use super::{assert_refused, folder, order};

fn named(names: &str) -> Migrations {
    Migrations::new().sql(names.split(' ').rev().map(|name| (format!("{name}.sql"), Vec::new())).collect())
}

#[test]
fn versions_sort_as_numbers() -> Result<()> {
    for names in [
        "V1__a V1_2__b V1_10__c V2__d",
        "V1__a V1.2__b V1.2.1__c V1.10__d V010__e R__a_b R__aB R__b",
        "V20240301__a V20240215120000__b",
        "20240215120000_a 20240301_b 202403011200_c 2024-03-02-000000_d m20240303_000000_e 2024-03-04_f",
        "2024_1_5_a 2024_2_1_b 2024_10_1_c",
        "2024_01_15_a 2024_02_b",
        "1_2fa 2_v1.2_upgrade 10_a 10a_b 10b_a",
        "20200101_a 1700000000_b 20240101120000000_c",
        "m20220101_000001_a m20220101_000001_b m20220101_000002_a index seed",
    ] {
        assert_eq!(order(&named(names))?, names);
    }
    Ok(())
}

#[test]
fn sources_merge_by_version_whichever_comes_first() -> Result<()> {
    for (a, b, merged) in [
        ("m20220101_000001_a", "20240101120000_b", "m20220101_000001_a 20240101120000_b"),
        ("2_a 11_c", "10_b", "2_a 10_b 11_c"),
        ("V1__a R__z", "m20260101_000000_b R__y", "V1__a m20260101_000000_b R__y R__z"),
        ("create_a", "m20260101_000000_b", "create_a m20260101_000000_b"),
    ] {
        assert_eq!(order(&named(a).and(named(b)))?, merged);
        assert_eq!(order(&named(b).and(named(a)))?, merged);
    }
    assert_eq!(
        order(&outbox().and(named("1_a 3_b m20260101_000000_c")))?,
        "1_a 3_b m00000000_000001_holdfast_outbox_v1 m20260101_000000_c"
    );
    Ok(())
}

#[test]
fn a_folder_that_worked_keeps_its_order() -> Result<()> {
    let mut random = fastrand::Rng::with_seed(18);
    for style in (0..5).cycle().take(200) {
        let mut names = Vec::from_iter((0..8).map(|index| {
            let (counter, day) = (random.u64(0..120), 20_240_101 + random.u64(0..3));
            let time = random.u64(0..3);
            let (number, start) = match style {
                0 => (counter, format!("{counter}")),
                1 => (counter, format!("{counter:04}")),
                2 => (counter, format!("V{counter}_")),
                3 => (day, format!("{day}")),
                _ => (day * 1_000_000 + time, format!("m{day}_{time:06}")),
            };
            (number, format!("{start}_{}{index}", random.lowercase()))
        }));
        let given = Vec::from_iter(names.iter().map(|(_, name)| name.clone())).join(" ");
        names.sort();
        assert_eq!(order(&named(&given))?, Vec::from_iter(names.into_iter().map(|it| it.1)).join(" "));
    }
    Ok(())
}

#[test]
fn files_that_are_no_migrations_are_passed_over() -> Result<()> {
    let others = [
        "README.md",
        "1_notes.md",
        "1_rows.csv",
        "embed.go",
        "mod.rs",
        "atlas.sum",
        "1_a.sql~",
        "1_a.sql.orig",
        "._1_a.sql",
        ".git/2_b.sql",
        "meta/_journal.json",
        "migration_lock.toml",
        "3_c/README.md",
    ];
    let migrations = ["1_a.sql", "3_c/migration.sql", "release/two/V4__d.sql"];
    let files = Vec::from_iter(others.iter().chain(&migrations).map(|name| (*name, "text")));
    assert_eq!(order(&Migrations::new().sql(SqlFiles::read(folder(&files)?)?))?, "1_a 3_c V4__d");
    let fault = expect_error!(sql(&[("1_a", "SELECT 1")]).to_sea_orm().map(drop), Migration).to_string();
    assert!(fault.starts_with("`1_a` is not a migration's file name"), "{fault}");
    Ok(())
}

async fn an_undo_file_runs_only_on_the_way_down(db: Db) -> Result<()> {
    db.sql("CREATE TABLE t (n int)").await?;
    for (up, down, name) in [
        ("V4__d.sql", "U4__d.sql", "V4__d"),
        ("V4.1__d.sql", "undo/U4_1__drop_d.sql", "V4.1__d"),
        ("V4.sql", "U004.sql", "V4"),
        ("5_e_up.sql", "5_e_down.sql", "5_e_up"),
        ("5-e.sql", "5-e-rollback.sql", "5-e"),
        ("6_v1.2.up.sql", "6_v1.2.down.sql", "6_v1.2"),
        ("7_g/migration.sql", "7_g/down.sql", "7_g"),
    ] {
        let runner = runner(&db, sql(&[(up, "INSERT INTO t VALUES (1)"), (down, "DELETE FROM t")])).await?;
        assert_eq!(Vec::from_iter(runner.up().await?.steps().iter().map(|step| step.name())), [name]);
        assert_eq!(db.rows("SELECT n FROM t").await?, ["1"], "{up}");
        runner.down().await?;
        assert_eq!(db.rows("SELECT n FROM t").await?, [""; 0], "{up}");
    }
    Ok(())
}

async fn a_copy_or_an_unclear_name_is_refused_before_anything_runs(db: Db) -> Result<()> {
    let (a, b) = ("SELECT 1", "SELECT 2");
    let goose = "-- +goose Up\nSELECT 1;";
    assert_refused(
        &db,
        &[
            (&[("1_a.sql", a), ("1_a copy.sql", a)], "`1_a copy.sql` looks like a copy of `1_a.sql`"),
            (&[("m1_a.sql", a), ("m1_a (1).sql", b)], "`m1_a (1).sql` looks like a copy"),
            (&[("m1_a.sql", a), ("m1_a 2.sql", b)], "`m1_a 2.sql` looks like a copy"),
            (&[("m1_a.sql", a), ("m1_a_copy.sql", b)], "`m1_a_copy.sql` looks like a copy"),
            (&[("m1_a.sql", a), ("m1_b.sql", a)], "`m1_b.sql` looks like a copy"),
            (&[("1_a.sql", a), ("Copy of 1_a.sql", b)], "`Copy of 1_a.sql` looks like a copy"),
            (&[("R__a.sql", a), ("R__a - Kopie.sql", b)], "`R__a - Kopie.sql` looks like a copy"),
            (&[("1_a/migration.sql", a), ("1_a copy/migration.sql", b)], "looks like a copy"),
            (&[("1_a.up.sql", a), ("1_a.down copy.sql", b)], "`1_a.down copy.sql` is not a migration's"),
            (&[("1_a.sql", a), ("1_a.rollback.sql", b)], "`1_a.rollback.sql` is not a migration's"),
            (&[("1_a.sql", a), ("01_b.sql", b)], "`01_b.sql` and `1_a.sql` have the same version"),
            (&[("V1__a.sql", a), ("V1.0__b.sql", b)], "have the same version"),
            (&[("20240101_a.sql", a), ("20240101_a.dwon.sql", b)], "have the same version"),
            (&[("m1_up_a.sql", a), ("m1_down_a.sql", b)], "`m1_down_a.sql` is named as if it undid"),
            (&[("1_a_up.sql", a), ("1_a_down.sql", b), ("2_b_down.sql", b)], "`2_b_down.sql` is named as if"),
            (&[("up.sql", a), ("down.sql", b)], "`down.sql` is named as if it undid"),
            (&[("1_a.sql", a), ("rollback_1.sql", b)], "`rollback_1.sql` is named as if it undid"),
            (&[("V1__a.sql", a), ("U2__a.sql", b)], "`U2__a.sql` is an undo file, and no `V` file"),
            (&[("1_a.sql", a), ("U1_a.sql", b)], "`U1_a.sql` is named as if it undid"),
            (&[("1_a.sql", goose), ("schema.sql", b)], "`schema.sql` has no version"),
            (&[("1_a.sql", goose), ("2_b.go", "")], "`2_b.go` is a migration that is not written in SQL"),
            (&[("V2__b.java", "")], "`V2__b.java` is a migration that is not written in SQL"),
            (&[("afterMigrate__grants.sql", a)], "`afterMigrate__grants.sql` is a callback of Flyway"),
            (&[("B5__all.sql", a)], "`B5__all.sql` is a baseline of Flyway"),
            (&[("1_a.up.pgsql", a)], "`1_a.up.pgsql` looks like a migration"),
            (&[("old/1_a.sql", a)], "`old/1_a.sql` is in a subfolder"),
            (&[("1_a/mod.rs", "")], "`1_a` is named as a migration, but has no up.sql"),
            (&[("1_a/down.sql", a)], "`1_a` cannot go up here; add 1_a/up.sql"),
            (&[("1_a/up.sql", a), ("1_a/migration.sql", a)], "are the same step"),
            (&[("x/V1__a.sql", a), ("y/V1__a.sql", a)], "are the same step"),
        ],
    )
    .await
}

async fn names_that_only_look_doubtful_run(db: Db) -> Result<()> {
    let files = [
        ("1_sign_up.sql", "SELECT 1"),
        ("2_scale_down.sql", "SELECT 1"),
        ("3_copy.sql", "SELECT 1"),
        ("4a_x.sql", "SELECT 1"),
        ("4b_x.sql", "SELECT 2"),
        ("20240101_a.sql", "SELECT 1"),
        ("20240101_b.sql", "SELECT 2"),
        ("m20240102_000000_a.sql", "SELECT 1"),
        ("m20240102_000000_a_index.sql", "SELECT 2"),
        ("seed.sql", "SELECT 1"),
    ];
    assert_eq!(runner(&db, sql(&files)).await?.up().await?.steps().len(), files.len());
    Ok(())
}

async fn a_database_that_has_both_files_of_one_number_goes_on(db: Db) -> Result<()> {
    let (a, b) = (("1_a.sql", "SELECT 1"), ("1_b.sql", "SELECT 2"));
    runner(&db, sql(&[a]).and(sql(&[b]))).await?.up().await?;
    let later = runner(&db, sql(&[a, b, ("2_c.sql", "SELECT 3")])).await?;
    later.up().await?;
    assert_eq!(states(&later).await?, [State::Applied; 3]);
    Ok(())
}

on_every_engine!(
    an_undo_file_runs_only_on_the_way_down,
    a_copy_or_an_unclear_name_is_refused_before_anything_runs,
    names_that_only_look_doubtful_run,
    a_database_that_has_both_files_of_one_number_goes_on,
);
