//! MySQL and MariaDB.

mod catalog;
mod inspecting;
mod querying;

use async_trait::async_trait;
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::BoxError;
use sea_orm::sea_query::{ColumnDef, StringLen};
use sea_orm::{
    AccessMode, ColumnType, DatabaseConnection, DbBackend, IsolationLevel, QueryResult, TransactionOptions,
    Value,
};
use sqlx::error::DatabaseError;
use sqlx::mysql::MySqlDatabaseError;
use sqlx::{Row, TypeInfo, ValueRef};

use super::Vocabulary;
use super::{
    Capacity, Dialect, KeyRetrieval, Operand, Purpose, Querying, Relation, Step, kind_of, listed_values,
    parameter, relation_column,
};
use crate::cell::{Cell, Kind};
use crate::connect::{PoolSettings, Target, dedicated};
use crate::failure::{Diagnosis, UniqueKeyName};
use crate::layout::TableName;
use crate::plan::Action;
use crate::schema::{Column, Schema, Table, TableFacts};
use crate::session::Session;
use crate::sql::Sql;
use crate::transaction::Opener;
use holdfast_application::backend::LockSlot;

/// A `CASE` tries its branches in turn, so with more rows than this a join is faster.
const MOST_LISTED: usize = 200;

pub(super) struct MySql;

#[async_trait]
impl Dialect for MySql {
    fn backend(&self) -> DbBackend {
        DbBackend::MySql
    }

    async fn connect(&self, target: &Target<'_>, settings: &PoolSettings) -> Result<DatabaseConnection> {
        let seconds = settings.lock_timeout.as_millis().div_ceil(1_000);
        let setup = format!("SET innodb_lock_wait_timeout = {seconds}, lock_wait_timeout = {seconds}");
        target.open_server::<sqlx::MySql>(settings, setup, |options| options).await.map(Into::into)
    }

    fn dedicated(&self, shared: &DatabaseConnection) -> DatabaseConnection {
        dedicated(shared.get_mysql_connection_pool()).into()
    }

    fn system(&self) -> &'static str {
        "mysql"
    }

    async fn describe(&self, session: &Session<'_>, name: TableName<'_>) -> Result<Option<TableFacts>> {
        catalog::describe(session, name).await
    }

    fn diagnose(&self, error: &dyn DatabaseError) -> Diagnosis {
        match error.try_downcast_ref::<MySqlDatabaseError>().map_or(0, MySqlDatabaseError::number) {
            1062 | 1586 => {
                // "Duplicate entry '..' for key 'name'", where MySQL puts the table before the name.
                let key = error
                    .message()
                    .rsplit_once(" for key '")
                    .map_or("", |(_, key)| key.trim_end_matches('\''));
                Diagnosis::Unique(UniqueKeyName::Index(
                    key.split_once('.').map_or(key, |(_, key)| key).to_owned(),
                ))
            }
            1216 | 1217 | 1451 | 1452 => Diagnosis::ForeignKey,
            1048 | 1364 | 3819 | 4025 => Diagnosis::Check,
            1020 | 1205 | 1213 | 3058 => Diagnosis::Contention,
            1054 | 1146 => Diagnosis::Missing,
            1053 | 1927 | 4031 => Diagnosis::Disconnected,
            _ => Diagnosis::Other,
        }
    }

    /// A write keeps the server's isolation. Its snapshot is fixed by its first plain read, and a
    /// save makes none before it holds every lock.
    fn transaction(&self, purpose: Purpose) -> TransactionOptions {
        let (isolation_level, access_mode) = match purpose {
            Purpose::Snapshot => (Some(IsolationLevel::RepeatableRead), Some(AccessMode::ReadOnly)),
            Purpose::Interactive => (Some(IsolationLevel::ReadCommitted), None),
            Purpose::Write | Purpose::LockAndCompare => (None, None),
        };
        TransactionOptions { isolation_level, access_mode, ..TransactionOptions::default() }
    }

    /// Named locks span the server and belong to the connection, so they are freed after the commit.
    async fn lock_slots(&self, session: &Session<'_>, slots: &[LockSlot], opener: Opener) -> Result<()> {
        if opener == Opener::User {
            return Err(Error::Usage(Fault::new(
                "on MySQL a rule's lock cannot be tied to a transaction that was joined; open it with `store.begin()`",
            )));
        }
        session.on_open(|open| open.unlock = Some("DO RELEASE_ALL_LOCKS()")).await;
        let seconds = session.engine().settings.lock_timeout.as_secs_f64().ceil();
        // `AND` stops at the first wait that runs out.
        let mut sql = Sql::new("SELECT CASE WHEN ");
        sql.list(" AND ", slots, |sql, slot| {
            sql.push("GET_LOCK(CONCAT('holdfast.', CRC32(DATABASE()), '.', ")
                .bind(slot.number())
                .push("), ")
                .bind(seconds)
                .push(") = 1");
        });
        sql.push(" THEN 'held' END");
        match session.read::<(Option<String>,)>(sql).await?.pop() {
            Some((Some(_),)) => Ok(()),
            _ => Err(Error::Contention(Fault::new(
                "another save held a rule's lock too long; nothing was saved, so try again",
            ))),
        }
    }

    fn vocabulary(&self) -> &'static Vocabulary {
        &Vocabulary {
            serial: "bigint AUTO_INCREMENT PRIMARY KEY",
            text: "longtext",
            now: "TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(6))",
            inline_indexes: Some("ENGINE = InnoDB CHARACTER SET utf8mb4"),
        }
    }

    /// The bytes stay under the smallest default of `max_allowed_packet`.
    fn capacity(&self, _: &[Option<&Column>]) -> Capacity {
        Capacity { parameters: self.max_parameters(), rows: 5_000, bytes: 3 << 20, select_columns: 1_000 }
    }

    fn quote(&self, name: &str) -> String {
        format!("`{}`", name.replace('`', "``"))
    }

    fn decode(&self, row: &QueryResult, index: usize) -> Result<Cell, BoxError> {
        let row = row.try_as_mysql_row().ok_or("not a MySQL row")?;
        let value = row.try_get_raw(index)?;
        if value.is_null() {
            return Ok(Cell::Null);
        }
        Ok(match value.type_info().name() {
            "BOOLEAN" | "TINYINT" | "SMALLINT" | "MEDIUMINT" | "INT" | "BIGINT" => {
                Cell::Int(row.try_get_unchecked::<i64, _>(index)?.into())
            }
            name if name.ends_with("UNSIGNED") || name == "BIT" || name == "YEAR" => {
                Cell::Int(row.try_get_unchecked::<u64, _>(index)?.into())
            }
            "FLOAT" => Cell::Float(row.try_get_unchecked::<f32, _>(index)?.into()),
            "DOUBLE" => Cell::Float(row.try_get_unchecked(index)?),
            "DATE" => Cell::Date(row.try_get_unchecked(index)?),
            "TIME" => Cell::Time(row.try_get_unchecked(index)?),
            "DATETIME" | "TIMESTAMP" => Cell::DateTime(row.try_get_unchecked(index)?),
            _ => Cell::Bytes(row.try_get_unchecked(index)?),
        })
    }

    /// The first branch is empty. It gives each column the type and collation of the one it will meet.
    fn relation(&self, sql: &mut Sql, relation: &Relation) {
        sql.push("(SELECT ").list(", ", relation.columns.iter().enumerate(), |sql, (index, column)| {
            let typed = column.filter(|column| !column.has_save_as() && column.facts.declared != "bit");
            sql.push_all([typed.map_or("NULL", |column| &column.quoted), &format!(" AS c{index}")]);
        });
        sql.push_all([" FROM ", &relation.table.quoted, " WHERE 1 = 0"]);
        for &row in &relation.rows {
            sql.push(" UNION ALL SELECT ");
            sql.list(", ", relation.columns.iter().zip(row), |sql, (column, cell)| {
                _ = sql.bind(encode(cell, *column))
            });
        }
        sql.push(") AS v");
    }

    fn value(&self, sql: &mut Sql, column: &Column, operand: Operand) {
        column.saving(sql, |sql| match operand {
            Operand::Cell(cell) => _ = sql.bind(encode(cell, Some(column))),
            Operand::Relation(index) => relation_column(sql, index),
        });
    }

    /// The first comparison uses the index, and the second drops what only the collation finds equal.
    fn matches(&self, sql: &mut Sql, column: &Column, name: &str, operand: Operand) {
        self.value(sql.push_all([name, " = "]), column, operand);
        if column.needs_exact_match() {
            sql.push_all([" AND CAST(CONVERT(", name, " USING utf8mb4) AS BINARY) = CAST(CONVERT("]);
            self.value(sql, column, operand);
            sql.push(" USING utf8mb4) AS BINARY)");
        }
    }

    /// Left to itself the optimizer may scan a small table, and so lock all of its rows.
    fn ordered_join(&self) -> &'static str {
        " STRAIGHT_JOIN "
    }

    fn lock_clause(&self) -> &'static str {
        " FOR UPDATE"
    }

    fn fresh_read_clause(&self) -> Option<&'static str> {
        Some(" LOCK IN SHARE MODE")
    }

    fn insert_rows(&self, sql: &mut Sql, relation: &Relation) {
        listed_values(self, sql, relation);
    }

    fn default_row(&self) -> &'static str {
        "() VALUES ()"
    }

    fn key_retrieval(&self, table: &Table, _: &Column) -> KeyRetrieval {
        if table.returns_rows { KeyRetrieval::ReturningInOrder } else { KeyRetrieval::LastInsertId }
    }

    fn update_joined(&self, sql: &mut Sql, relation: &Relation, assignments: &[Sql], condition: &Sql) {
        join(sql.push("UPDATE "), relation, condition);
        sql.push(" SET ").list(", ", assignments, |sql, assignment| _ = sql.push("t.").append(assignment));
    }

    fn update_listed(&self, Relation { table, columns, rows }: &Relation) -> Option<Sql> {
        let (index, (key, changed)) = (table.unique_identity.as_ref()?, columns.split_first()?);
        let is_simple = |column: &Column| !column.has_save_as() && column.facts.declared != "bit";
        let key = key.filter(|key| matches!(key.kind, Kind::Int | Kind::Uuid) && is_simple(key))?;
        let passes_unchanged = |column: &Column| {
            matches!(column.kind, Kind::Bool | Kind::Int | Kind::Decimal | Kind::Text) && is_simple(column)
        };
        let parameters = rows.len() * (1 + 2 * changed.len());
        if table.identity.len() > 1
            || rows.len() > MOST_LISTED
            || parameters > self.max_parameters()
            || !changed.iter().all(|column| column.is_some_and(passes_unchanged))
        {
            return None;
        }
        // A scan would lock every row of a small table.
        let mut sql = Sql::new(format!("UPDATE {} FORCE INDEX ({}) SET ", table.quoted, self.quote(index)));
        sql.list(", ", changed.iter().flatten().zip(1..), |sql, (column, place)| {
            sql.push_all([&column.quoted, " = CASE ", &key.quoted]);
            for row in rows {
                sql.push(" WHEN ").bind(encode(&row[0], Some(key)));
                sql.push(" THEN ").bind(encode(&row[place], Some(column)));
            }
            sql.push(" END");
        });
        sql.push_all([" WHERE ", &key.quoted, " IN ("]);
        sql.list(", ", rows, |sql, row| _ = sql.bind(encode(&row[0], Some(key)))).push(")");
        Some(sql)
    }

    /// Only MariaDB runs a compound statement outside a stored program.
    fn runs_scripts(&self, schema: &Schema) -> bool {
        schema.root().returns_rows
    }

    fn script(&self, steps: Vec<Step>) -> (Sql, Option<usize>) {
        let mut sql = Sql::new("BEGIN NOT ATOMIC ");
        for step in steps {
            sql.absorb(step.sql).push("; ");
            if step.action != Action::Insert {
                sql.push("IF ROW_COUNT() < ")
                    .number(step.rows)
                    .push(" THEN SIGNAL SQLSTATE '45000'; END IF; ");
            }
        }
        sql.push("END");
        (sql, None)
    }

    fn delete_joined(&self, sql: &mut Sql, relation: &Relation, condition: &Sql) {
        join(sql.push("DELETE t FROM "), relation, condition);
    }

    fn exact_type(&self, column: &ColumnDef) -> Option<ColumnType> {
        let name = match column.get_column_type()? {
            ColumnType::DateTime | ColumnType::Timestamp | ColumnType::TimestampWithTimeZone => "datetime(6)",
            ColumnType::Time => "time(6)",
            ColumnType::Decimal(None) | ColumnType::Money(None) => "decimal(57, 28)",
            ColumnType::Text | ColumnType::String(StringLen::Max) => "longtext",
            ColumnType::Blob | ColumnType::VarBinary(StringLen::Max) => "longblob",
            _ => return None,
        };
        Some(ColumnType::custom(name))
    }
}

fn join(sql: &mut Sql, relation: &Relation, condition: &Sql) {
    MySql.relation(sql, relation);
    sql.push_all([MySql.ordered_join(), &relation.table.quoted, " AS t ON "]).append(condition);
}

fn encode(cell: &Cell, column: Option<&Column>) -> Value {
    match (cell, column) {
        (Cell::Parked(spare), _) => encode(spare, column),
        (Cell::Uuid(uuid), Some(column)) => column.facts.uuid.spell(*uuid),
        // The driver keeps every connection in UTC.
        (Cell::DateTime(_), _) => parameter(cell, Kind::DateTime),
        _ => parameter(cell, kind_of(column)),
    }
}
