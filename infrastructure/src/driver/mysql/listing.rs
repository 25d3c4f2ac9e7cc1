//! Lists the tables, and reads their comments.

use holdfast_application::Result;

use super::catalog::about;
use crate::catalog::{Listed, TableKind};
use crate::driver::Session;
use crate::mapping::TableName;
use crate::sql::Sql;

const TABLES: &str = "\
    SELECT CAST(table_name AS CHAR), CAST(table_type AS CHAR), CAST(COALESCE(table_comment, '') AS CHAR) \
    FROM information_schema.tables WHERE table_schema = DATABASE() AND table_type <> 'SEQUENCE' ORDER BY 1";

const COMMENTS: &str = "\
    SELECT CAST(column_name AS CHAR), CAST(column_comment AS CHAR) FROM information_schema.columns \
    WHERE column_comment <> '' AND ";

pub(super) async fn list(session: &Session<'_>) -> Result<Vec<Listed>> {
    let listed = |(name, ty, comment): (String, String, String)| {
        let kind = if ty.ends_with("VIEW") { TableKind::View } else { TableKind::Ordinary };
        Listed { schema: None, name, kind, comment }
    };
    Ok(session.read(Sql::new(TABLES)).await?.into_iter().map(listed).collect())
}

pub(super) async fn comments(session: &Session<'_>, table: TableName<'_>) -> Result<Vec<(String, String)>> {
    session.read(about(table, COMMENTS, "1")).await
}
