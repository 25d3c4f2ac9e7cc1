//! SQL files as migrations.

mod split;
mod text;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;

use holdfast_application::Result;
use sea_orm_migration::sea_orm::{ConnectionTrait, DbBackend};
use sea_orm_migration::{DbErr, SchemaManager};
use sha2::{Digest, Sha256};
use split::{Role, Statement};
pub(crate) use text::decode;

use crate::{Direction, admin, refusal};

/// A comment that keeps a file out of a transaction.
const OPT_OUT: &str = "holdfast: no-transaction";

/// SQL files, each with its name. [`sql_files!`](crate::sql_files) embeds those of a folder.
///
/// A migration is `NAME.up.sql` (or `NAME.sql`) and perhaps `NAME.down.sql`. `NAME.up.postgres.sql`, or
/// `.mysql` or `.sqlite`, takes that one's place on one engine. They run in the order of their names.
#[derive(Clone)]
pub struct SqlFiles(Vec<(String, Cow<'static, [u8]>)>);

impl<N: Into<String>, B: Into<Cow<'static, [u8]>>> FromIterator<(N, B)> for SqlFiles {
    fn from_iter<I: IntoIterator<Item = (N, B)>>(files: I) -> Self {
        Self(files.into_iter().map(|(name, bytes)| (name.into(), bytes.into())).collect())
    }
}

pub(crate) struct SqlMigration {
    pub name: String,
    files: Vec<File>,
}

struct File {
    name: String,
    direction: Direction,
    engine: Option<DbBackend>,
    text: String,
}

/// The statements of one file.
pub(crate) struct Script {
    pub file: String,
    pub text: String,
    pub statements: Vec<Statement>,
    pub opts_out: bool,
}

impl SqlFiles {
    pub(crate) fn migrations(&self) -> Result<Vec<SqlMigration>> {
        let mut migrations = BTreeMap::<&str, Vec<File>>::new();
        for (name, bytes) in &self.0 {
            let (stem, direction, engine) = parse_name(name).ok_or_else(|| {
                refusal(format!(
                    "`{name}` is not a migration's file name; use NAME.up.sql or NAME.down.sql, with no dot in NAME, \
                     and for one engine NAME.up.postgres.sql, .mysql.sql or .sqlite.sql"
                ))
            })?;
            let text = decode(bytes).map_err(|problem| refusal(format!("`{name}` {problem}")))?;
            let files = migrations.entry(stem).or_default();
            if let Some(twin) = files.iter().find(|file| (file.direction, file.engine) == (direction, engine))
            {
                return Err(refusal(format!("`{}` and `{name}` are the same step; remove one", twin.name)));
            }
            files.push(File { name: name.clone(), direction, engine, text });
        }
        let mut migrations: Vec<_> =
            migrations.into_iter().map(|(name, files)| SqlMigration { name: name.into(), files }).collect();
        migrations.sort_by_key(|migration| number(&migration.name));
        Ok(migrations)
    }
}

/// The number or the time that a name starts with, by which `2_b` comes before `10_a`. Names with none come
/// last.
pub(crate) fn number(name: &str) -> u128 {
    let mut groups = name.trim_start_matches(['m', 'v', 'V']).split(|letter: char| !letter.is_ascii_digit());
    let (first, second) = (groups.next().unwrap_or_default(), groups.next().unwrap_or_default());
    let time = if (first.len(), second.len()) == (8, 6) { second } else { "" };
    format!("{first}{time}").parse().unwrap_or(u128::MAX)
}

/// The migration's name, the direction and the engine.
pub(crate) fn parse_name(file: &str) -> Option<(&str, Direction, Option<DbBackend>)> {
    let mut parts = file.split('.');
    let stem = parts.next().filter(|stem| !stem.is_empty())?;
    parts.next_back().filter(|extension| extension.eq_ignore_ascii_case("sql"))?;
    let (mut direction, mut engine) = (None, None);
    for part in parts {
        let repeats = match part.to_ascii_lowercase().as_str() {
            "up" => direction.replace(Direction::Up).is_some(),
            "down" => direction.replace(Direction::Down).is_some(),
            "sqlite" => engine.replace(DbBackend::Sqlite).is_some(),
            "postgres" | "postgresql" => engine.replace(DbBackend::Postgres).is_some(),
            "mysql" | "mariadb" => engine.replace(DbBackend::MySql).is_some(),
            _ => return None,
        };
        if repeats {
            return None;
        }
    }
    Some((stem, direction.unwrap_or(Direction::Up), engine))
}

impl SqlMigration {
    fn file(&self, direction: Direction, backend: DbBackend) -> Option<&File> {
        let find =
            |engine| self.files.iter().find(|file| file.direction == direction && file.engine == engine);
        find(Some(backend)).or_else(|| find(None))
    }

    /// Of the file that applies it on this engine.
    pub fn checksum(&self, backend: DbBackend) -> Option<String> {
        let digest = Sha256::digest(self.file(Direction::Up, backend)?.text.trim_end_matches('\n'));
        Some(digest.iter().map(|byte| format!("{byte:02x}")).collect())
    }

    pub fn any_opts_out(&self) -> bool {
        self.files.iter().any(File::opts_out)
    }

    pub fn script(&self, direction: Direction, backend: DbBackend) -> Result<Script> {
        let (admin, name) = (admin::of(backend)?, &self.name);
        let file = self.file(direction, backend).ok_or_else(|| {
            let engine = admin.name();
            refusal(format!("`{name}` cannot go {direction} here; add {name}.{direction}.sql or {name}.{direction}.{engine}.sql"))
        })?;
        let at = |line, problem| refusal(format!("`{}`, line {line}: {problem}", file.name));
        let mut statements =
            split::statements(&file.text, admin.syntax()).map_err(|(line, problem)| at(line, problem))?;
        if admin.rolls_back_ddl() && !file.opts_out() {
            // Tools wrap their scripts in a transaction, and the runner's own stands in for that one.
            let control: Vec<_> =
                statements.iter().filter(|statement| statement.role != Role::Ordinary).collect();
            match control[..] {
                [] | [Statement { role: Role::Begin, .. }, Statement { role: Role::Commit, .. }] => {}
                [.., last] => {
                    let problem = format!(
                        "the file runs in one transaction; to manage your own, add the line `-- {OPT_OUT}`"
                    );
                    return Err(at(last.line, problem));
                }
            }
            statements.retain(|statement| statement.role == Role::Ordinary);
        }
        Ok(Script { file: file.name.clone(), text: file.text.clone(), statements, opts_out: file.opts_out() })
    }
}

impl File {
    fn opts_out(&self) -> bool {
        let squeezed = |text: &str| text.replace(char::is_whitespace, "").to_ascii_lowercase();
        self.text
            .lines()
            .filter_map(|line| line.trim_start().strip_prefix("--"))
            .any(|comment| squeezed(comment) == squeezed(OPT_OUT))
    }
}

impl Script {
    pub async fn run(
        &self,
        manager: &SchemaManager<'_>,
        announce: &(dyn Fn(&str) + Sync),
    ) -> Result<(), DbErr> {
        for Statement { sql, line, .. } in &self.statements {
            announce(sql);
            let done = manager.get_connection().execute_unprepared(sql).await;
            done.map_err(|error| {
                DbErr::Migration(format!("`{}`, from line {line}: {}", self.file, reason(&error)))
            })?;
        }
        Ok(())
    }
}

/// The database's own words. For PostgreSQL the driver would add a line of the server's source code.
fn reason(error: &DbErr) -> String {
    let DbErr::Exec(sea_orm::RuntimeErr::SqlxError(cause)) = error else { return error.to_string() };
    cause.as_database_error().map_or_else(|| cause.to_string(), |reported| reported.message().into())
}

impl fmt::Debug for SqlFiles {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.iter().map(|(name, _)| name)).finish()
    }
}
