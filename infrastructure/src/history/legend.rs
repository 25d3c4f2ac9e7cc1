//! Says what the keys of a recorded state stand for, so that it can be read under a later mapping.

use holdfast_application::backend::history::Treatment;
use serde::{Deserialize, Serialize};

use super::format::{Format, Recorded, link_key};
use crate::mapping::TableLayout;
use crate::value::Kind;

/// The root's table is first.
pub(super) type Legend = Vec<TableLegend>;

#[derive(Serialize, Deserialize)]
pub(super) struct TableLegend {
    table: String,
    /// Each key with its field's path and its kind.
    columns: Vec<(String, String, String)>,
    /// Each key with the place of its table in the legend.
    links: Vec<(String, usize)>,
}

const KINDS: [(Kind, &str); 13] = [
    (Kind::Bool, "bool"),
    (Kind::Int, "int"),
    (Kind::Float, "float"),
    (Kind::Decimal, "decimal"),
    (Kind::Text, "text"),
    (Kind::Bytes, "bytes"),
    (Kind::Uuid, "uuid"),
    (Kind::Date, "date"),
    (Kind::Time, "time"),
    (Kind::DateTime, "datetime"),
    (Kind::Instant, "instant"),
    (Kind::Json, "json"),
    (Kind::Other, "other"),
];

/// Where a recorded row has what one table of today's mapping needs. `None` for what it lacks.
pub(super) struct Sources {
    /// For each column, a key and what kind of cell it holds.
    pub columns: Vec<Option<(String, Kind)>>,
    /// For each link, a key and a place in the legend.
    pub links: Vec<Option<(String, usize)>>,
}

/// A column or a link, by the two names that it goes by.
struct Label<'a> {
    field: &'a str,
    /// The column's name, or that of the link's table.
    place: &'a str,
    kind: &'a str,
    /// What `field` was before.
    formers: Vec<String>,
}

impl TableLegend {
    pub fn of(table: &TableLayout, recorded: &Recorded) -> Self {
        let column = |(column, key): &(usize, String)| {
            let column = &table.columns[*column];
            (key.clone(), column.path.clone().unwrap_or_default(), name_of(column.kind).into())
        };
        Self {
            table: table.name().into(),
            columns: recorded.columns.iter().map(column).collect(),
            links: recorded.links.iter().map(|(link, key)| (key.clone(), table.links[*link].child)).collect(),
        }
    }
}

fn name_of(kind: Kind) -> &'static str {
    KINDS.iter().find(|(known, _)| *known == kind).map_or("", |(_, name)| name)
}

impl Sources {
    /// `old` is the place in the legend of what is now `table`.
    pub fn find(format: &Format, table: usize, legend: &Legend, old: usize) -> Option<Self> {
        let (layout, recorded, old) = (&format.layout.tables[table], &format.tables[table], legend.get(old)?);
        let mut sources =
            Self { columns: vec![None; layout.columns.len()], links: vec![None; layout.links.len()] };

        let ours = recorded.columns.iter().map(|(column, key)| {
            let column = &layout.columns[*column];
            let field = column.path.as_deref().unwrap_or_default();
            Label { field, place: key, kind: name_of(column.kind), formers: formers(format, table, field) }
        });
        let theirs =
            old.columns.iter().map(|(place, field, kind)| Label { field, place, kind, formers: Vec::new() });
        for (new, found) in pairs(&Vec::from_iter(ours), &Vec::from_iter(theirs)) {
            let (key, _, kind) = &old.columns[found];
            let (kind, _) = KINDS.iter().find(|(_, name)| name == kind)?;
            sources.columns[recorded.columns[new].0] = Some((key.clone(), *kind));
        }

        let ours = format.links(table).map(|(link, key)| {
            let formers = formers(format, table, link.name).iter().map(|name| link_key(name, link)).collect();
            Label { field: key, place: format.layout.tables[link.child].name(), kind: "", formers }
        });
        let theirs = old.links.iter().map(|(field, table)| {
            Some(Label { field, place: &legend.get(*table)?.table, kind: "", formers: Vec::new() })
        });
        for (new, found) in pairs(&Vec::from_iter(ours), &theirs.collect::<Option<Vec<_>>>()?) {
            sources.links[recorded.links[new].0] = Some(old.links[found].clone());
        }
        Some(sources)
    }
}

/// The paths that this one was before its field was renamed. Those of plain values start at their owner.
fn formers(format: &Format, table: usize, path: &str) -> Vec<String> {
    let owner = || format.layout.tables[format.layout.links_to(table).next()?.0].entity;
    let Some(entity) = format.layout.tables[table].entity.or_else(owner) else { return Vec::new() };
    let name = path.split('.').next().unwrap_or_default();
    let field = entity.fields.iter().position(|field| *field == name);
    let treatments = field.into_iter().flat_map(|field| format.recorder.treatments_of(entity, field));
    let former = |treatment: &Treatment| match treatment {
        Treatment::Renamed(former) => Some(format!("{former}{}", &path[name.len()..])),
        _ => None,
    };
    treatments.filter_map(former).collect()
}

/// Each new label with the old one that it continues. Where that could be either of two, it is neither.
fn pairs(new: &[Label], old: &[Label]) -> Vec<(usize, usize)> {
    // The parts of a tuple share their path.
    let rank = |all: &[Label], at: usize| all[..at].iter().filter(|it| it.field == all[at].field).count();
    let in_step = |n: usize, o: usize| rank(new, n) == rank(old, o);
    let is_renamed = |n: usize, o: usize| {
        new[n].formers.iter().any(|former| former == old[o].field)
            && new[n].kind == old[o].kind
            && in_step(n, o)
            && old.iter().all(|other| other.field != new[n].field)
    };
    let is_same = |n: usize, o: usize| new[n].field == old[o].field && new[n].place == old[o].place;
    let has_one_name = |n: usize, o: usize| {
        new[n].kind == old[o].kind
            && (new[n].place == old[o].place || (new[n].field == old[o].field && in_step(n, o)))
    };
    let mut found: Vec<(usize, usize)> = Vec::new();
    for test in [&is_renamed as &dyn Fn(usize, usize) -> bool, &is_same, &has_one_name] {
        let free = (0..new.len()).filter(|n| found.iter().all(|pair| pair.0 != *n));
        let mut candidates = Vec::from_iter(
            free.flat_map(|n| (0..old.len()).filter(move |&o| test(n, o)).map(move |o| (n, o))),
        );
        candidates.retain(|(_, o)| found.iter().all(|pair| pair.1 != *o));
        let is_alone =
            |(n, o): &&(usize, usize)| candidates.iter().filter(|it| it.0 == *n || it.1 == *o).count() == 1;
        found.extend(candidates.iter().filter(is_alone));
    }
    found
}

#[cfg(test)]
mod tests {
    use super::{Label, pairs};

    /// Each is `field/column`, and then perhaps `/former`.
    fn matched(new: &[&'static str], old: &[&'static str]) -> Vec<(usize, usize)> {
        let label = |text: &&'static str| {
            let parts = Vec::from_iter(text.split('/'));
            Label {
                field: parts[0],
                place: parts[1],
                kind: "",
                formers: parts[2..].iter().map(|&it| it.into()).collect(),
            }
        };
        let mut found = pairs(&Vec::from_iter(new.iter().map(label)), &Vec::from_iter(old.iter().map(label)));
        found.sort_unstable();
        found
    }

    #[test]
    fn one_name_that_stays_is_enough() {
        assert_eq!(
            matched(&["a/x", "b2/y", "c/z2", "d/w"], &["c/z", "b/y", "a/x", "e/v"]),
            [(0, 2), (1, 1), (2, 0)]
        );
        assert_eq!(matched(&["pair/left", "pair/right"], &["pair/p0", "pair/p1"]), [(0, 0), (1, 1)]);
    }

    #[test]
    fn a_doubt_matches_nothing_unless_the_former_name_is_given() {
        assert_eq!(matched(&["b/x", "a/y"], &["a/x"]), []);
        assert_eq!(matched(&["b/b/a", "a/a"], &["a/a"]), [(0, 0)]);
        assert_eq!(matched(&["b/b/a", "a/a"], &["a/a", "b/b"]), [(0, 1), (1, 0)]);
    }
}
