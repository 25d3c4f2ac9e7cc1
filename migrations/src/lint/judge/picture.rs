//! The schema as it will be when a statement runs: the live one, with the effects before it played on it.

use std::collections::HashMap;

use sea_orm_migration::DbErr;

use crate::lint::effect::{Column, Index, Name, Operation};
use crate::lint::live::{Live, Server, Table};

/// A table's schema and name.
pub(super) type Key = (String, String);

#[derive(Clone, Default)]
pub(super) struct Entry {
    pub table: Table,
    /// The name by which running instances know it. None if the pending migrations create it.
    pub origin: Option<Key>,
    /// The live tables whose rows were copied in, each with the names that the query mentions.
    pub copies: Vec<(Key, Option<Vec<String>>)>,
    /// Whether the open transaction keeps its writers out.
    pub is_locked: bool,
}

pub(super) struct Picture<'a> {
    pub live: Live<'a>,
    pub path: Vec<String>,
    /// `None` for a name that is known to be free.
    pub entries: HashMap<Key, Option<Entry>>,
}

impl Picture<'_> {
    pub fn key(&self, schema: &str, name: &str) -> Key {
        let fold = |name: &str| if self.live.ignores_case { name.to_ascii_lowercase() } else { name.into() };
        (fold(schema), fold(name))
    }

    /// The schemas that a name may be in, of which the first gets what is created.
    pub fn schemas(&self, name: &Name) -> Vec<String> {
        name.schema.clone().map_or_else(|| self.path.clone(), |schema| vec![schema])
    }

    /// `None` if there is no such table, so that the statement either fails or does nothing.
    pub async fn find(&mut self, name: &Name) -> Result<Option<Key>, DbErr> {
        for schema in self.schemas(name) {
            let key = self.key(&schema, &name.name);
            if !self.entries.contains_key(&key) {
                let table = self.live.table(&key.0, &key.1).await?;
                let entry = table.map(|table| Entry { table, origin: Some(key.clone()), ..Entry::default() });
                self.entries.insert(key.clone(), entry);
            }
            if self.get(&key).is_some() {
                return Ok(Some(key));
            }
        }
        Ok(None)
    }

    pub fn get(&self, key: &Key) -> Option<&Entry> {
        self.entries.get(key)?.as_ref()
    }

    pub fn get_mut(&mut self, key: &Key) -> Option<&mut Entry> {
        self.entries.get_mut(key)?.as_mut()
    }

    /// One that exists stays as it is, as under `IF NOT EXISTS`.
    pub async fn create(&mut self, name: &Name, table: Table) -> Result<(), DbErr> {
        let Some(schema) = self.schemas(name).into_iter().next() else { return Ok(()) };
        let key = self.key(&schema, &name.name);
        if self.find(&Name { schema: Some(schema), name: name.name.clone() }).await?.is_none() {
            self.entries.insert(key, Some(Entry { table, ..Entry::default() }));
        }
        Ok(())
    }

    pub fn remove(&mut self, key: &Key) -> Option<Entry> {
        self.entries.insert(key.clone(), None).flatten()
    }

    pub fn rename(&mut self, key: &Key, to: &Name) {
        // MySQL moves the table to the current database, where the others leave it in its schema.
        let current = self.path.first().filter(|_| self.live.server.is_mysql_like());
        let target = self.key(to.schema.as_ref().or(current).unwrap_or(&key.0), &to.name);
        let entry = self.remove(key);
        self.entries.insert(target, entry);
    }

    pub fn unlock(&mut self) {
        for entry in self.entries.values_mut().flatten() {
            entry.is_locked = false;
        }
    }
}

impl Table {
    pub(super) fn column(&self, name: &str, server: Server) -> Option<&Column> {
        self.columns.iter().find(|column| server.is_same(&column.name, name))
    }

    /// Whether a valid check already keeps NULL out of the column.
    pub(super) fn rules_out_null(&self, column: &str) -> bool {
        self.checks.iter().any(|check| check.is_valid && check.requires.as_deref() == Some(column))
    }

    fn change(&mut self, name: &str, server: Server, change: impl FnOnce(&mut Column)) {
        if let Some(column) = self.columns.iter_mut().find(|column| server.is_same(&column.name, name)) {
            change(column);
        }
    }

    pub(super) fn apply(&mut self, operation: &Operation, server: Server) {
        match operation {
            Operation::DeleteAll => self.is_filled = false,
            Operation::AddColumn(definition) => {
                let charset = definition.column.charset.clone().or(self.charset.clone());
                let is_in_expression = definition.has_check;
                self.columns.push(Column { charset, is_in_expression, ..definition.column.clone() });
            }
            Operation::DropColumn(name) => {
                self.columns.retain(|column| !server.is_same(&column.name, name));
                // Any of them may have gone with it.
                self.indexes.clear();
            }
            Operation::RenameColumn(old, new) => self.change(old, server, |column| column.name = new.clone()),
            Operation::Retype { column, ty, .. } => {
                self.change(column, server, |column| column.ty = ty.clone())
            }
            Operation::Redefine(definition) => {
                let new = &definition.column;
                let charset = new.charset.clone().or(self.charset.clone());
                self.change(&new.name, server, |old| {
                    *old = Column { charset, is_in_use: old.is_in_use, ..new.clone() }
                });
            }
            Operation::SetNotNull(name) => self.change(name, server, |column| column.is_required = true),
            Operation::DropNotNull(name) => self.change(name, server, |column| column.is_required = false),
            Operation::SetDefault(name) => self.change(name, server, |column| column.has_default = true),
            Operation::DropDefault(name) => self.change(name, server, |column| column.has_default = false),
            Operation::Index(name, kind) => {
                self.indexes.extend(name.clone());
                self.has_fulltext |= *kind == Index::Search;
            }
            Operation::Check(check) => self.checks.push(check.clone()),
            Operation::Validate(name) => {
                for check in self.checks.iter_mut().filter(|check| check.name.as_ref() == Some(name)) {
                    check.is_valid = true;
                }
            }
            Operation::DropConstraint(name) => {
                self.checks.retain(|check| check.name.as_ref() != Some(name));
                self.indexes.retain(|index| index != name);
            }
            Operation::Engine(name) => {
                self.other_engine = Some(name.clone()).filter(|name| !name.eq_ignore_ascii_case("InnoDB"));
            }
            Operation::Convert(charset) => {
                self.charset = Some(charset.clone());
                for column in self.columns.iter_mut().filter(|column| column.charset.is_some()) {
                    column.charset = Some(charset.clone());
                }
            }
            _ => {}
        }
    }
}
