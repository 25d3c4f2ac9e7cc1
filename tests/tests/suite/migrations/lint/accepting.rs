//! The comments that accept findings.

use anyhow::Result;
use holdfast::migrations::sea_orm_migration::{
    DbErr, MigrationName, MigrationTrait, SchemaManager, async_trait,
};
use holdfast::migrations::{Migrations, Rule, Runner};
use holdfast_tests::{Db, on_engines, on_every_engine};
use sea_orm::ConnectionTrait;
use sea_orm::sea_query::{Query, Table};

use super::{each, expect_shown, lines, lint, shop};
use crate::migrations::{rust, sql};

async fn a_comment_accepts_one_rule_of_one_statement(db: Db) -> Result<()> {
    let store = shop(&db).await?;
    let cases = [
        ("-- holdfast: accept drop-table\nDROP TABLE item;\nDROP TABLE spare;", "3 drop-table"),
        ("DROP TABLE item; -- holdfast: accept drop-table\nDROP TABLE spare;", "2 drop-table"),
        ("--Holdfast:ACCEPT drop-table: holdfast, moved\n\n/* Why:\nso */\nDROP TABLE\nitem", ""),
        ("/* holdfast: accept drop-table */ DROP TABLE item", ""),
        ("-- holdfast: accept drop-table\nDROP TABLE item; DROP TABLE spare;", "2 drop-table"),
        ("-- holdfast: accept drop-table since it is empty, really\nDROP TABLE spare", ""),
        ("-- holdfast: accept drop-table ===== DROP TABLE item", "1 stray-accept, 1 drop-table"),
        ("-- holdfast: accept drop-table\nSELECT 1;\nDROP TABLE item", "1 stray-accept, 3 drop-table"),
        ("-- holdfast: accept drop-column\nDELETE FROM item", "1 stray-accept, 2 delete-rows"),
        ("-- holdfast: accept drop-tabel\nDROP TABLE item", "1 stray-accept, 2 drop-table"),
        ("-- holdfast: allow drop-table\nDROP TABLE item", "1 stray-accept, 2 drop-table"),
        ("-- holdfast: accept\nDROP TABLE item", "1 stray-accept, 2 drop-table"),
        ("-- holdfast: accept stray-accept\nSELECT 1", "1 stray-accept"),
        ("SELECT '\n-- holdfast: accept drop-table\n';\nDROP TABLE item", "4 drop-table"),
        ("UPDATE item SET name = 'holdfast'; -- holdfast: accept blocking-update", ""),
        ("-- holdfast: accept unread\nFROBNICATE item;\nFROBNICATE spare", "3 unread"),
        // Another database needs these.
        (
            "-- holdfast: accept delete-rows\nDELETE FROM spare;\n-- holdfast: accept drop-table\nDROP TABLE missing",
            "",
        ),
    ];
    expect_shown(&store, lines, &cases).await?;

    let text = "-- holdfast: accept drop-table\nDROP TABLE item";
    let report = lint(&store, text).await?;
    assert!(report.is_clean());
    assert_eq!(Vec::from_iter(report.accepted().iter().map(|finding| finding.rule())), [Rule::DropTable]);
    assert_eq!(Runner::new(&store, sql(&[("m.sql", text)])).up().await?.steps().len(), 1);
    Ok(())
}

async fn inside_a_statement_a_comment_accepts_one_clause(db: Db) -> Result<()> {
    let cases = [
        (
            "ALTER TABLE item\nDROP name,\n-- holdfast: accept drop-column\nDROP price,\nDROP owner",
            "2 drop-column, 5 drop-column",
        ),
        ("ALTER TABLE item\nDROP name, -- holdfast: accept drop-column\nDROP price", "3 drop-column"),
        ("ALTER TABLE item DROP name, -- holdfast: accept drop-column\nDROP price", "2 drop-column"),
        (
            "-- holdfast: accept drop-column, required-column\nALTER TABLE item\nDROP name,\nDROP price,\nADD n int NOT NULL",
            "",
        ),
    ];
    expect_shown(&shop(&db).await?, lines, &cases).await
}

/// It executes a text, drops `item`, reads rows and drops `spare`.
struct Tidy(&'static str);

impl MigrationName for Tidy {
    fn name(&self) -> &str {
        "tidy"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Tidy {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        manager.get_connection().execute_unprepared(self.0).await?;
        manager.drop_table(Table::drop().table("item").take()).await?;
        manager.get_connection().query_all(Query::select().column("id").from("spare")).await?;
        manager.drop_table(Table::drop().table("spare").take()).await
    }
}

async fn a_migration_in_rust_is_read_as_far_as_a_dry_run_goes(db: Db) -> Result<()> {
    let store = shop(&db).await?;
    let found = async |migrations| -> Result<String> {
        let report = Runner::new(&store, migrations).lint().await?;
        Ok(each(&report, |finding| {
            format!("{} {:?} {}", finding.migration(), finding.line(), finding.rule())
        }))
    };
    let tidy = |text| Migrations::new().rust(vec![Box::new(Tidy(text))]);
    assert_eq!(
        found(tidy("SELECT 1; DELETE FROM owner")).await?,
        "tidy None delete-rows, tidy None drop-table, tidy None unread"
    );
    assert_eq!(found(rust(&["m0_asks"])).await?, "");
    assert_eq!(found(rust(&["m1", "m2_asks"])).await?, "m2_asks None unread");

    let accepting = tidy("-- holdfast: accept drop-table, unread");
    assert_eq!(found(accepting.clone()).await?, "");
    assert_eq!(Runner::new(&store, accepting).up().await?.steps().len(), 1);
    Ok(())
}

on_every_engine!(
    a_comment_accepts_one_rule_of_one_statement,
    a_migration_in_rust_is_read_as_far_as_a_dry_run_goes
);

on_engines!(inside_a_statement_a_comment_accepts_one_clause: [postgres, mysql]);
