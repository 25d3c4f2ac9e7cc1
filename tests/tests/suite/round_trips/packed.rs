//! Locks, comparisons, generated keys and idempotency keys that travel with a save's rows.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast::{AggregateRef, IdempotencyKey};
use holdfast_tests::{Db, Engine, expect_error, model, on_every_engine, on_servers};
use sea_orm::{ConnectionTrait, Statement, TransactionTrait};

use super::baskets::{self, bare, plain, serial};

async fn a_conflict_among_several_names_those_that_are_stale(db: Db) -> Result<()> {
    let store = db.store(baskets::builder()).await?;
    let (repository, mut work, mut stale) = (store.repository(), store.unit_of_work(), Vec::new());
    for number in 0..4 {
        let mut basket = repository.add(plain::new(2)).await?;
        work.attach(basket.clone())?.edit();
        basket.rename();
        match number {
            1 => _ = repository.save(&mut basket).await?,
            3 => repository.remove(&basket).await?,
            _ => continue,
        }
        stale.push(AggregateRef::from(basket.id()));
    }
    assert_eq!(expect_error!(work.save_changes().await, Conflict).aggregates(), stale);
    assert_eq!(db.rows("SELECT max(units) FROM plain_item").await?, ["1"]);
    Ok(())
}

async fn a_removal_of_a_stale_copy_deletes_nothing(db: Db) -> Result<()> {
    let baskets = db.store(baskets::builder()).await?.repository();
    let mut basket = baskets.add(plain::new(2)).await?;
    let stale = basket.clone();
    basket.rename();
    baskets.save(&mut basket).await?;
    expect_error!(baskets.remove(&stale).await, Conflict);
    assert_eq!(db.rows("SELECT count(*) FROM plain_item").await?, ["2"]);
    Ok(())
}

/// The other writer has the root when the save arrives, and commits while that waits.
async fn a_save_that_waits_for_a_root_sees_what_happened_meanwhile(db: Db) -> Result<()> {
    let store = db.store(baskets::builder()).await?;
    let (versioned, mut unversioned) =
        (store.repository().add(plain::new(2)).await?, store.repository().add(bare::new(2)).await?);
    let other = db.connection().begin().await?;
    other
        .execute_unprepared(
            "UPDATE plain SET version = 2; UPDATE bare SET name = name; UPDATE bare_item SET units = 7",
        )
        .await?;
    unversioned.edit();
    let commit = async {
        tokio::time::sleep(std::time::Duration::from_millis(300)).await;
        other.commit().await
    };
    let (plains, bares) = (store.repository(), store.repository());
    let (removed, saved, committed) =
        tokio::join!(plains.remove(&versioned), bares.save(&mut unversioned), commit);
    committed?;
    expect_error!(removed, Conflict);
    expect_error!(saved, Conflict);
    assert_eq!(
        db.rows("SELECT max(units), (SELECT count(*) FROM plain_item) FROM bare_item").await?,
        ["7|2"]
    );
    Ok(())
}

async fn with_no_version_another_writers_row_is_a_conflict_and_ones_own_a_violation(db: Db) -> Result<()> {
    let store = db.store(baskets::builder()).await?;
    db.sql("CREATE UNIQUE INDEX once ON bare_item (units)").await?;
    store.reload_schema().await?;
    let baskets = store.repository();
    let mut first = baskets.add(bare::new(1)).await?;
    let mut second = first.clone();
    first.put(5);
    second.put(5);
    baskets.save(&mut first).await?;
    expect_error!(baskets.save(&mut second).await, Conflict);
    expect_error!(baskets.remove(&second).await, Conflict);
    let mut other = baskets.add(bare::new(0)).await?;
    other.put(5);
    expect_error!(baskets.save(&mut other).await, UniqueViolation);
    assert_eq!(db.rows("SELECT count(*) FROM bare_item").await?, ["2"]);
    Ok(())
}

async fn each_generated_key_reaches_its_own_entity_and_children(db: Db) -> Result<()> {
    let store = db.store(baskets::builder()).await?;
    let mut work = store.unit_of_work();
    work.add(serial::new(1))?;
    let old = work.save_changes().await?.written::<serial::Basket>()[0];
    work.get(old).await?.put(9);
    for items in [3, 0, 12, 2] {
        work.add(serial::new(items))?;
    }
    db.sent();
    let written = work.save_changes().await?.written::<serial::Basket>();
    assert!(db.engine() != Engine::Postgres || db.sent_as_they_were().len() == 1);
    let mut sizes = Vec::new();
    for id in written {
        assert_eq!(work.get(id).await?.snapshot(), store.repository().get(id).await?.snapshot());
        sizes.push(work.get(id).await?.items().len());
    }
    assert_eq!(sizes, [2, 3, 0, 12, 2]);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i32>)]
struct Narrow {
    id: Id<Narrow>,
    name: String,
}

model!(narrow in "narrow" { #[sea_orm(primary_key)] pub id: i32, pub name: String });
mapping! { struct NarrowMapping; Narrow => narrow::Model { id, name } }

async fn a_key_that_its_field_cannot_hold_is_refused_before_the_commit(db: Db) -> Result<()> {
    let key =
        db.engine().pick("integer PRIMARY KEY", "bigserial PRIMARY KEY", "bigint AUTO_INCREMENT PRIMARY KEY");
    db.sql(&format!(
        "CREATE TABLE narrow (id {key}, name text NOT NULL); INSERT INTO narrow VALUES (5000000000, 'a')"
    ))
    .await?;
    db.sql(db.engine().pick("SELECT 1", "SELECT setval('narrow_id_seq', 5000000000)", "SELECT 1")).await?;
    let store = db.store(SqlStore::builder().map(NarrowMapping)).await?;
    expect_error!(store.repository().add(Narrow { id: Id::new(), name: "b".into() }).await, Undecodable);
    assert_eq!(db.rows("SELECT count(*) FROM narrow").await?, ["1"]);
    Ok(())
}

async fn a_key_is_free_after_a_conflict_and_a_repeat_is_none(db: Db) -> Result<()> {
    let (store, key) = (db.store(baskets::builder()).await?, IdempotencyKey::new("k"));
    let mut basket = store.repository().add(plain::new(1)).await?;
    let save = async |copy: &Tracked<plain::Basket>| {
        let mut work = store.unit_of_work();
        work.attach(copy.clone())?.edit();
        work.save_changes_once(&key).await
    };
    let stale = basket.clone();
    basket.rename();
    store.repository().save(&mut basket).await?;
    expect_error!(save(&stale).await, Conflict);
    assert!(store.find_save(&key).await?.is_none());
    assert!(!save(&basket).await?.is_repeat());
    assert!(save(&basket).await?.is_repeat());
    assert_eq!(db.rows("SELECT units FROM plain_item").await?, ["10"]);

    let taken = store.repository().add_once((*basket).clone(), &IdempotencyKey::new("other")).await;
    assert_eq!(expect_error!(taken, UniqueViolation).table(), Some("plain"));
    Ok(())
}

async fn children_that_would_cascade_go_in_the_same_trip(db: Db) -> Result<()> {
    db.sql(
        "CREATE TABLE plain (id {uuid} PRIMARY KEY, name text NOT NULL, version bigint NOT NULL);
         CREATE TABLE plain_item (id {uuid} PRIMARY KEY, basket_id {uuid} NOT NULL, units int NOT NULL,
             FOREIGN KEY (basket_id) REFERENCES plain (id) ON DELETE CASCADE)",
    )
    .await?;
    let baskets = db.store(baskets::builder()).await?.repository();
    let (gone, _) = (baskets.add(plain::new(3)).await?, baskets.add(plain::new(2)).await?);
    db.sent();
    baskets.remove(&gone).await?;
    assert!(db.engine() != Engine::Postgres || db.sent_as_they_were().len() == 1);
    assert_eq!(db.rows("SELECT count(*) FROM plain_item").await?, ["2"]);
    Ok(())
}

async fn a_commit_that_is_refused_leaves_no_transaction_open(db: Db) -> Result<()> {
    let deferred = db.engine().pick("DEFERRABLE INITIALLY DEFERRED", "DEFERRABLE INITIALLY DEFERRED", "");
    db.sql(&format!(
        "CREATE TABLE known (name varchar(20) PRIMARY KEY); INSERT INTO known VALUES ('b');
         CREATE TABLE bare (id {{uuid}} PRIMARY KEY, name varchar(20) NOT NULL,
             FOREIGN KEY (name) REFERENCES known (name) {deferred})"
    ))
    .await?;
    let store = db.store(baskets::builder().max_connections(1)).await?;
    let mut basket = store.repository().add(bare::new(1)).await?;
    basket.rename();
    expect_error!(store.repository().save(&mut basket).await, ForeignKeyViolation);
    store.connection().execute_unprepared("INSERT INTO known VALUES ('c')").await?;
    assert_eq!(db.rows("SELECT name, (SELECT count(*) FROM known) FROM bare").await?, ["b|2"]);
    Ok(())
}

async fn a_pool_from_elsewhere_sees_each_save_in_its_callback(db: Db) -> Result<()> {
    let (log, mut connection) = (crate::ledger::Log::default(), db.connection().clone());
    let noting = log.clone();
    connection.set_metric_callback(move |info| noting.push(&info.statement.sql));
    let store = baskets::builder().build(connection).await?;
    store.create_tables().await?;
    log.take();
    store.repository().add(plain::new(0)).await?;
    assert!(log.take().iter().any(|sql| sql.contains("INSERT INTO")));
    Ok(())
}

/// No handler of a compound statement catches that.
async fn a_statement_that_is_killed_leaves_no_transaction_open(db: Db) -> Result<()> {
    kill_a_save(db, Load::Plain).await
}

async fn a_statement_that_is_killed_on_its_way_to_the_commit_is_known_not_to_be_saved(db: Db) -> Result<()> {
    kill_a_save(db, Load::Locking).await
}

enum Load {
    Plain,
    Locking,
}

async fn kill_a_save(db: Db, load: Load) -> Result<()> {
    let store = db.store(baskets::builder().max_connections(1).watch_schema(None)).await?;
    let id = store.repository().add(plain::new(1)).await?.id();
    let watcher = Db::open(db.engine(), db.url().into()).await?;
    let holder = db.connection().begin().await?;
    holder.execute_unprepared("UPDATE plain_item SET units = units").await?;
    let kill = db.engine().pick(
        "",
        "SELECT concat('SELECT pg_cancel_backend(', pg_backend_pid(), ')')",
        "SELECT concat('KILL QUERY ', connection_id())",
    );
    let kill =
        store.connection().query_one_raw(Statement::from_string(holder.get_database_backend(), kill)).await?;
    let kill = kill.unwrap().try_get_by_index::<String>(0)?;
    let mut work = store.unit_of_work();
    match load {
        Load::Plain => work.get(id).await?.edit(),
        Load::Locking => work.lock(id).await?.edit(),
    }
    // Once the root is locked, the save is at the child, or on its way there.
    let keep_killing = async {
        loop {
            tokio::time::sleep(std::time::Duration::from_millis(200)).await;
            if watcher.rows("SELECT name FROM plain FOR UPDATE SKIP LOCKED").await?.is_empty() {
                watcher.sql(&kill).await?;
            }
        }
    };
    let saved = tokio::select! {
        saved = work.save_changes() => saved,
        failure = keep_killing => return failure,
    };
    expect_error!(saved, StatementTimeout);
    holder.rollback().await?;
    store.connection().execute_unprepared("UPDATE plain SET name = 'next'").await?;
    assert_eq!(db.rows("SELECT name, version FROM plain").await?, ["next|1"]);
    Ok(())
}

on_every_engine!(
    a_conflict_among_several_names_those_that_are_stale,
    a_removal_of_a_stale_copy_deletes_nothing,
    a_save_that_waits_for_a_root_sees_what_happened_meanwhile,
    with_no_version_another_writers_row_is_a_conflict_and_ones_own_a_violation,
    each_generated_key_reaches_its_own_entity_and_children,
    a_key_that_its_field_cannot_hold_is_refused_before_the_commit,
    a_key_is_free_after_a_conflict_and_a_repeat_is_none,
    children_that_would_cascade_go_in_the_same_trip,
    a_commit_that_is_refused_leaves_no_transaction_open,
    a_pool_from_elsewhere_sees_each_save_in_its_callback,
);
on_servers!(
    a_statement_that_is_killed_on_its_way_to_the_commit_is_known_not_to_be_saved,
    a_statement_that_is_killed_leaves_no_transaction_open
);
