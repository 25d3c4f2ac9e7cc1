//! Offset pages, cursor pages and streams.

mod absent;

use anyhow::Result;
use futures_util::{StreamExt, TryStreamExt};
use holdfast::prelude::*;
use holdfast::{Cursor, StoreRepository};
use holdfast_tests::{Db, expect_error, model, on_every_engine, on_every_store};

use crate::company::{Company, CompanyMapping};

/// Companies `A` to `G`, each with two departments of two.
async fn seven(db: &Db, rules: Rules) -> Result<StoreRepository<Company>> {
    let companies = db.any_store(SqlStore::builder().map(CompanyMapping), rules).await?.repository();
    for name in ["D", "A", "G", "C", "F", "B", "E"] {
        companies.add(Company::sized(name, 2, 2)).await?;
    }
    db.sent();
    Ok(companies)
}

fn by_name() -> Query<Company> {
    Query::<Company>::all().sort_by(|company| company.name.asc())
}

fn names(companies: &[Tracked<Company>]) -> String {
    companies.iter().map(|company| company.name()).collect()
}

async fn a_page_limits_roots_and_has_a_total(db: Db) -> Result<()> {
    let companies = seven(&db, Rules::new()).await?;
    for (offset, expected) in [(0, "ABC"), (3, "DEF"), (6, "G"), (7, ""), (u64::MAX, "")] {
        let page = companies.page(by_name(), offset, 3).await?;
        assert_eq!((names(page.items()).as_str(), page.total()), (expected, 7));
        assert!(page.items().iter().all(|company| company.staff().count() == 4));
    }
    assert_eq!(companies.page(Spec::never().into(), 0, 3).await?.total(), 0);
    Ok(())
}

async fn a_cursor_survives_a_url_and_other_writers(db: Db) -> Result<()> {
    let companies = seven(&db, Rules::new()).await?;
    let first = companies.page_after(by_name(), None, 3).await?;
    let text = first.next().unwrap().to_string();
    assert!(text.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_".contains(letter)), "{text}");

    companies.add(Company::new("AA")).await?;
    companies.add(Company::new("Z")).await?;
    companies.remove(&first.items()[2]).await?;
    let second = companies.page_after(by_name(), Some(text.parse()?), 3).await?;
    let third = companies.page_after(by_name(), second.next().cloned(), 2).await?;
    assert_eq!([&first, &second, &third].map(|page| names(page.items())), ["ABC", "DEF", "GZ"]);
    assert_eq!(third.next(), None, "a last page that is full says so");
    Ok(())
}

async fn a_damaged_or_foreign_cursor_is_a_clear_error(db: Db) -> Result<()> {
    let companies = seven(&db, Rules::new()).await?;
    let cursor = companies.page_after(by_name(), None, 3).await?.next().cloned().unwrap();
    let text = cursor.to_string();
    let flipped = (0..text.len()).map(|at| {
        format!("{}{}{}", &text[..at], if &text[at..=at] == "A" { "B" } else { "A" }, &text[at + 1..])
    });
    for damaged in
        flipped.chain((0..text.len()).map(|length| text[..length].to_owned())).chain(["é'; --".into()])
    {
        let refusal = expect_error!(damaged.parse::<Cursor>(), Cursor).to_string();
        assert_eq!(refusal, "the cursor is damaged; start again from the first page");
    }
    for other in [Query::all(), Query::<Company>::all().sort_by(|company| company.name.desc())] {
        let refusal =
            expect_error!(companies.page_after(other, Some(cursor.clone()), 3).await, Cursor).to_string();
        assert_eq!(refusal, "the cursor is from another sort order; start again from the first page");
    }
    Ok(())
}

async fn pages_and_lists_have_a_limit_that_can_be_set(db: Db) -> Result<()> {
    let companies = seven(&db, Rules::new().max_page_size(6)).await?;
    for size in [0, 7, usize::MAX] {
        let refusal = expect_error!(companies.page(by_name(), 0, size).await, Query).to_string();
        assert!(refusal.starts_with(&format!("a page holds 1 to 6 aggregates, not {size}")));
        expect_error!(companies.page_after(by_name(), None, size).await, Query);
        expect_error!(companies.stream(by_name(), size).next().await.unwrap(), Query);
    }
    assert!(
        expect_error!(companies.all().await, TooLarge)
            .to_string()
            .starts_with("more than 6 aggregates of type Company match")
    );
    assert_eq!(companies.list(Company::query(|company| company.name.ne("A"))).await?.len(), 6);
    assert_eq!(names(&companies.stream(by_name(), 6).try_collect::<Vec<_>>().await?), "ABCDEFG");
    Ok(())
}

async fn a_stream_loads_one_batch_at_a_time(db: Db) -> Result<()> {
    let mut stream = seven(&db, Rules::new()).await?.stream(by_name(), 3);
    let mut statements = Vec::new();
    while stream.try_next().await?.is_some() {
        statements.push(db.sent().len());
    }
    assert_eq!((statements, db.sent().len()), (vec![1, 0, 0, 1, 0, 0, 1], 0));
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Essay {
    id: Id<Essay>,
    text: String,
}

model!(essay in "essay" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    #[sea_orm(column_type = "Text")] pub text: String,
});

mapping! {
    struct EssayMapping;
    Essay => essay::Model { id, text }
}

/// MySQL's sort buffer holds 256 kB unless it is told otherwise.
async fn a_text_larger_than_a_sort_buffer_is_sorted_and_paged(db: Db) -> Result<()> {
    let essays = db.any_store(SqlStore::builder().map(EssayMapping), Rules::new()).await?.repository();
    let texts = ["z".to_owned(), "m".repeat(400_000), "a".to_owned()];
    for (key, text) in (1..).zip(texts.clone()) {
        essays.add(Essay { id: Id::from_key(key), text }).await?;
    }
    let keys = |found: &[Tracked<Essay>]| found.iter().map(|essay| essay.id.to_string()).collect::<String>();
    let rising = || Query::<Essay>::all().sort_by(|essay| essay.text.asc());

    let listed = essays.list(rising()).await?;
    assert_eq!(keys(&listed), "321");
    assert!(listed[1].text == texts[1], "the long text came back changed");
    assert_eq!(keys(&essays.list(Query::<Essay>::all().sort_by(|essay| essay.text.desc())).await?), "123");
    assert_eq!(keys(essays.page(rising(), 1, 2).await?.items()), "21");
    assert_eq!(keys(&essays.stream(rising(), 2).try_collect::<Vec<_>>().await?), "321");
    Ok(())
}

on_every_store!(
    a_text_larger_than_a_sort_buffer_is_sorted_and_paged,
    a_page_limits_roots_and_has_a_total,
    a_cursor_survives_a_url_and_other_writers,
    a_damaged_or_foreign_cursor_is_a_clear_error,
    pages_and_lists_have_a_limit_that_can_be_set,
);

on_every_engine!(a_stream_loads_one_batch_at_a_time);
