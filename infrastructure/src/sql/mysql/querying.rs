use holdfast_domain::reflect::{AbsentAt, Direction};
use sea_orm::Value;
use sea_orm::sea_query::{MysqlQueryBuilder, SelectStatement};

use super::MySql;
use crate::sql::querying::{coerced, hexadecimal, packed};

use crate::catalog::{Column, ColumnFacts, Family, Table};
use crate::sql::{Named, Operand, Querying, Sql, Syntax};
use crate::value::{Cell, Kind, Row, UuidForm};

impl Querying for MySql {
    fn render(&self, select: &SelectStatement, sql: &mut Sql) {
        select.build_collect_into(MysqlQueryBuilder, sql);
    }

    fn comparable(&self, (column, name): Named) -> String {
        let facts = &column.facts;
        // A `year` would take 24 for 2024, and a `bit` or a `zerofill` is not written as its number.
        let is_odd_integer = ["year", "bit"].contains(&&*facts.declared) || facts.sized.ends_with("zerofill");
        let own = if is_odd_integer && facts.family == Family::Integer {
            format!("({name} + 0)")
        } else {
            name.to_owned()
        };
        let ty = match column.kind {
            Kind::Text if !facts.sorts_by_code_point => {
                return format!("CAST(CONVERT({own} USING utf8mb4) AS BINARY)");
            }
            _ if column.has_bits_for_bytes() => return format!("CAST({name} AS BINARY)"),
            Kind::Bytes if facts.collation.is_some() => {
                return format!("CAST(CONVERT({own} USING utf8mb4) AS BINARY)");
            }
            // MariaDB's own type has an order of its own.
            Kind::Uuid if facts.family == Family::Uuid => {
                return format!("CAST(CAST({name} AS CHAR) AS BINARY)");
            }
            _ if is_compared_loosely(column) => return format!("CAST({own} AS DOUBLE)"),
            _ if !is_textual(column) => return own,
            Kind::Bool => return format!("(lower(CAST({name} AS CHAR)) IN ('1', 'true'))"),
            Kind::Int | Kind::Decimal => "DECIMAL(57, 28)",
            Kind::Float => "DOUBLE",
            Kind::Date => "DATE",
            Kind::Time => "TIME(6)",
            Kind::DateTime | Kind::Instant => "DATETIME(6)",
            Kind::Text | Kind::Bytes | Kind::Uuid | Kind::Json | Kind::Other => return own,
        };
        format!("CAST(CAST({name} AS CHAR) AS {ty})")
    }

    /// The server sorts by only so many bytes, and MySQL fails on a row that carries far more.
    fn sortable(&self, named @ (column, _): Named) -> String {
        let limits = &column.facts.limits;
        let is_long =
            limits.characters.or(limits.exact_bytes).or(limits.bytes).is_some_and(|most| most > 4_000);
        match column.kind {
            Kind::Text | Kind::Bytes if is_long => {
                format!("LEFT(CAST({} AS BINARY), @@max_sort_length - 4)", self.comparable(named))
            }
            _ => self.comparable(named),
        }
    }

    fn sortable_id(&self, named @ (column, name): Named) -> String {
        if column.kind == Kind::Uuid { name.to_owned() } else { self.comparable(named) }
    }

    fn is_present(&self, (column, name): Named) -> String {
        if column.loads_zero_as_null() {
            format!("{name} IS NOT NULL AND {name} <> 0")
        } else {
            format!("{name} IS NOT NULL")
        }
    }

    fn nulls(&self, direction: Direction, absent: AbsentAt) -> Option<&'static str> {
        (absent == direction.usual_absent()).then_some("")
    }

    /// Text that was cut for sorting may end inside a letter.
    fn sort_value(&self, cell: Cell, column: &Column) -> Option<Cell> {
        match (cell, column.kind) {
            (Cell::Bytes(bytes), Kind::Text) if str::from_utf8(&bytes).is_err() => Some(Cell::Bytes(bytes)),
            (cell, _) => coerced(cell, column),
        }
    }

    fn comparand(&self, sql: &mut Sql, column: &Column, cell: &Cell) {
        self.value(sql, column, Operand::Cell(cell));
    }

    fn equals(&self, sql: &mut Sql, named @ (column, name): Named, cell: &Cell) {
        let is_spelled = is_textual(column) && matches!(column.kind, Kind::Int | Kind::Decimal);
        if column.is_sure_of(cell) && !is_spelled && !is_compared_loosely(column) {
            return self.matches(sql, column, name, Operand::Cell(cell));
        }
        // This comparison lets an index serve.
        if column.kind == Kind::Text && matches!(column.facts.family, Family::Text | Family::Special) {
            self.comparand(sql.push_all([name, " = "]), column, cell);
            sql.push(" AND ");
        }
        self.comparand(sql.push_all([&self.comparable(named), " = "]), column, cell);
    }

    /// The set is made into a table with the columns' own types, so that either side's index can serve.
    fn is_in(&self, sql: &mut Sql, _: &Table, columns: &[Named], rows: &[Row]) {
        let exact = || columns.iter().enumerate().filter(|(_, (column, _))| column.needs_exact_match());
        let bytes_of = |index: usize, cell: &Cell| match (cell, columns[index].0.facts.uuid) {
            (Cell::Text(text), _) => Some(text.clone().into_bytes()),
            (Cell::Bytes(bytes), _) => Some(bytes.clone()),
            (Cell::Uuid(uuid), form) => match form.spell(*uuid) {
                Value::String(text) => text.map(String::into_bytes),
                _ => Some(uuid.as_bytes().to_vec()),
            },
            _ => None,
        };
        let longest = |index| {
            rows.iter().filter_map(|row| Some(bytes_of(index, &row[index])?.len())).fold(1, usize::max)
        };

        sql.push("(").list(", ", columns, |sql, (_, name)| _ = sql.push(name));
        for (_, (_, name)) in exact() {
            sql.push(&format!(", CAST(CONVERT({name} USING utf8mb4) AS BINARY)"));
        }
        sql.push(") IN (SELECT * FROM (SELECT DISTINCT ").list(
            ", ",
            columns.iter().enumerate(),
            |sql, (index, (column, _))| {
                let (bytes, facts) = (format!("UNHEX(c{index})"), &column.facts);
                let value = match (column.kind, &facts.collation) {
                    (Kind::Text | Kind::Uuid, Some((charset, collation))) => {
                        format!("CONVERT(CONVERT({bytes} USING utf8mb4) USING {charset}) COLLATE {collation}")
                    }
                    (Kind::Text | Kind::Uuid, None) if facts.uuid != UuidForm::Native => {
                        format!("CAST(CONVERT({bytes} USING ascii) AS UUID)")
                    }
                    (Kind::Text | Kind::Uuid | Kind::Bytes, _) => bytes,
                    _ => format!("c{index}"),
                };
                sql.push(&format!("{value} AS v{index}"));
            },
        );
        for (index, _) in exact() {
            sql.push(&format!(", UNHEX(c{index}) AS x{index}"));
        }
        let json = packed(rows, |index, cell| match (bytes_of(index, cell), cell) {
            (Some(bytes), _) => hexadecimal(&bytes),
            (None, Cell::Bool(flag)) => u8::from(*flag).to_string(),
            (None, Cell::Float(value)) => format!("\"{value:e}\""),
            (None, other) => format!("\"{other}\""),
        });
        sql.push(" FROM JSON_TABLE(").bind(json).push(", '$[*]' COLUMNS (").list(
            ", ",
            columns.iter().enumerate(),
            |sql, (index, (column, _))| {
                let ty = match column.kind {
                    Kind::Int
                        if column.facts.limits.integers.as_ref().is_some_and(|range| *range.start() == 0) =>
                    {
                        "bigint unsigned".into()
                    }
                    Kind::Bool | Kind::Int if column.facts.limits.integers.is_some() => "bigint".into(),
                    Kind::Bool | Kind::Int | Kind::Decimal => "decimal(57, 28)".into(),
                    Kind::Float => "double".into(),
                    Kind::Date => "date".into(),
                    Kind::Time => "time(6)".into(),
                    Kind::DateTime | Kind::Instant => "datetime(6)".into(),
                    _ => match (2 * longest(index)).next_power_of_two() {
                        length @ ..=8192 => format!("varchar({length}) CHARACTER SET ascii"),
                        _ => "longtext CHARACTER SET ascii".to_owned(),
                    },
                };
                sql.push(&format!("c{index} {ty} PATH '$[{index}]'"));
            },
        );
        sql.push(")) AS packed) AS v)");
    }

    fn bytes(&self, text: &Sql) -> Sql {
        let mut sql = Sql::new("CAST(");
        sql.append(text).push(" AS BINARY)");
        sql
    }
}

/// Whether it holds whatever it is sent as text.
fn is_textual(column: &Column) -> bool {
    matches!(column.facts.family, Family::Text | Family::Special | Family::Json | Family::Bytes)
}

/// Whether the server would round before it compares the column with a float, or a load does.
fn is_compared_loosely(column: &Column) -> bool {
    let ColumnFacts { family, limits, .. } = &column.facts;
    (column.kind == Kind::Float && *family == Family::Integer)
        || (limits.floats && limits.digits.is_some())
        || column.is_finer_than_its_float()
}
