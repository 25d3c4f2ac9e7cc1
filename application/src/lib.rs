//! Repositories, the unit of work and the save pipeline. Nothing here knows SQL.

mod attempt;
#[doc(hidden)]
pub mod backend;
mod change;
mod clock;
mod deleted_children;
mod difference;
mod error;
mod event;
#[cfg(feature = "history")]
pub mod history;
mod hold;
mod idempotency;
mod identity_map;
mod locked;
mod matches;
mod misses;
mod movement;
mod order;
mod page;
mod pipeline;
mod preview;
mod report;
mod repository;
mod retry;
mod rules;
mod save;
mod store;
#[doc(hidden)]
pub mod telemetry;
#[cfg(feature = "testing")]
pub mod testing;
mod together;
mod tracked;
mod unit_of_work;

pub use change::{AnyChange, Change, ChangeKind, ChangeSet, Changes, Origin};
pub use clock::Clock;
pub use difference::Difference;
pub use error::{Conflict, Constraint, Error, Fault, Result, RuleFailure, Undecodable};
pub use event::{EventHeaders, Recorded};
pub use idempotency::IdempotencyKey;
pub use locked::Locked;
pub use matches::Matches;
pub use movement::Move;
pub use page::{AggregateStream, Cursor, CursorPage, Page};
pub use preview::SavePreview;
pub use report::SaveReport;
pub use repository::{Repository, StoreRepository};
pub use retry::{Retry, Retryable, retry};
pub use rules::{ActingUser, Rules, SaveRule, Watched};
pub use save::Save;
pub use store::Store;
pub use together::{Borrowed, Together};
pub use tracked::Tracked;
pub use unit_of_work::UnitOfWork;
