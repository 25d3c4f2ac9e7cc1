//! What the database itself puts into a written column goes into memory.

use anyhow::Result;
use chrono::{DateTime, Utc};
use holdfast::prelude::*;
use holdfast_tests::{Db, Engine, model, on_every_engine};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Seat {
    id: Id<Seat>,
    holder: String,
    touched: DateTime<Utc>,
}

model!(seat in "seat" { #[sea_orm(primary_key)] pub id: i32, pub holder: String, pub touched: DateTimeUtc });
mapping! {
    struct SeatMapping;
    Seat => seat::Model { id, holder, touched }
}

async fn a_timestamp_that_the_database_moves_is_adopted_and_is_no_conflict(db: Db) -> Result<()> {
    db.sql(db.engine().pick(
        "CREATE TABLE seat (id int PRIMARY KEY, holder text, touched datetime);
         CREATE TRIGGER touch AFTER UPDATE OF holder ON seat BEGIN
             UPDATE seat SET touched = datetime('now') WHERE id = NEW.id; END",
        "CREATE TABLE seat (id int PRIMARY KEY, holder text, touched timestamptz);
         CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.touched = now(); RETURN NEW; END';
         CREATE TRIGGER touch BEFORE UPDATE ON seat FOR EACH ROW EXECUTE FUNCTION touch()",
        "CREATE TABLE seat (id int PRIMARY KEY, holder text, touched timestamp NULL ON UPDATE CURRENT_TIMESTAMP)",
    ))
    .await?;
    let seats = db.store(SqlStore::builder().map(SeatMapping)).await?.repository();
    let touched = "2020-01-01T00:00:00Z".parse()?;
    let mut seat = seats.add(Seat { id: Id::from_key(1), holder: String::new(), touched }).await?;
    for holder in ["Ada", "Grace"] {
        seat.holder = holder.into();
        seats.save(&mut seat).await?;
        assert!(seat.touched > touched);
        assert_eq!(*seats.get(seat.id).await?, *seat);
    }
    Ok(())
}

async fn a_value_that_a_trigger_rewrites_on_its_way_is_adopted(db: Db) -> Result<()> {
    db.sql("CREATE TABLE seat (id int PRIMARY KEY, holder text, touched {moment})").await?;
    if db.engine() == Engine::Postgres {
        db.sql(
            "CREATE FUNCTION tidy() RETURNS trigger LANGUAGE plpgsql
             AS 'BEGIN SELECT 1, lower(NEW.holder) INTO NEW.id, NEW.holder; RETURN NEW; END'",
        )
        .await?;
    }
    db.sql(db.engine().pick(
        "CREATE TRIGGER tidy AFTER INSERT ON seat BEGIN UPDATE seat SET holder = lower(holder); END",
        "CREATE TRIGGER tidy BEFORE INSERT ON seat FOR EACH ROW EXECUTE FUNCTION tidy()",
        "CREATE TRIGGER tidy BEFORE INSERT ON seat FOR EACH ROW SET NEW.holder = lower(NEW.holder)",
    ))
    .await?;
    let seats = db.store(SqlStore::builder().map(SeatMapping)).await?.repository();
    let seat = seats.add(Seat { id: Id::from_key(1), holder: "ADA".into(), touched: Utc::now() }).await?;
    assert_eq!(
        (seat.holder.as_str(), db.rows("SELECT holder FROM seat").await?),
        ("ada", vec!["ada".into()])
    );
    Ok(())
}

async fn a_value_is_adopted_also_from_a_trigger_that_cannot_be_read_or_seen(db: Db) -> Result<()> {
    let columns = "(id int PRIMARY KEY, holder varchar(20), touched {moment})";
    let lower = "CREATE OR REPLACE FUNCTION tidy() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN NEW.holder := lower(NEW.holder); RETURN NEW; END';
        CREATE TRIGGER tidy BEFORE INSERT ON base FOR EACH ROW EXECUTE FUNCTION tidy()";
    let view = format!("CREATE TABLE base {columns}; CREATE VIEW seat AS SELECT * FROM base");
    let schemas = db.engine().pick(
        vec![format!(
            "CREATE TABLE seat {columns}; CREATE TRIGGER tidy AFTER INSERT ON seat BEGIN
                 UPDATE seat SET (holder, id) = (lower(holder), id); END"
        )],
        vec![
            format!("{view}; {lower}"),
            format!(
                "DROP TABLE base CASCADE; CREATE TABLE seat {columns} PARTITION BY RANGE (id);
                 CREATE TABLE base PARTITION OF seat DEFAULT; {lower}"
            ),
        ],
        vec![
            format!("{view}; CREATE TRIGGER tidy BEFORE INSERT ON base FOR EACH ROW SET NEW.holder = lower(NEW.holder)"),
            format!(
                "DROP VIEW seat; CREATE TABLE seat {columns}; CREATE PROCEDURE tidy(INOUT s varchar(20)) SET s = lower(s);
                 CREATE TRIGGER calls BEFORE INSERT ON seat FOR EACH ROW CALL tidy(NEW.holder)"
            ),
        ],
    );
    for schema in schemas {
        db.sql(&schema).await?;
        let seats = db.store(SqlStore::builder().map(SeatMapping)).await?.repository();
        let mut seat =
            seats.add(Seat { id: Id::from_key(1), holder: "ADA".into(), touched: Utc::now() }).await?;
        assert_eq!(seat.holder, "ada", "{schema}");
        seat.touched = Utc::now();
        seats.save(&mut seat).await?;
    }
    Ok(())
}

async fn a_trigger_that_does_not_set_a_column_is_no_excuse_for_a_loss(db: Db) -> Result<()> {
    let (ty, lost) =
        db.engine().pick(("numeric", "007"), ("numeric(6, 2)", "1.555"), ("decimal(6, 2)", "1.555"));
    db.sql(&format!(
        "CREATE TABLE seat (id int PRIMARY KEY, holder {ty}, touched {{moment}}); CREATE TABLE last (holder text)"
    ))
    .await?;
    db.sql(db.engine().pick(
        "CREATE TRIGGER note AFTER UPDATE ON seat BEGIN UPDATE last SET holder = NEW.holder; END",
        "CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql
         AS 'BEGIN UPDATE last SET holder = NEW.holder; RETURN NULL; END';
         CREATE TRIGGER note AFTER UPDATE ON seat FOR EACH ROW EXECUTE FUNCTION note();
         CREATE TRIGGER same BEFORE UPDATE ON seat FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()",
        "CREATE TRIGGER note AFTER UPDATE ON seat FOR EACH ROW UPDATE last SET holder = NEW.holder",
    ))
    .await?;
    let seats = db.store(SqlStore::builder().map(SeatMapping)).await?.repository();
    let seat = Seat { id: Id::from_key(1), holder: lost.into(), touched: Utc::now() };
    assert_eq!(super::refused(seats.add(seat).await), ["holder"]);
    Ok(())
}

on_every_engine!(
    a_value_is_adopted_also_from_a_trigger_that_cannot_be_read_or_seen,
    a_trigger_that_does_not_set_a_column_is_no_excuse_for_a_loss,
    a_timestamp_that_the_database_moves_is_adopted_and_is_no_conflict,
    a_value_that_a_trigger_rewrites_on_its_way_is_adopted,
);
