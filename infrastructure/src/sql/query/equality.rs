//! The conditions that a value is there, and that it is one of a set.

use holdfast_application::Result;
use holdfast_domain::reflect::{Operand, Wrap};

use super::bound::Bound;
use super::condition::{FALSE, joined};
use super::walk::Place;
use super::{Translator, conversion};
use crate::catalog::{Column, ColumnFacts, Family};
use crate::mapping::Form;
use crate::sql::{Named, Sql};
use crate::value::{Cell, Kind, Row, pick};

/// A larger set travels packed in few parameters.
const SMALL_SET: usize = 16;

/// In a larger set, a decimal finds only the double that is nearest to it, and a double only its shortest decimal.
const LARGE_SET: usize = 1_000;

/// In bytes. MySQL cuts a longer value while it unpacks the set.
const LONGEST_PACKED: usize = 4_000;

/// On how many of a set's values a conversion is tried.
const TRIED: usize = 64;

impl<'s> Translator<'s> {
    pub(super) fn one_of(&self, place: &Place<'s>, operands: &[Operand]) -> Result<Sql> {
        let (shape, table) = (place.shape()?, place.table.column_layouts());
        let mut rows = Vec::with_capacity(operands.len());
        for (rank, operand) in operands.iter().enumerate() {
            let value = place.stored(operand);
            let value = value.as_deref().unwrap_or(operand.value());
            // A value that cannot be stored, or would load as another, is in no row.
            let Ok(row) = shape.encode(value, table) else { continue };
            let comes_back = || shape.decode(&row, table).is_ok_and(|loaded| value.equals(&*loaded));
            if shape.may_lose() && !shape.has_transient_fields && !comes_back() {
                continue;
            }
            if rank < TRIED {
                conversion::require_one_form(place, value, &row)?;
            }
            rows.push(row);
        }
        self.holds_any(place, &rows)
    }

    /// The condition that an optional value is there. `wrap` makes an `Option` of it.
    pub(super) fn is_there(&self, place: &Place<'s>, wrap: Wrap) -> Result<Sql> {
        let (shape, table) = (place.shape()?, place.table.column_layouts());
        let telling = match (&shape.form, shape.encode(&*wrap(&()), table)) {
            (Form::Optional(inner), _) => inner.telling(table).collect(),
            // A converter has a value of its own for `None`.
            (_, Ok(none)) if !none.iter().all(Cell::is_null) => {
                let mut sql = Sql::new("NOT ");
                sql.append(&self.holds_any(place, &[none])?);
                return Ok(sql);
            }
            _ => shape.columns.clone(),
        };
        let mut sql = Sql::new("(");
        sql.list(" OR ", telling.into_iter().map(|column| &place.table.columns[column]), |sql, column| {
            sql.push(&self.syntax.is_present((column, &place.name(column))));
        });
        sql.push(")");
        Ok(sql)
    }

    fn holds_any(&self, place: &Place<'s>, rows: &[Row]) -> Result<Sql> {
        let (shape, columns) = (place.shape()?, place.columns()?);
        if columns.iter().any(|column| column.kind == Kind::Json) {
            return Err(place.cannot("be compared, since it is stored as JSON"));
        }
        let names: Vec<_> = columns.iter().map(|column| place.name(column)).collect();
        let named: Vec<Named> = columns.iter().copied().zip(names.iter().map(String::as_str)).collect();
        let (mut terms, mut packed) = (Vec::new(), Vec::new());
        for row in rows {
            let cells = || shape.columns.iter().map(|&column| &row[column]).zip(&named);
            if rows.len() > SMALL_SET
                && cells().all(|(cell, (column, _))| self.can_pack(cell, column, rows.len()))
            {
                packed.push(pick(row, &shape.columns));
                continue;
            }
            let looked_at =
                shape.columns.iter().map(|&it| shape.looks_at(it, row, place.table.column_layouts()));
            let parts = cells().zip(looked_at).filter(|(_, is_looked_at)| *is_looked_at);
            let parts: Option<Vec<_>> = parts.map(|((cell, &named), _)| self.holds(named, cell)).collect();
            if let Some(parts) = parts {
                let mut sql = Sql::new("(");
                sql.list(" AND ", parts, |sql, part| _ = sql.absorb(part)).push(")");
                terms.push(sql);
            }
        }
        if !packed.is_empty() {
            let mut sql = Sql::new("(");
            for &named in &named {
                self.not_null(&mut sql, named);
            }
            self.syntax.is_in(&mut sql, place.table, &named, &packed);
            sql.push(")");
            terms.push(sql);
        }
        Ok(joined(&terms, " OR ", FALSE))
    }

    /// `None` if the column cannot hold the cell.
    fn holds(&self, named @ (column, _): Named, cell: &Cell) -> Option<Sql> {
        let mut sql = Sql::default();
        match self.bound(cell, column) {
            _ if cell.is_null() => _ = sql.push_all(["NOT (", &self.syntax.is_present(named), ")"]),
            Bound::At(_) if self.syntax.could_be_stored(cell, column) => {
                self.syntax.equals(self.not_null(&mut sql, named), named, cell);
            }
            Bound::Between(low, high) => {
                self.not_null(&mut sql, named).push_all([&self.syntax.comparable(named), " BETWEEN "]);
                self.syntax.comparand(&mut sql, column, &Cell::Float(low));
                self.syntax.comparand(sql.push(" AND "), column, &Cell::Float(high));
            }
            Bound::At(_) => {
                self.met_limit.store(true, std::sync::atomic::Ordering::Relaxed);
                return None;
            }
            _ => return None,
        }
        Some(sql)
    }

    /// An optional part of a value object may be NULL though the value is there.
    fn not_null<'q>(&self, sql: &'q mut Sql, named: Named) -> &'q mut Sql {
        if named.0.facts.nullable { sql.push_all([&self.syntax.is_present(named), " AND "]) } else { sql }
    }

    /// Whether the engine's own `=`, on the column's own type, finds just this cell.
    fn can_pack(&self, cell: &Cell, column: &Column, count: usize) -> bool {
        let ColumnFacts { family, labels, limits, .. } = &column.facts;
        let is_found = match Bound::of(self.syntax, cell, column) {
            Bound::At(_) => true,
            Bound::Between(..) => count > LARGE_SET && !limits.single_precision,
            _ => false,
        };
        let is_listed = labels.is_empty() || matches!(cell, Cell::Text(text) if labels.contains(text));
        let is_spelled = matches!(column.kind, Kind::Decimal | Kind::Int) && *family == Family::Text;
        is_found
            && is_listed
            && cell.size() <= LONGEST_PACKED
            && !is_spelled
            && (self.syntax.can().types_each_value || count > LARGE_SET || !column.is_finer_than_its_float())
            && (column.kind != Kind::Decimal
                || !self.syntax.can().types_each_value
                || limits.significant.is_some())
            && column.kind != Kind::Other
            && column.is_sure_of(cell)
            && self.syntax.could_be_stored(cell, column)
    }
}
