//! Signs that a migration which the history lacks has run all the same.

use super::digest;

/// A row of another tool's history, or of this one under another name.
#[derive(Clone)]
pub(crate) struct Claim {
    /// As in "sqlx's `_sqlx_migrations`".
    pub source: String,
    pub standing: Standing,
    /// Tells this run of this migration from any other. Its checksum is stored, so its form is fixed.
    pub stamp: String,
    pub applied_at: Option<i64>,
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Standing {
    Applied,
    Failed,
    /// The row with this name may be the same migration, or another.
    Resembles(String),
}

impl Claim {
    /// What the notes keep of claims that no longer hold.
    pub fn mark(claims: &[Self]) -> Option<String> {
        let stamps = Vec::from_iter(claims.iter().map(|claim| claim.stamp.as_str()));
        (!claims.is_empty()).then(|| digest(&stamps.join("\n")))
    }

    /// Why the migration does not run, and what to do.
    pub fn refusal(&self, name: &str) -> String {
        let source = &self.source;
        match &self.standing {
            Standing::Applied => format!(
                "{source} has `{name}` as applied; run `adopt` to take that history over, \
                 or `resolve {name} --pending` if this file has not run"
            ),
            Standing::Failed => format!(
                "{source} has a failure that may have left part of `{name}` behind; mend it with that tool \
                 and run `adopt`, or run `resolve {name} --applied` or `resolve {name} --pending`"
            ),
            Standing::Resembles(other) => format!(
                "`{name}` may have run already, since {source} has `{other}`; run `resolve {name} --applied` \
                 if they are one migration, or `resolve {name} --pending` if this one has yet to run"
            ),
        }
    }
}
