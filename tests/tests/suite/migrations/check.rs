//! Comparing the mappings with a live schema, and drawing them.

use anyhow::Result;
use chrono::{DateTime, Utc};
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine, on_servers};
use rust_decimal::Decimal;

use crate::ledger::{Account, AccountMapping};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i32>)]
pub struct Bill {
    id: Id<Bill>,
    payer: Option<Id<Account>>,
    title: String,
    total: Decimal,
    items: Children<Item>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
pub struct Item {
    id: Id<Item>,
    count: i64,
    added: Option<DateTime<Utc>>,
}

model!(bill in "bill" {
    #[sea_orm(primary_key)]
    pub id: i32,
    pub payer: Option<String>,
    #[sea_orm(column_type = "String(StringLen::N(80))")]
    pub title: String,
    #[sea_orm(column_type = "Decimal(Some((12, 4)))")]
    pub total: Decimal,
    pub version: i32,
});
model!(item in "item" { #[sea_orm(primary_key)] pub id: i32, pub bill_id: i32, pub count: i64, pub added: Option<DateTimeUtc> });

mapping! {
    pub struct BillMapping;
    Bill => bill::Model { id, payer, title, total, version(version), items: children(Item by bill_id) }
    Item => item::Model { id, count, added }
}

pub const SCHEMA: &str = "\
    CREATE TABLE bill (id {counter}, payer varchar(255), title varchar(80) NOT NULL, total decimal(12,4) NOT NULL, version int NOT NULL); \
    CREATE TABLE item (id int NOT NULL, bill_id int NOT NULL, count bigint NOT NULL, added {moment}, PRIMARY KEY (id)); \
    CREATE INDEX by_bill ON item (bill_id)";

async fn each_kind_of_difference_is_found(db: Db) -> Result<()> {
    let store = SqlStore::builder().map(BillMapping).connect(db.url()).await?;
    let another_parent = "PRIMARY KEY (id), FOREIGN KEY (bill_id) REFERENCES other (id)";
    let mut cases = vec![
        ("version int", "version int", ""),
        ("version int", "extra int NOT NULL DEFAULT 1, spare int, version int", ""),
        ("TABLE bill", "TABLE bills", "error MissingTable bill"),
        ("count bigint NOT NULL,", "", "error MissingColumn item.count"),
        ("count bigint", "count varchar(9)", "error IncompatibleType item.count"),
        ("title varchar(80)", "title int", "error IncompatibleType bill.title"),
        ("varchar(80) NOT NULL", "varchar(80)", "error Nullability bill.title"),
        ("varchar(255)", "varchar(255) NOT NULL", "error Nullability bill.payer"),
        ("PRIMARY KEY (id)", "PRIMARY KEY (id, bill_id)", "error WrongKey item.id"),
        ("{counter}", "int PRIMARY KEY", "error WrongKey bill.id"),
        ("{counter}", "{serial}", db.engine().pick("warning ReusedIds bill.id", "", "")),
        ("PRIMARY KEY (id)", another_parent, "error WrongKey item.bill_id"),
        ("version int", "extra int NOT NULL, version int", "error UnmappedRequiredColumn bill.extra"),
        ("item (bill_id)", "item (count, bill_id)", "warning MissingIndex item.bill_id"),
        ("(12,4)", "(12,2)", "warning NarrowColumn bill.total"),
        ("varchar(80)", "varchar(40)", "warning NarrowColumn bill.title"),
    ];
    cases.extend(db.engine().pick(
        None,
        Some(("{moment}", "timestamp(0)", "warning NarrowColumn item.added")),
        Some(("{moment}", "datetime", "warning NarrowColumn item.added")),
    ));
    cases.push((
        "version int NOT NULL",
        "version int GENERATED ALWAYS AS (1) STORED",
        "error IncompatibleType bill.version",
    ));
    cases.extend(db.engine().pick(
        Some((
            "bill_id int NOT NULL",
            "bill_id int NOT NULL REFERENCES bill (version)",
            "error WrongKey item.bill_id",
        )),
        Some(("varchar(255)", "int[]", "error IncompatibleType bill.payer")),
        None,
    ));
    db.sql("CREATE TABLE other (id int PRIMARY KEY)").await?;
    for (right, wrong, expected) in cases {
        db.sql(&SCHEMA.replace(right, wrong)).await?;
        let report = store.check_schema().await?;
        let describe = |finding: &holdfast::Finding| {
            let severity = if finding.is_error() { "error" } else { "warning" };
            format!("{severity} {:?} {}", finding.kind(), finding.to_string().split(':').next().unwrap())
        };
        assert_eq!(Vec::from_iter(report.findings().iter().map(describe)).join(", "), expected, "{report:?}");
        assert_eq!(report.into_result().is_err(), expected.starts_with("error"));
        db.sql("DROP TABLE item; DROP TABLE IF EXISTS bill; DROP TABLE IF EXISTS bills").await?;
    }
    let fault = expect_error!(
        SqlStore::builder().outbox().connect(db.url()).await?.check_schema().await?.into_result(),
        Schema
    );
    assert_eq!(
        fault.to_string(),
        "the schema does not fit the mappings: holdfast_outbox: the table is missing"
    );
    Ok(())
}

async fn a_required_column_may_be_left_to_a_trigger_that_sets_it(db: Db) -> Result<()> {
    let store = SqlStore::builder().map(BillMapping).connect(db.url()).await?;
    let words = db.engine().pick("", "tsvector", "text");
    let extra = format!("words {words} NOT NULL, slug text NOT NULL, spare int NOT NULL, version int");
    db.sql(&SCHEMA.replace("version int", &extra)).await?;
    db.sql(db.engine().pick(
        "",
        "CREATE TRIGGER words BEFORE INSERT ON bill FOR EACH ROW
             EXECUTE FUNCTION tsvector_update_trigger(words, 'pg_catalog.simple', title);
         CREATE FUNCTION slug() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.slug := lower(NEW.title); RETURN NEW; END';
         CREATE TRIGGER slug BEFORE INSERT ON bill FOR EACH ROW EXECUTE FUNCTION slug()",
        "CREATE TRIGGER words BEFORE INSERT ON bill FOR EACH ROW SET NEW.words = NEW.title, NEW.slug = lower(NEW.title)",
    ))
    .await?;
    // These name the column, and come too late to fill it.
    db.audit("bill", "spare").await?;
    let report = store.check_schema().await?;
    assert_eq!(Vec::from_iter(report.errors().map(|error| error.columns().concat())), ["spare"]);

    let folder = tempfile::tempdir()?;
    let generated = super::generate::runner(&store, folder.path())?.generate("next", &folder).await?;
    let up = std::fs::read_to_string(&generated.files()[0])?;
    assert!(up.contains("spare") && !up.contains("words") && !up.contains("slug"), "{up}");
    Ok(())
}

on_every_engine!(each_kind_of_difference_is_found);
on_servers!(a_required_column_may_be_left_to_a_trigger_that_sets_it);

#[test]
fn the_diagram_shows_boundaries_tables_and_references() -> Result<()> {
    let expected = r#"flowchart LR
    subgraph a0["Bill"]
        a0t0["<b>Bill</b><br>bill"]
        a0t1["<b>Item</b><br>item"]
        a0t0 -->|"items 0..n"| a0t1
    end
    x0(["Account"])
    a0t0 -.->|"payer"| x0
"#;
    assert_eq!(SqlStore::builder().map(BillMapping).diagram()?, expected);
    assert!(
        SqlStore::builder()
            .map(BillMapping)
            .map(AccountMapping)
            .diagram()?
            .ends_with("    end\n    a0t0 -.->|\"payer\"| a1t0\n")
    );
    Ok(())
}
