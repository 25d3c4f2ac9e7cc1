//! What the caller, the hooks and the rules of one store have seen, and its clock.

use std::sync::{Arc, Mutex};

use chrono::{DateTime, Utc};

/// A parcel's id, and the number of an item in it.
pub type Place = (i32, i32);

#[derive(Debug, PartialEq)]
pub enum Note {
    /// A line of the story.
    Did(String),
    Saw(String),
    Reached(String),
    /// The type, id and creation time of an entity that was asked.
    Veto(&'static str, i32, i64),
    MovedByHook(Place, Place),
    /// From where and to where, as the before-commit rule is told.
    Moved(String, String),
    /// The number of an event that an in-save handler met.
    Handled(u32),
    /// The same after the commit.
    Announced(u32),
}

impl Note {
    pub fn as_deed(&self) -> Option<&str> {
        if let Self::Did(deed) = self { Some(deed) } else { None }
    }
}

#[derive(Clone, Default)]
pub struct Journal(Arc<Mutex<Pages>>);

#[derive(Default)]
struct Pages {
    notes: Vec<Note>,
    second: i64,
    serial: u32,
}

impl Journal {
    pub fn note(&self, note: Note) {
        self.0.lock().unwrap().notes.push(note);
    }

    pub fn did(&self, deed: impl Into<String>) {
        self.note(Note::Did(deed.into()));
    }

    pub fn saw(&self, sight: String) {
        self.note(Note::Saw(sight));
    }

    pub fn reached(&self, outcome: &str) {
        self.note(Note::Reached(outcome.into()));
    }

    pub fn take(&self) -> Vec<Note> {
        std::mem::take(&mut self.0.lock().unwrap().notes)
    }

    pub fn start_over(&self) {
        *self.0.lock().unwrap() = Pages::default();
    }

    /// Higher than any that it has given.
    pub fn serial(&self) -> u32 {
        let mut pages = self.0.lock().unwrap();
        pages.serial += 1;
        pages.serial
    }

    pub fn tick(&self) {
        self.0.lock().unwrap().second += 1;
    }

    pub fn now(&self) -> DateTime<Utc> {
        DateTime::from_timestamp(self.0.lock().unwrap().second, 0).unwrap()
    }
}
