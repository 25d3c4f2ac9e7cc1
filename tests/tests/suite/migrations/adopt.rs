//! Taking over from another tool.

use anyhow::Result;
use holdfast::migrations::State::{Applied, Pending};
use holdfast::migrations::{Resolution, idempotency_keys};
use holdfast_tests::histories::{Tool, flyway_row, record};
use holdfast_tests::{Db, on_every_engine};

use super::{RAN, assert_refused, history, logging, ran, runner, rust, sql, states, steps, tables};

fn names(tool: Tool) -> [&'static str; 4] {
    match tool {
        Tool::Sqlx | Tool::Prisma | Tool::Dbmate => {
            ["20240101120000_a", "20240102120000_b", "20240103120000_c", "20240104120000_d"]
        }
        Tool::GolangMigrate | Tool::Goose => ["000001_a", "000002_b", "000010_c", "000011_d"],
        Tool::Diesel => {
            ["00000000000000_a", "2024-01-02-120000_b", "2024-01-03-120000_c", "2025-01-04-120000-0000_d"]
        }
        Tool::SqlMigrate => ["1_a", "2_b", "20240103120000-c", "20240104120000-d"],
        Tool::Flyway => ["V1__a", "V2_1__b", "V3__c", "V10__d"],
    }
}

async fn each_tools_history_is_refused_until_it_is_adopted(db: Db) -> Result<()> {
    db.sql(RAN).await?;
    for tool in Tool::ALL {
        let (names, table) = (names(tool), tool.table());
        let runner = runner(&db, logging(&names)).await?;
        record(&db, tool, &names[..2]).await?;
        let before = tables(&db).await?;
        let refusal = format!("`{table}` has `{}` as applied; run `adopt`", names[0]);
        assert_refused(runner.up().await, &refusal);
        assert_refused(runner.dry_run().await, &refusal);
        let held = Vec::from_iter(runner.status().await?.iter().map(|status| status.held_back().is_some()));
        assert_eq!((held, tables(&db).await?), (vec![true, true, false, false], before), "{tool:?}");

        let rows = db.rows(&format!("SELECT count(*) FROM {table}")).await?;
        let adoption = runner.adopt().await?;
        assert_eq!(adoption.adopted(), &names[..2], "{tool:?}");
        assert_eq!(adoption.tables(), [table]);
        assert_eq!((adoption.without_file(), adoption.edited()), (&[][..], &[][..]), "{tool:?}");
        assert_eq!(db.rows(&format!("SELECT count(*) FROM {table}")).await?, rows);
        if matches!(tool, Tool::Prisma | Tool::SqlMigrate) {
            assert_eq!(db.rows("SELECT DISTINCT applied_at FROM seaql_migrations").await?, ["1706702400"]);
        }

        // The other tool goes on.
        record(&db, tool, &names[2..3]).await?;
        assert_refused(runner.up().await, &format!("has `{}` as applied", names[2]));
        assert_refused(runner.down().await, "run `adopt`");
        assert_eq!(runner.adopt().await?.adopted(), &names[2..3], "{tool:?}");
        assert_eq!(steps(&runner.up().await?), &names[3..]);
        assert_eq!(ran(&db).await?, names[3]);

        // What has been reverted is pending, though the other history still has it.
        assert_eq!(steps(&runner.down_by(2).await?), [names[3], names[2]], "{tool:?}");
        assert_eq!(runner.adopt().await?.adopted(), [""; 0]);
        assert_eq!(steps(&runner.up().await?), &names[2..]);
        runner.reset().await?;
        assert_eq!(steps(&runner.up().await?), names);
        db.sql(&format!(
            "DELETE FROM ran; DROP TABLE {table}; DROP TABLE seaql_migrations; DROP TABLE holdfast_migrations"
        ))
        .await?;
    }
    Ok(())
}

async fn a_failed_migration_stops_adoption_and_its_file(db: Db) -> Result<()> {
    for (tool, failure) in [
        (Tool::Sqlx, "success = false WHERE description = 'b'"),
        (Tool::GolangMigrate, "dirty = true"),
        (Tool::Prisma, "finished_at = NULL WHERE migration_name LIKE '%b'"),
        (Tool::Flyway, "success = false WHERE description = 'b'"),
    ] {
        let (names, table) = (names(tool), tool.table());
        record(&db, tool, &names[..2]).await?;
        db.sql(&format!("UPDATE {table} SET {failure}")).await?;
        let all = runner(&db, logging(&names)).await?;
        assert_refused(all.adopt().await, "as failed, dirty or unfinished");
        assert_refused(all.adopt_to(names[0]).await, "as failed, dirty or unfinished");
        assert_refused(
            runner(&db, logging(&names[1..])).await?.up().await,
            "has a failure that may have left part",
        );
        assert_eq!(tables(&db).await?, table);
        db.sql(&format!("DROP TABLE {table}")).await?;
    }
    db.sql("CREATE TABLE schema_migrations (version bigint, dirty boolean); INSERT INTO schema_migrations VALUES (-1, true)")
        .await?;
    assert_refused(runner(&db, logging(&["1_a"])).await?.up().await, "has a failure");
    Ok(())
}

async fn what_a_tool_has_undone_stays_pending(db: Db) -> Result<()> {
    let flyway = [
        flyway_row("'2.1'", "b", "UNDO_SQL", "NULL", true),
        flyway_row("'3'", "c", "UNDO_SQL", "NULL", true),
        flyway_row("'3.0'", "c", "SQL", "NULL", true),
        flyway_row("'10'", "d", "DELETE", "NULL", true),
    ];
    for (tool, undoing) in [
        (Tool::Flyway, flyway.join("; ")),
        (
            Tool::Goose,
            "INSERT INTO goose_db_version (version_id, is_applied) VALUES (2, false), (10, false), (10, true); \
             DELETE FROM goose_db_version WHERE version_id = 11"
                .into(),
        ),
        (
            Tool::Prisma,
            "UPDATE _prisma_migrations SET finished_at = NULL, rolled_back_at = started_at WHERE migration_name NOT LIKE '%a'; \
             INSERT INTO _prisma_migrations (id, checksum, finished_at, migration_name) \
             VALUES ('again', '', CURRENT_TIMESTAMP, '20240103120000_c')"
                .into(),
        ),
    ] {
        record(&db, tool, &names(tool)).await?;
        db.sql(&undoing).await?;
        let runner = runner(&db, logging(&names(tool))).await?;
        runner.adopt().await?;
        assert_eq!(states(&runner).await?, [Applied, Pending, Applied, Pending], "{tool:?}");
        db.sql(&format!("DROP TABLE {}; DROP TABLE seaql_migrations", tool.table())).await?;
    }
    Ok(())
}

async fn flyways_baseline_and_checksums_are_understood(db: Db) -> Result<()> {
    record(&db, Tool::Flyway, &[]).await?;
    // The CRC-32 of "SELECT 1;SELECT 2;".
    let sum = "-1665099012";
    for row in [
        flyway_row("'0'", "<< Flyway Schema Creation >>", "SCHEMA", "NULL", true),
        flyway_row("'2'", "<< Flyway Baseline >>", "BASELINE", "NULL", true),
        flyway_row("'3'", "same", "SQL", sum, true),
        flyway_row("'4'", "edited", "SQL", "4", true),
        flyway_row("'5'", "in java", "JDBC", "NULL", true),
        flyway_row("NULL", "as it ran", "SQL", "4", true),
        flyway_row("NULL", "as it ran", "SQL", sum, true),
        flyway_row("NULL", "changed", "SQL", "4", true),
    ] {
        db.sql(&row).await?;
    }
    let files = ["V1__a", "V2__b", "V3__same", "V4__edited", "V6__new", "R__as_it_ran", "R__changed"];
    let files = files.map(|name| format!("{name}.sql"));
    let runner =
        runner(&db, sql(&Vec::from_iter(files.iter().map(|name| (&**name, "SELECT 1;\r\nSELECT 2;\r\n")))))
            .await?;
    let adoption = runner.adopt().await?;
    assert_eq!(adoption.adopted(), ["V1__a", "V2__b", "V3__same", "V4__edited", "R__as_it_ran"]);
    assert_eq!(adoption.edited(), ["V4__edited"]);
    assert_eq!(adoption.without_file(), ["5"]);
    assert_eq!(steps(&runner.up().await?), ["V6__new", "R__changed"]);
    Ok(())
}

async fn an_edit_since_sqlx_ran_a_file_is_reported(db: Db) -> Result<()> {
    record(&db, Tool::Sqlx, &["1_a", "2_b"]).await?;
    // The SHA-384 of "SELECT 1;\r\n".
    let sum =
        "17397e2e60835e677161a3f8f86849089bb0b9ac29484fca0511f769d62d8c2e143ab512c903b43a60a01ad7452c86c6";
    db.sql(&format!("UPDATE _sqlx_migrations SET checksum = {}{sum}'", db.engine().pick("x'", "'\\x", "x'")))
        .await?;
    let runner = runner(&db, sql(&[("1_a.sql", "SELECT 1;\r\n"), ("2_b.sql", "SELECT 2;\r\n")])).await?;
    assert_eq!(runner.adopt().await?.edited(), ["2_b"]);
    Ok(())
}

async fn a_file_that_the_other_tool_applies_anew_is_refused_anew(db: Db) -> Result<()> {
    db.sql(RAN).await?;
    record(&db, Tool::Goose, &["1_a"]).await?;
    let runner = runner(&db, logging(&["1_a"])).await?;
    runner.adopt().await?;
    runner.down().await?;
    db.sql("DELETE FROM goose_db_version WHERE version_id = 1").await?;
    record(&db, Tool::Goose, &["1_a"]).await?;
    assert_refused(runner.up().await, "run `adopt`");
    Ok(())
}

async fn another_applications_history_is_not_in_the_way(db: Db) -> Result<()> {
    db.sql(RAN).await?;
    let runner = runner(&db, logging(&["1_a", "2_b"])).await?;
    assert_refused(runner.adopt().await, "no history of these files by another tool; name the last");
    db.sql(
        "CREATE TABLE ar_internal_metadata (n int); CREATE TABLE migrations (id int, migration text, batch int); \
         CREATE TABLE schema_version (version int); INSERT INTO schema_version VALUES (1)",
    )
    .await?;
    record(&db, Tool::Dbmate, &["20190101120000_rails"]).await?;
    assert_refused(runner.adopt().await, "Rails's `schema_migrations` has none of these files");
    runner.up_by(1).await?;

    record(&db, Tool::Sqlx, &["2_theirs"]).await?;
    assert_refused(runner.up().await, "`resolve 2_b --pending` if this file has not run");
    runner.resolve("2", Resolution::Pending).await?;
    runner.up().await?;
    assert_eq!(ran(&db).await?, "1_a 2_b");
    Ok(())
}

async fn a_row_that_may_be_of_either_file_is_left_to_the_user(db: Db) -> Result<()> {
    record(&db, Tool::Prisma, &["1_sede"]).await?;
    let renamed = runner(&db, logging(&["1_seed"])).await?;
    assert_refused(
        renamed.up().await,
        "`1_seed` may have run already, since Prisma's `_prisma_migrations` has `1_sede`",
    );
    assert_refused(renamed.adopt().await, "may have run already");
    renamed.resolve("1_seed", Resolution::Applied).await?;
    assert_eq!(states(&renamed).await?, [Applied]);
    Ok(())
}

async fn a_database_with_no_history_is_adopted_up_to_a_name(db: Db) -> Result<()> {
    db.sql(RAN).await?;
    let migrations = logging(&["1_a", "2_b", "3_c"]).and(idempotency_keys());
    let all = runner(&db, migrations.and(rust(&["m9"]))).await?;
    assert_refused(all.adopt_to("4").await, "no migration is called `4`");
    assert_eq!(tables(&db).await?, "ran");
    assert_eq!(all.adopt_to("2").await?.adopted(), ["1_a", "2_b"]);
    assert_eq!((history(&db).await?, ran(&db).await?), ("1_a 2_b".into(), String::new()));

    record(&db, Tool::Sqlx, &["1_a", "2_b"]).await?;
    assert_refused(all.adopt_to("3_c").await, "by sqlx's `_sqlx_migrations`, `3_c` is not applied");
    db.sql("DROP TABLE _sqlx_migrations").await?;
    assert_eq!(all.adopt_to("m9").await?.adopted(), ["3_c", "m9"]);
    let run = all.up().await?;
    assert_eq!(
        (steps(&run), run.out_of_order()),
        (vec!["m00000000_000002_holdfast_idempotency_v1"], &[][..])
    );
    Ok(())
}

async fn fresh_drops_the_other_history_too(db: Db) -> Result<()> {
    record(&db, Tool::GolangMigrate, &["1_a"]).await?;
    runner(&db, sql(&[("1_a.sql", RAN)])).await?.fresh().await?;
    assert_eq!(tables(&db).await?, "ran history");
    Ok(())
}

on_every_engine!(
    each_tools_history_is_refused_until_it_is_adopted,
    a_failed_migration_stops_adoption_and_its_file,
    what_a_tool_has_undone_stays_pending,
    flyways_baseline_and_checksums_are_understood,
    an_edit_since_sqlx_ran_a_file_is_reported,
    a_file_that_the_other_tool_applies_anew_is_refused_anew,
    another_applications_history_is_not_in_the_way,
    a_row_that_may_be_of_either_file_is_left_to_the_user,
    a_database_with_no_history_is_adopted_up_to_a_name,
    fresh_drops_the_other_history_too,
);
