//! Builds statement text. Values only ever enter as parameters.

use std::fmt;

use sea_orm::sea_query::{QueryBuilder, SqlWriter};
use sea_orm::{Statement, Value, Values};

use crate::catalog::{Capabilities, Template};

/// Stands for a parameter until the statement is finished, so that fragments can be joined in any
/// order. No engine allows it in an identifier.
const PARAMETER: char = '\0';

/// Enough for the text of most statements.
const USUAL_LENGTH: usize = 512;

#[derive(Clone, Default)]
pub(crate) struct Sql {
    text: String,
    values: Vec<Value>,
}

impl Sql {
    pub fn new(text: impl Into<String>) -> Self {
        Self { text: text.into(), values: Vec::new() }
    }

    /// The first words of a whole statement, with room for the rest.
    pub fn statement<const N: usize>(start: [&str; N]) -> Self {
        let mut sql = Self::new(String::with_capacity(USUAL_LENGTH));
        sql.push_all(start);
        sql
    }

    pub fn is_empty(&self) -> bool {
        self.text.is_empty()
    }

    pub fn parameters(&self) -> usize {
        self.values.len()
    }

    /// About how many bytes its parameters take, arrays aside.
    pub fn size(&self) -> usize {
        self.values.iter().map(size).sum()
    }

    /// Makes room for a list of this many parameters.
    pub fn reserve(&mut self, parameters: usize) -> &mut Self {
        self.text.reserve(4 * parameters);
        self.values.reserve(parameters);
        self
    }

    #[inline]
    pub fn push(&mut self, text: &str) -> &mut Self {
        self.text.push_str(text);
        self
    }

    pub fn push_all<const N: usize>(&mut self, texts: [&str; N]) -> &mut Self {
        self.text.extend(texts);
        self
    }

    #[inline]
    pub fn bind(&mut self, value: impl Into<Value>) -> &mut Self {
        self.text.push(PARAMETER);
        self.values.push(value.into());
        self
    }

    pub fn append(&mut self, other: &Self) -> &mut Self {
        self.text.push_str(&other.text);
        self.values.extend_from_slice(&other.values);
        self
    }

    /// Like [`append`](Self::append), with no copy of the values.
    pub fn absorb(&mut self, other: Self) -> &mut Self {
        self.text.push_str(&other.text);
        if self.values.is_empty() {
            self.values = other.values;
        } else {
            self.values.extend(other.values);
        }
        self
    }

    pub fn number(&mut self, number: usize) -> &mut Self {
        self.push(itoa::Buffer::new().format(number))
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn values(&self) -> &[Value] {
        &self.values
    }

    /// The same text with other values.
    pub fn with_values(&self, values: impl IntoIterator<Item = Value>) -> Self {
        Self { text: self.text.clone(), values: values.into_iter().collect() }
    }

    /// Writes each item, with `separator` between them.
    pub fn list<T>(
        &mut self,
        separator: &str,
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(&mut Self, T),
    ) -> &mut Self {
        for (index, item) in items.into_iter().enumerate() {
            if index > 0 {
                self.text.push_str(separator);
            }
            write(self, item);
        }
        self
    }

    /// Writes a model's cast around an operand.
    pub fn around(&mut self, template: &Template, operand: impl Fn(&mut Self)) {
        if template.is_plain() {
            return operand(self);
        }
        for (index, piece) in template.0.iter().enumerate() {
            if index > 0 {
                operand(self);
            }
            self.push(piece);
        }
    }

    /// Puts `before` and `after` around every parameter.
    pub fn wrap_parameters(&mut self, before: &str, after: &str) {
        self.text = self.text.replace(PARAMETER, &format!("{before}{PARAMETER}{after}"));
    }

    /// Starts another condition in a conjunction that may still be empty.
    pub fn and(&mut self) -> &mut Self {
        if self.is_empty() { self } else { self.push(" AND ") }
    }

    /// Adds a `WHERE` clause, unless `condition` is empty.
    pub fn filter(&mut self, condition: &Self) -> &mut Self {
        if condition.is_empty() { self } else { self.push(" WHERE ").append(condition) }
    }

    pub fn finished_text(&self, can: &Capabilities) -> String {
        if !can.numbers_parameters {
            return self.text.replace(PARAMETER, "?");
        }
        let mut text = String::with_capacity(self.text.len() + 2 * self.values.len());
        // The pieces are so short that a plain scan costs less than `split`.
        let marks = self.text.bytes().enumerate().filter(|&(_, byte)| byte == PARAMETER as u8);
        let mut start = 0;
        for ((end, _), number) in marks.zip(1_usize..) {
            text.extend([&self.text[start..end], "$", itoa::Buffer::new().format(number)]);
            start = end + 1;
        }
        text + &self.text[start..]
    }

    pub fn finish(self, can: &Capabilities) -> Statement {
        let sql = self.finished_text(can);
        Statement { sql, values: Some(Values(self.values)), db_backend: can.backend }
    }
}

pub(super) fn size(value: &Value) -> usize {
    32 + match value {
        Value::String(Some(text)) => text.len(),
        Value::Bytes(Some(bytes)) => bytes.len(),
        _ => 0,
    }
}

/// Lets sea-query write into a statement.
impl SqlWriter for Sql {
    fn push_param<T: QueryBuilder>(&mut self, value: Value, _: &T) {
        self.bind(value);
    }

    fn as_writer(&mut self) -> &mut dyn fmt::Write {
        self
    }
}

impl fmt::Write for Sql {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.text.write_str(text)
    }
}

impl fmt::Display for Sql {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
