//! Declaring tables and their fields.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::sync::Arc;

use holdfast_domain::Entity;
use holdfast_domain::reflect::{Collection, EntityInfo, Value};
use sea_orm::sea_query::ValueType;
use sea_orm::{ModelTrait, TryGetable};

use super::codec::ColumnUse;
use super::row_set::RowSet;
use super::stored::{Counter, KeyOrigin};
use super::{
    Access, AggregateLayout, Codec, CodecError, Column, ColumnLayout, ColumnOf, Content, FieldLayout,
    FirstVersion, Join, Link, LinkColumns, LinkLayout, ModelInfo, Named, ReadAny, Reader, Shape, TableLayout,
    Tag, ValueRows, written,
};

/// Stands for the field of a link that has none yet.
pub(super) const NO_FIELD: usize = usize::MAX;

/// Collects what a [`Mapping`](super::Mapping) declares.
pub struct Layout {
    pub(crate) draft: RefCell<AggregateLayout>,
    pub(crate) mistakes: RefCell<Vec<String>>,
}

/// The table of the model `M`, whose rows are `T`s, or plain values if `T` is `()`.
#[derive(Debug)]
pub struct Table<'l, M, T> {
    layout: &'l Layout,
    index: usize,
    types: PhantomData<fn(M) -> T>,
}

/// A mapped field, which [`Table::restore`] reads.
#[derive(Debug)]
pub struct Field<D>(Source<D>);

#[derive(Debug)]
enum Source<D> {
    /// With the field's name.
    Columns(Box<Codec<D>>, &'static str),
    /// An index into the table's links.
    Link(usize),
}

impl Layout {
    pub(crate) fn new(root: &'static EntityInfo) -> Self {
        Self {
            draft: RefCell::new(AggregateLayout { root, tables: Vec::new() }),
            mistakes: RefCell::default(),
        }
    }

    /// Declares a table whose rows are entities.
    pub fn entity<T: Entity, M: ModelTrait>(&self) -> Table<'_, M, T> {
        self.table(ModelInfo::of::<M::Entity>(), Some(T::INFO))
    }

    /// Declares a table whose rows are plain values, for [`Table::rows`].
    pub fn values<M: ModelTrait>(&self) -> Table<'_, M, ()> {
        self.table(ModelInfo::of::<M::Entity>(), None)
    }

    #[doc(hidden)]
    pub fn written_entity<T: Entity, M>(&self, table: &'static written::Table) -> Table<'_, M, T> {
        self.table(ModelInfo::of_written(table), Some(T::INFO))
    }

    #[doc(hidden)]
    pub fn written_values<M>(&self, table: &'static written::Table) -> Table<'_, M, ()> {
        self.table(ModelInfo::of_written(table), None)
    }

    fn table<M, T>(&self, model: ModelInfo, entity: Option<&'static EntityInfo>) -> Table<'_, M, T> {
        let tables = &mut self.draft.borrow_mut().tables;
        tables.push(TableLayout::new(model, entity));
        Table { layout: self, index: tables.len() - 1, types: PhantomData }
    }

    fn edit<R>(&self, table: usize, edit: impl FnOnce(&mut TableLayout) -> R) -> R {
        edit(&mut self.draft.borrow_mut().tables[table])
    }

    pub(super) fn reject_column(&self, table: usize, column: usize, mistake: &str) {
        let place = self
            .edit(table, |table| format!("column `{}` of `{}`", table.columns[column].name, table.name()));
        self.mistakes.borrow_mut().push(format!("{place} {mistake}"));
    }

    fn field_index(&self, table: usize, name: &str) -> Option<usize> {
        let entity = self.edit(table, |table| table.entity)?;
        let index = entity.fields.iter().position(|field| *field == name);
        if index.is_none() {
            self.mistakes.borrow_mut().push(format!("{} has no stored field `{name}`", entity.name));
        }
        index
    }

    pub(super) fn add_column(&self, table: usize, column: ColumnLayout) -> usize {
        self.edit(table, |table| {
            table.position_of(column.name).filter(|_| column.through.is_empty()).unwrap_or_else(|| {
                table.columns.push(column);
                table.columns.len() - 1
            })
        })
    }

    fn claim(&self, table: usize, name: &str, uses: &[ColumnUse], access: Access) {
        for used in uses {
            let claimed = self.edit(table, |table| {
                let column = table.columns.get_mut(used.column)?;
                column.claim(used.under(name).path, access);
                column.rounds |= used.rounds;
                if used.optional {
                    column.optional.get_or_insert_with(|| name.to_owned());
                }
                column.refers_to.extend(&used.refers_to);
                column.takes_keys |= used.origin != KeyOrigin::NotGenerated;
                Some(column.clone())
            });
            match claimed {
                None => self.mistakes.borrow_mut().push(format!("`{name}` uses a column of another table")),
                Some(column) if column.is_written() && !column.through.is_empty() => {
                    self.mistakes.borrow_mut().push(format!("`{name}` is joined, so it must be read-only"));
                }
                Some(_) => {}
            }
        }
    }

    fn add_field(
        &self,
        table: usize,
        name: &str,
        uses: &[ColumnUse],
        shape: Shape,
        read: ReadAny,
        access: Access,
    ) {
        let Some(index) = self.field_index(table, name) else { return };
        self.claim(table, name, uses, access);
        self.adopt_links(table, (index, name), &shape, access);
        self.edit(table, |table| {
            if table.entity.is_some_and(|entity| entity.id_field == index) {
                table.generated =
                    uses.iter().find(|used| used.origin == KeyOrigin::Own).map(|used| used.column);
                table.id_columns.clone_from(&shape.columns);
            }
            table.fields.push(FieldLayout { index, shape, read, access });
        });
    }

    /// Ties the collections inside a value to the field that holds it.
    fn adopt_links(&self, table: usize, (index, name): (usize, &str), shape: &Shape, access: Access) {
        for &rank in &shape.links {
            let mistake = self.edit(table, |table| {
                if access != Access::Written || table.entity.is_some_and(|entity| entity.id_field == index) {
                    return Some("has rows inside it, so it cannot be an id, read-only or defaulted");
                }
                let Some(LinkLayout { field: field @ NO_FIELD, content: Content::Values(values), .. }) =
                    table.links.get_mut(rank)
                else {
                    return Some("uses the rows of another field");
                };
                *field = index;
                values.nest(shape.clone(), rank);
                None
            });
            self.mistakes.borrow_mut().extend(mistake.map(|mistake| format!("`{name}` {mistake}")));
        }
    }

    /// `field` is `None` for a collection inside a value, whose field is declared later.
    fn add_link(
        &self,
        table: usize,
        (name, field): (&'static str, Option<usize>),
        (child, columns): (usize, LinkColumns),
        content: Content,
    ) -> usize {
        self.edit(table, |table| {
            let namesakes = table.links.iter().filter(|link| link.name == name).count();
            let (is_nested, field) = (field.is_none(), field.unwrap_or(NO_FIELD));
            table.links.push(LinkLayout { field, name, namesakes, is_nested, child, columns, content });
            table.links.len() - 1
        })
    }

    fn value_rows<D: RowSet>(&self, table: usize, name: &str, item: Codec<D::Item>) -> Content {
        self.claim(table, name, &item.uses, Access::Written);
        let rows = ValueRows::of::<D>(item);
        let mut mistakes = self.mistakes.borrow_mut();
        if D::IS_MAP && rows.key.is_none() {
            mistakes.push(format!("`{name}` is a map, so its rows must be mapped as `(key, value)`"));
        }
        if !rows.shape.links.is_empty() {
            mistakes.push(format!("an item of `{name}` cannot have rows of its own; make it an entity"));
        }
        Content::Values(Box::new(rows))
    }
}

impl<'l, M: ModelTrait, T> Table<'l, M, T> {
    /// One of the model's columns. `field` picks the matching field, which gives the column's type.
    pub fn column<C>(self, column: ColumnOf<M>, field: fn(&M) -> &C) -> Column<'l, M, C>
    where
        C: ValueType + TryGetable + Into<sea_orm::Value>,
    {
        self.itself().column(column, field)
    }

    /// The row of the model `N` whose primary key is in this table's column `by`.
    pub fn join<N: ModelTrait>(self, by: ColumnOf<M>) -> Join<'l, M, N> {
        self.itself().join(by)
    }

    #[doc(hidden)]
    pub fn column_named<C>(self, column: Named<M>, field: fn(&M) -> &C) -> Column<'l, M, C>
    where
        C: ValueType + TryGetable + Into<sea_orm::Value>,
    {
        self.itself().column_named(column, field)
    }

    #[doc(hidden)]
    pub fn join_named<N: ModelTrait>(self, by: Named<M>) -> Join<'l, M, N> {
        self.itself().join_named(by)
    }

    fn itself(self) -> Join<'l, M, M> {
        Join { layout: self.layout, table: self.index, hops: Vec::new(), types: PhantomData }
    }

    /// Starts describing how this table's rows belong to a parent.
    pub fn link<P>(self) -> Link<P, M, T> {
        Link { child: self.index, columns: LinkColumns::default(), types: PhantomData }
    }
}

impl<M: ModelTrait, T: Entity> Table<'_, M, T> {
    /// Stores the field called `name` in this table's columns.
    pub fn field<D: Value>(self, name: &'static str, codec: Codec<D>) -> Field<D> {
        self.columns_field(name, codec, Access::Written)
    }

    /// Loads the field called `name` from columns that the database fills. It is never written, and
    /// is read again by every save.
    pub fn read_only<D: Value>(self, name: &'static str, codec: Codec<D>) -> Field<D> {
        self.columns_field(name, codec, Access::ReadOnly)
    }

    /// Like [`field`](Self::field), but a new row gets the defaults of the columns, whatever the field holds. The
    /// save that adds it reads them back.
    pub fn defaulted<D: Value>(self, name: &'static str, codec: Codec<D>) -> Field<D> {
        self.columns_field(name, codec, Access::Defaulted)
    }

    fn columns_field<D: Value>(self, name: &'static str, codec: Codec<D>, access: Access) -> Field<D> {
        self.layout.add_field(self.index, name, &codec.uses, codec.shape.clone(), codec.reader(), access);
        Field(Source::Columns(Box::new(codec), name))
    }

    /// Keeps the aggregate's version in this column of the root. A NULL there counts as 0.
    pub fn version<C: Counter>(self, column: Column<M, C>) {
        self.layout.edit(self.index, |table| table.version = Some(column.index));
    }

    /// Like [`version`](Self::version), and a new aggregate starts at a random one. So a stale copy of an
    /// aggregate that was removed does not pass for a new one with the same id.
    pub fn random_version<C: Counter>(self, column: Column<M, C>) {
        self.version(column);
        self.layout.edit(self.index, |table| table.first_version = FirstVersion::Random);
    }

    /// Takes only the root rows with this constant, and gives it to new ones.
    pub fn tagged(self, tag: Tag) {
        self.layout.edit(self.index, |table| table.tags.push((tag.column, tag.cell)));
    }

    /// Stores the entities in the field called `name` in the table that `link` starts from.
    pub fn children<D, N, U>(self, name: &'static str, link: Link<M, N, U>) -> Field<D>
    where
        D: Collection<Entity = U>,
    {
        let content = Content::Entities {
            kind: D::KIND,
            restore: |members, deleted| Ok(Box::new(D::restore(members, deleted)?)),
        };
        self.whole_field(name, link, content)
    }

    /// Stores the plain values in the field called `name`, one a row, in the table that `link` starts
    /// from.
    pub fn rows<D: RowSet, N>(
        self,
        name: &'static str,
        link: Link<M, N, ()>,
        item: Codec<D::Item>,
    ) -> Field<D> {
        let content = self.layout.value_rows::<D>(link.child, name, item);
        self.whole_field(name, link, content)
    }

    /// Like [`rows`](Self::rows), for a collection inside a field's value. `path` leads to it from the entity, as
    /// in `itinerary.legs`. The codec is to be a part of that field's.
    pub fn nested_rows<D: RowSet, N>(
        self,
        path: &'static str,
        link: Link<M, N, ()>,
        item: Codec<D::Item>,
    ) -> Codec<D> {
        let content = self.layout.value_rows::<D>(link.child, path, item);
        Codec::in_rows(self.layout.add_link(self.index, (path, None), (link.child, link.columns), content))
    }

    fn whole_field<D, N, U>(self, name: &'static str, link: Link<M, N, U>, content: Content) -> Field<D> {
        let field = self.layout.field_index(self.index, name).unwrap_or(NO_FIELD);
        let link = self.layout.add_link(self.index, (name, Some(field)), (link.child, link.columns), content);
        Field(Source::Link(link))
    }

    /// Says how a row becomes the entity's memento.
    pub fn restore(
        self,
        memento: impl Fn(&mut Reader) -> Result<T::Memento, CodecError> + Send + Sync + 'static,
    ) {
        self.layout.edit(self.index, |table| {
            table.restore = Some(Box::new(move |row| {
                let mut entity = T::restore(memento(row)?);
                if let Some(after_load) = T::INFO.after_load {
                    after_load(&mut entity);
                }
                Ok(Arc::new(entity))
            }));
        });
    }
}

impl<D: 'static> Field<D> {
    /// The field's value in this row.
    ///
    /// # Errors
    /// If a conversion refuses what is stored.
    pub fn read(&self, row: &mut Reader) -> Result<D, CodecError> {
        match &self.0 {
            Source::Columns(codec, name) => codec.read(row).map_err(|error| error.under(name)),
            Source::Link(link) => row.take_collection(*link).ok_or_else(|| {
                CodecError::new([], "the mapping reads a collection twice, or from another table")
            }),
        }
    }
}

impl<M, T> Clone for Table<'_, M, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<M, T> Copy for Table<'_, M, T> {}

impl std::fmt::Debug for Layout {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Layout").finish_non_exhaustive()
    }
}
