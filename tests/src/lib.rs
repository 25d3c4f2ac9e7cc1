//! What the suite and the examples' tests stand on: a database for each test, on every engine.

mod database;
mod engine;
pub mod histories;
mod macros;
#[cfg(unix)]
mod pooler;
mod proxy;
#[cfg(unix)]
mod server;

pub use database::Db;
pub use engine::{Engine, run, run_in_memory};
#[cfg(unix)]
pub use pooler::Pooler;
pub use proxy::{Cut, Proxy};
#[cfg(unix)]
pub use server::Server;
