//! Rules across aggregates, and event handlers.

use std::any::TypeId;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use holdfast_domain::{Aggregate, DomainEvent};

use super::Rules;
use crate::event::Envelope;
use crate::{ChangeSet, Changes, Recorded, Save, Store};

/// What a rule can ask to see: [`Changes`] of one type, or the whole [`ChangeSet`].
#[diagnostic::on_unimplemented(
    message = "a rule's first parameter is `Changes<YourAggregate>` or `ChangeSet`, not `{Self}`",
    note = "a handler of events is registered with `on_event` or `after_commit`"
)]
pub trait Watched: sealed::Watched {}

impl Watched for ChangeSet {}
impl<A: Aggregate> Watched for Changes<A> {}

/// An `async fn(T, &mut Save) -> anyhow::Result<()>`, or an async closure of that shape whose captures
/// are `Clone`.
#[diagnostic::on_unimplemented(
    message = "this is not an `async fn({T}, &mut Save) -> anyhow::Result<()>` that threads can share",
    note = "a closure starts with `async move |..|`, and what it captures must be `Clone + Send + Sync`"
)]
pub trait SaveRule<T>: for<'a> sealed::Call<'a, T> + AsyncFnOnce(T, &mut Save) -> anyhow::Result<()> {}

impl<T, F> SaveRule<T> for F where
    F: for<'a> sealed::Call<'a, T> + AsyncFnOnce(T, &mut Save) -> anyhow::Result<()>
{
}

mod sealed {
    use super::{Aggregate, ChangeSet, Changes, Save};

    pub trait Watched: Send + Sized + 'static {
        /// `None` if there is nothing in it for the rule.
        fn from_changes(changes: ChangeSet) -> Option<Self>;
    }

    impl Watched for ChangeSet {
        fn from_changes(changes: ChangeSet) -> Option<Self> {
            (!changes.is_empty()).then_some(changes)
        }
    }

    impl<A: Aggregate> Watched for Changes<A> {
        fn from_changes(changes: ChangeSet) -> Option<Self> {
            Some(changes.of()).filter(|changes| !changes.is_empty())
        }
    }

    /// Names the future of an async closure, so that it can be required to be `Send`. Only `FnOnce` is
    /// implemented by every async closure, hence a clone for each call.
    pub trait Call<'a, T>: Clone + Send + Sync + 'static {
        fn start(self, input: T, save: &'a mut Save) -> impl Future<Output = anyhow::Result<()>> + Send + 'a;
    }

    impl<'a, T, F, R> Call<'a, T> for F
    where
        F: FnOnce(T, &'a mut Save) -> R + Clone + Send + Sync + 'static,
        R: Future<Output = anyhow::Result<()>> + Send + 'a,
    {
        fn start(self, input: T, save: &'a mut Save) -> impl Future<Output = anyhow::Result<()>> + Send + 'a {
            self(input, save)
        }
    }
}

type Running<'a> = BoxFuture<'a, anyhow::Result<()>>;

/// Each returns `None` if it is given nothing that it watches.
pub(crate) type OnChanges = Box<dyn for<'a> Fn(ChangeSet, &'a mut Save) -> Option<Running<'a>> + Send + Sync>;
pub(crate) type OnEvent = Box<dyn for<'a> Fn(&Envelope, &'a mut Save) -> Option<Running<'a>> + Send + Sync>;
pub(crate) type AfterCommit = Box<dyn Fn(&Envelope, &Store) -> Option<Running<'static>> + Send + Sync>;

pub(crate) enum Reaction {
    Changes(OnChanges),
    /// With the type of its events.
    Event(TypeId, OnEvent),
}

/// Each with its name, in the order they were added.
#[derive(Default)]
pub(crate) struct Across {
    pub in_save: Vec<(&'static str, Reaction)>,
    pub before_commit: Vec<(&'static str, OnChanges)>,
    pub after_commit: Vec<(&'static str, AfterCommit)>,
}

impl Across {
    pub fn needs_transaction(&self) -> bool {
        !(self.in_save.is_empty() && self.before_commit.is_empty())
    }

    pub fn append(&mut self, other: Self) {
        self.in_save.extend(other.in_save);
        self.before_commit.extend(other.before_commit);
        self.after_commit.extend(other.after_commit);
    }
}

// The compiler quotes the line of a bound that is not met, so a comment there is part of its message.
impl Rules {
    /// Adds a rule that sees a save's changes, to one aggregate type or to all, and may read, change,
    /// add and remove other aggregates through the [`Save`]. An error refuses the save: a
    /// [`Violation`](holdfast_domain::Violation) as [`Error::Invalid`](crate::Error::Invalid), one of
    /// Holdfast's as itself, and any other as [`Error::Rule`](crate::Error::Rule).
    ///
    /// Rules and [handlers](Self::on_event) take turns in the order they were added. A rule is shown each
    /// change once, and never its own. What it changes is prepared before the next one's turn. After 16
    /// rounds the save fails with [`Error::Unsettled`](crate::Error::Unsettled).
    ///
    /// ```
    /// # use holdfast::{anyhow, prelude::*};
    /// # #[derive(Clone, Debug, PartialEq, Aggregate)]
    /// # struct Invoice { id: Id<Invoice>, amount: i64 }
    /// async fn amounts_are_final(changes: Changes<Invoice>, _: &mut Save) -> anyhow::Result<()> {
    ///     if changes.iter().any(|change| change.field(Invoice::amount).is_some()) {
    ///         return Err(Violation::new("is final").at("amount").into());
    ///     }
    ///     Ok(())
    /// }
    ///
    /// let rules = Rules::new().rule("amounts are final", amounts_are_final);
    /// ```
    pub fn rule<T: Watched>(
        mut self,
        name: &'static str,
        rule: impl SaveRule<T>, // Return `anyhow::Result<()>`; `?` converts a `holdfast::Error`.
    ) -> Self {
        self.across.in_save.push((name, Reaction::Changes(on_changes(rule))));
        self
    }

    /// Adds a handler that runs inside the save for each event of one type, with a [rule](Self::rule)'s
    /// powers. It runs again on the next try if the save fails, so it should touch only the [`Save`].
    ///
    /// Handlers meet events in the order they were recorded, whatever their types and aggregates.
    ///
    /// ```
    /// # use holdfast::{anyhow, prelude::*};
    /// # #[derive(Clone, Debug, PartialEq, Aggregate)]
    /// # struct Stock { id: Id<Stock>, units: u32 }
    /// #[derive(DomainEvent)]
    /// #[holdfast(local)]
    /// struct Returned(Id<Stock>);
    ///
    /// async fn restock(event: Recorded<Returned>, save: &mut Save) -> anyhow::Result<()> {
    ///     save.get(event.0).await?.units += 1;
    ///     Ok(())
    /// }
    ///
    /// let rules = Rules::new().on_event("restock", restock);
    /// ```
    pub fn on_event<E: DomainEvent>(
        mut self,
        name: &'static str,
        handler: impl SaveRule<Recorded<E>>, // Return `anyhow::Result<()>`; `?` converts a `holdfast::Error`.
    ) -> Self {
        let handler: OnEvent =
            Box::new(move |event, save| Some(handler.clone().start(event.open()?, save).boxed()));
        self.across.in_save.push((name, Reaction::Event(TypeId::of::<E>(), handler)));
        self
    }

    /// Adds a rule that runs once, after the rows are written and before the commit: the place for SQL
    /// or a query that must see them. It is shown one change for each aggregate, from the stored state to
    /// the written one, with generated keys. One that was edited and softly removed has both changes. It may refuse the save, but not change an aggregate.
    pub fn before_commit<T: Watched>(
        mut self,
        name: &'static str,
        rule: impl SaveRule<T>, // Return `anyhow::Result<()>`; `?` converts a `holdfast::Error`.
    ) -> Self {
        self.across.before_commit.push((name, on_changes(rule)));
        self
    }

    /// Adds a handler that runs for each event of one type once the save is committed, before the call
    /// returns. In your own transaction that is at its commit.
    ///
    /// An error or a panic in it does not fail the save: see
    /// [`SaveReport::failed_handlers`](crate::SaveReport::failed_handlers). It is not tried again, and
    /// does not run if the process or the call ends first. What must happen belongs in the outbox.
    pub fn after_commit<E, F>(
        mut self,
        name: &'static str,
        handler: impl FnOnce(Recorded<E>, Store) -> F + Clone + Send + Sync + 'static,
    ) -> Self
    where
        E: DomainEvent,
        F: Future<Output = anyhow::Result<()>> + Send + 'static, // Return this; `?` converts a `holdfast::Error`.
    {
        let handler: AfterCommit = Box::new(move |event, store| {
            let (handler, event, store) = (handler.clone(), event.open()?, store.clone());
            Some(async move { handler(event, store).await }.boxed())
        });
        self.across.after_commit.push((name, handler));
        self
    }
}

fn on_changes<T: Watched>(rule: impl SaveRule<T>) -> OnChanges {
    Box::new(move |changes, save| Some(rule.clone().start(T::from_changes(changes)?, save).boxed()))
}
