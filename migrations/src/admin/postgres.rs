use sea_orm_migration::sea_orm::{DatabaseConnection, DatabaseExecutor};
use sea_orm_migration::{DbErr, async_trait};

use super::{Admin, Attempt, Syntax, rows, texts};

/// The first half of the advisory lock's key. The second is the schema's.
const CLASS: &str = "1752132708";

/// The schema of the history. A schema with the user's name moves to the front of the default search path
/// as soon as someone creates it, and that must not make the database look new.
const HOME: &str = "\
    COALESCE((SELECT n.nspname FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace \
    WHERE c.oid = to_regclass('seaql_migrations') AND current_schema() = current_user \
    AND current_setting('search_path') LIKE '%$user%'), current_schema())";

/// Whatever the connection set for itself, as statements that set it again.
const SETTINGS: &str = "\
    SELECT format('SELECT set_config(%L, %L, false)', name, current_setting(name)) \
    FROM (SELECT 'role' AS name UNION ALL SELECT name FROM pg_settings WHERE source = 'session' AND name NOT LIKE 'transaction%') AS own";

/// What belongs to an extension, or is part of another object, goes with that.
const CLEARING: &str = "\
    SELECT format('DROP %s IF EXISTS %s CASCADE', CASE WHEN o.type LIKE '%type' THEN 'type' ELSE o.type END, o.identity) \
    FROM pg_depend d, pg_identify_object(d.classid, d.objid, 0) o \
    WHERE d.refclassid = 'pg_namespace'::regclass AND d.refobjid = (SELECT oid FROM pg_namespace WHERE nspname = current_schema()) \
    AND d.classid IN ('pg_class'::regclass, 'pg_type'::regclass, 'pg_proc'::regclass) \
    AND NOT EXISTS (SELECT 1 FROM pg_depend e WHERE e.classid = d.classid AND e.objid = d.objid AND e.objsubid = 0 AND e.deptype IN ('e', 'i')) \
    ORDER BY d.classid = 'pg_type'::regclass, d.objid DESC";

pub(super) struct Postgres;

fn schema_key() -> String {
    format!("(hashtext(concat({HOME})) & 2147483647)")
}

fn holders() -> String {
    format!(
        "FROM pg_locks l JOIN pg_stat_activity a ON a.pid = l.pid WHERE l.locktype = 'advisory' AND l.granted \
         AND a.datname = current_database() AND l.classid = {CLASS} AND l.objid = {}::oid",
        schema_key(),
    )
}

#[async_trait::async_trait]
impl Admin for Postgres {
    fn name(&self) -> &'static str {
        "postgres"
    }

    fn syntax(&self) -> Syntax {
        Syntax::Postgres
    }

    async fn try_lock(&self, connection: &DatabaseConnection) -> Result<Attempt, DbErr> {
        if rows::<(bool,)>(connection, &format!("SELECT pg_try_advisory_lock({CLASS}, {})", schema_key()))
            .await?
            == [(true,)]
        {
            return Ok(Attempt::Locked(Box::new(())));
        }
        let holder = format!(
            "SELECT concat('server process ', l.pid, ', for a client at ' || host(a.client_addr)) {}",
            holders()
        );
        Ok(Attempt::HeldBy(texts(connection, &holder).await?.pop().unwrap_or("another connection".into())))
    }

    async fn holds_lock(&self, connection: &DatabaseExecutor<'_>) -> Result<bool, DbErr> {
        let query = format!(
            "SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid() AND classid = {CLASS}"
        );
        Ok(!rows::<(i32,)>(connection, &query).await?.is_empty())
    }

    async fn settings(&self, connection: &DatabaseConnection) -> Result<Vec<String>, DbErr> {
        if let Some(path) =
            texts(connection, "SELECT current_setting('search_path') WHERE current_schema() IS NULL")
                .await?
                .pop()
        {
            return Err(DbErr::Migration(format!(
                "no schema of the search path ({path}) exists; create it first"
            )));
        }
        Ok(["RESET ALL".into()].into_iter().chain(texts(connection, SETTINGS).await?).collect())
    }

    fn listing(&self) -> String {
        format!(
            "SELECT tablename::text FROM pg_tables WHERE schemaname IN (current_schema(), {HOME}) ORDER BY 1"
        )
    }

    async fn clearing(&self, connection: &DatabaseConnection) -> Result<Vec<String>, DbErr> {
        texts(connection, CLEARING).await
    }
}
