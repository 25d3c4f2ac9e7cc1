//! What each engine can do.

use sea_orm::DbBackend;

use crate::catalog::{ColumnFacts, TableFacts};
use crate::mapping::TableName;

/// Worked out once, from the server's kind and version.
#[derive(Clone, Debug)]
pub(crate) struct Capabilities {
    pub server: Server,
    pub backend: DbBackend,
    /// As OpenTelemetry's `db.system.name`.
    pub system: &'static str,
    pub quote_mark: char,
    /// Parameters are `$1`, `$2` and so on, in place of `?`.
    pub numbers_parameters: bool,
    pub statement: Capacity,
    /// Past so many, the time of a load by ids grows faster than their number.
    pub keys_in_a_load: usize,
    pub select_columns: usize,
    pub json_depth: usize,
    pub packing: Packing,
    /// A pack can end in a `COMMIT`, which it reaches only if all has gone well.
    pub commits_in_packs: bool,
    /// Of a key that counts up.
    pub key_retrieval: KeyRetrieval,
    pub has_one_writer: bool,
    /// A select with an order and a limit locks each row that it has to sort, not only those that it returns.
    pub locks_what_it_sorts: bool,
    /// Each value has a type of its own, whatever its column declares. So UUIDs can mix their forms.
    pub types_each_value: bool,
    /// A `UNION` needs a first branch that gives every column its type.
    pub types_unions_by_first_branch: bool,
    /// A parameter that is NULL when its statement is prepared is taken for text.
    pub takes_null_for_text: bool,
    pub has_zero_dates: bool,
    /// A column of fractions can hold NaN, which equals itself and is greater than every number.
    pub has_nan: bool,
    /// `text` is a type that a value can be cast to.
    pub casts_to_text: bool,
    /// An index serves `(a, b) > (?, ?)`.
    pub compares_rows: bool,
    pub adds_foreign_keys_later: bool,
    /// `ON UPDATE CASCADE` can come back to a table that it has passed.
    pub cascades_in_circles: bool,
    /// A unique index can cover the whole of a `text` column.
    pub indexes_long_values: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Server {
    Sqlite,
    Postgres,
    MariaDb,
    MySql,
}

/// What one statement can hold.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Capacity {
    pub parameters: usize,
    pub rows: usize,
    pub bytes: usize,
}

/// How several writes travel in one trip.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Packing {
    /// As the `WITH` clauses of one statement. They do not see each other's rows, and need no transaction.
    Clauses,
    /// One after the other, inside a transaction.
    Sequence,
    None,
}

/// How to learn the keys that an insert generated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum KeyRetrieval {
    ReturningInOrder,
    /// The keys rise with the rows, but come back in any order.
    ReturningRising,
    /// Nothing ties several keys to their rows, so each row has its own statement.
    ReturningSingly,
    LastInsertId,
    /// The insert could not report it, so the column's default is evaluated first.
    Beforehand,
}

impl Capabilities {
    pub const POSTGRES: Self = Self {
        server: Server::Postgres,
        backend: DbBackend::Postgres,
        system: "postgresql",
        quote_mark: '"',
        numbers_parameters: true,
        statement: Capacity { parameters: 65_535, rows: usize::MAX, bytes: 64 << 20 },
        keys_in_a_load: usize::MAX,
        select_columns: 1_664,
        json_depth: 127,
        packing: Packing::Clauses,
        commits_in_packs: false,
        key_retrieval: KeyRetrieval::ReturningInOrder,
        has_one_writer: false,
        locks_what_it_sorts: false,
        types_each_value: false,
        types_unions_by_first_branch: true,
        takes_null_for_text: false,
        has_zero_dates: false,
        has_nan: true,
        casts_to_text: true,
        compares_rows: true,
        adds_foreign_keys_later: true,
        cascades_in_circles: true,
        indexes_long_values: true,
    };

    pub const SQLITE: Self = Self {
        server: Server::Sqlite,
        backend: DbBackend::Sqlite,
        system: "sqlite",
        numbers_parameters: false,
        statement: Capacity { parameters: 32_766, ..Self::POSTGRES.statement },
        select_columns: 2_000,
        packing: Packing::Sequence,
        key_retrieval: KeyRetrieval::ReturningRising,
        has_one_writer: true,
        types_each_value: true,
        has_nan: false,
        types_unions_by_first_branch: false,
        adds_foreign_keys_later: false,
        ..Self::POSTGRES
    };

    pub const MARIADB: Self = Self {
        server: Server::MariaDb,
        backend: DbBackend::MySql,
        system: "mysql",
        quote_mark: '`',
        numbers_parameters: false,
        // The bytes stay under the smallest default of `max_allowed_packet`.
        statement: Capacity { parameters: 65_535, rows: 5_000, bytes: 3 << 20 },
        keys_in_a_load: 1_000,
        select_columns: 1_000,
        json_depth: 31,
        packing: Packing::Sequence,
        commits_in_packs: true,
        types_unions_by_first_branch: false,
        has_zero_dates: true,
        has_nan: false,
        casts_to_text: false,
        compares_rows: false,
        cascades_in_circles: false,
        locks_what_it_sorts: true,
        ..Self::POSTGRES
    };

    pub const MYSQL: Self = Self {
        server: Server::MySql,
        json_depth: 100,
        packing: Packing::None,
        commits_in_packs: false,
        key_retrieval: KeyRetrieval::LastInsertId,
        takes_null_for_text: true,
        indexes_long_values: false,
        ..Self::MARIADB
    };

    pub fn key_retrieval_of(&self, table: &TableFacts, key: &ColumnFacts) -> KeyRetrieval {
        let is_unreported = table.triggers.divert.insert
            || (self.key_retrieval == KeyRetrieval::LastInsertId && !key.counts_up);
        match self.key_retrieval {
            _ if is_unreported && key.has_computed_default() && !key.rejects_values => {
                KeyRetrieval::Beforehand
            }
            KeyRetrieval::ReturningRising if !key.counts_up => KeyRetrieval::ReturningSingly,
            retrieval => retrieval,
        }
    }

    pub fn quote(&self, name: &str) -> String {
        let mark = self.quote_mark;
        format!("{mark}{}{mark}", name.replace(mark, &format!("{mark}{mark}")))
    }

    pub fn quote_table(&self, name: TableName) -> String {
        name.schema.map(|schema| self.quote(schema) + ".").unwrap_or_default() + &self.quote(name.table)
    }
}
