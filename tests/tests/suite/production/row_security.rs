//! A request's settings, and PostgreSQL's row security.

use anyhow::Result;
use futures_util::future::try_join_all;
use holdfast::prelude::*;
use holdfast::{IdempotencyKey, RequestSettings, SqlStoreBuilder};
use holdfast_tests::{Db, expect_error, on_engines};
use sea_orm::{ConnectionTrait, DbBackend, Statement, TransactionTrait};

use crate::ledger::{self, Account, account, amounts, edit, id, open_empty};

/// Any role that is no superuser would do, and this one is on every server.
const ROLE: &str = "pg_database_owner";

const OWN: &str = "id LIKE current_setting('app.tenant', true) || '.%'";

fn tenant(name: &str) -> RequestSettings {
    RequestSettings::new().role(ROLE).set("app.tenant", name)
}

/// With the accounts `ann.1` and `bo.1`.
async fn secured(db: &Db, builder: SqlStoreBuilder, policies: &str) -> Result<SqlStore> {
    let store = db.store(builder).await?;
    open_empty(&store, &["ann.1", "bo.1"]).await?;
    let schema = db.rows("SELECT current_schema()::text").await?.concat();
    db.sql(&format!(
        "GRANT USAGE ON SCHEMA {schema} TO PUBLIC; GRANT ALL ON ALL TABLES IN SCHEMA {schema} TO PUBLIC;
         GRANT ALL ON ALL SEQUENCES IN SCHEMA {schema} TO PUBLIC; ALTER TABLE account ENABLE ROW LEVEL SECURITY; {policies}"
    ))
    .await?;
    store.reload_schema().await?;
    db.sent();
    Ok(store)
}

async fn by_tenant(db: &Db, builder: SqlStoreBuilder) -> Result<SqlStore> {
    secured(db, builder, &format!("CREATE POLICY own ON account USING ({OWN})")).await
}

async fn visible(store: &Store) -> Result<Vec<String>> {
    Ok(store.repository::<Account>().all().await?.iter().map(|account| account.id().key().clone()).collect())
}

async fn who(connection: &impl ConnectionTrait) -> Result<String> {
    let ask = "SELECT concat(current_setting('role'), ' ', current_setting('app.tenant', true))";
    Ok(connection
        .query_one_raw(Statement::from_string(DbBackend::Postgres, ask))
        .await?
        .unwrap()
        .try_get_by_index(0)?)
}

async fn a_history_is_as_hidden_as_its_row(db: Db) -> Result<()> {
    let store = by_tenant(&db, ledger::builder().rules(ledger::history())).await?;
    let ([ann, bo], first) = (["ann", "bo"].map(|name| store.with(tenant(name))), holdfast::Version::FIRST);
    let account = edit(&ann, "ann.1", |account| account.adjust(1)).await?;
    assert_eq!(ann.history().entries(id("ann.1"), None, 9).await?.items().len(), 2);
    expect_error!(bo.history().get(id("ann.1"), first).await, NotFound);
    expect_error!(bo.history::<Account>().purge(std::time::Duration::ZERO).await, OutOfScope);
    ann.repository().remove(&account).await?;
    expect_error!(bo.history().get(id("ann.1"), first).await, NotFound);
    assert!(store.unscoped().history().get(id("ann.1"), first).await?.snapshot().is_some());
    Ok(())
}

async fn they_cover_each_load_and_save_and_reach_no_other_request(db: Db) -> Result<()> {
    #[derive(sea_orm::DerivePartialModel)]
    #[sea_orm(entity = "account::Entity")]
    struct Line {
        id: String,
    }
    async fn sees_one(changes: Changes<Account>, save: &mut Save) -> Result<()> {
        let is_tenant =
            save.attached::<RequestSettings>().is_some() && changes.iter().all(|it| it.original().is_some());
        anyhow::ensure!(!is_tenant || save.count(Spec::<Account>::always()).await? == 1, "it sees others");
        Ok(())
    }
    let builder = ledger::builder()
        .outbox()
        .idempotency_keys()
        .max_connections(2)
        .rules(Rules::new().rule("one", sees_one));
    let store = by_tenant(&db, builder).await?;
    let request = |name: &'static str| {
        let (store, own) = (store.with(tenant(name)), format!("{name}.1"));
        async move {
            assert_eq!(visible(&store).await?, [&*own]);
            let lines: Vec<Line> =
                store.read(store.select(account::Entity, Spec::<Account>::always()).await?).await?;
            assert_eq!((lines.len(), &lines[0].id), (1, &own));
            let mut work = store.unit_of_work();
            work.lock(id(&own)).await?.deposit(1);
            work.save_changes_once(&IdempotencyKey::new(uuid::Uuid::now_v7().to_string())).await?;
            expect_error!(store.repository().add(Account::new("cy.1", 0)).await, PermissionDenied);
            anyhow::Ok(())
        }
    };
    try_join_all(["ann", "bo"].repeat(5).into_iter().map(request)).await?;
    assert_eq!(amounts(&db).await?, ["ann.1|5", "bo.1|5"]);

    // A request that is dropped halfway leaves nothing either.
    let ann = store.with(std::sync::Arc::new(tenant("ann")));
    for micros in (0..40).map(|step| step * 100) {
        let _ = tokio::time::timeout(std::time::Duration::from_micros(micros), visible(&ann)).await;
        assert_eq!((who(store.connection()).await?.trim(), visible(&store).await?.len()), ("none", 2));
    }
    assert_eq!(visible(&ann.with(tenant("x' OR true --"))).await?, [""; 0]);
    assert_eq!(visible(&ann).await?, ["ann.1"]);
    assert!(!db.sent().concat().contains("ann") && !format!("{:?}", tenant("ann")).contains("ann\""));
    Ok(())
}

async fn each_handle_of_a_transaction_has_its_own(db: Db) -> Result<()> {
    let ann = by_tenant(&db, ledger::builder()).await?.with(tenant("ann"));
    for transaction in [ann.begin().await?, ann.join(db.connection().begin().await?)] {
        assert_eq!(who(&transaction).await?, format!("{ROLE} ann"));
        let (bo, anyone) = (transaction.with(tenant("bo")), transaction.with(RequestSettings::new()));
        transaction.execute_unprepared("SAVEPOINT mine").await?;
        assert_eq!(visible(&bo).await?, ["bo.1"]);
        transaction.execute_unprepared("ROLLBACK TO mine").await?;
        edit(&bo, "bo.1", |account| account.adjust(1)).await?;
        assert_eq!((visible(&anyone).await?.len(), visible(&transaction).await?), (2, vec!["ann.1".into()]));
        transaction.commit().await?;
    }
    assert_eq!(
        (amounts(&db).await?, who(db.connection()).await?),
        (vec!["ann.1|0".into(), "bo.1|2".into()], "none ".into())
    );
    Ok(())
}

async fn a_refusal_is_no_conflict_and_a_conflict_no_refusal(db: Db) -> Result<()> {
    let policies = format!(
        "CREATE POLICY reading ON account FOR SELECT USING (id <> 'bo.1' OR {OWN});
         CREATE POLICY writing ON account FOR UPDATE USING ({OWN});
         ALTER TABLE card ENABLE ROW LEVEL SECURITY; CREATE POLICY reading ON card FOR SELECT USING (true)"
    );
    let store = secured(&db, ledger::builder(), &policies).await?;
    edit(&store, "ann.1", |account| _ = account.issue_card()).await?;
    edit(&store, "ann.1", |account| account.adjust(3)).await?;
    let (ann, bo) = (store.with(tenant("ann")), store.with(tenant("bo")));
    let transaction = bo.begin().await?;
    for bo in [&*bo, &*transaction] {
        expect_error!(edit(bo, "ann.1", |account| account.adjust(1)).await, PermissionDenied);
        expect_error!(bo.repository().lock(id("ann.1")).await, PermissionDenied);
    }
    transaction.commit().await?;
    expect_error!(edit(&ann, "ann.1", Account::spend_on_every_card).await, PermissionDenied);
    expect_error!(ann.repository().remove(&ann.repository().get(id("ann.1")).await?).await, PermissionDenied);

    // The one who saves cannot even see it.
    let mut theirs = bo.repository().get(id("bo.1")).await?;
    theirs.adjust(1);
    expect_error!(ann.repository().save(&mut theirs).await, PermissionDenied);
    edit(&bo, "bo.1", |account| account.adjust(7)).await?;
    expect_error!(bo.repository().save(&mut theirs).await, Conflict);
    assert_eq!(amounts(&db).await?, ["ann.1|3", "bo.1|7"]);
    Ok(())
}

/// With a cascade or a trigger, a delete that finds no row is no sign of anything.
async fn a_removal_that_a_policy_prevents_does_not_pass_for_done(db: Db) -> Result<()> {
    let policies = "CREATE POLICY reading ON account FOR SELECT USING (true); CREATE POLICY writing ON account FOR UPDATE USING (true);
        CREATE POLICY removing ON account FOR DELETE USING (id = 'bo.1');
        CREATE TABLE remark (account_id varchar(255) REFERENCES account ON DELETE CASCADE)";
    let accounts = secured(&db, ledger::builder(), policies).await?.with(tenant("ann")).repository();
    expect_error!(accounts.remove(&accounts.get(id("ann.1")).await?).await, PermissionDenied);
    accounts.remove(&accounts.get(id("bo.1")).await?).await?;
    assert_eq!(amounts(&db).await?, ["ann.1|0"]);
    Ok(())
}

async fn those_that_cannot_hold_are_refused(db: Db) -> Result<()> {
    let (store, none) = (db.store(ledger::builder()).await?, RequestSettings::new);
    open_empty(&store.with(none()), &["a"]).await?;
    let refused = [
        none().set("Search_Path", "x"),
        none().set("TimeZone", "Asia/Tokyo"),
        none().role("none"),
        none().role("no one"),
    ];
    for settings in refused.into_iter().chain([none().set("unknown", 1), none().set("app.x", "a\0b")]) {
        let accounts = store.with(settings).repository();
        expect_error!(accounts.get(id("a")).await, Configuration);
        expect_error!(accounts.add(Account::new("b", 0)).await, Configuration);
    }
    assert_eq!(amounts(&db).await?, ["a|0"]);
    Ok(())
}

on_engines!(
    a_history_is_as_hidden_as_its_row: [postgres],
    they_cover_each_load_and_save_and_reach_no_other_request: [postgres],
    each_handle_of_a_transaction_has_its_own: [postgres],
    a_refusal_is_no_conflict_and_a_conflict_no_refusal: [postgres],
    a_removal_that_a_policy_prevents_does_not_pass_for_done: [postgres],
    those_that_cannot_hold_are_refused: [sqlite, postgres, mysql],
);
