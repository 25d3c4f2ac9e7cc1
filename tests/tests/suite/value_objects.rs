//! Enums, flattened values, documents, collections of plain values, and variants.

mod announced;
mod kinds;
mod transient;
mod validation;

use std::collections::HashSet;

use anyhow::Result;
use holdfast::mapping::{Json, Text};
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct League {
    id: Id<League>,
    state: State,
    level: Level,
    season: Season,
    office: Address,
    depot: Option<Address>,
    teams: Vec<Team>,
    server: Option<std::net::IpAddr>,
    tags: HashSet<String>,
    champions: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    NY,
    CA,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Level {
    Amateur,
    Professional,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Season {
    Summer,
    Winter,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Address {
    street: String,
    floor: Option<i16>,
}

impl Validate for Address {
    fn validate(&self, violations: &mut Violations) {
        violations.require(!self.street.is_empty(), "street", "must not be empty");
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Team {
    name: String,
    rating: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Eq, sea_orm::EnumIter, sea_orm::DeriveActiveEnum)]
#[sea_orm(rs_type = "String", db_type = "Enum", enum_name = "season")]
pub enum StoredSeason {
    #[sea_orm(string_value = "summer")]
    Summer,
    #[sea_orm(string_value = "winter")]
    Winter,
}

model!(league in "league" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub state: String,
    pub level: i16,
    pub season: super::StoredSeason,
    pub office_street: String,
    pub office_floor: Option<i16>,
    pub depot_street: Option<String>,
    pub depot_floor: Option<i16>,
    pub teams: Json,
    pub server: Option<String>,
});
model!(tag in "tag" {
    #[sea_orm(primary_key, auto_increment = false)] pub league_id: Uuid,
    #[sea_orm(primary_key, auto_increment = false)] pub tag: String,
});
model!(champion in "champion" {
    #[sea_orm(primary_key, auto_increment = false)] pub league_id: Uuid,
    #[sea_orm(primary_key, auto_increment = false)] pub place: i32,
    pub name: String,
});

mapping! {
    struct LeagueMapping;
    League => league::Model {
        id,
        state: match state { State::NY, State::CA },
        level: match level { Level::Amateur = 1, Level::Professional = 2 },
        season: match season { Season::Summer = StoredSeason::Summer, Season::Winter = StoredSeason::Winter },
        office: Address prefixed office_ { street, floor },
        depot: optional(Address prefixed depot_ { street, floor }),
        teams via Json,
        server: optional(server via Text),
        tags: rows(tag::Model by league_id => tag),
        champions: rows(champion::Model by league_id ordered by place => name),
    }
}

fn league() -> League {
    League {
        id: Id::new(),
        state: State::NY,
        level: Level::Professional,
        season: Season::Winter,
        office: Address { street: "Main St".into(), floor: Some(3) },
        depot: None,
        teams: vec![Team { name: "Owls".into(), rating: Some(0.1 + 0.2) }],
        server: None,
        tags: ["old", "indoor"].map(Into::into).into(),
        champions: ["Owls", "Bats", "Owls"].map(Into::into).into(),
    }
}

async fn with_league(db: &Db) -> Result<(SqlStore, Tracked<League>)> {
    let store = db.store(SqlStore::builder().map(LeagueMapping)).await?;
    let added = store.repository().add(league()).await?;
    let loaded = store.repository().get(added.id).await?;
    assert_eq!(loaded.snapshot(), added.snapshot());
    Ok((store, loaded))
}

async fn an_enum_is_stored_as_a_name_a_number_or_a_native_enum(db: Db) -> Result<()> {
    let (store, _) = with_league(&db).await?;
    let stored = "SELECT state, level, concat(season, '') FROM league";
    assert_eq!(db.rows(stored).await?, ["NY|2|winter"]);

    let mut work = store.unit_of_work();
    work.add(league())?;
    work.add(league())?;
    work.save_changes().await?;
    for league in work.all::<League>().await?.into_iter().skip(1) {
        (league.state, league.level, league.season) = (State::CA, Level::Amateur, Season::Summer);
    }
    work.all::<League>().await?[0].level = Level::Amateur;
    work.save_changes().await?;
    assert_eq!(
        db.rows(&format!("{stored} ORDER BY state")).await?,
        ["CA|1|summer", "CA|1|summer", "NY|1|winter"]
    );
    Ok(())
}

async fn a_value_object_is_flattened_and_may_be_absent(db: Db) -> Result<()> {
    let (store, mut league) = with_league(&db).await?;
    let stored = "SELECT office_street, office_floor, depot_street, depot_floor, server FROM league";
    assert_eq!(db.rows(stored).await?, ["Main St|3|NULL|NULL|NULL"]);
    league.depot = Some(Address { street: "Dock Rd".into(), floor: None });
    league.server = Some([127, 0, 0, 1].into());
    let saved = store.repository().save(&mut league).await?;
    assert_eq!(db.rows(stored).await?, ["Main St|3|Dock Rd|NULL|127.0.0.1"]);
    assert_eq!(store.repository().get(league.id).await?.snapshot(), saved);

    league.office.street.clear();
    assert_eq!(expect_error!(store.repository().save(&mut league).await, Invalid)[0].path(), "office.street");
    Ok(())
}

async fn a_value_object_is_validated_on_load(db: Db) -> Result<()> {
    let (store, league) = with_league(&db).await?;
    for (damage, columns) in
        [("depot_floor = 1", "depot_street"), ("office_street = ''", "office_street, office_floor")]
    {
        db.sql(&format!("UPDATE league SET {damage}")).await?;
        let row = expect_error!(store.repository().get(league.id).await, Undecodable);
        assert_eq!(
            (row.table(), row.key(), row.column()),
            ("league", league.id.to_string().as_str(), columns)
        );
    }
    Ok(())
}

async fn a_document_is_embedded_as_json(db: Db) -> Result<()> {
    let (store, mut league) = with_league(&db).await?;
    let name = db.engine().pick(
        "teams ->> '$[0].name'",
        "teams -> 0 ->> 'name'",
        "CAST(json_value(teams, '$[0].name') AS char)",
    );
    assert_eq!(db.rows(&format!("SELECT {name} FROM league")).await?, ["Owls"]);
    league.teams[0].rating = Some(f64::NAN);
    assert_eq!(expect_error!(store.repository().save(&mut league).await, Invalid)[0].path(), "teams");
    Ok(())
}

async fn plain_values_live_in_a_child_table(db: Db) -> Result<()> {
    let (store, mut league) = with_league(&db).await?;
    db.audit("tag", "tag").await?;
    db.audit("champion", "place").await?;
    league.tags = ["old", "new"].map(Into::into).into();
    league.champions = ["Owls", "Cats"].map(Into::into).into();
    let saved = store.repository().save(&mut league).await?;
    assert_eq!(
        db.written().await?,
        ["DELETE champion 2", "DELETE tag indoor", "INSERT tag new", "UPDATE champion 1"]
    );
    assert_eq!(store.repository().get(league.id).await?.snapshot(), saved);

    db.sql("UPDATE champion SET place = 5 WHERE place = 1").await?;
    assert_eq!(store.repository().get(league.id).await?.snapshot(), saved);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Payment {
    id: Id<Payment>,
    method: Method,
    refund_of: Option<Id<Payment>>,
}

#[derive(Clone, Debug, PartialEq)]
enum Method {
    Card { last_four: String, holder: Option<String> },
    Transfer(Account),
    Cash,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Account {
    iban: String,
    holder: String,
}

model!(payment in "payment" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub r#type: String,
    pub last_four: Option<String>,
    pub iban: Option<String>,
    pub holder: Option<String>,
    pub refund_of: Option<Uuid>,
});

mapping! {
    struct PaymentMapping;
    Payment => payment::Model {
        id,
        refund_of,
        method: match r#type {
            Method::Card { last_four, holder } = "card",
            Method::Transfer(Account { iban, holder }) = "transfer",
            Method::Cash = "cash",
        },
    }
}

async fn variants_share_a_table_with_a_discriminator(db: Db) -> Result<()> {
    db.sql(
        "CREATE TABLE payment (id {uuid} PRIMARY KEY, \"type\" varchar(9) NOT NULL, last_four char(4), iban text, holder text,
             refund_of {uuid}, FOREIGN KEY (refund_of) REFERENCES payment (id))",
    )
    .await?;
    let store = db.store(SqlStore::builder().map(PaymentMapping)).await?;
    let card = Payment {
        id: Id::new(),
        method: Method::Card { last_four: "4242".into(), holder: None },
        refund_of: None,
    };
    let account = Account { iban: "NO93".into(), holder: "Ada".into() };
    let refund = Payment { id: Id::new(), method: Method::Transfer(account), refund_of: Some(card.id) };
    let mut work = store.unit_of_work();
    work.add(refund.clone())?;
    work.add(card.clone())?;
    assert_eq!(work.save_changes().await?.statements(), 1);
    let stored = "SELECT \"type\", last_four, iban, holder FROM payment ORDER BY 1";
    assert_eq!(db.rows(stored).await?, ["card|4242|NULL|NULL", "transfer|NULL|NO93|Ada"]);

    let payments = store.repository();
    let mut loaded = payments.get(refund.id).await?;
    assert_eq!((&*loaded, &*payments.get(loaded.refund_of.unwrap()).await?), (&refund, &card));
    loaded.method = Method::Cash;
    payments.save(&mut loaded).await?;
    assert_eq!(db.rows(stored).await?[1], "cash|NULL|NULL|NULL");

    db.sql("UPDATE payment SET \"type\" = 'cheque'").await?;
    let error = anyhow::Error::from(payments.get(card.id).await.unwrap_err());
    let expected = format!("cannot load column `type` of row {} in table `payment`", card.id);
    assert!(error.to_string().starts_with(&expected));
    assert_eq!(error.root_cause().to_string(), "the stored value names none of the mapped variants");
    Ok(())
}

on_every_engine!(
    an_enum_is_stored_as_a_name_a_number_or_a_native_enum,
    a_value_object_is_flattened_and_may_be_absent,
    a_value_object_is_validated_on_load,
    a_document_is_embedded_as_json,
    plain_values_live_in_a_child_table,
    variants_share_a_table_with_a_discriminator,
);
