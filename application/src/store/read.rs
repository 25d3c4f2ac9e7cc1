//! The reads that repositories and units of work share.

use foldhash::{HashMap, HashSet};
use holdfast_domain::reflect::AnyId;
use holdfast_domain::spec::{Query, Spec};
use holdfast_domain::{Aggregate, Id};

use super::Store;
use crate::backend::{Found, Search, Start, Stored};
use crate::{Cursor, CursorPage, Error, Fault, Page, Result, Tracked};

impl Store {
    /// Those of the aggregates that exist, each once, in the order of `ids`.
    pub(crate) async fn load<A: Aggregate>(&self, ids: &[Id<A>]) -> Result<Vec<Tracked<A>>> {
        let mut seen = HashSet::default();
        let distinct: Vec<&dyn AnyId> = ids.iter().filter(|id| seen.insert(*id)).map(|id| id as _).collect();
        let mut found = HashMap::default();
        for stored in self.backend.load(&self.filter(Spec::<A>::always())?, &distinct).await? {
            let tracked = Tracked::<A>::loaded(stored, &self.rules)?;
            found.insert(tracked.identity().clone(), tracked);
        }
        for id in ids.iter().filter(|id| !found.contains_key(id)) {
            self.missed_id(id);
        }
        Ok(ids.iter().filter_map(|id| found.remove(id)).collect())
    }

    pub(crate) async fn list<A: Aggregate>(&self, query: Query<A>) -> Result<Vec<Tracked<A>>> {
        let limit = self.rules.page_limit();
        let found = self.look_up(self.search(query, Start::First, limit)?).await?;
        if found.next.is_some() {
            return Err(Error::TooLarge(Fault::new(format!(
                "more than {limit} aggregates of type {} match; read them in pages or as a stream, or raise `Rules::max_page_size`",
                A::INFO.name,
            ))));
        }
        self.track(found.aggregates)
    }

    pub(crate) async fn first<A: Aggregate>(&self, query: Query<A>) -> Result<Option<Tracked<A>>> {
        let search = Search { look_ahead: false, ..self.search(query, Start::First, 1)? };
        Ok(self.track(self.look_up(search).await?.aggregates)?.pop())
    }

    pub(crate) async fn exists<A: Aggregate>(&self, id: Id<A>) -> Result<bool> {
        let exists = self.backend.exists(&self.filter(Spec::<A>::always())?, Some(&id)).await?;
        if !exists {
            self.missed_id(&id);
        }
        Ok(exists)
    }

    pub(crate) async fn count<A: Aggregate>(&self, spec: Spec<A>) -> Result<u64> {
        let filter = self.filter(spec)?;
        let count = self.backend.count(&filter).await?;
        if count == 0 {
            self.missed_query(filter);
        }
        Ok(count)
    }

    pub(crate) async fn any<A: Aggregate>(&self, spec: Spec<A>) -> Result<bool> {
        let filter = self.filter(spec)?;
        let exists = self.backend.exists(&filter, None).await?;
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
        let found = self.backend.search(&search).await?;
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
        let found = self.backend.search(&search).await?;
        let items = self.track(found.aggregates)?;
        Ok(CursorPage::new(items, found.next.map(|position| Cursor::new(&order, position))))
    }

    async fn look_up(&self, search: Search) -> Result<Found> {
        let found = self.backend.search(&search).await?;
        if found.aggregates.is_empty() {
            self.missed_query(search.filter);
        }
        Ok(found)
    }

    fn track<A: Aggregate>(&self, loaded: Vec<Stored>) -> Result<Vec<Tracked<A>>> {
        loaded.into_iter().map(|stored| Tracked::loaded(stored, &self.rules)).collect()
    }

    fn search<A: Aggregate>(&self, query: Query<A>, start: Start, size: usize) -> Result<Search> {
        let limit = self.rules.page_limit();
        if !(1..=limit).contains(&size) {
            let message = format!(
                "a page holds 1 to {limit} aggregates, not {size}; `Rules::max_page_size` sets the limit"
            );
            return Err(Error::Query(Fault::new(message)));
        }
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
