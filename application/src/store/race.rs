//! Tells a lost race to add something from a plain duplicate.

use std::any::TypeId;
use std::sync::Arc;

use foldhash::HashMap;
use holdfast_domain::reflect::{AnyId, EntityInfo, Expr};

use super::Store;
use crate::attempt::Attempt;
use crate::backend::{Filter, Read};
use crate::misses::Misses;
use crate::{Error, Result};

/// The type and id of each aggregate that a save writes.
pub(crate) type Roots = [(&'static EntityInfo, Arc<dyn AnyId>)];

impl Store {
    /// The same store with a list for what it does not find: its own, that of `retry`, or a new one.
    pub(crate) fn noting_misses(&self) -> Self {
        Self { misses: Some(self.misses().unwrap_or_default()), ..self.clone() }
    }

    fn misses(&self) -> Option<Misses> {
        self.misses.clone().or_else(Attempt::misses)
    }

    pub(super) fn missed_id(&self, id: &dyn AnyId) {
        if let Some(misses) = self.misses() {
            misses.list().ids.insert(id.shared());
        }
    }

    pub(super) fn missed_query(&self, filter: Filter) {
        if let Some(misses) = self.misses() {
            misses.add_query(filter);
        }
    }

    /// Forgets what may be there now because the use case has written it itself.
    pub(crate) fn forget_misses(&self, written: &Roots) {
        let Some(misses) = self.misses() else { return };
        let mut missed = misses.list();
        for (root, id) in written {
            missed.ids.remove(id);
            missed.queries.retain(|filter| (filter.root.type_id)() != (root.type_id)());
        }
    }

    /// Marks a unique violation as a race if it is one. The save has been rolled back.
    pub(crate) async fn judge_race(&self, mut error: Error, attempted: &Roots) -> Error {
        if let Error::UniqueViolation(constraint) = &mut error
            && self.finds_what_it_missed(attempted).await.unwrap_or(false)
        {
            constraint.is_race = true;
        }
        error
    }

    async fn finds_what_it_missed(&self, attempted: &Roots) -> Result<bool> {
        let Some(misses) = self.misses() else { return Ok(false) };
        let mut types: HashMap<TypeId, (&'static EntityInfo, Vec<&dyn AnyId>)> = HashMap::default();
        for (root, id) in attempted {
            let (_, ids) = types.entry((root.type_id)()).or_insert((root, Vec::new()));
            ids.extend(misses.list().ids.contains(id).then_some(&**id));
        }
        for (root, ids) in types.values().filter(|(_, ids)| !ids.is_empty()) {
            let filter = self.narrowed(root, Expr::All(Vec::new()), 1)?;
            if !self.backend.load(&filter, ids).await?.is_empty() {
                return Ok(true);
            }
        }
        let queries = misses.list().queries.clone();
        for filter in queries.iter().rev().filter(|filter| types.contains_key(&(filter.root.type_id)())) {
            if self.backend.read(Read::Exists(filter, None)).await?.total > 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
