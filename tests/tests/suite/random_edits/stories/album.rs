//! Every order as each save left it, to hold against its history once the story is over.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, ensure};
use chrono::{DateTime, Utc};
use holdfast::history::Past;
use holdfast::prelude::*;

use super::domain::Order;

type Picture = BTreeMap<Id<Order>, Snapshot<Order>>;

#[derive(Default)]
pub struct Album(Vec<(DateTime<Utc>, Picture)>);

impl Album {
    /// The store has to see all.
    pub async fn add(&mut self, store: &Store, now: DateTime<Utc>) -> Result<()> {
        let orders = store.repository::<Order>().all().await?;
        self.0.push((now, orders.iter().map(|order| (order.id, order.snapshot())).collect()));
        Ok(())
    }

    /// Checks each state that the album has, and returns all that the entries say.
    pub async fn compare(&self, store: &Store) -> Result<Vec<String>> {
        let (history, mut told) = (store.history::<Order>(), Vec::new());
        for &id in BTreeSet::from_iter(self.0.iter().flat_map(|(_, orders)| orders.keys())) {
            let mut states = Vec::from_iter(self.0.iter().map(|(time, orders)| (*time, orders.get(&id))));
            states.dedup_by_key(|(_, order)| *order);
            for (time, order) in states {
                let past = history.get(id, time).await?;
                ensure!(
                    past.snapshot() == order && past != Past::Unknown,
                    "at {time} it was {order:?}, not {past:?}"
                );
            }
            for entry in history.entries(id, None, 1_000).await?.items() {
                told.push(format!(
                    "{id} {entry:?} {} {:?} {:?}",
                    entry.time(),
                    entry.user(),
                    entry.differences()
                ));
            }
        }
        Ok(told)
    }
}
