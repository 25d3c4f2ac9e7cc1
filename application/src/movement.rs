//! A child that has another parent than it had.

use std::fmt;
use std::sync::Arc;

use holdfast_domain::reflect::{self, Equality, Moves, Path};
use holdfast_domain::{AggregateRef, Entity};

use crate::difference::{self, Difference};

/// A child that a save takes from one parent to another, within an aggregate or between two. What it owns goes
/// along, and is not listed on its own.
///
/// ```
/// # use holdfast::{prelude::*, testing::MemoryStore};
/// # #[derive(Clone, Debug, PartialEq, Aggregate)]
/// # struct Board { id: Id<Board>, open: Children<Card>, done: Children<Card> }
/// # #[derive(Clone, Debug, PartialEq, Entity)]
/// # #[holdfast(key = i32)]
/// # struct Card { id: Id<Card> }
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
/// # let mut work = MemoryStore::new().unit_of_work();
/// # let open = [Card { id: Id::from_key(7) }].into();
/// # let id = work.add(Board { id: Id::new(), open, done: Children::new() })?.id();
/// # work.save_changes().await?;
/// let board = work.get(id).await?;
/// let card = board.open.remove(Id::from_key(7))?;
/// board.done.insert(card);
///
/// let moves = work.preview().await?.changes()[0].moves();
/// assert_eq!([moves[0].from().1, moves[0].to().1], ["open[7]", "done[7]"]);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Move {
    all: Arc<Moves>,
    index: usize,
    equality: Equality,
}

impl Move {
    /// Those that leave or enter this aggregate.
    pub(crate) fn touching(aggregate: &AggregateRef, all: &Arc<Moves>, equality: &Equality) -> Vec<Self> {
        all.touching(aggregate)
            .iter()
            .map(|&index| Self { all: Arc::clone(all), index, equality: equality.clone() })
            .collect()
    }

    /// The aggregate that it was in, and its path there, as in `lines[7]`.
    pub fn from(&self) -> (&AggregateRef, String) {
        (&self.erased().from.aggregate, self.erased().from.text())
    }

    /// The aggregate that it is in, and its path there.
    pub fn to(&self) -> (&AggregateRef, String) {
        (&self.erased().to.aggregate, self.erased().to.text())
    }

    /// The child as it is now, if it is a `T`.
    pub fn child<T: Entity>(&self) -> Option<&T> {
        (&*self.erased().after as &dyn std::any::Any).downcast_ref()
    }

    /// What was changed in it on the way, with paths from its new root.
    pub fn differences(&self) -> Vec<Difference> {
        let reflect::Move { before, after, to, .. } = self.erased();
        difference::between([Some(&**before), Some(&**after)], &self.equality, &self.all, &Path::At(to))
    }

    fn erased(&self) -> &reflect::Move {
        &self.all.all()[self.index]
    }
}

impl fmt::Debug for Move {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ((source, from), (target, to)) = (self.from(), self.to());
        write!(f, "{from} of {source} to {to} of {target}")
    }
}
