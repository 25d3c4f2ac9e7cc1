//! Foreign keys that run in a circle, or seem to.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, Engine, model, on_engines, on_every_engine};

use super::{Room, RoomMapping, create_rooms, save_and_compare};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Shop {
    id: Id<Shop>,
    manager: Id<Clerk>,
    clerks: Children<Clerk>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Clerk {
    id: Id<Clerk>,
}

/// A shop whose keys the database assigns.
#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i32>)]
struct Kiosk {
    id: Id<Kiosk>,
    manager: Id<Vendor>,
    vendors: Children<Vendor>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = Generated<i32>)]
struct Vendor {
    id: Id<Vendor>,
}

model!(shop in "shop" { #[sea_orm(primary_key)] pub id: i32, pub manager: i32 });
model!(clerk in "clerk" { #[sea_orm(primary_key)] pub id: i32, pub shop_id: i32 });

mapping! {
    struct ShopMapping;
    Shop => shop::Model { id, manager, clerks: children(Clerk by shop_id) }
    Clerk => clerk::Model { id }
}

mapping! {
    struct KioskMapping;
    Kiosk => shop::Model { id, manager, vendors: children(Vendor by shop_id) }
    Vendor => clerk::Model { id }
}

const STAFF: &str = "SELECT s.id, s.manager, c.id FROM shop s JOIN clerk c ON c.shop_id = s.id";

async fn create_shops(db: &Db, key: &str, timing: &str) -> Result<()> {
    let manager = format!("FOREIGN KEY (manager) REFERENCES clerk (id) {timing}");
    let (inline, altered) = match db.engine() {
        Engine::Sqlite => (format!(", {manager}"), String::new()),
        _ => (String::new(), format!("; ALTER TABLE shop ADD {manager}")),
    };
    db.sql(&format!(
        "CREATE TABLE shop (id {key}, manager int NOT NULL{inline});
         CREATE TABLE clerk (id {key}, shop_id int NOT NULL REFERENCES shop (id) {timing}){altered}"
    ))
    .await
}

async fn rows_that_require_each_other_come_and_go_under_deferred_keys(db: Db) -> Result<()> {
    create_shops(&db, "int PRIMARY KEY", "DEFERRABLE INITIALLY DEFERRED").await?;
    let shops = db.store(SqlStore::builder().map(ShopMapping)).await?.repository::<Shop>();
    let (first, second) = (Id::<Clerk>::from_key(7), Id::<Clerk>::from_key(8));
    let mut shop =
        shops.add(Shop { id: Id::from_key(1), manager: first, clerks: [Clerk { id: first }].into() }).await?;
    assert_eq!(db.rows(STAFF).await?, ["1|7|7"]);

    shop.manager = second;
    shop.clerks = [Clerk { id: second }].into();
    save_and_compare(&shops, &mut shop).await?;
    assert_eq!(db.rows(STAFF).await?, ["1|8|8"]);

    shops.remove(&shop).await?;
    assert_eq!(db.rows("SELECT id FROM shop UNION ALL SELECT id FROM clerk").await?, [""; 0]);
    Ok(())
}

async fn rows_that_require_each_others_generated_keys_are_added_in_one_save(db: Db) -> Result<()> {
    create_shops(&db, "{serial}", "DEFERRABLE INITIALLY DEFERRED").await?;
    db.sql("ALTER SEQUENCE clerk_id_seq RESTART WITH 50").await?;
    let kiosks = db.store(SqlStore::builder().map(KioskMapping)).await?.repository::<Kiosk>();
    let manager = Id::<Vendor>::new();
    let kiosk =
        kiosks.add(Kiosk { id: Id::new(), manager, vendors: [Vendor { id: manager }].into() }).await?;
    assert_eq!(db.rows(STAFF).await?, ["1|50|50"]);
    assert_eq!(*kiosks.get(kiosk.id()).await?, *kiosk);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Crew {
    id: Id<Crew>,
    sailors: Children<Sailor>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Sailor {
    id: Id<Sailor>,
    mentor: Option<Id<Sailor>>,
}

model!(crew in "crew" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32 });
model!(sailor in "sailor" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub crew_id: i32,
    pub mentor: Option<i32>,
});

mapping! {
    struct CrewMapping;
    Crew => crew::Model { id, sailors: children(Sailor by crew_id) }
    Sailor => sailor::Model { id, mentor }
}

async fn a_row_that_refers_to_itself_within_its_parent_moves_to_another(db: Db) -> Result<()> {
    db.sql(
        "CREATE TABLE crew (id int PRIMARY KEY);
         CREATE TABLE sailor (id int PRIMARY KEY, crew_id int NOT NULL, mentor int, memo int, UNIQUE (crew_id, id),
             FOREIGN KEY (crew_id, mentor) REFERENCES sailor (crew_id, id));
         INSERT INTO crew VALUES (1), (2); INSERT INTO sailor VALUES (7, 1, 7, 99)",
    )
    .await?;
    let mut work = db.store(SqlStore::builder().map(CrewMapping)).await?.unit_of_work();
    let sailor = work.get(Id::<Crew>::from_key(1)).await?.sailors.remove(Id::from_key(7))?;
    work.get(Id::<Crew>::from_key(2)).await?.sailors.insert(sailor);
    work.save_changes().await?;
    assert_eq!(db.rows("SELECT id, crew_id, mentor, memo FROM sailor").await?, ["7|2|7|99"]);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Premises {
    id: Id<Premises>,
}

mod premises {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(schema_name = "holdfast_test_estate", table_name = "room")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i32,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

mapping! {
    struct PremisesMapping;
    Premises => premises::Model { id }
}

async fn a_key_to_a_table_of_the_same_name_in_another_schema_is_no_circle(db: Db) -> Result<()> {
    create_rooms(&db, &[]).await?;
    // A model fixes its schema's name, so runs that share a server take turns until their connection closes.
    db.sql("SELECT pg_advisory_lock(hashtext('holdfast_test_estate'))").await?;
    db.sql(
        "DROP SCHEMA IF EXISTS holdfast_test_estate CASCADE; CREATE SCHEMA holdfast_test_estate;
         CREATE TABLE holdfast_test_estate.room (id int PRIMARY KEY); DELETE FROM room;
         ALTER TABLE room ADD FOREIGN KEY (id) REFERENCES holdfast_test_estate.room (id)",
    )
    .await?;
    let store = db.store(SqlStore::builder().map(RoomMapping).map(PremisesMapping)).await?;
    let both = "SELECT id FROM room UNION ALL SELECT id FROM holdfast_test_estate.room";

    let mut work = store.unit_of_work();
    work.add(Room { id: Id::from_key(5), bookings: Children::new() })?;
    work.add(Premises { id: Id::from_key(5) })?;
    work.save_changes().await?;
    assert_eq!(db.rows(both).await?, ["5", "5"]);

    work.remove(Id::<Premises>::from_key(5)).await?;
    work.remove(Id::<Room>::from_key(5)).await?;
    work.save_changes().await?;
    assert_eq!(db.rows(both).await?, [""; 0]);
    db.sql("DROP SCHEMA holdfast_test_estate CASCADE").await
}

on_every_engine!(a_row_that_refers_to_itself_within_its_parent_moves_to_another);

on_engines!(
    rows_that_require_each_other_come_and_go_under_deferred_keys: [sqlite, postgres],
    rows_that_require_each_others_generated_keys_are_added_in_one_save: [postgres],
    a_key_to_a_table_of_the_same_name_in_another_schema_is_no_circle: [postgres],
);
