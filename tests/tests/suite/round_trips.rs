//! A save takes as few trips as its engine allows, and a failure is explained without a second try.

pub mod baskets;
mod packed;
mod wire;

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, Engine, expect_error, model, on_every_engine};

use crate::company::Guarded::ByVersion;
use crate::company::{staff, with_acme, with_acme_in_sql};

async fn on_postgres_a_save_is_one_statement_unless_a_trigger_could_see_the_order(db: Db) -> Result<()> {
    let (store, mut company) = with_acme_in_sql(&db, ByVersion).await?;
    company.raise_everyone(1);
    store.repository().save(&mut company).await?;
    let (in_one, transaction) = (db.sent_as_they_were(), db.engine().pick("BEGIN", "WITH", "BEGIN"));
    assert!(in_one[0].starts_with(transaction) && (in_one.len() == 1) == (db.engine() == Engine::Postgres));

    db.audit("employee", "name").await?;
    store.reload_schema().await?;
    db.sent();
    company.raise_everyone(1);
    store.repository().save(&mut company).await?;
    assert_eq!(db.sent_as_they_were()[0], "BEGIN");
    assert_eq!(db.written().await?.len(), company.staff().count());
    Ok(())
}

async fn a_pack_that_misses_one_row_of_many_writes_nothing(db: Db) -> Result<()> {
    let (store, mut company) = with_acme(&db, ByVersion).await?;
    db.sql("DELETE FROM employee WHERE name = 'Ada'").await?;
    let before = staff(&db).await?;
    company.raise_everyone(1);
    expect_error!(store.repository().save(&mut company).await, Conflict);
    assert_eq!(db.outline().iter().filter(|verb| *verb == "BEGIN").count(), 1);
    assert_eq!(
        (staff(&db).await?, db.rows("SELECT version FROM company").await?),
        (before, vec!["1".into()])
    );
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Room {
    id: Id<Room>,
    shelves: Children<Shelf>,
    tins: Children<Tin>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Shelf {
    id: Id<Shelf>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Tin {
    id: Id<Tin>,
    shelf: Option<Id<Shelf>>,
}

model!(shelf in "shelf" { #[sea_orm(primary_key)] pub id: i32, pub room_id: i32 });
model!(tin in "tin" { #[sea_orm(primary_key)] pub id: i32, pub room_id: i32, pub shelf_id: Option<i32> });
model!(room in "room" { #[sea_orm(primary_key)] pub id: i32, pub version: i32 });

mapping! {
    struct RoomMapping;
    Room => room::Model { id, version(version), shelves: children(Shelf by room_id), tins: children(Tin by room_id) }
    Shelf => shelf::Model { id }
    Tin => tin::Model { id, shelf: shelf_id }
}

async fn a_cascade_never_takes_a_row_that_the_same_save_wrote(db: Db) -> Result<()> {
    for action in ["CASCADE", "SET NULL"] {
        db.sql(&format!(
            "DROP TABLE IF EXISTS tin; DROP TABLE IF EXISTS shelf; DROP TABLE IF EXISTS room; \
             CREATE TABLE room (id int PRIMARY KEY, version int NOT NULL); \
             CREATE TABLE shelf (id int PRIMARY KEY, room_id int NOT NULL); \
             CREATE TABLE tin (id int PRIMARY KEY, room_id int NOT NULL, shelf_id int, \
                               FOREIGN KEY (shelf_id) REFERENCES shelf (id) ON DELETE {action})"
        ))
        .await?;
        let rooms = db.store(SqlStore::builder().map(RoomMapping)).await?.repository();
        let shelf = Id::from_key(1);
        let mut room = rooms
            .add(Room { id: Id::from_key(1), shelves: [Shelf { id: shelf }].into(), tins: Children::new() })
            .await?;
        room.shelves.remove(shelf)?;
        room.tins.insert(Tin { id: Id::from_key(1), shelf: Some(shelf) });
        expect_error!(rooms.save(&mut room).await, ForeignKeyViolation);
        assert_eq!(db.rows("SELECT version, (SELECT count(*) FROM shelf) FROM room").await?, ["1|1"]);
    }
    Ok(())
}

async fn a_pack_that_fails_names_the_table_without_a_second_try(db: Db) -> Result<()> {
    db.sql(
        "CREATE TABLE room (id int PRIMARY KEY, version int NOT NULL); \
         CREATE TABLE shelf (id int PRIMARY KEY, room_id int NOT NULL, CHECK (id < 100)); \
         CREATE TABLE tin (id int PRIMARY KEY, room_id int NOT NULL, shelf_id int, FOREIGN KEY (shelf_id) REFERENCES shelf (id)); \
         INSERT INTO room VALUES (1, 1), (2, 1); INSERT INTO shelf VALUES (1, 1), (2, 2); INSERT INTO tin VALUES (2, 2, 1)",
    )
    .await?;
    let rooms = db.store(SqlStore::builder().map(RoomMapping)).await?.repository::<Room>();
    let stored = rooms.get(Id::from_key(1)).await?;
    let save = async |shelf, tin, on| {
        let mut room = stored.clone();
        room.shelves.insert(Shelf { id: Id::from_key(shelf) });
        room.tins.insert(Tin { id: Id::from_key(tin), shelf: Some(Id::from_key(on)) });
        if on != 1 {
            room.shelves.remove(Id::from_key(1)).unwrap();
        }
        db.sent();
        let outcome = rooms.save(&mut room).await;
        assert_eq!(db.outline().iter().filter(|line| *line == "UPDATE room").count(), 1);
        outcome
    };
    let taken = expect_error!(save(2, 3, 1).await, UniqueViolation);
    assert_eq!((taken.table(), taken.columns()), (Some("shelf"), &["id".to_owned()][..]));
    assert_eq!(expect_error!(save(3, 2, 1).await, UniqueViolation).table(), Some("tin"));
    assert_eq!(expect_error!(save(100, 3, 1).await, CheckViolation).table(), Some("shelf"));
    assert_eq!(expect_error!(save(3, 3, 3).await, ForeignKeyViolation).table(), Some("shelf"));
    db.sql("DELETE FROM tin").await?;
    assert_eq!(expect_error!(save(3, 3, 9).await, ForeignKeyViolation).table(), Some("tin"));
    assert_eq!(
        db.rows("SELECT version, (SELECT count(*) FROM shelf) FROM room WHERE id = 1").await?,
        ["1|2"]
    );
    Ok(())
}

on_every_engine!(
    a_pack_that_fails_names_the_table_without_a_second_try,
    a_cascade_never_takes_a_row_that_the_same_save_wrote,
    on_postgres_a_save_is_one_statement_unless_a_trigger_could_see_the_order,
    a_pack_that_misses_one_row_of_many_writes_nothing
);
