//! A layout bound to the live tables.

use std::ops::Deref;
use std::sync::Arc;

use holdfast_application::backend::Keeping;
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::reflect::Equality;
use uuid::Uuid;

use super::{keeping, keys, likeness};
use crate::catalog::{
    Author, Capabilities, Check, Column, ColumnFacts, Family, ForeignKeyFacts, KeyRetrieval, Reference,
    TableFacts, UniqueKey,
};
use crate::mapping::{Access, AggregateLayout, ColumnLayout, LinkLayout, Shape, TableLayout};
use crate::value::{Cell, Kind, Row, integers_of, nulls};

pub(crate) struct Schema {
    pub layout: Arc<AggregateLayout>,
    /// One for each of the layout's, in its order.
    pub tables: Vec<Table>,
    /// Where UUIDs come in several forms: the same schema, for aggregates known to have only the usual ones.
    pub usual: Option<Box<Schema>>,
    /// True of that one.
    pub spells_as_usual: bool,
    pub equality: Equality,
    pub keeping: Option<Arc<dyn Keeping>>,
}

pub(crate) struct Table {
    aggregate: Arc<AggregateLayout>,
    pub index: usize,
    pub facts: TableFacts,
    pub quoted: String,
    pub columns: Vec<Column>,
    pub uniques: Vec<UniqueKey>,
    pub references: Vec<Reference>,
    pub checks: Vec<Check>,
    /// The name of an index that keeps two rows from having one identity.
    pub unique_identity: Option<String>,
    /// How the key of its `generated` column is learned.
    pub key_retrieval: Option<KeyRetrieval>,
    /// Each column of positions, with its [`ceiling`](Self::ceiling).
    pub position_ceilings: Vec<(usize, i128)>,
    /// The written columns that may not keep a value as it is sent.
    pub unsure: Vec<usize>,
    /// Of its values that have variants.
    variants: Vec<Shape>,
}

impl Schema {
    pub fn bind(can: &Capabilities, layout: &Arc<AggregateLayout>, facts: &[TableFacts]) -> Result<Self> {
        let bind = || -> Result<Self> {
            let tables = (0..facts.len()).map(|index| Table::bind(can, layout, index, facts));
            let tables: Vec<_> = tables.collect::<Result<_>>()?;
            Ok(Self {
                layout: Arc::clone(layout),
                equality: likeness::equality(layout, &tables),
                keeping: keeping::of(layout, &tables),
                tables,
                usual: None,
                spells_as_usual: false,
            })
        };
        let usual = if can.types_each_value { bind()?.with_usual_forms().map(Box::new) } else { None };
        Ok(Self { usual, ..bind()? })
    }

    /// `None` if a child's column and its parent's have different usual forms.
    fn with_usual_forms(mut self) -> Option<Self> {
        for (parent, link) in
            self.tables.iter().flat_map(|parent| parent.links.iter().map(move |link| (parent, link)))
        {
            let child = &self.tables[link.child];
            let differs = |(own, source): (usize, usize)| {
                child.columns[own].facts.uuid != parent.columns[source].facts.uuid
            };
            // A parent's other columns keep their forms by looking up what they refer to.
            let is_looked_up = |(_, source): (usize, usize)| {
                parent.columns[source].kind == Kind::Uuid && !parent.has_own_uuid(source)
            };
            if link.columns.copied().any(|pair| differs(pair) || is_looked_up(pair)) {
                return None;
            }
        }
        for table in &mut self.tables {
            for index in 0..table.columns.len() {
                table.columns[index].has_one_uuid_form = table.has_own_uuid(index);
            }
        }
        Some(Self { spells_as_usual: true, ..self })
    }

    /// Whether a foreign key's action can reach its rows other than from their parents.
    pub fn is_exposed_to_cascades(&self) -> bool {
        self.tables.iter().flat_map(|table| &table.references).any(|key| key.facts.acts() && !key.is_link)
    }

    /// Whether the database may put values of its own into columns that a save writes.
    pub fn has_rewritten_columns(&self) -> bool {
        let is_set = |column: &Column| column.author != Author::Save;
        self.tables.iter().any(|table| table.facts.triggers.see.any() || table.columns.iter().any(is_set))
    }

    pub fn root(&self) -> &Table {
        &self.tables[0]
    }
}

impl Table {
    fn bind(
        can: &Capabilities,
        aggregate: &Arc<AggregateLayout>,
        index: usize,
        all: &[TableFacts],
    ) -> Result<Self> {
        let (layout, facts) = (&aggregate.tables[index], &all[index]);
        let references = keys::references(aggregate, index, all);
        let has_triggers = all.iter().any(|facts| facts.triggers.see.any());
        let shapes = aggregate.shapes(index);
        let column = |(index, column): (usize, &ColumnLayout)| {
            let joined = facts.joined.iter().find(|(joined, _)| *joined == index).map(|(_, facts)| facts);
            let found = if column.through.is_empty() { facts.column(column.name) } else { joined };
            let found = found.cloned().ok_or_else(|| missing_column(aggregate, layout, column))?;
            let target = references.iter().map(|reference| &reference.facts).find_map(|key| {
                let (_, to) = key.columns.iter().find(|(from, _)| from.eq_ignore_ascii_case(column.name))?;
                Some((can.quote(&key.to.name), can.quote(to)))
            });
            let is_placed =
                layout.identity.contains(&index) || column.owning || layout.version == Some(index);
            let author = match column.is_written() && !is_placed {
                true if found.is_set_on_update || facts.is_assigned(column.name, all) => Author::Schema,
                true if has_triggers => Author::Unknown,
                _ => Author::Save,
            };
            let leaf = shapes.iter().flat_map(|shape| shape.leaves()).find(|leaf| leaf.columns == [index]);
            let reads = |text: &str| {
                let mut row = nulls(layout.columns.len());
                row[index] = Cell::Text(text.into());
                leaf.is_some_and(|leaf| leaf.try_decode(&row, &layout.columns).is_some())
            };
            let is_bare_address = found.declared == "inet" && reads("192.0.2.1") && !reads("192.0.2.1/32");
            Ok(Column { target, author, is_bare_address, ..Column::bind(can, column, found) })
        };
        let columns: Vec<_> = layout.columns.iter().enumerate().map(column).collect::<Result<_>>()?;
        for link in &layout.links {
            require_whole_key(aggregate, layout, link, facts)?;
        }
        let mut table = Self {
            position_ceilings: Vec::new(),
            unsure: (0..columns.len())
                .filter(|&it| columns[it].is_written() && columns[it].may_alter())
                .collect(),
            variants: shapes.into_iter().filter(|shape| shape.has_variants()).cloned().collect(),
            aggregate: Arc::clone(aggregate),
            index,
            facts: facts.clone(),
            quoted: can.quote_table(layout.model.name()),
            key_retrieval: layout.generated.map(|key| can.key_retrieval_of(facts, &columns[key].facts)),
            columns,
            uniques: keys::uniques(layout, facts),
            references,
            checks: keys::checks(layout, facts),
            unique_identity: keys::unique_identity(layout, facts),
        };
        let positions = aggregate.links_to(index).filter_map(|(_, link)| link.columns.position);
        table.position_ceilings = positions.map(|column| (column, table.ceiling(column))).collect();
        Ok(table)
    }

    /// Whether a foreign key of any table leads to this column.
    pub fn is_referred_to(&self, column: usize) -> bool {
        let mut targets = self.facts.referrers.iter().flat_map(|key| &key.columns);
        targets.any(|(_, to)| to.eq_ignore_ascii_case(self.columns[column].name))
    }

    /// Whether a NULL in the column would leave the row findable, and all that refers to it as it is.
    pub fn can_be_null_for_a_moment(&self, column: usize) -> bool {
        self.columns[column].facts.nullable
            && !self.identity.contains(&column)
            && !self.is_referred_to(column)
    }

    pub fn key(&self, signature: u64) -> Option<&UniqueKey> {
        self.uniques.iter().find(|key| key.signature == signature)
    }

    /// The foreign keys that lead here from rows other than a row's own children, all of which are loaded.
    pub fn outside_referrers(&self) -> impl Iterator<Item = &ForeignKeyFacts> {
        self.facts.referrers.iter().filter(|key| {
            !self.links.iter().any(|link| {
                let child = &self.aggregate.tables[link.child];
                let is_among =
                    |name: &&str| key.columns.iter().any(|(from, _)| from.eq_ignore_ascii_case(name));
                link.columns.tags.is_empty()
                    && child.name().eq_ignore_ascii_case(&key.from.name)
                    && child.model.name().schema.unwrap_or(&self.facts.id.schema) == key.from.schema
                    && child.names(&link.columns.by).iter().all(is_among)
            })
        })
    }

    /// Whether memory has all that a row holds and all that would go with it, so that it can be made again.
    pub fn is_known_whole(&self) -> bool {
        self.unmapped().next().is_none()
            && !self.facts.triggers.see.any()
            && !self.has_defaulted_columns()
            && !self.facts.columns.iter().any(|column| column.rejects_values)
            && !self.outside_referrers().any(|key| key.on_delete.acts())
    }

    /// Whether nothing tells a row from another with the same mapped cells.
    pub fn is_anonymous(&self) -> bool {
        self.is_known_whole() && self.facts.referrers.is_empty()
    }

    /// Whether a trigger, a generated column or a check could tell that the column held a high number or some
    /// random text for a moment.
    pub fn observes(&self, column: usize) -> bool {
        let computed = self.facts.columns.iter().filter_map(|column| column.computed.as_deref());
        let is_open_above =
            |check: &Check| check.bounds.as_ref().is_some_and(|bounds| *bounds.end() >= i64::MAX.into());
        self.facts.triggers.see.update
            || self.facts.columns_read(computed).iter().any(|read| self.written(&read.name) == Some(column))
            || self.checks.iter().any(|check| check.columns.contains(&column) && !is_open_above(check))
    }

    /// The live columns that an insert leaves to the database.
    pub fn unmapped(&self) -> impl Iterator<Item = &ColumnFacts> {
        self.facts.columns.iter().filter(|live| live.computed.is_none() && self.written(&live.name).is_none())
    }

    /// The greatest whole number that the column, its model and its checks all allow.
    pub fn ceiling(&self, column: usize) -> i128 {
        let (ours, checks) =
            (&self.columns[column], self.checks.iter().filter(|check| check.columns == [column]));
        let ranges = [ours.facts.limits.integers.clone(), integers_of(&ours.ty)].into_iter();
        let ranges = ranges.chain(checks.map(|check| check.bounds.clone())).flatten();
        ranges.map(|range| *range.end()).fold(i64::MAX.into(), i128::min)
    }

    /// Whether the column holds keys as they are, and its field takes any that it can hold.
    pub fn loads_any_key(&self, index: usize) -> bool {
        let column = &self.columns[index];
        let extremes = match (column.kind, column.facts.family, &column.facts.limits.integers) {
            (Kind::Int, Family::Integer, Some(range)) => [*range.start(), *range.end()].map(Cell::Int),
            (Kind::Uuid, Family::Uuid, _) => [Uuid::nil(), Uuid::max()].map(Cell::Uuid),
            _ => return false,
        };
        let shapes = self.aggregate.shapes(self.index);
        let loads = |key: Cell| {
            let mut row = nulls(self.columns.len());
            row[index] = key;
            let mut readers =
                shapes.iter().flat_map(|shape| shape.leaves()).filter(|it| it.columns.contains(&index));
            readers.all(|leaf| leaf.try_decode(&row, self.column_layouts()).is_some())
        };
        !column.is_cast() && extremes.into_iter().all(loads)
    }

    /// A column that is not the table's, for a relation to number its rows with.
    pub fn counter(&self) -> Column {
        Column::counter(&self.columns[0])
    }

    /// Whether a column holds the same in both rows, as it is stored and as a load would see it.
    pub fn holds_alike(&self, column: usize, before: &[Cell], after: &[Cell]) -> bool {
        let (old, new) = (&before[column], &after[column]);
        match (old, new) {
            (Cell::Int(old), Cell::Int(new)) => return old == new,
            (Cell::Uuid(old), Cell::Uuid(new)) => return old == new,
            _ => {}
        }
        if new.is_null() {
            // The column of another variant may hold anything, which no load has shown.
            let comes_into_view = |shape: &Shape| {
                let table = self.column_layouts();
                shape.looks_at(column, after, table) && !shape.looks_at(column, before, table)
            };
            return old.is_null() && !self.variants.iter().any(comes_into_view);
        }
        old == new && !self.columns[column].facts.limits.tells_apart(old, new)
    }

    pub fn rows_are_alike(&self, one: Option<&Row>, other: Option<&Row>) -> bool {
        match one.zip(other) {
            Some((one, other)) => (0..one.len()).all(|column| self.holds_alike(column, one, other)),
            None => one.is_some() == other.is_some(),
        }
    }

    pub fn has_defaulted_columns(&self) -> bool {
        self.columns.iter().any(|column| column.access == Access::Defaulted)
    }

    /// Whether the column holds a UUID whose form this aggregate alone decides: a key that refers to nothing
    /// outside it, or its parent's.
    fn has_own_uuid(&self, index: usize) -> bool {
        let column = &self.columns[index];
        let is_key = self.id_columns.contains(&index) && column.target.is_none();
        column.kind == Kind::Uuid && !column.is_cast() && (is_key || column.owning)
    }

    /// Orders the tables of all aggregates the same way in every process, parents first.
    pub fn rank(&self) -> (&'static str, &'static str, usize) {
        (self.aggregate.tables[0].name(), self.aggregate.root.name, self.index)
    }

    pub fn recursive_links(&self) -> impl Iterator<Item = &LinkLayout> {
        self.links.iter().filter(|link| link.child == self.index)
    }

    pub fn column_layouts(&self) -> &[ColumnLayout] {
        &self.aggregate.tables[self.index].columns
    }

    pub fn pick(&self, columns: &[usize]) -> Vec<Option<&Column>> {
        columns.iter().map(|&column| self.columns.get(column)).collect()
    }
}

impl Deref for Table {
    type Target = TableLayout;

    fn deref(&self) -> &TableLayout {
        &self.aggregate.tables[self.index]
    }
}

fn missing_column(aggregate: &AggregateLayout, table: &TableLayout, column: &ColumnLayout) -> Error {
    let advice = match column.unlisted {
        Some(_) => {
            "if it has another name, take `ignore` off the model's field, which hides its `column_name`"
        }
        None => "run your migrations, or correct the model",
    };
    Error::Schema(Fault::new(format!(
        "table `{}` has no column `{}`, which {} needs; {advice}",
        column.through.last().map_or(table.name(), |hop| hop.model.table),
        column.name,
        aggregate.root.name,
    )))
}

/// A link to a mere part of its parent's key would load and delete the rows of other parents.
fn require_whole_key(
    aggregate: &AggregateLayout,
    parent: &TableLayout,
    link: &LinkLayout,
    facts: &TableFacts,
) -> Result<()> {
    let to: Vec<_> = link.columns.key().map(|(_, to)| to).collect();
    let (names, primary) = (parent.names(&to), &parent.model.primary_key);
    let missing: Vec<_> = primary.iter().copied().filter(|name| !names.contains(name)).collect();
    let is_part = !missing.is_empty() && names.iter().all(|name| primary.contains(name));
    let is_fixed = |name: &&str| parent.tags.iter().any(|(column, _)| parent.columns[*column].name == *name);
    if !is_part
        || missing.iter().all(is_fixed)
        || facts.uniques.iter().any(|unique| keys::covers(parent, &to, unique))
    {
        return Ok(());
    }
    Err(Error::Mapping(Fault::new(format!(
        "the mapping of {} is wrong: `{}` leads to ({}) of `{}`, which several rows may share; add `keeping {}`",
        aggregate.root.name,
        link.name,
        names.join(", "),
        parent.name(),
        missing.join(", "),
    ))))
}
