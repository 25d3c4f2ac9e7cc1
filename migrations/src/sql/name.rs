//! What a file is, as far as its path tells.

use sea_orm_migration::sea_orm::DbBackend;

use super::Version;
use crate::Direction;

pub(super) const REPEATABLE: &str = "R__";

/// Words that set the SQL that undoes a migration apart.
pub(super) const UNDO_WORDS: [&str; 5] = ["down", "undo", "rollback", "revert", "downgrade"];

/// After a dot, these would say when or where a file runs, in a way that is not known here.
const FOREIGN_PARTS: [&str; 14] = [
    "do",
    "sql",
    "oracle",
    "mssql",
    "sqlserver",
    "pg",
    "pgsql",
    "psql",
    "cockroach",
    "cockroachdb",
    "clickhouse",
    "redshift",
    "snowflake",
    "tidb",
];

/// The endings of files that hold a migration, if their names start with a version.
const FOREIGN_SQL: [&str; 7] = [".psql", ".pgsql", ".mysql", ".ddl", ".sql.txt", ".sql.gz", ".sql.tmpl"];

/// The languages of Flyway's migrations other than SQL, and refinery's.
const PROGRAMS: [&str; 11] = ["java", "kt", "scala", "groovy", "py", "sh", "bash", "ps1", "bat", "cmd", "rs"];

/// What follows `before` or `after` in the names of Flyway's callbacks starts with one of these.
const EVENTS: [&str; 12] = [
    "Migrate",
    "EachMigrate",
    "Repeatables",
    "Versioned",
    "Undo",
    "EachUndo",
    "Clean",
    "Info",
    "Validate",
    "Baseline",
    "Repair",
    "Connect",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    /// `NAME.sql` or `NAME.up.sql`.
    Plain,
    /// `V1__NAME.sql`, `U1__NAME.sql` or `R__NAME.sql`.
    Flyway,
    /// `NAME/up.sql` or `NAME/down.sql`.
    Diesel,
    /// `NAME/migration.sql`.
    Prisma,
}

/// One direction of a migration.
pub(super) struct Step<'a> {
    /// The migration's name, except that Flyway's undo file has a `U` for the `V`.
    pub stem: &'a str,
    pub form: Form,
    pub direction: Direction,
    pub engine: Option<DbBackend>,
}

pub(super) enum Entry<'a> {
    Step(Step<'a>),
    /// Flyway's settings for the file of this path.
    ScriptSettings(&'a str),
    /// Diesel's settings for the migration of this name.
    Metadata(&'a str),
    /// One of goose's migrations, if the folder is goose's.
    Go,
    Other,
}

/// An error completes "the file ...".
pub(super) fn classify(path: &str) -> Result<Entry<'_>, String> {
    if path.split('/').any(|part| part.starts_with('.')) {
        return Ok(Entry::Other);
    }
    let (folder, leaf) = path.rsplit_once('/').map_or((None, path), |(folder, leaf)| (Some(folder), leaf));
    let lower = leaf.to_ascii_lowercase();
    if lower.ends_with(".sql.conf") {
        return Ok(Entry::ScriptSettings(&path[..path.len() - ".conf".len()]));
    }
    if let (Some(folder), "metadata.toml") = (folder, &*lower) {
        return Ok(Entry::Metadata(folder));
    }
    if !lower.ends_with(".sql") {
        return other(leaf, &lower);
    }
    let (stem, direction, engine) = split(leaf).ok_or(
        "is not a migration's file name; use NAME.up.sql or NAME.down.sql, and for one engine \
         NAME.up.postgres.sql, .mysql.sql or .sqlite.sql",
    )?;
    if is_callback(stem) {
        return Err(
            "is a callback of Flyway, and Holdfast runs none; move it out of the folder, or make it \
                    a repeatable migration, `R__NAME.sql`"
                .into(),
        );
    }
    let step = |stem, form, direction| Ok(Entry::Step(Step { stem, form, direction, engine }));
    let direction_or_up = direction.unwrap_or(Direction::Up);
    match (flyway_prefix(stem), folder) {
        (Some('B'), _) => {
            Err("is a baseline of Flyway, which only a new database would run; move it out of \
                               the folder, or if the files that it sums up are gone, change its `B` to a `V`"
                .into())
        }
        (Some('U'), _) if direction != Some(Direction::Up) => step(stem, Form::Flyway, Direction::Down),
        (Some('U'), _) => Err("is named both as an undo file and as an up file; rename it".into()),
        (Some(_), _) => step(stem, Form::Flyway, direction_or_up),
        (None, None) => step(stem, Form::Plain, direction_or_up),
        (None, Some(folder)) => match (&*stem.to_ascii_lowercase(), direction, folder.contains('/')) {
            ("up", None, false) => step(folder, Form::Diesel, Direction::Up),
            ("down", None, false) => step(folder, Form::Diesel, Direction::Down),
            ("migration", _, false) => step(folder, Form::Prisma, direction_or_up),
            _ => Err("is in a subfolder, where only NAME/up.sql, NAME/down.sql, NAME/migration.sql and \
                      Flyway's files are migrations; move it, or name the folder that has the migrations"
                .into()),
        },
    }
}

fn other<'a>(leaf: &str, lower: &str) -> Result<Entry<'a>, String> {
    let (stem, extension) = leaf.rsplit_once('.').unwrap_or((leaf, ""));
    if flyway_prefix(stem).is_some() && PROGRAMS.contains(&extension) {
        return Err(not_sql());
    }
    if Version::of(leaf).is_none() && flyway_prefix(stem).is_none() {
        return Ok(Entry::Other);
    }
    if FOREIGN_SQL.iter().any(|ending| lower.ends_with(ending)) {
        return Err("looks like a migration, but does not end in `.sql`; rename it, or move it away".into());
    }
    let is_go =
        extension == "go" && !stem.ends_with("_test") && leaf.starts_with(|it: char| it.is_ascii_digit());
    Ok(if is_go { Entry::Go } else { Entry::Other })
}

pub(super) fn not_sql() -> String {
    "is a migration that is not written in SQL; put an SQL file or a Rust migration of the same name in \
     its place"
        .into()
}

/// The `V`, `U`, `B` or `R` of a name in Flyway's form.
pub(super) fn flyway_prefix(stem: &str) -> Option<char> {
    if stem.starts_with(REPEATABLE) {
        return Some('R');
    }
    let (prefix, rest) = stem.split_at_checked(1)?;
    let version = rest.split_once("__").map_or(rest, |(version, _)| version);
    let is_number = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let prefix = match prefix {
        "V" => 'V',
        "U" => 'U',
        "u" if version != rest => 'U',
        "B" if version != rest => 'B',
        _ => return None,
    };
    version.split(['.', '_']).all(is_number).then_some(prefix)
}

fn is_callback(stem: &str) -> bool {
    let event = stem.split_once("__").map_or(stem, |(event, _)| event);
    let moment = event.strip_prefix("before").or_else(|| event.strip_prefix("after"));
    matches!(event, "createSchema" | "beforeCreateSchema")
        || moment.is_some_and(|moment| {
            moment.chars().all(char::is_alphabetic) && EVENTS.iter().any(|it| moment.starts_with(it))
        })
}

/// The stem, the direction and the engine in the name of an `.sql` file.
fn split(leaf: &str) -> Option<(&str, Option<Direction>, Option<DbBackend>)> {
    let (mut stem, _) =
        leaf.rsplit_once('.').filter(|(_, extension)| extension.eq_ignore_ascii_case("sql"))?;
    let (mut direction, mut engine) = (None, None);
    while let Some((rest, part)) = stem.rsplit_once('.') {
        let repeats = match (direction_of(part), engine_of(part)) {
            (Some(found), _) => direction.replace(found).is_some(),
            (_, Some(found)) => engine.replace(found).is_some(),
            _ => break,
        };
        if repeats {
            return None;
        }
        stem = rest;
    }
    // Other tools allow a dot in a description. It must not hide a suffix, as in `1_a.down copy.sql`.
    let is_suffix = |part: &str| {
        let word = part.split(|it: char| !it.is_alphabetic()).next().unwrap_or_default().to_lowercase();
        direction_of(&word).is_some()
            || engine_of(&word).is_some()
            || UNDO_WORDS.contains(&&*word)
            || FOREIGN_PARTS.contains(&&*word)
    };
    let may_have_dots = stem.starts_with(|it: char| it.is_ascii_digit()) || flyway_prefix(stem).is_some();
    let is_clear = stem.split('.').skip(1).all(|part| may_have_dots && !part.is_empty() && !is_suffix(part));
    (is_clear && !stem.is_empty()).then_some((stem, direction, engine))
}

fn direction_of(part: &str) -> Option<Direction> {
    match &*part.to_ascii_lowercase() {
        "up" => Some(Direction::Up),
        "down" => Some(Direction::Down),
        _ => None,
    }
}

fn engine_of(part: &str) -> Option<DbBackend> {
    match &*part.to_ascii_lowercase() {
        "sqlite" => Some(DbBackend::Sqlite),
        "postgres" | "postgresql" => Some(DbBackend::Postgres),
        "mysql" | "mariadb" => Some(DbBackend::MySql),
        _ => None,
    }
}
