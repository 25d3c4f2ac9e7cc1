//! An aggregate together with what it was loaded as.

use std::any::Any;
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Weak};

use holdfast_domain::reflect::{AnyId, Equality, Expr, Node, downcast_arc};
use holdfast_domain::spec::Query;
use holdfast_domain::{Aggregate, Entity, Snapshot, Version};

use crate::backend::{Seal, Stored};
use crate::hold::Hold;
use crate::{Error, Fault, Result, Rules, SaveReport, deleted_children};

/// An aggregate that can be changed and saved. It dereferences to the root.
///
/// It carries the state that it was loaded as, and a save writes the difference between the two. It
/// holds no connection and no lock, so it can be kept, cloned and sent between tasks.
///
/// ```
/// # use holdfast::prelude::*;
/// # #[derive(Clone, Debug, PartialEq, Aggregate)]
/// # struct Note { id: Id<Note>, text: String }
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
/// # let store = holdfast::testing::MemoryStore::new();
/// let mut note = store.repository().add(Note { id: Id::new(), text: "draft".into() }).await?;
/// note.text = "final".into();
/// assert!(note.has_changes());
/// assert_eq!(note.original().map(|stored| stored.text().len()), Some(5));
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Tracked<A> {
    current: Arc<A>,
    original: Option<Arc<A>>,
    /// `None` unless it has soft-deleted children.
    hidden: Option<Arc<Hidden>>,
    seal: Seal,
    last_save: Option<SaveReport>,
    /// That of the [`Locked`](crate::Locked) which it is, or is cloned from.
    hold: Weak<Hold>,
}

struct Hidden {
    /// The original with those children.
    whole: Arc<dyn Node>,
    children: Vec<Box<dyn Node>>,
}

impl<A: Aggregate> Tracked<A> {
    /// An aggregate that is not stored yet. Saving it inserts it. Unlike
    /// [`Repository::add`](crate::Repository::add), this leaves you the aggregate if the save fails.
    pub fn new(aggregate: A) -> Self {
        Self {
            current: Arc::new(aggregate),
            original: None,
            hidden: None,
            seal: Seal::default(),
            last_save: None,
            hold: Weak::new(),
        }
    }

    pub(crate) fn loaded(stored: Stored, rules: &Rules) -> Result<Self> {
        let current = downcast_arc(stored.root)
            .ok_or_else(|| Error::Mapping(Fault::new(format!("the mapping loaded no {}", A::INFO.name))))?;
        let mut tracked = Self::stored(current, stored.seal);
        tracked.hide_deleted_children(rules);
        Ok(tracked)
    }

    /// For one that is as it is stored.
    fn hide_deleted_children(&mut self, rules: &Rules) {
        self.hidden = None;
        if let Some(visible) = deleted_children::hide(rules, &*self.current) {
            let mut hidden = Hidden { whole: self.current.clone(), children: Vec::new() };
            deleted_children::list(rules, &*hidden.whole, &mut hidden.children);
            self.set_current(visible);
            (self.original, self.hidden) = (Some(Arc::clone(&self.current)), Some(Arc::new(hidden)));
        }
    }

    pub(crate) fn stored(current: Arc<A>, seal: Seal) -> Self {
        Self {
            original: Some(Arc::clone(&current)),
            current,
            hidden: None,
            seal,
            last_save: None,
            hold: Weak::new(),
        }
    }

    /// The present state, unsaved changes included.
    pub fn snapshot(&self) -> Snapshot<A> {
        Snapshot::share(&self.current, self.seal.version)
    }

    /// The state as it was loaded or last saved. `None` if it is not stored yet.
    pub fn original(&self) -> Option<Snapshot<A>> {
        self.original.as_ref().map(|original| Snapshot::share(original, self.seal.version))
    }

    /// The stored version: `None` before the first save, and for a schema with no version column.
    pub fn version(&self) -> Option<Version> {
        self.seal.version
    }

    /// Checks that it was loaded at a version that a client has seen, as for `If-Match`. The save then checks
    /// that it is still at that version, so no change can slip in between.
    ///
    /// # Errors
    /// [`Error::Stale`] if it was not, and [`Error::Usage`] if it has no version.
    pub fn require_version(&self, seen: &[Version]) -> Result<()> {
        let aggregate = || self.current.identity().clone().into();
        match self.version() {
            Some(version) if seen.contains(&version) => Ok(()),
            Some(_) => Err(Error::Stale(aggregate())),
            None => Err(Error::Usage(Fault::new(format!(
                "{} has no version; it is not stored yet, or its mapping has no `version` column",
                aggregate()
            )))),
        }
    }

    /// Whether it is new, or any stored field of any of its entities differs from the original. A value
    /// that is `==` and would be stored differently, as `1.5` and `1.50` are in a text column, differs.
    pub fn has_changes(&self) -> bool {
        self.original.as_deref().is_none_or(|original| self.seal.equality.differs(original, &*self.current))
    }

    /// Its [soft-deleted](crate::Rules::soft_delete_child) children of one type, at any depth, as they are stored.
    /// To restore one, have the root clear its mark and insert it again.
    ///
    /// It is called as `Tracked::deleted(&order)`, so that it hides no method of the root.
    pub fn deleted<T: Entity>(aggregate: &Self) -> Vec<&T> {
        let children = aggregate.hidden.iter().flat_map(|hidden| &hidden.children);
        children.filter_map(|child| (&**child as &dyn Any).downcast_ref()).collect()
    }

    /// The report of the last successful save that this value took part in.
    pub fn last_save(&self) -> Option<&SaveReport> {
        self.last_save.as_ref()
    }
}

impl<A> Tracked<A> {
    pub(crate) fn set_hold(aggregate: &mut Self, hold: &Arc<Hold>) {
        aggregate.hold = Arc::downgrade(hold);
    }
}

impl<A> Deref for Tracked<A> {
    type Target = A;

    fn deref(&self) -> &A {
        &self.current
    }
}

impl<A: Clone> DerefMut for Tracked<A> {
    fn deref_mut(&mut self) -> &mut A {
        Arc::make_mut(&mut self.current)
    }
}

impl<A: fmt::Debug> fmt::Debug for Tracked<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tracked")
            .field("current", &self.current)
            .field("version", &self.seal.version)
            .finish()
    }
}

/// Any `Tracked<A>`.
pub(crate) trait AnyTracked: Any + Send + Sync {
    fn current(&self) -> &dyn Node;
    fn shared(&self) -> Arc<dyn Node>;
    fn original(&self) -> Option<&dyn Node>;
    fn shared_original(&self) -> Option<Arc<dyn Node>>;
    /// The original with its soft-deleted children.
    fn whole(&self) -> Option<&dyn Node>;
    /// That with its seal.
    fn stored(&self) -> Option<Stored>;
    /// The condition that an aggregate of its type has none of these ids.
    fn other_than(&self, ids: &[&dyn AnyId]) -> Expr;
    fn version(&self) -> Option<Version>;
    fn equality(&self) -> &Equality;
    fn hold(&self) -> Option<Arc<Hold>>;
    fn copy(&self) -> Box<dyn AnyTracked>;
    fn set_current(&mut self, root: Box<dyn Node>);
    /// Makes `root` both the present state and the original.
    fn set_stored(&mut self, root: Box<dyn Node>, seal: Seal, rules: &Rules);
    fn set_last_save(&mut self, report: SaveReport);
}

impl<A: Aggregate> AnyTracked for Tracked<A> {
    fn current(&self) -> &dyn Node {
        &*self.current
    }

    fn shared(&self) -> Arc<dyn Node> {
        self.current.clone()
    }

    fn original(&self) -> Option<&dyn Node> {
        Some(self.original.as_deref()?)
    }

    fn shared_original(&self) -> Option<Arc<dyn Node>> {
        Some(self.original.clone()?)
    }

    fn whole(&self) -> Option<&dyn Node> {
        self.hidden.as_ref().map(|hidden| &*hidden.whole).or(AnyTracked::original(self))
    }

    fn stored(&self) -> Option<Stored> {
        let whole = self.hidden.as_ref().map(|hidden| Arc::clone(&hidden.whole));
        Some(Stored { root: whole.or_else(|| self.shared_original())?, seal: self.seal.clone() })
    }

    fn other_than(&self, ids: &[&dyn AnyId]) -> Expr {
        let ids = ids.iter().filter_map(|id| id.downcast::<A>().cloned()).collect();
        Query::<A>::all().without(ids).into_parts().0.into_expr().0
    }

    fn version(&self) -> Option<Version> {
        self.seal.version
    }

    fn equality(&self) -> &Equality {
        &self.seal.equality
    }

    fn hold(&self) -> Option<Arc<Hold>> {
        self.hold.upgrade()
    }

    fn copy(&self) -> Box<dyn AnyTracked> {
        Box::new(self.clone())
    }

    fn set_current(&mut self, root: Box<dyn Node>) {
        if let Ok(root) = (root as Box<dyn Any>).downcast::<A>() {
            self.current = root.into();
        }
    }

    fn set_stored(&mut self, root: Box<dyn Node>, seal: Seal, rules: &Rules) {
        self.set_current(root);
        (self.original, self.seal) = (Some(Arc::clone(&self.current)), seal);
        self.hide_deleted_children(rules);
    }

    fn set_last_save(&mut self, report: SaveReport) {
        self.last_save = Some(report);
    }
}
