//! Reads a table's definition from `pg_catalog`.

use holdfast_application::Result;
use sea_orm::FromQueryResult;

use super::types;
use crate::catalog::{
    ColumnFacts, Comparison, Family, ForeignKeyFacts, IndexFacts, KeyPart, Nulls, Reaction, TableFacts,
    TableId, Timing, UniqueFacts, Verbs,
};
use crate::driver::Session;
use crate::mapping::TableName;
use crate::sql::Sql;
use crate::value::{Kind, Limits};

/// A domain stands for the type beneath it, through any number of others. `b` is that type, and `e` the one beneath
/// its elements if it is an array, or else the same.
const COLUMNS: &str = "\
    SELECT a.attname::text AS name, NOT (a.attnotnull OR t.not_null) AS nullable, format_type(b.oid, -1) AS declared, \
           format_type(b.oid, t.modifier) AS sized, format_type(e.oid, -1) AS element, \
           format_type(e.oid, t.element_modifier) AS sized_element, b.oid <> e.oid AS is_array, \
           b.typname = 'citext' OR NOT COALESCE(c.collisdeterministic, true) AS loose, e.typcategory = 'S' AS textual, \
           b.typname IN ('text', 'varchar') AND (c.collname IN ('C', 'POSIX', 'ucs_basic') OR c.collname = 'default' \
               AND (SELECT datcollate IN ('C', 'POSIX') AND COALESCE(to_jsonb(d) ->> 'datlocprovider', 'c') = 'c' \
                    FROM pg_database d WHERE datname = current_database())) AS sorts_by_code_point, \
           CASE WHEN a.attidentity <> '' \
                THEN format('nextval(%L)', pg_get_serial_sequence(a.attrelid::regclass::text, a.attname)) \
                ELSE COALESCE(pg_get_expr(f.adbin, f.adrelid), pg_get_expr(o.typdefaultbin, 0)) END AS expression, \
           a.attgenerated <> '' AS is_computed, a.attidentity = 'a' AS rejects_values, \
           ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = b.oid ORDER BY enumsortorder) AS labels, \
           ARRAY(SELECT regexp_replace(pg_get_expr(conbin, 0), '\\mVALUE\\M', quote_ident(a.attname), 'g') \
                 FROM pg_constraint WHERE contypid = ANY (t.own) AND contype = 'c') AS checks, \
           e.typname::text AS element_name \
    FROM pg_attribute a JOIN pg_type o ON o.oid = a.atttypid \
    CROSS JOIN LATERAL ( \
        WITH RECURSIVE chain(id, modifier, not_null, depth, is_element) AS ( \
            SELECT a.atttypid, a.atttypmod, false, 0, false \
            UNION ALL SELECT CASE WHEN typtype = 'd' THEN typbasetype ELSE typelem END, greatest(modifier, typtypmod), \
                             typnotnull, depth + 1, is_element OR typtype <> 'd' \
                      FROM chain JOIN pg_type ON oid = id WHERE typtype = 'd' OR typelem <> 0 AND typlen = -1) \
        SELECT (array_agg(id ORDER BY depth DESC) FILTER (WHERE NOT is_element))[1] AS base, \
               (array_agg(id ORDER BY depth DESC))[1] AS element, array_agg(id) FILTER (WHERE NOT is_element) AS own, \
               max(modifier) FILTER (WHERE NOT is_element) AS modifier, max(modifier) AS element_modifier, \
               bool_or(not_null AND NOT is_element) AS not_null FROM chain) AS t \
    JOIN pg_type b ON b.oid = t.base JOIN pg_type e ON e.oid = t.element \
    LEFT JOIN pg_collation c ON c.oid = a.attcollation \
    LEFT JOIN pg_attrdef f ON f.adrelid = a.attrelid AND f.adnum = a.attnum \
    WHERE a.attnum > 0 AND NOT a.attisdropped AND a.attrelid = ";

#[derive(FromQueryResult)]
struct ColumnRow {
    name: String,
    nullable: bool,
    declared: String,
    sized: String,
    element: String,
    sized_element: String,
    /// Without its schema.
    element_name: String,
    is_array: bool,
    loose: bool,
    textual: bool,
    sorts_by_code_point: bool,
    expression: Option<String>,
    is_computed: bool,
    rejects_values: bool,
    labels: Vec<String>,
    checks: Vec<String>,
}

/// Its schema and name, whether it is a view, whether it is elaborate, whether it has row security, and
/// its checks.
const TABLE: &str = "\
    SELECT n.nspname::text, c.relname::text, c.relkind = 'v', c.relkind <> 'r' OR c.relrowsecurity OR c.relhassubclass, \
           c.relrowsecurity, \
           ARRAY(SELECT pg_get_expr(conbin, conrelid) FROM pg_constraint WHERE conrelid = c.oid AND contype = 'c') \
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = ";

/// For each trigger and rule, also those of partitions, a verb, whether it can take the write over, and its code. A
/// trigger that comes before a row's write does so by returning NULL. A rule is spelled out only once it is known to be
/// the table's, since that locks its table.
const TRIGGERS: &str = "\
    SELECT verb, diverts, COALESCE(code, pg_get_ruledef(rule)) FROM ( \
        SELECT t.tgrelid AS owner, v.verb, p.prosrc AS code, NULL::oid AS rule, t.tgtype & 1 = 1 AND t.tgtype & 66 <> 0 AND CASE v.verb \
                   WHEN 'delete' THEN true \
                   WHEN 'update' THEN l.lanname <> 'plpgsql' OR p.prosrc ~* '\\mreturn\\M(?!\\s+new\\s*;)' \
                   ELSE p.prosrc ~* '\\mreturn\\s+null' END AS diverts \
        FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid JOIN pg_language l ON l.oid = p.prolang \
        JOIN (VALUES (4, 'insert'), (8, 'delete'), (16, 'update')) AS v(bit, verb) ON t.tgtype & v.bit <> 0 \
        WHERE NOT t.tgisinternal \
        UNION ALL SELECT ev_class, CASE ev_type WHEN '2' THEN 'update' WHEN '3' THEN 'insert' ELSE 'delete' END, \
                         NULL, oid, is_instead FROM pg_rewrite WHERE ev_type <> '1' \
    ) AS found WHERE owner IN (WITH RECURSIVE heirs(id) AS (SELECT oid FROM pg_class WHERE oid = ";
const AND_HEIRS: &str =
    " UNION SELECT inhrelid FROM pg_inherits JOIN heirs ON inhparent = id) SELECT id FROM heirs)";

/// A row for each part of each unique index and exclusion constraint.
const UNIQUES: &str = "\
    SELECT n.relname::text AS name, a.attname::text AS column, pg_get_indexdef(i.indexrelid, k.place::int, false) AS expression, \
           CASE WHEN NOT c.collisdeterministic THEN c.oid::regcollation::text END AS collation, \
           (SELECT format('OPERATOR(%s.%s)', oprnamespace::regnamespace, oprname) FROM pg_operator \
            WHERE oid = x.conexclop[k.place] AND oprname <> '=') AS operator, \
           pg_get_expr(i.indpred, i.indrelid) AS predicate, \
           COALESCE((to_jsonb(i) ->> 'indnullsnotdistinct')::bool, false) AS nulls_equal, \
           COALESCE(x.condeferrable, false) AS deferrable, COALESCE(x.condeferred, false) AS deferred \
    FROM pg_index i JOIN pg_class n ON n.oid = i.indexrelid \
    CROSS JOIN unnest(i.indkey::int2[], i.indcollation::oid[]) WITH ORDINALITY AS k(number, collation_id, place) \
    LEFT JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.number \
    LEFT JOIN pg_collation c ON c.oid = k.collation_id \
    LEFT JOIN pg_constraint x ON x.conindid = i.indexrelid AND x.contype IN ('p', 'u', 'x') \
    WHERE (i.indisunique OR i.indisexclusion) AND k.place <= i.indnkeyatts AND i.indrelid = ";

#[derive(FromQueryResult)]
struct PartRow {
    name: String,
    column: Option<String>,
    expression: String,
    collation: Option<String>,
    operator: Option<String>,
    predicate: Option<String>,
    nulls_equal: bool,
    deferrable: bool,
    deferred: bool,
}

/// Those of the table, and those that lead to it.
const FOREIGN_KEYS: &str = "\
    SELECT k.conname::text, fn.nspname::text, f.relname::text, tn.nspname::text, t.relname::text, \
           ARRAY(SELECT attname::text FROM unnest(k.conkey) WITH ORDINALITY AS p(number, place) \
                 JOIN pg_attribute ON attrelid = f.oid AND attnum = p.number ORDER BY p.place), \
           ARRAY(SELECT attname::text FROM unnest(k.confkey) WITH ORDINALITY AS p(number, place) \
                 JOIN pg_attribute ON attrelid = t.oid AND attnum = p.number ORDER BY p.place), \
           k.confdeltype::text, k.confupdtype::text, k.condeferrable, k.condeferred \
    FROM pg_constraint k JOIN pg_class f ON f.oid = k.conrelid JOIN pg_namespace fn ON fn.oid = f.relnamespace \
    JOIN pg_class t ON t.oid = k.confrelid JOIN pg_namespace tn ON tn.oid = t.relnamespace \
    WHERE k.contype = 'f' AND ARRAY[k.conrelid, k.confrelid] @> ARRAY[";

type ForeignKeyRow =
    (String, String, String, String, String, Vec<String>, Vec<String>, String, String, bool, bool);

const INDEXES: &str = "\
    SELECT i.indexrelid::text, i.indisprimary, a.attname::text \
    FROM pg_index i CROSS JOIN unnest(i.indkey::int2[]) WITH ORDINALITY AS k(number, place) \
    LEFT JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.number \
    WHERE i.indisvalid AND i.indpred IS NULL AND k.place <= i.indnkeyatts AND i.indrelid = to_regclass(";

pub(super) async fn describe(session: &Session<'_>, target: TableName<'_>) -> Result<Option<TableFacts>> {
    let about = |query: &str, end: &str| {
        let mut sql = Sql::new(query);
        sql.push("to_regclass(").bind(session.can().quote_table(target)).push_all([")::oid", end]);
        sql
    };
    let Some((schema, name, is_view, is_elaborate, has_row_security, checks)) =
        session.read(about(TABLE, "")).await?.pop()
    else {
        return Ok(None);
    };
    let mut facts = TableFacts {
        id: TableId { schema, name },
        checks,
        is_elaborate,
        has_policies: has_row_security || is_view,
        case_sensitive: true,
        ..TableFacts::default()
    };
    for row in session.records::<ColumnRow>(about(COLUMNS, " ORDER BY a.attnum")).await? {
        facts.checks.extend_from_slice(&row.checks);
        facts.columns.push(column(row));
    }
    for column in facts.columns.iter_mut().filter(|column| column.declared == "money") {
        let places = session.read::<(i32,)>(Sql::new("SELECT scale(0::money::numeric)")).await?.pop();
        column.limits.digits = places.map(|(places,)| (19, places.into()));
    }
    if is_view {
        (facts.is_view, facts.triggers.see) = (true, Verbs::ALL);
    }
    for (verb, diverts, code) in session.read::<(String, bool, String)>(about(TRIGGERS, AND_HEIRS)).await? {
        facts.triggers.add(&verb, diverts, &code);
    }
    let parts = session.records::<PartRow>(about(UNIQUES, " ORDER BY 1, k.place")).await?;
    facts.uniques = parts.chunk_by(|a, b| a.name == b.name).map(|parts| unique(&facts, parts)).collect();
    for row in session.read(about(FOREIGN_KEYS, "] ORDER BY 1, 2, 3")).await? {
        facts.add_foreign_key(foreign_key(row));
    }
    Ok(Some(facts))
}

fn column(row: ColumnRow) -> ColumnFacts {
    let is_array = row.is_array && row.declared.ends_with("[]");
    let mut limits =
        Limits { holds_arrays: is_array, any_text: row.textual && !is_array, ..types::unknown() };
    if !row.labels.is_empty() {
        limits.exact = &[Kind::Text];
    } else if is_array == row.is_array {
        limits = types::limits(&row.element_name, &row.sized_element, limits);
    }
    let (computed, default) = if row.is_computed { (row.expression, None) } else { (None, row.expression) };
    ColumnFacts {
        name: row.name,
        family: types::family(&row.declared, &limits),
        element: is_array.then_some(row.element),
        declared: row.declared,
        sized: row.sized,
        nullable: row.nullable,
        has_default: default.is_some() || computed.is_some(),
        counts_up: default.as_ref().is_some_and(|default| default.starts_with("nextval(")),
        default,
        computed,
        rejects_values: row.rejects_values,
        labels: row.labels,
        limits,
        loose: row.loose,
        sorts_by_code_point: row.sorts_by_code_point,
        ..ColumnFacts::default()
    }
}

fn unique(table: &TableFacts, parts: &[PartRow]) -> UniqueFacts {
    let part = |row: &PartRow| {
        let collate = row.collation.as_ref().map(|name| format!(" COLLATE {name}")).unwrap_or_default();
        let column = row.column.clone().filter(|_| row.operator.is_none()).map(|name| {
            let is_folded = row.collation.is_some()
                || table.column(&name).is_some_and(|live| live.loose || live.family != Family::Text);
            (name, if is_folded { Comparison::Folded } else { Comparison::Exact })
        });
        let equal = if row.nulls_equal { "IS NOT DISTINCT FROM" } else { "=" };
        let operator = row.operator.clone().unwrap_or_else(|| equal.into());
        KeyPart { expression: format!("({}){collate}", row.expression), operator, column }
    };
    let first = &parts[0];
    UniqueFacts {
        name: first.name.clone(),
        parts: parts.iter().map(part).collect(),
        predicate: first.predicate.clone(),
        nulls: if first.nulls_equal { Nulls::Equal } else { Nulls::Distinct },
        timing: timing(first.deferrable, first.deferred),
    }
}

fn foreign_key(row: ForeignKeyRow) -> ForeignKeyFacts {
    let (
        name,
        from_schema,
        from,
        to_schema,
        to,
        columns,
        targets,
        on_delete,
        on_update,
        deferrable,
        deferred,
    ) = row;
    let reaction = |code: &str| match code {
        "r" => Reaction::Restrict,
        "c" => Reaction::Cascade,
        "n" | "d" => Reaction::Reset,
        _ => Reaction::NoAction,
    };
    ForeignKeyFacts {
        name,
        from: TableId { schema: from_schema, name: from },
        to: TableId { schema: to_schema, name: to },
        columns: columns.into_iter().zip(targets).collect(),
        on_delete: reaction(&on_delete),
        on_update: reaction(&on_update),
        timing: timing(deferrable, deferred),
    }
}

fn timing(deferrable: bool, deferred: bool) -> Timing {
    match (deferrable, deferred) {
        (_, true) => Timing::Deferred,
        (true, false) => Timing::Deferrable,
        (false, false) => Timing::Immediate,
    }
}

pub(super) async fn indexes(session: &Session<'_>, table: TableName<'_>) -> Result<Option<Vec<IndexFacts>>> {
    let about = |before: &str, after: &str| {
        let mut sql = Sql::new(before);
        sql.bind(session.can().quote_table(table)).push(after);
        sql
    };
    let is_table = about("SELECT relkind IN ('r', 'p') FROM pg_class WHERE oid = to_regclass(", ")");
    if session.read::<(bool,)>(is_table).await? != [(true,)] {
        return Ok(None);
    }
    Ok(Some(IndexFacts::grouped(&session.read(about(INDEXES, ") ORDER BY 1, k.place")).await?)))
}
