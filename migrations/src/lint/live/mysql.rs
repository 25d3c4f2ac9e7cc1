//! The catalog of MySQL and MariaDB.

use sea_orm_migration::DbErr;

use super::{Live, Server, Table};
use crate::lint::effect::{Column, Kind, Object};
use crate::lint::types::Type;

const OF_TABLE: &str = "WHERE table_schema = ? AND table_name = ?";

pub(super) async fn open(mut live: Live<'_>) -> Result<Live<'_>, DbErr> {
    let query =
        "SELECT CAST(VERSION() AS CHAR), CAST(DATABASE() AS CHAR), CAST(@@lower_case_table_names AS CHAR)";
    for (version, database, case) in live.rows::<(String, Option<String>, String)>(query, &[]).await? {
        live.server = if version.contains("MariaDB") { Server::MariaDb } else { Server::MySql };
        (live.path, live.ignores_case) = (Vec::from_iter(database), case != "0");
    }
    Ok(live)
}

pub(super) async fn table(live: &Live<'_>, schema: &str, name: &str) -> Result<Option<Table>, DbErr> {
    let key = [schema, name];
    let query = format!(
        "SELECT CAST(table_type AS CHAR), CAST(engine AS CHAR), CAST(table_collation AS CHAR) \
         FROM information_schema.tables {OF_TABLE}"
    );
    let found = live.rows::<(String, Option<String>, Option<String>)>(&query, &key).await?.pop();
    let Some((kind, engine, collation)) = found else { return Ok(None) };

    let query = format!(
        "SELECT CAST(column_name AS CHAR), CAST(column_type AS CHAR), CAST(is_nullable AS CHAR), \
            CAST(column_default AS CHAR), CAST(extra AS CHAR), CAST(character_set_name AS CHAR) \
         FROM information_schema.columns {OF_TABLE} ORDER BY ordinal_position"
    );
    type Row = (String, String, String, Option<String>, String, Option<String>);
    let columns = live.rows::<Row>(&query, &key).await?.into_iter();
    let columns = columns.map(|(name, ty, nullable, default, extra, own)| Column {
        name,
        ty: Type::parse(&ty, live.server),
        charset: own.as_deref().map(charset),
        is_required: nullable == "NO",
        // MariaDB spells out the lack of one.
        has_default: default.is_some_and(|value| value != "NULL") || extra.contains("GENERATED"),
        is_counted: extra.contains("auto_increment"),
        ..Column::default()
    });

    let query = format!(
        "SELECT CAST(index_name AS CHAR), CAST(index_type AS CHAR) FROM information_schema.statistics {OF_TABLE}"
    );
    let indexes = live.rows::<(String, String)>(&query, &key).await?;
    Ok(Some(Table {
        is_view: kind == "VIEW",
        columns: columns.collect(),
        has_fulltext: indexes.iter().any(|(_, kind)| kind == "FULLTEXT"),
        indexes: indexes.into_iter().map(|(name, _)| name).collect(),
        charset: collation.as_deref().map(charset),
        other_engine: engine.filter(|engine| !engine.eq_ignore_ascii_case("InnoDB")),
        ..Table::default()
    }))
}

/// From its name or that of a collation.
fn charset(name: &str) -> String {
    let name = name.split('_').next().unwrap_or(name);
    if name == "utf8" { "utf8mb3" } else { name }.into()
}

pub(super) async fn is_in_use(live: &Live<'_>, object: &Object, schema: &str) -> Result<bool, DbErr> {
    let name = object.name.name.as_str();
    let found = if object.kind == Kind::Routine {
        let query =
            "SELECT 'x' FROM information_schema.routines WHERE routine_schema = ? AND routine_name = ?";
        live.texts(query, &[schema, name]).await?
    } else {
        let query = "SELECT 'x' FROM information_schema.tables WHERE table_schema = ? \
            AND table_name NOT IN ('seaql_migrations', 'holdfast_migrations') LIMIT 1";
        live.texts(query, &[name]).await?
    };
    Ok(!found.is_empty())
}

pub(super) fn is_volatile(function: &str) -> bool {
    let volatile = [
        "uuid",
        "uuid_short",
        "uuid_v4",
        "uuid_v7",
        "sys_guid",
        "rand",
        "random_bytes",
        "sysdate",
        "nextval",
    ];
    volatile.iter().any(|name| name.eq_ignore_ascii_case(function))
}
