//! Tenant scopes and soft deletion.

mod deleted_children;
mod joined;

use anyhow::Result;
use chrono::{DateTime, Utc};
use futures_util::TryStreamExt;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine, on_every_store};
use sea_orm::DerivePartialModel;

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Ticket {
    id: Id<Ticket>,
    tenant: String,
    title: String,
    duplicate_of: Option<Id<Ticket>>,
    deleted_at: Option<DateTime<Utc>>,
    comments: Vec<String>,
}

impl PrepareForSave for Ticket {
    fn before_removal(&self, _: &SaveContext<Self>) -> Result<(), Violation> {
        if self.title == "pinned" { Err(Violation::new("is pinned")) } else { Ok(()) }
    }
}

struct Tenant(&'static str);

model!(ticket in "ticket" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub tenant: String,
    pub title: String,
    pub duplicate_of: Option<Uuid>,
    pub deleted_at: Option<DateTimeUtc>,
    pub version: i32,
});
model!(comment in "comment" { #[sea_orm(primary_key)] pub id: i32, pub ticket_id: Uuid, pub place: i32, pub text: String });

mapping! {
    struct TicketMapping;
    Ticket => ticket::Model {
        id, tenant, title, duplicate_of, deleted_at, version(version),
        comments: rows(comment::Model by ticket_id ordered by place => text, ignore(id)),
    }
}

const NOW: DateTime<Utc> = DateTime::from_timestamp_nanos(1_900_000_000_000_000_000);

fn rules() -> Rules {
    Rules::new()
        .scope(|tenant: &Tenant| Ticket::spec(|ticket| ticket.tenant.eq(tenant.0)))
        .soft_delete::<Ticket>(|ticket| ticket.deleted_at)
        .clock(NOW)
}

fn ticket(tenant: &str, title: &str) -> Ticket {
    Ticket {
        id: Id::new(),
        tenant: tenant.into(),
        title: title.into(),
        duplicate_of: None,
        deleted_at: None,
        comments: vec!["hi".into()],
    }
}

/// The two tenants differ only in case, which MySQL's default collation ignores.
async fn two_tenants(store: &Store) -> Result<(Tracked<Ticket>, Tracked<Ticket>)> {
    let theirs = store.with(Tenant("ACME")).repository().add(ticket("ACME", "secret")).await?;
    let ours = Ticket { duplicate_of: Some(theirs.id), ..ticket("acme", "ours") };
    Ok((store.with(Tenant("acme")).repository().add(ours).await?, theirs))
}

async fn any_store(db: &Db) -> Result<Store> {
    db.any_store(SqlStore::builder().map(TicketMapping), rules()).await
}

/// Checks every kind of read against the tickets that should be in sight.
async fn sees_only(store: &Store, visible: &[Id<Ticket>], hidden: Id<Ticket>) -> Result<()> {
    let tickets = store.repository();
    let ids = |found: &[Tracked<Ticket>]| found.iter().map(|ticket| ticket.id).collect::<Vec<_>>();
    expect_error!(tickets.get(hidden).await, NotFound);
    expect_error!(tickets.get_many(&[visible, &[hidden]].concat()).await, NotFound);
    expect_error!(store.unit_of_work().remove(hidden).await, NotFound);
    assert!(!tickets.exists(hidden).await?);
    let either = Ticket::spec(|ticket| ticket.id.eq(hidden) | ticket.title.eq("nothing"));
    assert!(!tickets.any(either.clone()).await? && tickets.first(either.into()).await?.is_none());
    assert!(
        !tickets
            .any(Ticket::spec(|ticket| ticket.duplicate_of.refers_to(|other| other.id.eq(hidden))))
            .await?
    );
    assert_eq!(ids(&tickets.all().await?), visible);
    assert_eq!(ids(&tickets.stream(Query::all(), 1).try_collect::<Vec<_>>().await?), visible);
    assert_eq!(tickets.page(Query::all(), 0, 9).await?.total(), visible.len() as u64);
    assert_eq!(tickets.count(Spec::always()).await?, visible.len() as u64);
    Ok(())
}

async fn no_read_reaches_another_tenant(db: Db) -> Result<()> {
    let store = any_store(&db).await?;
    let (ours, theirs) = two_tenants(&store).await?;
    sees_only(&store.with(Tenant("acme")), &[ours.id], theirs.id).await?;
    sees_only(&store.with(Tenant("acme")).including_deleted(), &[ours.id], theirs.id).await?;
    assert_eq!(store.unscoped().repository::<Ticket>().all().await?.len(), 2);
    Ok(())
}

async fn no_write_reaches_another_tenant(db: Db) -> Result<()> {
    let store = any_store(&db).await?;
    let (mut ours, theirs) = two_tenants(&store).await?;
    let (mut edited, mut stolen) = (theirs.clone(), theirs.clone());
    (edited.title, stolen.tenant, ours.tenant) = ("edited".into(), "acme".into(), "ACME".into());
    let tickets = store.with(Tenant("acme")).repository();
    for ticket in [&mut edited, &mut stolen, &mut ours, &mut Tracked::new(ticket("ACME", "planted"))] {
        expect_error!(tickets.save(ticket).await, OutOfScope);
    }
    expect_error!(tickets.remove(&theirs).await, OutOfScope);
    expect_error!(tickets.restore(theirs.id).await, NotFound);
    expect_error!(store.with(Tenant("acme")).unit_of_work().purge(theirs.id).await, NotFound);
    expect_error!(tickets.add(Ticket { id: theirs.id, ..ticket("acme", "captured") }).await, UniqueViolation);
    let stored = store.with(Tenant("ACME")).repository::<Ticket>().all().await?;
    assert_eq!(stored.iter().map(Tracked::snapshot).collect::<Vec<_>>(), [theirs.snapshot()]);
    Ok(())
}

async fn leaving_the_scope_out_is_an_error(db: Db) -> Result<()> {
    let tickets = any_store(&db).await?.repository();
    let refusal = expect_error!(tickets.all().await, OutOfScope).to_string();
    assert!(
        refusal.starts_with("Ticket is scoped by `suite::scopes::Tenant`, and none is attached"),
        "{refusal}"
    );
    expect_error!(tickets.get(Id::new()).await, OutOfScope);
    expect_error!(tickets.exists(Id::new()).await, OutOfScope);
    expect_error!(tickets.count(Spec::always()).await, OutOfScope);
    expect_error!(tickets.add(ticket("acme", "new")).await, OutOfScope);
    Ok(())
}

async fn a_soft_deleted_aggregate_is_hidden_until_restored(db: Db) -> Result<()> {
    let store = any_store(&db).await?.with(Tenant("acme"));
    let tickets = store.repository();
    let mut gone = tickets.add(ticket("acme", "gone")).await?;
    let kept = tickets.add(Ticket { duplicate_of: Some(gone.id), ..ticket("acme", "pinned") }).await?;
    tickets.remove(&gone).await?;
    expect_error!(tickets.remove(&kept).await, Invalid);
    sees_only(&store, &[kept.id], gone.id).await?;
    assert_eq!(store.including_deleted().repository().get(gone.id).await?.deleted_at, Some(NOW));
    gone.title = "stale".into();
    expect_error!(tickets.save(&mut gone).await, Conflict);

    let deleted = store.including_deleted().repository().get(gone.id).await?;
    let restored = tickets.restore(gone.id).await?;
    expect_error!(tickets.remove(&deleted).await, Conflict);
    assert_eq!(
        (restored.title(), restored.comments(), restored.deleted_at),
        ("gone", &["hi".to_owned()][..], None)
    );
    assert_eq!(tickets.get(gone.id).await?.snapshot(), restored.snapshot());

    let mut work = store.unit_of_work();
    work.purge(gone.id).await?;
    work.save_changes().await?;
    sees_only(&store.including_deleted(), &[kept.id], gone.id).await
}

#[derive(Debug, PartialEq, DerivePartialModel)]
#[sea_orm(entity = "ticket::Entity")]
struct Headline {
    title: String,
}

async fn read_models_and_transactions_keep_to_the_scope(db: Db) -> Result<()> {
    let store = db.store(SqlStore::builder().map(TicketMapping).rules(rules())).await?;
    let (ours, theirs) = two_tenants(&store).await?;
    expect_error!(store.select(ticket::Entity, Spec::<Ticket>::always()).await, OutOfScope);
    let store = store.with(Tenant("acme"));
    store.repository().remove(&store.repository().add(ticket("acme", "gone")).await?).await?;
    assert_eq!(
        db.rows("SELECT count(deleted_at), (SELECT count(*) FROM comment) FROM ticket").await?,
        ["1|3"]
    );

    let headlines: Vec<Headline> =
        store.read(store.select(ticket::Entity, Spec::<Ticket>::always()).await?).await?;
    assert_eq!(headlines, [Headline { title: "ours".into() }]);
    sees_only(&*store.begin().await?, &[ours.id], theirs.id).await
}

on_every_store!(
    no_read_reaches_another_tenant,
    no_write_reaches_another_tenant,
    leaving_the_scope_out_is_an_error,
    a_soft_deleted_aggregate_is_hidden_until_restored,
);

on_every_engine!(read_models_and_transactions_keep_to_the_scope);
