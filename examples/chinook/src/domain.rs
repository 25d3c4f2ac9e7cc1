//! A music store. Nothing here knows a table.

mod artist;
mod invoice;
mod playlist;

pub use artist::{Album, Artist, Track};
pub use invoice::{Address, Invoice, Line, Quantity};
pub use playlist::Playlist;
