//! What a store-level rule is shown.

use std::any::Any;
use std::fmt;
use std::sync::{Arc, OnceLock};

use foldhash::HashSet;
use holdfast_domain::reflect::{AnyId, Equality, Moves, Node, Path, Tree, downcast_arc};
use holdfast_domain::{Aggregate, AggregateRef, FieldChange, Id};

use crate::Move;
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
    /// Of all the changes that were made together with this one.
    moves: Arc<Moves>,
}

#[derive(Clone)]
enum States {
    Added(Arc<dyn Node>),
    Changed(Arc<dyn Node>, Arc<dyn Node>),
    /// With the state that stays stored, if it is soft-deleted.
    Removed(Arc<dyn Node>, Option<Arc<dyn Node>>),
}

/// Where a change leaves its aggregate.
pub(crate) enum Outcome {
    Kept(Arc<dyn Node>),
    /// What was edited before a soft removal is stored too, so rules are shown that as a change of its own.
    SoftDeleted {
        edited: Option<Arc<dyn Node>>,
        kept: Arc<dyn Node>,
    },
    Deleted,
}

/// Changes that are made together, so that a child can move from one to another.
#[derive(Default)]
pub(crate) struct Batch(Vec<(States, Origin, Equality)>);

impl Batch {
    pub fn push(
        &mut self,
        before: Option<Arc<dyn Node>>,
        after: Outcome,
        origin: Origin,
        equality: &Equality,
    ) {
        let states = match (before, after) {
            (None, Outcome::Kept(after)) => States::Added(after),
            (None, _) => return,
            (Some(before), Outcome::Kept(after)) => States::Changed(before, after),
            (Some(before), Outcome::SoftDeleted { edited: None, kept }) => {
                States::Removed(before, Some(kept))
            }
            (Some(before), Outcome::SoftDeleted { edited: Some(edited), kept }) => {
                self.0.push((States::Changed(before, Arc::clone(&edited)), origin, equality.clone()));
                States::Removed(edited, Some(kept))
            }
            (Some(before), Outcome::Deleted) => States::Removed(before, None),
        };
        self.0.push((states, origin, equality.clone()));
    }

    pub fn trees(&self) -> impl Iterator<Item = Tree<'_>> + Clone {
        self.0.iter().map(|(states, ..)| match states {
            States::Added(after) => Tree { before: None, after: Some(&**after) },
            States::Changed(before, after) => Tree { before: Some(&**before), after: Some(&**after) },
            States::Removed(before, kept) => Tree { before: Some(&**before), after: kept.as_deref() },
        })
    }

    pub fn finish(self, moves: Moves) -> impl Iterator<Item = AnyChange> {
        let moves = Arc::new(moves);
        let change = move |(states, origin, equality)| AnyChange {
            states,
            origin,
            equality,
            moves: Arc::clone(&moves),
        };
        self.0.into_iter().map(change)
    }
}

impl AnyChange {
    /// The aggregate's type and id.
    pub fn aggregate(&self) -> AggregateRef {
        self.latest().reference()
    }

    /// Whether it was added, changed or removed.
    pub fn kind(&self) -> ChangeKind {
        match self.states {
            States::Added(_) => ChangeKind::Added,
            States::Changed(..) => ChangeKind::Changed,
            States::Removed(..) => ChangeKind::Removed,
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
            States::Removed(before, _) => (Some(&**before), None),
        };
        difference::between([before, after], &self.equality, &self.moves, &Path::Root(&**self.latest()))
    }

    /// The children that moved within it, out of it or into it.
    pub fn moves(&self) -> Vec<Move> {
        Move::touching(&self.aggregate(), &self.moves, &self.equality)
    }

    /// The same change with its states, if the aggregate is an `A`.
    pub fn downcast<A: Aggregate>(&self) -> Option<Change<A>> {
        let latest = downcast_arc(Arc::clone(self.latest()))?;
        Some(Change { any: self.clone(), latest, as_stored: OnceLock::new() })
    }

    fn latest(&self) -> &Arc<dyn Node> {
        let (States::Added(latest) | States::Changed(_, latest) | States::Removed(latest, _)) = &self.states;
        latest
    }
}

/// One change to an `A`. It dereferences to [`AnyChange`].
#[derive(Clone)]
pub struct Change<A> {
    any: AnyChange,
    latest: Arc<A>,
    /// Both states without the transient fields of their value objects, once they are needed.
    as_stored: OnceLock<Option<[A; 2]>>,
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
            States::Changed(before, _) | States::Removed(before, _) => (&**before as &dyn Any).downcast_ref(),
        }
    }

    /// The aggregate after this change and its own prepare-for-save rules. `None` if it was removed.
    pub fn current(&self) -> Option<&A> {
        (self.kind() != ChangeKind::Removed).then_some(&self.latest)
    }

    /// The aggregate as a soft removal leaves it stored: marked, and after its own prepare-for-save rules.
    pub fn soft_deleted(&self) -> Option<&A> {
        let States::Removed(_, Some(kept)) = &self.any.states else { return None };
        (&**kept as &dyn Any).downcast_ref()
    }

    /// Both values of a field, given its getter, if the aggregate was changed and they differ.
    pub fn field<'a, V: PartialEq>(&'a self, getter: impl Fn(&'a A) -> V) -> Option<FieldChange<V>> {
        let change = FieldChange::between(getter(self.original()?), getter(self.current()?))?;
        let reset = |state: &A| {
            let mut copy = state.clone();
            (&mut copy as &mut dyn Node).reset_values();
            copy
        };
        let [before, after] =
            self.as_stored.get_or_init(|| Some([self.original()?, self.current()?].map(reset))).as_ref()?;
        (getter(before) != getter(after)).then_some(change)
    }
}

impl<A> std::ops::Deref for Change<A> {
    type Target = AnyChange;

    fn deref(&self) -> &AnyChange {
        &self.any
    }
}

/// Changes to aggregates of one type, in the order they were made. It dereferences to a slice.
///
/// ```
/// # use holdfast::{anyhow, prelude::*};
/// # #[derive(Clone, Debug, PartialEq, Aggregate)]
/// # struct Product { id: Id<Product>, price: i64 }
/// async fn no_steep_rises(changes: Changes<Product>, _: &mut Save) -> anyhow::Result<()> {
///     for price in changes.iter().filter_map(|change| change.field(Product::price)) {
///         anyhow::ensure!(*price.after() <= 2 * price.before(), "a price more than doubled");
///     }
///     Ok(())
/// }
/// # let _ = Rules::new().rule("no steep rises", no_steep_rises);
/// ```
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
