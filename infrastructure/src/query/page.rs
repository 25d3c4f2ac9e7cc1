//! Picks a page of roots in a common table expression, from which the load then starts. So the limit
//! counts roots and never joined rows, and the page is one statement like any other load.

use holdfast_application::backend::{Found, Search, Start};
use holdfast_application::{Cursor, Result};
use holdfast_domain::reflect::Direction;

use super::bound::Bound;
use super::condition::FALSE;
use super::leaf::{ordered_column, with_known_order};
use super::walk::{Goal, Holds};
use super::{Reading, cursor};
use crate::cell::{Cell, Kind, Row};
use crate::dialect::Dialect;
use crate::load::{self, Freshness, Source};
use crate::schema::Column;
use crate::sql::Sql;

/// The notes that come with each root: its place, how many roots were picked, then its sort values.
const SORT_VALUES: usize = 2;

struct SortColumn<'s> {
    expression: Sql,
    column: &'s Column,
    direction: Direction,
    nullable: bool,
}

pub(super) async fn search(reading: &Reading<'_>, search: &Search) -> Result<Found> {
    let (dialect, schema) = (reading.session.dialect(), reading.schema()?);
    let root = schema.root();
    let order = sort_columns(reading, search)?;
    let matching = Source::all(root).narrowed(&reading.condition("t")?);
    let (picked, offset) = match &search.start {
        Start::First => (matching.clone(), 0),
        Start::Counted { offset } => {
            (matching.clone(), i64::try_from(*offset).unwrap_or(i64::MAX >> 1).min(i64::MAX >> 1))
        }
        Start::After(position) => {
            let position = cursor::decode(position).and_then(|cells| checked(dialect, &order, cells));
            (matching.clone().narrowed(&after(dialect, &order, &position.ok_or_else(Cursor::damaged)?)), 0)
        }
    };

    let order_by = |sql: &mut Sql| {
        sql.push("ORDER BY ").list(", ", order.iter().enumerate(), |sql, (index, sorted)| {
            let direction = if sorted.direction == Direction::Ascending { "" } else { " DESC" };
            sql.push(&format!(
                "s{index}{direction}{}",
                if sorted.nullable { dialect.nulls(sorted.direction) } else { "" }
            ));
        });
    };
    let keys = || root.identity.iter().map(|&column| &root.columns[column].quoted).enumerate();
    let size = i64::try_from(search.size).unwrap_or(i64::MAX >> 1);
    let mut definition = Sql::new("holdfast_page AS (SELECT x.*, row_number() OVER (");
    order_by(&mut definition);
    definition.push(") AS place, count(*) OVER () AS picked FROM (SELECT ");
    keys().for_each(|(index, key)| _ = definition.push(&format!("t.{key} AS k{index}, ")));
    definition.list(", ", order.iter().enumerate(), |sql, (index, sorted)| {
        _ = sql.append(&sorted.expression).push(&format!(" AS s{index}"))
    });
    order_by(definition.push(" FROM ").append(&picked.from).filter(&picked.filter).push(" "));
    definition
        .push(" LIMIT ")
        .bind(size + i64::from(search.look_ahead))
        .push(" OFFSET ")
        .bind(offset)
        .push(") AS x)");

    let mut source = Source::all(root);
    source.from =
        Sql::new(format!("holdfast_page AS page{}{} AS t ON ", dialect.ordered_join(), root.quoted));
    source.from.list(" AND ", keys(), |sql, (index, key)| _ = sql.push(&format!("t.{key} = page.k{index}")));
    source.filter.push("page.place <= ").bind(size);
    let sort_value = |(index, sorted): (_, &SortColumn)| {
        dialect.select(format!("page.s{index}"), sorted.column, &sorted.column.facts, true)
    };
    source.paging = Some(load::Paging {
        definition,
        notes: ["page.place".into(), "page.picked".into()]
            .into_iter()
            .chain(order.iter().enumerate().map(sort_value))
            .collect(),
        total: matches!(search.start, Start::Counted { .. })
            .then_some(matching.from)
            .map(|from| (from, matching.filter)),
    });

    let mut loaded = load::from_sources(reading.session, schema, &[source], Freshness::Snapshot).await?;
    let number =
        |cell: &Cell| if let Ok(Cell::Int(number)) = cell.clone().coerce(Kind::Int) { number } else { 0 };
    loaded.roots.sort_by_cached_key(|(_, notes)| number(&notes[0]));
    let last = loaded.roots.last().filter(|(_, notes)| number(&notes[1]) > size.into());
    let next = last.map(|(_, notes)| cursor::encode(&notes[SORT_VALUES..]));
    let total = u64::try_from(number(&loaded.total)).unwrap_or_default();
    Ok(Found { aggregates: loaded.roots.into_iter().map(|(stored, _)| stored).collect(), total, next })
}

/// The query's sort keys, and then the id.
fn sort_columns<'s>(reading: &'s Reading, search: &Search) -> Result<Vec<SortColumn<'s>>> {
    let mut translator = reading.translator();
    let root = translator.root(search.filter.root, "t".into())?;
    let id = root.field(search.filter.root.fields[search.filter.root.id_field])?;
    let mut order = Vec::new();
    let mut direction = Direction::Ascending;
    for key in &search.sort {
        direction = key.direction;
        let mut found = None;
        let expression = translator.walk(&root, &key.path, Goal::Scalar, &mut |this, place| {
            if matches!((place.holds, id.holds), (Holds::Value(a, _), Holds::Value(b, _)) if std::ptr::eq(a, b)) {
                return Ok(Sql::default());
            }
            let column = ordered_column(place)?;
            let name = place.name(column);
            let comparable = this.dialect.comparable((column, &name));
            // What cannot be parsed is NULL. Its row must still be reached, to be reported.
            let parsed = column.kind != Kind::Text && comparable != name;
            found = Some((column, column.facts.nullable || place.alias != root.alias || parsed));
            Ok(Sql::new(comparable))
        })?;
        // After the id nothing is left tied.
        let Some((column, nullable)) = found else { break };
        order.push(SortColumn { expression, column, direction, nullable });
    }
    for column in id.columns()? {
        with_known_order(&id, column)?;
        let expression = Sql::new(translator.dialect.comparable((column, &id.name(column))));
        order.push(SortColumn { expression, column, direction, nullable: false });
    }
    Ok(order)
}

/// A cursor comes from outside, so its values must be ones that these columns could have given.
fn checked(dialect: &dyn Dialect, order: &[SortColumn], cells: Row) -> Option<Row> {
    let check = |(cell, sorted): (Cell, &SortColumn)| match dialect.sort_value(cell, sorted.column)? {
        Cell::Null => sorted.nullable.then_some(Cell::Null),
        cell => matches!(Bound::of(dialect, &cell, sorted.column), Bound::At(_)).then_some(cell),
    };
    (cells.len() == order.len()).then(|| cells.into_iter().zip(order).map(check).collect())?
}

/// The condition that a row comes after `position`, in a form that an index on the order can serve.
fn after(dialect: &dyn Dialect, order: &[SortColumn], position: &[Cell]) -> Sql {
    let compared = |sorted: &SortColumn, operator: &str, cell: &Cell| {
        let mut sql = sorted.expression.clone();
        dialect.comparand(sql.push(operator), sorted.column, cell);
        sql
    };
    let beyond = |sorted: &SortColumn| if sorted.direction == Direction::Ascending { " > " } else { " < " };
    let mut sql = Sql::new("(");
    if dialect.compares_rows()
        && order.iter().all(|sorted| !sorted.nullable && sorted.direction == order[0].direction)
    {
        sql.list(", ", order, |sql, sorted| _ = sql.append(&sorted.expression)).push_all([
            ")",
            beyond(&order[0]),
            "(",
        ]);
        sql.list(", ", order.iter().zip(position), |sql, (sorted, cell)| {
            dialect.comparand(sql, sorted.column, cell)
        })
        .push(")");
        return sql;
    }
    // NULL is the smallest value: `beyond OR (tied AND the same for the next column)`.
    for (index, (sorted, cell)) in order.iter().zip(position).enumerate() {
        let ascending = sorted.direction == Direction::Ascending;
        if index == 0 && !cell.is_null() && (ascending || !sorted.nullable) {
            sql.append(&compared(sorted, if ascending { " >= " } else { " <= " }, cell)).push(" AND ");
        }
        sql.push("(");
        match (cell.is_null(), ascending) {
            (true, true) => sql.append(&sorted.expression).push(" IS NOT NULL"),
            (true, false) => sql.push(FALSE),
            (false, false) if sorted.nullable => sql
                .append(&compared(sorted, " < ", cell))
                .push(" OR ")
                .append(&sorted.expression)
                .push(" IS NULL"),
            (false, _) => sql.append(&compared(sorted, beyond(sorted), cell)),
        };
        if index + 1 < order.len() {
            sql.push(" OR ");
            if cell.is_null() {
                sql.append(&sorted.expression).push(" IS NULL")
            } else {
                sql.append(&compared(sorted, " = ", cell))
            };
            sql.push(" AND ");
        }
    }
    sql.push(&")".repeat(order.len() + 1));
    sql
}
