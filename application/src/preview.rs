use std::fmt;

use crate::ChangeSet;

/// What a save would do. [`UnitOfWork::preview`](crate::UnitOfWork::preview) returns it.
///
/// It displays as a listing. That shows values, so keep it out of logs; its `Debug` form shows none.
///
/// ```
/// # use holdfast::{prelude::*, testing::MemoryStore};
/// # #[derive(Clone, Debug, PartialEq, Aggregate)]
/// # struct Note { id: Id<Note>, text: String }
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
/// let mut work = MemoryStore::new().unit_of_work();
/// work.add(Note { id: Id::new(), text: "hello".into() })?;
/// let differences = work.preview().await?.changes()[0].differences();
/// assert_eq!(differences[1].to_string(), r#"text: (none) -> "hello""#);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct SavePreview {
    pub(crate) changes: ChangeSet,
    pub(crate) events: Vec<&'static str>,
    pub(crate) statements: Vec<String>,
}

impl SavePreview {
    /// One change for each aggregate, from its stored state to the one that would be written.
    pub fn changes(&self) -> &ChangeSet {
        &self.changes
    }

    /// The names of its events, in order.
    pub fn events(&self) -> &[&'static str] {
        &self.events
    }

    /// The statements that lock and write, in order and with placeholders for values. The save itself may
    /// join them into one, and also loads what it has to compare or refresh. None in the in-memory store.
    pub fn statements(&self) -> &[String] {
        &self.statements
    }
}

impl fmt::Display for SavePreview {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for change in self.changes.iter() {
            writeln!(f, "{:?} {}", change.kind(), change.aggregate())?;
            change.differences().iter().try_for_each(|difference| writeln!(f, "  {difference}"))?;
        }
        self.events.iter().try_for_each(|event| writeln!(f, "Event {event}"))?;
        self.statements.iter().try_for_each(|statement| writeln!(f, "{statement};"))
    }
}
