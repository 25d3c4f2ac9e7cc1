//! What each kind of field gets when the mapping says nothing.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use anyhow::Result;
use chrono::{DateTime, NaiveDate, NaiveTime, Utc};
use holdfast::mapping::U64;
use holdfast::prelude::*;
use holdfast::sea_orm::EntityTrait;
use holdfast_tests::{Db, Engine, expect_error, on_every_engine};
use rust_decimal::Decimal;

use super::{findings, layout, round_trip};

type Nickname = Option<String>;

#[derive(Clone, Debug, PartialEq)]
struct Email(String);

impl From<String> for Email {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl From<Email> for String {
    fn from(email: Email) -> Self {
        email.0
    }
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Sample {
    id: Id<Sample>,
    flag: bool,
    tiny: u8,
    count: u32,
    huge: u64,
    size: Option<usize>,
    widest: i128,
    single: f32,
    ratio: f64,
    amount: Decimal,
    letter: char,
    r#type: String,
    bytes: Vec<u8>,
    document: serde_json::Value,
    day: NaiveDate,
    hour: NaiveTime,
    moment: DateTime<Utc>,
    other_moment: Option<time::OffsetDateTime>,
    nickname: Nickname,
    email: Email,
    previous: Option<Id<Self>>,
    #[cfg(any())]
    absent: String,
    #[holdfast(transient)]
    cache: std::time::Duration,
    events: Events,
}

mapping! { struct SampleMapping; Sample => table "sample" }

fn sample(engine: Engine) -> Result<Sample> {
    Ok(Sample {
        id: Id::new(),
        flag: true,
        tiny: u8::MAX,
        count: u32::MAX,
        huge: if engine == Engine::Sqlite { i64::MAX.unsigned_abs() } else { u64::MAX },
        size: None,
        widest: i128::MIN,
        single: 0.1,
        ratio: std::f64::consts::PI,
        amount: engine
            .pick("1234567.12345678", "1234567890.123456789012345678", "1234567890.123456789012345678")
            .parse()?,
        letter: '🦀',
        r#type: "é".repeat(70_000),
        bytes: vec![7; 70_000],
        document: serde_json::json!({ "a": [1, 2.5] }),
        day: "9999-12-31".parse()?,
        hour: "23:59:59.999999".parse()?,
        moment: "2100-01-02T03:04:05.678901Z".parse()?,
        other_moment: Some(time::OffsetDateTime::UNIX_EPOCH),
        nickname: None,
        email: Email("ada@example.org".into()),
        previous: None,
        cache: std::time::Duration::ZERO,
        events: Events::new(),
    })
}

async fn plain_fields_lose_nothing_and_sea_orm_reads_them(db: Db) -> Result<()> {
    let (store, sent) = (db.store(SqlStore::builder().map(SampleMapping)).await?, sample(db.engine())?);
    assert_eq!(
        layout(&db, sample::Entity).await?,
        "sample: id flag tiny count huge size widest single ratio amount letter type bytes document day hour moment \
         other_moment nickname email previous"
    );
    let narrow =
        Vec::from_iter(findings(&store).await?.iter().map(|it| it.split(':').next().unwrap().to_owned()));
    assert_eq!(narrow.join(" "), db.engine().pick("sample.huge sample.size sample.amount", "", ""));

    let id = store.repository().add(sent.clone()).await?.id();
    assert!(*store.repository::<Sample>().get(id).await? == sent);
    let row = sample::Entity::find_by_id(*id.key()).one(db.connection()).await?.unwrap();
    let expected = sample::Model {
        id: *id.key(),
        flag: true,
        tiny: 255_i16,
        count: i64::from(u32::MAX),
        huge: U64(sent.huge),
        size: None::<U64>,
        widest: i128::MIN.to_string(),
        single: 0.1_f32,
        ratio: sent.ratio,
        amount: sent.amount,
        letter: "🦀".to_owned(),
        r#type: sent.r#type.clone(),
        bytes: sent.bytes.clone(),
        document: sent.document.clone(),
        day: sent.day,
        hour: sent.hour,
        moment: sent.moment,
        other_moment: sent.other_moment,
        nickname: None::<String>,
        email: "ada@example.org".to_owned(),
        previous: None::<uuid::Uuid>,
    };
    assert!(row == expected, "{:?}", sample::Model { r#type: String::new(), bytes: Vec::new(), ..row });

    round_trip(&store, Sample { id: Id::new(), ..sent.clone() }, |it| {
        (it.size, it.nickname, it.previous) = (Some(3), Some("Ada".into()), Some(id));
    })
    .await?;
    if db.engine() == Engine::Sqlite {
        let refused = store.repository().add(Sample { id: Id::new(), huge: u64::MAX, ..sent }).await;
        assert!(expect_error!(refused, Invalid).to_string().contains("huge"));
    }
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, ValueObject)]
struct Grams(u32);

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Range<T> {
    from: T,
    to: Option<T>,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Place {
    city: String,
    at: (f64, f64),
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Route {
    carrier: String,
    stops: Vec<Place>,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
enum State {
    Packed,
    OnItsWay,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
enum Payment {
    Cash,
    Card { last_four: String, limit: Option<Grams> },
    BankTransfer(String),
}

impl Validate for Place {
    fn validate(&self, violations: &mut Violations) {
        violations.require(!self.city.is_empty(), "city", "is empty");
    }
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Parcel {
    id: Id<Parcel>,
    weight: Range<Grams>,
    origin: Place,
    route: Option<Route>,
    state: State,
    before: Option<State>,
    payment: Payment,
    labels: Vec<Option<String>>,
    words: HashSet<String>,
    bundled: BTreeSet<Id<Parcel>>,
    rates: BTreeMap<Grams, Range<i16>>,
}

mapping! { struct ParcelMapping; Parcel => table "parcel" }

fn parcel() -> Parcel {
    Parcel {
        id: Id::new(),
        weight: Range { from: Grams(5), to: None },
        origin: Place { city: "Oslo".into(), at: (59.5, 10.5) },
        route: None,
        state: State::Packed,
        before: None,
        payment: Payment::Card { last_four: "4242".into(), limit: Some(Grams(9)) },
        labels: vec![Some("b".into()), None, Some("b".into())],
        words: ["a".into(), "A".into(), "long".repeat(1_000)].into(),
        bundled: [Id::new()].into(),
        rates: [(Grams(1), Range { from: 2, to: Some(3) })].into(),
    }
}

async fn values_enums_and_collections_have_the_documented_names(db: Db) -> Result<()> {
    let store = db.store(SqlStore::builder().map(ParcelMapping)).await?;
    assert_eq!(findings(&store).await?, [""; 0]);
    assert_eq!(
        [
            layout(&db, parcel::Entity).await?,
            layout(&db, parcel::route_stops::Entity).await?,
            layout(&db, parcel::labels::Entity).await?,
            layout(&db, parcel::words::Entity).await?,
            layout(&db, parcel::bundled::Entity).await?,
            layout(&db, parcel::rates::Entity).await?,
        ],
        [
            "parcel: id weight_from weight_to origin_city origin_at_0 origin_at_1 route_carrier state before payment \
             payment_card_last_four payment_card_limit payment_bank_transfer",
            "parcel_route_stops: row_id parcel_id position city at_0 at_1",
            "parcel_labels: row_id parcel_id position value",
            "parcel_words: row_id parcel_id value",
            "parcel_bundled: parcel_id value",
            "parcel_rates: row_id parcel_id key value_from value_to",
        ]
    );
    let id = round_trip(&store, parcel(), |it| {
        it.route = Some(Route { carrier: "Post".into(), stops: vec![it.origin.clone()] });
        (it.state, it.before, it.payment) =
            (State::OnItsWay, Some(State::Packed), Payment::BankTransfer("NO93".into()));
        it.labels.insert(0, Some("first".into()));
        it.words.remove("a");
        it.bundled = [Id::new(), Id::new()].into();
        it.rates.insert(Grams(1), Range { from: 4, to: None });
    })
    .await?;
    assert_eq!(
        db.rows("SELECT weight_from, state, \"before\", payment, payment_card_last_four, payment_bank_transfer FROM parcel").await?,
        ["5|OnItsWay|Packed|BankTransfer|NULL|NO93"]
    );
    assert_eq!(
        db.rows("SELECT value FROM parcel_labels ORDER BY position").await?,
        ["first", "b", "NULL", "b"]
    );
    assert_eq!(db.rows("SELECT value FROM parcel_words WHERE length(value) = 1").await?, ["A"]);

    let parcels = store.repository::<Parcel>();
    let in_oslo =
        Parcel::spec(|it| it.origin.at(|place| place.city).eq("Oslo").and(it.state.eq(State::OnItsWay)));
    assert_eq!(parcels.count(in_oslo).await?, 1);
    let nowhere = Parcel { origin: Place { city: String::new(), at: (0.0, 0.0) }, ..parcel() };
    assert!(expect_error!(parcels.add(nowhere).await, Invalid).to_string().contains("origin.city"));
    parcels.remove(&parcels.get(id).await?).await?;
    assert_eq!(db.rows("SELECT count(*) FROM parcel_route_stops").await?, ["0"]);
    Ok(())
}

on_every_engine!(
    plain_fields_lose_nothing_and_sea_orm_reads_them,
    values_enums_and_collections_have_the_documented_names
);
