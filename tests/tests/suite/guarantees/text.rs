//! Text stays text.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast::{EventHeaders, IdempotencyKey};
use holdfast_tests::{Db, on_every_engine};

use crate::company::{Company, CompanyMapping};
use crate::ledger::{self, Account, Noted, id};
use crate::outbox::Inbox;

const TEXTS: [&str; 9] =
    ["'", "\"`", "\\", "\\'", "?", "$1", "😀 %_", "'); DROP TABLE card; --", "{\"a\",NULL} /* \r\n"];

/// Uses `text` everywhere that text can go, and returns the statements that it took.
async fn round_trip(db: &Db, store: &SqlStore, text: &str) -> Result<Vec<String>> {
    let (names, key) =
        ([format!("a{text}"), format!("b{text}")], IdempotencyKey::new(text).fingerprint(text));
    let mut work = store.with(EventHeaders::new().with(text, text)).unit_of_work();
    for name in &names {
        let account = work.add(Account::new(name, 1))?;
        account.issue_card();
        account.note(text);
    }
    let company = work.add(Company::new(&names[0]))?.id();
    work.save_changes_once(&key).await?;
    let (ids, accounts) = (names.each_ref().map(|name| id(name)), store.repository::<Account>());
    assert_eq!(store.find_save(&key).await?.unwrap().written(), ids);

    let named = Company::spec(|company| company.name.eq(&*names[0]) & company.name.contains(text));
    assert_eq!(store.repository().first(named.into()).await?.unwrap().id(), company);
    let first = accounts.page_after(Query::all(), None, 1).await?;
    let second =
        accounts.page_after(Query::all(), Some(first.next().unwrap().to_string().parse()?), 1).await?;
    assert_eq!([first.items()[0].id(), second.items()[0].id()], ids);
    let mut statements = db.sent();

    let inbox = Inbox::new(|_| Ok(()));
    store.outbox().relay(inbox.clone()).drain().await?;
    let events = inbox.take();
    assert!(events.iter().all(|event| event.decode().unwrap() == Some(Noted(text.into()))
        && event.headers().get(text) == Some(text)));
    assert!(names.iter().all(|name| events.iter().any(|event| event.aggregate_id() == name)));
    assert_eq!(db.rows("SELECT account_id FROM card ORDER BY id").await?, names);
    db.sent();

    let mut work = store.unit_of_work();
    for id in work.get_many(&ids).await?.iter().map(|account| account.id()).collect::<Vec<_>>() {
        work.remove(id).await?;
    }
    work.save_changes().await?;
    statements.extend(db.sent());
    Ok(statements)
}

async fn no_text_alters_a_statement_or_comes_back_changed(db: Db) -> Result<()> {
    let store = db.store(ledger::builder().map(CompanyMapping).outbox().idempotency_keys()).await?;
    let plain = round_trip(&db, &store, "plain").await?;
    for text in TEXTS {
        assert_eq!(round_trip(&db, &store, text).await?, plain, "{text}");
    }
    Ok(())
}

on_every_engine!(no_text_alters_a_statement_or_comes_back_changed);
