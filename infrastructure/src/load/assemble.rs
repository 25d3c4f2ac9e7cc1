//! Turns the rows of a load into aggregates, children first.

use std::any::Any;
use std::sync::Arc;

use foldhash::HashMap;
use holdfast_application::backend::{Era, Seal, Spelling, Stored, Tip};
use holdfast_application::{Error, Result, Undecodable};
use holdfast_domain::reflect::{Expr, Node, Restored};
use holdfast_domain::{BoxError, Version};

use super::Loaded;
use crate::catalog::{Schema, Table};
use crate::mapping::{CodecError, Content, LinkLayout, Reader, RowsKind, ValueRows};
use crate::plan::{Place, Unseen};
use crate::value::{Cell, Kind, Row, pick};

pub(super) struct Rows<'a> {
    schema: &'a Schema,
    pub roots: Vec<RootRow>,
    pub total: Cell,
    most_levels: usize,
    /// Of all the rows together.
    pub spelling: Spelling,
    /// Of the aggregate that is being assembled.
    unseen: Unseen,
    /// For each link of each table, the rows by the key of their parent.
    pub owned: Vec<Vec<HashMap<Row, Vec<Row>>>>,
}

pub(super) struct RootRow {
    pub row: Row,
    pub notes: Row,
    /// The last entry of its history.
    pub tip: Option<Tip>,
    /// For a cache, the number of the server. NULL if the cache holds the aggregate.
    pub server: Cell,
}

impl<'a> Rows<'a> {
    pub fn new(schema: &'a Schema, most_levels: usize) -> Self {
        let owned = schema.tables.iter().map(|table| vec![HashMap::default(); table.links.len()]).collect();
        Self {
            schema,
            roots: Vec::new(),
            total: Cell::Null,
            most_levels,
            spelling: Spelling::Usual,
            unseen: Unseen::default(),
            owned,
        }
    }

    /// The roots that came without their children, since a cache holds them.
    pub fn take_held(&mut self) -> impl Iterator<Item = RootRow> {
        self.roots.extract_if(.., |root| root.server.is_null())
    }

    /// The number that came with the others.
    pub fn server(&self) -> Option<i64> {
        integer(&self.roots.first()?.server.clone().coerce(Kind::Int).ok()?)?.try_into().ok()
    }

    /// `reader` and `era` are for their seals.
    pub fn assemble(
        mut self,
        reader: Option<Arc<dyn Any + Send + Sync>>,
        era: Option<Era>,
    ) -> Result<Loaded> {
        let root = self.schema.root();
        let mut aggregates = Vec::with_capacity(self.roots.len());
        for RootRow { mut row, notes, tip, .. } in std::mem::take(&mut self.roots) {
            let version = root.version.map(|column| {
                let number = if row[column].is_null() { Some(0) } else { integer(&row[column]) };
                let number = number.and_then(|number| u64::try_from(number).ok());
                number
                    .map(Version::new)
                    .ok_or_else(|| undecodable(root, &row, &[column], "a version is a count from 0"))
            });
            let version = version.transpose()?;
            self.note_key(root, &row, Place::default);
            let root = self.entity(root, &mut row, 1)?;
            let unseen = std::mem::take(&mut self.unseen).sealed();
            let (spelling, equality) = (self.spelling, self.schema.equality.clone());
            aggregates.push((
                Stored {
                    root,
                    seal: Seal {
                        version,
                        spelling,
                        unseen,
                        equality,
                        reader: reader.clone(),
                        tip: tip.map(Arc::new),
                        era,
                        ..Seal::default()
                    },
                },
                notes,
            ));
        }
        self.require_nothing_left()?;
        Ok(Loaded { roots: aggregates, total: self.total })
    }

    fn entity(&mut self, table: &Table, row: &mut Row, depth: usize) -> Result<Arc<dyn Node>> {
        if depth > self.most_levels {
            let cause =
                format!("it lies below level {}; `Rules::max_depth` sets the limit", self.most_levels);
            return Err(undecodable(table, row, &table.identity, cause));
        }
        let mut owned = Vec::with_capacity(table.links.len());
        for (index, link) in table.links.iter().enumerate() {
            let key = Row::from_iter(link.columns.key().map(|(_, column)| row[column].clone()));
            let rows = self.owned[table.index][index].remove(&key).unwrap_or_default();
            let is_wanted = !(link.is_nested && rows.is_empty());
            let place = || Place::below(table, row, link);
            owned.push(is_wanted.then(|| self.collection(link, place, rows, depth)).transpose()?);
        }
        let mut reader = Reader { owned, ..Reader::new(table.column_layouts(), row) };
        let restored = table
            .restore
            .as_ref()
            .map_or_else(|| Err(CodecError::new([], "no entity")), |restore| restore(&mut reader));
        let unread = table
            .links
            .iter()
            .enumerate()
            .find(|(index, link)| link.is_nested && reader.has_collection(*index));
        match (restored, unread) {
            (Ok(entity), None) => Ok(entity),
            // No later save would know of these rows, to remove them or to keep clear of them.
            (Ok(_), Some((_, link))) => {
                let rows = self.schema.tables[link.child].name();
                let cause = format!("it has rows in `{rows}` that belong to another variant");
                Err(undecodable_part(table, row, link.name.into(), cause.into()))
            }
            (Err(error), _) if error.columns.is_empty() => {
                Err(undecodable_part(table, row, error.path, error.cause))
            }
            (Err(error), _) => Err(undecodable(table, row, &error.columns, error.cause)),
        }
    }

    fn note_key(&mut self, table: &Table, row: &Row, place: impl Fn() -> Place) {
        if let Some(column) = table.hidden_key() {
            self.unseen.note_key(place(), pick(row, &table.id_columns), row[column].clone());
        }
    }

    fn collection(
        &mut self,
        link: &LinkLayout,
        place: impl Fn() -> Place,
        mut rows: Vec<Row>,
        depth: usize,
    ) -> Result<Box<dyn Any>> {
        let table = &self.schema.tables[link.child];
        let restore = match &link.content {
            Content::Values(values) => {
                if let Some(positions) = sort_list(table, link, &mut rows)? {
                    self.unseen.note_positions(place(), positions);
                }
                return plain_values(table, link, values, rows);
            }
            Content::Entities { restore, .. } => restore,
        };
        let mut members = Vec::with_capacity(rows.len());
        for row in &mut rows {
            self.note_key(table, row, &place);
            members.push(Restored {
                position: position(table, link, row)?,
                node: self.entity(table, row, depth + 1)?,
            });
        }
        let is_deleted = |live: &Expr, member: &Restored| live.holds(&*member.node, None) == Ok(false);
        let deleted =
            table.live.as_ref().map_or(0, |live| members.iter().filter(|it| is_deleted(live, it)).count());
        restore(members, deleted).map_err(|cause| undecodable(table, &rows[0], &link.columns.by, cause))
    }

    /// Rows whose parents were loaded are left over only if those parents own each other.
    fn require_nothing_left(&self) -> Result<()> {
        for (table, owned) in self.schema.tables.iter().zip(&self.owned) {
            for (link, rows) in table.links.iter().zip(owned).filter(|(link, _)| link.child == table.index) {
                if let Some(row) = rows.values().flatten().next() {
                    return Err(undecodable(table, row, &link.columns.by, "its ancestors form a cycle"));
                }
            }
        }
        Ok(())
    }
}

fn plain_values(
    table: &Table,
    link: &LinkLayout,
    values: &ValueRows,
    mut rows: Vec<Row>,
) -> Result<Box<dyn Any>> {
    if let (RowsKind::AtMostOne, [_, second, ..]) = (values.kind, &rows[..]) {
        return Err(undecodable(
            table,
            second,
            &link.columns.by,
            "its owner has several rows, and the field holds one",
        ));
    }
    let read = |row: &mut Row| {
        let item = (values.read)(&mut Reader::new(table.column_layouts(), row));
        item.map_err(|error| undecodable(table, row, &error.columns, error.cause))
    };
    match values.collect(rows.iter_mut().map(read).collect::<Result<_>>()?) {
        Some(collection) => Ok(collection),
        None => Err(undecodable(table, &rows[0], values.telling(), "its owner has two rows with one key")),
    }
}

/// Returns the positions, unless they just count up from the first.
fn sort_list(table: &Table, link: &LinkLayout, rows: &mut [Row]) -> Result<Option<Vec<i128>>> {
    let Some(column) = link.columns.position else { return Ok(None) };
    rows.sort_by_key(|row| integer(&row[column]));
    let first = i128::from(link.columns.first_position);
    if rows.iter().zip(first..).all(|(row, usual)| integer(&row[column]) == Some(usual)) {
        return Ok(None);
    }
    let mut positions = Vec::with_capacity(rows.len());
    for row in rows {
        let position = integer(&row[column]).filter(|position| positions.last() != Some(position));
        let cause = "each item of a list needs a position of its own";
        positions.push(position.ok_or_else(|| undecodable(table, row, &[column], cause))?);
    }
    Ok(Some(positions))
}

fn position(table: &Table, link: &LinkLayout, row: &Row) -> Result<i64> {
    let Some(column) = link.columns.position else { return Ok(0) };
    let position = integer(&row[column])
        .and_then(|number| (number - i128::from(link.columns.first_position)).try_into().ok());
    position.ok_or_else(|| undecodable(table, row, &[column], "a position is a whole number"))
}

pub(super) fn integer(cell: &Cell) -> Option<i128> {
    if let Cell::Int(number) = cell { Some(*number) } else { None }
}

pub(crate) fn undecodable(
    table: &Table,
    row: &[Cell],
    columns: &[usize],
    cause: impl Into<BoxError>,
) -> Error {
    let cause = match columns {
        &[column]
            if table.columns[column].facts.limits.zero_dates
                && !table.columns[column].nullable
                && row[column].is_null() =>
        {
            format!(
                "{}; the zero date loads as `None`, so it needs an `Option` in the model and the field",
                cause.into()
            )
            .into()
        }
        _ => cause.into(),
    };
    undecodable_part(table, row, table.names(columns).join(", "), cause)
}

/// `part` names columns, or else a value that has none.
fn undecodable_part(table: &Table, row: &[Cell], part: String, cause: BoxError) -> Error {
    let key: Vec<_> = table.identity.iter().map(|&column| row[column].to_string()).collect();
    let key = if let [only] = &key[..] { only.clone() } else { format!("({})", key.join(", ")) };
    Error::Undecodable(Undecodable::new(table.name(), key, part, cause))
}
