//! Picks a page of roots in a common table expression, from which the load then starts. So the limit
//! counts roots and never joined rows, and the page is one statement like any other load.

use holdfast_application::backend::{Search, Start};
use holdfast_application::{Cursor, Result};
use holdfast_domain::reflect::{AbsentAt, Direction};

use super::bound::Bound;
use super::condition::FALSE;
use super::leaf::{ordered_column, with_known_order};
use super::walk::{Goal, Holds};
use super::{Ordered, Translator, cursor, refusal};
use crate::catalog::Column;
use crate::sql::{Paging, Source, Sql, Syntax};
use crate::value::{Cell, Kind, Row};

/// The notes that come with each root: its place, how many roots were picked, then its sort values.
const SORT_VALUES: usize = 2;

struct SortColumn<'s> {
    expression: Sql,
    column: &'s Column,
    direction: Direction,
    /// Where NULL goes. `None` if the expression is never NULL.
    absent: Option<AbsentAt>,
}

impl SortColumn<'_> {
    /// What puts NULL in its place. `None` if that takes a term of its own, which says whether the value is NULL.
    fn nulls(&self, syntax: &dyn Syntax) -> Option<&'static str> {
        self.absent.map_or(Some(""), |absent| syntax.nulls(self.direction, absent))
    }
}

impl Translator<'_> {
    /// Selects a row if a zero date is among the values to sort by. `None` if there can be none.
    pub fn zero_dates(&self, search: &Search) -> Result<Option<Sql>> {
        let (mut scratch, root) =
            (Self::new(self.syntax, self.schemas.clone()), self.schema(search.filter.root)?.root());
        if search.sort.is_empty() || !self.syntax.can().has_zero_dates {
            return Ok(None);
        }
        let order = sort_columns(&mut scratch, search)?;
        let dates = Vec::from_iter(order.iter().filter(|sorted| may_be_zero(sorted.column)));
        if dates.is_empty() {
            return Ok(None);
        }
        let mut is_zero = Sql::new("(");
        is_zero.list(" OR ", dates, |sql, sorted| _ = sql.append(&sorted.expression).push(" = 0")).push(")");
        let matching = Source::all(self.syntax, root).narrowed(&scratch.filter(&search.filter, "t")?);
        let mut sql = matching.narrowed(&is_zero).select("1");
        sql.push(" LIMIT 1");
        Ok(Some(sql))
    }

    pub fn page(&mut self, search: &Search) -> Result<Source> {
        let (syntax, root) = (self.syntax, self.schema(search.filter.root)?.root());
        let order = sort_columns(self, search)?;
        let matching = Source::all(syntax, root).narrowed(&self.filter(&search.filter, "t")?);
        let (picked, offset) = match &search.start {
            Start::First => (matching.clone(), 0),
            Start::Counted { offset } => {
                (matching.clone(), i64::try_from(*offset).unwrap_or(i64::MAX >> 1).min(i64::MAX >> 1))
            }
            Start::After(position) => {
                let position = cursor::decode(position).and_then(|cells| checked(syntax, &order, cells));
                (matching.clone().narrowed(&after(syntax, &order, &position.ok_or_else(Cursor::damaged)?)), 0)
            }
        };

        let keys = || root.identity.iter().map(|&column| &root.columns[column].quoted).enumerate();
        let size = i64::try_from(search.size).unwrap_or(i64::MAX >> 1);
        let mut definition = Sql::new("holdfast_page AS (SELECT x.*, row_number() OVER (");
        order_by(syntax, &mut definition, &order);
        definition.push(") AS place, count(*) OVER () AS picked FROM (SELECT ");
        for (index, key) in keys() {
            definition.push(&format!("t.{key} AS k{index}, "));
        }
        sort_values_from(syntax, &mut definition, &order, &picked);
        definition
            .push(" LIMIT ")
            .bind(size + i64::from(search.look_ahead))
            .push(" OFFSET ")
            .bind(offset)
            .push(") AS x)");

        let mut source = Source::all(syntax, root);
        source.from =
            Sql::new(format!("holdfast_page AS page{}{} AS t ON ", syntax.ordered_join(), root.quoted));
        source
            .from
            .list(" AND ", keys(), |sql, (index, key)| _ = sql.push(&format!("t.{key} = page.k{index}")));
        source.filter.and().push("page.place <= ").bind(size);
        let sort_value =
            |(index, sorted): (_, &SortColumn)| syntax.noted(format!("page.s{index}"), sorted.column);
        source.paging = Some(Paging {
            definition,
            notes: ["page.place".into(), "page.picked".into()]
                .into_iter()
                .chain(order.iter().enumerate().map(sort_value))
                .collect(),
            total: matches!(search.start, Start::Counted { .. })
                .then_some(matching.from)
                .map(|from| (from, matching.filter)),
        });

        Ok(source)
    }

    /// Selects the columns of the ids of all the roots that match, in order. A limit and a lock can follow.
    pub fn ids_in_order(&mut self, search: &Search) -> Result<Sql> {
        let (syntax, root) = (self.syntax, self.schema(search.filter.root)?.root());
        let order = sort_columns(self, search)?;
        let matching = Source::all(syntax, root).narrowed(&self.filter(&search.filter, "t")?);
        let mut sql = Sql::new("SELECT ");
        for (index, &column) in root.id_columns.iter().enumerate() {
            syntax.selecting(&mut sql, &root.columns[column], "t");
            sql.push(" AS k").number(index).push(", ");
        }
        sort_values_from(syntax, &mut sql, &order, &matching);
        Ok(sql)
    }
}

/// Ends a select with the values to sort by, its rows, and their order.
fn sort_values_from(syntax: &dyn Syntax, sql: &mut Sql, order: &[SortColumn], rows: &Source) {
    sql.list(", ", order.iter().enumerate(), |sql, (index, sorted)| {
        sql.append(&sorted.expression).push(&format!(" AS s{index}"));
        if sorted.nulls(syntax).is_none() {
            sql.push(", (").append(&sorted.expression).push(&format!(") IS NULL AS n{index}"));
        }
    });
    order_by(syntax, sql.push(" FROM ").append(&rows.from).filter(&rows.filter).push(" "), order);
}

fn order_by(syntax: &dyn Syntax, sql: &mut Sql, order: &[SortColumn]) {
    sql.push("ORDER BY ").list(", ", order.iter().enumerate(), |sql, (index, sorted)| {
        let direction = if sorted.direction == Direction::Ascending { "" } else { " DESC" };
        sql.push(&match sorted.nulls(syntax) {
            Some(nulls) => format!("s{index}{direction}{nulls}"),
            None => format!("n{index}{direction}, s{index}{direction}"),
        });
    });
}

/// Puts the roots of a page in order by their notes. Returns the position of the last, if more follow it.
pub(crate) fn next_position<T>(roots: &mut [(T, Row)], search: &Search) -> Result<Option<Vec<u8>>> {
    roots.sort_by_cached_key(|(_, notes)| notes[0].to_count());
    let position = |(_, notes): &(T, Row)| cursor::encode(&notes[SORT_VALUES..]);
    if let Start::After(start) = &search.start
        && roots.iter().any(|root| position(root) == *start)
    {
        return Err(refusal(format!(
            "in SQL, {} cannot be paged in this order, since the database finds a stored value to be after itself",
            search.filter.root.name
        )));
    }
    Ok(roots.last().filter(|(_, notes)| notes[1].to_count() > search.size as u64).map(position))
}

fn may_be_zero(column: &Column) -> bool {
    column.nullable && column.loads_zero_as_null()
}

/// The query's sort keys, and then the id.
fn sort_columns<'s>(translator: &mut Translator<'s>, search: &Search) -> Result<Vec<SortColumn<'s>>> {
    let root = translator.root(search.filter.root, "t".into())?;
    let id = root.field(search.filter.root.fields[search.filter.root.id_field])?;
    let mut order = Vec::new();
    let mut direction = Direction::Ascending;
    for key in &search.sort {
        direction = key.direction;
        let mut found = None;
        let expression = translator.walk(&root, &key.path, Goal::Scalar, &mut |this, place| {
            this.sorted.extend(Ordered::of(place, key.compare).map(|it| (it, SORT_VALUES + order.len())));
            let is_root = place.alias == root.alias;
            if is_root && matches!((place.holds, id.holds), (Holds::Value(a, _), Holds::Value(b, _)) if std::ptr::eq(a, b)) {
                return Ok(Sql::default());
            }
            let column = ordered_column(place)?;
            let name = place.name(column);
            let mut comparable = this.syntax.sortable((column, &name));
            if this.meets_zero_dates && may_be_zero(column) {
                comparable = format!("NULLIF({comparable}, 0)");
            }
            // What cannot be parsed is NULL. Its row must still be reached, to be reported.
            let parsed = !matches!(column.kind, Kind::Text | Kind::Bytes) && comparable != name;
            let is_shared = column.is_shared && key.path.len() > 1;
            found = Some((column, column.facts.nullable || is_shared || !is_root || parsed));
            Ok(Sql::new(comparable))
        })?;
        // After the id nothing is left tied.
        let Some((column, nullable)) = found else { break };
        // A converter's own value for `None` is a parameter, and the walk makes NULL of it.
        let absent = (nullable || expression.parameters() > 0).then_some(key.absent);
        order.push(SortColumn { expression, column, direction, absent });
    }
    for column in id.columns()? {
        with_known_order(&id, column)?;
        let expression = Sql::new(translator.syntax.sortable_id((column, &id.name(column))));
        order.push(SortColumn { expression, column, direction, absent: None });
    }
    Ok(order)
}

/// A cursor comes from outside, so its values must be ones that these columns could have given.
fn checked(syntax: &dyn Syntax, order: &[SortColumn], cells: Row) -> Option<Row> {
    let check = |(cell, sorted): (Cell, &SortColumn)| match syntax.sort_value(cell, sorted.column)? {
        Cell::Null => sorted.absent.map(|_| Cell::Null),
        Cell::Float(value) if value.is_nan() => syntax.can().has_nan.then_some(Cell::Float(value)),
        cell => matches!(Bound::of(syntax, &cell, sorted.column), Bound::At(_) | Bound::Between(..))
            .then_some(cell),
    };
    if cells.len() != order.len() {
        return None;
    }
    cells.into_iter().zip(order).map(check).collect()
}

/// The condition that a row comes after `position`, in a form that an index on the order can serve.
fn after(syntax: &dyn Syntax, order: &[SortColumn], position: &[Cell]) -> Sql {
    let compared = |sorted: &SortColumn, operator: &str, cell: &Cell| {
        let mut sql = sorted.expression.clone();
        syntax.comparand(sql.push(operator), sorted.column, cell);
        sql
    };
    let beyond = |sorted: &SortColumn| if sorted.direction == Direction::Ascending { " > " } else { " < " };
    let mut sql = Sql::new("(");
    if syntax.can().compares_rows
        && order.iter().all(|sorted| sorted.absent.is_none() && sorted.direction == order[0].direction)
    {
        sql.list(", ", order, |sql, sorted| _ = sql.append(&sorted.expression)).push_all([
            ")",
            beyond(&order[0]),
            "(",
        ]);
        sql.list(", ", order.iter().zip(position), |sql, (sorted, cell)| {
            syntax.comparand(sql, sorted.column, cell)
        })
        .push(")");
        return sql;
    }
    // `beyond OR (tied AND the same for the next column)`.
    for (index, (sorted, cell)) in order.iter().zip(position).enumerate() {
        let ascending = sorted.direction == Direction::Ascending;
        let nulls_follow = sorted.absent == Some(AbsentAt::Last);
        if index == 0 && !cell.is_null() && !nulls_follow {
            sql.append(&compared(sorted, if ascending { " >= " } else { " <= " }, cell)).push(" AND ");
        }
        sql.push("(");
        match (cell.is_null(), nulls_follow) {
            (true, false) => sql.append(&sorted.expression).push(" IS NOT NULL"),
            (true, true) => sql.push(FALSE),
            (false, true) => sql
                .append(&compared(sorted, beyond(sorted), cell))
                .push(" OR ")
                .append(&sorted.expression)
                .push(" IS NULL"),
            (false, false) => sql.append(&compared(sorted, beyond(sorted), cell)),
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
