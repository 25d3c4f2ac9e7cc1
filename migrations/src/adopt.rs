//! The histories of other tools, and what they say of this binary's files.

mod rows;
mod tools;

use holdfast_application::Result;
use sea_orm_migration::MigrationName;
use sea_orm_migration::sea_orm::{ConnectionTrait, DbBackend};
use sha2::{Digest, Sha256, Sha384};
use tools::Tool;

use crate::admin::{self, Admin, Table};
use crate::failed;
use crate::history::name::{REPEATABLE, Version, digits};
use crate::history::{Claim, Standing, Tables, hex};
use crate::set::Migration;

/// One table of another tool's.
pub(crate) struct Foreign {
    tool: Tool,
    pub table: String,
    /// The last word on each migration, without those that were undone.
    entries: Vec<Entry>,
}

struct Entry {
    key: Key,
    /// How the tool writes the key.
    label: String,
    has_failed: bool,
    /// It stands for all earlier versions too.
    is_baseline: bool,
    /// The row's own number or id, if it has one.
    serial: String,
    applied_at: Option<i64>,
    checksum: Option<Checksum>,
}

/// What a tool knows a migration by.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Key {
    Version(Version),
    Name(String),
}

/// Of a whole file, in the tool's way.
enum Checksum {
    /// Of its lines, without their endings.
    Crc32(i32),
    Sha256(String),
    Sha384(String),
}

/// Those beside this runner's own. It only reads them.
pub(crate) async fn histories(
    admin: &dyn Admin,
    connection: &impl ConnectionTrait,
    own: &Tables,
) -> Result<Vec<Foreign>> {
    let mut schemas = vec![own.applied.schema.clone()];
    schemas.extend(own.neighbours.iter().cloned().map(Some));
    let mut found = Vec::<Foreign>::new();
    for schema in schemas {
        let present = admin::tables_in(admin, connection, schema.as_deref()).await;
        let present = present.map_err(failed("listing the tables"))?;
        for name in &present {
            if !is_history(name) || *name == own.applied.name || found.iter().any(|it| it.table == *name) {
                continue;
            }
            let table = Table { schema: schema.clone(), name: name.clone() };
            let reading = || failed(format!("reading `{name}`, which may be another tool's history,"));
            let columns = admin::columns(admin, connection, &table).await.map_err(reading())?;
            let Some(tool) = Tool::of(name, &columns, &present) else { continue };
            let rows = rows::read(admin, connection, &table, &columns, tool.columns()).await;
            found.push(Foreign {
                tool,
                table: name.clone(),
                entries: tool.entries(rows.map_err(reading())?),
            });
        }
    }
    Ok(found)
}

/// Whether some tool calls its history that.
pub(crate) fn is_history(table: &str) -> bool {
    tools::TABLES.contains(&table)
}

impl Foreign {
    /// As in "sqlx's `_sqlx_migrations`".
    pub fn source(&self) -> String {
        format!("{}'s `{}`", self.tool.name(), self.table)
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The version or the name of a migration that failed or has not finished.
    pub fn failure(&self) -> Option<&str> {
        self.entries.iter().find(|entry| entry.has_failed).map(|entry| entry.label.as_str())
    }

    /// What it says of each of `known`, in their order.
    pub fn claims(&self, known: &[Migration], backend: DbBackend) -> Vec<Option<Claim>> {
        let keys = self.keys(known);
        let claim = |(migration, key): (&Migration, &Option<Key>)| {
            let key = key.as_ref()?;
            let (entry, standing) = self.find(migration, key, &keys)?;
            let is_stale = migration.name().starts_with(REPEATABLE) && entry.differs(migration, backend);
            if is_stale && !entry.has_failed {
                return None;
            }
            let stamp =
                format!("{} {} {} {}", self.table, key.stamp(), entry.serial, entry.applied_at.unwrap_or(0));
            Some(Claim { source: self.source(), standing, stamp, applied_at: entry.applied_at })
        };
        known.iter().zip(&keys).map(claim).collect()
    }

    /// Whether it is a history of the `known` migrations, and not of another application's.
    pub fn has_any(&self, known: &[Migration], backend: DbBackend) -> bool {
        let keys = self.keys(known);
        self.entries.iter().any(|entry| keys.contains(&Some(entry.key.clone())))
            || self.claims(known, backend).iter().any(Option::is_some)
    }

    /// The versions or names of its rows that are none of `known`.
    pub fn without_file(&self, known: &[Migration]) -> Vec<String> {
        let keys = self.keys(known);
        let lacking = self.entries.iter().filter(|entry| !keys.contains(&Some(entry.key.clone())));
        // Flyway's baseline never had one.
        let lacking = lacking.filter(|entry| !entry.is_baseline || self.tool == Tool::GolangMigrate);
        lacking.map(|entry| entry.label.clone()).collect()
    }

    /// Whether the tool's checksum is of other contents than the file has now.
    pub fn ran_other_contents(&self, migration: &Migration, backend: DbBackend) -> bool {
        let key = self.tool.key(migration.name());
        self.entries.iter().any(|entry| Some(&entry.key) == key.as_ref() && entry.differs(migration, backend))
    }

    /// No other tool runs a migration in Rust.
    fn keys(&self, known: &[Migration]) -> Vec<Option<Key>> {
        let key = |migration: &Migration| match migration {
            Migration::Sql(_) => self.tool.key(migration.name()),
            Migration::Rust(_) => None,
        };
        known.iter().map(key).collect()
    }

    fn find(&self, migration: &Migration, key: &Key, keys: &[Option<Key>]) -> Option<(&Entry, Standing)> {
        let files_with = |key: &Key| keys.iter().flatten().filter(|other| *other == key).count();
        if let Some(entry) = self.entries.iter().find(|entry| entry.key == *key) {
            let standing = if entry.has_failed {
                Standing::Failed
            } else if files_with(key) > 1 && !entry.is_baseline {
                Standing::Resembles(entry.label.clone())
            } else {
                Standing::Applied
            };
            return Some((entry, standing));
        }
        if let Key::Name(_) = key {
            let version = Version::of(migration.name())?;
            let is_alike = |entry: &&Entry| {
                matches!(&entry.key, Key::Name(name) if Version::of(name).as_ref() == Some(&version))
                    && files_with(&entry.key) == 0
            };
            let entry = self.entries.iter().find(is_alike)?;
            return Some((entry, Standing::Resembles(entry.label.clone())));
        }
        let baseline = self.entries.iter().rfind(|entry| entry.is_baseline)?;
        if *key < baseline.key {
            return Some((baseline, Standing::Applied));
        }
        // On its way down, golang-migrate marks the version that it is making for as dirty.
        let next = keys.iter().flatten().filter(|other| **other > baseline.key).min();
        (baseline.has_failed && next == Some(key)).then_some((baseline, Standing::Failed))
    }
}

impl Entry {
    fn differs(&self, migration: &Migration, backend: DbBackend) -> bool {
        let (Some(checksum), Migration::Sql(files)) = (&self.checksum, migration) else { return false };
        let Some(text) = files.text(backend) else { return false };
        let endings = [text.to_owned(), text.replace('\n', "\r\n")];
        match checksum {
            Checksum::Crc32(sum) => crc32fast::hash(text.replace('\n', "").as_bytes()).cast_signed() != *sum,
            Checksum::Sha256(sum) => endings.iter().all(|text| hex(&Sha256::digest(text)) != *sum),
            Checksum::Sha384(sum) => endings.iter().all(|text| hex(&Sha384::digest(text)) != *sum),
        }
    }
}

impl Key {
    /// By the digits that `text` starts with.
    fn numbered(text: &str) -> Option<Self> {
        Version::dotted(digits(text)).map(Self::Version)
    }

    fn stamp(&self) -> String {
        match self {
            Self::Version(version) => version.to_string(),
            Self::Name(name) => name.clone(),
        }
    }
}
