//! Native enums that gain and lose variants.

use anyhow::Result;
use holdfast::FindingKind;
use holdfast::prelude::*;
use holdfast_tests::{Db, Engine, model, on_servers};

use super::answer;

pub mod stored {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, EnumIter, DeriveActiveEnum)]
    #[sea_orm(rs_type = "String", db_type = "Enum", enum_name = "tier")]
    pub enum Tier {
        #[sea_orm(string_value = "free")]
        Free,
        #[sea_orm(string_value = "chef's")]
        Paid,
    }
}

#[derive(Clone, Debug, PartialEq)]
enum Tier {
    Free,
    Paid,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Club {
    id: Id<Club>,
    tier: Tier,
    next: Tier,
}

model!(club in "club" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub tier: super::stored::Tier,
    #[sea_orm(default_value = "chef's")] pub next: super::stored::Tier,
});

mapping! {
    struct ClubMapping;
    Club => club::Model {
        id,
        tier: match tier { Tier::Free = stored::Tier::Free, Tier::Paid = stored::Tier::Paid },
        next: match next { Tier::Free = stored::Tier::Free, Tier::Paid = stored::Tier::Paid },
    }
}

/// In `columns`, `{tier}` is an enum of these variants.
async fn clubs(db: &Db, variants: &str, columns: &str) -> Result<SqlStore> {
    if db.engine() == Engine::Postgres {
        db.sql(&format!("CREATE TYPE tier AS ENUM ({variants})")).await?;
    }
    let columns = columns.replace("{tier}", db.engine().pick("", "tier", &format!("enum({variants})")));
    db.sql(&format!("CREATE TABLE club (id int PRIMARY KEY{columns})")).await?;
    Ok(SqlStore::builder().map(ClubMapping).connect(db.url()).await?)
}

async fn a_new_variant_is_reported_and_added(db: Db) -> Result<()> {
    let store =
        clubs(&db, "'old', 'free'", ", tier {tier} NOT NULL DEFAULT 'free', next {tier} NOT NULL").await?;
    db.sql("INSERT INTO club VALUES (1, 'free', 'free')").await?;
    let report = store.check_schema().await?;
    assert_eq!(Vec::from_iter(report.warnings().map(|it| it.kind())), [FindingKind::MissingVariant; 2]);
    assert_eq!(
        report.findings()[0].to_string(),
        "club.tier: its enum lacks `chef's`, so saving that would fail"
    );

    let (_, runner) = answer(&store, &[]).await?;
    store.repository().add(Club { id: Id::from_key(2), tier: Tier::Paid, next: Tier::Free }).await?;
    db.sql("INSERT INTO club (id, next) VALUES (3, 'old')").await?;
    let rows = db.rows("SELECT concat(tier), concat(next) FROM club ORDER BY id").await?;
    assert_eq!(rows, ["free|free", "chef's|free", "free|old"]);
    db.sql("DELETE FROM club WHERE id = 2").await?;
    runner.down().await?;
    Ok(())
}

async fn rows_of_a_variant_that_is_gone_can_move_to_one_that_is_new(db: Db) -> Result<()> {
    let store = clubs(&db, "'free', 'gold'", ", tier {tier} NOT NULL").await?;
    db.sql("INSERT INTO club VALUES (1, 'gold'), (2, 'free')").await?;
    let (generated, _) =
        answer(&store, &[("club.tier", "UPDATE club SET tier = 'chef''s' WHERE tier = 'gold';")]).await?;
    assert!(generated.stops()[0].contains("`tier` would not load from 1 row;"), "{generated:?}");
    let club = store.repository::<Club>().get(Id::from_key(1)).await?;
    assert_eq!((&club.tier, &club.next), (&Tier::Paid, &Tier::Paid));
    Ok(())
}

async fn a_new_column_gets_the_variants_that_its_type_lacks(db: Db) -> Result<()> {
    let store = clubs(&db, "'free'", "").await?;
    db.sql("INSERT INTO club VALUES (1)").await?;
    _ = answer(&store, &[("club.tier", "UPDATE club SET tier = 'free';")]).await?;
    assert_eq!(db.rows("SELECT concat(tier), concat(next) FROM club").await?, ["free|chef's"]);
    Ok(())
}

on_servers!(
    a_new_variant_is_reported_and_added,
    rows_of_a_variant_that_is_gone_can_move_to_one_that_is_new,
    a_new_column_gets_the_variants_that_its_type_lacks,
);
