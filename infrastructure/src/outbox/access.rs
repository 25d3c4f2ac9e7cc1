//! Holds each of a relay's statements to the index that it was written for.
//!
//! An outbox swings between empty and full, so its statistics are always stale, and a prepared statement
//! may keep the plan that it got on an empty table. SQLite and MySQL are told the index by name. PostgreSQL
//! takes no hints, so it is forbidden to scan or sort, and asked for an order that only that index has.

use std::ops::Deref;

use holdfast_application::Result;
use sea_orm::DbBackend;

use super::table::{Index, TABLE};
use crate::driver::{Purpose, Session};
use crate::sql::{Sql, among};

/// The words that differ.
pub(super) struct Steering {
    /// Sets up the planner until the transaction ends.
    settings: Option<&'static str>,
    /// What goes around an index's name, after the table's.
    hint: Option<[&'static str; 2]>,
    /// The hint and the condition for waiting rows that are picked by `seq`.
    key_hint: &'static str,
    is_waiting: &'static str,
    /// What goes around the value of an index's first column. Given a plain `=`, PostgreSQL would drop the
    /// column from the `ORDER BY`, and other indexes would then serve.
    pub equals: [&'static str; 2],
    /// Orders one stream's rows in a correlated subquery. Given the other form, each engine would sort them all
    /// or take another index.
    stream_order: &'static str,
    /// The address of a row, where an `UPDATE` cannot be held to an index.
    address: Option<&'static str>,
    /// An index keeps the old entries of updated rows until a vacuum.
    pub has_dead_entries: bool,
    /// `VALUES` can be selected from, and names its columns `column1` and so on.
    has_values: bool,
}

impl Steering {
    const POSTGRES: Self = Self {
        settings: Some(
            "SELECT set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true), \
             set_config('enable_sort', 'off', true), set_config('enable_incremental_sort', 'off', true), \
             set_config('plan_cache_mode', 'force_generic_plan', true), set_config('jit', 'off', true), \
             set_config('max_parallel_workers_per_gather', '0', true)",
        ),
        hint: None,
        key_hint: "",
        is_waiting: "state + 0 = 0",
        equals: [" = ANY(ARRAY[", "])"],
        stream_order: "stream, seq",
        address: Some("ctid"),
        has_dead_entries: true,
        has_values: true,
    };

    const SQLITE: Self = Self {
        settings: None,
        hint: Some([" INDEXED BY ", ""]),
        // The primary key cannot be named, and loses to a scan of a table that seems small.
        key_hint: " INDEXED BY holdfast_outbox_state",
        is_waiting: "state = 0",
        equals: [" = ", ""],
        stream_order: "seq",
        address: None,
        has_dead_entries: false,
        has_values: true,
    };

    const MYSQL: Self = Self {
        hint: Some([" FORCE INDEX (", ")"]),
        key_hint: " FORCE INDEX (PRIMARY)",
        stream_order: "stream, seq",
        has_values: false,
        ..Self::SQLITE
    };

    /// The table, to be read through `index`.
    pub fn through(&self, index: Index) -> String {
        self.hint.map_or(TABLE.into(), |[open, close]| format!("{TABLE}{open}{}{close}", index.name()))
    }

    /// The table, for [`updating`](Self::updating).
    pub fn by_key(&self) -> String {
        format!("{TABLE}{}", self.key_hint)
    }

    /// What follows `FROM` to select the rows in a `state`, up to where more conditions may follow.
    pub fn in_state(&self, state: i64) -> String {
        let [open, close] = self.equals;
        format!("{} WHERE state{open}{state}{close}", self.through(Index::State))
    }

    /// A subquery for the lowest `seq` of a stream's rows that meet `condition`, which must fix their state.
    pub fn first_of(&self, stream: &str, condition: &str) -> String {
        let ([open, close], table, order) = (self.equals, self.through(Index::Stream), self.stream_order);
        format!(
            "(SELECT seq FROM {table} WHERE stream{open}{stream}{close} AND {condition} ORDER BY {order} LIMIT 1)"
        )
    }

    /// Writes what follows `FROM` to select those of these rows that are waiting, in order.
    pub fn selecting<'s>(&self, sql: &'s mut Sql, rows: &[i64]) -> &'s mut Sql {
        among(sql.push_all([&self.by_key(), " WHERE ", self.is_waiting, " AND seq"]), rows)
            .push(" ORDER BY seq")
    }

    /// Writes the `WHERE` of an update of those of these rows that are waiting. What is added to it must be
    /// of no use to an index.
    pub fn updating<'s>(&self, sql: &'s mut Sql, rows: &[i64]) -> &'s mut Sql {
        sql.push_all([" WHERE ", self.is_waiting, " AND "]);
        let Some(address) = self.address else { return among(sql.push("seq"), rows) };
        sql.push(&format!("{address} = ANY(ARRAY(SELECT {address} FROM {TABLE} WHERE seq"));
        // An address alone is not unique in a table that has been partitioned.
        among(among(sql, rows).push(" ORDER BY seq)) AND seq + 0"), rows)
    }

    /// Writes a relation with the columns `column1` and so on.
    pub fn relation<const N: usize>(&self, sql: &mut Sql, rows: &[[i64; N]]) {
        if self.has_values {
            sql.push("(VALUES ").list(", ", rows, |sql, row| {
                sql.push("(").list(", ", row, |sql, value| _ = sql.bind(*value)).push(")");
            });
        } else {
            sql.push("(").list(" UNION ALL ", rows, |sql, row| {
                sql.push("SELECT ").list(", ", row.iter().zip(1..), |sql, (value, place)| {
                    sql.push("CAST(").bind(*value).push(" AS SIGNED) AS column").number(place);
                });
            });
        }
        sql.push(")");
    }
}

/// A few steered statements. They share a transaction only where the planner's settings need one.
pub(super) struct Visit<'a> {
    pub steering: &'static Steering,
    outer: &'a Session<'a>,
    transaction: Option<Session<'a>>,
}

impl<'a> Visit<'a> {
    pub async fn begin(session: &'a Session<'a>) -> Result<Self> {
        let steering = match session.can().backend {
            DbBackend::Postgres => &Steering::POSTGRES,
            DbBackend::MySql => &Steering::MYSQL,
            _ => &Steering::SQLITE,
        };
        let Some(settings) = steering.settings else {
            return Ok(Self { steering, outer: session, transaction: None });
        };
        let transaction = session.transaction(Purpose::Write).await?;
        if let Err(error) = transaction.execute(Sql::new(settings), None).await {
            return transaction.conclude(Err(error)).await;
        }
        Ok(Self { steering, outer: session, transaction: Some(transaction) })
    }

    pub async fn end<T>(self, outcome: Result<T>) -> Result<T> {
        match self.transaction {
            Some(transaction) => transaction.conclude(outcome).await,
            None => outcome,
        }
    }
}

impl<'a> Deref for Visit<'a> {
    type Target = Session<'a>;

    fn deref(&self) -> &Session<'a> {
        self.transaction.as_ref().unwrap_or(self.outer)
    }
}
