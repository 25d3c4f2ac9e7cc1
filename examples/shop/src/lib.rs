//! A domain that knows no database, in two releases. The second has more fields.

mod money;
pub mod orders;

pub use money::Money;
