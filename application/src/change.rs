//! What a store-level rule is shown.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use foldhash::HashSet;
use holdfast_domain::reflect::{AnyId, Equality, Node, Path, downcast_arc};
use holdfast_domain::{Aggregate, AggregateRef, FieldChange, Id};

use crate::difference::{self, Difference};

/// What happened to an aggregate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChangeKind {
    /// It is new.
    Added,
    /// One of its entities differs.
    Changed,
    /// It is to be deleted, softly or for good.
    Removed,
}

/// Who made a change. What an entity's own `prepare_for_save` adds counts as theirs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Origin {
    /// The code that called the save.
    Caller,
    /// The rule or event handler with this name.
    Rule(&'static str),
}

/// One change to an aggregate of any type.
#[derive(Clone)]
pub struct AnyChange {
    states: States,
    origin: Origin,
    equality: Equality,
}

#[derive(Clone)]
enum States {
    Added(Arc<dyn Node>),
    Changed(Arc<dyn Node>, Arc<dyn Node>),
    Removed(Arc<dyn Node>),
}

impl AnyChange {
    pub(crate) fn between(
        before: Option<Arc<dyn Node>>,
        after: Option<Arc<dyn Node>>,
        origin: Origin,
        equality: &Equality,
    ) -> Option<Self> {
        let states = match (before, after) {
            (None, None) => return None,
            (None, Some(after)) => States::Added(after),
            (Some(before), Some(after)) => States::Changed(before, after),
            (Some(before), None) => States::Removed(before),
        };
        Some(Self { states, origin, equality: equality.clone() })
    }

    /// The aggregate's type and id.
    pub fn aggregate(&self) -> AggregateRef {
        self.latest().reference()
    }

    /// Whether it was added, changed or removed.
    pub fn kind(&self) -> ChangeKind {
        match self.states {
            States::Added(_) => ChangeKind::Added,
            States::Changed(..) => ChangeKind::Changed,
            States::Removed(_) => ChangeKind::Removed,
        }
    }

    /// Who made it.
    pub fn origin(&self) -> Origin {
        self.origin
    }

    /// Each field that differs, in the root or below it. All fields of an entity that came or went do.
    pub fn differences(&self) -> Vec<Difference> {
        let (before, after) = match &self.states {
            States::Added(after) => (None, Some(&**after)),
            States::Changed(before, after) => (Some(&**before), Some(&**after)),
            States::Removed(before) => (Some(&**before), None),
        };
        let mut found = Vec::new();
        difference::between([before, after], &self.equality, &Path::Root(&**self.latest()), &mut found);
        found
    }

    /// The same change with its states, if the aggregate is an `A`.
    pub fn downcast<A: Aggregate>(&self) -> Option<Change<A>> {
        let latest = downcast_arc(Arc::clone(self.latest()))?;
        Some(Change { any: self.clone(), latest })
    }

    fn latest(&self) -> &Arc<dyn Node> {
        let (States::Added(latest) | States::Changed(_, latest) | States::Removed(latest)) = &self.states;
        latest
    }
}

/// One change to an `A`. It dereferences to [`AnyChange`].
#[derive(Clone)]
pub struct Change<A> {
    any: AnyChange,
    latest: Arc<A>,
}

impl<A: Aggregate> Change<A> {
    /// The aggregate's id.
    pub fn id(&self) -> &Id<A> {
        self.latest.identity()
    }

    /// The aggregate before this change, which for the caller's is as it was loaded. `None` if it was
    /// added.
    pub fn original(&self) -> Option<&A> {
        match &self.any.states {
            States::Added(_) => None,
            States::Changed(before, _) | States::Removed(before) => (&**before as &dyn Any).downcast_ref(),
        }
    }

    /// The aggregate after this change and its own prepare-for-save rules. `None` if it was removed.
    pub fn current(&self) -> Option<&A> {
        (self.kind() != ChangeKind::Removed).then_some(&self.latest)
    }

    /// Both values of a field, given its getter, if the aggregate was changed and they differ.
    pub fn field<'a, V: PartialEq>(&'a self, getter: impl Fn(&'a A) -> V) -> Option<FieldChange<V>> {
        FieldChange::between(getter(self.original()?), getter(self.current()?))
    }
}

impl<A> std::ops::Deref for Change<A> {
    type Target = AnyChange;

    fn deref(&self) -> &AnyChange {
        &self.any
    }
}

/// Changes to aggregates of one type, in the order they were made. It dereferences to a slice.
pub struct Changes<A> {
    changes: Vec<Change<A>>,
    ids: HashSet<Arc<dyn AnyId>>,
}

impl<A: Aggregate> Changes<A> {
    /// Those that the caller made, without those of rules.
    pub fn by_caller(&self) -> impl Iterator<Item = &Change<A>> {
        self.iter().filter(|change| change.origin() == Origin::Caller)
    }

    /// Whether any of them is to the aggregate with this id.
    pub fn includes(&self, id: impl std::borrow::Borrow<Id<A>>) -> bool {
        self.ids.contains(id.borrow() as &dyn AnyId)
    }
}

impl<A> std::ops::Deref for Changes<A> {
    type Target = [Change<A>];

    fn deref(&self) -> &[Change<A>] {
        &self.changes
    }
}

/// Changes to aggregates of every type, in the order they were made. It dereferences to a slice.
#[derive(Clone, Debug)]
pub struct ChangeSet(pub(crate) Vec<AnyChange>);

impl ChangeSet {
    /// Those to aggregates of one type.
    pub fn of<A: Aggregate>(&self) -> Changes<A> {
        let changes: Vec<_> = self.iter().filter_map(AnyChange::downcast::<A>).collect();
        let ids = changes.iter().map(|change| change.id().shared()).collect();
        Changes { changes, ids }
    }
}

impl std::ops::Deref for ChangeSet {
    type Target = [AnyChange];

    fn deref(&self) -> &[AnyChange] {
        &self.0
    }
}

impl fmt::Debug for AnyChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} {} by {:?}", self.kind(), self.aggregate(), self.origin)
    }
}

impl<A> fmt::Debug for Change<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.any.fmt(f)
    }
}

impl<A> fmt::Debug for Changes<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.changes.fmt(f)
    }
}
