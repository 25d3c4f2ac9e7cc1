use holdfast_domain::reflect::{AbsentAt, Direction};
use sea_orm::sea_query::{PostgresQueryBuilder, SelectStatement};

use super::{DECODED, Postgres, bind, in_models_terms};
use crate::catalog::{Column, Family, Table};
use crate::sql::querying::nulls_clause;
use crate::sql::{Named, Operand, Querying, Relation, Sql, Syntax};
use crate::value::{Cell, Kind, Row};

impl Querying for Postgres {
    fn render(&self, select: &SelectStatement, sql: &mut Sql) {
        select.build_collect_into(PostgresQueryBuilder, sql);
    }

    fn comparable(&self, (column, name): Named) -> String {
        let (facts, loaded) = (&column.facts, column.select.0.join(name));
        let own = if column.select.is_plain() { in_models_terms(loaded, column) } else { loaded };
        let ty = match (column.kind, facts.family) {
            (Kind::Text, _) if facts.sorts_by_code_point => return name.to_owned(),
            (Kind::Text, Family::Bytes) => return format!("(convert_from({name}, 'UTF8') COLLATE \"C\")"),
            (Kind::Text, _) => return format!("(CAST({own} AS text) COLLATE \"C\")"),
            (Kind::Bool, Family::Integer | Family::Decimal | Family::Float) => {
                return format!("({name} <> 0)");
            }
            (Kind::Bool, Family::Text | Family::Special) => "boolean",
            (Kind::Int | Kind::Decimal, Family::Text | Family::Special) => "numeric",
            (Kind::Float, Family::Text | Family::Special) => "double precision",
            _ if column.is_finer_than_its_float() => return format!("CAST({own} AS double precision)"),
            (Kind::Date, Family::Text) => "date",
            (Kind::Time, Family::Text) => "time",
            (Kind::DateTime | Kind::Instant, Family::Text) => "timestamptz",
            _ if column.select.is_plain() => return own,
            _ => return name.to_owned(),
        };
        format!("CAST(CAST({name} AS text) AS {ty})")
    }

    /// `IS NOT NULL` would look at the parts of a composite.
    fn is_present(&self, (column, name): Named) -> String {
        let test =
            if column.facts.family == Family::Special { "IS DISTINCT FROM NULL" } else { "IS NOT NULL" };
        format!("{name} {test}")
    }

    fn noted(&self, expression: String, column: &Column) -> String {
        let is_own = column.kind == Kind::Text || self.comparable((column, "")).is_empty();
        let is_bare = is_own && DECODED.contains(&&*column.facts.declared);
        if is_bare || column.kind == Kind::Bytes { expression } else { format!("CAST({expression} AS text)") }
    }

    /// A cast to the column's own type could round or overflow.
    fn comparand(&self, sql: &mut Sql, column: &Column, cell: &Cell) {
        let is_own_type = column.kind == Kind::Uuid || column.has_save_as();
        if is_own_type && column.kind != Kind::Text && self.comparable((column, "")).is_empty() {
            self.value(sql, column, Operand::Cell(cell));
        } else {
            bind(sql, Some(column), cell);
        }
    }

    /// The type's own `=` lets an index serve, but may find two spellings equal.
    fn equals(&self, sql: &mut Sql, named @ (column, name): Named, cell: &Cell) {
        let (facts, comparable) = (&column.facts, self.comparable(named));
        let (is_typed, is_enough) = match cell {
            Cell::Text(text) if !facts.labels.is_empty() => {
                (facts.labels.contains(text), facts.labels.contains(text))
            }
            Cell::Text(_) if lacks_equality(&facts.declared) || facts.family == Family::Array => {
                (false, false)
            }
            Cell::Text(_) => (true, column.is_sure_of(cell)),
            // The elements of a domain are checked as they are cast to it.
            Cell::Other(_)
                if column.is_array && facts.declared.strip_suffix("[]") != facts.element.as_deref() =>
            {
                (false, false)
            }
            Cell::Other(_) if column.is_sure_of(cell) => (true, true),
            _ => (comparable == name, comparable == name),
        };
        if is_typed {
            self.matches(sql, column, name, Operand::Cell(cell));
        }
        if !is_enough {
            bind(sql.push_all([if is_typed { " AND " } else { "" }, &comparable, " = "]), Some(column), cell);
        }
    }

    fn is_in(&self, sql: &mut Sql, table: &Table, columns: &[Named], rows: &[Row]) {
        let loose = || columns.iter().enumerate().filter(|(_, (column, _))| column.needs_exact_match());
        sql.push("(").list(", ", columns, |sql, (_, name)| _ = sql.push(name));
        for (_, &named) in loose() {
            sql.push_all([", ", &self.comparable(named)]);
        }
        sql.push(") IN (SELECT ").list(", ", columns.iter().enumerate(), |sql, (index, (column, _))| {
            self.value(sql, column, Operand::Relation(index));
        });
        for (index, _) in loose() {
            sql.push(", v.c").number(index);
        }
        let columns: Vec<_> = columns.iter().map(|(column, _)| Some(*column)).collect();
        self.relation(sql.push(" FROM "), &Relation::new(table, &columns, rows));
        sql.push(")");
    }

    fn bytes(&self, text: &Sql) -> Sql {
        let mut sql = Sql::new("convert_to(");
        sql.append(text).push(", 'UTF8')");
        sql
    }

    fn nulls(&self, _: Direction, absent: AbsentAt) -> Option<&'static str> {
        Some(nulls_clause(absent))
    }
}

/// Whether the built-in type has no `=`, one that means something else, or one that looks its operand up.
fn lacks_equality(declared: &str) -> bool {
    const NAMES: [&str; 14] = [
        "json",
        "jsonpath",
        "xml",
        "point",
        "line",
        "lseg",
        "box",
        "path",
        "polygon",
        "circle",
        "refcursor",
        "txid_snapshot",
        "tsquery",
        "tsvector",
    ];
    const OBJECTS: [&str; 9] =
        ["class", "collation", "config", "dictionary", "namespace", "oper", "proc", "role", "type"];
    let names_object =
        declared.strip_prefix("reg").is_some_and(|rest| OBJECTS.iter().any(|it| rest.starts_with(it)));
    NAMES.contains(&declared) || declared.starts_with("pg_") || names_object
}
