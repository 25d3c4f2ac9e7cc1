use std::any::Any;
use std::fmt;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use holdfast_domain::reflect::{AnyId, Attachments, SaveScope};
use holdfast_domain::{Aggregate, Id};

use crate::backend::{Backend, Rules, Selection};
use crate::{Result, StoreRepository, Tracked, UnitOfWork};

/// Where aggregates are kept, as the application layer sees it: a source of repositories and units
/// of work that names no database.
///
/// `SqlStore` dereferences to one. Clones are cheap and share their connections.
#[derive(Clone)]
pub struct Store {
    pub(crate) backend: Arc<dyn Backend>,
    pub(crate) rules: Arc<Rules>,
    attachments: Attachments,
}

impl Store {
    #[doc(hidden)]
    pub fn from_backend(backend: Arc<dyn Backend>, rules: Rules) -> Self {
        Self { backend, rules: Arc::new(rules), attachments: Attachments::default() }
    }

    #[doc(hidden)]
    #[must_use]
    pub fn on_backend(&self, backend: Arc<dyn Backend>) -> Self {
        Self { backend, ..self.clone() }
    }

    /// The repository of one aggregate type. If the type is not mapped, each of its calls fails with
    /// [`Error::Unmapped`](crate::Error::Unmapped).
    pub fn repository<A: Aggregate>(&self) -> StoreRepository<A> {
        StoreRepository::new(self.clone())
    }

    /// Starts a unit of work. It holds no connection between calls.
    pub fn unit_of_work(&self) -> UnitOfWork {
        UnitOfWork::new(self.clone())
    }

    /// The same store, whose saves hand `value` to every rule through
    /// [`SaveContext::get`](holdfast_domain::SaveContext::get). It replaces an earlier value of the
    /// same type. Make one for each request, with the acting user, say.
    #[must_use]
    pub fn with(&self, value: impl Any + Send + Sync) -> Self {
        Self { attachments: self.attachments.with(value), ..self.clone() }
    }

    pub(crate) fn scope(&self) -> SaveScope {
        SaveScope::new(self.rules.now(), self.attachments.clone())
    }

    /// Those of the aggregates that exist, each once, in the order of `ids`.
    pub(crate) async fn load<A: Aggregate>(&self, ids: &[Id<A>]) -> Result<Vec<Tracked<A>>> {
        let mut seen = HashSet::default();
        let distinct: Vec<&dyn AnyId> = ids.iter().filter(|id| seen.insert(*id)).map(|id| id as _).collect();
        let mut found = HashMap::default();
        for stored in self.backend.load(A::INFO, Selection::Ids(&distinct)).await? {
            let tracked = Tracked::<A>::loaded(stored)?;
            found.insert(tracked.identity().clone(), tracked);
        }
        Ok(ids.iter().filter_map(|id| found.remove(id)).collect())
    }

    pub(crate) async fn load_all<A: Aggregate>(&self) -> Result<Vec<Tracked<A>>> {
        let stored = self.backend.load(A::INFO, Selection::All).await?;
        let mut all = stored.into_iter().map(Tracked::<A>::loaded).collect::<Result<Vec<_>>>()?;
        all.sort_by(|a, b| a.identity().cmp(b.identity()));
        Ok(all)
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").finish_non_exhaustive()
    }
}
