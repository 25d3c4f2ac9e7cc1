use std::fs::{File, TryLockError};
use std::sync::{Arc, LazyLock};

use sea_orm_migration::sea_orm::{DatabaseConnection, DatabaseExecutor, DbBackend, Statement};
use sea_orm_migration::{DbErr, async_trait};

use super::{Admin, Attempt, BrokenKey, Flaw, Syntax, Table, bound_rows, rows, texts};

const OWN: &str = "name NOT LIKE 'sqlite\\_%' ESCAPE '\\'";

/// Each table with each that it refers to, and whether that one exists.
const KEYS: &str = "\
    SELECT DISTINCT t.name, k.\"table\", k.\"table\" COLLATE NOCASE IN (SELECT name FROM sqlite_master) \
    FROM sqlite_master AS t JOIN pragma_foreign_key_list(t.name) AS k WHERE t.type = 'table' ORDER BY 1";

const ORPHANS: &str = "SELECT parent, count(*) FROM pragma_foreign_key_check(?) GROUP BY 1";

fn quote(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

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
    async fn try_lock(&self, connection: &DatabaseConnection, _: Option<&str>) -> Result<Attempt, DbErr> {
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

    fn listing(&self, _: Option<&str>) -> Statement {
        let query = format!("SELECT name FROM sqlite_master WHERE type = 'table' AND {OWN} ORDER BY 1");
        Statement::from_string(DbBackend::Sqlite, query)
    }

    fn columns(&self, table: &Table) -> Statement {
        let query = "SELECT name FROM pragma_table_info(?)";
        Statement::from_sql_and_values(DbBackend::Sqlite, query, [table.name.as_str().into()])
    }

    /// A virtual table goes first, and takes its shadow tables with it.
    async fn clearing(&self, connection: &DatabaseConnection, _: Option<&str>) -> Result<Vec<String>, DbErr> {
        let query = format!(
            "SELECT type, name FROM sqlite_master WHERE type IN ('table', 'view') AND {OWN} ORDER BY rootpage"
        );
        let objects = rows::<(String, String)>(connection, &query).await?;
        Ok(objects.iter().map(|(kind, name)| format!("DROP {kind} IF EXISTS {}", quote(name))).collect())
    }

    /// Table by table, since one key that cannot be checked ends the check.
    async fn broken_keys(&self, connection: &DatabaseExecutor<'_>) -> Result<Vec<BrokenKey>, DbErr> {
        let keys = rows::<(String, String, bool)>(connection, KEYS).await?;
        let mut children = Vec::from_iter(keys.iter().map(|(child, ..)| child.clone()));
        children.dedup();
        let mut broken = Vec::new();
        for child in children {
            let query = Statement::from_sql_and_values(DbBackend::Sqlite, ORPHANS, [child.as_str().into()]);
            let key = |parent, flaw| BrokenKey { child: child.clone(), parent, flaw };
            match bound_rows::<(String, i64)>(connection, query).await {
                Ok(orphans) => {
                    broken.extend(orphans.into_iter().map(|(parent, n)| key(parent, Flaw::Rows(n))))
                }
                Err(error) => {
                    let parent = mismatched_parent(&error).ok_or(error)?;
                    let any = format!("SELECT 1 FROM {} LIMIT 1", quote(&child));
                    let has_rows = !rows::<(i64,)>(connection, &any).await?.is_empty();
                    broken.push(key(parent, Flaw::Unchecked { has_rows }));
                }
            }
        }
        let dangling = keys.into_iter().filter(|(.., exists)| !exists);
        broken.extend(dangling.map(|(child, parent, _)| BrokenKey { child, parent, flaw: Flaw::NoTable }));
        Ok(broken)
    }
}

/// From `foreign key mismatch - "child" referencing "parent"`, which has no code of its own.
fn mismatched_parent(error: &DbErr) -> Option<String> {
    let message = error.to_string();
    let (_, parent) = message.split_once("foreign key mismatch")?.1.rsplit_once(" referencing ")?;
    Some(parent.trim_matches('"').into())
}

struct Held(File);

impl Drop for Held {
    /// Closing is not enough while a child process that is being started shares the file.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}
