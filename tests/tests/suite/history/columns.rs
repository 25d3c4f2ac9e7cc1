//! Columns that are not plain values of the aggregate's own tables.

use anyhow::Result;
use holdfast::history::Recording;
use holdfast::prelude::*;
use holdfast_tests::{Db, model, on_engines, on_every_engine};

use super::*;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Ticket {
    id: Id<Ticket>,
    desk: i32,
    desk_name: String,
    priority: i32,
}

model!(desk in "desk" { #[sea_orm(primary_key)] pub id: i32, pub name: String });
model!(ticket in "ticket" { #[sea_orm(primary_key)] pub id: i32, pub desk_id: i32, pub priority: i32, pub version: i64 });

mapping! {
    struct TicketMapping;
    Ticket => ticket::Model {
        id, desk: desk_id, desk_name: joined(desk::Model by desk_id => name), priority, version(version)
    }
}

async fn a_joined_field_reads_as_each_save_had_it(db: Db) -> Result<()> {
    db.sql(
        "CREATE TABLE desk (id int PRIMARY KEY, name varchar(20) NOT NULL);
         INSERT INTO desk VALUES (1, 'north'), (2, 'south')",
    )
    .await?;
    let rules = Rules::new().history(Recording::<Ticket>::new());
    let store = db.store(SqlStore::builder().map(TicketMapping).rules(rules)).await?;
    let (tickets, id) = (store.repository(), Id::from_key(1));
    let mut ticket = tickets.add(Ticket { id, desk: 1, desk_name: String::new(), priority: 0 }).await?;
    ticket.desk = 2;
    tickets.save(&mut ticket).await?;
    db.sql("UPDATE desk SET name = 'east' WHERE id = 2").await?;
    let mut ticket = tickets.get(id).await?;
    ticket.priority = 1;
    tickets.save(&mut ticket).await?;
    store.history().revert(id, v(1)).await?;

    let mut states = Vec::new();
    for version in 1..=4 {
        let past = store.history().get(id, v(version)).await?;
        states.extend(past.snapshot().map(|it| format!("{} {}", it.desk_name, it.priority)));
    }
    assert_eq!(states, ["north 0", "south 0", "east 1", "north 0"]);
    assert_eq!(db.rows("SELECT name FROM desk ORDER BY id").await?, ["north", "east"]);
    Ok(())
}

on_every_engine!(a_joined_field_reads_as_each_save_had_it);

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Probe {
    id: Id<Probe>,
    labels: Vec<String>,
    readings: Vec<f64>,
    prices: Option<Vec<Decimal>>,
}

model!(probe in "probe" {
    #[sea_orm(primary_key)] pub id: i32,
    pub labels: Vec<String>,
    pub readings: Vec<f64>,
    pub prices: Option<Vec<Decimal>>,
    pub version: i64,
});

mapping! { struct ProbeMapping; Probe => probe::Model { id, labels, readings, prices, version(version) } }

async fn arrays_read_as_they_were_saved(db: Db) -> Result<()> {
    let rules = Rules::new().history(Recording::<Probe>::new());
    let store = db.store(SqlStore::builder().map(ProbeMapping).rules(rules)).await?;
    let (probes, id) = (store.repository(), Id::from_key(1));
    let mut probe = probes.add(Probe { id, labels: Vec::new(), readings: Vec::new(), prices: None }).await?;
    let mut saved = vec![probe.snapshot()];
    for readings in [vec![0.1 + 0.2, -0.0], vec![f64::INFINITY, f64::NEG_INFINITY], Vec::new()] {
        probe.labels.push("\"null\", {x}".into());
        probe.prices.get_or_insert_default().push("1.50".parse()?);
        probe.readings = readings;
        saved.push(probes.save(&mut probe).await?);
    }
    for saved in saved {
        let past = store.history().get(id, saved.version().unwrap()).await?;
        assert_eq!(format!("{past:?}"), format!("{:?}", Past::Known(saved)));
    }
    Ok(())
}

on_engines!(arrays_read_as_they_were_saved: [postgres]);
