//! A field whose first value is its column's default.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine, on_servers};

use super::refused;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Ticket {
    id: Id<Ticket>,
    state: String,
    tasks: Children<Task>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Task {
    id: Id<Task>,
    code: String,
    tries: i32,
}

model!(ticket in "ticket" { #[sea_orm(primary_key)] pub id: i32, pub state: String, pub version: i32 });
model!(task in "task" { #[sea_orm(primary_key)] pub id: i32, pub ticket_id: i32, pub code: String, pub tries: i32 });
mapping! {
    struct TicketMapping;
    Ticket => ticket::Model { id, state: defaulted(state), version(version), tasks: children(Task by ticket_id) }
    Task => task::Model { id, code, tries: defaulted(tries) }
}

fn task(id: i32, code: &str) -> Task {
    Task { id: Id::from_key(id), code: code.into(), tries: 0 }
}

fn ticket(id: i32, tasks: impl IntoIterator<Item = Task>) -> Ticket {
    Ticket { id: Id::from_key(id), state: "too long to be stored".into(), tasks: tasks.into_iter().collect() }
}

async fn tables(db: &Db, default: &str) -> Result<SqlStore> {
    db.sql(&format!(
        "CREATE TABLE ticket (id int PRIMARY KEY, state varchar(5) NOT NULL {default}, version int NOT NULL);
         CREATE TABLE task (id int PRIMARY KEY, ticket_id int NOT NULL, code varchar(40) NOT NULL UNIQUE,
             tries int NOT NULL DEFAULT 3)"
    ))
    .await?;
    db.store(SqlStore::builder().map(TicketMapping)).await
}

async fn it_starts_as_the_default_and_is_then_written_like_any_other(db: Db) -> Result<()> {
    let tickets = tables(&db, "DEFAULT 'open'").await?.repository();
    let mut saved = tickets.add(ticket(1, [task(1, "a"), task(2, "b")])).await?;
    assert_eq!((saved.state.as_str(), saved.tasks.require(Id::from_key(2))?.tries), ("open", 3));
    db.sent();
    saved.state = "done".into();
    tickets.save(&mut saved).await?;
    assert_eq!(db.outline(), ["BEGIN", "UPDATE ticket", "COMMIT"]);

    saved.tasks.require_mut(Id::from_key(1))?.tries = 9;
    saved.tasks.remove(Id::from_key(2))?;
    saved.tasks.insert(task(3, "b"));
    tickets.save(&mut saved).await?;
    assert_eq!(db.rows("SELECT id, tries FROM task ORDER BY id").await?, ["1|9", "3|3"]);
    assert_eq!(*tickets.get(saved.id).await?, *saved);
    Ok(())
}

async fn a_child_that_moves_or_swaps_a_unique_value_keeps_what_it_has(db: Db) -> Result<()> {
    let store = tables(&db, "DEFAULT 'open'").await?;
    store.repository().add(ticket(1, [task(1, "a"), task(2, "b")])).await?;
    db.sql("UPDATE task SET tries = 7").await?;
    let mut work = store.unit_of_work();
    let old = work.get(Id::<Ticket>::from_key(1)).await?;
    let moved = old.tasks.require(Id::from_key(2))?.clone();
    old.tasks.remove(moved.id)?;
    old.tasks.require_mut(Id::from_key(1))?.code = "b".into();
    work.add(ticket(2, [Task { code: "a".into(), ..moved }]))?;
    work.save_changes().await?;
    assert_eq!(db.rows("SELECT ticket_id, code, tries FROM task ORDER BY id").await?, ["1|b|7", "2|a|7"]);
    Ok(())
}

async fn a_column_with_no_default_is_named(db: Db) -> Result<()> {
    let store = tables(&db, "").await?;
    assert_eq!(refused(store.repository().add(ticket(1, [])).await), ["state"]);
    let findings = format!("{:?}", store.check_schema().await?);
    assert!(findings.contains("is mapped as `defaulted` and has no default"), "{findings}");
    Ok(())
}

async fn a_row_of_nothing_but_defaults_goes_through_a_view(db: Db) -> Result<()> {
    #[derive(Clone, Debug, PartialEq, Aggregate)]
    #[holdfast(key = Generated<i32>)]
    struct Token {
        id: Id<Token>,
        tries: i32,
    }
    model!(token in "token" { #[sea_orm(primary_key)] pub id: i32, pub tries: i32 });
    mapping! {
        struct TokenMapping;
        Token => token::Model { id, tries: defaulted(tries) }
    }
    db.sql("CREATE TABLE base (id {serial}, tries int NOT NULL DEFAULT 3); CREATE VIEW token AS SELECT * FROM base").await?;
    let tokens = db.store(SqlStore::builder().map(TokenMapping)).await?.repository();
    for key in [1, 2] {
        let token = tokens.add(Token { id: Id::new(), tries: 0 }).await?;
        assert_eq!((token.id.key().get(), token.tries), (Some(&key), 3));
    }
    Ok(())
}

on_servers!(a_row_of_nothing_but_defaults_goes_through_a_view);

#[test]
fn an_id_cannot_be_defaulted() {
    mapping! {
        struct Wrong;
        Ticket => ticket::Model { id: defaulted(id), state, version(version), tasks: children(Task by ticket_id) }
        Task => task::Model { id, code, tries }
    }
    let mistake = expect_error!(SqlStore::builder().map(Wrong).diagram(), Mapping).to_string();
    assert!(mistake.contains("the id of Ticket cannot be read-only or defaulted"), "{mistake}");
}

on_every_engine!(
    it_starts_as_the_default_and_is_then_written_like_any_other,
    a_child_that_moves_or_swaps_a_unique_value_keeps_what_it_has,
    a_column_with_no_default_is_named,
);
