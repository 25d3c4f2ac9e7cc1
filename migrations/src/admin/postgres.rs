mod path;

pub(crate) use path::SearchPath;
use sea_orm_migration::sea_orm::{DatabaseConnection, DatabaseExecutor, DbBackend, Statement};
use sea_orm_migration::{DbErr, async_trait};

use super::{Admin, Attempt, Outlier, Syntax, Table, bound_rows, names, rows, texts};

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
    SELECT format('DROP %s IF EXISTS %s CASCADE', CASE WHEN o.type LIKE '%type' THEN 'type' \
    WHEN o.type = 'statistics object' THEN 'statistics' ELSE o.type END, o.identity) \
    FROM pg_depend d, pg_identify_object(d.classid, d.objid, 0) o \
    WHERE d.refclassid = 'pg_namespace'::regclass AND d.refobjid = (SELECT oid FROM pg_namespace WHERE nspname = COALESCE($1::text, current_schema())) \
    AND d.classid IN ('pg_class'::regclass, 'pg_type'::regclass, 'pg_proc'::regclass, 'pg_collation'::regclass, \
    'pg_conversion'::regclass, 'pg_operator'::regclass, 'pg_opclass'::regclass, 'pg_opfamily'::regclass, \
    'pg_statistic_ext'::regclass, 'pg_ts_config'::regclass, 'pg_ts_dict'::regclass, 'pg_ts_parser'::regclass, \
    'pg_ts_template'::regclass) \
    AND NOT EXISTS (SELECT 1 FROM pg_depend e WHERE e.classid = d.classid AND e.objid = d.objid AND e.objsubid = 0 AND e.deptype IN ('e', 'i')) \
    ORDER BY d.classid = 'pg_type'::regclass, d.objid DESC";

/// Takes its privileges from a role that is about to be dropped, unless something would go with them.
const REVOKING: &str = "\
    DO $$ DECLARE doomed regrole := to_regrole(quote_ident(current_setting('holdfast.role'))); BEGIN \
    IF doomed IS NOT NULL AND NOT EXISTS (SELECT 1 FROM pg_shdepend WHERE refobjid = doomed AND deptype = 'o' \
    AND classid <> 'pg_default_acl'::regclass) THEN EXECUTE format('DROP OWNED BY %s', doomed); END IF; \
    EXCEPTION WHEN insufficient_privilege THEN NULL; END $$";

pub(super) struct Postgres;

/// The second half of the lock's key, from the schema's name.
const SCHEMA_KEY: &str = "(hashtext(concat($1::text)) & 2147483647)";

/// A statement whose one parameter is a name.
fn about(name: Option<&str>, sql: impl Into<String>) -> Statement {
    Statement::from_sql_and_values(DbBackend::Postgres, sql, [name.map(str::to_owned).into()])
}

pub(super) fn quote(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// The statement that puts `schema` in front of the session's search path.
pub(crate) fn putting_first(schema: &str) -> String {
    let sql =
        "SELECT set_config('search_path', quote_ident($1) || ', ' || current_setting('search_path'), false)";
    about(Some(schema), sql).to_string()
}

#[async_trait::async_trait]
impl Admin for Postgres {
    fn name(&self) -> &'static str {
        "postgres"
    }

    fn syntax(&self) -> Syntax {
        Syntax::Postgres
    }

    async fn try_lock(
        &self,
        connection: &DatabaseConnection,
        schema: Option<&str>,
    ) -> Result<Attempt, DbErr> {
        let attempt = about(schema, format!("SELECT pg_try_advisory_lock({CLASS}, {SCHEMA_KEY})"));
        if bound_rows::<(bool,)>(connection, attempt).await? == [(true,)] {
            return Ok(Attempt::Locked(Box::new(())));
        }
        let holder = format!(
            "SELECT concat('server process ', l.pid, ', for a client at ' || host(a.client_addr)) \
             FROM pg_locks l JOIN pg_stat_activity a ON a.pid = l.pid WHERE l.locktype = 'advisory' AND l.granted \
             AND a.datname = current_database() AND l.classid = {CLASS} AND l.objid = {SCHEMA_KEY}::oid"
        );
        let holder = names(connection, about(schema, holder)).await?.pop();
        Ok(Attempt::HeldBy(holder.unwrap_or("another connection".into())))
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

    fn listing(&self, schema: Option<&str>) -> Statement {
        let query = format!(
            "SELECT tablename::text FROM pg_tables \
             WHERE schemaname::text IN (COALESCE($1::text, current_schema()), COALESCE($1::text, {HOME})) ORDER BY 1"
        );
        about(schema, query)
    }

    async fn schemas(&self, connection: &DatabaseConnection) -> Result<Vec<(String, bool)>, DbErr> {
        rows(
            connection,
            "SELECT nspname::text, nspname IS NOT DISTINCT FROM current_schema() FROM pg_namespace",
        )
        .await
    }

    /// An extension or a role serves others too, so the server is to refuse if one of them needs it.
    fn dropping(&self, outlier: &Outlier) -> Vec<String> {
        let dropping = outlier.dropping() + if outlier.is_shared() { "" } else { " CASCADE" };
        let Some(role) = outlier.as_role() else { return vec![dropping] };
        let naming = about(Some(role), "SELECT set_config('holdfast.role', $1, true)");
        vec![naming.to_string(), REVOKING.into(), dropping]
    }

    fn columns(&self, table: &Table) -> Statement {
        let query = "SELECT a.attname::text FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid \
                     JOIN pg_namespace n ON n.oid = c.relnamespace \
                     WHERE n.nspname::text = COALESCE($1::text, current_schema()) AND c.relname::text = $2 \
                     AND a.attnum > 0 AND NOT a.attisdropped";
        let values = [table.schema.clone().into(), table.name.as_str().into()];
        Statement::from_sql_and_values(DbBackend::Postgres, query, values)
    }

    async fn clearing(
        &self,
        connection: &DatabaseConnection,
        schema: Option<&str>,
    ) -> Result<Vec<String>, DbErr> {
        names(connection, about(schema, CLEARING)).await
    }
}
