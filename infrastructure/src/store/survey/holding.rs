//! The Rust types in which a model can hold a column.

use sea_orm::DbBackend;
use sea_orm::sea_query::ArrayType;

use crate::catalog::{Capabilities, ColumnFacts, Family, TableFacts};
use crate::store::inspect::families;
use crate::value::{Kind, integers_of};

/// The digits that a `Decimal` always has room for.
const DECIMAL_DIGITS: i64 = 28;

/// The type of a model's field, without its `Option` or `Vec`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "each is named after its type")]
pub enum RustType {
    Bool,
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    U32,
    U64,
    F32,
    F64,
    Decimal,
    Text,
    /// Text that is one of the column's labels.
    Label,
    Bytes,
    Uuid,
    Date,
    Time,
    DateTime,
    /// A `DateTime` with a time zone.
    Instant,
    Json,
}

/// One way for a model to hold a column, which the schema check accepts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Holding {
    /// The type of the field, or of its elements.
    pub ty: RustType,
    /// The field is a `Vec` of that.
    pub is_array: bool,
    /// Set if the column's own type is not that one.
    pub cast: Option<Cast>,
}

/// A model's attributes of these names, which are SQL.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cast {
    /// The type that a load asks for.
    pub select_as: &'static str,
    /// The column's own, where the engine does not convert to it unasked.
    pub save_as: Option<String>,
}

impl RustType {
    /// The narrowest first.
    const INTEGERS: [Self; 8] =
        [Self::I8, Self::U8, Self::I16, Self::U16, Self::I32, Self::U32, Self::I64, Self::U64];

    /// Whether it is one of the whole numbers.
    pub fn is_integer(self) -> bool {
        Self::INTEGERS.contains(&self)
    }

    pub(super) fn kind(self) -> Kind {
        Kind::of(&self.in_sea_orm())
    }

    fn in_sea_orm(self) -> ArrayType {
        match self {
            Self::Bool => ArrayType::Bool,
            Self::I8 => ArrayType::TinyInt,
            Self::I16 => ArrayType::SmallInt,
            Self::I32 => ArrayType::Int,
            Self::I64 => ArrayType::BigInt,
            Self::U8 => ArrayType::TinyUnsigned,
            Self::U16 => ArrayType::SmallUnsigned,
            Self::U32 => ArrayType::Unsigned,
            Self::U64 => ArrayType::BigUnsigned,
            Self::F32 => ArrayType::Float,
            Self::F64 => ArrayType::Double,
            Self::Decimal => ArrayType::Decimal,
            Self::Text | Self::Label => ArrayType::String,
            Self::Bytes => ArrayType::Bytes,
            Self::Uuid => ArrayType::Uuid,
            Self::Date => ArrayType::ChronoDate,
            Self::Time => ArrayType::ChronoTime,
            Self::DateTime => ArrayType::ChronoDateTime,
            Self::Instant => ArrayType::ChronoDateTimeUtc,
            Self::Json => ArrayType::Json,
        }
    }
}

impl Holding {
    /// With no cast.
    pub fn plain(ty: RustType) -> Self {
        Self { ty, is_array: false, cast: None }
    }

    fn cast(ty: RustType, select_as: &'static str, save_as: Option<&str>) -> Self {
        Self { ty, is_array: false, cast: Some(Cast { select_as, save_as: save_as.map(str::to_owned) }) }
    }
}

/// The best first. The last holds whatever the column can.
pub(super) fn candidates(can: &Capabilities, table: &TableFacts, column: &ColumnFacts) -> Vec<Holding> {
    let all = match can.backend {
        DbBackend::Postgres => on_postgres(column),
        DbBackend::MySql => on_mysql(can, table, column),
        _ => on_sqlite(column),
    };
    let is_first = |(place, holding): &(usize, &Holding)| !all[..*place].contains(holding);
    all.iter().enumerate().filter(is_first).map(|(_, holding)| holding.clone()).collect()
}

/// The type that is as wide as a server's column, if there is one.
fn by_family(column: &ColumnFacts) -> Option<RustType> {
    let limits = &column.limits;
    let ty = match column.family {
        Family::Bool => RustType::Bool,
        Family::Integer => {
            let needed = limits.integers.as_ref()?;
            let holds_all = |ty: &RustType| {
                let range = integers_of(&ty.in_sea_orm()).unwrap_or(0..=0);
                (*range.start() < 0) == (*needed.start() < 0) && range.end() >= needed.end()
            };
            RustType::INTEGERS.into_iter().find(holds_all)?
        }
        Family::Float if limits.single_precision => RustType::F32,
        Family::Float => RustType::F64,
        Family::Decimal if fits_a_decimal(column) => RustType::Decimal,
        Family::Text => RustType::Text,
        Family::Bytes => RustType::Bytes,
        Family::Uuid => RustType::Uuid,
        Family::Date => RustType::Date,
        Family::Time => RustType::Time,
        Family::Timestamp if ["timestamp", "timestamp with time zone"].contains(&&*column.declared) => {
            RustType::Instant
        }
        Family::Timestamp => RustType::DateTime,
        Family::Json => RustType::Json,
        Family::Decimal | Family::Special | Family::Array | Family::Any => return None,
    };
    Some(ty)
}

/// Where no precision is declared, the stored values decide.
fn fits_a_decimal(column: &ColumnFacts) -> bool {
    let fits = |(precision, scale): (i64, i64)| precision.max(scale).max(precision - scale) <= DECIMAL_DIGITS;
    column.limits.digits.is_none_or(fits)
}

/// MySQL shows a `?` for a letter that its catalog cannot hold, so two labels may look alike.
fn has_labels(column: &ColumnFacts) -> bool {
    let labels = &column.labels;
    !labels.is_empty() && labels.iter().enumerate().all(|(place, label)| !labels[..place].contains(label))
}

fn on_postgres(column: &ColumnFacts) -> Vec<Holding> {
    let through = |ty, select_as| Holding::cast(ty, select_as, Some(&column.declared));
    let best = match column.element.as_deref() {
        Some(element) => {
            let texts = || through(RustType::Text, "text[]");
            Some(Holding {
                is_array: true,
                ..element_type(column, element).map_or_else(texts, Holding::plain)
            })
        }
        None if has_labels(column) => Some(through(RustType::Label, "text")),
        None if column.declared == "money" => Some(through(RustType::Decimal, "numeric")),
        None => by_family(column).filter(|ty| column.limits.exact.contains(&ty.kind())).map(Holding::plain),
    };
    best.into_iter().chain([through(RustType::Text, "text")]).collect()
}

fn element_type(column: &ColumnFacts, element: &str) -> Option<RustType> {
    let ty = match element {
        "boolean" => RustType::Bool,
        "smallint" => RustType::I16,
        "integer" => RustType::I32,
        "bigint" => RustType::I64,
        "real" => RustType::F32,
        "double precision" => RustType::F64,
        "numeric" if fits_a_decimal(column) => RustType::Decimal,
        "text" | "character varying" => RustType::Text,
        "uuid" => RustType::Uuid,
        "date" => RustType::Date,
        "time without time zone" => RustType::Time,
        "timestamp without time zone" => RustType::DateTime,
        "timestamp with time zone" => RustType::Instant,
        _ => return None,
    };
    Some(ty)
}

fn on_mysql(can: &Capabilities, table: &TableFacts, column: &ColumnFacts) -> Vec<Holding> {
    use RustType as T;
    // MariaDB's `json` is text with this check.
    let is_json = table.checks.contains(&format!("json_valid({})", can.quote(&column.name)));
    let types = match &*column.declared {
        "tinyint" if column.sized.starts_with("tinyint(1)") => vec![Some(T::Bool), by_family(column)],
        "bit" => vec![Some(if column.sized == "bit(1)" { T::Bool } else { T::U64 })],
        "year" => vec![Some(T::U16)],
        "binary" if column.limits.exact_bytes == Some(16) && column.name.to_lowercase().ends_with("id") => {
            vec![Some(T::Uuid), Some(T::Bytes)]
        }
        "binary" if column.limits.exact_bytes == Some(16) => vec![Some(T::Bytes), Some(T::Uuid)],
        "enum" => vec![has_labels(column).then_some(T::Label), Some(T::Text)],
        "set" => vec![Some(T::Text)],
        "inet4" | "inet6" => Vec::new(),
        // A geometry or a vector, in the server's own format.
        _ if column.family == Family::Special => return vec![Holding::cast(T::Bytes, "binary", None)],
        _ => vec![is_json.then_some(T::Json), by_family(column)],
    };
    types.into_iter().flatten().map(Holding::plain).chain([Holding::cast(T::Text, "char", None)]).collect()
}

/// A declared type is only a hint, since any column can hold anything.
fn on_sqlite(column: &ColumnFacts) -> Vec<Holding> {
    use RustType as T;
    let has = |words: &[&str]| words.iter().any(|word| column.declared.contains(word));
    let hinted: &[T] = match column.family {
        Family::Text if has(&["json"]) => &[T::Json],
        Family::Text if has(&["timestamptz", "with time zone", "with_timezone"]) => &[T::Instant],
        Family::Text if has(&["datetime", "timestamp"]) => &[T::DateTime],
        Family::Text if has(&["date"]) => &[T::Date, T::DateTime],
        Family::Text if has(&["time"]) => &[T::Time],
        Family::Uuid => &[T::Uuid],
        Family::Bool => &[T::Bool],
        Family::Integer => &[T::I64],
        Family::Float => &[T::F64],
        Family::Decimal => &[T::Decimal],
        Family::Bytes => &[T::Bytes],
        _ => &[],
    };
    let stored = [(T::Text, "text"), (T::I64, "integer"), (T::F64, "real"), (T::Bytes, "blob")];
    let as_stored = |(ty, class): (T, _)| {
        let is_accepted = column.family == Family::Any
            || families(ty.kind()).is_some_and(|(_, families)| families.contains(&column.family));
        if is_accepted { Holding::plain(ty) } else { Holding::cast(ty, class, None) }
    };
    let mixed = [Holding::cast(T::Text, "text", None), Holding::cast(T::Bytes, "blob", None)];
    let mut stored = Vec::from(stored.map(as_stored));
    // These two take a value of any class, so they come last.
    stored.retain(|holding| !mixed.contains(holding));
    hinted.iter().copied().map(Holding::plain).chain(stored).chain(mixed).collect()
}
