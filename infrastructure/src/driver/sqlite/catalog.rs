//! Reads a table's definition from SQLite's pragmas.

use holdfast_application::Result;

use super::definition::{self, Definition};
use crate::catalog::{
    ColumnFacts, Comparison, Family, ForeignKeyFacts, IndexFacts, KeyPart, Reaction, TableFacts, TableId,
    UniqueFacts, Verbs,
};
use crate::driver::Session;
use crate::mapping::TableName;
use crate::sql::Sql;
use crate::value::{Kind, Limits, Respelling, UuidForm, type_arguments};

pub(super) async fn describe(session: &Session<'_>, target: TableName<'_>) -> Result<Option<TableFacts>> {
    let schema = target.schema.unwrap_or("main");
    let master = format!("{}.sqlite_master", session.can().quote(schema));
    let mut listed = Sql::new(format!(
        "SELECT l.wr, l.type = 'view', m.sql FROM pragma_table_list AS l JOIN {master} AS m ON m.name = l.name AND m.type <> 'trigger' WHERE l.name = "
    ));
    listed.bind(target.table).push(" COLLATE NOCASE AND l.schema = ").bind(schema);
    let Some((without_rowid, is_view, sql)) = session.read::<(bool, bool, String)>(listed).await?.pop()
    else {
        return Ok(None);
    };
    let definition = Definition::of(if is_view { "" } else { &sql });
    let mut facts = TableFacts {
        id: table_id(schema, target.table),
        checks: definition.checks.clone(),
        has_rowid: !without_rowid && !is_view,
        ..TableFacts::default()
    };
    if is_view {
        (facts.is_view, facts.triggers.see) = (true, Verbs::ALL);
    }
    if definition.ignores_conflicts {
        facts.triggers.divert = Verbs { delete: false, ..Verbs::ALL };
    }

    let mut columns =
        Sql::new("SELECT name, lower(type), \"notnull\", dflt_value, pk FROM pragma_table_xinfo(");
    columns.bind(target.table).push(", ").bind(schema).push(")");
    let columns = session.read::<(String, String, bool, Option<String>, i32)>(columns).await?;
    let key_columns = columns.iter().filter(|(.., key)| *key > 0).count();
    for (name, declared, not_null, default, key) in columns {
        let counts_up = key > 0 && key_columns == 1 && declared == "integer" && !without_rowid;
        if counts_up {
            // A key that is the row's own number has no index to be listed.
            let parts =
                vec![KeyPart::new(session.can().quote(&name), Some((name.clone(), Comparison::Exact)))];
            facts.uniques.push(UniqueFacts { name: "rowid".into(), parts, ..UniqueFacts::default() });
            facts.reuses_keys = !definition.autoincrements;
        }
        let computed = definition
            .computed
            .iter()
            .find(|(column, _)| *column == name)
            .map(|(_, computed)| computed.clone());
        let textual = declared.contains("char") || declared == "text";
        facts.columns.push(ColumnFacts {
            name,
            family: family(&declared),
            nullable: !not_null && key == 0,
            limits: limits(&declared),
            // No pragma gives a column's collation, but a table whose definition names none has only exact ones.
            loose: is_view || definition.collates,
            counts_up,
            has_default: default.is_some() || computed.is_some() || counts_up,
            default,
            computed,
            sized: declared.clone(),
            uuid: if textual { UuidForm::Hyphenated } else { UuidForm::Native },
            declared,
            ..ColumnFacts::default()
        });
    }

    let mut triggers = Sql::new(format!("SELECT sql FROM {master} WHERE type = 'trigger' AND tbl_name = "));
    triggers.bind(target.table).push(" COLLATE NOCASE");
    for (code,) in session.read::<(String,)>(triggers).await? {
        definition::add_trigger(&mut facts.triggers, &code);
    }
    facts.uniques.extend(uniques(session, target, &master).await?);
    for key in foreign_keys(session, target, &master).await? {
        facts.add_foreign_key(key);
    }
    adopt_uuid_forms(session, target, &mut facts).await?;
    Ok(Some(facts))
}

fn table_id(schema: &str, name: &str) -> TableId {
    TableId { schema: schema.to_ascii_lowercase(), name: name.to_ascii_lowercase() }
}

async fn uniques(session: &Session<'_>, target: TableName<'_>, master: &str) -> Result<Vec<UniqueFacts>> {
    let (can, schema) = (session.can(), target.schema.unwrap_or("main"));
    let mut select = Sql::new("SELECT i.name, c.name, c.coll, COALESCE(m.sql, '') FROM pragma_index_list(");
    select
        .bind(target.table)
        .push(", ")
        .bind(schema)
        .push(") AS i JOIN pragma_index_xinfo(i.name, ")
        .bind(schema);
    select.push_all([
        ") AS c LEFT JOIN ",
        master,
        " AS m ON m.name = i.name WHERE i.\"unique\" AND c.key ORDER BY i.name, c.seqno",
    ]);
    let rows = session.read::<(String, Option<String>, String, String)>(select).await?;
    let index = |rows: &[(String, Option<String>, String, String)]| {
        let (expressions, predicate) = definition::index(&rows[0].3);
        let part =
            |(place, (_, column, collation, _)): (usize, &(String, Option<String>, String, String))| {
                let comparison = if collation == "BINARY" { Comparison::Exact } else { Comparison::Folded };
                let expression = column
                    .as_ref()
                    .map(|column| can.quote(column))
                    .or_else(|| expressions.get(place).cloned());
                let expression =
                    format!("({}) COLLATE {}", expression.as_deref().unwrap_or("NULL"), can.quote(collation));
                KeyPart::new(expression, column.clone().map(|column| (column, comparison)))
            };
        UniqueFacts {
            name: rows[0].0.clone(),
            parts: rows.iter().enumerate().map(part).collect(),
            predicate,
            ..UniqueFacts::default()
        }
    };
    Ok(rows.chunk_by(|a, b| a.0 == b.0).map(index).collect())
}

/// Those of the table, and those that lead to it.
async fn foreign_keys(
    session: &Session<'_>,
    target: TableName<'_>,
    master: &str,
) -> Result<Vec<ForeignKeyFacts>> {
    let schema = target.schema.unwrap_or("main");
    let mut select =
        Sql::new("SELECT m.name, f.id, m.sql, f.\"table\", f.on_delete, f.on_update, f.\"from\", ");
    select.push("COALESCE(f.\"to\", (SELECT name FROM pragma_table_info(f.\"table\", ").bind(schema);
    select
        .push_all([
            ") WHERE pk = f.seq + 1), '') FROM ",
            master,
            " AS m JOIN pragma_foreign_key_list(m.name, ",
        ])
        .bind(schema);
    select.push(") AS f WHERE m.type = 'table' AND lower(").bind(target.table);
    select.push(") IN (lower(m.name), lower(f.\"table\")) ORDER BY m.name, f.id, f.seq");
    type Row = (String, i32, String, String, String, String, String, String);
    let key = |parts: &[Row]| {
        let (from, number, sql, to, on_delete, on_update, ..) = &parts[0];
        // The pragma counts from the last that was declared.
        let timing = Definition::of(sql).timings.into_iter().nth_back(number.unsigned_abs() as usize);
        ForeignKeyFacts {
            name: String::new(),
            from: table_id(schema, from),
            to: table_id(schema, to),
            columns: parts.iter().map(|part| (part.6.clone(), part.7.clone())).collect(),
            on_delete: Reaction::named(on_delete),
            on_update: Reaction::named(on_update),
            timing: timing.unwrap_or_default(),
        }
    };
    Ok(session.read::<Row>(select).await?.chunk_by(|a, b| (&a.0, a.1) == (&b.0, b.1)).map(key).collect())
}

/// A declared type says little about how UUIDs are stored: sea-orm puts blobs in `uuid_text`. So new
/// rows follow the first row that is there.
async fn adopt_uuid_forms(
    session: &Session<'_>,
    target: TableName<'_>,
    facts: &mut TableFacts,
) -> Result<()> {
    let mut first = Sql::new("SELECT ");
    first.list(", ", &facts.columns, |sql, column| {
        let name = session.can().quote(&column.name);
        sql.push(&format!("CASE WHEN length({name}) IN (16, 32, 36) THEN {name} END"));
    });
    first.push_all([" FROM ", &session.can().quote_table(target), " LIMIT 1"]);
    for row in session.query(first, None).await? {
        for (index, column) in facts.columns.iter_mut().enumerate() {
            column.uuid = session
                .driver()
                .decode(&row, index)
                .ok()
                .and_then(|cell| UuidForm::of(&cell))
                .unwrap_or(column.uuid);
        }
    }
    Ok(())
}

/// Follows SQLite's rules for a column's affinity. Declared lengths and scales are kept to, though
/// SQLite would not insist, so that a save means the same on every engine.
fn limits(declared: &str) -> Limits {
    let has = |words: &[&str]| words.iter().any(|word| declared.contains(word));
    let (first, second) = type_arguments(declared);
    use Kind::{Bool, Bytes, Date, DateTime, Decimal, Float, Instant, Int, Json, Text, Time, Uuid};
    const EVERY_KIND: &[Kind] =
        &[Float, Bool, Int, Decimal, Text, Bytes, Uuid, Date, Time, DateTime, Instant, Json];
    let base = Limits {
        exact: EVERY_KIND,
        integers: Some(i64::MIN.into()..=i64::MAX.into()),
        bytes: Some(1_000_000_000),
        ..Limits::default()
    };
    let is_for_numbers = matches!(family(declared), Family::Integer | Family::Decimal | Family::Float);
    let respelling = if is_for_numbers { Respelling::Number } else { Respelling::Never };
    let numeric = Limits { significant: Some(15), converts_numerals: true, respelling, ..base.clone() };
    if has(&["int"]) {
        numeric
    } else if has(&["char", "clob", "text"]) {
        // A float is written out with 15 digits.
        Limits {
            characters: first.and_then(|length| length.try_into().ok()),
            exact: &EVERY_KIND[1..],
            ..base
        }
    } else if declared.is_empty() || has(&["blob"]) {
        base
    } else {
        let digits = first
            .filter(|_| has(&["dec", "num", "real", "money"]))
            .map(|precision| (precision, second.unwrap_or(0)));
        let integers =
            if has(&["real", "floa", "doub"]) { Some(-(1 << 53)..=1 << 53) } else { base.integers };
        Limits { digits, integers, ..numeric }
    }
}

/// A declared type is any text at all, so this goes by the words in it.
fn family(declared: &str) -> Family {
    const WORDS: [(&[&str], Family); 8] = [
        (&["uuid", "guid"], Family::Uuid),
        (&["char", "clob", "text", "date", "time", "json"], Family::Text),
        (&["bool"], Family::Bool),
        (&["int"], Family::Integer),
        (&["blob", "binary"], Family::Bytes),
        (&["dec", "num", "money", "real("], Family::Decimal),
        (&["real", "floa", "doub"], Family::Float),
        (&[""], Family::Any),
    ];
    let found = WORDS.iter().find(|(words, _)| words.iter().any(|word| declared.contains(word)));
    found.map_or(Family::Any, |(_, family)| *family)
}

pub(super) async fn indexes(session: &Session<'_>, table: TableName<'_>) -> Result<Option<Vec<IndexFacts>>> {
    let schema = table.schema.unwrap_or("main");
    let mut views = Sql::new("SELECT count(*) FROM pragma_table_list(");
    views.bind(table.table).push(") WHERE type <> 'table' AND schema = ").bind(schema);
    if session.read::<(i64,)>(views).await? != [(0,)] {
        return Ok(None);
    }
    // A key that is the row's id has no index of its own.
    let mut sql = Sql::new("SELECT '', 1, name, pk FROM pragma_table_info(");
    sql.bind(table.table).push(", ").bind(schema).push(") WHERE pk > 0 UNION ALL ");
    sql.push("SELECT i.name, 0, c.name, c.seqno FROM pragma_index_list(")
        .bind(table.table)
        .push(", ")
        .bind(schema);
    sql.push(") AS i JOIN pragma_index_info(i.name, ")
        .bind(schema)
        .push(") AS c WHERE NOT i.partial ORDER BY 1, 4");
    Ok(Some(IndexFacts::grouped(&session.read(sql).await?)))
}
