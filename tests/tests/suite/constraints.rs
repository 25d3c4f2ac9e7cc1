//! A valid final state saves, and no row is lost on the way, whatever constraints the schema has.
//!
//! The tests share a few mappings and vary the tables under them. The models declare no constraint.

use std::fmt::Debug;

use anyhow::Result;
use holdfast::StoreRepository;
use holdfast::prelude::*;
use holdfast_tests::{Db, Engine, model};

mod cascades;
mod circles;
mod heirs;
mod hidden_keys;
mod links;
mod lists;
mod lives;
mod renames;
mod rollback;
mod shared_tables;
mod triggers;
mod unique;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Room {
    id: Id<Room>,
    bookings: Children<Booking>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Booking {
    id: Id<Booking>,
    starts: i32,
    ends: i32,
    guest: String,
    state: String,
    cancelled: bool,
}

model!(room in "room" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32, pub version: i32 });
model!(booking in "booking" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub room_id: i32,
    pub starts: i32,
    pub ends: i32,
    pub guest: String,
    pub state: String,
    pub cancelled: bool,
});

mapping! {
    struct RoomMapping;
    Room => room::Model { id, version(version), bookings: children(Booking by room_id) }
    Booking => booking::Model { id, starts, ends, guest, state, cancelled }
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i32>)]
struct Note {
    id: Id<Note>,
    text: String,
}

model!(note in "note" { #[sea_orm(primary_key)] pub id: i32, pub text: String, pub version: i32 });

mapping! {
    struct NoteMapping;
    Note => note::Model { id, text, version(version) }
}

/// Each has a default, so that a test fills only those that it is about.
const BOOKING_COLUMNS: &str = "id int PRIMARY KEY, room_id int NOT NULL DEFAULT 1,
    starts int NOT NULL DEFAULT 0, ends int NOT NULL DEFAULT 0, guest varchar(40) NOT NULL DEFAULT '',
    state varchar(20) NOT NULL DEFAULT 'draft', cancelled boolean NOT NULL DEFAULT false";

fn new_booking(id: i32, starts: i32) -> Booking {
    Booking {
        id: Id::from_key(id),
        starts,
        ends: starts + 1,
        guest: String::new(),
        state: "draft".into(),
        cancelled: false,
    }
}

/// Makes the tables anew, with rooms 1 and 2. `clauses` are further columns and constraints of `booking`.
async fn create_rooms(db: &Db, clauses: &[&str]) -> Result<()> {
    let clauses = [&[BOOKING_COLUMNS][..], clauses].concat().join(", ");
    db.sql(&format!(
        "DROP TABLE IF EXISTS booking; DROP TABLE IF EXISTS room;
         CREATE TABLE room (id int PRIMARY KEY, version int NOT NULL);
         CREATE TABLE booking ({clauses}, FOREIGN KEY (room_id) REFERENCES room (id));
         INSERT INTO room VALUES (1, 1), (2, 1)"
    ))
    .await
}

/// A store reads the constraints when it is built, so this comes after the last change to the tables.
async fn open_rooms(db: &Db) -> Result<StoreRepository<Room>> {
    Ok(db.store(SqlStore::builder().map(RoomMapping)).await?.repository())
}

/// Saves, and checks that the next load equals memory.
async fn save_and_compare<A: Aggregate + Debug + PartialEq>(
    repository: &StoreRepository<A>,
    aggregate: &mut Tracked<A>,
) -> holdfast::Result<()> {
    repository.save(aggregate).await?;
    let loaded = repository.get(aggregate.identity().clone()).await?;
    assert_eq!(*loaded, **aggregate);
    Ok(())
}

/// Runs `body` for each row. On PostgreSQL it returns NULL, so only an `AFTER` trigger lets the write through.
async fn create_trigger(db: &Db, name: &str, event: &str, body: &str) -> Result<()> {
    let trigger = format!("CREATE TRIGGER {name} {event} FOR EACH ROW");
    db.sql(&match db.engine() {
        Engine::Postgres => format!(
            "CREATE OR REPLACE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql
                 AS $$ BEGIN {body}; RETURN NULL; END $$;
             {trigger} EXECUTE FUNCTION {name}()"
        ),
        _ => format!("{trigger} BEGIN {body}; END"),
    })
    .await
}
