//! What a load selects, worked out once for each schema.

use std::sync::{Arc, PoisonError, RwLock};

use foldhash::HashMap;
use sea_orm::{DbBackend, Statement, Value};

use crate::catalog::{Capabilities, Column, Table};
use crate::sql::{Source, Sql, Syntax};
use crate::value::Kind;

/// SQLite allows no more terms in a compound select.
const MAX_BRANCHES: usize = 498;

/// Columns that are left for the sort values of a page.
const NOTES: usize = 64;

/// How many statements a schema remembers. Loads by a list of ids have a text for each length.
const REMEMBERED: usize = 64;

/// A link, as (parent table, index among its links).
pub(crate) type LinkId = (usize, usize);

pub(crate) struct Loading {
    /// Only a very wide aggregate has more than one.
    pub groups: Vec<Group>,
    /// By the text of their source.
    statements: RwLock<HashMap<String, Arc<Remembered>>>,
}

/// The branches of one select. They share columns where they can, since each column of each row costs
/// time even when it is NULL.
pub(crate) struct Group {
    pub branches: Vec<Branch>,
    /// For each column of the select after the first, one of the (table, column)s that it returns.
    pub columns: Vec<(usize, usize)>,
}

/// The rows of one collection, or the roots.
pub(crate) struct Branch {
    /// The links from the root to these rows. Only the last may be recursive.
    pub path: Vec<LinkId>,
    pub table: usize,
    /// The columns of the parent's key, and then its own, each with its place in the select.
    pub parent_key: Vec<(usize, usize)>,
    pub own: Vec<(usize, usize)>,
}

struct Remembered {
    backend: DbBackend,
    text: String,
    parameters: Vec<Parameter>,
}

enum Parameter {
    Constant(Value),
    /// An index into the source's values.
    Source(usize),
}

impl Branch {
    pub fn link(&self) -> Option<LinkId> {
        self.path.last().copied()
    }

    pub fn parent(&self) -> usize {
        self.link().map_or(0, |(parent, _)| parent)
    }
}

impl Loading {
    pub fn new(syntax: &dyn Syntax, tables: &[Table]) -> Self {
        let most_columns = syntax.can().select_columns - NOTES;
        let (mut groups, mut paths) =
            (Vec::<Group>::new(), std::collections::VecDeque::from([(Vec::<LinkId>::new(), 0)]));
        while let Some((path, index)) = paths.pop_front() {
            let table = &tables[index];
            // The rows below a recursive link are found from those above it.
            if path.last().is_none_or(|&(parent, _)| parent != index) {
                paths.extend(
                    table
                        .links
                        .iter()
                        .enumerate()
                        .map(|(number, link)| ([&path[..], &[(index, number)]].concat(), link.child)),
                );
            }
            let key = path.last().map_or(Vec::new(), |&(parent, link)| {
                tables[parent].links[link].columns.key().map(|(_, column)| (parent, column)).collect()
            });
            let own = (0..table.columns.len())
                .filter(|&column| table.columns[column].loaded)
                .map(|column| (index, column));
            let wanted: Vec<_> = key.iter().copied().chain(own).collect();
            let has_room = |group: &Group| {
                group.branches.len() < MAX_BRANCHES && group.columns.len() + wanted.len() < most_columns
            };
            let mut group = groups
                .pop_if(|last| has_room(last))
                .unwrap_or(Group { branches: Vec::new(), columns: Vec::new() });
            let mut parent_key = group.place(syntax, tables, &wanted);
            group.branches.push(Branch {
                path,
                table: index,
                own: parent_key.split_off(key.len()),
                parent_key,
            });
            groups.push(group);
        }
        Self { groups, statements: RwLock::default() }
    }

    /// The most that one select has.
    pub fn branches(&self) -> usize {
        self.groups.iter().map(|group| group.branches.len()).sum::<usize>().min(MAX_BRANCHES)
    }

    /// The statement that `write` makes of `source`, which it does once for each text of a source.
    pub(crate) fn statement(
        &self,
        syntax: &dyn Syntax,
        source: &Source,
        write: impl FnOnce(&Source) -> Sql,
    ) -> Statement {
        let parts = [&source.from, &source.filter].into_iter().chain(&source.unheld);
        let key = String::from_iter(parts.clone().flat_map(|part| [part.text(), "\n"]));
        let known = self.statements.read().unwrap_or_else(PoisonError::into_inner).get(&key).cloned();
        let remembered = known.unwrap_or_else(|| {
            let remembered = Arc::new(Remembered::new(syntax, source, write));
            let mut statements = self.statements.write().unwrap_or_else(PoisonError::into_inner);
            if statements.len() == REMEMBERED {
                statements.clear();
            }
            statements.insert(key, Arc::clone(&remembered));
            remembered
        });
        let values = Vec::from_iter(parts.flat_map(Sql::values));
        let value = |parameter: &Parameter| match parameter {
            Parameter::Constant(value) => value.clone(),
            Parameter::Source(index) => values[*index].clone(),
        };
        Statement::from_sql_and_values(
            remembered.backend,
            &remembered.text,
            remembered.parameters.iter().map(value),
        )
    }
}

impl Group {
    /// Each of the columns, with the place in the select that it gets.
    fn place(
        &mut self,
        syntax: &dyn Syntax,
        tables: &[Table],
        wanted: &[(usize, usize)],
    ) -> Vec<(usize, usize)> {
        let column = |(table, column): (usize, usize)| -> &Column { &tables[table].columns[column] };
        let mut is_free = vec![true; self.columns.len()];
        let place = |&next: &(usize, usize)| {
            let shared = (0..is_free.len()).find(|&place| {
                is_free[place] && share_a_place(syntax.can(), column(self.columns[place]), column(next))
            });
            if let Some(place) = shared {
                is_free[place] = false;
            }
            let place = shared.unwrap_or_else(|| {
                self.columns.push(next);
                self.columns.len() - 1
            });
            (next.1, 1 + place)
        };
        wanted.iter().map(place).collect()
    }
}

impl Remembered {
    /// Writes the statement with markers for the source's values, to see where each of them goes. A
    /// mapping's own constants are never of the markers' type.
    fn new(syntax: &dyn Syntax, source: &Source, write: impl FnOnce(&Source) -> Sql) -> Self {
        let mut markers = (0..).map(|index| Value::Unsigned(Some(index)));
        let mut marked = |sql: &Sql| sql.with_values(markers.by_ref().take(sql.parameters()));
        let plain = Source::new(marked(&source.from), marked(&source.filter), source.alias.clone());
        let source = Source { unheld: source.unheld.as_ref().map(marked), ..plain };
        let Statement { sql: text, values, db_backend: backend } = write(&source).finish(syntax.can());
        let parameter = |value| match value {
            Value::Unsigned(Some(index)) => Parameter::Source(index as usize),
            value => Parameter::Constant(value),
        };
        Self { backend, text, parameters: values.into_iter().flatten().map(parameter).collect() }
    }
}

/// Whether two branches of a `UNION` can return these in one column, each unchanged.
fn share_a_place(can: &Capabilities, one: &Column, other: &Column) -> bool {
    let (ours, theirs) = (&one.facts, &other.facts);
    let is_alike = one.kind == other.kind
        && !(one.is_cast() || other.is_cast())
        && (&ours.sized, &ours.collation) == (&theirs.sized, &theirs.collation);
    one.kind != Kind::Other && other.kind != Kind::Other && (can.types_each_value || is_alike)
}
