//! Checks that no one else has saved the aggregates since they were loaded, and locks their roots.

use foldhash::HashMap;
use holdfast_application::backend::{Certainty, Stored};
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::reflect::differs_as_stored;

use super::Executor;
use crate::catalog::{Schema, Table};
use crate::plan::{Batch, Root, Unseen, differences};
use crate::sql;
use crate::value::{Cell, Row};

impl Executor<'_, '_, '_> {
    /// Fails if a root is gone or has another version.
    pub(super) async fn lock(&mut self, schema: &Schema, roots: &[Root]) -> Result<()> {
        self.catch_up().await?;
        let (session, table, mut stored) = (self.session(), schema.root(), HashMap::default());
        if self.certainty == Certainty::Provisional && table.version.is_none() {
            session.driver().require_fresh_reads(session).await?;
        }
        for select in sql::locks(session.syntax(), table, roots) {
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

    /// Reads the locked aggregates again, and fails if one no longer equals its original.
    pub(super) async fn compare(&mut self, schema: &Schema, roots: &[Root]) -> Result<()> {
        self.catch_up().await?;
        let originals = || {
            roots.iter().filter_map(|root| {
                Some((root.subject, self.subjects[root.subject].revision.before.as_ref()?))
            })
        };
        let stored =
            self.read(schema, originals().map(|(_, original)| original.root.any_id()).collect()).await?;
        // A stored NaN or a joined field can make entities differ whose own rows do not.
        let is_current = |Stored { root: original, seal }: &Stored| {
            stored.get(original.any_id()).is_some_and(|stored| {
                let (roots, unseen) = ([Some(&**original), Some(&*stored.root)], Unseen::of(seal));
                let has_same_rows =
                    || differences(schema, roots, unseen).is_ok_and(|writes| writes.is_empty());
                unseen == Unseen::of(&stored.seal)
                    && (!differs_as_stored(&**original, &*stored.root) || has_same_rows())
            })
        };
        self.require_current(
            originals().filter(|(_, original)| !is_current(original)).map(|(subject, _)| subject),
        )
    }
}

pub(super) fn kept_by_policy(table: &Table) -> Error {
    let message =
        format!("row security or a trigger kept a row of `{}` as it was, so nothing was saved", table.name());
    Error::PermissionDenied(Fault::new(message))
}
