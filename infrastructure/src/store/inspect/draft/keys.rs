//! The indexes and foreign keys that an existing table gains.

use sea_orm::sea_query::{ForeignKeyCreateStatement, Index, IndexCreateStatement, Table};

use super::Alteration;
use crate::sql::{Ddl, serves};
use crate::store::inspect::create::text;

impl Alteration<'_> {
    pub fn indexes(&mut self) {
        let unique_columns = self
            .table
            .columns
            .iter()
            .filter(|column| column.get_column_spec().unique && !column.get_column_spec().primary_key);
        let unique_columns =
            unique_columns.map(|column| self.table.index(&[column.get_column_name()]).unique().take());
        let lookups = self.table.lookups().into_iter().map(|lookup| self.table.index(&lookup));
        let wanted: Vec<IndexCreateStatement> =
            unique_columns.chain(self.table.indexes.iter().cloned()).chain(lookups).collect();
        let mut created: Vec<Vec<String>> = Vec::new();
        for index in wanted {
            let columns = index.get_index_spec().get_column_names();
            let tags = self
                .table
                .owners
                .iter()
                .find(|owner| owner.by == columns)
                .map_or(&[][..], |owner| &owner.tags);
            let is_there = if index.is_unique_key() {
                self.live.is_unique(&columns)
            } else {
                self.live.is_indexed(&columns, tags)
                    || created.iter().any(|created| serves(created, &columns))
            };
            if is_there
                || columns.iter().any(|column| !self.live.has_all(&[column]) && !self.added.contains(column))
            {
                continue;
            }
            if index.is_unique_key() && self.live.has_all(&columns) {
                self.note(
                    &columns.join(", "),
                    "the model says that this is unique, and no index keeps it so",
                );
                continue;
            }
            let mut drop = Index::drop();
            drop.name(index.get_index_spec().get_name().unwrap_or_default())
                .table(self.table.model.table_ref());
            self.draft.run(Ddl::new(text(self.syntax, &index), text(self.syntax, &drop)));
            created.push(columns);
        }
    }

    /// Those that are still to be added. One on columns that hold data already would narrow them.
    pub fn foreign_keys(&mut self) -> Vec<ForeignKeyCreateStatement> {
        let mut keys = self.table.foreign_keys();
        keys.retain(|key| {
            let columns = key.get_foreign_key().get_columns();
            let is_new = columns.iter().any(|column| self.added.contains(column));
            let mut live = self.live.facts.foreign_keys.iter();
            let is_there = live.any(|live| {
                serves(&Vec::from_iter(live.columns.iter().map(|(from, _)| from.clone())), &columns)
            });
            let later = is_new && self.syntax.can().adds_foreign_keys_later;
            if !(is_there || later || (is_new && columns.len() == 1)) {
                self.note(
                    &columns.join(", "),
                    "it has no foreign key; add one once its rows are known to fit",
                );
            }
            later
        });
        keys
    }

    /// ` REFERENCES ..`, as the engine would have it in a new table.
    pub fn inline_reference(&self, mut key: ForeignKeyCreateStatement) -> String {
        let table = text(self.syntax, Table::create().table("t").foreign_key(&mut key));
        let clause = table.strip_suffix(" )").and_then(|body| Some(&body[body.find(" REFERENCES ")?..]));
        clause.unwrap_or_default().to_owned()
    }
}
