//! The ready-made created and updated stamps.

use anyhow::Result;
use chrono::{DateTime, Utc};
use holdfast::ActingUser;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_store};

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Page {
    id: Id<Page>,
    created_at: DateTime<Utc>,
    created_by: String,
    updated_at: Option<DateTime<Utc>>,
    updated_by: Option<String>,
    remarks: Children<Remark>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Remark {
    id: Id<Remark>,
    votes: i32,
    updated_by: Option<String>,
}

model!(page in "page" {
    #[sea_orm(primary_key)]
    pub id: Uuid,
    pub created_at: DateTimeUtc,
    pub created_by: String,
    pub updated_at: Option<DateTimeUtc>,
    pub updated_by: Option<String>,
});
model!(remark in "remark" { #[sea_orm(primary_key)] pub id: i32, pub page_id: Uuid, pub votes: i32, pub updated_by: Option<String> });

mapping! {
    struct PageMapping;
    Page => page::Model { id, created_at, created_by, updated_at, updated_by, remarks: children(Remark by page_id) }
    Remark => remark::Model { id, votes, updated_by }
}

fn blank() -> Page {
    let remarks = [1, 2].map(|id| Remark { id: Id::from_key(id), votes: 0, updated_by: None }).into();
    Page {
        id: Id::new(),
        created_at: DateTime::UNIX_EPOCH,
        created_by: String::new(),
        updated_at: None,
        updated_by: None,
        remarks,
    }
}

async fn stamps_say_who_made_and_who_last_changed_each_entity(db: Db) -> Result<()> {
    let at = |second| DateTime::from_timestamp(second, 0).unwrap();
    let seconds = std::sync::atomic::AtomicI64::new(1);
    let page = Page::fields();
    let rules = Rules::new()
        .clock(move || at(seconds.fetch_add(1, std::sync::atomic::Ordering::Relaxed)))
        .created_at(page.created_at)
        .created_by(page.created_by)
        .updated_at(page.updated_at)
        .updated_by(page.updated_by)
        .updated_by(Remark::fields().updated_by);
    let store = db.any_store(SqlStore::builder().map(PageMapping), rules).await?;
    let by = |user: &str| store.with(ActingUser::new(user.to_owned())).repository::<Page>();
    let stamps = async |id| -> Result<_> {
        let page: Tracked<Page> = store.repository().get(id).await?;
        let users =
            [&page.updated_by].into_iter().chain(page.remarks.iter().map(|remark| &remark.updated_by));
        let users = Vec::from_iter(users.map(|user| user.as_deref().unwrap_or("-"))).join(" ");
        Ok((page.created_at, page.created_by.clone(), page.updated_at, users))
    };

    let mut page = by("ada").add(blank()).await?;
    assert_eq!(stamps(page.id).await?, (at(1), "ada".into(), Some(at(1)), "ada ada ada".into()));
    page.remarks.iter_mut().last().unwrap().votes += 1;
    by("grace").save(&mut page).await?;
    by("linus").save(&mut page).await?;
    assert_eq!(stamps(page.id).await?, (at(1), "ada".into(), Some(at(2)), "grace ada grace".into()));
    page.remarks.remove(Id::from_key(1))?;
    store.repository().save(&mut page).await?;
    assert_eq!(stamps(page.id).await?, (at(1), "ada".into(), Some(at(3)), "- grace".into()));

    let fault = expect_error!(store.repository().add(blank()).await, Usage).to_string();
    assert!(
        fault.starts_with("`created_by` of Page needs an `ActingUser<alloc::string::String>`"),
        "{fault}"
    );
    Ok(())
}

async fn a_row_that_is_moved_or_replaced_keeps_its_creation_stamp(db: Db) -> Result<()> {
    let rules = Rules::new().created_by(Page::fields().created_by).created_by(Remark::fields().updated_by);
    let store = db.any_store(SqlStore::builder().map(PageMapping), rules).await?;
    let by = |user: &str| store.with(ActingUser::new(user.to_owned()));
    let from = by("ada").repository().add(blank()).await?.id;
    let to = by("ada").repository().add(Page { remarks: Children::new(), ..blank() }).await?.id;

    let mut work = by("grace").unit_of_work();
    let moved = work.get(from).await?.remarks.remove(Id::from_key(1))?;
    work.remove(to).await?;
    work.add(Page { id: to, remarks: [moved].into(), ..blank() })?;
    work.save_changes().await?;
    let page = store.repository().get(to).await?;
    assert_eq!(
        (page.created_by(), page.remarks.require(Id::from_key(1))?.updated_by()),
        ("ada", Some("ada"))
    );
    Ok(())
}

on_every_store!(
    a_row_that_is_moved_or_replaced_keeps_its_creation_stamp,
    stamps_say_who_made_and_who_last_changed_each_entity
);
