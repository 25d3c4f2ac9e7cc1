//! The tests of one value's order and text.

use std::cmp::Ordering;

use holdfast_application::Result;
use holdfast_domain::reflect::{Case, Compare, Comparison, Operand, TextPlace, TextTest, case_replacements};

use super::bound::Bound;
use super::condition::{FALSE, TRUE, joined};
use super::conversion::NOT_ITS_TEXT;
use super::walk::Place;
use super::{Ordered, Translator};
use crate::catalog::Column;
use crate::mapping::Route;
use crate::sql::Sql;
use crate::value::{Cell, Kind};

/// Each is one nested call, and the engines' parsers have small stacks.
const MAX_CASE_REPLACEMENTS: usize = 128;

impl<'s> Translator<'s> {
    pub(super) fn compare(
        &mut self,
        place: &Place<'s>,
        comparison: Comparison,
        (operand, compare): (&Operand, Compare),
    ) -> Result<Sql> {
        let (column, shape) = (ordered_column(place)?, place.shape()?);
        let row = shape.encode(
            place.stored(operand).as_deref().unwrap_or(operand.value()),
            place.table.column_layouts(),
        );
        let row = row.map_err(|error| {
            place.cannot(&format!("be compared with a value that its conversion refuses ({})", error.cause))
        })?;
        let cell = &row[shape.columns[0]];
        let mut bound = self.bound(cell, column);
        if let Some(ordered) = Ordered::of(place, compare) {
            // A conversion may have rounded the value.
            bound = match (bound, ordered.against(cell, operand.value())) {
                (Bound::At(cell), Some(Ordering::Less)) => Bound::JustAbove(cell),
                (Bound::At(cell), Some(Ordering::Greater)) => Bound::JustBelow(cell),
                (Bound::Between(_, high), Some(Ordering::Less)) => Bound::JustAbove(Cell::Float(high)),
                (Bound::Between(low, _), Some(Ordering::Greater)) => Bound::JustBelow(Cell::Float(low)),
                (bound, _) => bound,
            };
            self.compared.push((ordered, cell.clone()));
        }
        let below = matches!(comparison, Comparison::Less | Comparison::AtMost);
        let (operator, cell) = match (bound, comparison) {
            (Bound::Unordered, _) => return Ok(Sql::new(FALSE)),
            (Bound::BelowAll, _) => return Ok(Sql::new(if below { FALSE } else { TRUE })),
            (Bound::AboveAll, _) => return Ok(Sql::new(if below { TRUE } else { FALSE })),
            (Bound::JustAbove(cell), _) => (if below { " <= " } else { " > " }, cell),
            (Bound::JustBelow(cell), _) => (if below { " < " } else { " >= " }, cell),
            (Bound::At(cell), Comparison::Less) => (" < ", cell),
            (Bound::At(cell), Comparison::AtMost) => (" <= ", cell),
            (Bound::At(cell), Comparison::AtLeast) => (" >= ", cell),
            (Bound::At(cell), Comparison::Greater) => (" > ", cell),
            (Bound::Between(low, _), Comparison::Less) => (" < ", Cell::Float(low)),
            (Bound::Between(_, high), Comparison::AtMost) => (" <= ", Cell::Float(high)),
            (Bound::Between(low, _), Comparison::AtLeast) => (" >= ", Cell::Float(low)),
            (Bound::Between(_, high), Comparison::Greater) => (" > ", Cell::Float(high)),
        };
        let comparable = self.syntax.comparable((column, &place.name(column)));
        let mut sql = Sql::new(comparable.clone());
        self.syntax.comparand(sql.push(operator), column, &cell);
        if !below && column.kind == Kind::Float && self.syntax.can().has_nan {
            sql = joined(
                &[sql, Sql::new(format!("{comparable} <> CAST('NaN' AS double precision)"))],
                " AND ",
                TRUE,
            );
        }
        Ok(sql)
    }

    /// Compares bytes, which no collation and no wildcard can affect.
    pub(super) fn text(&mut self, place: &Place<'s>, test: &TextTest) -> Result<Sql> {
        let may_be_own = matches!(route(place), Some(Route::Plain | Route::From | Route::Checked));
        let column = match place.columns()?[..] {
            [column] if may_be_own && column.kind == Kind::Text => column,
            _ => return Err(place.cannot(NOT_ITS_TEXT)),
        };
        self.compared.extend(Ordered::of_text(place, test).map(|unknown| (unknown, Cell::Null)));
        let replacements =
            if test.case == Case::Ignored { case_replacements(&test.needle) } else { Vec::new() };
        if replacements.len() > MAX_CASE_REPLACEMENTS {
            return Err(place.cannot(&format!(
                "be searched ignoring case for over {MAX_CASE_REPLACEMENTS} different letters"
            )));
        }
        let mut text = Sql::new(
            "replace(".repeat(replacements.len()) + &self.syntax.comparable((column, &place.name(column))),
        );
        for (from, to) in replacements {
            text.push(", ").bind(from.to_string()).push(", ").bind(to.to_string()).push(")");
        }
        let (bytes, needle) = (self.syntax.bytes(&text), test.needle.as_bytes().to_vec());
        let length =
            i32::try_from(needle.len()).map_err(|_| place.cannot("be searched for so long a text"))?;
        let mut sql = Sql::default();
        match test.place {
            TextPlace::Whole => sql.append(&bytes).push(" = ").bind(needle),
            _ if needle.is_empty() => sql.push(TRUE),
            TextPlace::Anywhere => self.syntax.contains(&mut sql, &bytes, needle),
            // SQLite takes a part of no bytes for NULL.
            TextPlace::Start => sql
                .push("(substr(")
                .append(&bytes)
                .push(", 1, ")
                .bind(length)
                .push(") = ")
                .bind(needle)
                .push(") IS TRUE"),
            TextPlace::End => {
                sql.push("(substr(")
                    .append(&bytes)
                    .push(", length(")
                    .append(&bytes)
                    .push(") + 1 - ")
                    .bind(length);
                sql.push(") = ").bind(needle).push(") IS TRUE")
            }
        };
        Ok(sql)
    }
}

pub(super) fn ordered_column<'s>(place: &Place<'s>) -> Result<&'s Column> {
    let keeps_order = matches!(route(place), Some(Route::Plain | Route::From | Route::Ordered));
    match place.columns()?[..] {
        [column] if keeps_order && column.kind != Kind::Json => with_known_order(place, column),
        _ => Err(place.cannot("be ordered, since it is stored with `match`, `via`, JSON or several columns")),
    }
}

fn route(place: &Place) -> Option<Route> {
    Some(place.shape().ok()?.conversion()?.route)
}

pub(super) fn with_known_order<'s>(place: &Place, column: &'s Column) -> Result<&'s Column> {
    match column.kind {
        Kind::Other => Err(place.cannot("be ordered, since only sea-orm knows its type")),
        _ => Ok(column),
    }
}
