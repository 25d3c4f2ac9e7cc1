//! Triggers and rules that take over, drop or add to a write. Only a second writer is a conflict.

use anyhow::Result;
use holdfast::StoreRepository;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_engines, on_every_engine};

use super::{
    Note, NoteMapping, Room, create_rooms, create_trigger, new_booking, note, open_rooms, save_and_compare,
};

mapping! {
    struct UnversionedNoteMapping;
    Note => note::Model { id, text, ignore(version) }
}

const NOTE_COLUMNS: &str =
    "id {serial}, text varchar(20) NOT NULL, version int NOT NULL DEFAULT 1, gone int NOT NULL DEFAULT 0";

/// The statement with which a `BEFORE` trigger drops the write that fired it.
fn skip(db: &Db) -> &'static str {
    db.engine().pick("SELECT RAISE(IGNORE)", "RETURN NULL", "")
}

/// Without `create_tables`, since `note` may be a view.
async fn open_notes(db: &Db, versioned: bool) -> Result<StoreRepository<Note>> {
    let builder = SqlStore::builder();
    let builder = if versioned { builder.map(NoteMapping) } else { builder.map(UnversionedNoteMapping) };
    Ok(builder.connect(db.url()).await?.repository())
}

async fn a_view_with_triggers_is_written_and_still_catches_a_second_writer(db: Db) -> Result<()> {
    db.sql(&format!(
        "CREATE TABLE kept ({NOTE_COLUMNS}); CREATE VIEW note AS SELECT id, text, version FROM kept;
         INSERT INTO kept (text) VALUES ('first'), ('second')"
    ))
    .await?;
    let update = "UPDATE kept SET text = NEW.text, version = NEW.version WHERE id = OLD.id";
    create_trigger(&db, "edit_note", "INSTEAD OF UPDATE ON note", update).await?;
    create_trigger(&db, "drop_note", "INSTEAD OF DELETE ON note", "DELETE FROM kept WHERE id = OLD.id")
        .await?;

    for (id, versioned) in [(1, true), (2, false)] {
        let notes = open_notes(&db, versioned).await?;
        let stored = format!("SELECT text FROM kept WHERE id = {id}");
        let mut note = notes.get(Id::from_key(id)).await?;
        let mut stale = note.clone();
        note.text = "edited".into();
        save_and_compare(&notes, &mut note).await?;

        stale.text = "overwritten".into();
        expect_error!(notes.save(&mut stale).await, Conflict);
        assert_eq!(db.rows(&stored).await?, ["edited"]);

        notes.remove(&note).await?;
        assert_eq!(db.rows(&stored).await?, [""; 0]);
    }
    Ok(())
}

async fn a_delete_that_a_trigger_turns_into_a_mark_is_no_conflict(db: Db) -> Result<()> {
    db.sql(&format!(
        "CREATE TABLE note ({NOTE_COLUMNS}); INSERT INTO note (text) VALUES ('first'), ('second')"
    ))
    .await?;
    let mark = format!("UPDATE note SET gone = 1 WHERE id = OLD.id; {}", skip(&db));
    create_trigger(&db, "mark_note", "BEFORE DELETE ON note", &mark).await?;

    for (id, versioned) in [(1, true), (2, false)] {
        let notes = open_notes(&db, versioned).await?;
        let stored = format!("SELECT text, gone FROM note WHERE id = {id}");
        let mut note = notes.get(Id::from_key(id)).await?;
        let stale = note.clone();
        note.text = "edited".into();
        save_and_compare(&notes, &mut note).await?;
        expect_error!(notes.remove(&stale).await, Conflict);
        assert_eq!(db.rows(&stored).await?, ["edited|0"]);

        notes.remove(&note).await?;
        assert_eq!(db.rows(&stored).await?, ["edited|1"]);
    }
    Ok(())
}

async fn a_rule_of_another_table_that_is_locked_holds_nothing_up(db: Db) -> Result<()> {
    db.sql(&format!(
        "CREATE TABLE note ({NOTE_COLUMNS}); CREATE TABLE other (n int);
         CREATE RULE never AS ON DELETE TO other DO INSTEAD UPDATE other SET n = 0"
    ))
    .await?;
    let holder = Db::open(db.engine(), db.url().into()).await?;
    holder.sql("BEGIN; LOCK TABLE other").await?;
    open_notes(&db, false).await?.add(Note { id: Id::new(), text: "a".into() }).await?;
    assert_eq!(db.rows("SELECT text FROM note").await?, ["a"]);
    holder.sql("ROLLBACK").await
}

on_engines!(a_rule_of_another_table_that_is_locked_holds_nothing_up: [postgres]);

async fn a_table_with_a_rule_on_inserts_still_hands_out_its_generated_keys(db: Db) -> Result<()> {
    db.sql(&format!(
        "CREATE TABLE note ({NOTE_COLUMNS}); CREATE TABLE long_note () INHERITS (note);
         CREATE RULE by_length AS ON INSERT TO note WHERE length(NEW.text) > 9
             DO INSTEAD INSERT INTO long_note (text) VALUES (NEW.text)"
    ))
    .await?;
    let notes = open_notes(&db, false).await?;
    let mut note = notes.add(Note { id: Id::new(), text: "short".into() }).await?;
    note.text = "edited".into();
    save_and_compare(&notes, &mut note).await?;
    assert_eq!(db.rows("SELECT text FROM ONLY note").await?, ["edited"]);
    Ok(())
}

async fn children_that_a_rule_sends_to_another_table_are_saved(db: Db) -> Result<()> {
    create_rooms(&db, &[]).await?;
    db.sql(
        "CREATE TABLE late_booking () INHERITS (booking);
         CREATE RULE by_hour AS ON INSERT TO booking WHERE NEW.starts > 17
             DO INSTEAD INSERT INTO late_booking VALUES (NEW.*)",
    )
    .await?;
    let rooms = open_rooms(&db).await?;
    let mut room = rooms.get(Id::from_key(1)).await?;
    room.bookings = [new_booking(1, 9), new_booking(2, 20)].into();
    save_and_compare(&rooms, &mut room).await?;
    room.bookings.require_mut(Id::from_key(2))?.ends = 23;
    save_and_compare(&rooms, &mut room).await?;
    assert_eq!(db.rows("SELECT id, ends FROM ONLY booking").await?, ["1|10"]);
    assert_eq!(db.rows("SELECT id, ends FROM late_booking").await?, ["2|23"]);
    Ok(())
}

async fn a_write_that_a_trigger_drops_fails_the_whole_save(db: Db) -> Result<()> {
    for event in ["BEFORE UPDATE ON booking", "BEFORE INSERT ON booking"] {
        create_rooms(&db, &[]).await?;
        db.sql("INSERT INTO booking (id, starts) VALUES (1, 8)").await?;
        create_trigger(&db, "drop_write", event, skip(&db)).await?;
        let rooms = open_rooms(&db).await?;
        let mut room = rooms.get(Id::from_key(1)).await?;
        room.bookings.require_mut(Id::from_key(1))?.starts = 9;
        room.bookings.insert(new_booking(2, 12));
        expect_error!(rooms.save(&mut room).await, Database);
        assert_eq!(db.rows("SELECT id, starts FROM booking").await?, ["1|8"], "{event}");
        assert_eq!(db.rows("SELECT version FROM room WHERE id = 1").await?, ["1"], "{event}");
    }
    Ok(())
}

async fn a_trigger_that_moves_the_roots_version_is_no_second_writer(db: Db) -> Result<()> {
    create_rooms(&db, &[]).await?;
    let touch = "UPDATE room SET version = version + 1 WHERE id = NEW.room_id";
    create_trigger(&db, "touch_room", "AFTER INSERT ON booking", touch).await?;
    let rooms = open_rooms(&db).await?;
    let mut room = rooms.add(Room { id: Id::from_key(3), bookings: [new_booking(1, 1)].into() }).await?;
    let mut stale = room.clone();
    for id in [2, 3] {
        room.bookings.insert(new_booking(id, id));
        save_and_compare(&rooms, &mut room).await?;
        let version = room.version().unwrap().to_string();
        assert_eq!(db.rows("SELECT version FROM room WHERE id = 3").await?, [version]);
    }

    stale.bookings.insert(new_booking(4, 4));
    expect_error!(rooms.save(&mut stale).await, Conflict);
    assert_eq!(db.rows("SELECT id FROM booking ORDER BY id").await?, ["1", "2", "3"]);
    Ok(())
}

on_every_engine!(a_trigger_that_moves_the_roots_version_is_no_second_writer);

on_engines!(
    a_view_with_triggers_is_written_and_still_catches_a_second_writer: [sqlite, postgres],
    a_delete_that_a_trigger_turns_into_a_mark_is_no_conflict: [sqlite, postgres],
    a_write_that_a_trigger_drops_fails_the_whole_save: [sqlite, postgres],
    a_table_with_a_rule_on_inserts_still_hands_out_its_generated_keys: [postgres],
    children_that_a_rule_sends_to_another_table_are_saved: [postgres],
);
