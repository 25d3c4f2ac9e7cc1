//! PostgreSQL's catalog.

use sea_orm_migration::DbErr;

use super::{Live, Server, Table};
use crate::lint::effect::{Check, Column, Kind, Name, Object};
use crate::lint::types::Type;

const RELATION: &str = "(SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace \
    WHERE n.nspname = $1::text::name AND c.relname = $2::text::name AND c.relkind IN ('r', 'p', 'v', 'm', 'f'))";

pub(super) async fn open(live: Live<'_>) -> Result<Live<'_>, DbErr> {
    let path = live.texts("SELECT unnest(current_schemas(false))::text", &[]).await?;
    Ok(Live { server: Server::Postgres, path, ignores_case: false, ..live })
}

pub(super) async fn table(live: &Live<'_>, schema: &str, name: &str) -> Result<Option<Table>, DbErr> {
    let key = [schema, name];
    // Under row security a filled table may look empty.
    let query = format!(
        "SELECT relkind IN ('v', 'm', 'f'), row_security_active(oid) FROM pg_class WHERE oid = {RELATION}"
    );
    let Some((is_view, is_filled)) = live.rows::<(bool, bool)>(&query, &key).await?.pop() else {
        return Ok(None);
    };

    let query = format!(
        "SELECT attname::text, format_type(atttypid, atttypmod), attnotnull, atthasdef OR attidentity <> '', \
            EXISTS (SELECT FROM pg_index WHERE indrelid = attrelid AND attnum = ANY (indkey)), \
            EXISTS (SELECT FROM pg_constraint \
                WHERE conrelid = attrelid AND contype = 'c' AND convalidated AND attnum = ANY (conkey)) \
            OR EXISTS (SELECT FROM pg_index JOIN pg_depend ON classid = 'pg_class'::regclass AND objid = indexrelid \
                WHERE indrelid = attrelid AND refobjid = attrelid AND refobjsubid = attnum \
                AND (indexprs IS NOT NULL OR indpred IS NOT NULL)) \
         FROM pg_attribute WHERE attrelid = {RELATION} AND attnum > 0 AND NOT attisdropped ORDER BY attnum"
    );
    let columns = live.rows::<(String, String, bool, bool, bool, bool)>(&query, &key).await?;
    let columns =
        columns.into_iter().map(|(name, ty, is_required, has_default, is_indexed, is_in_expression)| {
            let ty = Type::parse(&ty, Server::Postgres);
            Column { name, ty, is_required, has_default, is_indexed, is_in_expression, ..Column::default() }
        });

    let query = format!(
        "SELECT conname::text, convalidated, (SELECT attname::text FROM pg_attribute \
            WHERE attrelid = conrelid AND attnum = conkey[1] AND (contype = 'n' \
            OR pg_get_expr(conbin, conrelid) = '(' || quote_ident(attname) || ' IS NOT NULL)')) \
         FROM pg_constraint WHERE conrelid = {RELATION} AND contype IN ('c', 'n')"
    );
    let checks = live.rows::<(String, bool, Option<String>)>(&query, &key).await?;
    let checks =
        checks.into_iter().map(|(name, is_valid, requires)| Check { name: Some(name), requires, is_valid });

    let query = format!(
        "SELECT relname::text FROM pg_index JOIN pg_class ON oid = indexrelid WHERE indrelid = {RELATION}"
    );
    let indexes = live.texts(&query, &key).await?;
    Ok(Some(Table {
        is_view,
        is_filled,
        columns: columns.collect(),
        checks: checks.collect(),
        indexes,
        ..Table::default()
    }))
}

pub(super) async fn referrers(live: &Live<'_>, schema: &str, name: &str) -> Result<Vec<Name>, DbErr> {
    let query = format!(
        "WITH RECURSIVE reached (id) AS (SELECT {RELATION} \
            UNION SELECT conrelid FROM pg_constraint JOIN reached ON confrelid = id) \
         SELECT nspname::text, relname::text FROM reached JOIN pg_class c ON c.oid = id \
         JOIN pg_namespace n ON n.oid = relnamespace ORDER BY 1, 2"
    );
    let tables = live.rows::<(String, String)>(&query, &[schema, name]).await?;
    Ok(tables.into_iter().map(|(schema, name)| Name { schema: Some(schema), name }).collect())
}

pub(super) async fn is_in_use(live: &Live<'_>, object: &Object, schema: &str) -> Result<bool, DbErr> {
    const COLUMNS: &str = "SELECT '' FROM pg_type t JOIN pg_namespace n ON n.oid = t.typnamespace \
        JOIN pg_attribute a ON a.atttypid IN (t.oid, t.typarray) AND NOT a.attisdropped \
        JOIN pg_class c ON c.oid = a.attrelid AND c.relkind IN ('r', 'p')";
    let name = object.name.name.as_str();
    let (query, values) = match object.kind {
        Kind::Schema => (
            "SELECT '' FROM pg_tables WHERE schemaname = $1 \
             AND tablename NOT IN ('seaql_migrations', 'holdfast_migrations')"
                .into(),
            vec![name],
        ),
        Kind::Type => (format!("{COLUMNS} WHERE n.nspname = $1 AND t.typname = $2"), vec![schema, name]),
        Kind::Extension => (
            format!(
                "{COLUMNS} JOIN pg_depend d ON d.classid = 'pg_type'::regclass AND d.objid = t.oid AND d.deptype = 'e' \
                 JOIN pg_extension e ON e.oid = d.refobjid WHERE e.extname = $1"
            ),
            vec![name],
        ),
        Kind::Routine => (
            "SELECT '' FROM pg_proc JOIN pg_namespace n ON n.oid = pronamespace WHERE nspname = $1 AND proname = $2 \
             AND prorettype NOT IN ('trigger'::regtype, 'event_trigger'::regtype)"
                .into(),
            vec![schema, name],
        ),
    };
    Ok(!live.texts(&format!("{query} LIMIT 1"), &values).await?.is_empty())
}

pub(super) async fn is_volatile(live: &Live<'_>, function: &str) -> Result<Option<bool>, DbErr> {
    // What is written like a call, and is none.
    const SYNTAX: &str = "cast coalesce nullif greatest least array row trim extract current_timestamp current_time \
        localtimestamp localtime varying in any all and or not case when then else zone";
    if SYNTAX.split(' ').any(|word| word == function) {
        return Ok(Some(false));
    }
    let query = "SELECT bool_or(provolatile = 'v') FROM pg_proc WHERE proname = $1";
    Ok(live.rows::<(Option<bool>,)>(query, &[function]).await?.pop().and_then(|(is_volatile,)| is_volatile))
}
