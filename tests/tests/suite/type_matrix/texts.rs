//! Texts for a `String` in a column that is not of a text type. Those here serve several engines.

type List = &'static [&'static str];

#[derive(Clone, Copy)]
pub struct Texts {
    /// As the engine writes them. The first is the ordinary one.
    pub canonical: List,
    /// Other ways to write the first canonical one.
    pub spellings: List,
    /// Those that the type would cut or round.
    pub losses: List,
    /// Those of which the type may make what it likes.
    pub oddities: List,
}

/// The oddities of every type.
pub const NONSENSE: List = &["", "abc", "1", "007", "é😀'\"\\", "a\0b"];

pub const UNKNOWN: Texts = texts(&[]);

pub const fn texts(canonical: List) -> Texts {
    Texts { canonical, spellings: &[], losses: &[], oddities: &[] }
}

impl Texts {
    pub const fn spelled(self, spellings: List) -> Self {
        Self { spellings, ..self }
    }

    pub const fn losing(self, losses: List) -> Self {
        Self { losses, ..self }
    }

    pub const fn odd(self, oddities: List) -> Self {
        Self { oddities, ..self }
    }
}

pub const INTEGER: Texts = texts(&["12", "9", "-1"]).spelled(&["012", " 12", "12.0"]).losing(&[
    "12.5",
    "12abc",
    "99999999999999999999",
]);

pub const FLOAT: Texts = texts(&["12.5", "9.5"])
    .spelled(&["12.50", "1.25e1"])
    .losing(&["0.12345678901234567890123", "1e-400"])
    .odd(&["NaN", "Infinity"]);

/// For a precision of 5 and a scale of 2.
pub const DECIMAL: Texts = texts(&["12.25", "9.75"])
    .spelled(&["012.250", "1.225e1"])
    .losing(&["12.255", "1000.25"])
    .odd(&["1.5", "NaN"]);

pub const DATE: Texts = texts(&["2024-02-29", "0001-01-01"])
    .spelled(&["2024-2-29", "20240229"])
    .losing(&["2024-02-29 10:20:30", "2023-02-29"])
    .odd(&["0000-00-00", "infinity"]);

/// For whole seconds.
pub const TIME: Texts = texts(&["10:20:30", "24:00:00"])
    .spelled(&["102030", "10:20:30.0"])
    .losing(&["10:20:30.6"])
    .odd(&["-100:00:00"]);

pub const PRECISE_TIME: Texts =
    texts(&["10:20:30.123456"]).spelled(&["10:20:30.1234560"]).losing(&["10:20:30.1234567"]).odd(&["10:20"]);

/// For whole seconds.
pub const TIMESTAMP: Texts = texts(&["2024-02-29 10:20:30"])
    .spelled(&["2024-02-29T10:20:30"])
    .losing(&["2024-02-29 10:20:30.6"])
    .odd(&["2024-02-29", "0000-00-00 00:00:00", "infinity"]);

pub const PRECISE_TIMESTAMP: Texts = texts(&["2024-02-29 10:20:30.123456"])
    .spelled(&["2024-02-29T10:20:30.123456"])
    .losing(&["2024-02-29 10:20:30.1234567"])
    .odd(&["2024-02-29", "2024-02-29 10:20:30+02:00", "infinity"]);

pub const UUID: Texts = texts(&[
    "0190a1b2-c3d4-7e5f-8a6b-7c8d9e0f1a2b",
    "10000000-0000-1000-8000-000000000002",
    "20000000-0000-1000-8000-000000000001",
])
.spelled(&["0190A1B2-C3D4-7E5F-8A6B-7C8D9E0F1A2B", "0190a1b2c3d47e5f8a6b7c8d9e0f1a2b"]);

pub const JSON: Texts = texts(&[r#"{"a": 1, "b": [true]}"#, r#""x""#, "null"])
    .spelled(&[r#"{"b":[true],"a":1}"#])
    .losing(&["0.12345678901234567890123"])
    .odd(&[r#"{"a": 1, "a": 2}"#, "1e2", "{"]);

/// For the labels `low`, `high` and `Mid`, in that order.
pub const ENUM: Texts = texts(&["low", "high", "Mid"]).spelled(&["LOW", "low "]).losing(&["2"]);
