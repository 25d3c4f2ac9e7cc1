//! SQL compares columns, and memory compares values. Where the user's code lies between the two, this tries it on
//! cells near those of the query, and refuses the query once they disagree.

use std::any::Any;
use std::cmp::Ordering;
use std::sync::atomic::Ordering::Relaxed;

use holdfast_application::Result;
use holdfast_domain::reflect::{Compare, TextTest, Value};

use super::walk::{Holds, Place};
use crate::catalog::Column;
use crate::mapping::{ColumnLayout, Form, Route, Shape};
use crate::sql::{Sql, Syntax};
use crate::value::{Cell, Kind, Row, nulls, variations};

pub(super) const NOT_ITS_TEXT: &str = "be searched, since it is not stored as its own text";

/// How often a value is read and written again. A hash set of two keeps its order by chance every other time.
const REPEATS: usize = 32;

/// The whole numbers that a conversion's order is tried on lie within this of 0.
const SMALL: i128 = 1_024;

/// On how many stored values a text test tries a conversion.
const STORED_TEXTS: usize = 16;

type Decode = fn(&Shape, &[Cell], &[ColumnLayout]) -> Option<Box<dyn Any>>;

/// A converted column that a query takes for its values, though it may have another order or another text.
pub(crate) struct Ordered<'s> {
    place: Place<'s>,
    shape: &'s Shape,
    claim: Claim,
}

/// What the column has to share with its values.
#[derive(Clone, Copy)]
enum Claim {
    Order(Compare),
    Text(fn(&dyn Any) -> Option<&str>),
}

/// Fails if a value that equals this one would be stored otherwise than as `row`.
pub(super) fn require_one_form(place: &Place, value: &dyn Value, row: &Row) -> Result<()> {
    let (shape, table) = (place.shape()?, place.table.column_layouts());
    if is_plain(shape) {
        return Ok(());
    }
    let is_twin = |cells: &[Cell]| {
        let twin = shape.try_decode(cells, table).filter(|twin| value.equals(&**twin));
        twin.is_some_and(|twin| shape.encode(&*twin, table).is_ok_and(|stored| stored != *row))
    };
    let has_several_parts = |cell: &Cell| match cell {
        Cell::Text(text) => text.contains([',', ';', '|', ' ', '\n']),
        cell => matches!(cell, Cell::Bytes(_) | Cell::Other(_)),
    };
    let mut has_twin = (0..if row.iter().any(has_several_parts) { REPEATS } else { 1 }).any(|_| is_twin(row));
    // An enum has no room to remember a spelling.
    for leaf in shape.leaves().into_iter().filter(|leaf| leaf.conversion().is_some_and(|it| !it.is_enum)) {
        let (column, mut varied) = (leaf.columns[0], row.clone());
        has_twin |= variations(&row[column]).into_iter().any(|cell| {
            varied[column] = cell;
            is_twin(&varied)
        });
    }
    if has_twin {
        return Err(place.cannot(
            "be compared, since equal values of it are stored in different forms; convert it to one form",
        ));
    }
    Ok(())
}

fn is_plain(shape: &Shape) -> bool {
    match &shape.form {
        Form::Column(conversion) => conversion.route == Route::Plain,
        Form::Optional(inner) => is_plain(inner),
        Form::Composite(_) => false,
    }
}

impl<'s> Ordered<'s> {
    /// `None` where the column holds the value itself.
    pub(super) fn of(place: &Place<'s>, compare: Compare) -> Option<Self> {
        Self::claiming(place, Claim::Order(compare))
    }

    /// `None` also where the column was seen to hold the text that its values lend. Only stored values can tell,
    /// since a part of a text is seldom a valid value.
    pub(super) fn of_text(place: &Place<'s>, test: &TextTest) -> Option<Self> {
        let is_unknown = |it: &Self| it.column().is_shared || !it.column().holds_lent_text.load(Relaxed);
        Self::claiming(place, Claim::Text(test.text.0)).filter(is_unknown)
    }

    fn claiming(place: &Place<'s>, claim: Claim) -> Option<Self> {
        let shape = place.shape().ok()?;
        let conversion = shape.conversion()?;
        (conversion.route != Route::Plain || conversion.is_enum).then(|| Self {
            place: place.clone(),
            shape,
            claim,
        })
    }

    pub fn column(&self) -> &'s Column {
        &self.place.table.columns[self.shape.columns[0]]
    }

    /// Selects stored cells where none can be made up: for an enum that is kept as text, for a conversion that
    /// panics on what it does not know, and for a text test. `None` for anything else.
    pub fn samples(&self, syntax: &dyn Syntax) -> Option<Sql> {
        let (column, conversion) = (self.column(), self.shape.conversion()?);
        let is_irregular = conversion.is_risky() || (column.kind == Kind::Text && conversion.is_enum);
        if !is_irregular && matches!(self.claim, Claim::Order(_)) {
            return None;
        }
        let (name, table) = (column.expression("t"), &self.place.table.quoted);
        let text = syntax.comparable((column, &name));
        Some(Sql::new(match self.claim {
            Claim::Text(_) if !conversion.is_enum => {
                format!("SELECT {text} FROM {table} AS t WHERE {name} IS NOT NULL LIMIT {STORED_TEXTS}")
            }
            _ => format!("SELECT DISTINCT {text} FROM {table} AS t LIMIT {SMALL}"),
        }))
    }

    /// How the value that this cell loads as compares with `value`.
    pub(super) fn against(&self, cell: &Cell, value: &dyn Value) -> Option<Ordering> {
        self.compare(self.inner(&*self.load(cell, Shape::decode_or_none)?)?, value)
    }

    fn compare(&self, one: &dyn Any, other: &dyn Any) -> Option<Ordering> {
        let Claim::Order(compare) = self.claim else { return None };
        compare.0(one, other)
    }

    /// Fails unless these real cells have the order, or the text, of their values.
    pub fn require_kept(&self, cells: &[Cell]) -> Result<()> {
        match self.claim {
            Claim::Order(_) => self.require_order(cells),
            Claim::Text(lend) => self.require_text(cells, lend),
        }
    }

    /// What a save would write counts, and not how another program has spelled it.
    fn require_text(&self, cells: &[Cell], lend: fn(&dyn Any) -> Option<&str>) -> Result<()> {
        let is_lent = |cell: &Cell| {
            let value = self.load(cell, Shape::decode_or_none)?;
            let row = self.shape.encode(&*value, self.place.table.column_layouts()).ok()?;
            Some(row[self.shape.columns[0]] == Cell::Text(lend(self.inner(&*value)?)?.to_owned()))
        };
        let findings = Vec::from_iter(cells.iter().filter_map(is_lent));
        if findings.contains(&false) {
            return Err(self.place.cannot(NOT_ITS_TEXT));
        }
        // One variant of an enum says nothing of the next.
        if !findings.is_empty() && self.shape.conversion().is_some_and(|conversion| !conversion.is_enum) {
            self.column().holds_lent_text.store(true, Relaxed);
        }
        Ok(())
    }

    /// It tries these cells, and some that are like the first.
    fn require_order(&self, cells: &[Cell]) -> Result<()> {
        let Some(conversion) = self.shape.conversion() else { return Ok(()) };
        let is_integer = self.column().kind == Kind::Int;
        let alike = cells.first().filter(|_| is_integer || !conversion.is_enum).map(variations);
        let small = || self.is_kept(&[], (1..=SMALL).chain((-SMALL..=0).rev()).map(Cell::Int).collect());
        if self.is_kept(cells, alike.unwrap_or_default())
            && (!is_integer || *conversion.orders_small_integers.get_or_init(small))
        {
            return Ok(());
        }
        Err(self.place.cannot("be ordered, since its column is in another order than its values"))
    }

    fn is_kept(&self, real: &[Cell], made_up: Vec<Cell>) -> bool {
        // Of those that are made up, only a cell that a save would write counts.
        let written = |cell: Cell| {
            let value = self.load(&cell, Shape::try_decode)?;
            let row = self.shape.encode(&*value, self.place.table.column_layouts()).ok()?;
            (row[self.shape.columns[0]] == cell).then_some((cell, value))
        };
        let real =
            real.iter().filter_map(|cell| Some((cell.clone(), self.load(cell, Shape::decode_or_none)?)));
        let samples = real.chain(made_up.into_iter().filter_map(written));
        let mut samples = Vec::from_iter(samples.filter(|(cell, _)| cell.order(cell).is_some()));
        samples.sort_by(|(a, _), (b, _)| a.order(b).unwrap_or(Ordering::Equal));
        samples.windows(2).all(|pair| {
            let values = self.inner(&*pair[0].1).zip(self.inner(&*pair[1].1));
            values.is_none_or(|(a, b)| self.compare(a, b) == pair[0].0.order(&pair[1].0))
        })
    }

    fn load(&self, cell: &Cell, decode: Decode) -> Option<Box<dyn Any>> {
        let table = self.place.table.column_layouts();
        let mut row = nulls(table.len());
        row[self.shape.columns[0]] = cell.clone();
        decode(self.shape, &row, table)
    }

    /// The value inside what the shape stores, if that is an `Option`.
    fn inner<'v>(&self, stored: &'v dyn Any) -> Option<&'v dyn Any> {
        match self.place.holds {
            Holds::Value(_, Some(inside)) => (inside.follow)(stored, None).pop(),
            _ => Some(stored),
        }
    }
}
