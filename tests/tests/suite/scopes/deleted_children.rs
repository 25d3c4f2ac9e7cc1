//! Soft deletion of children.

use anyhow::Result;
use chrono::{DateTime, Utc};
use holdfast::ActingUser;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_store};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Bill {
    id: Id<Bill>,
    total: i32,
    items: OrderedChildren<Item>,
    cover: Child<Cover>,
    #[holdfast(transient)]
    count: usize,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Item {
    id: Id<Item>,
    price: i32,
    offsets: Option<Id<Bill>>,
    deleted_at: Option<DateTime<Utc>>,
    updated_by: Option<String>,
    memos: Children<Memo>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Memo {
    id: Id<Memo>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Cover {
    id: Id<Cover>,
    is_deleted: bool,
}

impl AfterLoad for Bill {
    fn after_load(&mut self) {
        self.count = self.items.len();
    }
}

impl PrepareForSave for Bill {
    fn prepare_for_save(&mut self, _: &SaveContext<Self>) -> Result<(), Violation> {
        self.total = self.items.iter().map(Item::price).sum();
        Ok(())
    }
}

impl PrepareForSave for Item {
    fn before_removal(&self, _: &SaveContext<Self>) -> Result<(), Violation> {
        if self.price > 500 { Err(Violation::new("is too dear to drop")) } else { Ok(()) }
    }
}

model!(bill in "bill" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32, pub total: i32, pub version: i32 });
model!(item in "item" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    #[sea_orm(unique_key = "place")] pub bill_id: i32,
    #[sea_orm(unique_key = "place")] pub place: i32,
    pub price: i32,
    pub offsets: Option<i32>,
    pub deleted_at: Option<DateTimeUtc>,
    pub updated_by: Option<String>,
});
model!(memo in "memo" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32, pub item_id: i32 });
model!(cover in "cover" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32, pub bill_id: i32, pub is_deleted: bool });

mapping! {
    struct BillMapping;
    Bill => bill::Model {
        id, total, version(version), items: children(Item by bill_id ordered by place), cover: children(Cover by bill_id),
    }
    Item => item::Model { id, price, offsets, deleted_at, updated_by, memos: children(Memo by item_id) }
    Memo => memo::Model { id }
    Cover => cover::Model { id, is_deleted }
}

fn id<T: holdfast::Identified<Key = i32>>(number: i32) -> Id<T> {
    Id::from_key(number)
}

fn item(number: i32) -> Item {
    let memos = [Memo { id: id(number) }].into();
    Item { id: id(number), price: number * 10, offsets: None, deleted_at: None, updated_by: None, memos }
}

fn bill(number: i32, items: &[i32]) -> Bill {
    Bill {
        id: id(number),
        total: 0,
        items: items.iter().copied().map(item).collect(),
        cover: Child::none(),
        count: 0,
    }
}

/// Bill 1 had items 1, 2 and 3, and Ann has removed item 3.
async fn bills(db: &Db) -> Result<(Store, Tracked<Bill>)> {
    let rules = Rules::new()
        .soft_delete_child::<Item>(|item| item.deleted_at)
        .soft_delete_child_flag(Cover::fields().is_deleted)
        .updated_by(Item::fields().updated_by);
    let store = db.any_store(SqlStore::builder().map(BillMapping), rules).await?;
    let mut bill = store.repository().add(bill(1, &[1, 2, 3])).await?;
    bill.items.remove(id(3))?;
    store.with(ActingUser::new("ann".to_owned())).repository().save(&mut bill).await?;
    Ok((store, bill))
}

/// Checks that memory is what a load brings, and that the rows of the deleted items and their memos are there.
async fn expect_items(
    db: &Db,
    store: &Store,
    bill: &Tracked<Bill>,
    live: &[i32],
    deleted: &[i32],
) -> Result<()> {
    let loaded = store.repository().get(bill.id).await?;
    assert_eq!((&loaded.items, &loaded.cover, loaded.count), (&bill.items, &bill.cover, live.len()));
    for copy in [bill, &loaded] {
        assert_eq!(Vec::from_iter(copy.items.iter().map(|item| *item.id.key())), live);
        assert_eq!(Vec::from_iter(Tracked::deleted::<Item>(copy).iter().map(|item| *item.id.key())), deleted);
        assert_eq!((copy.total, copy.has_changes()), (live.iter().sum::<i32>() * 10, false));
    }
    if db.memory().is_none() {
        for (test, order, expected) in [("NULL", "place", live), ("NOT NULL", "item.id", deleted)] {
            let rows = format!(
                "SELECT item.id FROM item JOIN memo ON item_id = item.id WHERE bill_id = {} AND deleted_at IS {test} ORDER BY {order}",
                bill.id
            );
            assert_eq!(db.rows(&rows).await?, Vec::from_iter(expected.iter().map(i32::to_string)));
        }
    }
    Ok(())
}

async fn a_removed_child_keeps_its_rows_and_its_place(db: Db) -> Result<()> {
    let (store, mut bill) = bills(&db).await?;
    expect_items(&db, &store, &bill, &[1, 2], &[3]).await?;
    let deleted = Tracked::deleted::<Item>(&bill)[0].clone();
    assert_eq!((deleted.updated_by(), deleted.deleted_at.is_some()), (Some("ann"), true));

    bill.items.extend([item(4), item(5)]);
    bill.items.move_to(id(5), 0)?;
    store.repository().save(&mut bill).await?;
    expect_items(&db, &store, &bill, &[5, 1, 2, 4], &[3]).await?;
    assert_eq!(Tracked::deleted::<Item>(&bill), [&deleted]);

    bill.items = [item(2)].into();
    store.repository().save(&mut bill).await?;
    expect_items(&db, &store, &bill, &[2], &[1, 3, 4, 5]).await
}

async fn a_deleted_child_comes_back_through_the_root_once_its_mark_is_cleared(db: Db) -> Result<()> {
    let (store, mut bill) = bills(&db).await?;
    let deleted = Tracked::deleted::<Item>(&bill)[0].clone();
    bill.items.insert(deleted);
    let refused = expect_error!(store.repository().save(&mut bill).await, Invalid).to_string();
    assert!(refused.starts_with("Bill 1, items[3].deleted_at: marks a deleted child"), "{refused}");
    bill.items.require_mut(id(3))?.deleted_at = None;
    store.repository().save(&mut bill).await?;
    expect_items(&db, &store, &bill, &[1, 2, 3], &[]).await
}

async fn a_child_that_moves_is_not_deleted_and_one_that_vetoes_stays(db: Db) -> Result<()> {
    let (store, first) = bills(&db).await?;
    let mut work = store.unit_of_work();
    work.add(bill(2, &[99]))?;
    let (one, two) = work.get_together((first.id, id::<Bill>(2))).await?;
    two.items.insert(one.items.remove(id(1))?);
    work.save_changes().await?;
    expect_items(&db, &store, work.get(first.id).await?, &[2], &[3]).await?;
    expect_items(&db, &store, work.get(id(2)).await?, &[99, 1], &[]).await?;

    work.get(id::<Bill>(2)).await?.items.clear();
    assert_eq!(
        expect_error!(work.save_changes().await, Invalid).to_string(),
        "Bill 2, items[99]: is too dear to drop"
    );
    Ok(())
}

async fn deleted_children_go_for_good_with_a_purge_or_their_root(db: Db) -> Result<()> {
    let (store, bill) = bills(&db).await?;
    let mut work = store.unit_of_work();
    work.purge_deleted_children(bill.id).await?;
    work.save_changes().await?;
    expect_items(&db, &store, work.get(bill.id).await?, &[1, 2], &[]).await?;

    // With nothing to purge the request ends all the same.
    work.purge_deleted_children(bill.id).await?;
    work.save_changes().await?;
    work.get(bill.id).await?.items.remove(id(1))?;
    work.save_changes().await?;
    expect_items(&db, &store, work.get(bill.id).await?, &[2], &[1]).await?;
    work.remove(bill.id).await?;
    work.save_changes().await?;
    let again = store.repository().add(self::bill(1, &[1, 3])).await?;
    assert_eq!((again.items.len(), Tracked::deleted::<Item>(&again).len()), (2, 0));
    Ok(())
}

async fn a_child_cannot_slip_away_by_overwriting_its_id(db: Db) -> Result<()> {
    let (store, mut bill) = bills(&db).await?;
    bill.items.require_mut(id(1))?.id = id(7);
    let refused = expect_error!(store.repository().save(&mut bill).await, Invalid).to_string();
    assert!(refused.starts_with("Bill 1, items[1]: a child cannot change its id"), "{refused}");
    Ok(())
}

async fn a_single_child_can_be_replaced_again_and_again(db: Db) -> Result<()> {
    let (store, mut bill) = bills(&db).await?;
    for number in [2, 1, 3] {
        bill.cover.set(Cover { id: id(number), is_deleted: false });
        store.repository().save(&mut bill).await?;
        expect_items(&db, &store, &bill, &[1, 2], &[3]).await?;
        assert_eq!(bill.cover().map(Cover::id), Some(id(number)));
    }
    let deleted = Vec::from_iter(Tracked::deleted::<Cover>(&bill).into_iter().map(Cover::id));
    assert_eq!(deleted, [id(1), id(2)]);
    if db.memory().is_none() {
        db.sql("UPDATE cover SET is_deleted = false").await?;
        expect_error!(store.repository().get(bill.id).await, Undecodable);
    }
    Ok(())
}

async fn queries_leave_deleted_children_out(db: Db) -> Result<()> {
    let (store, _) = bills(&db).await?;
    let (bills, mut other) = (store.repository::<Bill>(), bill(2, &[4]));
    other.items.require_mut(id(4))?.offsets = Some(id(1));
    other.cover.set(Cover { id: id(1), is_deleted: false });
    let mut other = bills.add(other).await?;
    let found = async |query: Query<Bill>| -> Result<Vec<i32>> {
        Ok(bills.list(query).await?.iter().map(|bill| *bill.id.key()).collect())
    };
    let is_offset = || {
        Bill::query(|bill| {
            bill.id.referenced_by(Bill::fields().items.each().at(|it| it.offsets), Spec::always())
        })
    };
    let by_price = || Query::<Bill>::all().sort_by(|bill| bill.items.get(id(4)).at(|item| item.price).desc());
    assert_eq!((found(is_offset()).await?, found(by_price()).await?), (vec![1], vec![2, 1]));

    other.items.clear();
    other.cover.take();
    bills.save(&mut other).await?;
    assert_eq!(found(is_offset()).await?, [0; 0]);
    assert_eq!(found(by_price().sort_by(|bill| bill.id.asc())).await?, [1, 2]);
    assert_eq!(found(Bill::query(|bill| bill.items.any(|item| item.price.ge(30)))).await?, [0; 0]);
    assert_eq!(found(Bill::query(|bill| bill.items.all(|item| item.price.lt(30)))).await?, [1, 2]);
    assert_eq!(found(Bill::query(|bill| bill.items.is_empty() & bill.cover.is_none())).await?, [2]);
    Ok(())
}

on_every_store!(
    a_single_child_can_be_replaced_again_and_again,
    a_child_cannot_slip_away_by_overwriting_its_id,
    queries_leave_deleted_children_out,
    a_removed_child_keeps_its_rows_and_its_place,
    a_deleted_child_comes_back_through_the_root_once_its_mark_is_cleared,
    a_child_that_moves_is_not_deleted_and_one_that_vetoes_stays,
    deleted_children_go_for_good_with_a_purge_or_their_root,
);
