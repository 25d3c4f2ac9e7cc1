use sea_orm_migration::sea_orm::{DatabaseConnection, DatabaseExecutor};
use sea_orm_migration::{DbErr, async_trait};

use super::{Attempt, Engine, rows, texts};
use crate::sql::Syntax;

/// The two halves of the advisory lock's key, as `pg_locks` shows them. Each schema has its own.
const KEY: [&str; 2] = ["1752132708", "(hashtext(concat(current_schema())) & 2147483647)"];

/// What belongs to an extension, or is part of another object, goes with that.
const CLEARING: &str = "\
    SELECT format('DROP %s IF EXISTS %s CASCADE', CASE WHEN o.type LIKE '%type' THEN 'type' ELSE o.type END, o.identity) \
    FROM pg_depend d, pg_identify_object(d.classid, d.objid, 0) o \
    WHERE d.refclassid = 'pg_namespace'::regclass AND d.refobjid = (SELECT oid FROM pg_namespace WHERE nspname = current_schema()) \
    AND d.classid IN ('pg_class'::regclass, 'pg_type'::regclass, 'pg_proc'::regclass) \
    AND NOT EXISTS (SELECT 1 FROM pg_depend e WHERE e.classid = d.classid AND e.objid = d.objid AND e.objsubid = 0 AND e.deptype IN ('e', 'i')) \
    ORDER BY d.classid = 'pg_type'::regclass, d.objid DESC";

pub(super) struct Postgres;

fn holders() -> String {
    let [class, object] = KEY;
    format!(
        "FROM pg_locks l JOIN pg_stat_activity a ON a.pid = l.pid WHERE l.locktype = 'advisory' AND l.granted \
         AND a.datname = current_database() AND l.classid = {class} AND l.objid = {object}::oid"
    )
}

#[async_trait::async_trait]
impl Engine for Postgres {
    fn name(&self) -> &'static str {
        "postgres"
    }

    fn syntax(&self) -> Syntax {
        Syntax::Postgres
    }

    async fn try_lock(&self, connection: &DatabaseConnection) -> Result<Attempt, DbErr> {
        if rows::<(bool,)>(connection, &format!("SELECT pg_try_advisory_lock({})", KEY.join(", "))).await?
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
            "SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid() AND classid = {}",
            KEY[0]
        );
        Ok(!rows::<(i32,)>(connection, &query).await?.is_empty())
    }

    /// A script from `pg_dump` empties the search path.
    async fn settings(&self, connection: &DatabaseConnection) -> Result<Vec<String>, DbErr> {
        texts(
            connection,
            "SELECT format('SELECT set_config(''search_path'', %L, false)', current_setting('search_path'))",
        )
        .await
    }

    async fn tables(&self, connection: &DatabaseConnection) -> Result<Vec<String>, DbErr> {
        texts(
            connection,
            "SELECT tablename::text FROM pg_tables WHERE schemaname = current_schema() ORDER BY 1",
        )
        .await
    }

    async fn clearing(&self, connection: &DatabaseConnection) -> Result<Vec<String>, DbErr> {
        texts(connection, CLEARING).await
    }
}
