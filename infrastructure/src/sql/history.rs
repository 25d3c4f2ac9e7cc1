//! How an aggregate's entries are found in the history's table, and how a load brings the last of them along.
//!
//! A load may find its roots by any query, so the database works out each one's stream from its row. Where it spells an
//! id otherwise than Rust does, the load finds no entry, and the next one merely holds a whole state.

use holdfast_application::backend::Tip;
use holdfast_domain::Version;
use sea_orm::DbBackend;

use crate::catalog::{Column, Family, Table};
use crate::sql::{Sql, Syntax};
use crate::value::{Cell, Kind};

pub(crate) const TABLE: &str = "holdfast_history";

/// The `kind` of an entry that ends a life.
pub(crate) const DELETED: &str = "deleted";

/// In characters. An index on MySQL can hold that.
pub(crate) const LONGEST_STREAM: usize = 190;

/// How many characters of an id a load brings along.
const LONGEST_ID: usize = 1_000;

/// A short, indexable stand-in for an aggregate. Two may share one, and are told apart by [`key_text`].
pub(crate) fn stream(name: &str, id: &[Cell]) -> String {
    uncut_stream(name, id).chars().take(LONGEST_STREAM).collect()
}

pub(crate) fn uncut_stream(name: &str, id: &[Cell]) -> String {
    let part = |cell: &Cell| match cell {
        Cell::Uuid(uuid) => uuid.simple().to_string(),
        Cell::DateTime(moment) => moment.format("%F %T").to_string(),
        Cell::Time(time) => time.format("%T").to_string(),
        Cell::Bool(_) | Cell::Float(_) | Cell::Json(_) | Cell::Other(_) => String::new(),
        _ => text(cell),
    };
    format!("{name}:{}", Vec::from_iter(id.iter().map(part)).join(",")).replace('\0', "")
}

/// One cell as it reads, or else a JSON array. No two keys have one text, also where trailing spaces do not count.
pub(crate) fn key_text(key: &[Cell]) -> String {
    let is_plain = |text: &String| !text.starts_with('[') && !text.ends_with(' ') && !text.contains('\0');
    let parts = Vec::from_iter(key.iter().map(|cell| (!cell.is_null()).then(|| text(cell))));
    match <[_; 1]>::try_from(parts) {
        Ok([Some(only)]) if is_plain(&only) => only,
        Ok(only) => serde_json::Value::from_iter(only).to_string(),
        Err(parts) => serde_json::Value::from_iter(parts).to_string(),
    }
}

fn text(cell: &Cell) -> String {
    if let Cell::Decimal(number) = cell { number.normalize().to_string() } else { cell.to_text() }
}

/// The table as `h`, to be read through the index whose name ends so. Left to itself an optimizer may walk a long
/// history in another order.
pub(crate) fn through(backend: DbBackend, index: &str) -> String {
    match (backend, index) {
        (DbBackend::Postgres, _) => format!("{TABLE} AS h"),
        (DbBackend::MySql, "stream") => format!("{TABLE} AS h FORCE INDEX (PRIMARY)"),
        (DbBackend::MySql, _) => format!("{TABLE} AS h FORCE INDEX ({TABLE}_{index})"),
        _ => format!("{TABLE} AS h INDEXED BY {TABLE}_{index}"),
    }
}

/// Selects what [`read_tip`] reads, for the root that is called `alias`. `name` has nothing that needs an escape.
pub(super) fn tip(syntax: &dyn Syntax, name: &str, root: &Table, alias: &str) -> String {
    let backend = syntax.can().backend;
    let parts = root.id_columns.iter().map(|&column| part(syntax, &root.columns[column], alias));
    let stream =
        format!("substr(concat('{name}:', {}), 1, {LONGEST_STREAM})", Vec::from_iter(parts).join(", ',', "));
    let collation = match backend {
        DbBackend::Postgres => " COLLATE \"C\"",
        DbBackend::MySql => " COLLATE utf8mb4_bin",
        _ => "",
    };
    format!(
        "(SELECT concat_ws(' ', h.kind, h.aggregate_version, h.checksum, h.depth, h.room, \
         substr(h.aggregate_id, 1, {LONGEST_ID})) FROM {} WHERE h.stream = {stream}{collation} ORDER BY h.seq DESC LIMIT 1)",
        through(backend, "stream"),
    )
}

/// One column's part of a [`stream`].
fn part(syntax: &dyn Syntax, column: &Column, alias: &str) -> String {
    let (backend, mut value) = (syntax.can().backend, Sql::default());
    syntax.selecting(&mut value, column, alias);
    let text = |value: &dyn std::fmt::Display| match backend {
        DbBackend::MySql => format!("CAST({value} AS CHAR CHARACTER SET utf8mb4)"),
        _ => format!("CAST({value} AS text)"),
    };
    let hex = match backend {
        DbBackend::Postgres => format!("encode({value}, 'hex')"),
        _ => text(&format!("lower(hex({value}))")),
    };
    let spelled_uuid = format!("replace(lower({}), '-', '')", text(&value));
    let holds_bytes = column.facts.family == Family::Bytes && !column.is_cast();
    match column.kind {
        Kind::Uuid if syntax.can().types_each_value => {
            format!("CASE typeof({value}) WHEN 'blob' THEN {hex} ELSE {spelled_uuid} END")
        }
        Kind::Uuid | Kind::Bytes if holds_bytes => hex,
        Kind::Uuid => spelled_uuid,
        Kind::Bytes if backend != DbBackend::Postgres => hex,
        Kind::DateTime | Kind::Instant => format!("replace(substr({}, 1, 19), 'T', ' ')", text(&value)),
        Kind::Date => format!("substr({}, 1, 10)", text(&value)),
        Kind::Time => format!("substr({}, 1, 8)", text(&value)),
        Kind::Bool | Kind::Float | Kind::Json | Kind::Other => "''".into(),
        Kind::Int | Kind::Decimal | Kind::Text | Kind::Bytes => text(&value),
    }
}

/// `None` unless it is an entry of the aggregate with this id.
pub(crate) fn read_tip(cell: Cell, id: &[Cell]) -> Option<Tip> {
    let Ok(Cell::Text(text)) = cell.coerce(Kind::Text) else { return None };
    let [kind, version, checksum, depth, room, owner] =
        Vec::from_iter(text.splitn(6, ' ')).try_into().ok()?;
    let tip = Tip {
        is_deletion: kind == DELETED,
        version: Version::new(version.parse().ok()?),
        checksum: checksum.parse().ok()?,
        depth: depth.parse().ok()?,
        room: room.parse().ok()?,
        written_under: None,
    };
    (owner == key_text(id)).then_some(tip)
}
