//! Orders and their shipments. `domain` and `application` name no database, and only `http` knows HTTP.

pub mod application;
pub mod domain;
pub mod http;
pub mod infrastructure;
pub mod server;
