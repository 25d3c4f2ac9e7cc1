//! Queries, each with the answer that the rows and the unsaved orders give.

use anyhow::{Result, ensure};
use fastrand::Rng;
use holdfast::prelude::*;

use super::domain::{Order, portrait};
use super::journal::Journal;
use super::player::Held;
use super::rows::{Key, Rows};

#[derive(Clone, Copy, Debug)]
enum Question {
    All,
    HasQuantity(i32),
    HasAnEmptyParcel,
    HasOnlyLightParcels,
}

const LIGHT: i32 = 6;

/// What the questions ask about an order.
struct Summary {
    id: i32,
    code: String,
    /// Each parcel's weight, and the quantities in it.
    parcels: Vec<(i32, Vec<i32>)>,
}

impl Question {
    fn any(rng: &mut Rng) -> Self {
        let all =
            [Self::All, Self::HasQuantity(rng.i32(1..=5)), Self::HasAnEmptyParcel, Self::HasOnlyLightParcels];
        all[rng.usize(..all.len())]
    }

    fn spec(self) -> Spec<Order> {
        Order::spec(|order| match self {
            Self::All => Spec::always(),
            Self::HasQuantity(quantity) => {
                order.parcels.any(|it| it.items.any(|it| it.quantity.eq(quantity)))
            }
            Self::HasAnEmptyParcel => order.parcels.any(|parcel| parcel.items.is_empty()),
            Self::HasOnlyLightParcels => order.parcels.all(|parcel| parcel.weight.le(LIGHT)),
        })
    }

    fn query(self) -> Query<Order> {
        Query::from(self.spec()).sort_by(|order| order.code.desc())
    }

    fn answer(self, mut orders: Vec<Summary>) -> Vec<i32> {
        orders.retain(|Summary { parcels, .. }| match self {
            Self::All => true,
            Self::HasQuantity(quantity) => parcels.iter().any(|(_, items)| items.contains(&quantity)),
            Self::HasAnEmptyParcel => parcels.iter().any(|(_, items)| items.is_empty()),
            Self::HasOnlyLightParcels => parcels.iter().all(|(weight, _)| *weight <= LIGHT),
        });
        orders.sort_by(|one, other| other.code.cmp(&one.code).then(other.id.cmp(&one.id)));
        orders.iter().map(|order| order.id).collect()
    }
}

fn stored(rows: &Rows, tenant: &str, with_deleted: bool) -> Vec<Summary> {
    let number = |text: &String| text.parse().expect("a number");
    let quantities = |parcel| rows.children(parcel).map(|(_, item)| number(&item.fields[0])).collect();
    let parcels =
        |id| rows.children(Key::Order(id)).map(|(key, row)| (number(&row.fields[3]), quantities(key)));
    rows.orders()
        .filter(|(_, row)| row.fields[0] == tenant && (with_deleted || row.deleted_at.is_none()))
        .map(|(id, row)| Summary { id, code: row.fields[1].clone(), parcels: parcels(id).collect() })
        .collect()
}

pub async fn ask_repository(
    store: &Store,
    tenant: &str,
    rng: &mut Rng,
    rows: &Rows,
    journal: &Journal,
) -> Result<()> {
    let (question, with_deleted) = (Question::any(rng), rng.bool());
    journal.did(format!("{tenant} asks {question:?}, with deleted orders: {with_deleted}"));
    let orders = if with_deleted { store.including_deleted() } else { store.clone() }.repository::<Order>();
    let candidates = stored(rows, tenant, with_deleted);
    let (all, expected) = (candidates.len(), question.answer(candidates));
    let listed = orders.list(question.query()).await?;
    journal.saw(listed.iter().map(portrait).collect());
    let ids = Vec::from_iter(listed.iter().map(|order| *order.id.key()));
    let count = orders.count(question.spec()).await?;
    ensure!(
        ids == expected && count == ids.len() as u64,
        "got {ids:?} and {count}, not {expected:?}, of\n{rows}"
    );
    if (1..all).contains(&ids.len()) {
        journal.reached("a query that leaves some out");
    }
    Ok(())
}

pub async fn ask_unit_of_work(
    held: &mut Held,
    tenant: &str,
    rng: &mut Rng,
    rows: &Rows,
    journal: &Journal,
) -> Result<()> {
    let (Held { work, ids }, question) = (held, Question::any(rng));
    journal.did(format!("ask the unit of work {question:?}"));
    let mut candidates = stored(rows, tenant, false);
    for id in ids.iter() {
        let order = work.find(*id).await?;
        if order.as_ref().is_none_or(|order| order.has_changes()) {
            candidates.retain(|stored| stored.id != *id.key());
            candidates.extend(order.filter(|order| order.tenant == tenant).map(|order| summary(order)));
        }
    }
    let expected = question.answer(candidates);
    if expected != question.answer(stored(rows, tenant, false)) {
        journal.reached("a query that unsaved changes decide");
    }
    let first = work.query(question.query()).first().await?.map(|order| *order.id.key());
    let (count, any) = (work.query(question.spec()).count().await?, work.query(question.spec()).any().await?);
    let listed = work.query(question.query()).list().await?;
    journal.saw(listed.iter().map(|order| portrait(order)).collect());
    ids.extend(listed.iter().map(|order| order.id));
    let got = (Vec::from_iter(listed.iter().map(|order| *order.id.key())), first, count, any);
    let expected = (expected.clone(), expected.first().copied(), expected.len() as u64, !expected.is_empty());
    ensure!(got == expected, "got {got:?}, not {expected:?}, of\n{rows}");
    Ok(())
}

fn summary(order: &Order) -> Summary {
    let parcels =
        order.parcels.iter().map(|it| (it.weight, it.items.iter().map(|item| item.quantity).collect()));
    Summary { id: *order.id.key(), code: order.code.clone(), parcels: parcels.collect() }
}
