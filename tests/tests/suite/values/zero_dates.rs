//! MySQL's `0000-00-00` is an absent value.

use anyhow::Result;
use chrono::NaiveDateTime;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_engines};

use super::keys;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Blog {
    id: Id<Blog>,
    opened: Option<NaiveDateTime>,
    drafts: Children<Draft>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Draft {
    id: Id<Draft>,
    words: i32,
    sent: Option<NaiveDateTime>,
}

model!(blog in "blog" { #[sea_orm(primary_key)] pub id: i32, pub opened: Option<DateTime> });
model!(draft in "draft" { #[sea_orm(primary_key)] pub id: i32, pub blog_id: i32, pub words: i32, pub sent: Option<DateTime> });
mapping! {
    struct BlogMapping;
    Blog => blog::Model { id, opened, drafts: children(Draft by blog_id) }
    Draft => draft::Model { id, words, sent }
}

/// Leaves the test's own connection refusing zero dates, as MySQL does by default.
async fn old_tables(db: &Db, date: &str, none: &str) -> Result<()> {
    db.sql(&format!(
        "SET sql_mode = '';
         CREATE TABLE blog (id int PRIMARY KEY, opened {date});
         CREATE TABLE draft (id int PRIMARY KEY, blog_id int NOT NULL, words int NOT NULL, sent {date}, KEY (blog_id));
         INSERT INTO blog VALUES (1, 0), (2, {none}), (3, '2020-01-01'), (4, 0), (5, '1990-01-01'), (6, {none});
         INSERT INTO draft VALUES (1, 1, 0, 0), (2, 1, 0, 0), (3, 1, 0, 0);
         SET sql_mode = 'TRADITIONAL'"
    ))
    .await
}

async fn queries_take_it_for_none(blogs: &holdfast::StoreRepository<Blog>) -> Result<()> {
    let opened = Blog::fields().opened;
    assert_eq!(keys(blogs, opened.is_none()).await?, [1, 2, 4, 6]);
    assert_eq!(keys(blogs, opened.lt("2000-01-01T00:00:00".parse::<NaiveDateTime>()?)).await?, [5]);
    assert_eq!(keys(blogs, Query::all().sort_by(|_| opened.asc())).await?, [1, 2, 4, 6, 5, 3]);
    assert_eq!(keys(blogs, Query::all().sort_by(|_| opened.desc())).await?, [3, 5, 6, 4, 2, 1]);
    assert_eq!(keys(blogs, Query::all().sort_by(|_| opened.asc().absent_last())).await?, [5, 3, 1, 2, 4, 6]);
    assert_eq!(
        keys(blogs, Query::all().sort_by(|_| opened.desc().absent_first())).await?,
        [6, 4, 2, 1, 3, 5]
    );
    let sent = Blog::fields().drafts.get(Id::from_key(1)).at(|draft| draft.sent);
    assert_eq!(keys(blogs, Query::all().sort_by(|_| sent.desc().absent_first())).await?, [6, 5, 4, 3, 2, 1]);
    assert_eq!(keys(blogs, Blog::spec(|blog| blog.drafts.any(|draft| draft.sent.is_none()))).await?, [1]);
    Ok(())
}

async fn it_is_none_beside_null_and_blocks_no_edit(db: Db) -> Result<()> {
    old_tables(&db, "datetime NULL", "NULL").await?;
    let own = db.store(SqlStore::builder().map(BlogMapping)).await?;
    let strict = SqlStore::builder().map(BlogMapping).build(db.connection().clone()).await?;
    for (store, sent) in [(own, 1), (strict, 2)] {
        let blogs = store.repository::<Blog>();
        queries_take_it_for_none(&blogs).await?;
        let mut blog = blogs.get(Id::from_key(1)).await?;
        blog.drafts.require_mut(Id::from_key(sent))?.sent = Some("2024-05-01T08:00:00".parse()?);
        blog.drafts.require_mut(Id::from_key(3))?.words += 1;
        blogs.save(&mut blog).await?;
    }
    let stored = db.rows("SELECT words, CAST(sent AS CHAR) FROM draft ORDER BY id").await?;
    assert_eq!(stored, ["0|2024-05-01 08:00:00", "0|2024-05-01 08:00:00", "2|0000-00-00 00:00:00"]);
    Ok(())
}

async fn none_is_saved_as_it_where_a_required_column_has_it_for_a_default(db: Db) -> Result<()> {
    old_tables(&db, "datetime NOT NULL DEFAULT '0000-00-00 00:00:00'", "0").await?;
    let store = db.store(SqlStore::builder().map(BlogMapping)).await?;
    store.check_schema().await?.into_result()?;
    let blogs = store.repository();
    queries_take_it_for_none(&blogs).await?;
    let draft = |id, sent| Draft { id: Id::from_key(id), words: 0, sent };
    let drafts = [8, 9].map(|id| draft(id, Some(NaiveDateTime::default()))).into_iter().collect();
    let mut blog = blogs.add(Blog { id: Id::from_key(7), opened: None, drafts }).await?;
    for draft in blog.drafts.iter_mut() {
        draft.sent = None;
    }
    blogs.save(&mut blog).await?;
    assert_eq!(*blogs.get(blog.id).await?, *blog);
    assert_eq!(db.rows("SELECT count(*) FROM draft WHERE blog_id = 7 AND sent = 0").await?, ["2"]);
    Ok(())
}

async fn a_field_that_is_no_option_says_what_it_needs(db: Db) -> Result<()> {
    #[derive(Clone, Debug, PartialEq, Aggregate)]
    #[holdfast(key = i32)]
    struct Opening {
        id: Id<Opening>,
        opened: NaiveDateTime,
    }
    model!(opening in "blog" { #[sea_orm(primary_key)] pub id: i32, pub opened: DateTime });
    mapping! {
        struct OpeningMapping;
        Opening => opening::Model { id, opened }
    }
    old_tables(&db, "datetime NOT NULL", "0").await?;
    let openings = db.store(SqlStore::builder().map(OpeningMapping)).await?.repository::<Opening>();
    let error = openings.get(Id::from_key(1)).await.unwrap_err();
    assert!(format!("{error:?}").contains("the zero date loads as `None`"), "{error:?}");
    assert_eq!(expect_error!(Err::<(), _>(error), Undecodable).column(), "opened");
    Ok(())
}

on_engines!(
    it_is_none_beside_null_and_blocks_no_edit: [mysql],
    none_is_saved_as_it_where_a_required_column_has_it_for_a_default: [mysql],
    a_field_that_is_no_option_says_what_it_needs: [mysql],
);
