//! The shop's tables, as each engine would report them.

use std::sync::Arc;

use holdfast_application::Error;
use sea_orm::DbBackend;

use super::{
    Capabilities, ColumnFacts, Comparison, Family, KeyPart, Schema, TableFacts, TableId, UniqueFacts,
};
use crate::mapping::TableLayout;
use crate::mapping::tests::shop_layout;
use crate::value::{Kind, Limits};

pub fn part(column: &str) -> KeyPart {
    KeyPart::new(column.into(), Some((column.into(), Comparison::Exact)))
}

fn facts(can: &Capabilities, table: &TableLayout) -> TableFacts {
    let column = |column: &crate::mapping::ColumnLayout| {
        let (family, [sqlite, postgres, mysql]) = match column.kind {
            Kind::Int => (Family::Integer, ["integer", "integer", "int"]),
            Kind::Uuid => (Family::Uuid, ["blob", "uuid", "binary"]),
            Kind::Instant => (Family::Timestamp, ["datetime", "timestamp with time zone", "datetime"]),
            _ => (Family::Text, ["text", "text", "varchar"]),
        };
        let declared = match can.backend {
            DbBackend::Sqlite => sqlite,
            DbBackend::Postgres => postgres,
            _ => mysql,
        };
        ColumnFacts {
            name: column.name.into(),
            declared: declared.into(),
            sized: declared.into(),
            family,
            nullable: column.nullable,
            loose: family == Family::Text && can.backend == DbBackend::MySql,
            limits: if family == Family::Integer {
                Limits::default().integer(32, true)
            } else {
                Limits { exact: &[Kind::Text, Kind::Uuid, Kind::Instant], ..Limits::default() }
            },
            ..ColumnFacts::default()
        }
    };
    let key = UniqueFacts { name: "PRIMARY".into(), parts: vec![part("id")], ..Default::default() };
    TableFacts {
        columns: table.columns.iter().map(column).collect(),
        uniques: vec![key],
        id: TableId { schema: String::new(), name: table.name().into() },
        ..Default::default()
    }
}

pub fn shop_schema(can: &Capabilities) -> Schema {
    let layout = Arc::new(shop_layout());
    let facts: Vec<_> = layout.tables.iter().map(|table| facts(can, table)).collect();
    Schema::bind(can, &layout, &facts).unwrap()
}

#[test]
fn a_missing_column_is_named() {
    let (can, layout) = (&Capabilities::POSTGRES, Arc::new(shop_layout()));
    let mut facts: Vec<_> = layout.tables.iter().map(|table| facts(can, table)).collect();
    facts[1].columns.retain(|column| column.name != "label");
    let Err(Error::Schema(fault)) = Schema::bind(can, &layout, &facts) else { panic!("it was bound") };
    assert!(fault.to_string().starts_with("table `shelf` has no column `label`, which Shop needs"));
}

#[test]
fn only_an_engine_that_can_mix_forms_of_uuids_has_a_second_schema() {
    assert!(shop_schema(&Capabilities::SQLITE).usual.is_some_and(|usual| usual.spells_as_usual));
    assert!(shop_schema(&Capabilities::POSTGRES).usual.is_none());
}

#[test]
fn a_name_cannot_end_its_quotes() {
    assert_eq!(Capabilities::POSTGRES.quote("a\"b`"), "\"a\"\"b`\"");
    assert_eq!(Capabilities::MYSQL.quote("a\"b`"), "`a\"b```");
}
