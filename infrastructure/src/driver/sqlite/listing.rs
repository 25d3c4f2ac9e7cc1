//! Lists the tables.

use holdfast_application::Result;

use crate::catalog::{Listed, TableKind};
use crate::driver::Session;
use crate::sql::Sql;

const TABLES: &str = "\
    SELECT name, type FROM pragma_table_list \
    WHERE schema = 'main' AND lower(substr(name, 1, 7)) <> 'sqlite_' ORDER BY 1";

pub(super) async fn list(session: &Session<'_>) -> Result<Vec<Listed>> {
    let listed = |(name, ty): (String, String)| {
        let kind = match ty.as_str() {
            "table" => TableKind::Ordinary,
            "view" => TableKind::View,
            "shadow" => TableKind::Partition,
            _ => TableKind::Provided,
        };
        Listed { schema: None, name, kind, comment: String::new() }
    };
    Ok(session.read(Sql::new(TABLES)).await?.into_iter().map(listed).collect())
}
