//! Loads that lock their roots. The lock comes first, in a statement of its own: one that has waited for a root
//! would still return its children as they were before.

use foldhash::{HashMap, HashSet};
use holdfast_application::backend::{Search, Stored, Wait};
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::reflect::AnyId;

use super::{Reading, undecodable};
use crate::driver::Opener;
use crate::sql::{Freshness, Sql, lock_roots, lock_rows};
use crate::value::{Row, nulls};

/// How often it claims anew after all that it had locked turned out to match no longer.
const ROUNDS: usize = 16;

/// How many more candidates than it wants it reads at first, for those that others have locked.
const SPARE: usize = 64;

const MOST_KEYS: usize = 256;

impl Reading<'_> {
    pub(super) async fn lock(&self, id: &dyn AnyId, wait: Wait) -> Result<Vec<Stored>> {
        let Some(key) = self.key(id) else { return Ok(Vec::new()) };
        let (root, keys, condition) = (self.loader()?.schema.root(), [key], self.condition("t").await?);
        self.session.driver().lock_database(self.session, root, wait).await?;
        let found = self.lock_keys(&keys, &condition, wait).await?;
        // Row security leaves out of a lock what may be read but not written.
        if !(found.is_empty()
            && wait == Wait::ForLock
            && root.facts.has_policies
            && self.exists(Some(id)).await?)
        {
            return Ok(found);
        }
        // Or else it has been added just now.
        let message = format!("row security does not let this user lock this row of `{}`", root.name());
        let found = self.lock_keys(&keys, &condition, wait).await?;
        if found.is_empty() { Err(Error::PermissionDenied(Fault::new(message))) } else { Ok(found) }
    }

    async fn lock_keys(&self, keys: &[Row], condition: &Sql, wait: Wait) -> Result<Vec<Stored>> {
        let (session, loader) = (self.session, self.loader()?);
        let root = loader.schema.root();
        if root.links.is_empty() && root.facts.joined.is_empty() {
            return loader.by_key(session, keys, condition, Freshness::Locked(wait)).await;
        }
        if session
            .query(lock_roots(session.syntax(), root, keys, condition, wait), Some(root))
            .await?
            .is_empty()
        {
            return Ok(Vec::new());
        }
        loader.by_key(session, keys, condition, self.after_lock()).await
    }

    pub(super) async fn lock_matches(&self, search: &Search) -> Result<Vec<Stored>> {
        let (session, loader) = (self.session, self.loader()?);
        let (root, in_order, condition) =
            (loader.schema.root(), self.ids_in_order(search).await?, self.condition("t").await?);
        session.driver().lock_database(session, root, Wait::ForLock).await?;
        for _ in 0..ROUNDS {
            let keys = if session.can().locks_what_it_sorts {
                self.lock_by_key(&in_order, &condition, search.size).await?
            } else {
                let mut select = first(&in_order, search.size);
                lock_rows(session.syntax(), &mut select, Wait::Skip);
                self.keys(select).await?
            };
            let mut found = loader.by_key(session, &keys, &condition, self.after_lock()).await?;
            if keys.is_empty() || !found.is_empty() {
                let places = HashMap::from_iter(keys.into_iter().zip(0_usize..));
                found.sort_by_cached_key(|stored| places.get(&root.id_cells(stored.root.any_id())?));
                return Ok(found);
            }
        }
        Err(Error::Contention(Fault::new(
            "others keep changing what matches, so nothing was claimed; try again",
        )))
    }

    /// Reads the matches with no lock, and then asks for as many of them at a time as it still wants.
    async fn lock_by_key(&self, in_order: &Sql, condition: &Sql, wanted: usize) -> Result<Vec<Row>> {
        let (syntax, root) = (self.session.syntax(), self.loader()?.schema.root());
        let (mut locked, mut tried, mut reach) =
            (Vec::new(), HashSet::default(), wanted.saturating_add(SPARE));
        loop {
            let mut candidates = self.keys(first(in_order, reach)).await?;
            let is_all = candidates.len() < reach;
            candidates.retain(|key| tried.insert(key.clone()));
            let mut rest = &candidates[..];
            while locked.len() < wanted && !rest.is_empty() {
                let keys;
                (keys, rest) = rest.split_at(rest.len().min(wanted - locked.len()).min(MOST_KEYS));
                let taken = self.keys(lock_roots(syntax, root, keys, condition, Wait::Skip)).await?;
                locked.extend(keys.iter().filter(|key| taken.contains(key)).cloned());
            }
            if is_all || locked.len() == wanted {
                return Ok(locked);
            }
            reach = reach.saturating_mul(4);
        }
    }

    /// The rows of a select that starts with the columns of the root's id.
    async fn keys(&self, select: Sql) -> Result<Vec<Row>> {
        let root = self.loader()?.schema.root();
        let rows = self.session.query(select, Some(root)).await?;
        let cell = |row, (index, &column): (usize, &usize)| {
            let cell = self.session.decode(&root.columns[column], row, index);
            cell.map_err(|cause| undecodable(root, &nulls(root.columns.len()), &[column], cause))
        };
        rows.iter()
            .map(|row| root.id_columns.iter().enumerate().map(|part| cell(row, part)).collect())
            .collect()
    }

    /// A transaction that was joined may keep to what it first saw.
    fn after_lock(&self) -> Freshness {
        if self.session.route().opener() == Opener::User { Freshness::Latest } else { Freshness::Snapshot }
    }
}

fn first(select: &Sql, rows: usize) -> Sql {
    let mut sql = select.clone();
    sql.push(" LIMIT ").bind(i64::try_from(rows).unwrap_or(i64::MAX));
    sql
}
