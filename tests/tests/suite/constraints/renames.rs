//! A key that children refer to is renamed or swapped, and their rows stay the same rows.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_engines, on_every_engine};

use super::save_and_compare;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Tour {
    id: Id<Tour>,
    code: String,
    seats: Children<Seat>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Seat {
    id: Id<Seat>,
    price: i32,
}

model!(tour in "tour" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub code: String,
    pub version: i32,
});
model!(seat in "seat" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub tour_code: Option<String>,
    pub price: i32,
});
model!(keyed_seat in "seat" {
    #[sea_orm(primary_key, auto_increment = false)] pub tour_code: String,
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub price: i32,
    pub memo: Option<String>,
});

mapping! {
    struct TourMapping;
    Tour => tour::Model { id, code, version(version), seats: children(Seat by tour_code to code) }
    Seat => seat::Model { id, price }
}

mapping! {
    /// The seats' primary key includes the code.
    struct KeyedTourMapping;
    Tour => tour::Model { id, code, version(version), seats: children(Seat by tour_code to code) }
    Seat => keyed_seat::Model { id, price, ignore(memo) }
}

const TOURS: &str = "SELECT code, version FROM tour ORDER BY id";
const SEATS: &str = "SELECT tour_code, id, price FROM seat ORDER BY price";
const MEMOS: &str = "SELECT tour_code, id, memo FROM seat ORDER BY price";
const TICKETS: &str = "SELECT tour_code, seat_id FROM ticket ORDER BY id";
const ADD_MEMOS: &str =
    "ALTER TABLE seat ADD COLUMN memo varchar(20); UPDATE seat SET memo = concat('m', price)";

/// `link` ends the definition of the seats' column, and `actions` that of its foreign key.
async fn create_tours(db: &Db, link: &str, primary_key: &str, actions: &str) -> Result<()> {
    db.sql(&format!(
        "DROP TABLE IF EXISTS ticket; DROP TABLE IF EXISTS seat; DROP TABLE IF EXISTS tour;
         CREATE TABLE tour (id int PRIMARY KEY, code varchar(20) NOT NULL UNIQUE, version int NOT NULL);
         CREATE TABLE seat (tour_code varchar(20) {link}, id int NOT NULL, price int NOT NULL,
             PRIMARY KEY ({primary_key}), FOREIGN KEY (tour_code) REFERENCES tour (code) {actions});
         INSERT INTO tour VALUES (1, 'north', 1), (2, 'south', 1);
         INSERT INTO seat VALUES ('north', 1, 10), ('north', 2, 20), ('south', 3, 30)"
    ))
    .await
}

/// Every seat has a memo and a ticket, and every foreign key cascades.
async fn with_cascades(db: &Db, keyed: bool) -> Result<SqlStore> {
    let (primary_key, referring) =
        if keyed { ("tour_code, id", "tour_code, seat_id") } else { ("id", "seat_id") };
    create_tours(db, "NOT NULL", primary_key, "ON UPDATE CASCADE").await?;
    let to_tour =
        if keyed { "" } else { ", FOREIGN KEY (tour_code) REFERENCES tour (code) ON UPDATE CASCADE" };
    db.sql(&format!(
        "{ADD_MEMOS};
         CREATE TABLE ticket (id int PRIMARY KEY, tour_code varchar(20) NOT NULL, seat_id int NOT NULL,
             FOREIGN KEY ({referring}) REFERENCES seat ({primary_key}) ON UPDATE CASCADE ON DELETE CASCADE{to_tour});
         INSERT INTO ticket SELECT price, tour_code, id FROM seat"
    ))
    .await?;
    let builder = SqlStore::builder();
    db.store(if keyed { builder.map(KeyedTourMapping) } else { builder.map(TourMapping) }).await
}

async fn rename(store: &SqlStore) -> holdfast::Result<()> {
    let tours = store.repository::<Tour>();
    let mut tour = tours.get(Id::from_key(1)).await?;
    tour.code = "west".into();
    save_and_compare(&tours, &mut tour).await
}

async fn swap(store: &SqlStore) -> holdfast::Result<()> {
    let mut work = store.unit_of_work();
    work.get(Id::<Tour>::from_key(1)).await?.code = "south".into();
    work.get(Id::<Tour>::from_key(2)).await?.code = "north".into();
    work.save_changes().await?;
    Ok(())
}

/// Where the server refuses the cascade even to plain SQL.
async fn assert_nothing_is_saved(db: &Db, outcome: holdfast::Result<()>) -> Result<()> {
    expect_error!(outcome, ForeignKeyViolation);
    assert_eq!(db.rows(TOURS).await?, ["north|1", "south|1"]);
    assert_eq!(db.rows(MEMOS).await?, ["north|1|m10", "north|2|m20", "south|3|m30"]);
    assert_eq!(db.rows(TICKETS).await?, ["north|1", "north|2", "south|3"]);
    Ok(())
}

async fn a_renamed_key_that_cascades_keeps_unmapped_columns_and_referrers(db: Db) -> Result<()> {
    for keyed in [false, true] {
        let outcome = rename(&with_cascades(&db, keyed).await?).await;
        if keyed && !db.cascades_twice().await? {
            return assert_nothing_is_saved(&db, outcome).await;
        }
        outcome?;
        assert_eq!(db.rows(TOURS).await?, ["west|2", "south|1"]);
        assert_eq!(db.rows(MEMOS).await?, ["west|1|m10", "west|2|m20", "south|3|m30"]);
        assert_eq!(db.rows(TICKETS).await?, ["west|1", "west|2", "south|3"]);
    }
    Ok(())
}

async fn swapped_keys_that_cascade_take_their_own_rows_along(db: Db) -> Result<()> {
    for keyed in [false, true] {
        let outcome = swap(&with_cascades(&db, keyed).await?).await;
        if keyed && !db.cascades_twice().await? {
            return assert_nothing_is_saved(&db, outcome).await;
        }
        outcome?;
        assert_eq!(db.rows(TOURS).await?, ["south|2", "north|2"]);
        assert_eq!(db.rows(MEMOS).await?, ["south|1|m10", "south|2|m20", "north|3|m30"]);
        assert_eq!(db.rows(TICKETS).await?, ["south|1", "south|2", "north|3"]);
    }
    Ok(())
}

async fn children_are_changed_added_and_removed_in_the_save_that_renames_their_key(db: Db) -> Result<()> {
    for keyed in [false, true] {
        let tours = with_cascades(&db, keyed).await?.repository::<Tour>();
        let mut tour = tours.get(Id::from_key(1)).await?;
        tour.code = "west".into();
        tour.seats.require_mut(Id::from_key(1))?.price = 11;
        tour.seats.remove(Id::from_key(2))?;
        tour.seats.insert(Seat { id: Id::from_key(4), price: 40 });
        save_and_compare(&tours, &mut tour).await?;
        assert_eq!(db.rows(SEATS).await?, ["west|1|11", "south|3|30", "west|4|40"]);

        tour.seats.require_mut(Id::from_key(1))?.price = 12;
        save_and_compare(&tours, &mut tour).await?;
        assert_eq!(db.rows(MEMOS).await?, ["west|1|m10", "south|3|m30", "west|4|NULL"]);
        assert_eq!(db.rows(TICKETS).await?, ["west|1", "south|3"]);
    }
    Ok(())
}

async fn keys_change_and_memos_stay(db: &Db, link: &str, actions: &str) -> Result<()> {
    create_tours(db, link, "id", actions).await?;
    db.sql(ADD_MEMOS).await?;
    let store = db.store(SqlStore::builder().map(TourMapping)).await?;
    swap(&store).await?;
    assert_eq!(db.rows(MEMOS).await?, ["south|1|m10", "south|2|m20", "north|3|m30"], "{actions}");
    rename(&store).await?;
    assert_eq!(db.rows(MEMOS).await?, ["west|1|m10", "west|2|m20", "north|3|m30"], "{actions}");
    Ok(())
}

async fn a_nullable_link_follows_its_key_without_a_cascade(db: Db) -> Result<()> {
    keys_change_and_memos_stay(&db, "", "").await
}

async fn a_deferrable_link_follows_its_key_without_a_cascade(db: Db) -> Result<()> {
    keys_change_and_memos_stay(&db, "NOT NULL", "DEFERRABLE INITIALLY DEFERRED").await
}

async fn a_link_that_is_deferred_only_on_request_follows_its_key_too(db: Db) -> Result<()> {
    keys_change_and_memos_stay(&db, "NOT NULL", "DEFERRABLE INITIALLY IMMEDIATE").await
}

async fn rows_that_hold_only_what_is_mapped_follow_their_key_without_a_cascade(db: Db) -> Result<()> {
    create_tours(&db, "NOT NULL", "id", "").await?;
    let store = db.store(SqlStore::builder().map(TourMapping)).await?;
    swap(&store).await?;
    assert_eq!(db.rows(SEATS).await?, ["south|1|10", "south|2|20", "north|3|30"]);
    rename(&store).await?;
    assert_eq!(db.rows(SEATS).await?, ["west|1|10", "west|2|20", "north|3|30"]);
    Ok(())
}

async fn assert_rename_is_refused(db: &Db) -> Result<()> {
    let store = db.store(SqlStore::builder().map(TourMapping)).await?;
    expect_error!(rename(&store).await, Unorderable);
    assert_eq!(db.rows(TOURS).await?, ["north|1", "south|1"]);
    assert_eq!(db.rows(SEATS).await?, ["north|1|10", "north|2|20", "south|3|30"]);
    Ok(())
}

async fn a_rename_is_refused_if_deleting_and_inserting_the_children_would_show(db: Db) -> Result<()> {
    create_tours(&db, "NOT NULL", "id", "").await?;
    db.sql(ADD_MEMOS).await?;
    assert_rename_is_refused(&db).await?;
    assert_eq!(db.rows(MEMOS).await?, ["north|1|m10", "north|2|m20", "south|3|m30"]);

    create_tours(&db, "NOT NULL", "id", "").await?;
    db.sql(
        "CREATE TABLE ticket (seat_id int, FOREIGN KEY (seat_id) REFERENCES seat (id) ON DELETE CASCADE);
         INSERT INTO ticket VALUES (1)",
    )
    .await?;
    assert_rename_is_refused(&db).await?;
    assert_eq!(db.rows("SELECT seat_id FROM ticket").await?, ["1"]);

    create_tours(&db, "NOT NULL", "id", "").await?;
    db.audit("seat", "id").await?;
    assert_rename_is_refused(&db).await?;
    assert_eq!(db.written().await?, [""; 0]);
    Ok(())
}

on_every_engine!(
    a_renamed_key_that_cascades_keeps_unmapped_columns_and_referrers,
    swapped_keys_that_cascade_take_their_own_rows_along,
    children_are_changed_added_and_removed_in_the_save_that_renames_their_key,
    a_nullable_link_follows_its_key_without_a_cascade,
    rows_that_hold_only_what_is_mapped_follow_their_key_without_a_cascade,
    a_rename_is_refused_if_deleting_and_inserting_the_children_would_show,
);

on_engines!(
    a_deferrable_link_follows_its_key_without_a_cascade: [sqlite, postgres],
    a_link_that_is_deferred_only_on_request_follows_its_key_too: [postgres],
);
