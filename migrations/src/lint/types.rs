//! Column types, as far as it takes to tell a wider one from a narrower or another one.

use std::mem::discriminant;

use super::live::Server;

#[derive(Clone, Debug, Default)]
pub(super) struct Type {
    /// As it was written.
    pub text: String,
    pub shape: Shape,
    pub is_array: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) enum Shape {
    Integer {
        bits: u32,
        is_signed: bool,
    },
    /// The digits before and after the point, if they are limited.
    Decimal(Option<(u64, u64)>),
    Float {
        bits: u32,
    },
    Text(Length),
    Bytes(Length),
    Bits(Length),
    Date,
    Time {
        digits: u64,
        has_zone: bool,
    },
    Timestamp {
        digits: u64,
        has_zone: bool,
    },
    /// MySQL's `enum`.
    OneOf(Vec<String>),
    /// MySQL's `set`.
    SomeOf(Vec<String>),
    Json {
        is_binary: bool,
    },
    Named(String),
    #[default]
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Length {
    Fixed(u64),
    UpTo(u64),
    /// A `text` or `blob`, with the most that it holds.
    Large(u64),
}

impl Length {
    const UNLIMITED: Self = Self::Large(u64::MAX);

    pub fn most(self) -> u64 {
        let (Self::Fixed(most) | Self::UpTo(most) | Self::Large(most)) = self;
        most
    }
}

impl Type {
    /// From a statement's spelling or the catalog's.
    pub fn parse(text: &str, server: Server) -> Self {
        let (head, rest) = text.split_once('(').unwrap_or((text, ""));
        let (arguments, tail) = rest.rsplit_once(')').unwrap_or(("", ""));
        let words = format!("{head} {tail}").to_lowercase().replace(['"', '`'], "");
        let (words, brackets) = words.split_at(words.find('[').unwrap_or(words.len()));
        let mut words: Vec<_> = words.split_whitespace().collect();
        let is_array = !brackets.is_empty() || words.contains(&"array");
        let is_signed = !words.contains(&"unsigned") && !words.contains(&"zerofill");
        words.retain(|word| !["array", "signed", "unsigned", "zerofill"].contains(word));
        let name = words.join(" ");
        let name = name.rsplit('.').next().unwrap_or_default();
        // SQLite keeps any value in any column, whatever its type is called.
        let shape =
            if server == Server::Sqlite { Shape::Unknown } else { shape(name, arguments, is_signed, server) };
        Self { text: text.into(), shape, is_array }
    }

    /// Whether some values of this type do not survive in that one, of the same kind or a related one.
    pub fn narrows_to(&self, new: &Self) -> bool {
        use Shape::*;
        let magnitude = |bits: u32, is_signed: bool| bits - u32::from(is_signed);
        match (&self.shape, &new.shape) {
            (&Integer { bits, is_signed }, &Integer { bits: to, is_signed: stays_signed }) => {
                (is_signed && !stays_signed) || magnitude(to, stays_signed) < magnitude(bits, is_signed)
            }
            (&Integer { bits, is_signed }, &Decimal(Some((whole, _)))) => {
                whole <= u64::from((1u128 << magnitude(bits, is_signed)).ilog10())
            }
            (&Integer { bits, .. }, &Float { bits: to }) => bits >= to,
            (&Decimal(Some((whole, 0))), &Integer { bits, is_signed }) => {
                whole > u64::from((1u128 << magnitude(bits, is_signed)).ilog10())
            }
            (Decimal(Some(old)), Decimal(Some(new))) => new.0 < old.0 || new.1 < old.1,
            (Decimal(_) | Float { .. }, Integer { .. } | Decimal(Some(_))) | (Decimal(_), Float { .. }) => {
                true
            }
            (Float { bits }, Float { bits: to }) => to < bits,
            (Text(old) | Bytes(old), Text(new) | Bytes(new)) | (Bits(old), Bits(new)) => {
                new.most() < old.most()
            }
            (Timestamp { digits, .. }, Timestamp { digits: to, .. })
            | (Time { digits, .. }, Time { digits: to, .. }) => to < digits,
            (Timestamp { .. }, Date | Time { .. }) => true,
            (OneOf(old), OneOf(new)) | (SomeOf(old), SomeOf(new)) => {
                old.iter().any(|value| !new.contains(value))
            }
            (OneOf(old), Text(new)) => old.iter().any(|value| value.chars().count() as u64 > new.most()),
            (Text(_), OneOf(_) | SomeOf(_)) => true,
            _ => false,
        }
    }

    /// Whether a program reads and writes both in the same way.
    pub fn is_like(&self, new: &Self) -> bool {
        use Shape::*;
        let is_alike = match (&self.shape, &new.shape) {
            (Unknown, _) | (_, Unknown) => return true,
            (Text(_) | OneOf(_) | SomeOf(_), Text(_) | OneOf(_) | SomeOf(_)) => true,
            (Timestamp { has_zone, .. }, Timestamp { has_zone: other, .. })
            | (Time { has_zone, .. }, Time { has_zone: other, .. }) => has_zone == other,
            (Named(old), Named(new)) => old == new,
            (old, new) => discriminant(old) == discriminant(new),
        };
        is_alike && self.is_array == new.is_array
    }
}

fn shape(name: &str, arguments: &str, is_signed: bool, server: Server) -> Shape {
    let is_postgres = server == Server::Postgres;
    let mut numbers = arguments.split(',').map(|number| number.trim().parse::<u64>().ok());
    let (first, second) = (numbers.next().flatten(), numbers.next().flatten());
    let integer = |bits| Shape::Integer { bits, is_signed };
    let (fixed, varying) = (Length::Fixed(first.unwrap_or(1)), first.map_or(Length::UNLIMITED, Length::UpTo));
    let large = |bits: u32| Length::Large((1 << bits) - 1);
    let digits = first.unwrap_or(if is_postgres { 6 } else { 0 });
    match name {
        "bool" | "boolean" if is_postgres => Shape::Named("boolean".into()),
        "tinyint" | "bool" | "boolean" => integer(8),
        "smallint" | "int2" | "smallserial" | "serial2" => integer(16),
        "mediumint" => integer(24),
        "serial" if !is_postgres => Shape::Integer { bits: 64, is_signed: false },
        "int" | "integer" | "int4" | "serial" | "serial4" => integer(32),
        "bigint" | "int8" | "bigserial" | "serial8" => integer(64),
        "numeric" | "decimal" | "dec" => {
            let (all, scale) = (first.or((!is_postgres).then_some(10)), second.unwrap_or(0));
            Shape::Decimal(all.map(|all| (all.saturating_sub(scale), scale)))
        }
        "float" if second.is_none() && first.map_or(is_postgres, |bits| bits > 24) => {
            Shape::Float { bits: 64 }
        }
        "real" if !is_postgres => Shape::Float { bits: 64 },
        "float" | "real" | "float4" => Shape::Float { bits: 32 },
        "double" | "double precision" | "float8" => Shape::Float { bits: 64 },
        "char" | "character" | "nchar" => Shape::Text(fixed),
        "varchar" | "character varying" | "char varying" | "nvarchar" => Shape::Text(varying),
        "text" if is_postgres => Shape::Text(Length::UNLIMITED),
        "tinytext" => Shape::Text(large(8)),
        "text" => Shape::Text(large(16)),
        "mediumtext" => Shape::Text(large(24)),
        "longtext" => Shape::Text(large(32)),
        "json" if server == Server::MariaDb => Shape::Text(large(32)),
        "json" | "jsonb" => Shape::Json { is_binary: name == "jsonb" },
        "binary" => Shape::Bytes(fixed),
        "varbinary" | "bytea" => Shape::Bytes(varying),
        "tinyblob" => Shape::Bytes(large(8)),
        "blob" => Shape::Bytes(large(16)),
        "mediumblob" => Shape::Bytes(large(24)),
        "longblob" => Shape::Bytes(large(32)),
        "bit" => Shape::Bits(fixed),
        "varbit" | "bit varying" => Shape::Bits(varying),
        "date" => Shape::Date,
        "time" | "time without time zone" => Shape::Time { digits, has_zone: false },
        "timetz" | "time with time zone" => Shape::Time { digits, has_zone: true },
        "timestamp" if !is_postgres => Shape::Timestamp { digits, has_zone: true },
        "timestamp" | "timestamp without time zone" | "datetime" => {
            Shape::Timestamp { digits, has_zone: false }
        }
        "timestamptz" | "timestamp with time zone" => Shape::Timestamp { digits, has_zone: true },
        "enum" if !is_postgres => Shape::OneOf(values(arguments)),
        "set" if !is_postgres => Shape::SomeOf(values(arguments)),
        _ if arguments.is_empty() => Shape::Named(name.into()),
        _ => Shape::Named(format!("{name}({})", arguments.to_lowercase().replace(' ', ""))),
    }
}

/// Those of `'a', 'b''c'`.
fn values(list: &str) -> Vec<String> {
    let mut values = Vec::<String>::new();
    let pieces: Vec<_> = list.split('\'').collect();
    for (index, &[between, inside]) in pieces.as_chunks::<2>().0.iter().enumerate() {
        match values.last_mut() {
            Some(last) if index > 0 && between.is_empty() => *last = format!("{last}'{inside}"),
            _ => values.push(inside.into()),
        }
    }
    values
}
