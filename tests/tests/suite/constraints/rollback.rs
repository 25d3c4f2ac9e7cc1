//! A table that cannot roll back is read, but never written.

use anyhow::Result;
use holdfast::FindingKind;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_engines};

use super::{BOOKING_COLUMNS, Room, RoomMapping, new_booking};

async fn a_myisam_table_is_reported_and_loads_but_refuses_saves(db: Db) -> Result<()> {
    for (root_engine, reported) in [("MyISAM", vec!["booking", "room"]), ("InnoDB", vec!["booking"])] {
        db.sql(&format!(
            "DROP TABLE IF EXISTS booking; DROP TABLE IF EXISTS room;
             CREATE TABLE room (id int PRIMARY KEY, version int NOT NULL) ENGINE = {root_engine};
             CREATE TABLE booking ({BOOKING_COLUMNS}, KEY (room_id)) ENGINE = MyISAM;
             INSERT INTO room VALUES (1, 1); INSERT INTO booking (id) VALUES (1)"
        ))
        .await?;
        let store = db.store(SqlStore::builder().map(RoomMapping)).await?;
        let report = store.check_schema().await?;
        let mut tables = Vec::new();
        for finding in report.errors() {
            assert_eq!(finding.kind(), FindingKind::NoRollback, "{finding}");
            tables.push(finding.table().to_owned());
        }
        tables.sort();
        assert_eq!(tables, reported);

        let rooms = store.repository::<Room>();
        let mut room = rooms.get(Id::from_key(1)).await?;
        assert_eq!(room.bookings.len(), 1);
        expect_error!(rooms.remove(&room).await, Schema);
        room.bookings.insert(new_booking(2, 9));
        expect_error!(rooms.save(&mut room).await, Schema);
        let another = Room { id: Id::from_key(2), bookings: [new_booking(3, 9)].into() };
        expect_error!(rooms.add(another).await, Schema);
        assert_eq!(db.rows("SELECT id, version FROM room").await?, ["1|1"]);
        assert_eq!(db.rows("SELECT id FROM booking").await?, ["1"]);
    }
    Ok(())
}

on_engines!(a_myisam_table_is_reported_and_loads_but_refuses_saves: [mysql]);
