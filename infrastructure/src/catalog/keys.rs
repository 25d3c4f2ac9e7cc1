//! The constraints of a table, in terms of the columns that its mapping writes.

use std::hash::BuildHasher;
use std::ops::RangeInclusive;

use foldhash::quality::FixedState;

use super::expression::bounds;
use crate::catalog::{Comparison, ForeignKeyFacts, Nulls, TableFacts, TableId, Timing, UniqueFacts};
use crate::mapping::{AggregateLayout, TableLayout};
use crate::value::{Kind, Respelling};

/// Stands for one constraint of one table, whichever mapping or model reaches it.
pub(crate) type Signature = u64;

pub(crate) struct UniqueKey {
    pub signature: Signature,
    /// An index into the table's facts. `None` for the mapping's own way to tell rows apart.
    pub index: Option<usize>,
    /// The written columns that it reads, in the order of their names.
    pub columns: Vec<usize>,
    /// How it compares each.
    pub comparisons: Vec<Comparison>,
    /// Whether two rows collide just when those columns are equal. If not, only the database knows.
    pub is_exact: bool,
    pub nulls: Nulls,
    pub timing: Timing,
}

pub(crate) struct Reference {
    pub signature: Signature,
    pub facts: ForeignKeyFacts,
    /// Those of its columns that are written, each with the name of the one that it refers to.
    pub columns: Vec<(usize, String)>,
    /// It ties a row to its parent in the aggregate.
    pub is_link: bool,
}

pub(crate) struct Check {
    /// The written columns that it reads.
    pub columns: Vec<usize>,
    /// Set if it does nothing but bound the whole numbers of its one column.
    pub bounds: Option<RangeInclusive<i128>>,
}

pub(super) fn uniques(layout: &TableLayout, facts: &TableFacts) -> Vec<UniqueKey> {
    let bind = |(index, unique): (usize, &UniqueFacts)| {
        let mut read = facts.columns_read(unique.expressions());
        read.sort_by_key(|column| &column.name);
        let (mut columns, mut comparisons) = (Vec::new(), Vec::new());
        for column in read.iter().filter_map(|column| layout.written(&column.name)) {
            let ours = &layout.columns[column];
            let mut plain = unique.parts.iter().filter_map(|part| part.column.as_ref());
            columns.push(column);
            // A key is never respelled.
            let is_parsed = ours.kind == Kind::Text
                && !layout.identity.contains(&column)
                && !ours.owning
                && facts.column(ours.name).is_some_and(|it| it.limits.respelling != Respelling::Never);
            comparisons.push(match plain.find(|(name, _)| name.eq_ignore_ascii_case(ours.name)) {
                None => Comparison::Opaque,
                Some((_, Comparison::Folded)) if ours.kind == Kind::Text => Comparison::Folded,
                // Its text may be one of several spellings of a value.
                Some(_) if is_parsed || ours.is_cast() || matches!(ours.kind, Kind::Json | Kind::Other) => {
                    Comparison::Folded
                }
                Some(_) => Comparison::Exact,
            });
        }
        let is_exact = unique.plain_columns().is_some_and(|plain| plain.len() == columns.len())
            && comparisons.iter().all(|comparison| *comparison == Comparison::Exact);
        let (signature, nulls, timing) = (signature(&facts.id, &unique.name), unique.nulls, unique.timing);
        UniqueKey { signature, index: Some(index), columns, comparisons, is_exact, nulls, timing }
    };
    let mut keys: Vec<_> =
        facts.uniques.iter().enumerate().map(bind).filter(|key| !key.columns.is_empty()).collect();

    // A write finds its row by these, so no two rows may share them even for a moment.
    let mut columns = layout.identity.clone();
    columns.sort_by_key(|&column| layout.columns[column].name);
    let keeps_them_apart =
        |key: &UniqueKey| key.is_exact && key.timing == Timing::Immediate && key.columns == columns;
    if !keys.iter().any(keeps_them_apart) {
        let (signature, comparisons) = (signature(&facts.id, ""), vec![Comparison::Exact; columns.len()]);
        let (nulls, timing) = (Nulls::Equal, Timing::Immediate);
        keys.push(UniqueKey { signature, index: None, columns, comparisons, is_exact: true, nulls, timing });
    }
    keys
}

/// The name of an index that keeps two rows from having one identity.
pub(super) fn unique_identity(layout: &TableLayout, facts: &TableFacts) -> Option<String> {
    let serving = facts.uniques.iter().filter(|unique| covers(layout, &layout.identity, unique));
    serving.min_by_key(|unique| unique.name != "PRIMARY").map(|unique| unique.name.clone())
}

/// Whether the index keeps any two rows from agreeing in these columns.
pub(super) fn covers(layout: &TableLayout, columns: &[usize], unique: &UniqueFacts) -> bool {
    let is_among = |name: &String| layout.written(name).is_some_and(|column| columns.contains(&column));
    unique.plain_columns().is_some_and(|names| names.iter().all(is_among))
}

/// The database's foreign keys, and each link to a parent for which it has none. `facts` has all the tables.
pub(super) fn references(aggregate: &AggregateLayout, table: usize, facts: &[TableFacts]) -> Vec<Reference> {
    let (layout, own) = (&aggregate.tables[table], &facts[table]);
    let bind = |key: ForeignKeyFacts| Reference {
        signature: signature(&own.id, &format!("{} {:?}", key.name, key.columns)),
        columns: key
            .columns
            .iter()
            .filter_map(|(from, to)| Some((layout.written(from)?, to.clone())))
            .collect(),
        is_link: false,
        facts: key,
    };
    let mut references: Vec<_> = own.foreign_keys.iter().cloned().map(bind).collect();
    for (parent, link) in aggregate.links_to(table) {
        let names = |(from, to): (usize, usize)| {
            (layout.columns[from].name.into(), aggregate.tables[parent].columns[to].name.into())
        };
        let mut is_there = false;
        for reference in references.iter_mut().filter(|reference| reference.facts.to == facts[parent].id) {
            if link.columns.by.iter().all(|by| reference.columns.iter().any(|(column, _)| column == by)) {
                (reference.is_link, is_there) = (true, true);
            }
        }
        if !is_there {
            let (from, to, columns) =
                (own.id.clone(), facts[parent].id.clone(), link.columns.key().map(names).collect());
            let assumed =
                ForeignKeyFacts { from, to, columns, timing: Timing::Assumed, ..ForeignKeyFacts::default() };
            references.push(Reference { is_link: true, ..bind(assumed) });
        }
    }
    references
}

pub(super) fn checks(layout: &TableLayout, facts: &TableFacts) -> Vec<Check> {
    let bind = |check: &String| {
        let read = facts.columns_read([check.as_str()]);
        let bounds = if let [only] = read[..] { bounds(check, &only.name) } else { None };
        Check { columns: read.iter().filter_map(|column| layout.written(&column.name)).collect(), bounds }
    };
    facts.checks.iter().map(bind).collect()
}

fn signature(table: &TableId, name: &str) -> Signature {
    FixedState::default().hash_one((table, name))
}
