//! The three cases in which a save stores less of a value than it is given: digits below a microsecond, a stamp
//! in a coarse column, and a field that is mapped as `rounded`.

use std::any::Any;
use std::sync::Arc;

use chrono::{DateTime, NaiveTime, SubsecRound, Utc};
use holdfast_application::backend::Keeping;
use holdfast_domain::reflect::{Node, Value};

use crate::catalog::Table;
use crate::mapping::{Access, AggregateLayout, Route, Shape};
use crate::value::{Cell, Fraction, Kind, Limits, Row};

struct Precision {
    layout: Arc<AggregateLayout>,
    /// Of each column of each table.
    limits: Vec<Vec<Limits>>,
    /// For each table, the fields to which that can happen, or to something in them.
    concerned: Vec<Vec<usize>>,
}

/// `None` if none of them can arise.
pub(super) fn of(layout: &Arc<AggregateLayout>, tables: &[Table]) -> Option<Arc<dyn Keeping>> {
    let concerned: Vec<_> = tables.iter().map(|table| concerned(tables, table)).collect();
    let is_needed = !concerned[0].is_empty();
    is_needed.then(|| {
        Arc::new(Precision { layout: Arc::clone(layout), limits: super::likeness::limits(tables), concerned })
            as _
    })
}

fn concerned(tables: &[Table], table: &Table) -> Vec<usize> {
    let may_be_cut = |shape: &Shape, holder: &Table| {
        is_converted(shape)
            || shape.leaves().into_iter().any(|leaf| {
                let column = &holder.columns[leaf.columns[0]];
                let is_time = matches!(Kind::of(&column.ty), Kind::Time | Kind::DateTime | Kind::Instant);
                is_time || column.rounds
            })
    };
    let own = table
        .fields
        .iter()
        .filter(|field| field.access != Access::ReadOnly && may_be_cut(&field.shape, table));
    let mut fields = Vec::from_iter(own.map(|field| field.index));
    let (recursive, others): (Vec<_>, Vec<_>) =
        table.links.iter().partition(|link| link.child == table.index);
    for link in others {
        let child = &tables[link.child];
        let is_concerned = match link.values() {
            Some(values) => may_be_cut(&values.shape, child),
            None => !concerned(tables, child).is_empty(),
        };
        fields.extend(is_concerned.then_some(link.field));
    }
    if !fields.is_empty() {
        fields.extend(recursive.iter().map(|link| link.field));
    }
    fields
}

fn is_converted(shape: &Shape) -> bool {
    shape.converts(&|conversion| matches!(conversion.route, Route::Converter | Route::Ordered))
}

impl Keeping for Precision {
    fn concerns(&self, place: usize, field: usize) -> bool {
        self.concerned[place].contains(&field)
    }

    fn below(&self, place: usize, field: usize) -> usize {
        self.layout.tables[place].link(field).map_or(place, |link| link.child)
    }

    fn kept(&self, place: usize, entity: &dyn Node, field: usize) -> Option<Box<dyn Value>> {
        let value = entity.value(field)?;
        let cut = self.loses(place, field, value).then(|| entity.in_microseconds(field)).flatten();
        self.rounded(place, field, cut.as_deref().unwrap_or(value)).or(cut)
    }

    fn stamp(
        &self,
        place: usize,
        entity: &dyn Node,
        field: usize,
        now: DateTime<Utc>,
    ) -> Option<Box<dyn Value>> {
        let ((holder, shape), value) = (self.layout.shapes_of(place, field).next()?, entity.value(field)?);
        let (table, limits) = (&self.layout.tables[holder].columns, &self.limits[holder]);
        let fits = |stamp: &dyn Value| {
            let Ok(row) = shape.encode(stamp, table) else { return false };
            row.iter().zip(limits).all(|(cell, limits)| limits.check(cell).is_ok())
                && self.comes_back(holder, shape, stamp)
        };
        let coarser = (0..=6).rev().map(|digits| now.trunc_subsecs(digits));
        let mut stamps = coarser.chain([now.date_naive().and_time(NaiveTime::MIN).and_utc()]).map(|time| {
            let mut stamp = value.boxed();
            stamp.assign(&time);
            stamp.assign(&Some(time));
            stamp
        });
        stamps.find(|stamp| fits(&**stamp)).filter(|stamp| !stamp.equals(value))
    }
}

impl Precision {
    /// Whether some of the value cannot be cut by way of its row: a converter does not give it back, or it holds a
    /// placeholder, which does not load. A converter may keep nanoseconds, and then they stay.
    fn loses(&self, place: usize, field: usize, value: &dyn Value) -> bool {
        let layout = &self.layout.tables[place];
        let may_lose = |table: usize, shape: &Shape| {
            let refers = |column: &usize| !self.layout.tables[table].columns[*column].refers_to.is_empty();
            is_converted(shape) || shape.columns.iter().any(refers)
        };
        let own = layout.field(field).map(|field| &field.shape).filter(|shape| may_lose(place, shape));
        let mut links =
            layout.value_links(field).filter(|(link, values)| may_lose(link.child, &values.shape));
        own.is_some_and(|shape| !self.comes_back(place, shape, value))
            || links.any(|(link, values)| {
                (values.items)(value)
                    .into_iter()
                    .any(|item| !self.comes_back(link.child, &values.shape, item))
            })
    }

    fn comes_back(&self, table: usize, shape: &Shape, value: &dyn Value) -> bool {
        let table = &self.layout.tables[table].columns;
        let loaded = shape.encode(value as &dyn Any, table).and_then(|row| shape.reread(value, &row, table));
        loaded.is_ok_and(|loaded| value.equals(&*loaded))
    }

    /// What the value loads as once its cells are cut or rounded, if that is something else.
    fn rounded(&self, place: usize, field: usize, value: &dyn Value) -> Option<Box<dyn Value>> {
        let mut round = |table: usize, shape: &Shape, row: &mut Row| {
            if row.iter().any(|cell| matches!(cell, Cell::Pending(_))) {
                return false;
            }
            let (columns, limits, mut is_altered) =
                (&self.layout.tables[table].columns, &self.limits[table], false);
            for &column in &shape.columns {
                let (cell, rounds) = (&mut row[column], columns[column].rounds);
                let kept = if rounds { limits[column].round(cell) } else { cell.cut(Fraction::Digits(6)) };
                is_altered |= rounds || kept != *cell;
                *cell = kept;
            }
            is_altered
        };
        let loaded = self.layout.rewritten(place, field, value, &mut round).ok()??;
        (!loaded.equals(value)).then_some(loaded)
    }
}
