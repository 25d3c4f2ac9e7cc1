//! What a mapping can say where the defaults will not do.

use std::net::IpAddr;
use std::time::Duration;

use anyhow::Result;
use chrono::{DateTime, Utc};
use holdfast::mapping::{Json, Text, Tuple, UnixMillis};
use holdfast::prelude::*;
use holdfast::sea_orm::{DeriveActiveEnum, EntityTrait, EnumIter};
use holdfast_tests::{Db, expect_error, on_every_engine};
use rust_decimal::Decimal;

use super::{findings, layout, round_trip};

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Handle(String);

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Address {
    street: String,
    city: String,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Account {
    id: Id<Account>,
    email: String,
    handle: Handle,
    balance: Decimal,
    home: Address,
    work: Address,
    postal: Option<Address>,
}

mapping! {
    struct AccountMapping;
    Account => table "account" {
        handle: nick as varchar(5),
        balance as decimal(6, 2),
        home: Address { city as varchar(9), .. },
        work: office,
        unique(email),
        unique(home_street, office_street, office_city, postal_street, id),
        unique(nick, home_city),
        index(office_city, balance),
    }
}

fn account(email: &str, handle: &str) -> Account {
    let home = Address { street: "Main".into(), city: "Oslo".into() };
    let (id, balance, work) = (Id::new(), Decimal::new(150, 2), home.clone());
    Account { id, email: email.into(), handle: Handle(handle.into()), balance, home, work, postal: None }
}

async fn names_lengths_scales_and_indexes_are_kept_to(db: Db) -> Result<()> {
    let store = db.store(SqlStore::builder().map(AccountMapping)).await?;
    assert_eq!(
        layout(&db, account::Entity).await?,
        "account: id email nick balance home_city home_street office_street office_city postal_street postal_city"
    );
    assert_eq!(findings(&store).await?, [""; 0]);
    round_trip(&store, account("ada@x", "ada"), |it| it.postal = Some(it.home.clone())).await?;
    let accounts = store.repository();
    accounts.add(account("ADA@x", "ADA")).await?;
    assert_eq!(account::Entity::find().all(db.connection()).await?.len(), 2);
    expect_error!(accounts.add(account("ada@x", "other")).await, UniqueViolation);
    expect_error!(accounts.add(account("other@x", "ada")).await, UniqueViolation);
    for (field, refused) in [
        ("handle", account("a", "sixsix")),
        ("balance", Account { balance: Decimal::new(1, 3), ..account("b", "b") }),
        (
            "home.city",
            Account { home: Address { street: String::new(), city: "x".repeat(10) }, ..account("c", "c") },
        ),
    ] {
        assert!(expect_error!(accounts.add(refused).await, Invalid).to_string().contains(field), "{field}");
    }
    Ok(())
}

#[derive(Clone, Debug, PartialEq)]
enum Power {
    Mains,
    Battery { percent: u8 },
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
enum Mount {
    Wall { height: i32 },
    Pole(Address),
    Loose,
}

#[derive(Clone, Debug, PartialEq, EnumIter, DeriveActiveEnum)]
#[sea_orm(rs_type = "String", db_type = "Enum", enum_name = "grade")]
pub enum Grade {
    #[sea_orm(string_value = "good")]
    Good,
    #[sea_orm(string_value = "bad")]
    Bad,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = String)]
struct Sensor {
    id: Id<Sensor>,
    host: IpAddr,
    limits: Option<Vec<f64>>,
    interval: Duration,
    seen: DateTime<Utc>,
    position: [f64; 2],
    power: Power,
    mount: Mount,
    grade: Grade,
    site: Address,
    queue: String,
    owner: Id<Account>,
    owner_email: String,
    readings: Vec<i32>,
    remark: Option<String>,
    deleted: Option<DateTime<Utc>>,
}

fn to_seconds(time: &Duration) -> Result<i64> {
    Ok(time.as_secs().try_into()?)
}

fn from_seconds(seconds: i64) -> Result<Duration> {
    Ok(Duration::from_secs(seconds.try_into()?))
}

mapping! { struct AddressColumns = Address { street, city: town }; }

mapping! {
    struct SensorMapping;
    Sensor => table "device" {
        where kind = "sensor",
        id: code as varchar(20),
        column(serial as i64),
        primary_key(serial),
        unique(code),
        host via Text,
        limits via Json,
        interval: seconds via (to_seconds, self::from_seconds),
        seen: rounded(seen via UnixMillis),
        position: (north as f64, east as f64) via Tuple,
        power: match power { Power::Mains = 1, Power::Battery { percent } = 2 },
        mount: match mounted { Mount::Loose = "none", .. },
        grade as Grade,
        site: use AddressColumns prefixed site_,
        queue: defaulted(queue default "general"),
        owner: owner_id,
        owner_email: joined(account::Model by owner_id => email),
        readings: rows(table "reading" by device ordered by place from 1 => celsius),
        remark: rows(table "remark" as remarks),
        column(fax as Option<String>),
        version(revision from random),
        column(revision as i32),
    }
}

async fn all_that_a_model_can_be_mapped_with_works_on_a_table(db: Db) -> Result<()> {
    let rules = Rules::new().soft_delete::<Sensor>(|sensor| sensor.deleted);
    let store = db.store(SqlStore::builder().map(AccountMapping).map(SensorMapping).rules(rules)).await?;
    assert_eq!(
        layout(&db, device::Entity).await?,
        "device: serial code host limits seconds seen north east power percent mounted mounted_wall_height \
         mounted_pole_street mounted_pole_city grade site_street site_town queue owner_id deleted kind revision fax"
    );
    assert_eq!(layout(&db, device::readings::Entity).await?, "reading: row_id device place celsius");
    assert_eq!(layout(&db, device::remarks::Entity).await?, "remark: row_id sensor_serial value");
    assert_eq!(findings(&store).await?, [""; 0]);
    let owner = store.repository().add(account("ada@x", "ada")).await?;
    let sensor = Sensor {
        id: Id::from_key("S1"),
        host: "::1".parse()?,
        limits: None,
        interval: Duration::from_secs(90),
        seen: "1970-01-01T00:00:01.2341Z".parse()?,
        position: [1.5, 2.5],
        power: Power::Mains,
        mount: Mount::Pole(owner.home.clone()),
        grade: Grade::Good,
        site: owner.home.clone(),
        queue: String::new(),
        owner: owner.id(),
        owner_email: String::new(),
        readings: vec![20, 21],
        remark: Some("new".into()),
        deleted: None,
    };
    let id = round_trip(&store, sensor, |it| {
        (it.limits, it.power, it.mount) = (Some(vec![0.5]), Power::Battery { percent: 80 }, Mount::Loose);
        it.grade = Grade::Bad;
    })
    .await?;
    assert_eq!(
        db.rows(
            "SELECT serial, kind, host, seconds, seen, power, percent, mounted, site_town, queue FROM device"
        )
        .await?,
        ["1|sensor|::1|90|1234|2|80|none|Oslo|general"]
    );
    assert_eq!(
        db.rows("SELECT device, place, celsius FROM reading ORDER BY place").await?,
        ["1|1|20", "1|2|21"]
    );
    let row = device::Entity::find_by_id(1).one(db.connection()).await?.unwrap();
    assert_eq!((row.grade, row.limits, row.fax), (Grade::Bad, Some(serde_json::json!([0.5])), None));

    let sensors = store.repository::<Sensor>();
    let sensor = sensors.get(id.clone()).await?;
    assert_eq!(sensor.owner_email(), "ada@x");
    sensors.remove(&sensor).await?;
    assert!(sensors.find(id).await?.is_none());
    assert_eq!(db.rows("SELECT count(deleted) FROM device").await?, ["1"]);
    Ok(())
}

on_every_engine!(
    names_lengths_scales_and_indexes_are_kept_to,
    all_that_a_model_can_be_mapped_with_works_on_a_table
);
