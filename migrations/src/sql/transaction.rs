//! Whether the statements of a file can run in the runner's transaction.

use sea_orm_migration::DbErr;

use super::split::{Role, Statement};
use super::{Flaw, OPT_OUT};
use crate::admin::Syntax;

/// Flyway notices these by itself, and golang-migrate and Prisma open no transaction, so their files have no
/// mark: one with only statements that a transaction refuses, or one with several transactions of its own.
pub(super) fn is_impossible(statements: &[Statement], syntax: Syntax) -> bool {
    let control: Vec<_> =
        statements.iter().map(|it| it.role).filter(|role| *role != Role::Ordinary).collect();
    if !control.is_empty() {
        return control.len() > 2 && control.chunks(2).all(|pair| pair == [Role::Begin, Role::Commit]);
    }
    let mut work = statements.iter().map(words).filter(|words| !is_setting(words)).peekable();
    work.peek().is_some() && work.all(|words| refuses_transaction(&words, syntax))
}

/// The first few, in upper case and each with a space after it.
fn words(statement: &Statement) -> String {
    let words = statement.sql.split(|it: char| it.is_whitespace() || "(),".contains(it));
    words.filter(|word| !word.is_empty()).take(12).map(|word| word.to_ascii_uppercase() + " ").collect()
}

/// `SET LOCAL` would do nothing outside a transaction.
fn is_setting(words: &str) -> bool {
    (words.starts_with("SET ") && !words.starts_with("SET LOCAL ")) || words.starts_with("RESET ")
}

fn refuses_transaction(words: &str, syntax: Syntax) -> bool {
    const POSTGRES: [&str; 11] = [
        "CREATE INDEX CONCURRENTLY ",
        "CREATE UNIQUE INDEX CONCURRENTLY ",
        "DROP INDEX CONCURRENTLY ",
        "REINDEX SCHEMA ",
        "REINDEX DATABASE ",
        "REINDEX SYSTEM ",
        "CREATE DATABASE ",
        "DROP DATABASE ",
        "CREATE TABLESPACE ",
        "DROP TABLESPACE ",
        "ALTER SYSTEM ",
    ];
    let is_concurrent = words.contains(" CONCURRENTLY ")
        && (words.starts_with("REINDEX ")
            || (words.starts_with("ALTER TABLE ") && words.contains(" DETACH PARTITION ")));
    words.starts_with("VACUUM ")
        || (syntax == Syntax::Postgres && (is_concurrent || POSTGRES.iter().any(|it| words.starts_with(it))))
}

/// Tools wrap their scripts in a transaction, and the runner's own stands in for that one.
pub(super) fn unwrap(statements: &mut Vec<Statement>) -> Result<(), Flaw> {
    let control: Vec<_> = statements.iter().filter(|statement| statement.role != Role::Ordinary).collect();
    match control[..] {
        [] | [Statement { role: Role::Begin, .. }, Statement { role: Role::Commit, .. }] => {}
        [.., last] => {
            let problem =
                format!("the file runs in one transaction; to manage your own, add the line `-- {OPT_OUT}`");
            return Err((last.line, problem));
        }
    }
    statements.retain(|statement| statement.role == Role::Ordinary);
    Ok(())
}

/// What to add to the error of a statement that failed for being in a transaction.
pub(super) fn advice(error: &DbErr) -> Option<String> {
    let DbErr::Exec(sea_orm::RuntimeErr::SqlxError(cause)) = error else { return None };
    let reported = cause.as_database_error()?;
    // PostgreSQL's codes for that, and for an enum's value that is used before its commit.
    let is_the_cause = matches!(reported.code().as_deref(), Some("25001" | "55P04" | "2D000"))
        || ["within a transaction", "inside a transaction"].iter().any(|it| reported.message().contains(it));
    is_the_cause.then(|| format!("; to run the file outside a transaction, add the line `-- {OPT_OUT}`"))
}
