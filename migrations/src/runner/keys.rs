//! The check of foreign keys that an engine does not enforce while a migration runs.

use sea_orm_migration::sea_orm::DbBackend;

use crate::admin::{BrokenKey, Flaw};
use crate::set::Migration;

/// What may yet give a key that leads nowhere its table.
pub(super) enum Sequel<'a> {
    /// The migration is being reverted, to a schema that has been there before.
    Reverting,
    Pending(&'a [Migration], DbBackend),
}

/// Why the migration that made `after` of `before` must not be committed.
pub(super) fn objection(before: &[BrokenKey], after: &[BrokenKey], sequel: &Sequel<'_>) -> Option<String> {
    let was_as_bad = |key: &BrokenKey| {
        before.iter().filter(|old| old.child == key.child).any(|old| match (old.flaw, key.flaw) {
            // Keys that cannot even be checked are for a migration to repair.
            (Flaw::Unchecked { .. }, _) => true,
            (Flaw::Rows(were), Flaw::Rows(are)) => old.parent == key.parent && were >= are,
            (old_flaw, flaw) => old.parent == key.parent && old_flaw == flaw,
        })
    };
    let can_wait = |key: &BrokenKey| {
        matches!(key.flaw, Flaw::NoTable | Flaw::Unchecked { has_rows: false }) && sequel.may_mend(key)
    };
    let BrokenKey { child, parent, flaw } = after.iter().find(|key| !was_as_bad(key) && !can_wait(key))?;
    let end = match flaw {
        Flaw::Rows(_) => format!("`{parent}`"),
        Flaw::NoTable => format!("the missing table `{parent}`"),
        Flaw::Unchecked { .. } => format!("columns of `{parent}` that are missing or not unique"),
    };
    Some(format!(
        "it breaks the foreign key from `{child}` to {end}; foreign keys are off while a migration runs, so nothing \
         cascades, and a table is rebuilt by creating its successor, copying, dropping it and renaming the successor"
    ))
}

impl Sequel<'_> {
    /// Whether a later migration names either table, as one in Rust may.
    fn may_mend(&self, key: &BrokenKey) -> bool {
        let Self::Pending(later, backend) = self else { return true };
        later.iter().any(|migration| match migration {
            Migration::Rust(_) => true,
            Migration::Sql(files) => {
                let text = files.text(*backend).unwrap_or_default().to_lowercase();
                [&key.child, &key.parent].iter().any(|table| has_word(&text, &table.to_lowercase()))
            }
        })
    }
}

fn has_word(text: &str, word: &str) -> bool {
    let is_in_word = |letter: char| letter.is_alphanumeric() || letter == '_';
    let mut places = text.match_indices(word).map(|(at, _)| (&text[..at], &text[at + word.len()..]));
    places.any(|(before, after)| !before.ends_with(is_in_word) && !after.starts_with(is_in_word))
}
