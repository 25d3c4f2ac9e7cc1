//! One suite, written once and run on every engine. It is one binary, which links faster than many.

mod company;
mod concurrency;
mod loading;
mod ownership;
mod rules;
mod saving;
mod setup;
mod transactions;
mod unit_of_work;
mod use_cases;
