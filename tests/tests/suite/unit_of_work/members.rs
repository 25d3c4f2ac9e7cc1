//! Members of clubs, with unique e-mail addresses.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, model};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
pub struct Member {
    pub(super) id: Id<Member>,
    pub(super) email: Option<String>,
    pub(super) club: Option<Id<Club>>,
    pub(super) visits: i32,
    pub(super) has_left: bool,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
pub struct Club {
    pub(super) id: Id<Club>,
    pub(super) seats: i32,
    pub(super) lockers: Children<Locker>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
pub struct Locker {
    pub(super) id: Id<Locker>,
    pub(super) label: String,
}

model!(member in "member" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    #[sea_orm(unique)] pub email: Option<String>,
    pub club: Option<i32>,
    pub visits: i32,
    pub has_left: bool,
    pub version: i32,
});
model!(club in "club" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32, pub seats: i32, pub version: i32 });
model!(locker in "locker" {
    #[sea_orm(primary_key)] pub id: Uuid,
    #[sea_orm(unique_key = "label")] pub club_id: i32,
    #[sea_orm(unique_key = "label")] pub label: String,
});

mapping! {
    struct MemberMapping;
    Member => member::Model { id, email, club, visits, has_left, version(version) }
}

mapping! {
    struct ClubMapping;
    Club => club::Model { id, seats, version(version), lockers: children(Locker by club_id) }
    Locker => locker::Model { id, label }
}

pub fn id<T: holdfast::Identified<Key = i32>>(number: i32) -> Id<T> {
    Id::from_key(number)
}

pub fn member(number: i32, email: Option<&str>) -> Member {
    Member { id: id(number), email: email.map(Into::into), club: None, visits: 0, has_left: false }
}

pub fn club(number: i32, seats: i32) -> Club {
    Club { id: id(number), seats, lockers: Children::new() }
}

/// Members are soft-deleted.
pub async fn store(db: &Db, rules: Rules) -> Result<Store> {
    let builder = SqlStore::builder().map(MemberMapping).map(ClubMapping);
    let store = db.any_store(builder, rules.soft_delete_flag(Member::fields().has_left)).await?;
    if let Some(memory) = db.memory() {
        let _ = memory.clone().unique(Member::fields().email).unique_in_parent(Locker::fields().label);
    }
    Ok(store)
}
