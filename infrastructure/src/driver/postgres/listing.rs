//! Lists the tables, and reads their comments.

use holdfast_application::Result;

use crate::catalog::{Listed, TableKind};
use crate::driver::Session;
use crate::mapping::TableName;
use crate::sql::Sql;

const TABLES: &str = "\
    SELECT n.nspname::text, c.relname::text, COALESCE(obj_description(c.oid, 'pg_class'), ''), \
           c.relkind = 'f' OR EXISTS (SELECT FROM pg_depend \
               WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e'), \
           c.relkind IN ('v', 'm'), c.relispartition \
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace \
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND n.nspname = ANY (current_schemas(false)) \
      AND pg_table_is_visible(c.oid) ORDER BY c.relname";

const COMMENTS: &str = "\
    SELECT attname::text, description FROM pg_attribute \
    JOIN pg_description ON classoid = 'pg_class'::regclass AND objoid = attrelid AND objsubid = attnum \
    WHERE attrelid = to_regclass(";

pub(super) async fn list(session: &Session<'_>) -> Result<Vec<Listed>> {
    let listed = |(schema, name, comment, is_provided, is_view, is_partition)| {
        let kind = match (is_provided, is_view, is_partition) {
            (true, ..) => TableKind::Provided,
            (_, true, _) => TableKind::View,
            (.., true) => TableKind::Partition,
            _ => TableKind::Ordinary,
        };
        Listed { schema: Some(schema), name, kind, comment }
    };
    Ok(session.read(Sql::new(TABLES)).await?.into_iter().map(listed).collect())
}

pub(super) async fn comments(session: &Session<'_>, table: TableName<'_>) -> Result<Vec<(String, String)>> {
    let mut sql = Sql::new(COMMENTS);
    sql.bind(session.can().quote_table(table)).push(")");
    session.read(sql).await
}
