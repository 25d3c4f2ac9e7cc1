//! Repositories, the unit of work and the save pipeline. Nothing here knows SQL.

#[doc(hidden)]
pub mod backend;
mod clock;
mod error;
mod page;
mod pipeline;
mod report;
mod repository;
mod retry;
mod rules;
mod store;
#[cfg(feature = "testing")]
pub mod testing;
mod tracked;
mod unit_of_work;

pub use clock::{Clock, SystemClock};
pub use error::{Conflict, Constraint, Error, Fault, Result, Undecodable};
pub use page::{AggregateStream, Cursor, CursorPage, Page};
pub use report::SaveReport;
pub use repository::{Repository, StoreRepository};
pub use retry::{Retry, Retryable, retry};
pub use rules::Rules;
pub use store::Store;
pub use tracked::Tracked;
pub use unit_of_work::UnitOfWork;
