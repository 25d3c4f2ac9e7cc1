//! What a save would do, with nothing done.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast::{ChangeKind, ChangeSet, Origin, SavePreview};
use holdfast_tests::{Db, Engine, expect_error, model, on_every_engine, on_every_store};
use sea_orm::ConnectionTrait;

use crate::company::{self, ACME_STAFF, Guarded, staff};
use crate::ledger::{self, Account, Deposited, Log, balances, edit, id, open};

fn differences(preview: &SavePreview) -> Vec<String> {
    preview.changes().iter().flat_map(|change| change.differences()).map(|it| it.to_string()).collect()
}

/// As `Db::sent` lists them.
fn statements(preview: &SavePreview) -> Vec<String> {
    preview.statements().iter().map(|sql| sql.replace(['"', '`'], "")).collect()
}

/// Saves in a transaction, and returns the statements that the save sent. PostgreSQL would join them, unless
/// their tables have triggers.
async fn sent_by_saving<A: Aggregate>(
    db: &Db,
    store: &SqlStore,
    aggregate: Tracked<A>,
    table: &str,
) -> Result<Vec<String>> {
    if db.engine() == Engine::Postgres {
        db.audit(table, "id").await?;
    }
    store.reload_schema().await?;
    let (transaction, mut aggregate) = (store.begin().await?, aggregate);
    db.sent();
    transaction.repository().save(&mut aggregate).await?;
    let sent = db.sent().into_iter().filter(|sql| !sql.contains("SAVEPOINT")).collect();
    transaction.commit().await?;
    Ok(sent)
}

async fn it_lists_each_field_and_changes_nothing(db: Db) -> Result<()> {
    let (store, acme) = company::with_acme(&db, Guarded::ByVersion).await?;
    let mut work = store.unit_of_work();
    let company = work.attach(acme.clone())?;
    company.rename("Apex");
    company.pay("Ada", 150);
    company.hire("Sales", " Edsger ", 5);
    let (linus, edsger) = (company.dismiss("Linus").id(), company.employee(" Edsger ").id());
    let unsaved = company.snapshot();

    let preview = work.preview().await?;
    let [research, sales] =
        ["Research", "Sales"].map(|name| format!("departments[{}]", acme.department(name).id()));
    let mut expected = vec![
        r#"name: "Acme" -> "Apex""#.to_owned(),
        format!("{research}.payroll: Money(300) -> Money(350)"),
        format!("{research}.employees[{}].salary: Money(100) -> Money(150)", acme.employee("Ada").id()),
        format!("{sales}.payroll: Money(300) -> Money(5)"),
        format!("{sales}.employees[{linus}].id: {linus} -> (none)"),
        format!(r#"{sales}.employees[{linus}].name: "Linus" -> (none)"#),
        format!("{sales}.employees[{linus}].salary: Money(300) -> (none)"),
        format!("{sales}.employees[{edsger}].id: (none) -> {edsger}"),
        format!(r#"{sales}.employees[{edsger}].name: (none) -> "Edsger""#),
        format!("{sales}.employees[{edsger}].salary: (none) -> Money(5)"),
    ];
    let mut found = differences(&preview);
    expected.sort();
    found.sort();
    assert_eq!(found, expected);
    assert_eq!(preview.statements().is_empty(), db.memory().is_some());
    assert!(preview.to_string().contains("Apex") && !format!("{preview:?}").contains("Apex"));

    assert_eq!((db.sent(), staff(&db).await?), (vec![], ACME_STAFF.map(String::from).to_vec()));
    assert_eq!(work.get(acme.id()).await?.snapshot(), unsaved);
    work.save_changes().await?;
    assert_eq!(
        staff(&db).await?,
        ["Apex|Research|Ada|150", "Apex|Sales|Edsger|5", "Apex|Research|Grace|200"]
    );
    assert_eq!(work.preview().await?.to_string(), "");
    Ok(())
}

async fn it_shows_what_rules_do_and_keeps_the_events(db: Db) -> Result<()> {
    async fn fee(_: Recorded<Deposited>, save: &mut Save) -> Result<()> {
        save.get(id("bank")).await?.adjust(1);
        Ok(())
    }
    let log = Log::default();
    let handled = log.clone();
    let rules =
        Rules::new().on_event("fee", fee).after_commit("log", async move |_: Recorded<Deposited>, _| {
            handled.push("handled");
            Ok(())
        });
    let store = db.any_store(ledger::builder(), rules).await?;
    open(&store, &["a", "b", "bank", "idle"]).await?;
    let stored = balances(&db).await?;

    let mut work = store.unit_of_work();
    work.get(id("a")).await?.deposit(5);
    work.get(id("idle")).await?;
    work.remove(id("b")).await?;
    work.add(Account::new("c", 3))?;
    let preview = work.preview().await?;
    let changes = preview.changes().of::<Account>();
    assert_eq!(
        Vec::from_iter(changes.iter().map(|change| (
            change.id().key().as_str(),
            change.kind(),
            change.origin()
        ))),
        [
            ("a", ChangeKind::Changed, Origin::Caller),
            ("b", ChangeKind::Removed, Origin::Caller),
            ("c", ChangeKind::Added, Origin::Caller),
            ("bank", ChangeKind::Changed, Origin::Rule("fee")),
        ]
    );
    assert_eq!(
        differences(&preview),
        [
            "balance: 100 -> 105",
            r#"id: "b" -> (none)"#,
            "balance: 100 -> (none)",
            r#"id: (none) -> "c""#,
            "balance: (none) -> 3",
            "balance: 100 -> 101",
        ]
    );
    assert_eq!(preview.events(), ["account.deposited"]);
    assert_eq!(work.preview().await?.to_string(), preview.to_string());
    assert_eq!((balances(&db).await?, log.take()), (stored, vec![]));

    work.save_changes().await?;
    assert_eq!(balances(&db).await?, ["a|105|2", "bank|101|2", "c|3|1", "idle|100|1"]);
    assert_eq!(log.take(), ["handled"]);
    Ok(())
}

async fn it_is_refused_as_the_save_would_be_but_checks_no_version(db: Db) -> Result<()> {
    let store = db.any_store(ledger::builder(), Rules::new()).await?;
    open(&store, &["a"]).await?;
    let mut work = store.unit_of_work();
    work.get(id("a")).await?.adjust(-101);
    assert_eq!(expect_error!(work.preview().await, Invalid)[0].path(), "balance");

    work.get(id("a")).await?.adjust(1);
    edit(&store, "a", |account| account.adjust(1)).await?;
    assert_eq!(differences(&work.preview().await?), ["balance: 100 -> 0"]);
    expect_error!(work.save_changes().await, Conflict);
    Ok(())
}

on_every_store!(
    it_lists_each_field_and_changes_nothing,
    it_shows_what_rules_do_and_keeps_the_events,
    it_is_refused_as_the_save_would_be_but_checks_no_version,
);

async fn its_statements_are_those_of_the_save(db: Db) -> Result<()> {
    let store = db.store(ledger::builder().outbox()).await?;
    let mut account = Account::new("a", 100);
    let [kept, gone] = [account.issue_card(), account.issue_card()];
    let mut work = store.unit_of_work();
    let account = work.attach(store.repository().add(account).await?)?;
    account.spend(kept, 7);
    account.cards_mut().remove(gone)?;
    account.issue_card();
    account.deposit(31_337);
    let account = account.clone();

    let previewed = statements(&work.preview().await?);
    assert_eq!(previewed.len(), 5, "{previewed:?}");
    assert!(previewed[4].starts_with("INSERT INTO holdfast_outbox") && !previewed.concat().contains("31337"));
    assert_eq!(db.rows("SELECT count(*) FROM holdfast_outbox").await?, ["0"]);
    let mut sent = sent_by_saving(&db, &store, account, "card").await?;
    if db.engine() == Engine::Postgres {
        // The trigger that keeps the statements apart came after the preview, and has the save load again.
        assert!(sent.remove(4).starts_with("SELECT 0, t0.id"), "{sent:?}");
    }
    assert_eq!(sent, previewed);
    Ok(())
}

async fn with_no_version_it_leaves_out_only_the_comparison(db: Db) -> Result<()> {
    let (store, mut acme) = company::with_acme_in_sql(&db, Guarded::ByComparison).await?;
    acme.pay("Ada", 1);
    let mut work = store.unit_of_work();
    work.attach(acme.clone())?;
    let previewed = statements(&work.preview().await?);
    let mut sent = sent_by_saving(&db, &store, acme, "department").await?;
    assert!(sent.iter().any(|sql| sql.contains("UNION ALL")), "{sent:?}");
    // Before it compares, a save in the caller's transaction asks PostgreSQL for the isolation.
    sent.retain(|sql| !sql.contains("UNION ALL") && !sql.contains("transaction_isolation"));
    assert_eq!(sent, previewed);
    Ok(())
}

async fn a_rules_sql_is_rolled_back(db: Db) -> Result<()> {
    async fn tally(_: ChangeSet, save: &mut Save) -> Result<()> {
        save.sql().await?.execute_unprepared("UPDATE tally SET runs = runs + 1").await?;
        Ok(())
    }
    db.sql("CREATE TABLE tally (runs int); INSERT INTO tally VALUES (0)").await?;
    let store =
        db.store(ledger::builder().max_connections(1).rules(Rules::new().rule("tally", tally))).await?;
    let mut work = store.unit_of_work();
    work.add(Account::new("a", 1))?;
    assert_eq!(work.preview().await?.statements().len(), 1);
    assert_eq!(db.rows("SELECT runs FROM tally").await?, ["0"]);

    // In the caller's transaction, only the rule's part is.
    let transaction = store.begin().await?;
    transaction.execute_unprepared("UPDATE tally SET runs = runs + 10").await?;
    let mut inside = transaction.unit_of_work();
    inside.add(Account::new("b", 1))?;
    assert_eq!(inside.preview().await?.statements().len(), 1);
    transaction.commit().await?;
    assert_eq!((db.rows("SELECT runs FROM tally").await?, balances(&db).await?), (vec!["10".into()], vec![]));

    work.save_changes().await?;
    assert_eq!(db.rows("SELECT runs, id FROM tally, account").await?, ["11|a"]);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i32>)]
struct Route {
    id: Id<Route>,
    stops: OrderedChildren<Stop>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = Generated<i32>)]
struct Stop {
    id: Id<Stop>,
}

model!(route in "route" { #[sea_orm(primary_key)] pub id: i32, pub version: i32 });
model!(stop in "stop" { #[sea_orm(primary_key)] pub id: i32, pub route_id: i32, pub place: i32 });

mapping! {
    struct RouteMapping;
    Route => route::Model { id, version(version), stops: children(Stop by route_id ordered by place) }
    Stop => stop::Model { id }
}

async fn it_takes_no_generated_key_and_shows_a_new_order(db: Db) -> Result<()> {
    let store = db.store(SqlStore::builder().map(RouteMapping)).await?;
    let (route, [first, second]) = (Id::new(), [Id::new(), Id::new()]);
    let mut work = store.unit_of_work();
    work.add(Route { id: route, stops: [Stop { id: first }, Stop { id: second }].into() })?;
    let previewed = statements(&work.preview().await?);
    let tables = previewed.iter().map(|sql| sql.split(' ').nth(2).unwrap());
    // MySQL reports one generated key for each statement.
    let wanted: &[_] = if db.is_mysql().await? { &["route", "stop", "stop"] } else { &["route", "stop"] };
    assert_eq!(Vec::from_iter(tables), wanted);

    let report = work.save_changes().await?;
    let (route, [first, second]) = (report.stored_id(route), [first, second].map(|id| report.stored_id(id)));
    assert_eq!(route, Id::from_key(1));
    work.get(route).await?.stops.swap(first, second)?;
    assert_eq!(
        differences(&work.preview().await?),
        [format!("stops: {:?} -> {:?}", [first, second], [second, first])]
    );
    Ok(())
}

mod in_sql {
    use super::*;

    on_every_engine!(
        its_statements_are_those_of_the_save,
        with_no_version_it_leaves_out_only_the_comparison,
        a_rules_sql_is_rolled_back,
        it_takes_no_generated_key_and_shows_a_new_order,
    );
}
