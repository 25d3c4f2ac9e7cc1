//! Checksums of all that `information_schema` says of some tables, in one statement for each schema.

use std::collections::BTreeSet;

use holdfast_application::Result;

use crate::catalog::Server;
use crate::driver::Session;
use crate::mapping::TableName;
use crate::sql::Sql;

/// A view, its column for the schema, that for the table, and those that count.
type Part = (&'static str, &'static str, &'static str, &'static str);

const PARTS: [Part; 6] = [
    ("tables", "table_schema", "table_name", "table_type engine"),
    (
        "columns",
        "table_schema",
        "table_name",
        "column_name column_type is_nullable column_default extra collation_name generation_expression",
    ),
    ("statistics", "table_schema", "table_name", "index_name non_unique seq_in_index column_name sub_part"),
    ("triggers", "event_object_schema", "event_object_table", "event_manipulation action_statement"),
    ("referential_constraints", "constraint_schema", "table_name", FOREIGN_KEY),
    ("referential_constraints", "constraint_schema", "referenced_table_name", FOREIGN_KEY),
];

const FOREIGN_KEY: &str = "constraint_name table_name referenced_table_name delete_rule update_rule";

pub(super) async fn read(session: &Session<'_>, tables: &[TableName<'_>]) -> Result<Vec<String>> {
    let checks = match session.can().server {
        Server::MariaDb => "check_constraints",
        _ => {
            "table_constraints JOIN information_schema.check_constraints USING (constraint_schema, constraint_name)"
        }
    };
    let parts = Vec::from_iter(PARTS.into_iter().chain([(
        checks,
        "constraint_schema",
        "table_name",
        "check_clause",
    )]));
    let mut stamps = vec![String::new(); tables.len()];
    for schema in BTreeSet::from_iter(tables.iter().map(|table| table.schema)) {
        let names = BTreeSet::from_iter(tables.iter().filter(|it| it.schema == schema).map(|it| it.table));
        let mut sql = Sql::default();
        sql.list(" UNION ALL ", &parts, |sql, part| select(sql, *part, schema, &names))
            .push(" ORDER BY 1, 2");
        for (name, sum) in session.read::<(String, String)>(sql).await? {
            // Whether a name's case counts depends on the server.
            let is_its = |table: &TableName| {
                table.schema == schema && table.table.to_lowercase() == name.to_lowercase()
            };
            for (_, stamp) in tables.iter().zip(&mut stamps).filter(|(table, _)| is_its(table)) {
                stamp.extend([&sum, " "]);
            }
        }
    }
    Ok(stamps)
}

fn select(
    sql: &mut Sql,
    (view, in_schema, table, columns): Part,
    schema: Option<&str>,
    names: &BTreeSet<&str>,
) {
    sql.push_all(["SELECT CAST(", table, " AS CHAR), CAST(SUM(CRC32(CONCAT_WS('|', "]);
    sql.list(", ", columns.split(' '), |sql, column| _ = sql.push_all(["QUOTE(CAST(", column, " AS CHAR))"]));
    sql.push_all(["))) AS CHAR) FROM information_schema.", view, " WHERE ", in_schema, " = "]);
    match schema {
        Some(schema) => sql.bind(schema),
        None => sql.push("DATABASE()"),
    };
    sql.push_all([" AND ", table, " IN ("])
        .list(", ", names, |sql, name| _ = sql.bind(*name))
        .push(") GROUP BY 1");
}
