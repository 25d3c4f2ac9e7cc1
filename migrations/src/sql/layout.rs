//! Gathers the files of a folder into migrations, in their order.

use std::collections::BTreeMap;

use holdfast_application::{Error, Result};

use super::name::{self, Entry, Form, Step, UNDO_WORDS};
use super::settings::Settings;
use super::version::Rank;
use super::{File, SqlFiles, SqlMigration, Version, doubts, marks, text};
use crate::{Direction, refusal};

/// The files of each migration, by its name.
type Groups = BTreeMap<String, Vec<File>>;

impl SqlFiles {
    pub(crate) fn migrations(&self) -> Result<Vec<SqlMigration>> {
        let mut groups = self.groups()?;
        join_undo_files(&mut groups)?;
        let mut migrations = Vec::new();
        for (name, files) in groups {
            require_one_file_for_each_step(&files)?;
            migrations.push(SqlMigration { name, files, doubt: None });
        }
        let scale = Scale::of(&migrations);
        migrations.sort_by_cached_key(|migration| {
            let rank = scale.rank(migration);
            (migration.is_repeatable(), rank.is_none(), rank)
        });
        doubts::raise(&mut migrations, scale);
        Ok(migrations)
    }

    fn groups(&self) -> Result<Groups> {
        let (mut steps, mut settings, mut others) = (Vec::new(), BTreeMap::new(), Vec::new());
        for (path, bytes) in &self.0 {
            match name::classify(path).map_err(about(path))? {
                Entry::Step(step) => steps.push((path, step, bytes)),
                Entry::ScriptSettings(of) => {
                    settings.insert(of, (path, Settings::of_flyway(bytes).map_err(about(path))?));
                }
                Entry::Metadata(of) => {
                    settings.insert(of, (path, Settings::of_diesel(bytes).map_err(about(path))?));
                }
                // A folder gives no contents for these, so the caller meant it as a migration.
                Entry::Other if !bytes.is_empty() && !is_accessory(path) => {
                    return Err(about(path)("is not a migration's file name; end it in `.sql`".into()));
                }
                entry => others.push((path, entry)),
            }
        }
        for (of, (path, _)) in &settings {
            if !steps.iter().any(|(path, step, _)| path == of || step.stem == *of) {
                return Err(about(path)("has the settings of a migration that is not there".into()));
            }
        }
        let mut groups = Groups::new();
        for (path, step, bytes) in steps {
            let found = settings.get(&**path).or_else(|| settings.get(step.stem));
            let file = File::new(path, &step, bytes, found.map(|(_, it)| *it).unwrap_or_default());
            groups.entry(step.stem.into()).or_default().push(file.map_err(about(path))?);
        }
        for (path, entry) in others {
            require_no_program(path, &entry, &groups)?;
        }
        Ok(groups)
    }
}

impl File {
    fn new(path: &str, step: &Step<'_>, bytes: &[u8], settings: Settings) -> Result<Self, String> {
        let saved = settings.decode(bytes)?;
        Ok(Self {
            name: path.into(),
            form: step.form,
            direction: step.direction,
            engine: step.engine,
            text: text::with_line_feeds(&saved),
            verbatim: saved.contains('\r').then_some(saved),
            settings,
        })
    }
}

impl SqlMigration {
    /// What Flyway sorts its repeatable migrations by.
    pub fn description(&self) -> String {
        self.name.replace('_', " ")
    }

    /// The file that shows its layout: one that applies it, if there is any.
    pub(super) fn main_file(&self) -> &File {
        self.files.iter().find(|file| file.direction == Direction::Up).unwrap_or(&self.files[0])
    }
}

/// How the versions of one folder are compared.
#[derive(Clone, Copy)]
pub(super) enum Scale {
    Numbers,
    /// Some are times to the second, among which a day has to find its place.
    Times,
}

impl Scale {
    fn of(migrations: &[SqlMigration]) -> Self {
        let mut versions = migrations.iter().filter_map(|migration| Version::of(&migration.name));
        if versions.any(|version| version.is_full_time()) { Self::Times } else { Self::Numbers }
    }

    pub fn rank(self, migration: &SqlMigration) -> Option<Rank> {
        let version = Version::of(&migration.name)?;
        Some(match self {
            Self::Times if migration.main_file().form != Form::Flyway => version.as_time(),
            _ => version.as_written(),
        })
    }
}

fn about(path: &str) -> impl FnOnce(String) -> Error {
    move |problem| refusal(format!("`{path}` {problem}"))
}

fn is_accessory(path: &str) -> bool {
    path.split('/').any(|part| part.starts_with('.'))
        || [".md", ".toml", ".json", ".prisma", ".conf"].iter().any(|ending| path.ends_with(ending))
}

/// Skipping a migration that is written in another language would leave a gap that nothing shows.
fn require_no_program(path: &str, entry: &Entry<'_>, groups: &Groups) -> Result<()> {
    let is_goose = |file: &File| marks::tool(&file.text) == Some(marks::Tool::Goose);
    if matches!(entry, Entry::Go) && (groups.is_empty() || groups.values().flatten().any(is_goose)) {
        return Err(about(path)(name::not_sql()));
    }
    let Some((folder, _)) = path.split_once('/').filter(|(_, rest)| !rest.starts_with('.')) else {
        return Ok(());
    };
    let is_inside = |file: &File| file.name.strip_prefix(folder).is_some_and(|rest| rest.starts_with('/'));
    if Version::of(folder).is_some()
        && !groups.contains_key(folder)
        && !groups.values().flatten().any(is_inside)
    {
        return Err(about(folder)("is named as a migration, but has no up.sql or migration.sql".into()));
    }
    Ok(())
}

/// Gives `U1__a.sql` to `V1__a`, and `1_a_down.sql` to `1_a_up` or `1_a`.
fn join_undo_files(groups: &mut Groups) -> Result<()> {
    for name in Vec::from_iter(groups.keys().cloned()) {
        let Some(files) = groups.get(&name) else { continue };
        let owner = if files[0].form == Form::Flyway && name::flyway_prefix(&name) == Some('U') {
            let version = |name: &str| Some(Version::of(name.get(1..)?)?.as_written());
            let is_owner = |it: &&String| it.starts_with(['V', 'v']) && version(it) == version(&name);
            // Its description need not be the same, but tells two of one version apart.
            let owner = groups.keys().filter(is_owner).min_by_key(|it| it[1..] != name[1..]);
            let problem = "is an undo file, and no `V` file has its version; add that one, or rename this";
            Some(owner.cloned().ok_or_else(|| about(&files[0].name)(problem.into()))?)
        } else if files.iter().all(|file| file.form == Form::Plain && !has_direction(file)) {
            owner_by_suffix(&name, groups)
        } else {
            None
        };
        let Some(owner) = owner else { continue };
        let files = groups.remove(&name).unwrap_or_default();
        let undoing = files.into_iter().map(|file| File { direction: Direction::Down, ..file });
        groups.entry(owner).or_default().extend(undoing);
    }
    Ok(())
}

/// Whether its name or its sections say which way it goes.
pub(super) fn has_direction(file: &File) -> bool {
    file.direction == Direction::Down
        || file.name.split('.').skip(1).any(|part| part.eq_ignore_ascii_case("up"))
        || marks::tool(&file.text).is_some()
}

fn owner_by_suffix(name: &str, groups: &Groups) -> Option<String> {
    Version::of(name)?;
    let (base, word) = name.rsplit_once(['_', '-'])?;
    if !UNDO_WORDS.contains(&&*word.to_ascii_lowercase()) {
        return None;
    }
    let start = &name[..=base.len()];
    let mut owners = ["up", "Up", "UP", "do", "upgrade"].map(|word| format!("{start}{word}")).to_vec();
    owners.push(base.into());
    owners.into_iter().find(|owner| groups.contains_key(owner))
}

fn require_one_file_for_each_step(files: &[File]) -> Result<()> {
    for (index, file) in files.iter().enumerate() {
        let is_twin = |other: &&File| (other.direction, other.engine) == (file.direction, file.engine);
        if let Some(twin) = files[..index].iter().find(is_twin) {
            return Err(refusal(format!(
                "`{}` and `{}` are the same step; remove one",
                twin.name, file.name
            )));
        }
        let is_its_down = |other: &&File| (other.direction, other.engine) == (Direction::Down, file.engine);
        if let Some(down) = files.iter().find(is_its_down)
            && file.direction == Direction::Up
            && marks::has_undo_sql(&file.text)
        {
            let (up, down) = (&file.name, &down.name);
            return Err(refusal(format!("`{up}` has a down section, and so `{down}` is one too many")));
        }
    }
    Ok(())
}
