//! One face for the aggregates of all field types, so that the checks are compiled once.

use std::error::Error as _;
use std::fmt;
use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;
use holdfast::{Error, async_trait};

use super::fields::Value;

/// What an aggregate holds.
#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub id: i32,
    pub value: Option<Value>,
    pub children: Vec<ChildState>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ChildState {
    pub id: i32,
    pub value: Option<Value>,
    pub other: i32,
}

impl State {
    /// A root and three children, which all hold `value`.
    pub fn filled(id: i32, value: Option<&Value>) -> Self {
        let child = |place| ChildState { id: id * 10 + place, value: value.cloned(), other: 0 };
        Self { id, value: value.cloned(), children: (0..3).map(child).collect() }
    }

    /// Each value with its path.
    pub fn cells(&self) -> Vec<(String, &Option<Value>)> {
        let mut cells = vec![("value".to_owned(), &self.value)];
        for child in &self.children {
            cells.push((format!("children[{}].value", child.id), &child.value));
        }
        cells
    }
}

/// A query on the root's value.
#[derive(Clone, Debug)]
pub enum Question {
    Eq(Value),
    IsIn(Vec<Value>),
    IsNone,
    Lt(Value),
    Ge(Value),
    Ascending,
    Descending,
}

#[async_trait]
pub trait Subject: Send + Sync {
    /// Loads an aggregate, which the next `save` with its id then changes.
    async fn load(&mut self, id: i32) -> holdfast::Result<Option<State>>;

    /// Saves a new or a loaded aggregate with this state, and returns what is in memory afterwards.
    async fn save(&mut self, wanted: &State) -> holdfast::Result<State>;

    /// The ids of the first `most` aggregates, from a stream with pages of this size.
    async fn ask(&self, question: &Question, page: usize, most: usize) -> holdfast::Result<Vec<i32>>;
}

pub enum Failure {
    Error(Error),
    Panic(String),
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Error(error) => {
                // The last cause has the server's own words.
                let causes = std::iter::successors(error.source(), |&cause| cause.source());
                write!(f, "Error::{}: {}", error.name(), causes.last().unwrap_or(error))
            }
            Self::Panic(message) => write!(f, "panic: {message}"),
        }
    }
}

/// Makes a panic one more fault, so that the other pairs still run.
pub async fn guarded<T>(call: impl Future<Output = holdfast::Result<T>>) -> Result<T, Failure> {
    match AssertUnwindSafe(call).catch_unwind().await {
        Ok(outcome) => outcome.map_err(Failure::Error),
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            Err(Failure::Panic(text.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default().to_owned()))
        }
    }
}
