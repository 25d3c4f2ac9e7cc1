//! Tells apart values that are `==` and would be stored differently.

use std::any::{Any, TypeId};
use std::cmp::Ordering;
use std::sync::Arc;

use foldhash::HashMap;
use holdfast_domain::reflect::{EntityInfo, Equality, Likeness, Value};

use crate::catalog::Table;
use crate::mapping::{AggregateLayout, Form, Route, RowsKind, Shape};
use crate::value::{Kind, Limits, Row};

struct StoredForms {
    layout: Arc<AggregateLayout>,
    /// Of each column of each table.
    limits: Vec<Vec<Limits>>,
    /// For each field of an entity where `==` may not say it all, the tables that map it.
    suspects: HashMap<(TypeId, usize), Vec<usize>>,
}

pub(super) fn equality(layout: &Arc<AggregateLayout>, tables: &[Table]) -> Equality {
    let mut suspects: HashMap<_, Vec<_>> = HashMap::default();
    for (table, entity) in tables.iter().filter_map(|table| Some((table, table.entity?))) {
        let own = table.fields.iter().map(|field| (field.index, &field.shape, table));
        let items = table
            .links
            .iter()
            .filter_map(|link| Some((link.field, &link.values()?.shape, &tables[link.child])));
        for (field, ..) in own.chain(items).filter(|(_, shape, holder)| !is_plain(shape, holder)) {
            let holders = suspects.entry(((entity.type_id)(), field)).or_default();
            if !holders.contains(&table.index) {
                holders.push(table.index);
            }
        }
    }
    if suspects.is_empty() {
        return Equality::default();
    }
    Equality::new(Arc::new(StoredForms { layout: Arc::clone(layout), limits: limits(tables), suspects }))
}

pub(super) fn limits(tables: &[Table]) -> Vec<Vec<Limits>> {
    tables
        .iter()
        .map(|table| table.columns.iter().map(|column| column.facts.limits.clone()).collect())
        .collect()
}

/// Whether equal values are sure to be stored alike.
fn is_plain(shape: &Shape, table: &Table) -> bool {
    match &shape.form {
        Form::Column(conversion) => {
            let column = &table.columns[shape.columns[0]];
            let has_one_form = match Kind::of(&column.ty) {
                Kind::Decimal => !column.facts.limits.keeps_scale(),
                kind => kind != Kind::Float,
            };
            conversion.route == Route::Plain && has_one_form
        }
        Form::Optional(inner) => is_plain(inner, table),
        Form::Composite(_) => false,
    }
}

impl Likeness for StoredForms {
    fn tells_apart(&self, entity: &EntityInfo, field: usize, [one, other]: [&dyn Value; 2]) -> bool {
        let tables = self.suspects.get(&((entity.type_id)(), field));
        // A converter that encrypts never gives the same twice.
        let differ = |&table: &usize| {
            self.differ(table, field, [one, other]) == Some(true)
                && self.differ(table, field, [one, one]) == Some(false)
        };
        tables.is_some_and(|tables| tables.iter().any(differ))
    }
}

impl StoredForms {
    fn differ(&self, table: usize, field: usize, [one, other]: [&dyn Value; 2]) -> Option<bool> {
        let (ours, theirs) = (self.rows(table, field, one)?, self.rows(table, field, other)?);
        let cells = ours
            .iter()
            .zip(&theirs)
            .flat_map(|((holder, ours), (_, theirs))| ours.iter().zip(theirs).zip(&self.limits[*holder]));
        Some(cells.into_iter().any(|((one, other), limits)| one != other || limits.tells_apart(one, other)))
    }

    /// The rows that hold the value, each with its table.
    fn rows(&self, table: usize, field: usize, value: &dyn Value) -> Option<Vec<(usize, Row)>> {
        let (layout, mut all) = (&self.layout.tables[table], Vec::new());
        if let Some(field) = layout.field(field) {
            all.push((table, field.shape.encode(value, &layout.columns).ok()?));
        }
        for (link, values) in layout.value_links(field) {
            let (items, columns) = ((values.items)(value), &self.layout.tables[link.child].columns);
            let rows = items.into_iter().map(|item| values.shape.encode(item as &dyn Any, columns).ok());
            let mut rows: Vec<_> = rows.collect::<Option<_>>()?;
            if values.kind == RowsKind::Set {
                rows.sort_by(|a, b| {
                    let cells = values.telling().iter().map(|&column| (&a[column], &b[column]));
                    let orders = cells.map(|(a, b)| a.order(b).unwrap_or_else(|| a.key_order(b)));
                    orders.fold(Ordering::Equal, Ordering::then)
                });
            }
            all.extend(rows.into_iter().map(|row| (link.child, row)));
        }
        Some(all)
    }
}
