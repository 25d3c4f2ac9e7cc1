use sea_orm_migration::sea_orm::{DatabaseConnection, DatabaseExecutor, DbBackend, Statement};
use sea_orm_migration::{DbErr, async_trait};

use super::{Admin, Attempt, Syntax, Table, rows, texts};

/// Named locks span the server, and a name has at most 64 characters.
const LOCK: &str = "CONCAT('holdfast.migrations.', CRC32(COALESCE(DATABASE(), '')))";

const OBJECTS: &str = "\
    SELECT CASE WHEN table_type = 'VIEW' THEN 'VIEW' ELSE 'TABLE' END, CAST(table_name AS CHAR) \
    FROM information_schema.tables WHERE table_schema = DATABASE() \
    UNION ALL SELECT CAST(routine_type AS CHAR), CAST(routine_name AS CHAR) \
    FROM information_schema.routines WHERE routine_schema = DATABASE() \
    UNION ALL SELECT 'EVENT', CAST(event_name AS CHAR) FROM information_schema.events WHERE event_schema = DATABASE()";

/// The settings that dumps and scripts change.
const FLAGS: [&str; 5] =
    ["foreign_key_checks", "unique_checks", "autocommit", "sql_safe_updates", "lock_wait_timeout"];
const WORDS: [&str; 5] =
    ["sql_mode", "time_zone", "character_set_client", "character_set_results", "collation_connection"];

pub(super) struct MySql;

fn quote(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

#[async_trait::async_trait]
impl Admin for MySql {
    fn name(&self) -> &'static str {
        "mysql"
    }

    fn syntax(&self) -> Syntax {
        Syntax::MySql
    }

    fn rolls_back_ddl(&self) -> bool {
        false
    }

    async fn try_lock(&self, connection: &DatabaseConnection, _: Option<&str>) -> Result<Attempt, DbErr> {
        if texts(connection, &format!("SELECT CAST(GET_LOCK({LOCK}, 0) AS CHAR)")).await? == ["1"] {
            return Ok(Attempt::Locked(Box::new(())));
        }
        let holder = texts(connection, &format!("SELECT CAST(IS_USED_LOCK({LOCK}) AS CHAR)")).await?.pop();
        Ok(Attempt::HeldBy(
            holder.map_or("another connection".into(), |id| format!("the server's connection {id}")),
        ))
    }

    async fn holds_lock(&self, connection: &DatabaseExecutor<'_>) -> Result<bool, DbErr> {
        Ok(texts(connection, &format!("SELECT CAST(IS_USED_LOCK({LOCK}) = CONNECTION_ID() AS CHAR)")).await?
            == ["1"])
    }

    async fn settings(&self, connection: &DatabaseConnection) -> Result<Vec<String>, DbErr> {
        let database = texts(connection, "SELECT CAST(DATABASE() AS CHAR)").await?.pop();
        let flags = FLAGS.map(|name| format!("'{name} = ', @@{name} + 0"));
        let words = WORDS.map(|name| format!("'{name} = ', QUOTE(@@{name})"));
        let query = format!(
            "SELECT CAST(CONCAT('SET ', {}) AS CHAR)",
            [&flags[..], &words].concat().join(", ', ', ")
        );
        let settings = texts(connection, &query).await?;
        Ok(database.map(|name| format!("USE {}", quote(&name))).into_iter().chain(settings).collect())
    }

    fn listing(&self, schema: Option<&str>) -> Statement {
        let query = format!(
            "SELECT CAST(table_name AS CHAR) FROM information_schema.tables \
             WHERE table_schema = {} AND table_type <> 'VIEW' ORDER BY 1",
            if schema.is_some() { "?" } else { "DATABASE()" },
        );
        Statement::from_sql_and_values(DbBackend::MySql, query, schema.map(Into::into))
    }

    fn columns(&self, table: &Table) -> Statement {
        let query = "SELECT CAST(column_name AS CHAR) FROM information_schema.columns \
                     WHERE table_schema = DATABASE() AND table_name = ?";
        Statement::from_sql_and_values(DbBackend::MySql, query, [table.name.as_str().into()])
    }

    async fn schemas(&self, connection: &DatabaseConnection) -> Result<Vec<(String, bool)>, DbErr> {
        let own = texts(connection, "SELECT CAST(DATABASE() AS CHAR)").await?;
        let all =
            texts(connection, "SELECT CAST(schema_name AS CHAR) FROM information_schema.schemata").await?;
        Ok(all.iter().map(|name| (name.clone(), own.contains(name))).collect())
    }

    fn text_type(&self) -> &'static str {
        "char"
    }

    async fn clearing(&self, connection: &DatabaseConnection, _: Option<&str>) -> Result<Vec<String>, DbErr> {
        let objects = rows::<(String, String)>(connection, OBJECTS).await?;
        let drops = objects.iter().map(|(kind, name)| format!("DROP {kind} IF EXISTS {}", quote(name)));
        Ok(["SET foreign_key_checks = 0".into()].into_iter().chain(drops).collect())
    }
}
