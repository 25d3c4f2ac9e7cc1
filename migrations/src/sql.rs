//! SQL files as migrations.

mod create;
mod doubts;
mod folder;
mod layout;
mod marks;
mod name;
mod returns;
mod sections;
mod settings;
mod split;
mod text;
mod transaction;
pub(crate) mod unfinished;
mod version;

use std::borrow::Cow;
use std::fmt;

use holdfast_application::Result;
use name::Form;
use sea_orm_migration::sea_orm::{ConnectionTrait, DbBackend};
use sea_orm_migration::{DbErr, SchemaManager};
use settings::Settings;
use sha2::{Digest, Sha256};
use split::Statement;
pub(crate) use text::decode;
pub(crate) use version::{Version, number};

use crate::{Direction, admin, refusal};

/// A comment that keeps a file out of a transaction.
const OPT_OUT: &str = "holdfast: no-transaction";

/// A line, from 1, and what is wrong there.
type Flaw = (usize, String);

/// The files of a folder of migrations, each with its path in the folder.
/// [`sql_files!`](crate::sql_files) embeds them, and [`SqlFiles::read`] reads them at run time.
///
/// A migration is `NAME.up.sql` (or `NAME.sql`) and perhaps `NAME.down.sql`. `NAME.up.postgres.sql`, or
/// `.mysql` or `.sqlite`, takes that one's place on one engine. The folders of sqlx, golang-migrate, Diesel,
/// Prisma, goose, dbmate, sql-migrate and Flyway are read as they are. Migrations run in the order of the
/// versions that their names start with.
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
    /// Why it must not be applied. A database that already has it is left to go on working.
    pub doubt: Option<String>,
}

struct File {
    name: String,
    form: Form,
    direction: Direction,
    engine: Option<DbBackend>,
    /// With `\n` for each line ending.
    text: String,
    /// The text as it was saved, if that has carriage returns.
    verbatim: Option<String>,
    settings: Settings,
}

/// The statements of one file.
pub(crate) struct Script {
    pub file: String,
    pub text: String,
    pub statements: Vec<Statement>,
    pub opts_out: bool,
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

    /// Whether it is one of Flyway's that run again when they change.
    pub fn is_repeatable(&self) -> bool {
        self.name.starts_with(name::REPEATABLE)
    }

    /// The whole file that applies it on this engine.
    pub fn text(&self, backend: DbBackend) -> Option<&str> {
        Some(&self.file(Direction::Up, backend)?.text)
    }

    pub fn any_opts_out(&self) -> bool {
        let opts_out = |direction, backend| self.script(direction, backend).is_ok_and(|it| it.opts_out);
        [DbBackend::Sqlite, DbBackend::Postgres, DbBackend::MySql]
            .into_iter()
            .any(|backend| opts_out(Direction::Up, backend) || opts_out(Direction::Down, backend))
    }

    pub fn script(&self, direction: Direction, backend: DbBackend) -> Result<Script> {
        if let (Some(doubt), Direction::Up) = (&self.doubt, direction) {
            return Err(refusal(doubt));
        }
        let admin = admin::of(backend)?;
        let missing = || refusal(self.what_is_missing(direction, backend, admin.name()));
        // With no file of its own, what reverts it may be a section of the file that applies it.
        let file = self
            .file(direction, backend)
            .or_else(|| self.file(Direction::Up, backend))
            .ok_or_else(missing)?;
        unfinished::require_finished(&file.name, &file.text)?;
        let at = |(line, problem)| refusal(format!("`{}`, line {line}: {problem}", file.name));
        let text = match &file.verbatim {
            Some(verbatim) => Cow::Owned(returns::keep_those_in_data(verbatim, admin.syntax())),
            None => Cow::Borrowed(&file.text),
        };
        let section = sections::read(&text, file.direction, direction, admin.syntax())
            .map_err(at)?
            .ok_or_else(missing)?;
        if file.form == Form::Flyway {
            file.settings.require_no_placeholders(&file.name, &section.statements).map_err(at)?;
        }
        let mut statements = section.statements;
        let opts_out = section.opts_out
            || file.settings.opts_out
            || (admin.rolls_back_ddl() && transaction::is_impossible(&statements, admin.syntax()));
        if admin.rolls_back_ddl() && !opts_out {
            transaction::unwrap(&mut statements).map_err(at)?;
        }
        Ok(Script { file: file.name.clone(), text: file.text.clone(), statements, opts_out })
    }

    fn what_is_missing(&self, direction: Direction, backend: DbBackend, engine: &str) -> String {
        let name = &self.name;
        let up = self.file(Direction::Up, backend);
        let remedy = match (up.map(|file| file.form), up.and_then(|file| marks::tool(&file.text))) {
            _ if self.is_repeatable() && up.is_some() => "a repeatable migration has no undo file".into(),
            (_, Some(tool)) => {
                format!("add {name}.down.sql, or a section `{}` to its file", tool.heading(Direction::Down))
            }
            (Some(Form::Flyway), _) => format!("add U{}.sql", &name[1..]),
            _ if self.files.iter().any(|file| matches!(file.form, Form::Diesel | Form::Prisma)) => {
                format!("add {name}/{direction}.sql")
            }
            _ => format!("add {name}.{direction}.sql or {name}.{direction}.{engine}.sql"),
        };
        format!("`{name}` cannot go {direction} here; {remedy}")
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
                let advice = transaction::advice(&error).filter(|_| !self.opts_out).unwrap_or_default();
                DbErr::Migration(format!("`{}`, from line {line}: {}{advice}", self.file, reason(&error)))
            })?;
        }
        Ok(())
    }
}

/// The database's own words. For PostgreSQL the driver would add a line of the server's source code.
fn reason(error: &DbErr) -> String {
    let DbErr::Exec(sea_orm::RuntimeErr::SqlxError(cause)) = error else { return error.to_string() };
    cause.as_database_error().map_or_else(|| cause.to_string(), |reported| reported.message().into())
        + &crate::report::advice(error)
}

impl fmt::Debug for SqlFiles {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.iter().map(|(name, _)| name)).finish()
    }
}
