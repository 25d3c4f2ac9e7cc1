//! The column types of MySQL and MariaDB.

use anyhow::Result;
use holdfast_tests::Db;

use super::column::Column;
use super::column::Family::{Arrays, Binary, Documents, Numbers, Times, Uuids};
use super::fields::Field::*;
use super::fields::Value;
use super::texts::{self, UNKNOWN, texts};

fn numbers() -> Vec<Column> {
    let number = |name: &str, texts| Column::new(name, &[Numbers], texts);
    let mut columns = Vec::new();
    for (name, signed, unsigned) in [
        ("tinyint", I16, U8),
        ("smallint", I16, U32),
        ("mediumint", I32, U32),
        ("int", I32, U32),
        ("bigint", I64, U64),
    ] {
        columns.push(number(name, texts::INTEGER).keeping(&[signed]));
        columns.push(number(&format!("{name} unsigned"), texts::INTEGER).keeping(&[unsigned]));
    }
    let padded = UNKNOWN.losing(&["12.5"]).odd(&["12", "00012"]);
    let bits = UNKNOWN.odd(&["0", "12", "b'1'"]);
    columns.extend([
        number("int(5) zerofill", padded).keeping(&[U32]),
        number("tinyint(1)", texts::INTEGER).keeping(&[Bool]),
        number("tinyint(1) unsigned", texts::INTEGER).keeping(&[Bool]),
        number("bit(1)", bits).keeping(&[Bool]),
        number("bit(8)", bits).meeting(Binary).keeping_value(Value::Bytes(vec![200])).keeping(&[U8]),
        number("bit(64)", bits)
            .meeting(Binary)
            .keeping_value(Value::Bytes(vec![0, 53, 0, 0, 0, 0, 0, 255]))
            .keeping(&[U64]),
        number("decimal", texts::INTEGER).keeping(&[I32]),
        number("decimal(5,2)", texts::DECIMAL).keeping(&[Decimal]),
        number("decimal(65,30)", UNKNOWN.odd(&["12.25"])).keeping(&[Decimal, U64]),
        number("float", texts::FLOAT).keeping(&[F32, Decimal]),
        number("float(5,2)", texts::DECIMAL).keeping(&[F32]),
        number("double", texts::FLOAT).keeping(&[F64, Decimal]),
        number("double(5,2)", texts::DECIMAL).keeping(&[F64]),
        number("year", texts(&["2024", "1901"]).spelled(&["24"]).losing(&["2024.4", "1900"]))
            .meeting(Times)
            .keeping_value(Value::I16(2024)),
    ]);
    columns
}

fn times() -> Vec<Column> {
    let time = |name, texts| Column::new(name, &[Times], texts);
    vec![
        time("date", texts::DATE).keeping(&[Date]),
        time("datetime", texts::TIMESTAMP).keeping(&[Local, Instant]),
        time("datetime(6)", texts::PRECISE_TIMESTAMP).keeping(&[Local, Instant]),
        time("timestamp", texts::TIMESTAMP).keeping(&[Local, Instant]),
        time("timestamp(6)", texts::PRECISE_TIMESTAMP).keeping(&[Local, Instant]),
        time("time", texts::TIME).keeping(&[Time]),
        time("time(6)", texts::PRECISE_TIME).keeping(&[Time]),
    ]
}

fn strings() -> Vec<Column> {
    let mut columns = vec![
        Column::text("char(3)"),
        Column::text("char(36) charset ascii").keeping(&[Uuid]),
        Column::text("varchar(3)"),
        Column::text("tinytext"),
        Column::text("text").meeting(Arrays).keeping(&[Uuid, Json]),
        Column::text("mediumtext"),
        Column::text("longtext").keeping(&[Json]),
        Column::binary("binary(3)").keeping(&[Bytes]),
        Column::binary("binary(16)").keeping(&[Uuid]),
        Column::binary("varbinary(3)").keeping(&[Bytes, String]),
        Column::new("enum('low','high','Mid')", &[], texts::ENUM),
        Column::new(
            "set('b','a','c')",
            &[],
            texts(&["b,a", "a", "c", ""]).spelled(&["a,b", "B,A,a"]).losing(&["a,x"]),
        ),
    ];
    for charset in ["utf8mb4", "utf8mb3", "latin1", "latin2", "ascii", "utf16"] {
        columns.push(Column::text(&format!("varchar(40) charset {charset}")));
    }
    for name in ["tinyblob", "blob", "mediumblob", "longblob"] {
        columns.push(Column::binary(name).keeping(&[Bytes, String]));
    }
    columns
}

fn others() -> Vec<Column> {
    let mut columns = vec![Column::new("json", &[Documents], texts::JSON).keeping(&[Json])];
    let shapes =
        "geometry point linestring polygon multipoint multilinestring multipolygon geometrycollection";
    // The origin in the form that the servers store, which happens to be a valid text.
    let origin = UNKNOWN.odd(&["POINT(1 2)", "\0\0\0\0\x01\x01\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0"]);
    columns.extend(shapes.split(' ').map(|name| Column::new(name, &[Binary], origin)));
    columns
}

/// Those that only some servers have.
fn optional() -> Vec<Column> {
    vec![
        Column::new("uuid", &[Uuids, Binary], texts::UUID).keeping(&[Uuid]),
        Column::new("inet4", &[Binary], texts(&["10.0.0.1", "9.0.0.1"]).spelled(&["010.0.0.001"])),
        Column::new(
            "inet6",
            &[Binary, Uuids],
            texts(&["2001:db8::1", "::1"]).spelled(&["2001:0DB8:0:0:0:0:0:1"]),
        ),
        Column::new("vector(4)", &[Binary], UNKNOWN.odd(&["[1,2,3,4]", "0123456789abcdef"])),
    ]
}

pub async fn columns(db: &Db) -> Result<Vec<Column>> {
    let mut columns = [numbers(), times(), strings(), others()].concat();
    for column in optional() {
        if db.sql(&format!("CREATE TABLE probe (held {})", column.declared)).await.is_ok() {
            db.sql("DROP TABLE probe").await?;
            columns.push(column);
        }
    }
    Ok(columns)
}
