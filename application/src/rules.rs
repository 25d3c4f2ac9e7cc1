//! What a store enforces beyond each entity's own rules.

mod across;
mod soft_deletion;
mod stamps;

use std::any::{Any, TypeId, type_name};
use std::fmt;

use across::Across;
pub(crate) use across::Reaction;
pub use across::{SaveRule, Watched};
use chrono::{DateTime, Utc};
use foldhash::HashMap;
use holdfast_domain::reflect::{Attachments, EntityInfo, Expr, MAX_NESTING, Node};
use holdfast_domain::spec::Spec;
use holdfast_domain::{Aggregate, Entity, Violations};
pub(crate) use soft_deletion::SoftDeletion;
pub use stamps::ActingUser;
use stamps::FieldStamp;

use crate::Clock;
use crate::backend::LoadLimits;
use crate::clock::SystemClock;

type Validator = Box<dyn Fn(&dyn Any, &mut Violations) + Send + Sync>;

/// The condition, or the name of the type that has to be attached for it.
type Scope = Box<dyn Fn(&Attachments) -> Result<Expr, &'static str> + Send + Sync>;

/// The rules and limits of a store. They name no database, so the application layer can declare them
/// once, for the real store and for the in-memory one.
///
/// ```
/// # use holdfast::{Error, prelude::*, testing::MemoryStore};
/// # #[derive(Clone, Debug, PartialEq, Aggregate)]
/// # struct Note { id: Id<Note>, text: String }
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let rules = Rules::new().max_page_size(500).validator(|note: &Note, violations| {
///     violations.require(!note.text().is_empty(), "text", "must not be empty");
/// });
/// let notes = MemoryStore::with_rules(rules).repository();
/// let refused = notes.add(Note { id: Id::new(), text: String::new() }).await;
/// assert!(matches!(refused, Err(Error::Invalid(_))));
/// # }
/// ```
#[derive(Default)]
#[must_use]
pub struct Rules {
    clock: Option<Box<dyn Clock>>,
    max_page_size: Option<usize>,
    max_nesting: Option<usize>,
    max_load_rows: Option<usize>,
    max_depth: Option<usize>,
    types: HashMap<TypeId, TypeRules>,
    pub(crate) across: Across,
    pub(crate) has_stamps: bool,
    pub(crate) has_soft_deleted_children: bool,
}

#[derive(Default)]
pub(crate) struct TypeRules {
    validators: Vec<Validator>,
    stamps: Vec<FieldStamp>,
    pub scopes: Vec<Scope>,
    pub soft_deletion: Option<SoftDeletion>,
    #[cfg(feature = "history")]
    pub recorder: Option<std::sync::Arc<crate::backend::history::Recorder>>,
}

impl Rules {
    /// No rules, the system clock and the default limits.
    pub fn new() -> Self {
        Self::default()
    }

    /// Replaces the system clock, which rules read through `SaveContext::now`.
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.clock = Some(Box::new(clock));
        self
    }

    /// Adds a check on every `T`, root or child, that runs after its own
    /// [`Validate`](holdfast_domain::Validate).
    pub fn validator<T: Entity>(
        mut self,
        validate: impl Fn(&T, &mut Violations) + Send + Sync + 'static,
    ) -> Self {
        self.of_mut::<T>().validators.push(Box::new(move |entity, violations| {
            if let Some(entity) = entity.downcast_ref() {
                validate(entity, violations);
            }
        }));
        self
    }

    /// Confines every read and write of `A` to what satisfies `scope`, for the `V` that
    /// [`Store::with`](crate::Store::with) attached: the tenant, say. With no `V` attached, each fails
    /// with [`Error::OutOfScope`](crate::Error::OutOfScope).
    ///
    /// A save checks it in memory, so it can test only the aggregate itself. Joined and read-only fields count
    /// as the database has them, before the save and after it.
    ///
    /// ```
    /// # use holdfast::{Error, prelude::*, testing::MemoryStore};
    /// # #[derive(Clone, Debug, PartialEq, Aggregate)]
    /// # struct Task { id: Id<Task>, tenant: String }
    /// struct Tenant(&'static str);
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let rules = Rules::new().scope(|tenant: &Tenant| Task::spec(|task| task.tenant.eq(tenant.0)));
    /// let tasks = MemoryStore::with_rules(rules).with(Tenant("north")).repository();
    /// let refused = tasks.add(Task { id: Id::new(), tenant: "south".into() }).await;
    /// assert!(matches!(refused, Err(Error::OutOfScope(_))));
    /// # }
    /// ```
    pub fn scope<V: Any, A: Aggregate>(
        mut self,
        scope: impl Fn(&V) -> Spec<A> + Send + Sync + 'static,
    ) -> Self {
        let condition =
            move |attached: &Attachments| Ok(scope(attached.get().ok_or(type_name::<V>())?).into_expr().0);
        self.of_mut::<A>().scopes.push(Box::new(condition));
        self
    }

    /// The most aggregates that a list or a page may hold: 10,000 unless set.
    pub fn max_page_size(mut self, aggregates: usize) -> Self {
        self.max_page_size = Some(aggregates);
        self
    }

    /// How many levels a specification may have: 64 unless set, and never more than 256.
    pub fn max_nesting(mut self, levels: usize) -> Self {
        self.max_nesting = Some(levels);
        self
    }

    /// The most rows that one load may bring from a database, all its aggregates together: 1,000,000 unless
    /// set. A load of more stops there and fails with [`Error::TooLarge`](crate::Error::TooLarge).
    pub fn max_load_rows(mut self, rows: usize) -> Self {
        self.max_load_rows = Some(rows);
        self
    }

    /// How many levels an aggregate may have, the root included: 100 unless set, and never more than 250,
    /// which fits on the stack of a tokio task.
    pub fn max_depth(mut self, levels: usize) -> Self {
        self.max_depth = Some(levels);
        self
    }

    /// Adds `other`'s rules, handlers, validators, stamps and scopes after these. Whatever else it sets
    /// replaces what is set here.
    pub fn and(mut self, other: Self) -> Self {
        for (ty, theirs) in other.types {
            let ours = self.types.entry(ty).or_default();
            ours.validators.extend(theirs.validators);
            ours.stamps.extend(theirs.stamps);
            ours.scopes.extend(theirs.scopes);
            ours.soft_deletion = theirs.soft_deletion.or(ours.soft_deletion.take());
            #[cfg(feature = "history")]
            if theirs.recorder.is_some() {
                ours.recorder = theirs.recorder;
            }
        }
        self.across.append(other.across);
        Self {
            across: self.across,
            has_stamps: self.has_stamps || other.has_stamps,
            has_soft_deleted_children: self.has_soft_deleted_children || other.has_soft_deleted_children,
            clock: other.clock.or(self.clock),
            max_page_size: other.max_page_size.or(self.max_page_size),
            max_nesting: other.max_nesting.or(self.max_nesting),
            max_load_rows: other.max_load_rows.or(self.max_load_rows),
            max_depth: other.max_depth.or(self.max_depth),
            types: self.types,
        }
    }

    pub(crate) fn of_mut<T: Entity>(&mut self) -> &mut TypeRules {
        self.types.entry(TypeId::of::<T>()).or_default()
    }

    pub(crate) fn of(&self, ty: TypeId) -> Option<&TypeRules> {
        self.types.get(&ty)
    }

    /// Whether a stamp or a soft deletion puts the time of a save into this field.
    pub(crate) fn sets_time(&self, entity: &EntityInfo, field: usize) -> bool {
        self.of((entity.type_id)()).is_some_and(|rules| {
            rules.stamps.iter().any(|stamp| stamp.field == Some(field))
                || rules.soft_deletion.as_ref().is_some_and(|deletion| deletion.field == field)
        })
    }

    /// Whether any code looks at entities of this type before they are written.
    pub(crate) fn watches(&self, entity: &EntityInfo) -> bool {
        !self.across.in_save.is_empty()
            || entity.prepare.is_some()
            || entity.validate.is_some()
            || self.of((entity.type_id)()).is_some_and(|rules| !rules.validators.is_empty())
    }

    pub(crate) fn now(&self) -> DateTime<Utc> {
        self.clock.as_deref().unwrap_or(&SystemClock).now()
    }

    pub(crate) fn page_limit(&self) -> usize {
        // The engines count rows in 63 bits, and a list asks for one more than it may hold.
        self.max_page_size.unwrap_or(10_000).min(usize::MAX >> 2)
    }

    #[doc(hidden)]
    pub fn load_limits(&self) -> LoadLimits {
        LoadLimits {
            rows: self.max_load_rows.unwrap_or(1_000_000).min(usize::MAX >> 2),
            depth: self.max_depth.unwrap_or(100).clamp(1, crate::backend::DEEPEST),
        }
    }

    pub(crate) fn nesting_limit(&self) -> usize {
        self.max_nesting.unwrap_or(64).min(MAX_NESTING)
    }

    pub(crate) fn validate(&self, entity: &dyn Node) -> Violations {
        let info = entity.entity_info();
        let mut violations = Violations::new();
        if let Some(validate) = info.validate {
            validate(entity, &mut violations);
        }
        for validate in self.of((info.type_id)()).into_iter().flat_map(|rules| &rules.validators) {
            validate(entity, &mut violations);
        }
        violations
    }
}

impl fmt::Debug for Rules {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rules")
            .field("max_page_size", &self.page_limit())
            .field("max_nesting", &self.nesting_limit())
            .finish_non_exhaustive()
    }
}
