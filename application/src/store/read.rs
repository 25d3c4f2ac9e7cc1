//! The reads that repositories and units of work share.

use foldhash::{HashMap, HashSet};
use holdfast_domain::reflect::AnyId;
use holdfast_domain::spec::{Query, Spec};
use holdfast_domain::{Aggregate, Id};

use super::Store;
use crate::attempt::Attempt;
use crate::backend::{Filter, Found, Read, Search, Seen, Start, Stored};
use crate::{Cursor, CursorPage, Error, Fault, Page, Result, Tracked};

impl Store {
    /// Asks whoever serves this store's reads.
    pub(crate) async fn read(&self, read: Read<'_>) -> Result<Found> {
        match (self.hold.as_ref().and_then(|hold| hold.transaction()), self.wants_replica()) {
            (Some(locking), _) => locking.read(read).await,
            (None, Some(seen)) => self.backend.read_replica(read, seen).await,
            (None, None) => self.backend.read(read).await,
        }
    }

    /// What a replica must have, if one is to serve a read now.
    #[doc(hidden)]
    pub fn wants_replica(&self) -> Option<&[Seen]> {
        self.replicas.as_deref().filter(|_| !Attempt::is_repeated())
    }

    /// Those of the aggregates that exist, each once, in the order of `ids`.
    pub(crate) async fn load<A: Aggregate>(&self, ids: &[Id<A>]) -> Result<Vec<Tracked<A>>> {
        let mut seen = HashSet::default();
        let distinct: Vec<&dyn AnyId> = ids.iter().filter(|id| seen.insert(*id)).map(|id| id as _).collect();
        let mut found = HashMap::default();
        for stored in self.read(Read::Ids(&self.filter(Spec::<A>::always())?, &distinct)).await?.aggregates {
            let tracked = Tracked::<A>::loaded(stored, &self.rules)?;
            found.insert(tracked.identity().clone(), tracked);
        }
        for id in ids.iter().filter(|id| !found.contains_key(id)) {
            self.missed_id(id);
        }
        Ok(ids.iter().filter_map(|id| found.remove(id)).collect())
    }

    pub(crate) async fn list<A: Aggregate>(&self, query: Query<A>) -> Result<Vec<Tracked<A>>> {
        self.found(self.list_search(query)?).await
    }

    pub(crate) async fn first<A: Aggregate>(&self, query: Query<A>) -> Result<Option<Tracked<A>>> {
        Ok(self.found(self.first_search(query)?).await?.pop())
    }

    pub(crate) fn list_search<A: Aggregate>(&self, query: Query<A>) -> Result<Search> {
        self.search(query, Start::First, self.rules.page_limit())
    }

    pub(crate) fn first_search<A: Aggregate>(&self, query: Query<A>) -> Result<Search> {
        Ok(Search { look_ahead: false, ..self.search(query, Start::First, 1)? })
    }

    /// Fails if the search looks ahead and there are more.
    pub(crate) async fn found<A: Aggregate>(&self, search: Search) -> Result<Vec<Tracked<A>>> {
        let found = self.read(Read::Search(&search)).await?;
        if found.next.is_some() {
            return Err(Error::TooLarge(Fault::new(format!(
                "more than {} aggregates of type {} match; read them in pages or as a stream, or raise `Rules::max_page_size`",
                search.size,
                A::INFO.name,
            ))));
        }
        if found.aggregates.is_empty() {
            self.missed_query(search.filter);
        }
        self.track(found.aggregates)
    }

    pub(crate) async fn exists<A: Aggregate>(&self, id: Id<A>) -> Result<bool> {
        let exists = self.read(Read::Exists(&self.filter(Spec::<A>::always())?, Some(&id))).await?.total > 0;
        if !exists {
            self.missed_id(&id);
        }
        Ok(exists)
    }

    pub(crate) async fn count<A: Aggregate>(&self, spec: Spec<A>) -> Result<u64> {
        self.count_passing(self.filter(spec)?).await
    }

    pub(crate) async fn count_passing(&self, filter: Filter) -> Result<u64> {
        let count = self.read(Read::Count(&filter)).await?.total;
        if count == 0 {
            self.missed_query(filter);
        }
        Ok(count)
    }

    pub(crate) async fn any<A: Aggregate>(&self, spec: Spec<A>) -> Result<bool> {
        self.any_passing(self.filter(spec)?).await
    }

    pub(crate) async fn any_passing(&self, filter: Filter) -> Result<bool> {
        let exists = self.read(Read::Exists(&filter, None)).await?.total > 0;
        if !exists {
            self.missed_query(filter);
        }
        Ok(exists)
    }

    pub(crate) async fn page<A: Aggregate>(
        &self,
        query: Query<A>,
        offset: u64,
        size: usize,
    ) -> Result<Page<A>> {
        let search = Search { look_ahead: false, ..self.search(query, Start::Counted { offset }, size)? };
        let found = self.read(Read::Search(&search)).await?;
        Ok(Page::new(self.track(found.aggregates)?, found.total))
    }

    pub(crate) async fn page_after<A: Aggregate>(
        &self,
        query: Query<A>,
        cursor: Option<Cursor>,
        size: usize,
    ) -> Result<CursorPage<A>> {
        let mut search = self.search(query, Start::First, size)?;
        let order = crate::order::name(A::INFO, &search.sort);
        if let Some(cursor) = cursor {
            search.start = Start::After(cursor.into_position(&order)?);
        }
        let found = self.read(Read::Search(&search)).await?;
        let items = self.track(found.aggregates)?;
        Ok(CursorPage::new(items, found.next.map(|position| Cursor::new(&order, position))))
    }

    pub(super) fn track<A: Aggregate>(&self, loaded: Vec<Stored>) -> Result<Vec<Tracked<A>>> {
        loaded.into_iter().map(|stored| Tracked::loaded(stored, &self.rules)).collect()
    }

    /// `items` says what the page is of.
    pub(crate) fn require_page_size(&self, size: usize, items: &str) -> Result<()> {
        let limit = self.rules.page_limit();
        if (1..=limit).contains(&size) {
            return Ok(());
        }
        let message =
            format!("a page holds 1 to {limit} {items}, not {size}; `Rules::max_page_size` sets the limit");
        Err(Error::Query(Fault::new(message)))
    }

    pub(super) fn search<A: Aggregate>(&self, query: Query<A>, start: Start, size: usize) -> Result<Search> {
        self.require_page_size(size, "aggregates")?;
        let (spec, sort) = query.into_parts();
        if let Some(key) = sort.iter().find(|key| key.has_several_values()) {
            let field = holdfast_domain::reflect::path_text(&key.path);
            let message =
                format!("{} has several values of `{field}`, so it cannot be sorted by it", A::INFO.name);
            return Err(Error::Query(Fault::new(message)));
        }
        Ok(Search { filter: self.filter(spec)?, sort, start, size, look_ahead: true })
    }
}
