//! What a driver reports about a live table.

use super::expression::tokens;
use crate::catalog::{ForeignKeyFacts, UniqueFacts};
use crate::value::{Limits, UuidForm};

/// A table's schema and name, the same however a model or a foreign key spells them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct TableId {
    pub schema: String,
    pub name: String,
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct TableFacts {
    pub id: TableId,
    pub columns: Vec<ColumnFacts>,
    pub uniques: Vec<UniqueFacts>,
    pub foreign_keys: Vec<ForeignKeyFacts>,
    /// The foreign keys that lead here. MariaDB reports only those of the table's own database.
    pub referrers: Vec<ForeignKeyFacts>,
    /// SQL on the table's bare columns.
    pub checks: Vec<String>,
    pub triggers: Triggers,
    pub is_view: bool,
    /// It has partitions, heirs or policies, which could depend on the order of writes.
    pub is_elaborate: bool,
    /// Row security may hide a row from a write, with no error. A view's tables may have it.
    pub has_policies: bool,
    /// The name of its storage engine, if that ignores a rollback.
    pub storage_without_rollback: Option<String>,
    /// For each column of the mapping that lies in another table, by its index.
    pub joined: Vec<(usize, ColumnFacts)>,
    pub case_sensitive: bool,
    pub has_rowid: bool,
    /// The generated key of a deleted row may be assigned again.
    pub reuses_keys: bool,
}

/// What a table's triggers and rules do. A view counts as having every trigger, since its tables may.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Triggers {
    /// The writes that set one off.
    pub see: Verbs,
    /// Those that one may take over, after which the count of rows says nothing.
    pub divert: Verbs,
    /// All their code.
    pub source: String,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Verbs {
    pub insert: bool,
    pub update: bool,
    pub delete: bool,
}

impl Triggers {
    pub fn add(&mut self, verb: &str, diverts: bool, code: &str) {
        self.see.add(verb);
        if diverts {
            self.divert.add(verb);
        }
        self.source.extend([code, "\n"]);
    }

    /// Whether their code plainly assigns to this column, as in `UPDATE table SET name =`. If they are the table's own,
    /// `NEW.name :=` and `INTO NEW.name` count too. They may do so in other ways, which cannot all be read.
    fn assign(&self, table: &TableId, are_its_own: bool, column: &str) -> bool {
        let tokens = tokens(&self.source);
        tokens.iter().enumerate().filter(|(_, token)| token.names(column)).any(|(at, token)| {
            let mut before = &tokens[..at];
            while let [rest @ .., _, dot] = before
                && dot.is(".")
            {
                before = rest;
            }
            let follows =
                |words: &[&str]| before.last().is_some_and(|last| words.iter().any(|word| last.is(word)));
            let precedes = |symbol| tokens.get(at + 1).is_some_and(|next| next.is(symbol));
            let statement = before.rsplit(|token| token.is(";")).next().unwrap_or_default();
            if before.len() < at && tokens[before.len()].names("new") {
                let is_listed =
                    follows(&[","]) && token.depth == 0 && statement.iter().any(|it| it.is("into"));
                let is_set = precedes("=") && follows(&["set", ",", ";", "begin", "then", "else", "loop"]);
                return are_its_own
                    && (precedes(":=") || is_set || follows(&["into", "strict"]) || is_listed);
            }
            let update = statement.iter().rposition(|token| token.is("update")).unwrap_or(statement.len());
            let mut target = statement[update..].iter().take_while(|token| !token.is("set"));
            precedes("=") && follows(&["set", ","]) && target.any(|token| token.names(&table.name))
        })
    }
}

impl Verbs {
    pub const ALL: Self = Self { insert: true, update: true, delete: true };

    pub fn any(self) -> bool {
        self != Self::default()
    }

    fn add(&mut self, verb: &str) {
        self.insert |= verb.eq_ignore_ascii_case("insert");
        self.update |= verb.eq_ignore_ascii_case("update");
        self.delete |= verb.eq_ignore_ascii_case("delete");
    }
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct ColumnFacts {
    pub name: String,
    /// The type's name, as the engine spells it.
    pub declared: String,
    /// The same with its length or scale.
    pub sized: String,
    /// For an array, the name of its elements' type, beneath any domain.
    pub element: Option<String>,
    pub family: Family,
    pub nullable: bool,
    /// An insert may leave it out, and it is then not NULL.
    pub has_default: bool,
    /// That default as SQL, where the engine shows one.
    pub default: Option<String>,
    /// The expression of a generated column.
    pub computed: Option<String>,
    /// It is an identity that takes no value from an insert or an update.
    pub rejects_values: bool,
    /// It has an `ON UPDATE` of its own.
    pub is_set_on_update: bool,
    /// It may hold a value that this session refuses to assign to it.
    pub refuses_own_values: bool,
    /// The values of its enum type.
    pub labels: Vec<String>,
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

impl ColumnFacts {
    /// Whether its default can differ from row to row. A MySQL view shows `AUTO_INCREMENT` as a default of 0.
    pub fn has_computed_default(&self) -> bool {
        self.default.as_ref().is_some_and(|default| default.trim_matches('\'').parse::<i128>().is_err())
    }

    /// Whether it is a string of bits, which sea-orm-cli gives a `bool` or a `Vec<u8>`.
    pub fn holds_bits(&self) -> bool {
        ["bit", "\"bit\"", "bit varying"].contains(&&*self.declared)
    }

    pub fn has_zero_default(&self) -> bool {
        let is_zero = |default: &String| default.trim_start_matches('\'').starts_with("0000-00-00");
        self.limits.zero_dates && self.default.iter().any(is_zero)
    }
}

impl TableFacts {
    /// Whether a trigger of one of these tables is seen to set this one's column.
    pub fn is_assigned(&self, column: &str, all: &[Self]) -> bool {
        all.iter().any(|other| other.triggers.assign(&self.id, other.id == self.id, column))
    }

    /// Whether an insert that leaves the column out gives it something that loads.
    pub fn fills(&self, column: &ColumnFacts, loads_null: bool) -> bool {
        column.has_default || (column.nullable && loads_null) || self.triggers.see.insert
    }

    /// Files a key that leads from the table, to it, or both.
    pub fn add_foreign_key(&mut self, key: ForeignKeyFacts) {
        if key.to == self.id {
            self.referrers.push(key.clone());
        }
        if key.from == self.id {
            self.foreign_keys.push(key);
        }
    }

    pub fn column(&self, name: &str) -> Option<&ColumnFacts> {
        let same = |column: &&ColumnFacts| {
            column.name == name || (!self.case_sensitive && column.name.eq_ignore_ascii_case(name))
        };
        self.columns.iter().find(same)
    }

    /// The columns that these expressions read, also through generated ones. Each comes after those that it reads.
    pub fn columns_read<'a>(&self, expressions: impl IntoIterator<Item = &'a str>) -> Vec<&ColumnFacts> {
        let mut read = Vec::new();
        for expression in expressions {
            self.follow(expression, self.columns.len(), &mut read);
        }
        read
    }

    fn follow<'f>(&'f self, expression: &str, depth: usize, read: &mut Vec<&'f ColumnFacts>) {
        let tokens = tokens(expression);
        // A function may share a column's name.
        let names =
            tokens.iter().enumerate().filter(|(at, _)| tokens.get(at + 1).is_none_or(|next| !next.is("(")));
        for column in
            names.flat_map(|(_, token)| self.columns.iter().filter(|column| token.names(&column.name)))
        {
            if let Some(computed) = column.computed.as_deref().filter(|_| depth > 0) {
                self.follow(computed, depth - 1, read);
            }
            if read.iter().all(|known| known.name != column.name) {
                read.push(column);
            }
        }
    }

    /// The columns by which a violation of this index is explained: its own, and then the others that it reads.
    pub fn columns_of(&self, index: &UniqueFacts) -> Vec<String> {
        let mut names: Vec<_> =
            index.parts.iter().filter_map(|part| Some(part.column.as_ref()?.0.clone())).collect();
        let others =
            index.parts.iter().filter(|part| part.column.is_none()).map(|part| part.expression.as_str());
        for column in self.columns_read(others.chain(index.predicate.as_deref())) {
            if !names.contains(&column.name) {
                names.push(column.name.clone());
            }
        }
        names
    }
}

/// What a column's type is for.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Family {
    Bool,
    Integer,
    Float,
    Decimal,
    Text,
    Bytes,
    Uuid,
    Date,
    Time,
    Timestamp,
    Json,
    /// It is written as text and has a syntax of its own, as an enum does.
    Special,
    Array,
    /// Its name says nothing of what it holds.
    #[default]
    Any,
}

pub(crate) struct IndexFacts {
    pub is_primary: bool,
    /// An expression is an empty name.
    pub columns: Vec<String>,
}

impl IndexFacts {
    /// Rows of (index, is primary, column), sorted by index and then by position.
    pub fn grouped(rows: &[(String, bool, Option<String>)]) -> Vec<Self> {
        let index = |parts: &[(String, bool, Option<String>)]| Self {
            is_primary: parts[0].1,
            columns: parts.iter().map(|part| part.2.clone().unwrap_or_default()).collect(),
        };
        rows.chunk_by(|a, b| a.0 == b.0).map(index).collect()
    }
}
