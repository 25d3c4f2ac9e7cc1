//! What a dialect reports about a live table.

use sea_orm::Value;
use uuid::Uuid;

use super::Limits;
use crate::cell::Cell;

#[derive(Default)]
pub(crate) struct TableFacts {
    pub columns: Vec<ColumnFacts>,
    pub uniques: Vec<UniqueFacts>,
    pub foreign_keys: Vec<ForeignKeyFacts>,
    /// For each column of the mapping that lies in another table, by its index.
    pub joined: Vec<(usize, ColumnFacts)>,
    pub case_sensitive: bool,
    /// It is an ordinary table with no trigger, rule or policy, which could depend on the order of writes.
    pub is_plain: bool,
    /// Deleting a row, or changing its key, deletes or changes those that refer to it.
    pub cascades: bool,
    pub has_rowid: bool,
    /// Tells MariaDB, whose `INSERT` has `RETURNING`, from MySQL.
    pub returns_rows: bool,
}

#[derive(Clone, Default)]
pub(crate) struct ColumnFacts {
    pub name: String,
    /// The type's name, as the engine spells it.
    pub declared: String,
    /// The same with its length or scale.
    pub sized: String,
    pub nullable: bool,
    /// An insert may leave it out, and it is then not NULL.
    pub has_default: bool,
    pub is_computed: bool,
    pub limits: Limits,
    /// `=` may ignore case, accents or trailing spaces.
    pub loose: bool,
    /// Its text is ordered as Rust orders strings.
    pub sorts_by_code_point: bool,
    /// Its character set and collation, on MySQL.
    pub collation: Option<(String, String)>,
    /// Each key that the engine assigns is greater than the one before.
    pub counts_up: bool,
    pub uuid: UuidForm,
}

#[derive(Clone, Default)]
pub(crate) struct UniqueFacts {
    pub name: String,
    pub columns: Vec<(String, Comparison)>,
    pub nulls: Nulls,
    pub strength: Strength,
}

#[derive(Clone)]
pub(crate) struct ForeignKeyFacts {
    pub table: String,
    /// Each column with the one that it refers to.
    pub columns: Vec<(String, String)>,
    pub strength: Strength,
}

/// How a unique index compares one column.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Comparison {
    Exact,
    /// By a collation.
    Folded,
    /// Through an expression, a prefix or a predicate, so any two values may collide.
    Opaque,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Nulls {
    #[default]
    Distinct,
    Equal,
}

/// Whether writing in the wrong order is known to break a constraint, or only might.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Strength {
    Suspected,
    #[default]
    Certain,
}

/// How a column spells UUIDs.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum UuidForm {
    /// The engine's own type, or sixteen bytes.
    #[default]
    Native,
    Hyphenated,
    UpperHyphenated,
    Simple,
    UpperSimple,
}

impl TableFacts {
    pub fn column(&self, name: &str) -> Option<&ColumnFacts> {
        let same = |column: &&ColumnFacts| {
            column.name == name || (!self.case_sensitive && column.name.eq_ignore_ascii_case(name))
        };
        self.columns.iter().find(same)
    }
}

impl UniqueFacts {
    /// Adds those of `columns` that are not among its plain key columns.
    pub fn depends_on<'a>(&mut self, columns: impl Iterator<Item = &'a String>) {
        for name in columns {
            if self.columns.iter().all(|(known, _)| known != name) {
                self.columns.push((name.clone(), Comparison::Opaque));
                self.strength = Strength::Suspected;
            }
        }
    }
}

impl UuidForm {
    pub fn of(stored: &Cell) -> Option<Self> {
        match stored {
            Cell::Bytes(bytes) => (bytes.len() == 16).then_some(Self::Native),
            Cell::Text(text) if text.parse::<Uuid>().is_ok() => {
                Some(match (text.contains('-'), text.contains(|letter: char| letter.is_ascii_uppercase())) {
                    (true, false) => Self::Hyphenated,
                    (true, true) => Self::UpperHyphenated,
                    (false, false) => Self::Simple,
                    (false, true) => Self::UpperSimple,
                })
            }
            _ => None,
        }
    }

    pub fn is_form_of(self, stored: &Cell) -> bool {
        match stored {
            Cell::Bytes(bytes) => self == Self::Native && bytes.len() == 16,
            Cell::Text(text) => text.parse().is_ok_and(|uuid| self.spell(uuid) == text.as_str().into()),
            _ => false,
        }
    }

    pub fn spell(self, uuid: Uuid) -> Value {
        match self {
            Self::Native => uuid.into(),
            Self::Hyphenated => format!("{:x}", uuid.hyphenated()).into(),
            Self::UpperHyphenated => format!("{:X}", uuid.hyphenated()).into(),
            Self::Simple => format!("{:x}", uuid.simple()).into(),
            Self::UpperSimple => format!("{:X}", uuid.simple()).into(),
        }
    }
}
