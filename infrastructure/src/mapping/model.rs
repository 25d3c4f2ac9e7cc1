//! What is taken from a sea-orm model.

use std::any::{TypeId, type_name};

use sea_orm::sea_query::extension::postgres::TypeCreateStatement;
use sea_orm::sea_query::{
    ArrayType, Expr, IndexCreateStatement, IntoTableRef, TableCreateStatement, TableRef, ValueType,
};
use sea_orm::{
    ColumnTrait, ColumnType, DbBackend, DbErr, EntityTrait, IdenStatic, Iterable, ModelTrait,
    PrimaryKeyToColumn, QueryResult, Schema, TryGetable, Value,
};

use super::{Access, Named, written};
use crate::value::Kind;

/// Marks where the column or value goes in a model's `select_as` or `save_as`.
pub(crate) const OPERAND: &str = "\u{1}";

pub(super) type Definition = (TableCreateStatement, Vec<IndexCreateStatement>, Vec<TypeCreateStatement>);

#[derive(Clone, Debug)]
pub(crate) struct ModelInfo {
    pub schema: Option<String>,
    pub table: &'static str,
    pub primary_key: Vec<&'static str>,
    source: Source,
}

#[derive(Clone, Copy, Debug)]
enum Source {
    Entity(fn(&Schema) -> Definition),
    Written(&'static written::Table),
}

impl ModelInfo {
    pub fn of<E: EntityTrait>() -> Self {
        let entity = E::default();
        Self {
            schema: entity.schema_name().map(str::to_owned),
            table: entity.table_name(),
            primary_key: E::PrimaryKey::iter().map(|key| key.into_column().as_str()).collect(),
            source: Source::Entity(|schema| {
                let entity = E::default();
                (
                    schema.create_table_from_entity(entity),
                    schema.create_index_from_entity(entity),
                    schema.create_enum_from_entity(entity),
                )
            }),
        }
    }

    pub(super) fn of_written(table: &'static written::Table) -> Self {
        let (schema, primary_key) = (table.schema.map(str::to_owned), table.primary_key.to_vec());
        Self { schema, table: table.name, primary_key, source: Source::Written(table) }
    }

    /// The table, its indexes and its enum types, as sea-orm would create them.
    pub fn definition(&self, backend: DbBackend) -> Definition {
        match self.source {
            Source::Entity(define) => define(&Schema::new(backend)),
            Source::Written(table) => table.definition(self, backend),
        }
    }

    /// `None` unless `mapping!` wrote the model.
    pub fn written(&self) -> Option<&'static written::Table> {
        if let Source::Written(table) = self.source { Some(table) } else { None }
    }

    pub fn table_ref(&self) -> TableRef {
        match &self.schema {
            Some(schema) => (schema.clone(), self.table).into_table_ref(),
            None => self.table.into_table_ref(),
        }
    }

    pub fn name(&self) -> TableName<'_> {
        TableName { schema: self.schema.as_deref(), table: self.table }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct TableName<'a> {
    pub schema: Option<&'a str>,
    pub table: &'a str,
}

/// From one row to the row of `model` whose primary key is in its column `by`.
#[derive(Clone, Debug)]
pub(crate) struct Hop {
    pub by: &'static str,
    pub model: ModelInfo,
}

#[derive(Clone)]
pub(crate) struct ColumnLayout {
    /// The way to the table that it lies in. Empty for the mapped table's own columns.
    pub through: Vec<Hop>,
    pub name: &'static str,
    pub kind: Kind,
    /// Of its elements, if it is an array.
    pub ty: ArrayType,
    pub is_array: bool,
    /// By the model. The database has its own say.
    pub nullable: bool,
    pub select_as: Expr,
    pub save_as: Expr,
    /// sea-orm's own decoding, for [`Kind::Other`].
    pub get: fn(&QueryResult, usize) -> Result<Option<Value>, DbErr>,
    /// The field that it stores, for error messages. `None` if only links fill it.
    pub path: Option<String>,
    pub access: Access,
    pub loaded: bool,
    /// Something needs the loaded cell after the first codec has read it.
    pub read_again: bool,
    /// More than one field, or a field and a link, fill it.
    pub is_shared: bool,
    /// The optional field that needs it to be nullable, unless it is shared.
    pub optional: Option<String>,
    /// The mapping lets a save round what it cannot hold.
    pub rounds: bool,
    /// The type of a field that the model ignores, and so does not define.
    pub unlisted: Option<ColumnType>,
    /// It holds the key of a parent.
    pub owning: bool,
    /// The types whose id, or a part of it, a field stores here.
    pub refers_to: Vec<Target>,
    /// A field stores a generated key here, its entity's or another's.
    pub takes_keys: bool,
}

/// What an `Id` points at.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub(crate) id: TypeId,
    path: &'static str,
}

impl Target {
    pub(crate) fn of<T: 'static>() -> Self {
        Self { id: TypeId::of::<T>(), path: type_name::<T>() }
    }

    pub(crate) fn name(&self) -> &'static str {
        self.path.rsplit("::").next().unwrap_or_default()
    }
}

impl ColumnLayout {
    pub fn of<C: ValueType + TryGetable + Into<Value>>(
        Named { variant, name }: Named<impl ModelTrait>,
    ) -> Self {
        let operand = || Expr::cust(OPERAND);
        let ty = C::array_type();
        // An array reports the type of its elements.
        let is_array = matches!(C::column_type(), ColumnType::Array(_));
        let kind = if is_array { Kind::Other } else { Kind::of(&ty) };
        Self {
            through: Vec::new(),
            name,
            kind,
            ty,
            is_array,
            nullable: C::is_option(),
            select_as: variant.map_or_else(operand, |column| column.select_as(operand())),
            save_as: variant.map_or_else(operand, |column| column.save_as(operand())),
            get: |row, index| Ok(row.try_get_by_index::<Option<C>>(index)?.map(Into::into)),
            path: None,
            access: Access::Written,
            loaded: false,
            read_again: false,
            is_shared: false,
            optional: None,
            rounds: false,
            unlisted: variant.is_none().then(C::column_type),
            owning: false,
            refers_to: Vec::new(),
            takes_keys: false,
        }
    }

    /// A required column of the same type, which nothing uses yet.
    pub fn twin(&self, name: &'static str) -> Self {
        let (path, refers_to) = Default::default();
        Self {
            name,
            nullable: false,
            path,
            access: Access::Written,
            is_shared: false,
            unlisted: None,
            owning: false,
            refers_to,
            takes_keys: false,
            ..self.clone()
        }
    }

    /// Records that a field is stored here.
    pub fn claim(&mut self, path: String, access: Access) {
        if self.path.is_none() {
            self.path = Some(path);
            self.access = access;
        } else {
            self.read_again = true;
            self.is_shared |= self.path != Some(path);
            if access == Access::Written || self.access == Access::ReadOnly {
                self.access = access;
            }
        }
        self.loaded = true;
    }

    /// Whether the model has a `select_as` or a `save_as` for it.
    pub fn is_cast(&self) -> bool {
        [&self.select_as, &self.save_as].into_iter().any(|expression| *expression != Expr::cust(OPERAND))
    }

    pub fn is_written(&self) -> bool {
        self.access != Access::ReadOnly
    }
}
