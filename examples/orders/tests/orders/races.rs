//! Requests that arrive together, at two instances of one database.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Barrier;

use anyhow::Result;
use holdfast_tests::{Db, on_every_engine};

use crate::client::{Call, Reply, order};
use crate::instance::Instance;

/// Sends 16 calls at once, half to each instance.
fn race(instances: &[Instance; 2], call: impl Fn(&Instance, usize) -> Call) -> Vec<Reply> {
    let calls = Vec::from_iter((0..16).map(|number| call(&instances[number % 2], number)));
    let start = &Barrier::new(calls.len());
    std::thread::scope(|scope| {
        let racers = Vec::from_iter(calls.into_iter().map(|call| {
            scope.spawn(move || {
                start.wait();
                call.send()
            })
        }));
        racers.into_iter().map(|racer| racer.join().unwrap()).collect()
    })
}

/// Each status, with how many replies have it.
fn tally(replies: &[Reply]) -> Vec<(u16, usize)> {
    let mut counts = BTreeMap::new();
    for reply in replies {
        *counts.entry(reply.status).or_default() += 1;
    }
    counts.into_iter().collect()
}

async fn ten_of_sixteen_shipments_fit(db: Db) -> Result<()> {
    let instances = Instance::start_two(&db)?;
    let path = instances[0].place("A", "X", "10");
    assert_eq!(tally(&race(&instances, |api, _| api.ship(&path, "1"))), [(201, 10), (422, 6)]);
    assert_eq!(db.rows("SELECT version, (SELECT count(*) FROM shipments) FROM orders").await?, ["11|10"]);
    Ok(())
}

async fn one_change_to_a_version_wins(db: Db) -> Result<()> {
    let instances = Instance::start_two(&db)?;
    let path = instances[0].place("A", "X", "100");
    let replies = race(&instances, |api, number| {
        api.set_quantity(&path, &number.to_string()).header("if-match", r#""1""#)
    });
    assert_eq!(tally(&replies), [(200, 1), (412, 15)]);
    let winner = replies.iter().position(|reply| reply.status == 200).unwrap();
    assert_eq!(instances[1].quantities(), [winner.to_string()]);
    Ok(())
}

async fn changes_in_one_label_all_succeed_and_keep_its_proportions(db: Db) -> Result<()> {
    let instances = Instance::start_two(&db)?;
    let paths = ["A", "B", "C"].map(|name| instances[0].place(name, "X", "100"));
    let replies =
        race(&instances, |api, number| api.set_quantity(&paths[number % 3], &(number + 1).to_string()));
    assert_eq!(tally(&replies), [(200, 16)]);
    let states = "SELECT count(DISTINCT quantity), min(version), max(version) FROM orders";
    assert_eq!(db.rows(states).await?, ["1|17|17"]);
    Ok(())
}

async fn repeats_of_one_key_all_get_one_order(db: Db) -> Result<()> {
    let instances = Instance::start_two(&db)?;
    let replies = race(&instances, |api, _| api.post(&order("A", "X", "1")).header("idempotency-key", "k"));
    assert_eq!(tally(&replies), [(201, 16)]);
    assert_eq!(BTreeSet::from_iter(replies.iter().map(|reply| reply.body.to_string())).len(), 1);
    assert_eq!(
        db.rows("SELECT count(*), (SELECT count(*) FROM holdfast_outbox) FROM orders").await?,
        ["1|1"]
    );
    Ok(())
}

async fn one_order_gets_a_name(db: Db) -> Result<()> {
    let instances = Instance::start_two(&db)?;
    assert_eq!(tally(&race(&instances, |api, _| api.post(&order("A", "X", "1")))), [(201, 1), (409, 15)]);
    Ok(())
}

async fn one_removal_succeeds(db: Db) -> Result<()> {
    let instances = Instance::start_two(&db)?;
    let path = instances[0].place("A", "X", "1");
    assert_eq!(tally(&race(&instances, |api, _| api.call("DELETE", &path))), [(204, 1), (404, 15)]);
    Ok(())
}

on_every_engine!(
    ten_of_sixteen_shipments_fit,
    one_change_to_a_version_wins,
    changes_in_one_label_all_succeed_and_keep_its_proportions,
    repeats_of_one_key_all_get_one_order,
    one_order_gets_a_name,
    one_removal_succeeds,
);
