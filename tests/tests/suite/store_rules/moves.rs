//! Hooks, vetoes, stamps, differences and the rows agree on what moved.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast::{ActingUser, ChangeSet};
use holdfast_tests::{Db, expect_error, model, on_every_store};

use crate::ledger::Log;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Shop {
    id: Id<Shop>,
    is_deleted: bool,
    shelves: OrderedChildren<Shelf>,
}

/// Its number is unique among all shops.
#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Shelf {
    id: Id<Shelf>,
    created_by: Option<String>,
    slots: Children<Slot>,
}

/// Its number counts within its shelf.
#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Slot {
    id: Id<Slot>,
    rent: i32,
    former_rent: Option<i32>,
    created_by: Option<String>,
}

impl PrepareForSave for Slot {
    fn prepare_for_save(&mut self, context: &SaveContext<Self>) -> Result<(), Violation> {
        self.former_rent = context.original().map(Slot::rent);
        Ok(())
    }

    fn before_removal(&self, _: &SaveContext<Self>) -> Result<(), Violation> {
        if self.rent > 0 { Err(Violation::new("is let")) } else { Ok(()) }
    }
}

model!(shop in "shop" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32, pub is_deleted: bool, pub version: i32 });
model!(shelf in "shelf" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub shop_id: i32,
    pub place: i32,
    pub created_by: Option<String>,
});
model!(slot in "slot" {
    #[sea_orm(primary_key, auto_increment = false)] pub shelf_id: i32,
    #[sea_orm(primary_key, auto_increment = false)] pub nr: i32,
    pub rent: i32,
    pub former_rent: Option<i32>,
    pub created_by: Option<String>,
    pub scratch: Option<i32>,
});

mapping! {
    struct ShopMapping;
    Shop => shop::Model { id, is_deleted, version(version), shelves: children(Shelf by shop_id ordered by place) }
    Shelf => shelf::Model { id, created_by, slots: children(Slot by shelf_id) }
    Slot => slot::Model { id: nr, rent, former_rent, created_by, ignore(scratch) }
}

fn id<T: holdfast::Identified<Key = i32>>(number: i32) -> Id<T> {
    Id::from_key(number)
}

fn slot(number: i32, rent: i32) -> Slot {
    Slot { id: id(number), rent, former_rent: None, created_by: None }
}

fn shelf<const N: usize>(number: i32, slots: [Slot; N]) -> Shelf {
    Shelf { id: id(number), created_by: None, slots: slots.into() }
}

/// Ann has made shop 1, with a let slot 1 and a free slot 2 on shelf 1, and shop 2 with an empty shelf 2. Each
/// row of a slot has a scratch that the domain does not know. The store that is returned is Bob's.
async fn shops(db: &Db, rules: Rules) -> Result<Store> {
    let rules = rules.created_by(Shelf::fields().created_by).created_by(Slot::fields().created_by);
    let store = db.any_store(SqlStore::builder().map(ShopMapping), rules).await?;
    let mut work = store.with(ActingUser::new("ann".to_owned())).unit_of_work();
    work.add(Shop { id: id(1), is_deleted: false, shelves: [shelf(1, [slot(1, 10), slot(2, 0)])].into() })?;
    work.add(Shop { id: id(2), is_deleted: false, shelves: [shelf(2, [])].into() })?;
    work.save_changes().await?;
    match db.memory() {
        Some(memory) => drop(memory.clone().unique(Shelf::fields().id)),
        None => db.sql("UPDATE slot SET scratch = 7").await?,
    }
    Ok(store.with(ActingUser::new("bob".to_owned())))
}

/// Checks each slot's shelf, number, former rent and maker, and in SQL also whether it has its old row.
async fn expect_slots(db: &Db, store: &Store, expected: &[&str]) -> Result<()> {
    let mut loaded = Vec::new();
    for shelf in store.repository::<Shop>().all().await?.iter().flat_map(|shop| &shop.shelves) {
        for Slot { id, former_rent, created_by, .. } in &shelf.slots {
            let (former_rent, maker) = (former_rent.unwrap_or(-1), created_by.as_deref().unwrap_or("nobody"));
            loaded.push(format!("{}|{id}|{former_rent}|{maker}", shelf.id));
        }
    }
    loaded.sort();
    assert_eq!(loaded, expected);
    if db.memory().is_none() {
        let rows = "SELECT shelf_id, nr, coalesce(former_rent, -1), created_by FROM slot \
                    WHERE (created_by = 'ann') = (scratch IS NOT NULL) ORDER BY shelf_id, nr";
        assert_eq!(db.rows(rows).await?, expected);
    }
    Ok(())
}

async fn take_slot(work: &mut UnitOfWork, number: i32) -> Result<Slot> {
    Ok(work.get(id::<Shop>(1)).await?.shelves.require_mut(id(1))?.slots.remove(id(number))?)
}

async fn put_slot(work: &mut UnitOfWork, slot: Slot) -> Result<()> {
    work.get(id::<Shop>(2)).await?.shelves.require_mut(id(2))?.slots.insert(slot);
    Ok(())
}

async fn a_child_that_is_edited_on_its_way_to_another_aggregate_has_moved(db: Db) -> Result<()> {
    let store = shops(&db, Rules::new()).await?;
    let mut work = store.unit_of_work();
    let taken = take_slot(&mut work, 1).await?;
    put_slot(&mut work, Slot { rent: 25, ..taken }).await?;
    work.save_changes().await?;
    expect_slots(&db, &store, &["1|2|-1|ann", "2|1|10|ann"]).await
}

async fn a_new_child_with_the_number_of_a_removed_one_is_another(db: Db) -> Result<()> {
    let store = shops(&db, Rules::new()).await?;
    let mut work = store.unit_of_work();
    take_slot(&mut work, 1).await?;
    put_slot(&mut work, Slot { created_by: Some("ann".into()), ..slot(1, 10) }).await?;
    let refused = expect_error!(work.save_changes().await, Invalid);
    assert_eq!(refused.to_string(), "Shop 1, shelves[1].slots[1]: is let");

    let mut work = store.unit_of_work();
    take_slot(&mut work, 2).await?;
    work.get(id::<Shop>(1)).await?.shelves.insert(shelf(3, [slot(2, 0)]));
    work.save_changes().await?;
    expect_slots(&db, &store, &["1|1|-1|ann", "3|2|-1|bob"]).await
}

async fn a_number_that_a_move_frees_or_takes_can_be_used_in_the_same_save(db: Db) -> Result<()> {
    let store = shops(&db, Rules::new()).await?;
    let mut work = store.unit_of_work();
    let taken = take_slot(&mut work, 1).await?;
    put_slot(&mut work, taken).await?;
    work.get(id::<Shop>(1)).await?.shelves.require_mut(id(1))?.slots.insert(slot(1, 3));
    work.save_changes().await?;
    expect_slots(&db, &store, &["1|1|-1|bob", "1|2|-1|ann", "2|1|10|ann"]).await?;

    let (one, two) = work.get_together((id::<Shop>(1), id::<Shop>(2))).await?;
    let (one, two) = (&mut one.shelves.require_mut(id(1))?.slots, &mut two.shelves.require_mut(id(2))?.slots);
    let replaced = two.insert(one.remove(id(1))?).expect("the slot that was there");
    let refused = expect_error!(work.save_changes().await, Invalid);
    assert_eq!(refused.to_string(), "Shop 2, shelves[2].slots[1]: is let");

    work.get(id::<Shop>(1)).await?.shelves.require_mut(id(1))?.slots.insert(replaced);
    work.save_changes().await?;
    expect_slots(&db, &store, &["1|1|10|ann", "1|2|-1|ann", "2|1|3|bob"]).await
}

async fn a_number_can_be_used_again_below_a_parent_that_moves_too(db: Db) -> Result<()> {
    let store = shops(&db, Rules::new()).await?;
    let mut work = store.unit_of_work();
    let mut moving = work.get(id::<Shop>(1)).await?.shelves.remove(id(1))?;
    put_slot(&mut work, moving.slots.remove(id(1))?).await?;
    moving.slots.insert(slot(1, 3));
    work.get(id::<Shop>(2)).await?.shelves.insert(moving);
    work.save_changes().await?;
    expect_slots(&db, &store, &["1|1|-1|bob", "1|2|-1|ann", "2|1|10|ann"]).await
}

async fn a_copy_that_was_saved_is_a_child_of_its_own(db: Db) -> Result<()> {
    let store = shops(&db, Rules::new()).await?;
    let mut work = store.unit_of_work();
    let copy = work.get(id::<Shop>(1)).await?.shelves.require(id(1))?.slots.require(id(1))?.clone();
    put_slot(&mut work, copy).await?;
    work.save_changes().await?;

    take_slot(&mut work, 1).await?;
    let shelves = &mut work.get(id::<Shop>(2)).await?.shelves;
    let moved = shelves.require_mut(id(2))?.slots.remove(id(1))?;
    shelves.insert(shelf(3, [moved]));
    assert_eq!(
        expect_error!(work.save_changes().await, Invalid).to_string(),
        "Shop 1, shelves[1].slots[1]: is let"
    );
    Ok(())
}

async fn children_move_out_of_an_aggregate_that_is_removed(db: Db) -> Result<()> {
    let store = shops(&db, Rules::new()).await?;
    let mut work = store.unit_of_work();
    let shelves = work.get(id::<Shop>(1)).await?.shelves.clone();
    work.remove(id::<Shop>(1)).await?;
    work.add(Shop { id: id(3), is_deleted: false, shelves })?;
    work.save_changes().await?;
    expect_slots(&db, &store, &["1|1|-1|ann", "1|2|-1|ann"]).await
}

async fn an_id_that_is_unique_makes_a_move_of_a_child_that_is_built_anew(db: Db) -> Result<()> {
    let store = shops(&db, Rules::new()).await?;
    let mut work = store.unit_of_work();
    work.get(id::<Shop>(1)).await?.shelves.clear();
    work.get(id::<Shop>(2)).await?.shelves.insert(shelf(1, [slot(2, 0)]));
    let refused = expect_error!(work.save_changes().await, Invalid);
    assert_eq!(refused.to_string(), "Shop 1, shelves[1].slots[1]: is let");

    work.get(id::<Shop>(2)).await?.shelves.require_mut(id(1))?.slots.insert(slot(1, 11));
    work.save_changes().await?;
    expect_slots(&db, &store, &["1|1|10|ann", "1|2|0|ann"]).await
}

async fn only_one_copy_of_a_child_is_the_one_that_moved(db: Db) -> Result<()> {
    let store = shops(&db, Rules::new()).await?;
    let mut work = store.unit_of_work();
    let taken = take_slot(&mut work, 1).await?;
    put_slot(&mut work, taken.clone()).await?;
    work.get(id::<Shop>(2)).await?.shelves.insert(shelf(3, [taken]));
    work.save_changes().await?;
    expect_slots(&db, &store, &["1|2|-1|ann", "2|1|10|ann", "3|1|-1|bob"]).await
}

async fn a_move_into_an_aggregate_that_is_removed_does_not_escape_the_veto(db: Db) -> Result<()> {
    let store = shops(&db, Rules::new().soft_delete_flag(Shop::fields().is_deleted)).await?;
    for is_purged in [false, true] {
        let mut work = store.unit_of_work();
        let taken = take_slot(&mut work, 1).await?;
        put_slot(&mut work, taken).await?;
        if is_purged {
            work.purge(id::<Shop>(2)).await?
        } else {
            work.remove(id::<Shop>(2)).await?
        }
        let refused = expect_error!(work.save_changes().await, Invalid);
        assert_eq!(refused.to_string(), "Shop 1, shelves[1].slots[1]: is let");
    }
    expect_slots(&db, &store, &["1|1|-1|ann", "1|2|-1|ann"]).await
}

async fn rules_are_told_what_moved_and_what_changed_on_the_way(db: Db) -> Result<()> {
    let log = Log::default();
    let report = async |changes: ChangeSet, save: &mut Save| {
        let Some(log) = save.attached::<Log>() else { return Ok(()) };
        for change in changes.iter() {
            for moved in change.moves() {
                log.push(format!("{moved:?}: {}", moved.differences()[0]));
            }
            let others = change.differences().into_iter().filter(|difference| !difference.is_moved());
            log.push(format!("{:?}", Vec::from_iter(others.map(|difference| difference.path().to_owned()))));
        }
        Ok(())
    };
    let store = shops(&db, Rules::new().rule("during", report).before_commit("after", report)).await?;
    let mut work = store.with(log.clone()).unit_of_work();
    let mut taken = work.get(id::<Shop>(1)).await?.shelves.remove(id(1))?;
    taken.slots.require_mut(id(2))?.rent = 5;
    work.get(id::<Shop>(2)).await?.shelves.insert(taken);
    work.save_changes().await?;
    let moved = "shelves[1] of Shop 1 to shelves[1] of Shop 2: shelves[1].slots[2].rent: 0 -> 5";
    assert_eq!(log.take(), [moved, "[]"].repeat(4));
    Ok(())
}

async fn a_new_order_is_a_difference_beside_other_changes(db: Db) -> Result<()> {
    let store = shops(&db, Rules::new()).await?;
    let mut work = store.unit_of_work();
    work.get(id::<Shop>(2)).await?.shelves.extend([shelf(3, []), shelf(4, [])]);
    work.save_changes().await?;
    let order = async |work: &UnitOfWork| -> Result<_> {
        let differences = work.preview().await?.changes()[0].differences();
        Ok(differences.iter().find(|difference| difference.path() == "shelves").map(ToString::to_string))
    };
    let shelves = &mut work.get(id::<Shop>(2)).await?.shelves;
    shelves.remove(id(2))?;
    shelves.insert(shelf(5, []));
    assert_eq!(order(&work).await?, None);
    work.get(id::<Shop>(2)).await?.shelves.move_to(id(5), 1)?;
    assert_eq!(order(&work).await?.as_deref(), Some("shelves: [2, 3, 4] -> [3, 5, 4]"));
    work.get(id::<Shop>(2))
        .await?
        .shelves
        .sort_by(|a, b| b.id.key().rem_euclid(5).cmp(&a.id.key().rem_euclid(5)));
    assert_eq!(order(&work).await?.as_deref(), Some("shelves: [2, 3, 4] -> [4, 3, 5]"));
    Ok(())
}

#[test]
fn children_iterate_mutably_as_a_vec_does() {
    let mut shelves: OrderedChildren<Shelf> = [shelf(3, []), shelf(1, []), shelf(2, [])].into();
    for shelf in &mut shelves {
        match shelf.slots.iter_mut().find(|slot| slot.rent == 0) {
            Some(slot) => slot.rent = 1,
            None => drop(shelf.slots.insert(slot(1, 0))),
        }
    }
    assert_eq!(shelves.iter_mut().len(), 3);
    assert_eq!(
        Vec::from_iter(shelves.iter_mut().rev().map(|it| (*it.id.key(), it.slots.len()))),
        [(2, 1), (1, 1), (3, 1)]
    );
}

on_every_store!(
    a_child_that_is_edited_on_its_way_to_another_aggregate_has_moved,
    a_new_child_with_the_number_of_a_removed_one_is_another,
    a_number_that_a_move_frees_or_takes_can_be_used_in_the_same_save,
    a_number_can_be_used_again_below_a_parent_that_moves_too,
    a_copy_that_was_saved_is_a_child_of_its_own,
    children_move_out_of_an_aggregate_that_is_removed,
    an_id_that_is_unique_makes_a_move_of_a_child_that_is_built_anew,
    only_one_copy_of_a_child_is_the_one_that_moved,
    a_move_into_an_aggregate_that_is_removed_does_not_escape_the_veto,
    rules_are_told_what_moved_and_what_changed_on_the_way,
    a_new_order_is_a_difference_beside_other_changes,
);
