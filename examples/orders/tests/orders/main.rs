//! The backend on every engine.

mod api;
mod bad_input;
mod client;
mod commands;
mod instance;
mod races;
mod scaling;
#[cfg(unix)]
mod shutdown;
