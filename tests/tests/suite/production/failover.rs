//! Connections that have become read-only, and the errors that an operator's settings lead to.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast::{RequestSettings, Retryable, sql_spec};
use holdfast_tests::{Db, Engine, expect_error, on_engines, on_servers};
use sea_orm::ConnectionTrait;
use sea_orm::sea_query::Expr;

use super::with_options;
use crate::ledger::{self, Account, amounts, edit, open_empty};

async fn it_replaces_connections_that_have_become_read_only(db: Db) -> Result<()> {
    let own = db.store(ledger::builder().max_connections(1)).await?;
    let theirs = Db::open(db.engine(), db.url().into()).await?;
    open_empty(&own, &["a"]).await?;
    for store in [own, ledger::builder().build(theirs.connection().clone()).await?] {
        let demote = db.engine().pick(
            "",
            "SET default_transaction_read_only = on",
            "SET SESSION TRANSACTION READ ONLY",
        );
        store.connection().execute_unprepared(demote).await?;
        let refusal = edit(&store, "a", |account| account.adjust(1)).await.unwrap_err();
        assert_eq!((refusal.name(), refusal.is_retryable()), ("ReadOnly", true));
        retry(|| edit(&store, "a", |account| account.adjust(1))).await?;
    }
    assert_eq!(amounts(&db).await?, ["a|2"]);
    Ok(())
}

async fn a_read_only_file_is_not_worth_a_retry(db: Db) -> Result<()> {
    open_empty(&db.store(ledger::builder()).await?.into(), &["a"]).await?;
    let store = ledger::builder().connect(with_options(db.url(), "mode=ro")).await?;
    let refusal = edit(&store, "a", |account| account.adjust(1)).await.unwrap_err();
    assert_eq!((refusal.name(), refusal.is_retryable()), ("ReadOnly", false));
    Ok(())
}

async fn a_statement_that_takes_too_long_has_an_error_of_its_own(db: Db) -> Result<()> {
    let store = db.store(ledger::builder().max_connections(1)).await?;
    open_empty(&store, &["a"]).await?;
    let limit =
        if db.is_mariadb().await? { "SET max_statement_time = 0.1" } else { "SET max_execution_time = 100" };
    store.connection().execute_unprepared(db.engine().pick("", "SET statement_timeout = 100", limit)).await?;
    let slow = Expr::cust(db.engine().pick("", "pg_sleep(20) IS NOT NULL", "SLEEP(20) = 0"));
    expect_error!(store.repository::<Account>().list(sql_spec(slow).into()).await, StatementTimeout);
    Ok(())
}

async fn a_missing_grant_has_an_error_of_its_own(db: Db) -> Result<()> {
    let store = db.store(ledger::builder()).await?;
    open_empty(&store, &["a"]).await?;
    let name =
        db.rows(db.engine().pick("", "SELECT current_schema()::text", "SELECT database()")).await?.concat();
    let outcome = if db.engine() == Engine::Postgres {
        db.sql(&format!("GRANT USAGE ON SCHEMA {name} TO PUBLIC; GRANT SELECT ON account, card TO PUBLIC"))
            .await?;
        edit(&store.with(RequestSettings::new().role("pg_database_owner")), "a", |account| account.adjust(1))
            .await
    } else {
        let user =
            format!("'{name}'@'{}'", db.rows("SELECT substring_index(user(), '@', -1)").await?.concat());
        let mut url = url::Url::parse(db.url())?;
        url.set_username(&name).and_then(|()| url.set_password(None)).unwrap();
        db.sql(&format!("CREATE USER {user}; GRANT SELECT ON * TO {user}")).await?;
        let reader = async {
            edit(&ledger::builder().connect(url).await?.into(), "a", |account| account.adjust(1)).await
        };
        let outcome = reader.await;
        db.sql(&format!("DROP USER {user}")).await?;
        outcome
    };
    assert!(expect_error!(outcome, PermissionDenied).to_string().contains("grants"));
    Ok(())
}

on_servers!(
    it_replaces_connections_that_have_become_read_only,
    a_statement_that_takes_too_long_has_an_error_of_its_own,
    a_missing_grant_has_an_error_of_its_own,
);
on_engines!(a_read_only_file_is_not_worth_a_retry: [sqlite]);
