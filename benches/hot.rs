//! Thirty-two writers on one aggregate: `lock` against plain `SELECT .. FOR UPDATE`, and against `retry`.

mod common;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use common::{Place, median, on_each_engine};
use futures_util::future::try_join_all;
use holdfast::prelude::*;
use holdfast::sea_orm::{
    ConnectionTrait, DbBackend, SqliteTransactionMode, Statement, TransactionOptions, TransactionTrait,
};

const WRITERS: usize = 32;

/// The work between the load and the save, how many sales each writer makes in a round, and the rounds.
/// Short rounds vary more, so there are more of them.
const JOBS: [(Duration, usize, usize); 2] = [(Duration::from_millis(5), 6, 5), (Duration::ZERO, 10, 31)];

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Stock {
    id: Id<Stock>,
    sold: i64,
}

mod stock {
    use holdfast::sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "stock")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i32,
        pub sold: i64,
        pub version: i64,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

mapping! {
    struct StockMapping;
    Stock => stock::Model { id, sold, version(version) }
}

#[derive(Clone, Copy)]
enum Contestant {
    Lock,
    Plain,
    Retry,
}

async fn work(time: Duration) {
    if !time.is_zero() {
        tokio::time::sleep(time).await;
    }
}

async fn finish(
    stocks: &impl Repository<Stock>,
    stock: &mut Tracked<Stock>,
    time: Duration,
) -> holdfast::Result<()> {
    work(time).await;
    stock.sold += 1;
    stocks.save(stock).await.map(drop)
}

async fn sell(store: &SqlStore, contestant: Contestant, time: Duration) -> Result<()> {
    let (stocks, id) = (store.repository::<Stock>(), Id::from_key(1));
    match contestant {
        Contestant::Lock => Ok(finish(&stocks, &mut *stocks.lock(id).await?, time).await?),
        Contestant::Retry => {
            Ok(retry(|| async { finish(&stocks, &mut stocks.get(id).await?, time).await }).await?)
        }
        Contestant::Plain => sell_plainly(store, time).await,
    }
}

async fn sell_plainly(store: &SqlStore, time: Duration) -> Result<()> {
    let backend = store.connection().get_database_backend();
    let (select, update) = match backend {
        DbBackend::Postgres => {
            ("SELECT sold FROM stock WHERE id = $1 FOR UPDATE", "UPDATE stock SET sold = $1 WHERE id = $2")
        }
        DbBackend::MySql => {
            ("SELECT sold FROM stock WHERE id = ? FOR UPDATE", "UPDATE stock SET sold = ? WHERE id = ?")
        }
        _ => ("SELECT sold FROM stock WHERE id = ?", "UPDATE stock SET sold = ? WHERE id = ?"),
    };
    let options = TransactionOptions {
        sqlite_transaction_mode: Some(SqliteTransactionMode::Immediate),
        ..Default::default()
    };
    let transaction = store.connection().begin_with_options(options).await?;
    let row = transaction.query_one_raw(Statement::from_sql_and_values(backend, select, [1.into()])).await?;
    let sold: i64 = row.context("the stock is gone")?.try_get_by_index(0)?;
    work(time).await;
    transaction
        .execute_raw(Statement::from_sql_and_values(backend, update, [(sold + 1).into(), 1.into()]))
        .await?;
    Ok(transaction.commit().await?)
}

/// The time for each sale that was made, and how many gave up.
async fn round(
    store: &SqlStore,
    contestant: Contestant,
    (time, sales): (Duration, usize),
) -> Result<(Duration, usize)> {
    let sold = async || anyhow::Ok(store.repository::<Stock>().get(Id::from_key(1)).await?.sold);
    let (before, started) = (sold().await?, Instant::now());
    let writer = |store: SqlStore| async move {
        let mut made = 0;
        for _ in 0..sales {
            made += usize::from(sell(&store, contestant, time).await.is_ok());
        }
        made
    };
    let made: usize =
        try_join_all((0..WRITERS).map(|_| tokio::spawn(writer(store.clone())))).await?.iter().sum();
    let elapsed = started.elapsed();
    ensure!(
        made > 0 && sold().await? - before == made as i64,
        "the sales that are stored are not those that were made"
    );
    Ok((elapsed / made as u32, WRITERS * sales - made))
}

async fn measure(place: &Place) -> Result<()> {
    let store = SqlStore::builder().map(StockMapping).connect(&place.url).await?;
    store.create_tables().await?;
    store.repository().add(Stock { id: Id::from_key(1), sold: 0 }).await?;
    for (work, sales, rounds) in JOBS {
        let mut results =
            [Contestant::Lock, Contestant::Plain, Contestant::Retry].map(|it| (it, Vec::new(), 0));
        for _ in 0..rounds {
            for (contestant, times, gave_up) in &mut results {
                let (time, failures) = round(&store, *contestant, (work, sales)).await?;
                times.push(time);
                *gave_up += failures;
            }
        }
        let [lock, plain, retry] =
            results.map(|(_, times, gave_up)| (1.0 / median(times).as_secs_f64(), gave_up));
        let cells = [lock, plain, retry].map(|(rate, gave_up)| format!("{rate:.0} ({gave_up})")).join(" | ");
        println!("| {} | {} ms | {cells} | {:.2} |", place.server, work.as_millis(), lock.0 / plain.0);
        ensure!(lock.1 == 0, "a call of `lock` gave up");
    }
    Ok(())
}

#[tokio::main]
async fn main() -> Result<()> {
    println!("Sales a second, and in brackets the calls that gave up.\n");
    println!(
        "| Database | Work | `lock` | `plain` | `retry` | `lock` / `plain` |\n|---|--:|--:|--:|--:|--:|"
    );
    on_each_engine(measure).await
}
