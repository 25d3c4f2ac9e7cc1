//! Orders and their shipments. `domain` and `application` name no database.

pub mod application;
pub mod domain;
pub mod infrastructure;
