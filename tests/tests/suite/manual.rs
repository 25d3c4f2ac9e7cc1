//! Compiles and runs the code in the manual's pages, which `build.rs` gathers.

mod events;
mod mapping;
mod migrations;
mod querying;
mod readme;
mod rules;
mod saving;
