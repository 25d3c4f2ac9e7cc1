//! SQLite's catalog.

use sea_orm_migration::DbErr;

use super::{Live, Server, Table};
use crate::lint::effect::Column;
use crate::lint::types::Type;

pub(super) async fn table(live: &Live<'_>, schema: &str, name: &str) -> Result<Option<Table>, DbErr> {
    let query = "SELECT type FROM sqlite_master WHERE type IN ('table', 'view') AND ? = 'main' AND name = ? COLLATE NOCASE";
    let Some(kind) = live.texts(query, &[schema, name]).await?.pop() else { return Ok(None) };
    if kind == "view" {
        return Ok(Some(Table { is_view: true, ..Table::default() }));
    }
    // A key counts as required, as it does in a definition. Hidden columns are computed.
    let query = "SELECT name, type, \"notnull\" OR pk > 0, coalesce(upper(dflt_value), 'NULL') <> 'NULL' OR hidden > 0 \
        FROM pragma_table_xinfo(?)";
    let columns = live.rows::<(String, String, bool, bool)>(query, &[name]).await?.into_iter();
    let columns = columns.map(|(name, ty, is_required, has_default)| Column {
        name,
        ty: Type::parse(&ty, Server::Sqlite),
        is_required,
        has_default,
        ..Column::default()
    });
    let indexes = live.texts("SELECT name FROM pragma_index_list(?)", &[name]).await?;
    Ok(Some(Table { columns: columns.collect(), indexes, ..Table::default() }))
}

pub(super) async fn has_tables(live: &Live<'_>) -> Result<bool, DbErr> {
    let query = "SELECT name FROM sqlite_master WHERE type = 'table' \
        AND name NOT IN ('seaql_migrations', 'holdfast_migrations') LIMIT 1";
    Ok(!live.texts(query, &[]).await?.is_empty())
}
