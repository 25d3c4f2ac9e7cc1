//! Writes a drafted migration as SQL files.

mod script;

use std::io::Write;
use std::path::{Path, PathBuf};

use chrono::{NaiveDateTime, TimeDelta};
use holdfast_application::Result;
use holdfast_infrastructure::Draft;
use sea_orm_migration::sea_orm::DbBackend;

use crate::admin::Admin;
use crate::sql::number;
use crate::{Direction, MigrationStatus, SqlFiles, State, failed, refusal};

const TIME: &str = "m%Y%m%d_%H%M%S_";

/// What [`Runner::generate`](crate::Runner::generate) wrote.
#[derive(Clone, Debug)]
pub struct GeneratedMigration {
    files: Vec<PathBuf>,
    notes: Vec<String>,
    stops: Vec<String>,
}

impl GeneratedMigration {
    /// The file that applies the migration and the one that reverts it. None if there was nothing to add.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    /// What it left for you to decide, and what to know before you run it.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The places where the up file waits for your SQL, each as `table.column: what to do`. Each is marked by a
    /// line that starts with `HOLDFAST_TODO`, and the file is refused while it has such a line.
    pub fn stops(&self) -> &[String] {
        &self.stops
    }
}

pub(crate) struct Target {
    folder: PathBuf,
    /// With its time.
    name: String,
}

impl Target {
    pub fn choose(
        name: &str,
        folder: &Path,
        now: NaiveDateTime,
        backend: DbBackend,
        statuses: &[MigrationStatus],
    ) -> Result<Self> {
        let name = name.trim().replace(' ', "_");
        if !(1..=200).contains(&name.len())
            || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
        {
            return Err(refusal(format!(
                "`{name}` cannot name a migration; use up to 200 letters, digits, `_` and `-`"
            )));
        }
        let files = if folder.exists() { SqlFiles::read(folder)?.migrations()? } else { Vec::new() };
        // Repeatable ones have no place in the order of versions.
        let files = Vec::from_iter(files.iter().filter(|migration| !migration.is_repeatable()));
        let runs_here = |name: &str| files.iter().any(|it| it.name == name && it.text(backend).is_some());
        let split = |stem| NaiveDateTime::parse_and_remainder(stem, TIME).ok();
        let stems = || files.iter().map(|migration| migration.name.as_str());
        let joined = stems()
            .filter(|stem| split(stem).is_some_and(|(_, rest)| rest == name) && !runs_here(stem))
            .min();

        // What a pending migration would add would be written a second time.
        let is_in_force = |name: &str| {
            statuses
                .iter()
                .any(|status| status.name == name && matches!(status.state, State::Applied | State::Unknown))
        };
        let comes_before = |name: &&str| joined.is_none_or(|joined| *name < joined);
        let known = || statuses.iter().map(|status| status.name.as_str()).chain(stems());
        if let Some(pending) = known().filter(comes_before).find(|name| !is_in_force(name)) {
            return Err(refusal(format!("`{pending}` is not applied; build, run `up`, and generate again")));
        }
        let latest = known()
            .filter_map(|name| Some(split(name)?.0 + TimeDelta::seconds(1)))
            .fold(now, NaiveDateTime::max);
        let name = joined.map_or_else(|| format!("{}{name}", latest.format(TIME)), Into::into);
        if let Some(later) = stems().find(|stem| joined.is_none() && number(stem) >= number(&name)) {
            return Err(refusal(format!(
                "`{name}` would run before `{later}`; start every name in the folder with a number or a past time"
            )));
        }
        Ok(Self { folder: folder.into(), name })
    }

    pub fn write(self, admin: &dyn Admin, draft: Draft) -> Result<GeneratedMigration> {
        if draft.steps.is_empty() && draft.variants.is_empty() {
            return Ok(GeneratedMigration { files: Vec::new(), notes: draft.notes, stops: Vec::new() });
        }
        let (up, down, stops) = (script::up(&draft), script::down(&draft), script::marked(&draft));

        std::fs::create_dir_all(&self.folder)
            .map_err(failed(format!("creating {}", self.folder.display())))?;
        let write = |(direction, text): (Direction, String)| {
            let path = self.folder.join(format!("{}.{direction}.{}.sql", self.name, admin.name()));
            let written =
                std::fs::File::create_new(&path).and_then(|mut file| file.write_all(text.as_bytes()));
            written.map_err(failed(format!("writing {}", path.display()))).map(|()| path)
        };
        Ok(GeneratedMigration {
            files: [(Direction::Up, up), (Direction::Down, down)]
                .into_iter()
                .map(write)
                .collect::<Result<_>>()?,
            notes: draft.notes,
            stops,
        })
    }
}
