//! Compiles and runs the code in the manual's pages, which `build.rs` gathers.

mod adopting;
mod caching;
mod events;
mod history;
mod mapping;
mod migrations;
mod modelling;
mod observability;
mod production;
mod querying;
mod readme;
mod rules;
mod saving;
mod tables;
mod testing;
mod tutorial;
