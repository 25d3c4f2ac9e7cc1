//! Values change hands under every kind of unique index, and only a true cycle meets a stand-in.

use anyhow::Result;
use holdfast::StoreRepository;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_engines, on_every_engine};

use super::{Booking, Room, create_rooms, open_rooms, save_and_compare};

const STARTS: &str = "SELECT starts FROM booking ORDER BY id";
const GUESTS: &str = "SELECT guest FROM booking ORDER BY id";
const STATES: &str = "SELECT state FROM booking ORDER BY id";
const SPANS: &str = "SELECT starts, ends FROM booking ORDER BY id";
const CURRENT: &str = "SELECT id FROM booking WHERE NOT cancelled";

const EIGHT_HOURS: &str = "CHECK (starts BETWEEN 1 AND 8)";
const THREE_STATES: &str = "CHECK (state IN ('draft', 'live', 'ended'))";
const NO_OVERLAP: &str = "EXCLUDE USING gist (int4range(starts, ends) WITH &&)";

/// Gives the bookings of room 1 one value each, in the order of their ids, and saves.
async fn assign<T, const N: usize>(
    rooms: &StoreRepository<Room>,
    values: [T; N],
    set: fn(&mut Booking, T),
) -> holdfast::Result<()> {
    let mut room = rooms.get(Id::from_key(1)).await?;
    for (booking, value) in room.bookings.iter_mut().zip(values) {
        set(booking, value);
    }
    save_and_compare(rooms, &mut room).await
}

fn set_start(booking: &mut Booking, starts: i32) {
    booking.starts = starts;
}

fn set_span(booking: &mut Booking, span: (i32, i32)) {
    (booking.starts, booking.ends) = span;
}

fn set_guest(booking: &mut Booking, guest: &str) {
    booking.guest = guest.into();
}

fn set_state(booking: &mut Booking, state: &str) {
    booking.state = state.into();
}

fn set_cancelled(booking: &mut Booking, cancelled: bool) {
    booking.cancelled = cancelled;
}

async fn index_guests_loosely(db: &Db) -> Result<()> {
    // MySQL's collation ignores case by itself.
    let parts = db.engine().pick("lower(guest)", "lower(guest)", "guest(5)");
    db.sql(&format!("CREATE UNIQUE INDEX one_each ON booking ({parts})")).await
}

async fn a_chain_of_values_shifts_either_way_with_one_write_for_each_row(db: Db) -> Result<()> {
    create_rooms(&db, &[EIGHT_HOURS, "UNIQUE (room_id, starts)"]).await?;
    db.sql("INSERT INTO booking (id, starts) VALUES (1, 1), (2, 3), (3, 2)").await?;
    db.audit("booking", "starts").await?;
    let rooms = open_rooms(&db).await?;

    assign(&rooms, [2, 4, 3], set_start).await?;
    assert_eq!(db.rows(STARTS).await?, ["2", "4", "3"]);
    assert_eq!(db.written().await?, ["UPDATE booking 2", "UPDATE booking 3", "UPDATE booking 4"]);

    assign(&rooms, [1, 3, 2], set_start).await?;
    assert_eq!(db.rows(STARTS).await?, ["1", "3", "2"]);
    assert_eq!(db.written().await?, ["UPDATE booking 1", "UPDATE booking 2", "UPDATE booking 3"]);
    Ok(())
}

async fn a_trigger_sees_no_stand_in_under_an_expression_or_prefix_index(db: Db) -> Result<()> {
    create_rooms(&db, &[]).await?;
    index_guests_loosely(&db).await?;
    db.sql("INSERT INTO booking (id, guest) VALUES (1, 'ann'), (2, 'bob')").await?;
    db.audit("booking", "guest").await?;
    let rooms = open_rooms(&db).await?;

    // Unrelated names, then a name that passes to the lower id, then one that passes to the higher.
    for guests in [["rené", "tom"], ["Tom", "uma"], ["Vic", "tOM"]] {
        assign(&rooms, guests, set_guest).await?;
        assert_eq!(db.rows(GUESTS).await?, guests);
        assert_eq!(db.written().await?, guests.map(|guest| format!("UPDATE booking {guest}")));
    }
    Ok(())
}

async fn a_final_state_that_breaks_such_an_index_changes_nothing(db: Db) -> Result<()> {
    create_rooms(&db, &[]).await?;
    index_guests_loosely(&db).await?;
    db.sql("INSERT INTO booking (id, guest) VALUES (1, 'ann'), (2, 'bob')").await?;
    let rooms = open_rooms(&db).await?;
    expect_error!(assign(&rooms, ["Cy", "cy"], set_guest).await, UniqueViolation);
    assert_eq!(db.rows(GUESTS).await?, ["ann", "bob"]);
    assert_eq!(db.rows("SELECT version FROM room WHERE id = 1").await?, ["1"]);
    Ok(())
}

async fn a_stand_in_stays_within_a_checked_range(db: Db) -> Result<()> {
    create_rooms(&db, &[EIGHT_HOURS, "UNIQUE (room_id, starts)"]).await?;
    db.sql("INSERT INTO booking (id, starts) VALUES (1, 1), (2, 8), (3, 2), (4, 7)").await?;
    let rooms = open_rooms(&db).await?;
    assign(&rooms, [8, 1, 2, 7], set_start).await?;
    assert_eq!(db.rows(STARTS).await?, ["8", "1", "2", "7"]);
    assign(&rooms, [1, 2, 7, 8], set_start).await?;
    assert_eq!(db.rows(STARTS).await?, ["1", "2", "7", "8"]);
    Ok(())
}

async fn a_stand_in_is_one_of_the_states_that_a_check_lists(db: Db) -> Result<()> {
    create_rooms(&db, &[THREE_STATES, "UNIQUE (room_id, state)"]).await?;
    db.sql("INSERT INTO booking (id, state) VALUES (1, 'draft'), (2, 'live')").await?;
    assign(&open_rooms(&db).await?, ["live", "draft"], set_state).await?;
    assert_eq!(db.rows(STATES).await?, ["live", "draft"]);
    Ok(())
}

async fn the_one_row_without_a_flag_changes_either_way(db: Db) -> Result<()> {
    // MySQL has no partial indexes, and its schemas index a generated column in their place.
    let generated = ["current_in int AS (IF(cancelled, NULL, room_id)) VIRTUAL", "UNIQUE (current_in)"];
    let partial = "CREATE UNIQUE INDEX one_current ON booking (room_id) WHERE NOT cancelled;";
    let (clauses, index) = db.engine().pick((&[][..], partial), (&[][..], partial), (&generated[..], ""));
    create_rooms(&db, clauses).await?;
    db.sql(&format!("{index} INSERT INTO booking (id, cancelled) VALUES (1, false), (2, true)")).await?;
    let rooms = open_rooms(&db).await?;
    assign(&rooms, [true, false], set_cancelled).await?;
    assert_eq!(db.rows(CURRENT).await?, ["2"]);
    assign(&rooms, [false, true], set_cancelled).await?;
    assert_eq!(db.rows(CURRENT).await?, ["1"]);
    Ok(())
}

async fn checked_states_change_under_a_partial_index_with_no_stand_in(db: Db) -> Result<()> {
    create_rooms(&db, &[THREE_STATES]).await?;
    db.sql(
        "CREATE UNIQUE INDEX one_live ON booking (room_id) WHERE state = 'live';
         INSERT INTO booking (id, state) VALUES (1, 'draft'), (2, 'live'), (3, 'draft')",
    )
    .await?;
    db.audit("booking", "id").await?;
    let rooms = open_rooms(&db).await?;
    for (states, written) in [
        (["ended", "live", "ended"], [1, 3]),
        (["live", "ended", "ended"], [1, 2]),
        (["draft", "ended", "live"], [1, 3]),
    ] {
        assign(&rooms, states, set_state).await?;
        assert_eq!(db.rows(STATES).await?, states);
        assert_eq!(db.written().await?, written.map(|id| format!("UPDATE booking {id}")));
    }
    Ok(())
}

async fn values_swap_under_an_index_that_sees_only_their_beginning(db: Db) -> Result<()> {
    let mut indexes = vec![
        "UNIQUE (room_id, guest(5))",
        "initials varchar(5) AS (LEFT(guest, 5)) VIRTUAL, UNIQUE (initials)",
    ];
    // MariaDB cannot index an expression.
    if !db.rows("SELECT version()").await?.concat().contains("MariaDB") {
        indexes.push("UNIQUE (room_id, (LEFT(guest, 5)))");
    }
    for index in indexes {
        create_rooms(&db, &[index]).await?;
        db.sql("INSERT INTO booking (id, guest) VALUES (1, 'Alice A'), (2, 'Bruno B')").await?;
        let rooms = open_rooms(&db).await?;
        for guests in [["Bruno B", "Alice A"], ["Alice Y", "Bruno Z"]] {
            assign(&rooms, guests, set_guest).await?;
            assert_eq!(db.rows(GUESTS).await?, guests, "{index}");
        }
    }
    Ok(())
}

async fn a_border_moves_either_way_under_an_exclusion_constraint(db: Db) -> Result<()> {
    create_rooms(&db, &[NO_OVERLAP]).await?;
    db.sql("INSERT INTO booking (id, starts, ends) VALUES (1, 8, 12), (2, 12, 16)").await?;
    db.audit("booking", "id").await?;
    let rooms = open_rooms(&db).await?;
    for border in [11, 13] {
        assign(&rooms, [(8, border), (border, 16)], set_span).await?;
        assert_eq!(db.rows(SPANS).await?, [format!("8|{border}"), format!("{border}|16")]);
        assert_eq!(db.written().await?, ["UPDATE booking 1", "UPDATE booking 2"]);
    }
    Ok(())
}

async fn two_bookings_swap_under_an_exclusion_constraint(db: Db) -> Result<()> {
    for check in ["CHECK (starts >= 0)", "CHECK (starts < ends)"] {
        create_rooms(&db, &[NO_OVERLAP, check]).await?;
        db.sql("INSERT INTO booking (id, starts, ends) VALUES (1, 8, 12), (2, 12, 16)").await?;
        assign(&open_rooms(&db).await?, [(12, 16), (8, 12)], set_span).await?;
        assert_eq!(db.rows(SPANS).await?, ["12|16", "8|12"], "{check}");
    }
    Ok(())
}

async fn a_deferrable_constraint_is_deferred_so_a_swap_needs_no_stand_in(db: Db) -> Result<()> {
    let exclusion = format!("{NO_OVERLAP} DEFERRABLE");
    create_rooms(&db, &["UNIQUE (room_id, cancelled) DEFERRABLE", exclusion.as_str()]).await?;
    db.sql("INSERT INTO booking (id, starts, ends, cancelled) VALUES (1, 1, 2, false), (2, 2, 3, true)")
        .await?;
    db.audit("booking", "starts").await?;
    let rooms = open_rooms(&db).await?;

    assign(&rooms, [true, false], set_cancelled).await?;
    assert_eq!(db.rows(CURRENT).await?, ["2"]);
    assert_eq!(db.written().await?, ["UPDATE booking 1", "UPDATE booking 2"]);

    assign(&rooms, [(2, 3), (1, 2)], set_span).await?;
    assert_eq!(db.rows(SPANS).await?, ["2|3", "1|2"]);
    assert_eq!(db.written().await?, ["UPDATE booking 1", "UPDATE booking 2"]);
    Ok(())
}

on_every_engine!(
    a_chain_of_values_shifts_either_way_with_one_write_for_each_row,
    a_trigger_sees_no_stand_in_under_an_expression_or_prefix_index,
    a_final_state_that_breaks_such_an_index_changes_nothing,
    a_stand_in_stays_within_a_checked_range,
    a_stand_in_is_one_of_the_states_that_a_check_lists,
    the_one_row_without_a_flag_changes_either_way,
);

on_engines!(
    checked_states_change_under_a_partial_index_with_no_stand_in: [sqlite, postgres],
    values_swap_under_an_index_that_sees_only_their_beginning: [mysql],
    a_border_moves_either_way_under_an_exclusion_constraint: [postgres],
    two_bookings_swap_under_an_exclusion_constraint: [postgres],
    a_deferrable_constraint_is_deferred_so_a_swap_needs_no_stand_in: [postgres],
);
