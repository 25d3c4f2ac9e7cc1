//! Reads another tool's table as text, since each engine and release gives its columns other types.

use std::collections::BTreeMap;

use chrono::{DateTime, NaiveDateTime};
use sea_orm_migration::prelude::{ConnectionTrait, DbErr, Expr, ExprTrait, Query};

use crate::admin::{Admin, Table};
use crate::history::hex;

/// The only column that may hold bytes.
const CHECKSUM: &str = "checksum";

/// Its values, but for those that are NULL or whose column the table lacks.
pub(super) struct Row(BTreeMap<&'static str, String>);

pub(super) async fn read(
    admin: &dyn Admin,
    connection: &impl ConnectionTrait,
    table: &Table,
    present: &[String],
    wanted: &[&'static str],
) -> Result<Vec<Row>, DbErr> {
    let mut columns = wanted.to_vec();
    columns.retain(|column| present.iter().any(|name| name == column));
    let mut select = Query::select();
    for &column in &columns {
        let value = Expr::col(column);
        select.expr(if column == CHECKSUM { value } else { value.cast_as(admin.text_type()) });
    }
    let mut rows = Vec::new();
    for found in connection.query_all(select.from(table.reference())).await? {
        let mut row = BTreeMap::new();
        for (index, &column) in columns.iter().enumerate() {
            let text = found.try_get_by_index::<Option<String>>(index);
            let value = if column == CHECKSUM {
                let number = || found.try_get_by_index::<i32>(index).map(|number| number.to_string());
                let bytes = || found.try_get_by_index::<Vec<u8>>(index).map(|bytes| hex(&bytes));
                text.unwrap_or_else(|_| number().or_else(|_| bytes()).ok())
            } else {
                text?
            };
            row.extend(value.map(|value| (column, value)));
        }
        rows.push(Row(row));
    }
    Ok(rows)
}

impl Row {
    pub fn text(&self, column: &str) -> Option<&str> {
        self.0.get(column).map(String::as_str)
    }

    pub fn flag(&self, column: &str) -> Option<bool> {
        self.text(column).map(|text| ["1", "t", "true"].iter().any(|yes| text.eq_ignore_ascii_case(yes)))
    }

    pub fn number(&self, column: &str) -> Option<i64> {
        self.text(column)?.parse().ok()
    }

    /// In seconds since 1970. One with no zone is taken for UTC.
    pub fn time(&self, column: &str) -> Option<i64> {
        // As Prisma keeps them on SQLite.
        if let Some(milliseconds) = self.number(column) {
            return Some(milliseconds / 1000);
        }
        let text = self.text(column)?.replacen('T', " ", 1);
        if let Ok(time) = DateTime::parse_from_str(&text, "%F %T%.f%#z") {
            return Some(time.timestamp());
        }
        Some(NaiveDateTime::parse_and_remainder(&text, "%F %T").ok()?.0.and_utc().timestamp())
    }
}
