//! Plays the effects of the pending migrations on a picture of the schema, and notes the harm of each.

mod columns;
mod mysql;
mod picture;
mod postgres;
mod sqlite;
mod vacancy;

use std::collections::{HashMap, HashSet};

use picture::{Entry, Key, Picture};
use sea_orm_migration::DbErr;
use vacancy::Vacancy;

use super::effect::{Effect, Kind, Manner, Name, Object, Operation, Part};
use super::live::{Live, Server, Table};
use super::report::Concern;
use super::{Harm, Rule};

pub(super) struct Judge<'a> {
    picture: Picture<'a>,
    server: Server,
    /// What the pending migrations have created, each with whether it is a volatile function.
    created: HashMap<(Kind, String), bool>,
    dropped_indexes: HashSet<String>,
    checks_keys: bool,
    /// Of the migration at hand, each with the index of its part.
    concerns: Vec<(usize, Concern)>,
    vacancies: Vec<(usize, Vacancy)>,
}

/// One operation on a table that is in use, with all that its harm depends on.
struct Case<'a> {
    name: &'a Name,
    table: &'a Table,
    operation: &'a Operation,
    server: Server,
    manner: Manner,
    is_locked: bool,
    checks_keys: bool,
    has_volatile_default: bool,
}

fn blocks(rule: Rule, message: String, safer: &str) -> Option<Concern> {
    Some(Concern::new(rule, Harm::BlocksWrites, message, safer))
}

const IN_BATCHES: &str =
    "update it in batches by key, each in a transaction of its own, outside the migration";
const WHEN_QUIET: &str = "run it when writers can wait";

impl<'a> Judge<'a> {
    pub fn new(live: Live<'a>) -> Self {
        Self {
            server: live.server,
            picture: Picture { path: live.path.clone(), live, entries: HashMap::new() },
            created: HashMap::new(),
            dropped_indexes: HashSet::new(),
            checks_keys: true,
            concerns: Vec::new(),
            vacancies: Vec::new(),
        }
    }

    /// The concerns of the next migration, each with the index of its part.
    pub async fn migration(
        &mut self,
        parts: &[Part],
        mut is_in_transaction: bool,
    ) -> Result<Vec<(usize, Concern)>, DbErr> {
        // The runner puts back what the last one set.
        (self.picture.path, self.checks_keys) = (self.picture.live.path.clone(), true);
        for (index, part) in parts.iter().enumerate() {
            if index == 0 || (!is_in_transaction && parts[index - 1].within.first() != part.within.first()) {
                self.picture.unlock();
            }
            if matches!(part.effect, Effect::Begin | Effect::Commit) {
                is_in_transaction = matches!(part.effect, Effect::Begin);
            }
            self.play(index, part).await?;
        }
        for (index, vacancy) in std::mem::take(&mut self.vacancies) {
            let concerns = self.settle(vacancy);
            self.concerns.extend(concerns.into_iter().map(|concern| (index, concern)));
        }
        Ok(std::mem::take(&mut self.concerns))
    }

    async fn play(&mut self, index: usize, part: &Part) -> Result<(), DbErr> {
        match &part.effect {
            Effect::Nothing | Effect::Call | Effect::Begin | Effect::Commit => {}
            Effect::Unread(reason) => {
                let safer = "check for yourself that it loses nothing, blocks no one and breaks no instance";
                self.concerns.push((index, Concern::new(Rule::Unread, Harm::Unknown, reason, safer)));
            }
            Effect::SearchPath(path) if path.is_empty() => self.picture.path = self.picture.live.path.clone(),
            Effect::SearchPath(path) => {
                self.picture.path = path.iter().filter(|it| *it != "$user").cloned().collect()
            }
            Effect::ChecksKeys(checks) => self.checks_keys = *checks,
            Effect::CreateTable(name, columns) => {
                self.picture.create(name, Table { columns: columns.clone(), ..Table::default() }).await?;
            }
            Effect::CreateView(name) => {
                self.picture.create(name, Table { is_view: true, ..Table::default() }).await?
            }
            Effect::Copy { from, into, words } => self.copy(from, into, words).await?,
            Effect::EmptyReferrers(name) => self.empty_referrers(index, name).await?,
            Effect::DropIndex(name) => {
                self.dropped_indexes.insert(name.clone());
            }
            Effect::On(name, operation) => {
                if let Some(key) = self.picture.find(name).await? {
                    self.operate(index, name, key, operation, part.manner).await?;
                }
            }
            Effect::Maintain(rule, command) => self.maintain(index, *rule, command).await?,
            Effect::Create { object, is_volatile } => {
                self.created.insert((object.kind, object.name.name.clone()), *is_volatile);
            }
            Effect::Drop(object) | Effect::Rename(object, _) | Effect::RenameValue(object) => {
                self.vacate_object(index, object, &part.effect).await?;
            }
        }
        Ok(())
    }

    async fn operate(
        &mut self,
        index: usize,
        name: &Name,
        key: Key,
        operation: &Operation,
        manner: Manner,
    ) -> Result<(), DbErr> {
        if matches!(operation, Operation::Drop | Operation::Rename(_)) {
            self.vacate_table(index, name, key, operation);
            return Ok(());
        }
        let has_volatile_default = self.has_volatile_default(operation).await?;
        let (server, checks_keys) = (self.server, self.checks_keys);
        let Some(Entry { table, origin, is_locked, .. }) = self.picture.get_mut(&key) else { return Ok(()) };
        // As under `IF NOT EXISTS`. Without it the statement fails, and does no harm either.
        let is_there = match operation {
            Operation::AddColumn(definition) => table.column(&definition.column.name, server).is_some(),
            Operation::Index(Some(index), _) => {
                !self.dropped_indexes.remove(index) && table.indexes.contains(index)
            }
            _ => false,
        };
        if is_there {
            return Ok(());
        }
        if origin.is_some() {
            let case = Case {
                name,
                table,
                operation,
                server,
                manner,
                is_locked: *is_locked,
                checks_keys,
                has_volatile_default,
            };
            self.concerns.extend(case.concerns().into_iter().map(|concern| (index, concern)));
        }
        *is_locked |=
            !matches!(operation, Operation::UpdateAll | Operation::WriteSome | Operation::Validate(_));
        table.apply(operation, server);
        Ok(())
    }

    async fn empty_referrers(&mut self, index: usize, name: &Name) -> Result<(), DbErr> {
        let key = self.picture.find(name).await?;
        let Some((schema, name)) = key.and_then(|key| self.picture.get(&key)?.origin.clone()) else {
            return Ok(());
        };
        for referrer in self.picture.live.referrers(&schema, &name).await? {
            if let Some(key) = self.picture.find(&referrer).await? {
                self.operate(index, &referrer, key, &Operation::DeleteAll, Manner::Any).await?;
            }
        }
        Ok(())
    }

    async fn has_volatile_default(&self, operation: &Operation) -> Result<bool, DbErr> {
        let Operation::AddColumn(definition) = operation else { return Ok(false) };
        for function in &definition.calls {
            let is_volatile = match self.created.get(&(Kind::Routine, function.clone())) {
                Some(is_volatile) => *is_volatile,
                // One that is not there yet comes with an extension, as those for UUIDs do.
                None => self.picture.live.is_volatile(function).await?.unwrap_or(true),
            };
            if is_volatile {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn copy(&mut self, from: &Name, into: &Name, words: &Option<Vec<String>>) -> Result<(), DbErr> {
        let (Some(from), Some(into)) = (self.picture.find(from).await?, self.picture.find(into).await?)
        else {
            return Ok(());
        };
        let Some(source) = self.picture.get(&from).cloned() else { return Ok(()) };
        let Some(target) = self.picture.get_mut(&into) else { return Ok(()) };
        target.table.is_filled |= source.table.is_filled;
        target.copies.extend(source.origin.map(|origin| (origin, words.clone())));
        // Rows may come by way of a third table, and each step may leave columns behind.
        for (origin, earlier) in source.copies {
            let is_kept = |word: &String| words.as_ref().is_none_or(|words| words.contains(word));
            let kept = earlier.map(|earlier| earlier.into_iter().filter(is_kept).collect());
            target.copies.push((origin, kept.or(words.clone())));
        }
        Ok(())
    }

    async fn maintain(&mut self, index: usize, rule: Rule, command: &str) -> Result<(), DbErr> {
        let schema = self.picture.path.first().cloned().unwrap_or_default();
        let object = Object { kind: Kind::Schema, name: Name { schema: None, name: schema } };
        if self.picture.live.is_in_use(&object, "").await? {
            let safer = match (self.server, rule) {
                (Server::Postgres, Rule::BlockingIndex) => postgres::REINDEX,
                (Server::Postgres, Rule::BlockingConstraint) => postgres::NOT_VALID,
                _ => WHEN_QUIET,
            };
            let message = format!("{command} keeps writers out of each table that it works through");
            self.concerns.extend(blocks(rule, message, safer).map(|concern| (index, concern)));
        }
        Ok(())
    }
}

impl Case<'_> {
    fn concerns(&self) -> Vec<Concern> {
        let mut concerns = columns::concerns(self);
        if self.table.is_filled {
            concerns.extend(self.on_rows().or_else(|| match self.server {
                Server::Postgres => postgres::blocking(self),
                Server::MySql | Server::MariaDb => mysql::blocking(self),
                Server::Sqlite => sqlite::blocking(self),
            }));
        }
        concerns
    }

    /// What is the same on every engine.
    fn on_rows(&self) -> Option<Concern> {
        let name = self.name;
        let deletes = |rows: &str| {
            let safer = "copy the rows elsewhere first, or delete only those that are meant";
            Some(Concern::new(
                Rule::DeleteRows,
                Harm::LosesData,
                format!("deletes every row of {rows}`{name}`"),
                safer,
            ))
        };
        match self.operation {
            Operation::DeleteAll => deletes(""),
            Operation::DeletePartition => deletes("a partition of "),
            Operation::UpdateAll => blocks(
                Rule::BlockingUpdate,
                format!("locks every row of `{name}` until it commits"),
                IN_BATCHES,
            ),
            Operation::Lock => {
                let safer = "leave the lock out, and let each statement take the one that it needs";
                blocks(Rule::LockTable, format!("locks `{name}` against writers"), safer)
            }
            _ => None,
        }
    }
}
