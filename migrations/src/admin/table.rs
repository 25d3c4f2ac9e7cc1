//! A table's full name.

use sea_orm_migration::prelude::{IntoTableRef, TableRef};

#[derive(Clone)]
pub(crate) struct Table {
    /// On PostgreSQL, where a migration can change what a bare name means.
    pub schema: Option<String>,
    pub name: String,
}

impl Table {
    pub fn reference(&self) -> TableRef {
        match self.schema.clone() {
            Some(schema) => (schema, self.name.clone()).into_table_ref(),
            None => self.name.clone().into_table_ref(),
        }
    }
}
