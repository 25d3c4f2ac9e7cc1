//! How each tool keeps its history.

use super::rows::Row;
use super::{Checksum, Entry, Key};
use crate::history::name::{REPEATABLE, Version, digits};

/// `schema_version` is Flyway's before its release 5, and `migrations` is from sql-migrate's sample settings.
pub(super) const TABLES: [&str; 9] = [
    "_sqlx_migrations",
    "schema_migrations",
    "__diesel_schema_migrations",
    "_prisma_migrations",
    "goose_db_version",
    "gorp_migrations",
    "migrations",
    "flyway_schema_history",
    "schema_version",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tool {
    Sqlx,
    GolangMigrate,
    Dbmate,
    /// Its table is the same as dbmate's.
    Rails,
    Diesel,
    Prisma,
    Goose,
    SqlMigrate,
    Flyway,
}

impl Tool {
    /// The one that keeps a table of this name with these columns, among those other tables.
    pub fn of(table: &str, columns: &[String], tables: &[String]) -> Option<Self> {
        let has = |column: &str| columns.iter().any(|name| name == column);
        let tool = match table {
            "_sqlx_migrations" => Self::Sqlx,
            "schema_migrations" if has("dirty") => Self::GolangMigrate,
            "schema_migrations" if tables.iter().any(|name| name == "ar_internal_metadata") => Self::Rails,
            "schema_migrations" => Self::Dbmate,
            "__diesel_schema_migrations" => Self::Diesel,
            "_prisma_migrations" => Self::Prisma,
            "goose_db_version" => Self::Goose,
            "gorp_migrations" => Self::SqlMigrate,
            "migrations" if columns.len() == 2 && has("applied_at") => Self::SqlMigrate,
            "flyway_schema_history" => Self::Flyway,
            "schema_version" if has("installed_rank") => Self::Flyway,
            _ => return None,
        };
        has(tool.columns()[0]).then_some(tool)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Sqlx => "sqlx",
            Self::GolangMigrate => "golang-migrate",
            Self::Dbmate => "dbmate",
            Self::Rails => "Rails",
            Self::Diesel => "Diesel",
            Self::Prisma => "Prisma",
            Self::Goose => "goose",
            Self::SqlMigrate => "sql-migrate",
            Self::Flyway => "Flyway",
        }
    }

    /// Those that are read. The first says which migration a row is about.
    pub fn columns(self) -> &'static [&'static str] {
        match self {
            Self::Sqlx => &["version", "success", "installed_on", "checksum"],
            Self::GolangMigrate => &["version", "dirty"],
            Self::Dbmate | Self::Rails => &["version"],
            Self::Diesel => &["version", "run_on"],
            Self::Prisma => &["migration_name", "id", "finished_at", "rolled_back_at", "checksum"],
            Self::Goose => &["version_id", "id", "is_applied", "tstamp"],
            Self::SqlMigrate => &["id", "applied_at"],
            Self::Flyway => {
                &["version", "installed_rank", "description", "type", "checksum", "installed_on", "success"]
            }
        }
    }

    /// What it would know the migration of this name by. `None` for a name that it does not take.
    pub fn key(self, name: &str) -> Option<Key> {
        match self {
            Self::Sqlx | Self::GolangMigrate | Self::Goose => {
                let rest = &name[digits(name).len()..];
                Key::numbered(name).filter(|_| rest.is_empty() || rest.starts_with('_'))
            }
            Self::Dbmate | Self::Rails => Key::numbered(name),
            Self::Diesel => Some(version_or_name(&name.split('_').next()?.replace('-', ""))),
            Self::Prisma | Self::SqlMigrate => Some(Key::Name(name.into())),
            Self::Flyway => match name.strip_prefix(REPEATABLE) {
                Some(description) => Some(Key::Name(description.replace('_', " "))),
                None if name.starts_with(['V', 'B']) => Version::of(name).map(Key::Version),
                None => None,
            },
        }
    }

    pub fn entries(self, mut rows: Vec<Row>) -> Vec<Entry> {
        // goose and Flyway keep a log, in which a later row overrules an earlier one.
        rows.sort_by_key(|row| row.number("installed_rank").or(row.number("id")));
        let mut entries = Vec::<Entry>::new();
        for row in &rows {
            let Some(entry) = self.entry(row) else { continue };
            let kind = row.text("type").unwrap_or_default();
            let is_undone = row.flag("is_applied") == Some(false)
                || kind == "DELETE"
                || (kind.starts_with("UNDO") && !entry.has_failed);
            if matches!(self, Self::Goose | Self::Flyway) {
                entries.retain(|earlier| earlier.key != entry.key || earlier.is_baseline);
            }
            if !is_undone {
                entries.push(entry);
            }
        }
        entries
    }

    /// `None` for a row that is about no migration.
    fn entry(self, row: &Row) -> Option<Entry> {
        let label = match row.text(self.columns()[0]) {
            None if self == Self::Flyway => row.text("description")?,
            label => label?,
        };
        let text = |column| row.text(column).unwrap_or_default().to_owned();
        let hash = |digits| row.text("checksum").filter(|sum| sum.len() == digits).map(str::to_owned);
        let plain = Entry {
            key: version_or_name(label),
            label: label.into(),
            has_failed: row.flag("success") == Some(false),
            is_baseline: false,
            serial: String::new(),
            applied_at: None,
            checksum: None,
        };
        Some(match self {
            Self::Sqlx => Entry {
                applied_at: row.time("installed_on"),
                checksum: hash(96).map(Checksum::Sha384),
                ..plain
            },
            // Its one row has the latest version, which is -1 after a failure to revert the first.
            Self::GolangMigrate => Entry {
                key: Key::numbered(label).or(Key::numbered("0"))?,
                has_failed: row.flag("dirty") == Some(true),
                is_baseline: true,
                ..plain
            },
            Self::Dbmate | Self::Rails => plain,
            Self::Diesel => Entry { applied_at: row.time("run_on"), ..plain },
            Self::Prisma if row.text("rolled_back_at").is_some() => return None,
            Self::Prisma => Entry {
                key: Key::Name(label.into()),
                has_failed: row.text("finished_at").is_none(),
                serial: text("id"),
                applied_at: row.time("finished_at"),
                checksum: hash(64).map(Checksum::Sha256),
                ..plain
            },
            // It starts its table with a version 0.
            Self::Goose if label == "0" => return None,
            Self::Goose => Entry { serial: text("id"), applied_at: row.time("tstamp"), ..plain },
            Self::SqlMigrate => {
                let name = label.strip_suffix(".sql").unwrap_or(label);
                let key = Key::Name(name.strip_suffix(".up").unwrap_or(name).into());
                Entry { key, applied_at: row.time("applied_at"), ..plain }
            }
            Self::Flyway if text("type") == "SCHEMA" => return None,
            Self::Flyway => Entry {
                key: if row.text("version").is_some() { plain.key.clone() } else { Key::Name(label.into()) },
                is_baseline: text("type").ends_with("BASELINE") && !plain.has_failed,
                serial: text("installed_rank"),
                applied_at: row.time("installed_on"),
                checksum: row.text("checksum").and_then(|sum| sum.parse().ok()).map(Checksum::Crc32),
                ..plain
            },
        })
    }
}

fn version_or_name(text: &str) -> Key {
    Version::dotted(text).map_or_else(|| Key::Name(text.into()), Key::Version)
}
