//! A cache never serves what a load without it would not.

mod random;
mod refusals;
mod shapes;

use anyhow::Result;
use holdfast::history::Recording;
use holdfast::prelude::*;
use holdfast::{RequestSettings, SqlStoreBuilder};
use holdfast_tests::{Db, expect_error, model, on_engines, on_every_engine};
use sea_orm::ConnectionTrait;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = String)]
struct Menu {
    id: Id<Menu>,
    owner: String,
    is_dropped: bool,
    tags: Vec<String>,
    dishes: Children<Dish>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Dish {
    id: Id<Dish>,
    price: i32,
    is_dropped: bool,
    #[holdfast(transient)]
    is_marked: bool,
}

mapping! {
    struct MenuMapping;
    Menu => table "menu" { version(version from random) }
    Dish => table "dish" {}
}

fn id(name: &str) -> Id<Menu> {
    Id::from_key(name)
}

fn dish(number: i32, price: i32) -> Dish {
    Dish { id: Id::from_key(number), price, is_dropped: false, is_marked: false }
}

fn menu(name: &str, prices: &[i32]) -> Menu {
    let dishes = prices.iter().zip(1..).map(|(price, number)| dish(number, *price)).collect();
    Menu { id: id(name), owner: "ann".into(), is_dropped: false, tags: vec!["new".into()], dishes }
}

fn plain() -> SqlStoreBuilder {
    SqlStore::builder().map(MenuMapping).watch_schema(None)
}

fn caching() -> SqlStoreBuilder {
    plain().cache::<Menu>(100)
}

async fn prices(store: &Store, name: &str) -> Result<Vec<i32>> {
    Ok(store.repository().get(id(name)).await?.dishes.iter().map(Dish::price).collect())
}

async fn raise(store: &Store, name: &str) -> Result<Tracked<Menu>> {
    let mut menu = store.repository().get(id(name)).await?;
    menu.dishes.iter_mut().for_each(|dish| dish.price += 1);
    store.repository().save(&mut menu).await?;
    Ok(menu)
}

/// Whether a load would leave the children unread. It changes their rows for a moment, and not the version.
async fn is_held(db: &Db, store: &Store, name: &str) -> Result<bool> {
    db.sql("UPDATE dish SET price = -price").await?;
    let prices = prices(store, name).await?;
    db.sql("UPDATE dish SET price = -price").await?;
    if prices[0] < 0 {
        db.sql(&format!("UPDATE menu SET version = version + 1 WHERE id = '{name}'")).await?;
    }
    Ok(prices[0] > 0)
}

async fn a_load_takes_one_statement_whether_or_not_another_has_saved(db: Db) -> Result<()> {
    let (other, store) = (db.store(plain()).await?, db.store(caching()).await?);
    other.repository().add(menu("a", &[1, 2])).await?;
    other.repository().add(menu("b", &[3])).await?;
    let (menus, ids) = (store.repository(), [id("a"), id("b"), id("c")]);
    let first = menus.get(id("a")).await?;
    raise(&other, "b").await?;
    other.repository().add(menu("c", &[5])).await?;
    db.sent();
    let again = menus.get(id("a")).await?;
    assert!(std::ptr::eq(&*first, &*again));
    let before = menus.get_many(&ids).await?;
    assert_eq!(db.sent().len(), 2);

    raise(&other, "b").await?;
    db.sent();
    let after = menus.get_many(&ids).await?;
    assert_eq!(db.sent().len(), 1);
    assert_eq!(
        Vec::from_iter(before.iter().zip(&after).map(|(a, b)| std::ptr::eq(&**a, &**b))),
        [true, false, true]
    );
    assert_eq!(after[1].snapshot(), other.repository().get(id("b")).await?.snapshot());
    Ok(())
}

async fn a_save_that_commits_is_held_and_one_that_fails_is_not(db: Db) -> Result<()> {
    let refusing = async |changes: Changes<Menu>, _: &mut Save| {
        anyhow::ensure!(
            changes.iter().all(|change| change.current().is_none_or(|it| it.owner != "eve")),
            "no"
        );
        Ok(())
    };
    let other = db.store(plain()).await?;
    other.repository().add(menu("taken", &[])).await?;
    for (name, rules) in [("a", Rules::new()), ("b", Rules::new().before_commit("refuse", refusing))] {
        let store = db.store(caching().rules(rules)).await?;
        store.repository().add(menu(name, &[1])).await?;
        assert!(is_held(&db, &store, name).await?);
        let mut locked = store.repository().lock(id(name)).await?;
        locked.dishes.insert(dish(2, 5));
        store.repository().save(&mut locked).await?;
        assert!(is_held(&db, &store, name).await?);

        // One is refused by its key, and the other after it is written.
        let mut work = store.unit_of_work();
        work.get(id(name)).await?.dishes.insert(dish(3, 9));
        work.add(Menu { owner: "eve".into(), ..menu(if name == "a" { "taken" } else { "free" }, &[]) })?;
        assert!(work.save_changes().await.is_err());
        raise(&other, name).await?;
        assert_eq!(prices(&store, name).await?, [2, 6]);
    }
    Ok(())
}

async fn unsaved_edits_and_transient_fields_stay_with_their_copy(db: Db) -> Result<()> {
    let menus = db.store(caching()).await?.repository();
    let mut saved = menus.add(menu("a", &[1])).await?;
    saved.dishes.iter_mut().for_each(|dish| (dish.price, dish.is_marked) = (2, true));
    menus.save(&mut saved).await?;
    let mut loaded = menus.get(id("a")).await?;
    assert_eq!(*loaded, menu("a", &[2]));
    loaded.dishes.insert(dish(2, 9));
    assert_eq!(*menus.get(id("a")).await?, menu("a", &[2]));
    Ok(())
}

async fn a_version_that_was_rolled_back_is_not_taken_for_anothers(db: Db) -> Result<()> {
    let (other, store) = (db.store(plain()).await?, db.store(caching()).await?);
    store.repository().add(menu("a", &[1])).await?;
    let transaction = store.begin().await?;
    let undone = raise(&transaction, "a").await?;
    assert_eq!(prices(&transaction, "a").await?, [2]);
    transaction.rollback().await?;
    let mut real = other.repository().get(id("a")).await?;
    real.dishes.insert(dish(2, 7));
    assert_eq!(other.repository().save(&mut real).await?.version(), undone.version());
    assert_eq!(prices(&store, "a").await?, [1, 7]);

    // No one else sees the version before the transaction's own statements have run.
    let transaction = store.begin().await?;
    raise(&transaction, "a").await?;
    transaction.execute_unprepared("UPDATE dish SET price = 50").await?;
    assert_eq!(prices(&transaction, "a").await?, [50, 50]);
    transaction.commit().await?;
    assert_eq!(prices(&store, "a").await?, [50, 50]);
    Ok(())
}

async fn an_id_that_returns_is_another_aggregate(db: Db) -> Result<()> {
    let (other, store) = (db.store(plain()).await?, db.store(caching()).await?);
    let first = store.repository().add(menu("a", &[1])).await?;
    other.repository().remove(&first).await?;
    expect_error!(store.repository().get(id("a")).await, NotFound);
    other.repository().add(menu("a", &[2])).await?;
    assert_eq!(prices(&store, "a").await?, [2]);
    Ok(())
}

async fn scopes_and_soft_deletion_hide_what_is_held(db: Db) -> Result<()> {
    struct Owner(&'static str);
    let rules = Rules::new().scope(|owner: &Owner| Menu::spec(|menu| menu.owner.eq(owner.0)));
    let rules =
        rules.soft_delete_flag(Menu::fields().is_dropped).soft_delete_child_flag(Dish::fields().is_dropped);
    let store = db.store(caching().rules(rules)).await?;
    let [ann, bo] = ["ann", "bo"].map(|owner| store.with(Owner(owner)));
    let mut saved = ann.repository().add(menu("a", &[1, 2])).await?;
    saved.dishes.remove(Id::from_key(2))?;
    ann.repository().save(&mut saved).await?;
    assert!(is_held(&db, &ann, "a").await?);
    let held = ann.repository().get(id("a")).await?;
    assert_eq!((held.dishes.len(), Tracked::deleted::<Dish>(&held).len()), (1, 1));
    expect_error!(bo.repository().get(id("a")).await, NotFound);
    ann.repository().remove(&held).await?;
    expect_error!(ann.repository().get(id("a")).await, NotFound);
    assert!(ann.including_deleted().repository().get(id("a")).await?.is_dropped);
    Ok(())
}

async fn it_holds_no_more_entities_than_it_is_given(db: Db) -> Result<()> {
    let store = db.store(plain().cache::<Menu>(20)).await?;
    for number in 0..10 {
        store.repository().add(menu(&number.to_string(), &[1; 4])).await?;
    }
    store.repository().add(menu("large", &[1; 20])).await?;
    db.sql("UPDATE dish SET price = 2").await?;
    let ids = Vec::from_iter((0..10).map(|number| id(&number.to_string())).chain([id("large")]));
    let loaded = store.repository().get_many(&ids).await?;
    let held = loaded.iter().filter(|menu| menu.dishes.iter().all(|dish| dish.price == 1));
    assert!((5..=20).contains(&held.map(|menu| 1 + menu.dishes.len()).sum::<usize>()));
    Ok(())
}

async fn a_new_reading_of_the_schema_empties_it_also_of_copies_in_use(db: Db) -> Result<()> {
    let store = db.store(caching()).await?;
    let mut early = store.repository().add(menu("a", &[1])).await?;
    db.sql("UPDATE dish SET price = 100").await?;
    store.reload_schema().await?;
    early.tags.push("late".into());
    store.repository().save(&mut early).await?;
    assert_eq!(prices(&store, "a").await?, [100]);
    Ok(())
}

async fn a_history_that_another_has_erased_starts_again(db: Db) -> Result<()> {
    let rules = || Rules::new().history(Recording::<Menu>::new());
    let (other, store) = (db.store(plain().rules(rules())).await?, db.store(caching().rules(rules())).await?);
    store.repository().add(menu("a", &[1])).await?;
    raise(&store, "a").await?;
    assert_eq!(db.rows("SELECT count(*) FROM holdfast_history WHERE base IS NULL").await?, ["2"]);
    other.history().erase(id("a")).await?;
    let saved = raise(&store, "a").await?.snapshot();
    assert_eq!(other.history().get(id("a"), saved.version().unwrap()).await?.snapshot(), Some(&saved));
    assert_eq!(db.rows("SELECT count(base) FROM holdfast_history").await?, ["1"]);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Stall {
    id: Id<Stall>,
    hall: Option<i32>,
    hall_name: Option<String>,
}

model!(hall in "hall" { #[sea_orm(primary_key)] pub id: i32, pub name: String });
model!(stall in "stall" { #[sea_orm(primary_key)] pub id: i32, pub hall_id: Option<i32>, pub version: i64 });

mapping! {
    struct StallMapping;
    Stall => stall::Model {
        id, hall: hall_id, hall_name: joined(hall::Model by hall_id => optional(name)), version(version from random)
    }
}

async fn the_roots_own_row_is_always_current(db: Db) -> Result<()> {
    db.sql(
        "CREATE TABLE hall (id int PRIMARY KEY, name varchar(20) NOT NULL); INSERT INTO hall VALUES (1, 'north');
         CREATE TABLE stall (id int PRIMARY KEY, hall_id int, version bigint NOT NULL,
             FOREIGN KEY (hall_id) REFERENCES hall (id) ON DELETE SET NULL)",
    )
    .await?;
    let stalls = db.store(SqlStore::builder().map(StallMapping).cache::<Stall>(10)).await?.repository();
    let id = stalls.add(Stall { id: Id::from_key(1), hall: Some(1), hall_name: None }).await?.id();
    let [first, second] = [stalls.get(id).await?, stalls.get(id).await?];
    assert!(std::ptr::eq(&*first, &*second) && first.hall_name.as_deref() == Some("north"));
    db.sql("UPDATE hall SET name = 'east'").await?;
    assert_eq!(stalls.get(id).await?.hall_name.as_deref(), Some("east"));
    db.sql("DELETE FROM hall").await?;
    assert_eq!(*stalls.get(id).await?, Stall { id, hall: None, hall_name: None });
    Ok(())
}

async fn a_requests_settings_go_past_it(db: Db) -> Result<()> {
    let store = db.store(caching()).await?;
    let request = store.with(RequestSettings::new().set("app.tenant", "ann"));
    request.repository().add(menu("a", &[1])).await?;
    assert!(!is_held(&db, &store, "a").await?);
    raise(&store, "a").await?;
    assert!(is_held(&db, &store, "a").await? && !is_held(&db, &request, "a").await?);
    Ok(())
}

on_every_engine!(
    a_load_takes_one_statement_whether_or_not_another_has_saved,
    a_save_that_commits_is_held_and_one_that_fails_is_not,
    unsaved_edits_and_transient_fields_stay_with_their_copy,
    a_version_that_was_rolled_back_is_not_taken_for_anothers,
    an_id_that_returns_is_another_aggregate,
    scopes_and_soft_deletion_hide_what_is_held,
    it_holds_no_more_entities_than_it_is_given,
    a_new_reading_of_the_schema_empties_it_also_of_copies_in_use,
    a_history_that_another_has_erased_starts_again,
    the_roots_own_row_is_always_current,
);
on_engines!(a_requests_settings_go_past_it: [postgres]);
