//! Writes the empty files of a new migration, as the folder's latest is written.

use std::io::Write;
use std::path::{Path, PathBuf};

use chrono::{NaiveDateTime, TimeDelta};
use holdfast_application::Result;

use super::layout::has_direction;
use super::name::Form;
use super::version::FULL_TIME;
use super::{SqlFiles, SqlMigration, Version, marks};
use crate::{Direction, failed, refusal};

const DIGITS: &str = "%Y%m%d%H%M%S";

/// A file to write: its path in the folder, and its text.
type Blank = (String, String);

impl SqlFiles {
    /// Writes the empty files of a migration called `name`, in the layout and numbering that the folder has,
    /// or else in Holdfast's own. It sorts after all that are there, and nothing is overwritten.
    ///
    /// # Errors
    /// [`Error::Migration`](holdfast_application::Error::Migration) for a bad name, if the folder's files
    /// are not understood, or if a file cannot be written.
    #[doc(hidden)]
    pub fn create(folder: impl AsRef<Path>, name: &str, now: NaiveDateTime) -> Result<Vec<PathBuf>> {
        let (folder, name) = (folder.as_ref(), Vec::from_iter(name.split_whitespace()).join("_"));
        let is_allowed = |letter: char| letter.is_alphanumeric() || "_-".contains(letter);
        if !(1..=200).contains(&name.len()) || !name.chars().all(is_allowed) {
            return Err(refusal(format!(
                "`{name}` cannot name a migration; use up to 200 letters, digits, `_` and `-`"
            )));
        }
        let mut files = if folder.exists() { Self::read(folder)? } else { Self(Vec::new()) };
        let blanks = files.blanks(&name, now)?;
        files.0.extend(blanks.iter().map(|(path, text)| (path.clone(), text.clone().into_bytes().into())));
        files.require_last(&blanks[0].0)?;

        let mut written = Vec::new();
        for (path, text) in blanks {
            let path = folder.join(path);
            if let Err(error) = write(&path, &text) {
                // Half a migration would be taken for a whole one.
                for path in written {
                    let _ = std::fs::remove_file(path);
                }
                return Err(failed(format!("writing {}", path.display()))(error));
            }
            written.push(path);
        }
        Ok(written)
    }

    /// The file that applies the migration comes first.
    fn blanks(&self, name: &str, now: NaiveDateTime) -> Result<Vec<Blank>> {
        let migrations = self.migrations()?;
        let empty = |paths: &[String]| paths.iter().map(|path| (path.clone(), String::new())).collect();
        let latest = migrations.iter().rev().find_map(|it| Some((it, Version::of(&it.name)?)));
        let Some((latest, version)) = latest else {
            let has = |file: &str| self.0.iter().any(|(path, _)| path == file);
            let own = format!("{}_{name}", now.format("m%Y%m%d_%H%M%S"));
            return Ok(if migrations.iter().any(SqlMigration::is_repeatable) {
                empty(&[format!("V1__{name}.sql")])
            } else if has("migration_lock.toml") {
                empty(&[format!("{}_{name}/migration.sql", now.format(DIGITS))])
            } else {
                empty(&[format!("{own}.up.sql"), format!("{own}.down.sql")])
            });
        };
        let file = latest.main_file();
        let stem = next_stem(latest, &version, name, now);
        let reverts = |it: &SqlMigration| it.files.iter().any(|file| file.direction == Direction::Down);
        let (up, down) = match (file.form, marks::tool(&file.text)) {
            (Form::Diesel, _) => (format!("{stem}/up.sql"), Some(format!("{stem}/down.sql"))),
            (Form::Prisma, _) => {
                (format!("{stem}/migration.sql"), reverts(latest).then(|| format!("{stem}/down.sql")))
            }
            (Form::Flyway, _) => {
                let beside = file.name.rfind('/').map_or("", |slash| &file.name[..=slash]);
                let undo = migrations.iter().any(reverts).then(|| format!("{beside}U{}.sql", &stem[1..]));
                (format!("{beside}{stem}.sql"), undo)
            }
            (Form::Plain, Some(tool)) => {
                let (up, down) = (tool.heading(Direction::Up), tool.heading(Direction::Down));
                return Ok(vec![(format!("{stem}.sql"), format!("{up}\n\n{down}\n"))]);
            }
            (Form::Plain, None) if has_direction(file) || file.engine.is_some() => {
                (format!("{stem}.up.sql"), Some(format!("{stem}.down.sql")))
            }
            (Form::Plain, None) if reverts(latest) && latest.name.ends_with("_up") => {
                (format!("{stem}_up.sql"), Some(format!("{stem}_down.sql")))
            }
            (Form::Plain, None) => {
                (format!("{stem}.sql"), reverts(latest).then(|| format!("{stem}.down.sql")))
            }
        };
        Ok(empty(&Vec::from_iter([up].into_iter().chain(down))))
    }

    fn require_last(&self, path: &str) -> Result<()> {
        let migrations = self.migrations()?;
        match migrations.iter().rfind(|migration| !migration.is_repeatable()) {
            Some(last) if last.main_file().name != path => Err(refusal(format!(
                "`{path}` would run before `{}`; start every name in the folder with a number or a time",
                last.name
            ))),
            _ => Ok(()),
        }
    }
}

fn write(path: &Path, text: &str) -> std::io::Result<()> {
    if let Some(folder) = path.parent() {
        std::fs::create_dir_all(folder)?;
    }
    std::fs::File::create_new(path)?.write_all(text.as_bytes())
}

/// The new migration's name, with a version after the latest's.
fn next_stem(latest: &SqlMigration, version: &Version<'_>, name: &str, now: NaiveDateTime) -> String {
    let (form, head, digits) = (latest.main_file().form, version.head(), version.digits());
    let is_first = digits.bytes().all(|digit| digit == b'0');
    // Flyway counts on within a day, in the version's last part.
    let has_parts = form == Form::Flyway && version.around_last().0.len() > head.len();
    let time = next_time(version, now).filter(|time| !has_parts || *time <= now.format(DIGITS).to_string());
    let next = match (form, time) {
        (_, Some(time)) => refill(head, &time),
        // What these two start a folder with says nothing of their numbering.
        (Form::Diesel, None) if is_first => now.format("%Y-%m-%d-%H%M%S").to_string(),
        (Form::Prisma, None) if is_first => now.format(DIGITS).to_string(),
        (Form::Flyway, None) => {
            let (before, last, _) = version.around_last();
            format!("{before}{}", successor(last))
        }
        (_, None) => refill(head, &successor(&digits)),
    };
    let separator = match form {
        Form::Flyway => "__",
        // Diesel's version reaches to the first `_`.
        Form::Plain if latest.name[head.len()..].starts_with('-') => "-",
        _ => "_",
    };
    format!("{next}{separator}{name}")
}

/// The digits of the time after a version, if that is a time: now, unless the version is as late.
fn next_time(version: &Version<'_>, now: NaiveDateTime) -> Option<String> {
    let digits = version.digits();
    let seconds = now.and_utc().timestamp();
    let present = match digits.len() {
        length if version.is_dated() => now.format(DIGITS).to_string().get(..length)?.into(),
        // Seconds or milliseconds since 1970.
        10 if digits.starts_with('1') => seconds.to_string(),
        13 if digits.starts_with('1') => (seconds * 1000).to_string(),
        _ => return None,
    };
    if present.len() == digits.len() && present > digits {
        return Some(present);
    }
    let step = match digits.len() {
        _ if !version.is_dated() => return None,
        8 => TimeDelta::days(1),
        10 => TimeDelta::hours(1),
        12 => TimeDelta::minutes(1),
        _ => TimeDelta::seconds(1),
    };
    let time = NaiveDateTime::parse_from_str(&format!("{digits:0<FULL_TIME$}"), DIGITS).ok()?;
    Some((time + step).format(DIGITS).to_string().get(..digits.len())?.into())
}

/// One more, with as many digits at the least.
fn successor(digits: &str) -> String {
    format!("{:01$}", digits.parse().map_or(0, |number: u128| number.saturating_add(1)), digits.len())
}

/// `pattern` with these digits in the places of its own.
fn refill(pattern: &str, digits: &str) -> String {
    let mut digits = digits.chars();
    let mut filled: String =
        pattern.chars().filter_map(|it| if it.is_ascii_digit() { digits.next() } else { Some(it) }).collect();
    filled.extend(digits);
    filled
}
