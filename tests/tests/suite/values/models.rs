//! Models as sea-orm-cli writes them, and tables as other programs leave them.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine, on_every_store};

use super::keys;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Post {
    id: Id<Post>,
    title: String,
    content: String,
    score: Option<String>,
    is_deleted: bool,
    notes: Vec<String>,
}

model!(post in "post" {
    #[sea_orm(primary_key, auto_increment = false, enum_name = "Key", column_name = "id")] pub id: i32,
    #[sea_orm(enum_name = "Heading")] pub title: String,
    #[sea_orm(ignore, column_type = "custom(\"longtext\")", select_as = "text")] pub content: String,
    #[sea_orm(select_as = "text", nullable)] pub score: Option<String>,
    pub is_deleted: bool,
    pub version: Option<i32>,
});
model!(note in "note" {
    #[sea_orm(primary_key)] pub id: i32,
    #[sea_orm(enum_name = "Owner", column_name = "post_id")] pub post_id: i32,
    pub place: i32,
    pub text: String,
});

mapping! {
    struct PostMapping;
    Post => post::Model {
        id, title, content, score, is_deleted, version(version),
        notes: rows(note::Model by post_id to id ordered by place => text, ignore(id)),
    }
}

fn post(id: i32) -> Post {
    let (title, content, notes) = ("Hello".into(), "Long".into(), vec!["first".into()]);
    Post { id: Id::from_key(id), title, content, score: Some("9.8".into()), is_deleted: false, notes }
}

async fn old_table(db: &Db) -> Result<()> {
    let (long, odd) =
        db.engine().pick(("json", "numeric"), ("xml", "numeric"), ("longtext", "set('9.8', '12.5')"));
    db.sql(&format!(
        "CREATE TABLE post (id int PRIMARY KEY, heading text NOT NULL, content {long} NOT NULL, score {odd},
             is_deleted boolean NOT NULL, version int);
         INSERT INTO post VALUES (1, 'Hello', 'Long', '9.8', false, NULL), (2, 'Hello', 'Long', '9.8', false, NULL)"
    ))
    .await
}

async fn ignored_renamed_and_cast_columns_load_and_save(db: Db) -> Result<()> {
    old_table(&db).await?;
    let store = db.store(SqlStore::builder().map(PostMapping)).await?;
    store.check_schema().await?.into_result()?;
    let posts = store.repository();
    let mut post = posts.add(post(3)).await?;
    (post.title, post.content, post.score) = ("Bye".into(), "Longer".into(), Some("12.5".into()));
    posts.save(&mut post).await?;
    assert_eq!(*posts.get(post.id).await?, *post);
    assert_eq!(
        db.rows("SELECT heading, concat(content, score) FROM post WHERE id = 3").await?,
        ["Bye|Longer12.5"]
    );
    assert_eq!(
        keys(&posts, Post::spec(|post| post.content.eq("Longer") & post.score.eq("12.5"))).await?,
        [3]
    );
    assert_eq!(keys(&posts, Query::<Post>::all().sort_by(|post| post.score.asc())).await?, [3, 1, 2]);
    Ok(())
}

async fn an_ignored_column_is_created_and_one_that_is_not_found_names_the_remedy(db: Db) -> Result<()> {
    let store = db.store(SqlStore::builder().map(PostMapping)).await?;
    store.repository().add(post(1)).await?;
    db.sql("ALTER TABLE post RENAME COLUMN content TO \"postContent\"").await?;
    let advice = expect_error!(store.reload_schema().await, Schema).to_string();
    assert!(
        advice.ends_with("take `ignore` off the model's field, which hides its `column_name`"),
        "{advice}"
    );
    Ok(())
}

async fn a_version_that_is_null_counts_as_0(db: Db) -> Result<()> {
    old_table(&db).await?;
    let store = db.store(SqlStore::builder().map(PostMapping)).await?;
    let posts = store.repository::<Post>();
    let (mut first, mut second) = (posts.get(Id::from_key(1)).await?, posts.get(Id::from_key(1)).await?);
    assert_eq!(first.version().map(|version| version.get()), Some(0));
    (first.title, second.title) = ("First".into(), "Second".into());
    posts.save(&mut first).await?;
    expect_error!(posts.save(&mut second).await, Conflict);

    let mut work = store.unit_of_work();
    for post in work.all::<Post>().await? {
        post.notes.push("new".into());
    }
    work.save_changes().await?;
    assert_eq!(db.rows("SELECT heading, version FROM post ORDER BY id").await?, ["First|2", "Hello|1"]);
    Ok(())
}

async fn a_flag_marks_a_soft_deletion(db: Db) -> Result<()> {
    let rules = Rules::new().soft_delete_flag(Post::fields().is_deleted);
    let store = db.any_store(SqlStore::builder().map(PostMapping), rules).await?;
    let posts = store.repository();
    posts.add(post(2)).await?;
    let gone = posts.add(post(1)).await?;
    posts.remove(&gone).await?;
    assert_eq!(keys(&posts, Spec::always()).await?, [2]);
    assert_eq!(
        *store.including_deleted().repository().get(gone.id).await?,
        Post { is_deleted: true, ..post(1) }
    );
    assert_eq!(*posts.restore(gone.id).await?, post(1));
    assert_eq!(keys(&posts, Spec::always()).await?, [1, 2]);
    Ok(())
}

async fn the_check_accepts_what_is_generated_for_bits_and_unknown_types(db: Db) -> Result<()> {
    #[derive(Clone, Debug, PartialEq, Aggregate)]
    #[holdfast(key = i32)]
    struct Lamp {
        id: Id<Lamp>,
        is_on: bool,
        mask: Vec<u8>,
        watts: String,
    }
    model!(lamp in "lamp" {
        #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
        pub is_on: bool,
        pub mask: Vec<u8>,
        #[sea_orm(ignore, column_type = "custom(\"numeric\")", select_as = "text")] pub watts: String,
    });
    mapping! {
        struct LampMapping;
        Lamp => lamp::Model { id, is_on, mask, watts }
    }
    let (flag, mask, number) = db.engine().pick(
        ("boolean", "blob", "numeric"),
        ("bit(1)", "bit(8)", "text"),
        ("bit(1)", "bit(8)", "longtext"),
    );
    let columns = format!("is_on {flag} NOT NULL, mask {mask} NOT NULL, watts {number} NOT NULL");
    db.sql(&format!("CREATE TABLE lamp (id int PRIMARY KEY NOT NULL, {columns})")).await?;
    let store = db.store(SqlStore::builder().map(LampMapping)).await?;
    store.check_schema().await?.into_result()?;
    let lamp = Lamp { id: Id::from_key(1), is_on: true, mask: vec![200], watts: "7.5".into() };
    store.repository().add(lamp.clone()).await?;
    assert_eq!(*store.repository().get(lamp.id).await?, lamp);
    Ok(())
}

on_every_engine!(
    the_check_accepts_what_is_generated_for_bits_and_unknown_types,
    ignored_renamed_and_cast_columns_load_and_save,
    an_ignored_column_is_created_and_one_that_is_not_found_names_the_remedy,
    a_version_that_is_null_counts_as_0,
);
on_every_store!(a_flag_marks_a_soft_deletion);
