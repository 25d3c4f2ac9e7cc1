//! Learns the keys that the database assigns, and puts them where their placeholders stood.

use foldhash::HashMap;
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::reflect::{Assigned, Node, Ticket};
use sea_orm::QueryResult;

use super::Executor;
use crate::catalog::{Column, KeyRetrieval, Schema, Table};
use crate::load::undecodable;
use crate::mapping::{Access, Content, Unreadable};
use crate::plan::{Action, Batch, Step, Subject, Write};
use crate::sql::{self, Command, Pack};
use crate::value::Cell;

/// The key that the database assigned for each placeholder.
#[derive(Default)]
pub(super) struct Keys(HashMap<Ticket, Cell>);

impl<'s> Executor<'_, 's, '_> {
    /// For a batch with placeholders. Says whether it has seen to the batch, which otherwise has none left.
    pub(super) async fn write_with_keys(&mut self, batch: &mut Batch<'s>) -> Result<bool> {
        self.draw_keys(batch).await?;
        loop {
            self.keys.fill_in(batch);
            if !batch.has_placeholders() {
                return Ok(batch.writes.is_empty());
            }
            match sql::chained(self.outer.syntax(), batch, &self.pack) {
                Some(insert) if self.pack.takes(self.outer.can(), &insert) => self.pack.push(insert),
                _ if self.pack.generates_keys() => {
                    self.catch_up().await?;
                    continue;
                }
                _ if batch.action == Action::Generate => self.generate(batch).await?,
                _ => return Ok(false),
            }
            return Ok(true);
        }
    }

    /// Has the steps that follow the keys join the pack that generates them, and says whether all have.
    pub(super) fn pack_ahead(&mut self, steps: &[Step]) -> Result<bool> {
        let [Step::Own(rows)] = steps else { return Ok(steps.is_empty()) };
        let (can, write) = (self.outer.can(), rows.write_ahead(self.subjects)?);
        let insert = write.and_then(|write| sql::ahead(can, write, &self.pack));
        let Some(insert) = insert.filter(|insert| self.pack.takes(can, insert)) else { return Ok(false) };
        self.pack.push(insert);
        Ok(true)
    }

    pub(super) async fn await_keys(&mut self) -> Result<()> {
        if self.pack.generates_keys() { self.catch_up().await } else { Ok(()) }
    }

    /// Takes the keys of a pack's inserts from its answer.
    pub(super) fn learn_keys(&mut self, pack: &Pack, answer: &[QueryResult]) -> Result<()> {
        let inserts =
            pack.commands.iter().filter_map(|command| Some((command, command.table?, command.key()?)));
        for ((Command { tickets, .. }, table, key), place) in inserts.zip(1..) {
            let list =
                answer.first().and_then(|row| row.try_get_by_index::<String>(place).ok()).unwrap_or_default();
            let keys = Vec::from_iter(
                list.split(' ').filter_map(|text| Cell::Text(text.into()).coerce(key.kind).ok()),
            );
            if keys.len() != tickets.len() {
                return Err(self.perhaps_too_late(no_key(table, key)));
            }
            self.keys.0.extend(tickets.iter().copied().zip(keys));
        }
        Ok(())
    }

    pub(super) fn adopt_keys(&mut self) -> Result<()> {
        self.tally.assigned =
            self.keys.adopt(self.subjects).map_err(|error| self.perhaps_too_late(error))?.into();
        Ok(())
    }

    /// Keys come with the commit only if their columns are sure to load. That leaves a rule of a value that holds one.
    fn perhaps_too_late(&self, error: Error) -> Error {
        if self.session().in_transaction() {
            return error;
        }
        Error::OutcomeUnknown(
            Fault::new("the save is stored, but one of its new keys does not load").caused_by(error),
        )
    }

    /// Where an insert could not report its keys, they are drawn first, and it becomes a plain one.
    async fn draw_keys(&mut self, batch: &mut Batch<'_>) -> Result<()> {
        let table = batch.table;
        let is_drawn =
            batch.action == Action::Generate && table.key_retrieval == Some(KeyRetrieval::Beforehand);
        let Some(key) = table.generated.filter(|_| is_drawn).map(|column| &table.columns[column]) else {
            return Ok(());
        };
        self.catch_up().await?;
        for ticket in batch.writes.iter().filter_map(Write::generates) {
            let session = self.session();
            let rows = session.query(sql::next_key(session.syntax(), key), Some(table)).await?;
            let drawn =
                rows.first().and_then(|row| session.decode(key, row, 0).ok()).filter(|key| !key.is_null());
            self.keys.0.insert(ticket, drawn.ok_or_else(|| no_key(table, key))?);
        }
        batch.action = Action::Insert;
        Ok(())
    }

    async fn generate(&mut self, batch: &Batch<'_>) -> Result<()> {
        self.catch_up().await?;
        let table = batch.table;
        let Some(key) = table.generated.map(|column| &table.columns[column]) else { return Ok(()) };
        let retrieval = table.key_retrieval;
        let mut tickets = batch.writes.iter().filter_map(Write::generates);
        for insert in sql::batch(self.outer.syntax(), batch) {
            let (session, mut assigned) = (self.session(), Vec::with_capacity(insert.rows));
            if retrieval == Some(KeyRetrieval::LastInsertId) {
                let id = session.execute(insert.sql, Some(table)).await?.last_insert_id();
                assigned.extend((id != 0).then(|| Cell::Int(id.into())));
            } else {
                let rows = session.query(insert.sql, Some(table)).await?;
                let keys = rows.iter().filter_map(|row| session.decode(key, row, 0).ok());
                assigned.extend(keys.filter(|key| !key.is_null()));
            }
            if assigned.len() != insert.rows {
                return Err(no_key(table, key));
            }
            if retrieval == Some(KeyRetrieval::ReturningRising) {
                assigned.sort_by(Cell::key_order);
            }
            self.keys.0.extend(assigned.into_iter().zip(tickets.by_ref()).map(|(key, ticket)| (ticket, key)));
        }
        Ok(())
    }
}

fn no_key(table: &Table, key: &Column) -> Error {
    Error::Schema(Fault::new(format!(
        "the database assigned no usable key in column `{}` of `{}`; make it auto-increment or give it a default",
        key.name,
        table.name(),
    )))
}

impl Keys {
    /// A key may be one that a row removed in this save had. An update to it then has nothing left to do.
    fn fill_in(&self, batch: &mut Batch) {
        if self.0.is_empty() {
            return;
        }
        batch.writes.retain_mut(|write| {
            for row in write.before.iter_mut().chain(&mut write.after) {
                self.substitute(row);
            }
            write.is_change()
        });
    }

    /// Replaces every placeholder in the aggregates, in ids and in references, and returns the ids that changed.
    fn adopt(&self, subjects: &mut [Subject]) -> Result<Assigned> {
        let mut assigned = Assigned::default();
        for Subject { schema, revision } in subjects {
            if let Some(root) = &mut revision.after {
                let original = revision.before.as_ref().map(|before| &*before.root);
                KeyWalk { schema, keys: self, assigned: &mut assigned }.entity(
                    schema.root(),
                    &mut **root,
                    original,
                )?;
            }
        }
        Ok(assigned)
    }

    /// Replaces the placeholders whose keys are known, and says whether there were any.
    fn substitute(&self, row: &mut [Cell]) -> bool {
        let mut replaced = false;
        for cell in row {
            if let Cell::Pending(ticket) = cell
                && let Some(key) = self.0.get(ticket)
            {
                *cell = key.clone();
                replaced = true;
            }
        }
        replaced
    }
}

struct KeyWalk<'a> {
    schema: &'a Schema,
    keys: &'a Keys,
    assigned: &'a mut Assigned,
}

impl KeyWalk<'_> {
    /// Says whether it changed anything. What is shared with the original holds no placeholder.
    fn entity(&mut self, table: &Table, node: &mut dyn Node, original: Option<&dyn Node>) -> Result<bool> {
        let placeholder = node.any_id().shared();
        let mut changed = false;
        for field in table.fields.iter().filter(|field| field.access != Access::ReadOnly) {
            changed |= self.resolve(table, node, field.index)?;
        }
        if *placeholder != *node.any_id() {
            self.assigned.insert(placeholder, node.any_id().shared());
        }
        for link in table.links.iter().filter(|link| !link.is_nested) {
            let child = &self.schema.tables[link.child];
            if let Content::Values(_) = &link.content {
                changed |= self.resolve(table, node, link.field)?;
            } else if let Some(slot) = node.slot_mut(link.field) {
                let before = original.and_then(|original| original.slot(link.field));
                let mut resolved = false;
                for pair in slot.unshared(before) {
                    let original = pair.before.and_then(|index| Some(before?.member(index)?.node));
                    if let Some(member) = pair.after.and_then(|index| slot.member_mut(index)) {
                        resolved |= self.entity(child, member, original)?;
                    }
                }
                if resolved {
                    slot.refile();
                    changed = true;
                }
            }
        }
        if changed {
            node.rebuild_transient_fields();
        }
        Ok(changed)
    }

    /// Replaces the placeholders in one field, and says whether there were any.
    fn resolve(&self, table: &Table, node: &mut dyn Node, field: usize) -> Result<bool> {
        let Some(value) = node.value_mut(field) else { return Ok(false) };
        match self
            .schema
            .layout
            .rewritten(table.index, field, value, &mut |_, _, row| self.keys.substitute(row))
        {
            Ok(Some(resolved)) => {
                value.assign(&*resolved);
                Ok(true)
            }
            Ok(None) => Ok(false),
            Err(Unreadable { table, row, error }) => {
                Err(undecodable(&self.schema.tables[table], &row, &error.columns, error.cause))
            }
        }
    }
}
