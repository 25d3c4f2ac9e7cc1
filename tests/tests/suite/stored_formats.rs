//! What a release stored opens in every later one.
//!
//! `dumps/1` holds what the first release made of [`fill`], and is never edited. To record a new format,
//! run the test that stores it with `HOLDFAST_TEST_DUMP_TO` set to a new folder.

mod history;

use std::process::Command;
use std::sync::{Arc, Mutex};

use anyhow::{Result, ensure};
use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, Utc};
use holdfast::migrations::{self, Migrations, Runner, State, sql_files};
use holdfast::outbox::InProcess;
use holdfast::prelude::*;
use holdfast::{EventHeaders, IdempotencyKey, SqlStoreBuilder};
use holdfast_tests::{Db, expect_error, model, on_every_engine};
use rust_decimal::Decimal;
use sea_orm::ConnectionTrait;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use uuid::Uuid;

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Specimen {
    id: Id<Specimen>,
    flag: bool,
    whole: i64,
    real: f64,
    money: Decimal,
    words: String,
    absent: Option<String>,
    bytes: Vec<u8>,
    day: NaiveDate,
    clock: NaiveTime,
    wall: NaiveDateTime,
    instant: DateTime<Utc>,
    moment: time::OffsetDateTime,
    json: Json,
    phase: Phase,
    steps: Vec<String>,
    events: Events,
}

#[derive(Clone, Debug, PartialEq)]
enum Phase {
    Fresh,
    DriedOut,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, DomainEvent)]
struct Seen {
    by: String,
}

model!(specimen in "specimen" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub version: i64,
    pub flag: bool,
    pub whole: i64,
    pub real: f64,
    #[sea_orm(column_type = "Decimal(Some((10, 2)))")] pub money: Decimal,
    pub words: String,
    pub absent: Option<String>,
    #[sea_orm(column_type = "Blob")] pub bytes: Vec<u8>,
    pub day: Date,
    pub clock: Time,
    pub wall: DateTime,
    pub instant: DateTimeUtc,
    pub moment: TimeDateTimeWithTimeZone,
    #[sea_orm(column_type = "JsonBinary")] pub json: Json,
    pub phase: String,
});
model!(step in "specimen_step" {
    #[sea_orm(primary_key)] pub specimen_id: Uuid,
    #[sea_orm(primary_key)] pub place: i32,
    pub words: String,
});

mapping! {
    struct SpecimenMapping;
    Specimen => specimen::Model {
        id, version(version), flag, whole, real, money, words, absent, bytes, day, clock, wall, instant, moment, json,
        phase: match phase { Phase::Fresh, Phase::DriedOut },
        steps: rows(step::Model by specimen_id ordered by place => words),
    }
}

fn specimen() -> Result<Specimen> {
    let wall: NaiveDateTime = "2026-02-03T04:05:06.789012".parse()?;
    Ok(Specimen {
        id: Id::from_key(Uuid::from_u128(0x0194_cafe_0000_7000_8000_0000_0000_0001)),
        flag: true,
        whole: i64::MIN,
        real: 0.1 + 0.2,
        money: "-1234.50".parse()?,
        words: "it's café 😀".into(),
        absent: None,
        bytes: vec![0, 127, 255],
        day: wall.date(),
        clock: wall.time(),
        wall,
        instant: wall.and_utc(),
        moment: time::OffsetDateTime::from_unix_timestamp(1_770_091_506)?,
        json: json!({ "a": [1, 2.5, null, "é"] }),
        phase: Phase::DriedOut,
        steps: vec!["press".into(), "dry".into()],
        events: Events::new(),
    })
}

fn builder() -> SqlStoreBuilder {
    SqlStore::builder().map(SpecimenMapping).outbox().idempotency_keys()
}

fn runner(store: &SqlStore) -> Runner {
    let all = Migrations::new().sql(sql_files!("migrations"));
    let own = migrations::outbox().and(migrations::outbox_index()).and(migrations::idempotency_keys());
    Runner::new(store, all.and(own))
}

fn key() -> IdempotencyKey {
    IdempotencyKey::new("request").within("tenant").fingerprint("body")
}

/// Leaves one event delivered, one parked and one waiting behind it.
async fn fill(db: &Db) -> Result<()> {
    let store = builder().connect(db.url()).await?;
    runner(&store).up().await?;
    store.create_tables().await?;
    let mut work = store.with(EventHeaders::new().with("trace", "7")).unit_of_work();
    let added = work.add(specimen()?)?;
    ["Ada", "Bo", "Cy"].into_iter().for_each(|by| added.events.record(Seen { by: by.into() }));
    work.save_changes_once(&key()).await?;
    let only_ada = async |seen: Seen, _| {
        ensure!(seen.by == "Ada", "refused");
        Ok(())
    };
    store.outbox().relay(InProcess::new().on(only_ada)).attempts(1).drain().await?;
    Ok(())
}

async fn require_whole(db: &Db) -> Result<()> {
    let (store, expected) = (builder().connect(db.url()).await?, specimen()?);
    runner(&store).up().await?;
    let states = Vec::from_iter(runner(&store).status().await?.iter().map(|migration| migration.state()));
    assert!(states.len() >= 4 && states.iter().all(|state| *state == State::Applied), "{states:?}");
    store.check_schema().await?.into_result()?;

    let mut loaded = store.repository::<Specimen>().get(expected.id).await?;
    assert_eq!(*loaded, expected);
    assert_eq!(store.find_save(&key()).await?.unwrap().written(), [expected.id]);
    expect_error!(store.find_save(&key().fingerprint("another")).await, KeyReused);

    let outbox = store.outbox();
    let [parked] = &outbox.parked(9).await?[..] else { panic!("one event is parked") };
    let event = parked.event().unwrap();
    assert_eq!(
        (event.event_type(), event.aggregate_type(), event.aggregate_id(), parked.last_error()),
        ("Seen", "Specimen", &*expected.id.key().to_string(), "refused")
    );
    assert_eq!(event.headers(), &EventHeaders::new().with("trace", "7"));
    assert_eq!(event.aggregate_version(), loaded.version());

    // A new event has to join the stored ones' queue.
    loaded.events.record(Seen { by: "Di".into() });
    store.repository().save(&mut loaded).await?;
    let seen = Arc::new(Mutex::new(Vec::new()));
    let noted = Arc::clone(&seen);
    let note = async move |event: Seen, _| {
        noted.lock().unwrap().push(event.by);
        Ok(())
    };
    let relay = outbox.relay(InProcess::new().on(note));
    assert_eq!((relay.drain().await?.delivered(), outbox.requeue_all().await?), (0, 1));
    relay.drain().await?;
    assert_eq!(*seen.lock().unwrap(), ["Bo", "Cy", "Di"]);
    assert_eq!(outbox.purge(std::time::Duration::ZERO).await?, 4);
    Ok(())
}

/// As the engine's own tool writes it, less what names the database or sets up a client.
fn dump(db: &Db, name: &str) -> Result<String> {
    let mut url = url::Url::parse(db.url())?;
    url.set_query(None);
    let (host, port) = (url.host_str().unwrap_or_default(), url.port().unwrap_or(3306).to_string());
    let (tool, arguments) = db.engine().pick(
        ("sqlite3", vec![url.path(), ".dump --nosys"]),
        ("pg_dump", vec!["--inserts", "--no-owner", "--no-privileges", "--schema", name, url.as_str()]),
        (
            "mariadb-dump",
            vec!["--compact", "--hex-blob", "-h", host, "-P", &port, "-u", url.username(), name],
        ),
    );
    let output =
        Command::new(tool).args(arguments).env("MYSQL_PWD", url.password().unwrap_or_default()).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8(output.stdout)?.replace(&format!("{name}."), "");
    let noise = ["--", "/*", "\\", "SET ", "SELECT pg_catalog.set_config", "CREATE SCHEMA"];
    let kept =
        text.lines().filter(|line| !line.is_empty() && !noise.iter().any(|start| line.starts_with(start)));
    Ok(kept.flat_map(|line| [line, "\n"]).collect())
}

/// Writes the dump, if that is asked for.
async fn record(db: &Db) -> Result<()> {
    if let Ok(folder) = std::env::var("HOLDFAST_TEST_DUMP_TO") {
        let name = db
            .rows(db.engine().pick("SELECT 'main'", "SELECT current_schema()", "SELECT database()"))
            .await?;
        let file = db.engine().pick("sqlite", "postgres", "mysql");
        std::fs::write(format!("{folder}/{file}.sql"), dump(db, &name.concat())?)?;
    }
    Ok(())
}

async fn what_is_stored_today_opens(db: Db) -> Result<()> {
    fill(&db).await?;
    record(&db).await?;
    require_whole(&db).await
}

async fn what_the_first_release_stored_opens(db: Db) -> Result<()> {
    let dump = db.engine().pick(
        include_str!("../../dumps/1/sqlite.sql"),
        include_str!("../../dumps/1/postgres.sql"),
        include_str!("../../dumps/1/mysql.sql"),
    );
    db.connection().execute_unprepared(dump).await?;
    require_whole(&db).await
}

on_every_engine!(what_is_stored_today_opens, what_the_first_release_stored_opens);
