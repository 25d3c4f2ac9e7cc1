//! One suite, written once and run on every engine. It is one binary, which links faster than many.

mod board;
mod company;
mod concurrency;
mod exactness;
mod existing_data;
mod generated;
mod keys;
mod loading;
mod ordering;
mod ownership;
mod random_edits;
mod references;
mod requests;
mod rules;
mod saving;
mod setup;
mod structure;
mod transactions;
mod unit_of_work;
mod use_cases;
mod value_objects;
