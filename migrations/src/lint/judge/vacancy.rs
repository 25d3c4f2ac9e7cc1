//! Names that a statement drops or renames. They are judged when the migration ends, since it may fill
//! them again: views are dropped and created, and tables are rebuilt by way of a copy.

use sea_orm_migration::DbErr;

use super::picture::{Entry, Key};
use super::{Judge, WHEN_QUIET, blocks, columns};
use crate::lint::effect::{Effect, Kind, Name, Object, Operation};
use crate::lint::live::Table;
use crate::lint::report::Concern;
use crate::lint::{Harm, Rule};

pub(super) enum Vacancy {
    Dropped {
        name: Name,
        origin: Key,
        table: Box<Table>,
    },
    Renamed {
        name: Name,
        key: Key,
    },
    /// The concern stands unless another takes the object's name.
    Object(Object, Concern),
}

const LATER: &str = "first deploy a release that no longer uses it, and drop it in a later one";

impl Judge<'_> {
    pub(super) fn vacate_table(&mut self, index: usize, name: &Name, key: Key, operation: &Operation) {
        let name = name.clone();
        if let Operation::Rename(to) = operation {
            let is_known = self.picture.get(&key).is_some_and(|entry| entry.origin.as_ref() == Some(&key));
            self.picture.rename(&key, to);
            self.vacancies.extend(is_known.then_some((index, Vacancy::Renamed { name, key })));
        } else if let Some(Entry { table, origin: Some(origin), .. }) = self.picture.remove(&key) {
            let name = if origin == key { name } else { Name { name: origin.1.clone(), ..name } };
            self.vacancies.push((index, Vacancy::Dropped { name, origin, table: table.into() }));
        }
    }

    pub(super) async fn vacate_object(
        &mut self,
        index: usize,
        object: &Object,
        effect: &Effect,
    ) -> Result<(), DbErr> {
        let mut is_in_use = false;
        for schema in self.picture.schemas(&object.name) {
            is_in_use |= self.picture.live.is_in_use(object, &schema).await?;
        }
        if !matches!(effect, Effect::RenameValue(_)) {
            let is_volatile = self.created.remove(&(object.kind, object.name.name.clone()));
            if let Effect::Rename(_, to) = effect {
                self.created.insert((object.kind, to.clone()), is_volatile.unwrap_or(true));
            }
        }
        if !is_in_use {
            return Ok(());
        }
        let breaks = |rule, message, safer| Concern::new(rule, Harm::BreaksInstances, message, safer);
        match effect {
            Effect::Drop(_) if object.kind == Kind::Routine => {
                let concern = breaks(
                    Rule::DropObject,
                    format!("drops {object}, which running instances may call"),
                    LATER,
                );
                self.vacancies.push((index, Vacancy::Object(object.clone(), concern)));
            }
            Effect::Drop(_) => {
                let what =
                    if object.kind == Kind::Schema { "its tables" } else { "the columns that need it" };
                let safer = "drop or change those one by one first, so that each is checked";
                let concern = Concern::new(
                    Rule::DropObject,
                    Harm::LosesData,
                    format!("drops {object} with {what}"),
                    safer,
                );
                self.concerns.push((index, concern));
            }
            Effect::Rename(..) => {
                let message = format!("renames {object}, which running instances still use by that name");
                let concern = breaks(Rule::RenameObject, message, "keep the name until no instance uses it");
                self.vacancies.push((index, Vacancy::Object(object.clone(), concern)));
            }
            _ => {
                let message =
                    format!("renames a member of {object}, which running instances know by its old name");
                let safer = "add the new one, deploy a release that reads both, and then update the rows";
                self.concerns.push((index, breaks(Rule::RenameObject, message, safer)));
            }
        }
        Ok(())
    }

    pub(super) fn settle(&mut self, vacancy: Vacancy) -> Vec<Concern> {
        match vacancy {
            Vacancy::Object(object, _)
                if self.created.contains_key(&(object.kind, object.name.name.clone())) =>
            {
                Vec::new()
            }
            Vacancy::Object(_, concern) => vec![concern],
            Vacancy::Renamed { key, .. } if self.picture.get(&key).is_some() => Vec::new(),
            Vacancy::Renamed { name, .. } => {
                let message = format!("renames `{name}`, which running instances still use by that name");
                let safer =
                    "keep the name and map to it; or create a view of the old name in the same migration";
                vec![Concern::new(Rule::RenameTable, Harm::BreaksInstances, message, safer)]
            }
            Vacancy::Dropped { name, origin, table } => self.dropped(&name, origin, &table),
        }
    }

    fn dropped(&mut self, name: &Name, origin: Key, old: &Table) -> Vec<Concern> {
        let server = self.server;
        let successor = self.picture.get_mut(&origin);
        if old.is_view {
            let Some(successor) = successor else {
                let message = format!("drops the view `{name}`, which running instances may still read");
                return vec![Concern::new(Rule::DropObject, Harm::BreaksInstances, message, LATER)];
            };
            successor.origin = Some(origin);
            return Vec::new();
        }
        let copy = |entry: &Entry| {
            entry.copies.iter().find(|(from, _)| *from == origin).map(|(_, words)| words.clone())
        };
        let Some(successor) = successor.filter(|successor| !old.is_filled || copy(successor).is_some())
        else {
            let what =
                if old.is_filled { " with its rows" } else { ", which running instances may still use" };
            let safer = "first deploy a release that no longer uses it, and copy what must be kept; drop it in a later one";
            return vec![Concern::new(
                Rule::DropTable,
                columns::loss(old),
                format!("drops `{name}`{what}"),
                safer,
            )];
        };

        // The table is rebuilt, which does what the differences between the two do.
        let words = copy(successor).flatten();
        let is_copied = |column: &str| {
            words.as_ref().is_none_or(|words| words.iter().any(|it| server.is_same(it, column)))
        };
        let (new, mut concerns) = (&mut successor.table, Vec::new());
        // A table made from a query has the columns that the query names.
        if new.columns.is_empty() {
            new.columns = old.columns.iter().filter(|column| is_copied(&column.name)).cloned().collect();
        }
        for column in old.columns.iter().filter(|column| column.is_in_use) {
            match new.column(&column.name, server) {
                Some(kept) if is_copied(&column.name) || kept.is_computed || !old.is_filled => {
                    concerns.extend(columns::changed(name, old, column, kept));
                }
                None if words.is_some() && is_copied(&column.name) => {
                    concerns.push(columns::renamed(name, column))
                }
                _ => concerns.push(columns::dropped(name, old, column)),
            }
        }
        for column in &mut new.columns {
            match old.column(&column.name, server).filter(|before| before.is_in_use) {
                Some(_) => column.is_in_use = true,
                None => concerns.extend(columns::added(name, column)),
            }
        }
        if old.is_filled {
            let message =
                format!("rebuilds `{name}` from a copy, and writers wait or their rows are left behind");
            let safer = format!("use ALTER TABLE where it can make the change; otherwise {WHEN_QUIET}");
            concerns.extend(blocks(Rule::RewriteTable, message, &safer));
        }
        successor.origin = Some(origin);
        concerns
    }
}
