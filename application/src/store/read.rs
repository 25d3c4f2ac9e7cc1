//! The reads that repositories and units of work share.

use foldhash::{HashMap, HashSet};
use holdfast_domain::reflect::AnyId;
use holdfast_domain::spec::{Query, Spec};
use holdfast_domain::{Aggregate, Id};

use super::Store;
use crate::backend::{Search, Start};
use crate::{Cursor, CursorPage, Error, Fault, Page, Result, Tracked};

impl Store {
    /// Those of the aggregates that exist, each once, in the order of `ids`.
    pub(crate) async fn load<A: Aggregate>(&self, ids: &[Id<A>]) -> Result<Vec<Tracked<A>>> {
        let mut seen = HashSet::default();
        let distinct: Vec<&dyn AnyId> = ids.iter().filter(|id| seen.insert(*id)).map(|id| id as _).collect();
        let mut found = HashMap::default();
        for stored in self.backend.load(&self.filter(Spec::<A>::always())?, &distinct).await? {
            let tracked = Tracked::<A>::loaded(stored)?;
            found.insert(tracked.identity().clone(), tracked);
        }
        Ok(ids.iter().filter_map(|id| found.remove(id)).collect())
    }

    pub(crate) async fn list<A: Aggregate>(&self, query: Query<A>) -> Result<Vec<Tracked<A>>> {
        let limit = self.rules.page_limit();
        let found = self.backend.search(&self.search(query, Start::First, limit)?).await?;
        if found.next.is_some() {
            return Err(Error::TooLarge(Fault::new(format!(
                "more than {limit} aggregates of type {} match; read them in pages or as a stream, or raise `Rules::max_page_size`",
                A::INFO.name,
            ))));
        }
        found.aggregates.into_iter().map(Tracked::loaded).collect()
    }

    pub(crate) async fn first<A: Aggregate>(&self, query: Query<A>) -> Result<Option<Tracked<A>>> {
        let search = Search { look_ahead: false, ..self.search(query, Start::First, 1)? };
        self.backend.search(&search).await?.aggregates.pop().map(Tracked::loaded).transpose()
    }

    pub(crate) async fn page<A: Aggregate>(
        &self,
        query: Query<A>,
        offset: u64,
        size: usize,
    ) -> Result<Page<A>> {
        let search = Search { look_ahead: false, ..self.search(query, Start::Counted { offset }, size)? };
        let found = self.backend.search(&search).await?;
        Ok(Page::new(found.aggregates.into_iter().map(Tracked::loaded).collect::<Result<_>>()?, found.total))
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
        let items = found.aggregates.into_iter().map(Tracked::loaded).collect::<Result<_>>()?;
        Ok(CursorPage::new(items, found.next.map(|position| Cursor::new(&order, position))))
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
