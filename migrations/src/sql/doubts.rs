//! Finds the files that are probably not meant as migrations of their own.
//!
//! A doubt stops a migration only when it is about to be applied, so a database that has it goes on working.

use std::collections::BTreeMap;

use super::layout::{Scale, has_direction};
use super::marks::{self, Tool};
use super::name::{Form, UNDO_WORDS};
use super::{SqlMigration, Version};

/// What file managers, editors and merge tools add to a name.
const COPY_WORDS: [&str; 11] =
    ["copy", "kopie", "copie", "copia", "cópia", "kopia", "копия", "bak", "orig", "conflicted", "conflict"];

pub(super) fn raise(migrations: &mut [SqlMigration], scale: Scale) {
    let by_name: BTreeMap<_, _> = migrations.iter().map(|it| (&*it.name, it)).collect();
    let mut by_version = BTreeMap::<_, Vec<_>>::new();
    for migration in migrations.iter() {
        by_version.entry(scale.rank(migration)).or_default().push(migration);
    }
    let needs_versions = migrations.iter().any(|migration| {
        let file = migration.main_file();
        Version::of(&migration.name).is_some()
            && (file.form != Form::Plain || marks::tool(&file.text).is_some())
    });
    let pairs_by_suffix = migrations
        .iter()
        .any(|it| it.name.ends_with("_up") && it.files.len() > 1 && !has_direction(it.main_file()));
    let doubt = |migration: &SqlMigration| {
        let rank = scale.rank(migration);
        let peers = by_version.get(&rank).filter(|_| rank.is_some()).into_iter().flatten();
        let mut peers = peers.filter(|peer| peer.name != migration.name);
        copy(migration, &by_name)
            .or_else(|| undoing(migration, pairs_by_suffix))
            .or_else(|| peers.find_map(|peer| same_version(migration, peer, &by_name)))
            .or_else(|| stray(migration).filter(|_| needs_versions))
    };
    let doubts: Vec<_> = migrations.iter().map(doubt).collect();
    for (migration, doubt) in migrations.iter_mut().zip(doubts) {
        migration.doubt = doubt;
    }
}

type ByName<'a> = BTreeMap<&'a str, &'a SqlMigration>;

/// Its name is another's with an addition, as in `1_a copy`, `1_a (2)` or `Copy of 1_a`.
fn copy(migration: &SqlMigration, by_name: &ByName<'_>) -> Option<String> {
    let name = &migration.name;
    let is_copy_word = |word: &String| COPY_WORDS.contains(&&**word);
    let original = name.match_indices([' ', '(', '_', '-', '.']).find_map(|(at, _)| {
        let (before, after) = name.split_at(at);
        let added = words(after);
        let is_counter = after.starts_with([' ', '(']) && added.is_empty();
        let is_marked = after.starts_with([' ', '(']) && added.iter().any(is_copy_word);
        let is_suffixed = matches!(&added[..], [word] if is_copy_word(word));
        let extended = by_name.get(before).filter(|original| {
            is_counter
                || is_marked
                || is_suffixed
                || after.starts_with(" - ")
                || is_alike(migration, original) && !after.starts_with(['_', '-'])
        });
        let is_prefixed = after.starts_with(' ') && words(before).first().is_some_and(is_copy_word);
        extended.or_else(|| by_name.get(&after[1..]).filter(|_| is_prefixed))
    })?;
    Some(is_a_copy(migration, original))
}

fn is_a_copy(migration: &SqlMigration, original: &SqlMigration) -> String {
    let (copy, original) = (&migration.main_file().name, &original.main_file().name);
    format!("`{copy}` looks like a copy of `{original}`; remove it, or give it a version of its own")
}

fn is_alike(a: &SqlMigration, b: &SqlMigration) -> bool {
    let (a, b) = (a.main_file().text.trim(), b.main_file().text.trim());
    a == b && !a.lines().all(|line| line.is_empty() || line.starts_with("--"))
}

/// It is called as SQL that undoes is, and either has no version, as `down.sql` and `rollback_1.sql`, or is
/// left over in a folder of `_up` and `_down` pairs.
fn undoing(migration: &SqlMigration, pairs_by_suffix: bool) -> Option<String> {
    let is_left_over = pairs_by_suffix && migration.name.ends_with("_down");
    ((is_left_over || Version::of(&migration.name).is_none()) && is_named_as_undo(migration))
        .then(|| may_undo(migration))
}

fn is_named_as_undo(migration: &SqlMigration) -> bool {
    let (file, mut words) = (migration.main_file(), words(&migration.name));
    let is_misspelt_flyway =
        migration.name.strip_prefix('U').is_some_and(|rest| rest.starts_with(char::is_numeric));
    words.retain(|word| word.len() > 1);
    let is_undo = |word: Option<&String>| word.is_some_and(|word| UNDO_WORDS.contains(&&**word));
    file.form == Form::Plain
        && !has_direction(file)
        && (is_misspelt_flyway || is_undo(words.first()) || is_undo(words.last()))
}

fn may_undo(migration: &SqlMigration) -> String {
    format!(
        "`{}` is named as if it undid a migration; if it does, call it NAME.down.sql after that one, and if \
         not, end its name in `.up.sql`",
        migration.main_file().name
    )
}

fn same_version(migration: &SqlMigration, peer: &SqlMigration, by_name: &ByName<'_>) -> Option<String> {
    // Those are the ones to name.
    if copy(peer, by_name).is_some() || (is_named_as_undo(peer) && !is_named_as_undo(migration)) {
        return None;
    }
    if is_named_as_undo(migration) {
        return Some(may_undo(migration));
    }
    if is_alike(migration, peer) && migration.name > peer.name {
        return Some(is_a_copy(migration, peer));
    }
    // `1_a.dwon.sql` is no migration of its own, whatever the layout.
    let is_suffixed = migration.name.strip_prefix(&peer.name).is_some_and(|rest| rest.starts_with('.'));
    (is_suffixed || (is_known_by_version(migration) && is_known_by_version(peer))).then(|| {
        let (a, b) = (&migration.main_file().name, &peer.main_file().name);
        format!("`{a}` and `{b}` have the same version; give the one that is not yet applied a new one")
    })
}

/// sea-orm, Prisma and sql-migrate know a migration by its whole name, and a day or `1a` is no full version.
fn is_known_by_version(migration: &SqlMigration) -> bool {
    let (file, Some(version)) = (migration.main_file(), Version::of(&migration.name)) else { return false };
    let (.., rest) = version.around_last();
    match file.form {
        Form::Flyway => true,
        Form::Prisma => false,
        Form::Plain | Form::Diesel => {
            !migration.name.starts_with('m')
                && !version.is_day()
                && !rest.starts_with(char::is_alphabetic)
                && marks::tool(&file.text) != Some(Tool::SqlMigrate)
        }
    }
}

/// The tool whose folder this is would not run it, as with a `schema.sql` or a `seed.sql`.
fn stray(migration: &SqlMigration) -> Option<String> {
    let file = migration.main_file();
    let is_stray = Version::of(&migration.name).is_none() && file.form == Form::Plain && !has_direction(file);
    is_stray.then(|| {
        format!(
            "`{}` has no version, unlike the migrations beside it; move it out of the folder, or to have it \
             run after them, end its name in `.up.sql`",
            file.name
        )
    })
}

fn words(text: &str) -> Vec<String> {
    text.split(|it: char| !it.is_alphabetic())
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect()
}
