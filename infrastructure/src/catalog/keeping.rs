//! The three cases in which a save stores less of a value than it is given: digits below a microsecond, a stamp
//! in a coarse column, and a field that is mapped as `rounded`.

use std::any::Any;
use std::sync::Arc;

use chrono::{DateTime, NaiveTime, SubsecRound, Utc};
use holdfast_application::backend::Keeping;
use holdfast_domain::reflect::{Node, Value};

use crate::catalog::Table;
use crate::mapping::{Access, AggregateLayout, ReadAny, Reader, Route, Shape};
use crate::value::{Fraction, Kind, Limits};

struct Precision {
    layout: Arc<AggregateLayout>,
    /// Of each column of each table.
    limits: Vec<Vec<Limits>>,
    /// For each table, the fields to which that can happen, or to something in them.
    concerned: Vec<Vec<usize>>,
}

/// One value's columns.
struct Holder<'a> {
    table: usize,
    shape: &'a Shape,
    read: &'a ReadAny,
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
        shape.leaves().into_iter().any(|leaf| {
            let column = &holder.columns[leaf.columns[0]];
            let is_time = matches!(Kind::of(&column.ty), Kind::Time | Kind::DateTime | Kind::Instant);
            is_time || column.rounds || is_converted(leaf)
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

fn is_converted(leaf: &Shape) -> bool {
    leaf.conversion().is_some_and(|conversion| matches!(conversion.route, Route::Converter | Route::Ordered))
}

impl Keeping for Precision {
    fn concerns(&self, place: usize, field: usize) -> bool {
        self.concerned[place].contains(&field)
    }

    fn below(&self, place: usize, field: usize) -> usize {
        self.layout.tables[place].link(field).map_or(place, |link| link.child)
    }

    fn kept(&self, place: usize, entity: &dyn Node, field: usize) -> Option<Box<dyn Value>> {
        let (holder, value) = (self.holder(place, field)?, entity.value(field)?);
        let values = self.layout.tables[place].link(field).and_then(|link| link.values());
        let each = |value: &dyn Value, test: &dyn Fn(&dyn Value) -> bool| match values {
            Some(values) => (values.items)(value).into_iter().all(test),
            None => test(value),
        };
        // A converter may keep nanoseconds, and then they stay.
        let loses = holder.shape.leaves().into_iter().any(is_converted)
            && !each(value, &|item| self.comes_back(&holder, item));
        let cut = loses.then(|| entity.in_microseconds(field)).flatten();
        let value = cut.as_deref().unwrap_or(value);
        let Some(values) = values else { return self.rounded(&holder, value).or(cut) };
        let items = (values.items)(value);
        let rounded = Vec::from_iter(items.iter().map(|item| self.rounded(&holder, *item)));
        if rounded.iter().all(Option::is_none) {
            return cut;
        }
        let items =
            rounded.into_iter().zip(items).map(|(rounded, item)| rounded.unwrap_or_else(|| item.boxed()));
        Some((values.collect)(items.collect()))
    }

    fn stamp(
        &self,
        place: usize,
        entity: &dyn Node,
        field: usize,
        now: DateTime<Utc>,
    ) -> Option<Box<dyn Value>> {
        let (holder, value) = (self.holder(place, field)?, entity.value(field)?);
        let (table, limits) = (&self.layout.tables[holder.table].columns, &self.limits[holder.table]);
        let fits = |stamp: &dyn Value| {
            let Ok(row) = holder.shape.encode(stamp, table) else { return false };
            row.iter().zip(limits).all(|(cell, limits)| limits.check(cell).is_ok())
                && self.comes_back(&holder, stamp)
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
    fn holder(&self, table: usize, field: usize) -> Option<Holder<'_>> {
        let layout = &self.layout.tables[table];
        if let Some(field) = layout.field(field) {
            return Some(Holder { table, shape: &field.shape, read: &field.read });
        }
        let link = layout.link(field)?;
        link.values().map(|values| Holder { table: link.child, shape: &values.shape, read: &values.read })
    }

    fn comes_back(&self, Holder { table, shape, .. }: &Holder, value: &dyn Value) -> bool {
        let table = &self.layout.tables[*table].columns;
        let loaded = shape.encode(value as &dyn Any, table).and_then(|row| shape.decode(&row, table));
        loaded.is_ok_and(|loaded| value.equals(&*loaded))
    }

    /// What the value loads as once its cells are cut or rounded, if that is something else.
    fn rounded(&self, Holder { table, shape, read }: &Holder, value: &dyn Value) -> Option<Box<dyn Value>> {
        let (columns, limits) = (&self.layout.tables[*table].columns, &self.limits[*table]);
        let (mut row, mut is_altered) = (shape.encode(value as &dyn Any, columns).ok()?, false);
        for &column in &shape.columns {
            let (cell, rounds) = (&mut row[column], columns[column].rounds);
            let kept = if rounds { limits[column].round(cell) } else { cell.cut(Fraction::Digits(6)) };
            is_altered |= rounds || kept != *cell;
            *cell = kept;
        }
        let loaded = is_altered.then(|| read(&mut Reader::new(columns, &mut row)).ok())??;
        (!loaded.equals(value)).then_some(loaded)
    }
}
