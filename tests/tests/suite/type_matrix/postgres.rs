//! PostgreSQL's column types: all that the server lists, some with modifiers, and some that a user defines.

use anyhow::Result;
use holdfast_tests::Db;

use super::column::Column;
use super::column::Family::{Arrays, Binary, Documents, Numbers, Times, Uuids};
use super::fields::Field::*;
use super::fields::Value;
use super::texts::{self, Texts, UNKNOWN, texts};

const DEFINITIONS: &str = "
    CREATE TYPE level AS ENUM ('low', 'high', 'Mid');
    CREATE TYPE pair AS (amount numeric(5,2), label text);
    CREATE DOMAIN price AS numeric(5,2) CHECK (VALUE >= 0);
    CREATE DOMAIN small_price AS price CHECK (VALUE < 500);
    CREATE DOMAIN code AS varchar(3);
    CREATE DOMAIN inner_code AS code";

/// The base, range and multirange types, without the array that each has.
const BUILT_IN: &str = "
    SELECT format_type(oid, -1) FROM pg_type
    WHERE typnamespace = 'pg_catalog'::regnamespace AND typtype IN ('b', 'r', 'm')
        AND oid NOT IN (SELECT typarray FROM pg_type)";

fn numbers() -> Vec<Column> {
    let number = |name, texts| Column::new(name, &[Numbers], texts);
    let bits = texts(&["1010", "0011"]).spelled(&["xA"]).losing(&["10101", "10"]);
    // The currency's sign depends on the server's locale.
    let money = UNKNOWN.losing(&["12.255"]).odd(&["12.25", "$12.25", "$1,000.00"]);
    vec![
        number("boolean", texts(&["true", "false"]).spelled(&["yes", "t"])).keeping(&[Bool]),
        number("smallint", texts::INTEGER).keeping(&[I16, U8]),
        number("integer", texts::INTEGER).keeping(&[I16, I32]),
        number("bigint", texts::INTEGER).keeping(&[I32, I64, U32, U64]),
        number("oid", texts(&["12", "9"]).spelled(&[" 12"]).losing(&["-1", "12.5"])),
        number("real", texts::FLOAT).keeping(&[F32, Decimal]),
        number("double precision", texts::FLOAT).keeping(&[F64, Decimal]),
        number("numeric", texts(&["12.5", "12.50", "9", "NaN"]).spelled(&["1.25e1"]))
            .keeping(&[Decimal, U64, F64]),
        number("numeric(5,2)", texts::DECIMAL).keeping(&[Decimal]),
        number("price", texts::DECIMAL).keeping(&[Decimal]),
        number("small_price", texts::DECIMAL).keeping(&[Decimal]),
        number("money", money).keeping(&[Decimal]),
        number("\"bit\"", bits),
        number("bit(1)", texts(&["1", "0"]).losing(&["10"])).keeping(&[Bool]),
        number("bit(4)", bits).meeting(Binary).keeping_value(Value::Bytes(vec![0xa0])),
        number("bit varying", bits).meeting(Binary).keeping(&[Bytes]),
        number("varbit(4)", bits).meeting(Binary),
    ]
}

fn times() -> Vec<Column> {
    let time = |name, texts| Column::new(name, &[Times], texts);
    let instant = texts(&["2024-02-29 10:20:30+00", "infinity"]).spelled(&["2024-02-29T12:20:30+02:00"]);
    let zoned = texts(&["10:20:30+02", "09:20:30+01"]).spelled(&["10:20:30+02:00"]);
    let interval = texts(&["1 day 02:00:00", "26:00:00", "1 mon", "30 days"]).spelled(&["P1DT2H"]);
    vec![
        time("date", texts::DATE).keeping(&[Date]),
        time("time without time zone", texts::PRECISE_TIME).keeping(&[Time]),
        time("time(0)", texts::TIME).keeping(&[Time]),
        time("time with time zone", zoned.losing(&["10:20:30.1234567+02"])).keeping(&[Time]),
        time("timestamp without time zone", texts::PRECISE_TIMESTAMP).keeping(&[Local, Instant]),
        time("timestamp(0)", texts::TIMESTAMP).keeping(&[Local, Instant]),
        time("timestamp with time zone", instant.losing(&["2024-02-29 10:20:30.1234567+00"]))
            .keeping(&[Local, Instant]),
        time("timestamptz(3)", instant.losing(&["2024-02-29 10:20:30.1236+00"])).keeping(&[Instant]),
        time("interval", interval.losing(&["00:00:01.1234567"])),
        time("interval(0)", interval.losing(&["00:00:01.6"])),
    ]
}

fn strings() -> Vec<Column> {
    let bytes = texts(&["\\x6162", "\\x"]).spelled(&["ab"]);
    vec![
        Column::text("text").keeping(&[Uuid, Json]),
        Column::text("character varying"),
        Column::text("varchar(3)"),
        Column::text("bpchar"),
        Column::text("char(3)"),
        Column::text("name"),
        Column::text("code"),
        Column::text("inner_code"),
        Column::new("\"char\"", &[], texts(&["a", "B"]).losing(&["ab", "é"])),
        Column::new("bytea", &[Binary, Uuids], bytes).keeping(&[Bytes, Uuid]),
        Column::new("uuid", &[Uuids], texts::UUID).keeping(&[Uuid]),
        Column::new("json", &[Documents], texts::JSON).keeping(&[Json]),
        Column::new("jsonb", &[Documents], texts::JSON).keeping(&[Json]),
    ]
}

fn arrays() -> Vec<Column> {
    let array = |name, texts| Column::new(name, &[Arrays], texts);
    let integers = texts(&["{1,2}", "{}", "{1,NULL}", "{{1},{2}}", "[0:1]={1,2}"]).spelled(&["{ 1, 02 }"]);
    let words =
        texts(&["{ab,c}", "{\"a b\",NULL}"]).spelled(&["{\"ab\", c}"]).losing(&["{abcd}", "{\"abc  \"}"]);
    let prices = texts(&["{12.25,1.00}"]).spelled(&["{12.250,1}"]).losing(&["{12.255}"]);
    let instants = texts(&["{\"2024-02-29 10:20:30+00\"}"]).losing(&["{\"2024-02-29 10:20:30.6+00\"}"]);
    vec![
        array("int[]", integers).keeping(&[I32s]),
        array("bigint[]", integers).keeping(&[I32s]),
        array("smallint[]", integers).keeping(&[I32s]),
        array("text[]", words).keeping(&[Strings]),
        array("varchar(3)[]", words).keeping(&[Strings]),
        array("code[]", words).keeping(&[Strings]),
        array("numeric(5,2)[]", prices).keeping(&[Decimals]),
        array("price[]", prices).keeping(&[Decimals]),
        array("real[]", texts(&["{12.5}"]).spelled(&["{12.50}"]).losing(&["{16777217}"])).keeping(&[F64s]),
        array("double precision[]", texts(&["{12.5}"]).spelled(&["{12.50}"])).keeping(&[F64s]),
        array("timestamptz(0)[]", instants).keeping(&[Instants]),
        array("uuid[]", texts(&["{0190a1b2-c3d4-7e5f-8a6b-7c8d9e0f1a2b}"])),
        array("inet[]", texts(&["{10.0.0.0/8}"])).keeping_value(Value::Strings(vec!["10.0.0.0/8".into()])),
    ]
}

/// Those that only a `String` can stand for.
const SPECIAL: &[(&str, Texts)] = &[
    ("level", texts::ENUM),
    ("pair", texts(&["(12.25,a)", "(,)"]).spelled(&["(12.250,\"a\")"]).losing(&["(12.255,a)"])),
    (
        "inet",
        texts(&["10.0.0.1/8", "9.0.0.0/8"]).spelled(&["10.0.0.1/08"]).odd(&[
            "10.0.0.1",
            "10.0.0.1/32",
            "::A",
        ]),
    ),
    ("cidr", texts(&["10.0.0.0/8", "9.0.0.0/8"]).spelled(&["10/8"]).losing(&["10.0.0.1/8"])),
    ("macaddr", texts(&["08:00:2b:01:02:03"]).spelled(&["08-00-2B-01-02-03"])),
    ("macaddr8", texts(&["08:00:2b:ff:fe:01:02:03"]).spelled(&["08:00:2b:01:02:03"])),
    ("point", texts(&["(1,2)"]).spelled(&["1.0, 2"]).losing(&["(0.12345678901234567890123,2)"])),
    ("line", texts(&["{1,2,3}", "{2,4,6}"]).spelled(&["{1.0, 2, 3}"])),
    ("lseg", texts(&["[(1,2),(3,4)]"]).spelled(&["1,2,3,4"])),
    ("box", texts(&["(2,2),(0,0)", "(4,1),(0,0)"]).spelled(&["(0,0),(2,2)"])),
    ("path", texts(&["[(1,2),(3,4)]", "((5,6),(7,8))"]).spelled(&["[ (1,2), (3,4) ]"])),
    ("polygon", texts(&["((0,0),(1,1),(1,0))"]).spelled(&["0,0,1,1,1,0"])),
    ("circle", texts(&["<(1,2),3>", "<(5,5),3>"]).spelled(&["1,2,3"])),
    ("tsvector", texts(&["'a' 'b'"]).spelled(&["b a a"]).losing(&["'a':20000"])),
    ("tsquery", texts(&["'a' & 'b'"]).spelled(&["a&b"])),
    ("jsonpath", texts(&["$.\"a\""]).spelled(&["$.a"])),
    ("pg_lsn", texts(&["16/B374D848"]).spelled(&["16/b374d848"])),
    ("pg_snapshot", texts(&["10:20:14,15"])),
    ("txid_snapshot", texts(&["10:20:14,15"])),
    ("tid", texts(&["(1,2)"]).spelled(&["(01,2)"])),
    ("xid8", texts(&["12", "9"])),
    ("int2vector", texts(&["1 2"]).spelled(&[" 1  2"])),
    ("oidvector", texts(&["1 2"]).spelled(&[" 1  2"])),
    ("regclass", texts(&["pg_type", "pg_class"]).spelled(&["pg_catalog.pg_type"])),
    ("regtype", texts(&["integer"]).spelled(&["int4"])),
    ("regconfig", texts(&["english"]).spelled(&["ENGLISH"])),
    // A server may be built without it, and then refuses every value.
    ("xml", UNKNOWN.odd(&["<a>b</a>", "<?xml version=\"1.0\"?><a/>", "<a>"])),
    ("int4range", texts(&["[1,3)", "empty"]).spelled(&["[1,2]"])),
    ("int8range", texts(&["[1,3)", "empty"]).spelled(&["(0,2]"])),
    ("numrange", texts(&["[1.5,3)", "[1.50,3)"]).spelled(&["[ 1.5, 3)"])),
    ("daterange", texts(&["[2024-02-01,2024-03-01)"]).spelled(&["[2024-02-01,2024-02-29]"])),
    ("tsrange", texts(&["[\"2024-02-29 10:00:00\",)"]).losing(&["[\"2024-02-29 10:00:00.1234567\",)"])),
    ("tstzrange", texts(&["[\"2024-02-29 10:00:00+00\",)"]).spelled(&["[2024-02-29T12:00+02,)"])),
    ("int4multirange", texts(&["{[1,5)}", "{}"]).spelled(&["{[1,3),[3,4]}"])),
    ("int8multirange", texts(&["{[1,5)}", "{}"]).spelled(&["{[1,3),[3,4]}"])),
    ("nummultirange", texts(&["{[1.5,5)}", "{}"]).spelled(&["{[1.5,3),[3,5)}"])),
    ("datemultirange", texts(&["{[2024-02-01,)}", "{}"]).spelled(&["{(2024-01-31,)}"])),
    ("tsmultirange", texts(&["{[\"2024-02-29 10:00:00\",)}", "{}"])),
    ("tstzmultirange", texts(&["{[\"2024-02-29 10:00:00+00\",)}", "{}"])),
];

pub async fn columns(db: &Db) -> Result<Vec<Column>> {
    db.sql(DEFINITIONS).await?;
    let mut columns = [numbers(), times(), strings(), arrays()].concat();
    columns.extend(SPECIAL.iter().map(|(name, texts)| Column::new(name, &[], *texts)));
    for name in db.rows(BUILT_IN).await? {
        if columns.iter().all(|column| column.declared != name) {
            columns.push(Column::new(&name, &[], UNKNOWN));
        }
    }
    Ok(columns)
}
