//! SQLite's column types: each affinity, the usual declared names, and the types of a `STRICT` table.

use super::column::Family::{self, Arrays, Documents, Numbers, Times, Uuids};
use super::column::{Column, SCALARS};
use super::fields::Field::*;
use super::texts::{self, Texts, texts};

/// A column with numeric affinity turns whatever looks like a number into one.
fn numeric(texts: Texts) -> Texts {
    texts.losing(&["99999999999999999999", "0.12345678901234567890123"]).odd(&["1.10", "1e3"])
}

/// It need not keep the text of a number, which it would store as a number.
fn number(name: &str, families: &[Family], texts: Texts) -> Column {
    let mut column = Column::new(name, families, texts);
    column.natural.clear();
    column
}

pub fn columns() -> Vec<Column> {
    let integer =
        |name| number(name, &[Numbers], texts::INTEGER).keeping(&[Bool, I16, I32, I64, U8, U32, U64]);
    let real = |name| number(name, &[Numbers], texts::FLOAT).keeping(&[F32, F64, Decimal]);
    let text = |name| Column::text(name).keeping(&[Decimal, Uuid, Date, Time, Local, Instant, Json]);
    let blob = |name| Column::binary(name).keeping(&[Bytes, Uuid]);
    let any = |name| Column::text(name).keeping(&[I64, F64, Bytes]);
    let strict = |mut column: Column| {
        column.table_options = "STRICT";
        column
    };
    let moment =
        |name| Column::new(name, &[Times], numeric(texts(&["2024-02-29 10:20:30", "2024-02-29T10:20:30"])));
    vec![
        integer("integer"),
        integer("bigint"),
        real("real"),
        real("double"),
        text("text").meeting(Arrays),
        blob("blob"),
        any(""),
        number("numeric", SCALARS, texts::FLOAT).keeping(&[I64, F64, Decimal]),
        number("decimal(5,2)", &[Numbers], texts::DECIMAL).keeping(&[Decimal]),
        number("boolean", &[Numbers], numeric(texts(&["1", "0", "true"]))).keeping(&[Bool]),
        Column::text("varchar(3)"),
        Column::text("char(3)"),
        moment("datetime").keeping(&[Local, Instant]),
        moment("timestamp").keeping(&[Local, Instant]),
        Column::new("date", &[Times], numeric(texts(&["2024-02-29"]))).keeping(&[Date]),
        Column::new("time", &[Times], numeric(texts(&["10:20:30"]))).keeping(&[Time]),
        Column::new("json", &[Documents], numeric(texts::JSON)).keeping(&[Json]),
        Column::new("uuid", &[Uuids], texts::UUID.losing(&["12345678123482341234123456789012"]))
            .keeping(&[Uuid]),
        strict(integer("int")),
        strict(integer("integer")),
        strict(real("real")),
        strict(text("text")),
        strict(blob("blob")),
        strict(any("any")),
    ]
}
