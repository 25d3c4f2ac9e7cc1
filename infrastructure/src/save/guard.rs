//! Checks that no one else has saved the aggregates since they were loaded, and locks their roots.

use std::collections::BTreeSet;

use foldhash::HashMap;
use holdfast_application::backend::{Certainty, Stored};
use holdfast_application::{Conflict, Error, Fault, Result};
use holdfast_domain::reflect::{AnyId, differs_as_stored};

use super::Executor;
use crate::catalog::{Packing, Schema, Table};
use crate::driver::Session;
use crate::plan::{Batch, Root, Unseen, differences};
use crate::sql::{self, Command, Sql};
use crate::value::{Cell, Row};

/// Stored aggregates of one type.
pub(super) struct Roots<'s> {
    pub schema: &'s Schema,
    pub roots: Vec<Root>,
}

#[derive(Clone, Copy)]
pub(super) enum Check {
    Versions,
    Contents,
}

/// A lock that needs no answer but its count, and so can travel with the writes. If it falls short for several roots, only
/// a read can name the stale ones, which a failed transaction of the caller's may not take.
pub(super) fn packed_lock<'s>(session: &Session, schema: &'s Schema, roots: &[Root]) -> Option<Command<'s>> {
    let facts = &schema.root().facts;
    let is_counted = !(facts.is_elaborate || facts.has_policies || roots.iter().any(|root| root.compare));
    let is_explained = roots.len() == 1 || !session.in_transaction();
    (is_counted && is_explained && session.can_send_packs())
        .then(|| sql::counted_lock(session.syntax(), schema.root(), roots))?
}

impl<'s> Executor<'_, 's, '_> {
    /// Fails if a root is gone or has another version.
    pub(super) async fn lock(&mut self, all: Roots<'s>) -> Result<()> {
        if let Some(lock) = packed_lock(self.outer, all.schema, &all.roots) {
            self.packed_checks.extend((all.roots.len() > 1).then_some((Check::Versions, all)));
            return self.add_to_pack(vec![lock]).await;
        }
        self.catch_up().await?;
        let (session, table) = (self.session(), all.schema.root());
        if self.certainty == Certainty::Provisional && table.version.is_none() {
            session.driver().require_fresh_reads(session).await?;
        }
        self.require_versions(&all, sql::locks(session.syntax(), table, &all.roots)).await
    }

    async fn require_versions(&self, Roots { schema, roots }: &Roots<'_>, selects: Vec<Sql>) -> Result<()> {
        let (session, table, mut stored) = (self.session(), schema.root(), HashMap::default());
        for select in selects {
            for result in session.query(select, Some(table)).await? {
                let columns = table.id_columns.iter().chain(&table.version).enumerate();
                let cells =
                    columns.map(|(index, &column)| session.decode(&table.columns[column], &result, index));
                let mut key: Row = cells.map(Result::unwrap_or_default).collect();
                let version = table
                    .version
                    .and_then(|_| key.pop())
                    .map(|it| if it.is_null() { Cell::Int(0) } else { it });
                stored.insert(key, version);
            }
        }
        let is_current = |root: &&Root| {
            stored.get(&root.key) == Some(&root.version.map(|version| Cell::Int(version.get().into())))
        };
        self.require_current(roots.iter().filter(|root| !is_current(root)).map(|root| root.subject))
    }

    /// Where a delete's count says nothing, row security could keep a row unnoticed.
    pub(super) async fn require_gone(&mut self, Batch { table, writes, .. }: &Batch<'_>) -> Result<()> {
        self.catch_up().await?;
        for select in sql::survivors(self.session().syntax(), table, writes) {
            if !self.session().query(select, Some(table)).await?.is_empty() {
                return Err(kept_by_policy(table));
            }
        }
        Ok(())
    }

    /// In a transaction of its own it can wait for the first writes, which a difference then takes back.
    pub(super) async fn compare_soon(&mut self, all: Roots<'s>) -> Result<()> {
        self.catch_up().await?;
        if self.own.is_none() || self.outer.can().packing != Packing::Clauses {
            return self.compare(&all).await;
        }
        self.comparison = Some(all);
        Ok(())
    }

    pub(super) async fn compare_and_send(&mut self, all: Roots<'s>) -> Result<()> {
        let loader = self.mappings.loader(self.session(), all.schema.layout.root).await?;
        let select = loader.one_select(self.outer.syntax(), &self.ids(&all));
        let Some((source, select)) =
            select.filter(|(_, select)| self.pack.can_read(self.outer.can(), select))
        else {
            self.compare(&all).await?;
            return self.deliver().await.map(drop);
        };
        self.pack.reading = Some(select);
        match self.deliver().await {
            Ok(rows) => self.require_unchanged(&all, &loader.assemble(self.session(), &source, &rows)?),
            Err(error) => {
                self.packed_checks.push((Check::Contents, all));
                Err(error)
            }
        }
    }

    /// Reads the aggregates again, and fails if one no longer equals its original.
    async fn compare(&self, all: &Roots<'_>) -> Result<()> {
        self.require_unchanged(all, &self.read(all.schema, &self.ids(all)).await?)
    }

    fn require_unchanged(&self, all: &Roots, stored: &[Stored]) -> Result<()> {
        let stored = HashMap::from_iter(stored.iter().map(|stored| (stored.root.any_id(), stored)));
        // A stored NaN or a joined field can make entities differ whose own rows do not.
        let is_current = |Stored { root: original, seal }: &Stored| {
            stored.get(original.any_id()).is_some_and(|stored| {
                let (roots, unseen) = ([Some(&**original), Some(&*stored.root)], Unseen::of(seal));
                let has_same_rows =
                    || differences(all.schema, roots, unseen).is_ok_and(|writes| writes.is_empty());
                unseen == Unseen::of(&stored.seal)
                    && (!differs_as_stored(&**original, &*stored.root) || has_same_rows())
            })
        };
        let stale = self.originals(all).filter(|(_, original)| !is_current(original));
        self.require_current(stale.map(|(subject, _)| subject))
    }

    /// Once the save is rolled back: the conflict that lies behind the failure of a pack, or else that failure.
    pub(super) async fn explain(&self, error: Error) -> Error {
        use Error::{CheckViolation, Conflict, Database, ForeignKeyViolation, UniqueViolation};
        for (check, all) in &self.packed_checks {
            let found = match (check, &error) {
                (Check::Versions, Conflict(_)) => {
                    let selects = sql::versions(self.outer.syntax(), all.schema.root(), &all.roots);
                    self.require_versions(all, selects).await
                }
                (
                    Check::Contents,
                    Conflict(_)
                    | UniqueViolation(_)
                    | ForeignKeyViolation(_)
                    | CheckViolation(_)
                    | Database(_),
                ) => self.compare(all).await,
                _ => Ok(()),
            };
            if let Err(conflict @ Conflict(_)) = found {
                return conflict;
            }
        }
        error
    }

    /// Fails with a conflict, unless no subject is `stale`.
    pub(super) fn require_current(&self, stale: impl IntoIterator<Item = usize>) -> Result<()> {
        let mut aggregates = BTreeSet::from_iter(stale)
            .into_iter()
            .map(|subject| self.subjects[subject].revision.aggregate.clone());
        aggregates.next().map_or(Ok(()), |first| Err(Error::Conflict(Conflict::new(first, aggregates))))
    }

    fn originals<'x>(&'x self, all: &'x Roots) -> impl Iterator<Item = (usize, &'x Stored)> {
        all.roots
            .iter()
            .filter_map(|root| Some((root.subject, self.subjects[root.subject].revision.before.as_ref()?)))
    }

    fn ids<'x>(&'x self, all: &'x Roots) -> Vec<&'x dyn AnyId> {
        self.originals(all).map(|(_, original)| original.root.any_id()).collect()
    }
}

pub(super) fn dropped_write() -> Error {
    Error::Database(Fault::new(
        "a trigger or a rule dropped a row of one of Holdfast's tables, so nothing was saved",
    ))
}

pub(super) fn kept_by_policy(table: &Table) -> Error {
    let message =
        format!("row security or a trigger kept a row of `{}` as it was, so nothing was saved", table.name());
    Error::PermissionDenied(Fault::new(message))
}
