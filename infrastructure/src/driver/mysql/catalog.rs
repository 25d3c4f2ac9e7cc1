//! Reads a table's definition from `information_schema`.

use holdfast_application::Result;
use sea_orm::FromQueryResult;

use super::constraints::{self, unescaped};
use super::types::{family, limits};
use crate::catalog::{Capabilities, ColumnFacts, IndexFacts, Server, TableFacts, TableId, Verbs};
use crate::driver::Session;
use crate::mapping::TableName;
use crate::sql::Sql;
use crate::value::UuidForm;

// MySQL gives some of these columns a binary type, hence the casts.
const COLUMNS: &str = "\
    SELECT CAST(column_name AS CHAR) AS name, CAST(is_nullable AS CHAR) AS nullable, CAST(data_type AS CHAR) AS declared, \
           CAST(column_type AS CHAR) AS sized, CAST(character_set_name AS CHAR) AS charset, \
           CAST(collation_name AS CHAR) AS collated, CAST(character_octet_length AS SIGNED) AS octets, \
           CAST(@@max_allowed_packet AS SIGNED) AS packet, CAST(column_default AS CHAR) AS preset, \
           CAST(generation_expression AS CHAR) AS computed, lower(CAST(extra AS CHAR)) AS extra, \
           CAST(@@sql_mode LIKE '%NO_ZERO_%' AS SIGNED) AS refuses_zeros \
    FROM information_schema.columns WHERE ";

#[derive(FromQueryResult)]
struct ColumnRow {
    name: String,
    nullable: String,
    declared: String,
    sized: String,
    charset: Option<String>,
    collated: Option<String>,
    octets: Option<i64>,
    packet: i64,
    preset: Option<String>,
    computed: Option<String>,
    extra: String,
    refuses_zeros: i64,
}

/// Its schema and name, its type, and its engine if that has no transactions.
const TABLE: &str = "\
    SELECT CAST(table_schema AS CHAR), CAST(table_name AS CHAR), CAST(table_type AS CHAR), \
           (SELECT CAST(e.engine AS CHAR) FROM information_schema.engines AS e WHERE e.engine = t.engine AND e.transactions = 'NO') \
    FROM information_schema.tables AS t WHERE ";

/// Ends a query on `information_schema` with the condition that finds the table, and an order.
pub(super) fn about(target: TableName, query: &str, order: &str) -> Sql {
    let mut sql = Sql::new(query);
    match target.schema {
        Some(schema) => sql.push("table_schema = ").bind(schema),
        None => sql.push("table_schema = DATABASE()"),
    };
    sql.push(" AND table_name = ").bind(target.table).push_all([" ORDER BY ", order]);
    sql
}

pub(super) async fn describe(session: &Session<'_>, target: TableName<'_>) -> Result<Option<TableFacts>> {
    let found =
        session.read::<(String, String, String, Option<String>)>(about(target, TABLE, "1")).await?.pop();
    let Some((schema, name, ty, storage_without_rollback)) = found else { return Ok(None) };
    let mut facts =
        TableFacts { id: TableId { schema, name }, storage_without_rollback, ..TableFacts::default() };
    if ty.ends_with("VIEW") {
        (facts.is_view, facts.triggers.see) = (true, Verbs::ALL);
    }
    let columns = session.records(about(target, COLUMNS, "ordinal_position")).await?;
    facts.columns = columns.into_iter().map(|row| column(session.can(), row)).collect();
    constraints::read(session, &mut facts).await?;
    Ok(Some(facts))
}

fn column(can: &Capabilities, row: ColumnRow) -> ColumnFacts {
    let ColumnRow { name, declared, sized, charset, collated, extra, .. } = row;
    let mut limits = limits(&declared, &sized, charset.as_deref());
    // The rest of the statement has to fit in the packet too.
    let packet = u64::try_from(row.packet).unwrap_or(u64::MAX).saturating_sub(16 << 10);
    let octets = row.octets.filter(|_| limits.characters.is_none()).and_then(|octets| octets.try_into().ok());
    limits.bytes = Some(octets.map_or(packet, |octets: u64| octets.min(packet)));
    limits.json_depth = can.json_depth;
    let uuid = match (declared.as_str(), limits.characters) {
        ("char" | "varchar", Some(32)) => UuidForm::Simple,
        _ if declared == "uuid" || charset.is_some() => UuidForm::Hyphenated,
        _ => UuidForm::Native,
    };
    // The other binary collations ignore trailing spaces.
    let sorts_by_code_point =
        limits.any_text && matches!(collated.as_deref(), Some("utf8mb4_nopad_bin" | "utf8mb4_0900_bin"));
    let computed =
        row.computed.filter(|computed| !computed.is_empty()).map(|computed| unescaped(can, &computed));
    // MySQL shows a constant without its quotes.
    let default = row.preset.map(|preset| match can.server {
        Server::MySql if !extra.contains("default_generated") => {
            format!("'{}'", preset.replace('\\', "\\\\").replace('\'', "''"))
        }
        _ => unescaped(can, &preset),
    });
    let counts_up = extra.contains("auto_increment");
    if counts_up {
        // Unless the session says otherwise, a 0 asks for the next key.
        limits.sure_integers = Some(1..=i128::MAX);
    }
    ColumnFacts {
        name,
        element: None,
        is_set_on_update: extra.contains("on update"),
        refuses_own_values: limits.zero_dates && row.refuses_zeros != 0,
        family: family(&declared, &limits),
        declared,
        sized,
        nullable: row.nullable == "YES",
        has_default: default.is_some() || computed.is_some() || counts_up,
        default,
        computed,
        rejects_values: false,
        labels: limits.choices.clone().unwrap_or_default(),
        limits,
        loose: charset.is_some() && !sorts_by_code_point,
        sorts_by_code_point,
        collation: charset.zip(collated),
        counts_up,
        uuid,
    }
}

pub(super) async fn indexes(session: &Session<'_>, table: TableName<'_>) -> Result<Option<Vec<IndexFacts>>> {
    let views = "SELECT count(*) FROM information_schema.tables WHERE table_type LIKE '%VIEW' AND ";
    if session.read::<(i64,)>(about(table, views, "1")).await? != [(0,)] {
        return Ok(None);
    }
    let indexes = "SELECT CAST(index_name AS CHAR), CAST(column_name AS CHAR) FROM information_schema.statistics WHERE ";
    let rows = session.read::<(String, Option<String>)>(about(table, indexes, "1, seq_in_index")).await?;
    let rows: Vec<_> =
        rows.into_iter().map(|(name, column)| (name.clone(), name == "PRIMARY", column)).collect();
    Ok(Some(IndexFacts::grouped(&rows)))
}
