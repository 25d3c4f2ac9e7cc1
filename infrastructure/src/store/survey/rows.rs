//! Reads a table's rows for what its definition does not tell: values that would not load, and broken references.

use holdfast_application::Result;
use sea_orm::{DbBackend, QueryResult};

use super::{Column, ForeignKey, Holding, RustType, Table};
use crate::catalog::{Capabilities, ColumnFacts, Family, TableFacts};
use crate::driver::{Driver, Session, classify};
use crate::mapping::TableName;
use crate::sql::Sql;
use crate::value::{Cell, Kind};

/// How many rows of each table are read.
pub const MOST_ROWS: usize = 1_000_000;

struct Scan {
    driver: &'static dyn Driver,
    types_each_value: bool,
    /// Those that are selected, each with its place in the table.
    columns: Vec<(usize, Column)>,
    rows: usize,
}

/// Says whether it has seen every row.
pub(super) async fn check(
    session: &Session<'_>,
    table: &mut Table,
    index: usize,
    all: &[TableFacts],
) -> Result<bool> {
    let (can, facts) = (session.can(), &all[index]);
    let mut columns = Vec::from_iter(table.columns.iter().cloned().enumerate());
    columns.retain(|(place, column)| is_in_doubt(can, &facts.columns[*place], column));
    let mut is_whole = true;
    if !columns.is_empty() {
        let mut sql = Sql::new("SELECT ");
        sql.list(", ", &columns, |sql, (place, _)| _ = sql.push(&selected(can, &facts.columns[*place])));
        sql.push_all([" FROM ", &quoted(can, facts), " LIMIT "]).number(MOST_ROWS + 1);
        let driver = session.driver();
        let scan = Scan { driver, types_each_value: can.types_each_value, columns, rows: 0 };
        let scan = session.route().fold(sql.finish(can), scan, Scan::take).await;
        let scan = scan.map_err(|error| classify(driver, error, None))?;
        is_whole = scan.rows <= MOST_ROWS;
        for (place, mut column) in scan.columns {
            column.has_stray_values = facts.columns[place].family != Family::Any
                && column.holdings.first() != table.columns[place].holdings.first();
            table.columns[place] = column;
        }
    }
    for key in &mut table.foreign_keys {
        check_reference(session, key, facts, &all[key.table]).await?;
    }
    Ok(is_whole)
}

/// Whether the column can hold something that its best holding cannot.
fn is_in_doubt(can: &Capabilities, facts: &ColumnFacts, column: &Column) -> bool {
    use RustType as T;
    let is_narrower = |best: &Holding| match best.ty {
        _ if best.is_array => true,
        T::Date | T::Time | T::DateTime | T::Instant | T::Json => true,
        T::Decimal | T::F32 | T::F64 => can.has_nan && best.cast.is_none(),
        T::Bool | T::Label => can.backend == DbBackend::MySql && !facts.holds_bits(),
        _ => false,
    };
    can.types_each_value || column.is_like_version || column.holdings.first().is_some_and(is_narrower)
}

/// As a load does, it takes as text what the driver does not read in binary.
fn selected(can: &Capabilities, column: &ColumnFacts) -> String {
    let is_text = can.backend == DbBackend::Postgres
        && matches!(column.family, Family::Array | Family::Decimal | Family::Json);
    let name = can.quote(&column.name);
    if is_text { format!("CAST({name} AS text)") } else { name }
}

fn quoted(can: &Capabilities, table: &TableFacts) -> String {
    can.quote_table(TableName { schema: Some(&table.id.schema), table: &table.id.name })
}

impl Scan {
    fn take(&mut self, row: &QueryResult) {
        self.rows += 1;
        for (index, (_, column)) in self.columns.iter_mut().enumerate() {
            let cell = self.driver.decode(row, index).ok();
            match &cell {
                Some(Cell::Null) if column.nullable => {}
                // SQLite allows it in a primary key.
                Some(Cell::Null) if self.types_each_value => column.has_stray_nulls = true,
                // MySQL's zero date comes as a NULL.
                None | Some(Cell::Null) => {
                    column.holdings.drain(..column.holdings.len().saturating_sub(1));
                    column.is_like_version = false;
                }
                Some(cell) => {
                    column.is_like_version &= matches!(cell, Cell::Int(0..));
                    let holds = if self.types_each_value { holds_class } else { holds_value };
                    column.holdings.retain(|holding| holds(holding, &column.labels, cell));
                }
            }
        }
    }
}

/// On a server.
fn holds_value(holding: &Holding, labels: &[String], cell: &Cell) -> bool {
    let loads = |cell: Cell| match cell.coerce(holding.ty.kind()) {
        // It is not equal to itself, so its aggregate would always seem changed.
        Ok(Cell::Float(number)) => !number.is_nan(),
        Ok(Cell::Text(text)) => holding.ty != RustType::Label || labels.contains(&text),
        loaded => loaded.is_ok(),
    };
    match cell {
        Cell::Text(array) if holding.is_array => elements(array).is_some_and(|elements| {
            holding.ty == RustType::Bool || elements.into_iter().map(Cell::Text).all(loads)
        }),
        _ => holding.ty == RustType::Text || loads(cell.clone()),
    }
}

/// On SQLite, where a value should also go back in the class that it came in.
fn holds_class(holding: &Holding, _: &[String], cell: &Cell) -> bool {
    match (holding.ty.kind(), cell) {
        (Kind::Bytes, _) => holding.cast.is_some() || matches!(cell, Cell::Bytes(_)),
        (Kind::Text, Cell::Bytes(bytes)) => holding.cast.is_some() && std::str::from_utf8(bytes).is_ok(),
        (Kind::Text, _) => holding.cast.is_some() || matches!(cell, Cell::Text(_)),
        (Kind::Int, _) => matches!(cell, Cell::Int(_)),
        (Kind::Float, Cell::Text(_) | Cell::Bytes(_)) => false,
        (kind, _) => cell.clone().coerce(kind).is_ok(),
    }
}

/// Those of an array as PostgreSQL writes it. `None` if a `Vec` cannot hold it: it has a NULL, several dimensions, or
/// bounds of its own.
fn elements(array: &str) -> Option<Vec<String>> {
    let inside = array.strip_prefix('{').filter(|rest| !rest.starts_with('{'))?.strip_suffix('}')?;
    let (mut elements, mut letters) = (Vec::new(), inside.chars().peekable());
    while letters.peek().is_some() {
        let (mut element, is_quoted) = (String::new(), letters.next_if_eq(&'"').is_some());
        while let Some(letter) = letters.next_if(|it| if is_quoted { *it != '"' } else { *it != ',' }) {
            element.push(if letter == '\\' { letters.next()? } else { letter });
        }
        if !is_quoted && element == "NULL" {
            return None;
        }
        elements.push(element);
        letters.nth(is_quoted.into());
    }
    Some(elements)
}

/// Any engine can be told not to check a foreign key, and none checks one that is partly NULL.
async fn check_reference(
    session: &Session<'_>,
    key: &mut ForeignKey,
    own: &TableFacts,
    other: &TableFacts,
) -> Result<()> {
    let can = session.can();
    let name = |table: &TableFacts, column: &usize| can.quote(&table.columns[*column].name);
    let any_row = async |condition: String| {
        let columns = Vec::from_iter(key.columns.iter().map(|column| name(own, column))).join(", ");
        let rows = format!("SELECT {columns} FROM {} LIMIT {MOST_ROWS}", quoted(can, own));
        let select = Sql::new(format!("SELECT 1 FROM ({rows}) AS own WHERE {condition} LIMIT 1"));
        session.query(select, None).await.map(|rows| !rows.is_empty())
    };
    let nullable = Vec::from_iter(key.columns.iter().filter(|column| own.columns[**column].nullable));
    let tests = |test| Vec::from_iter(nullable.iter().map(|it| format!("own.{} IS {test}", name(own, it))));
    let is_partly_null = nullable.len() > 1
        && any_row(format!("({}) AND ({})", tests("NULL").join(" OR "), tests("NOT NULL").join(" OR ")))
            .await?;
    // A table of another schema owns none of these, and may be closed to this user.
    let has_orphans = own.id.schema == other.id.schema && {
        let pairs = key.columns.iter().zip(&key.targets);
        let same = pairs.map(|(from, to)| format!("other.{} = own.{}", name(other, to), name(own, from)));
        let (table, same) = (quoted(can, other), Vec::from_iter(same).join(" AND "));
        let is_orphan = format!("NOT EXISTS (SELECT 1 FROM {table} AS other WHERE {same})");
        any_row([tests("NOT NULL"), vec![is_orphan]].concat().join(" AND ")).await?
    };
    (key.is_partly_null, key.has_orphans) = (is_partly_null, has_orphans);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::elements;

    #[test]
    fn an_array_has_elements_only_if_a_vec_can_hold_it() {
        assert_eq!(elements("{}"), Some(Vec::new()));
        assert_eq!(elements(r#"{a,"NULL","b,\"c",""}"#).unwrap(), ["a", "NULL", "b,\"c", ""]);
        for array in ["{a,NULL}", "{{1},{2}}", "[0:1]={1,2}"] {
            assert_eq!(elements(array), None, "{array}");
        }
    }
}
