//! The backend on every engine.

mod scaling;
