//! Runs `holdfast scaffold`, compiles what it writes, and runs that against the database.

mod awkward;
mod chinook;
mod command;
mod compiler;
mod manual;
mod project;
