use std::fs::{File, TryLockError};
use std::sync::{Arc, LazyLock};

use sea_orm_migration::sea_orm::{DatabaseConnection, DatabaseExecutor};
use sea_orm_migration::{DbErr, async_trait};

use super::{Admin, Attempt, Syntax, rows, texts};

const OWN: &str = "name NOT LIKE 'sqlite\\_%' ESCAPE '\\'";

/// A key that leads to no table counts as broken, also while its own table is empty.
const BROKEN_KEYS: &str = "\
    SELECT '`' || \"table\" || '` to `' || parent || '`', count(*) FROM pragma_foreign_key_check GROUP BY 1 \
    UNION ALL SELECT '`' || t.name || '` to the missing table `' || k.\"table\" || '`', 1 \
    FROM sqlite_master AS t JOIN pragma_foreign_key_list(t.name) AS k \
    WHERE t.type = 'table' AND k.\"table\" COLLATE NOCASE NOT IN (SELECT name FROM sqlite_master)";

pub(super) struct Sqlite;

#[async_trait::async_trait]
impl Admin for Sqlite {
    fn name(&self) -> &'static str {
        "sqlite"
    }

    fn syntax(&self) -> Syntax {
        Syntax::Sqlite
    }

    /// SQLite's own lock ends with each transaction, so this one is on a file beside the database. The
    /// file stays, since removing it would let two runners lock two files of one name.
    async fn try_lock(&self, connection: &DatabaseConnection) -> Result<Attempt, DbErr> {
        static IN_MEMORY: LazyLock<Arc<tokio::sync::Mutex<()>>> = LazyLock::new(Arc::default);
        let files =
            texts(connection, "SELECT file FROM pragma_database_list WHERE name = 'main' AND file <> ''")
                .await?;
        let Some(database) = files.first() else {
            let held = Arc::clone(&IN_MEMORY).try_lock_owned();
            return Ok(held.map_or(Attempt::HeldBy("a runner in this process".into()), |held| {
                Attempt::Locked(Box::new(held))
            }));
        };
        let path = format!("{database}-migration-lock");
        let unusable = |error| DbErr::Migration(format!("cannot lock {path}: {error}"));
        let file = File::options().create(true).append(true).open(&path).map_err(unusable)?;
        match file.try_lock() {
            Ok(()) => Ok(Attempt::Locked(Box::new(Held(file)))),
            Err(TryLockError::WouldBlock) => {
                Ok(Attempt::HeldBy(format!("the process that has locked {path}")))
            }
            Err(TryLockError::Error(error)) => Err(unusable(error)),
        }
    }

    async fn holds_lock(&self, _: &DatabaseExecutor<'_>) -> Result<bool, DbErr> {
        Ok(true)
    }

    /// With foreign keys on, dropping a table to rebuild it would delete its children's rows. They cannot
    /// be turned off inside a transaction, so they are off before it, and are checked before its commit.
    async fn settings(&self, _: &DatabaseConnection) -> Result<Vec<String>, DbErr> {
        Ok(vec![
            "PRAGMA foreign_keys = OFF; PRAGMA legacy_alter_table = OFF; PRAGMA writable_schema = RESET"
                .into(),
        ])
    }

    fn listing(&self) -> String {
        format!("SELECT name FROM sqlite_master WHERE type = 'table' AND {OWN} ORDER BY 1")
    }

    /// A virtual table goes first, and takes its shadow tables with it.
    async fn clearing(&self, connection: &DatabaseConnection) -> Result<Vec<String>, DbErr> {
        let query = format!(
            "SELECT type, name FROM sqlite_master WHERE type IN ('table', 'view') AND {OWN} ORDER BY rootpage"
        );
        let objects = rows::<(String, String)>(connection, &query).await?;
        Ok(objects
            .iter()
            .map(|(kind, name)| format!("DROP {kind} IF EXISTS \"{}\"", name.replace('"', "\"\"")))
            .collect())
    }

    async fn broken_keys(&self, connection: &DatabaseExecutor<'_>) -> Result<Vec<(String, i64)>, DbErr> {
        rows(connection, BROKEN_KEYS).await
    }
}

struct Held(File);

impl Drop for Held {
    /// Closing is not enough while a child process that is being started shares the file.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}
