//! What the models that `mapping!` writes are made of.

mod relation;
mod search;

pub use relation::{End, to_children, to_parent};
use sea_orm::sea_query::extension::postgres::Type;
use sea_orm::sea_query::{self, StringLen, ValueType};
use sea_orm::{ColumnDef, ColumnType, ColumnTypeTrait, DbBackend};
pub use search::{Held, NULLABLE, Seen, Storable, Unchanged, code};

use super::model::{Definition, ModelInfo};

/// A table as data. sea-orm would work out the same from its entity, in code that is compiled once for each.
#[derive(Debug)]
pub struct Table {
    pub schema: Option<&'static str>,
    pub name: &'static str,
    pub columns: &'static [Column],
    pub primary_key: &'static [&'static str],
    pub counts_up: bool,
    /// Apart from unique ones of a single column, which that column has.
    pub indexes: &'static [Index],
}

/// Its name, and what gives its definition in the entity.
pub type Column = (&'static str, fn() -> ColumnDef);

#[derive(Debug)]
pub struct Index {
    pub is_unique: bool,
    pub columns: &'static [&'static str],
}

impl Table {
    pub(super) fn definition(&self, model: &ModelInfo, backend: DbBackend) -> Definition {
        let (mut table, mut types) = (sea_query::Table::create().table(model.table_ref()).take(), Vec::new());
        for (name, declared) in self.columns.iter().map(|(name, define)| (*name, define())) {
            let ty = match declared.get_column_type().clone() {
                ColumnType::Enum { name, variants } if backend == DbBackend::Postgres => {
                    types.push(Type::create().as_enum(name.clone()).values(variants).to_owned());
                    ColumnType::Custom(name)
                }
                other => other,
            };
            let mut column = sea_query::ColumnDef::new_with_type(name, ty);
            if !declared.is_null() {
                column.not_null();
            }
            if declared.is_unique() {
                column.unique_key();
            }
            if let Some(default) = declared.get_column_default() {
                column.default(default.clone());
            }
            if self.primary_key == [name] {
                column.primary_key();
                if self.counts_up {
                    column.auto_increment();
                }
            }
            table.col(column);
        }
        if self.primary_key.len() > 1 {
            let mut key = sea_query::Index::create();
            for &name in self.primary_key {
                key.col(name);
            }
            table.primary_key(key.primary());
        }
        (table, Vec::new(), types)
    }
}

/// The column for a model's field of type `C`. With no type stated, text and bytes have no limit.
pub fn column<C: ValueType>(stated: Option<ColumnType>) -> ColumnDef {
    define(stated.unwrap_or_else(C::column_type), C::is_option())
}

fn define(ty: ColumnType, is_nullable: bool) -> ColumnDef {
    let column = match ty {
        ColumnType::String(StringLen::None) => ColumnType::Text.def(),
        ColumnType::VarBinary(StringLen::None) => ColumnType::Blob.def(),
        other => other.def(),
    };
    if is_nullable { column.null() } else { column }
}
