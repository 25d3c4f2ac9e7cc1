//! Reads saved aggregates again, for what the database did to them.

use foldhash::{HashMap, HashSet};
use holdfast_application::backend::{Revision, Stored};
use holdfast_application::{Constraint, Error, Fault, Result};
use holdfast_domain::reflect::{AnyId, Node};

use super::guard::kept_by_policy;
use super::{Executor, read_back};
use crate::catalog::{Author, Column, Reference, Schema, Table};
use crate::mapping::{Access, Shape};
use crate::plan::{Reload, Unseen, differences};
use crate::sql::Sql;

impl Executor<'_, '_, '_> {
    pub(super) async fn reload_and_review(&mut self, schema: &Schema, reloads: &[Reload]) -> Result<()> {
        let copy =
            |reload: &Reload| Some(self.subjects[reload.subject].revision.after.as_deref()?.shallow_copy());
        let sent = Vec::from_iter(reloads.iter().map(copy));
        self.reload(schema, reloads).await?;
        for (reload, sent) in reloads.iter().zip(sent) {
            let revision = &*self.subjects[reload.subject].revision;
            if let Some((sent, read)) = sent.as_deref().zip(revision.after.as_deref()) {
                (self.review)(revision.before.as_ref().map(|before| &*before.root), sent, read)?;
            }
        }
        Ok(())
    }

    /// Takes over what the database decided: read-only fields, defaults, its own spellings, hidden keys, and
    /// what a trigger set.
    async fn reload(&mut self, schema: &Schema, reloads: &[Reload]) -> Result<()> {
        self.catch_up().await?;
        let ids = reloads.iter().filter_map(|reload| self.subjects[reload.subject].revision.id());
        let unsure = reloads.iter().filter(|it| it.is_unsure).map(|it| &*self.subjects[it.subject].revision);
        let stored = self
            .read(schema, &Vec::from_iter(ids))
            .await
            .map_err(|error| read_back::explain(schema, unsure, error))?;
        let stored = HashMap::from_iter(stored.iter().map(|stored| (stored.root.any_id(), stored)));
        for &Reload { subject, is_doubted, is_unsure } in reloads {
            let revision = &*self.subjects[subject].revision;
            let stored = revision.id().and_then(|id| stored.get(id).copied());
            if is_doubted {
                verify(schema, revision, stored)?;
            }
            if is_unsure {
                read_back::verify(self.session(), schema, revision, stored).await?;
            }
            let revision = &mut *self.subjects[subject].revision;
            if let Some((root, stored)) = revision.after.as_deref_mut().zip(stored) {
                adopt(schema, schema.root(), root, &*stored.root);
                (revision.seal.version, revision.seal.unseen) =
                    (stored.seal.version, stored.seal.unseen.clone());
            }
        }
        Ok(())
    }

    /// The aggregates as they are stored by now.
    pub(super) async fn read(&self, schema: &Schema, ids: &[&dyn AnyId]) -> Result<Vec<Stored>> {
        let loader = self.mappings.loader(self.session(), schema.layout.root).await?;
        loader.by_id(self.session(), ids, &Sql::default(), self.freshness()).await
    }
}

/// Fails if a trigger has dropped one of the writes, or a cascade has reached a row that stays.
fn verify(schema: &Schema, revision: &Revision, stored: Option<&Stored>) -> Result<()> {
    let (unseen, after) = (stored.and_then(|stored| Unseen::of(&stored.seal)), revision.after.as_deref());
    let unmet = differences(schema, [stored.map(|stored| &*stored.root), after], unseen)?;
    if unmet.is_empty() {
        return Ok(());
    }
    let wanted = differences(schema, [revision.before.as_ref().map(|before| &*before.root), after], unseen)?;
    let wanted: HashSet<_> =
        wanted.iter().map(|write| (write.table.index, &write.before, &write.after)).collect();
    for write in &unmet {
        let table = write.table;
        let is_dropped = write.is_diverted()
            && (write.before.is_none() || wanted.contains(&(table.index, &write.before, &write.after)));
        if is_dropped {
            let message =
                format!("a trigger or a rule of `{}` dropped a write, so nothing was saved", table.name());
            return Err(Error::Database(Fault::new(message)));
        }
        if table.facts.has_policies
            && wanted.contains(&(table.index, &write.before, &write.after))
            && write.before.is_some()
        {
            return Err(kept_by_policy(table));
        }
        let reaches = |key: &&Reference| {
            key.facts.acts() && key.columns.iter().any(|(column, _)| write.changes(*column))
        };
        let is_lost = write.before.is_none() && schema.is_exposed_to_cascades();
        let key = table.references.iter().filter(|key| !key.is_link).find(reaches);
        if is_lost || (key.is_some() && write.after.is_some()) {
            let cause =
                "a row that stays refers to one that this save takes away, and a cascade would change it";
            let name = key.map(|key| key.facts.name.clone()).filter(|name| !name.is_empty());
            let constraint =
                Constraint::reported(Some(table.name().into()), name, Vec::new(), Some(cause.into()));
            return Err(Error::ForeignKeyViolation(constraint));
        }
    }
    Ok(())
}

/// Copies each field that the database may have filled in, respelled or rewritten.
fn adopt(schema: &Schema, table: &Table, node: &mut dyn Node, stored: &dyn Node) {
    let is_open = |table: &Table, shape: &Shape| {
        let is_open = |column: &Column| {
            column.access != Access::Written || column.author != Author::Save || column.may_alter()
        };
        shape.columns.iter().any(|&column| is_open(&table.columns[column]))
    };
    let own = table.fields.iter().map(|field| (field.index, table, &field.shape));
    let items =
        table.links.iter().filter_map(|it| Some((it.field, &schema.tables[it.child], &it.values()?.shape)));
    for (field, ..) in own.chain(items).filter(|(_, table, shape)| is_open(table, shape)) {
        if let Some((value, stored)) = node.value_mut(field).zip(stored.value(field)) {
            value.assign(stored);
        }
    }
    for link in &table.links {
        let Some((slot, stored)) = node.slot_mut(link.field).zip(stored.slot(link.field)) else { continue };
        for stored in stored.members() {
            let stale = |&index: &usize| {
                slot.member(index).is_some_and(|member| schema.equality.differs(member.node, stored.node))
            };
            if let Some(member) =
                slot.index_of_id(stored.id).filter(stale).and_then(|index| slot.member_mut(index))
            {
                adopt(schema, &schema.tables[link.child], member, stored.node);
            }
        }
    }
    node.rebuild_transient_fields();
}
