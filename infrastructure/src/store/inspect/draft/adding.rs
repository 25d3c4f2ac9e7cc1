//! The columns that an existing table gains.

use holdfast_application::Result;
use sea_orm::sea_query::{ColumnDef, Table};

use super::filling::Filling;
use super::renames::Former;
use super::{Alteration, Stop};
use crate::mapping::Access;
use crate::sql::{Ddl, Wanted};
use crate::store::inspect::create::text;
use crate::value::Kind;

impl Alteration<'_> {
    /// Also those that a model has and its mapping ignores. A new part of the primary key is the user's to add.
    pub async fn add_columns(&mut self) -> Result<()> {
        let table = self.table;
        let is_new = |column: &&ColumnDef| {
            let name = column.get_column_name();
            !self.live.has_all(&[&name]) && !table.model.primary_key.contains(&name.as_str())
        };
        let new: Vec<_> = table.columns.iter().filter(is_new).collect();
        self.note_renamed_key();
        let formers = self.formers(&new);
        for (column, former) in new.into_iter().zip(formers) {
            self.add(column, former).await?;
        }
        Ok(())
    }

    async fn add(&mut self, column: &ColumnDef, former: Option<Former<'_>>) -> Result<()> {
        let (name, spec) = (column.get_column_name(), column.get_column_spec());
        let (Some(mut added), Some(ty)) = (Wanted::typed(self.syntax, column), self.type_of(column)) else {
            return Ok(());
        };
        let filling = self.filling(column);
        let keeps_default = spec.default.is_some()
            && (self.syntax.adds_computed_defaults() || self.constant(column).is_some());
        let has_default = keeps_default || matches!(filling, Filling::Zero(..));
        let is_required = spec.nullable == Some(false);
        if is_required && has_default {
            added.not_null();
        }
        if keeps_default || spec.default.is_none() {
            Wanted::add_default(self.syntax, &mut added, column);
        }
        let mut up = text(self.syntax, Table::alter().table(self.table.model.table_ref()).add_column(added));
        if let Filling::Zero(_, zero) = filling {
            up = format!("{up} DEFAULT {zero}");
        }
        if !self.syntax.can().adds_foreign_keys_later {
            let mut keys = self.table.foreign_keys().into_iter();
            let key = keys.find(|key| key.get_foreign_key().get_columns() == [name.as_str()]);
            up.extend(key.map(|key| self.inline_reference(key)));
        }
        let (table, quoted) = (self.quoted(), self.quote(&name));
        self.draft.run(Ddl::new(up, format!("ALTER TABLE {table} DROP COLUMN {quoted}")));

        self.fill(column, filling, former).await?;
        if is_required && !has_default {
            let ty = spec.extra.iter().fold(ty, |ty, extra| format!("{ty} {extra}"));
            self.draft.run(Ddl::one_way(self.syntax.require(&table, &quoted, &ty)));
        }
        if let Some(stop) = missing_default(self.table, column).filter(|_| !has_default) {
            self.draft.stop(stop);
        } else if spec.default.is_some() && !keeps_default && self.is_left_to_default(&name) {
            let reason = "inserts need its default, which this engine cannot add; rebuild the table with it";
            self.draft.stop(Stop::new(self.place(&name), reason));
        }
        self.added.push(name);
        Ok(())
    }

    fn is_left_to_default(&self, name: &str) -> bool {
        let places = self.places(name);
        places.is_empty() || places.iter().any(|(layout, at)| layout.columns[*at].access == Access::Defaulted)
    }

    async fn fill(&mut self, column: &ColumnDef, filling: Filling, former: Option<Former<'_>>) -> Result<()> {
        let (name, table) = (column.get_column_name(), self.quoted());
        let likely = former.filter(|former| former.is_likely);
        let (mut said, mut needy) = (None, None);
        match filling {
            Filling::Nothing => {}
            Filling::Default => match self.constant(column) {
                Some(cell) => _ = self.fillers.insert(name.clone(), cell),
                None => self.unread.push(name.clone()),
            },
            Filling::Zero(cell, zero) => {
                said = Some(format!("existing rows, and releases that do not know the column, get {zero}"));
                self.fillers.insert(name.clone(), cell);
            }
            Filling::Derived(update, outcome) => {
                said = Some(format!("existing rows {outcome}"));
                self.draft.run(Ddl::one_way(update));
                self.unread.push(name.clone());
            }
            Filling::Unknown(condition) => {
                said = Some("existing rows need a value that only you can give".into());
                needy = Some(condition.map(|condition| format!(" WHERE {condition}")).unwrap_or_default());
                self.awaited.push(name.clone());
            }
        }

        if let Some(Former { column: old, is_assignable, .. }) = likely {
            let source = self.quote(&old.name);
            let rows = match &needy {
                Some(_) => table.clone(),
                None => format!("{table} WHERE {source} IS NOT NULL"),
            };
            let value = if is_assignable { source.clone() } else { format!("CAST({source} AS ...)") };
            let copy = format!("{} WHERE {source} IS NOT NULL", self.assignment(&name, &value));
            let advice = match (is_assignable, needy.is_some() && old.nullable) {
                (false, _) => "if so, copy its values",
                (true, false) => {
                    "if so, keep the UPDATE below, which copies its values, and if not, replace it"
                }
                (true, true) => "if so, keep the UPDATE below, and add one for the rows where that is NULL",
            };
            let reason = format!("this looks like a rename of `{}`; {advice}", old.name);
            self.note(&name, &reason);
            self.unread.push(name.clone());
            let stop = Stop::new(self.place(&name), reason);
            if !is_assignable {
                return self.draft.stop_if(self.session, stop.like(copy), &rows).await;
            }
            self.draft.stop_if(self.session, stop, &rows).await?;
            let target = self.quote(&name);
            let back = format!("{} WHERE {target} IS NOT NULL", self.assignment(&old.name, &target));
            self.draft.run(Ddl::new(copy, back));
            return Ok(());
        }

        let hint = former
            .map(|it| format!("if this is a rename of `{}`, copy that column's values", it.column.name));
        let note = Vec::from_iter(said.into_iter().chain(hint)).join("; ");
        if !note.is_empty() {
            self.note(&name, &note);
        }
        if let Some(condition) = needy {
            let stop = Stop::new(self.place(&name), note).like(self.assignment(&name, "...") + &condition);
            self.draft.stop_if(self.session, stop, &format!("{table}{condition}")).await?;
        }
        Ok(())
    }
}

/// For a column that is created with no default: the stop that asks for one, if inserts leave the column out.
pub(super) fn missing_default(table: &Wanted, column: &ColumnDef) -> Option<Stop> {
    let (name, spec) = (column.get_column_name(), column.get_column_spec());
    let why = table.layouts.iter().find_map(|layout| match layout.position_of(&name) {
        None if spec.primary_key && spec.auto_increment => None,
        None => Some("no field fills it"),
        Some(index) if layout.columns[index].access == Access::Defaulted => {
            Some("it is mapped as `defaulted`")
        }
        Some(index) if layout.generated == Some(index) && layout.columns[index].kind != Kind::Int => {
            Some("the id is `Generated`")
        }
        Some(_) => None,
    })?;
    // What a model adds to the definition may well be a default, or an expression that computes it.
    let is_bare = spec.nullable == Some(false) && spec.default.is_none() && spec.extra.is_none();
    let reason = format!("{why}, so give it a default, or every insert would fail");
    is_bare.then(|| Stop::new(format!("{}.{name}", table.model.table), reason))
}
