//! What of a mapping is recorded, and under which keys.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::HashSet;
use foldhash::quality::FixedState;
use holdfast_application::backend::history::Recorder;
use holdfast_application::{Error, Result};
use holdfast_domain::Violation;
use holdfast_domain::reflect::{Node, Value};

use super::legend::{Legend, TableLegend};
use crate::mapping::{Access, AggregateLayout, FieldLayout, LinkLayout, TableLayout, ValueRows, Writer};
use crate::value::Row;

/// The key of an ordered child's position.
pub(super) const POSITION: &str = "#";

pub(super) const UNRECORDABLE: &str = "cannot be recorded; correct it, or keep it out of the history";

pub(super) struct Format {
    pub recorder: Arc<Recorder>,
    pub layout: Arc<AggregateLayout>,
    /// One for each of the layout's.
    pub tables: Vec<Recorded>,
    /// As it is stored.
    pub legend: String,
    pub checksum: u64,
}

/// Indexes into one table's layout. Columns and links come with their keys.
pub(super) struct Recorded {
    fields: Vec<usize>,
    pub columns: Vec<(usize, String)>,
    pub links: Vec<(usize, String)>,
    /// Those of the columns that hold generated keys.
    pub keys: Vec<usize>,
}

impl Format {
    pub fn new(layout: &Arc<AggregateLayout>, recorder: &Arc<Recorder>) -> Result<Self> {
        recorder.check()?;
        if layout.tables[0].version.is_none() {
            return Err(recorder.mistaken("needs a version; add `version(..)` to its mapping"));
        }
        require_known_fields(layout, recorder)?;
        let tables =
            Vec::from_iter((0..layout.tables.len()).map(|table| Recorded::of(layout, table, recorder)));
        for (table, recorded) in layout.tables.iter().zip(&tables) {
            let mut seen = HashSet::from_iter([POSITION]);
            let mut keys = recorded.columns.iter().chain(&recorded.links).map(|(_, key)| key.as_str());
            if let Some(key) = keys.find(|key| !seen.insert(key)) {
                let name = table.name();
                return Err(
                    recorder.mistaken(&format!("has another use for the name of `{key}` in `{name}`"))
                );
            }
        }
        let legend = layout.tables.iter().zip(&tables).map(|(table, it)| TableLegend::of(table, it));
        let legend = serde_json::json!(Legend::from_iter(legend)).to_string();
        let checksum = FixedState::default().hash_one(&legend);
        Ok(Self { recorder: Arc::clone(recorder), layout: Arc::clone(layout), tables, legend, checksum })
    }

    /// The recorded cells of an entity. All others are NULL.
    pub fn row(&self, table: usize, node: &dyn Node) -> Result<Row> {
        let layout = &self.layout.tables[table];
        let mut writer = Writer::new(layout.columns.len());
        for FieldLayout { index, shape, access, .. } in
            self.tables[table].fields.iter().map(|&it| &layout.fields[it])
        {
            let Some(value) = node.value(*index) else { continue };
            let failed = |_| unrecordable(node, *index);
            if *access != Access::ReadOnly {
                shape.write(value, &mut writer).map_err(failed)?;
                continue;
            }
            let mut alone = shape.encode(value, &layout.columns).map_err(failed)?;
            for &column in &shape.columns {
                if !layout.columns[column].is_written() || writer.row[column].is_null() {
                    writer.row[column] = std::mem::take(&mut alone[column]);
                }
            }
        }
        Ok(writer.row)
    }

    /// The rows of the plain values that an entity has in one of its collections.
    pub fn items(&self, link: &LinkLayout, values: &ValueRows, node: &dyn Node) -> Result<Vec<Row>> {
        let Some(field) = node.value(link.field) else { return Ok(Vec::new()) };
        let row = |item: &dyn Value| values.shape.encode(item, &self.layout.tables[link.child].columns);
        let rows: Result<_, _> = (values.items)(field).into_iter().map(row).collect();
        rows.map_err(|_| unrecordable(node, link.field))
    }

    /// The recorded links of a table, each with its key.
    pub fn links(&self, table: usize) -> impl Iterator<Item = (&LinkLayout, &String)> {
        self.tables[table].links.iter().map(move |(link, key)| (&self.layout.tables[table].links[*link], key))
    }
}

fn unrecordable(entity: &dyn Node, field: usize) -> Error {
    let info = entity.entity_info();
    Violation::new(UNRECORDABLE).at(&format!("{}.{}", info.name, info.fields[field])).into()
}

impl Recorded {
    fn of(layout: &AggregateLayout, index: usize, recorder: &Recorder) -> Self {
        let table = &layout.tables[index];
        let is_recorded = |field| {
            table.entity.is_none_or(|entity| !recorder.kept_out().any(|(out, _)| out.is_in(entity, field)))
        };
        let fields =
            Vec::from_iter((0..table.fields.len()).filter(|&it| is_recorded(table.fields[it].index)));
        let shapes = match table.entity {
            Some(_) => fields.iter().map(|&field| &table.fields[field].shape).collect(),
            None => layout.shapes(index),
        };
        let columns =
            (0..table.columns.len()).filter(|it| shapes.iter().any(|shape| shape.columns.contains(it)));
        let links = table.links.iter().enumerate().filter(|(_, link)| is_recorded(link.field));
        Self {
            keys: columns.clone().filter(|&column| table.columns[column].takes_keys).collect(),
            columns: columns.map(|column| (column, column_key(table, column))).collect(),
            links: links.map(|(rank, link)| (rank, link_key(link.name, link))).collect(),
            fields,
        }
    }
}

/// A joined one starts with the columns that lead to it. None is like that of a link.
fn column_key(table: &TableLayout, column: usize) -> String {
    let column = &table.columns[column];
    let key = Vec::from_iter(column.through.iter().map(|hop| hop.by).chain([column.name])).join(".");
    if is_link_key(&key) { key + "." } else { key }
}

pub(super) fn is_link_key(key: &str) -> bool {
    key.ends_with(']')
}

pub(super) fn link_key(name: &str, link: &LinkLayout) -> String {
    if link.namesakes == 0 { format!("{name}[]") } else { format!("{name}[{}]", link.namesakes) }
}

fn require_known_fields(layout: &AggregateLayout, recorder: &Recorder) -> Result<()> {
    for (named, treatment) in recorder.treatments() {
        let holds_it = |table: &&TableLayout| table.entity.is_some_and(|it| named.is_in(it, named.field));
        let Some(table) = layout.tables.iter().find(holds_it) else {
            return Err(recorder.mistaken(&format!("names `{}`, which is no part of it", named.name())));
        };
        if treatment.stand_in().is_some()
            && table.link(named.field).is_some_and(|link| link.values().is_none())
        {
            return Err(recorder.has_no_stand_in_for_children(named));
        }
    }
    Ok(())
}
