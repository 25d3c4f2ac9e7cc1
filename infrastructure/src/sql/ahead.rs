//! Inserts into Holdfast's own tables that PostgreSQL completes with the keys of earlier clauses.
//!
//! Each text is bound as a pattern for `format`, whose arguments are those keys.

use foldhash::HashMap;

use super::own::own_command;
use crate::catalog::Capabilities;
use crate::plan::{Ahead, OwnWrite};
use crate::sql::{Command, Pack, Sql, Verb};
use crate::value::{Kind, mark, pieces};

/// The first 60 bits of a line's SHA-256, as [`DIGEST`] has them.
#[cfg(feature = "history")]
pub(crate) fn digest(line: &str) -> u64 {
    use sha2::{Digest, Sha256};
    Sha256::digest(line).first_chunk().map_or(0, |bytes| u64::from_be_bytes(*bytes) >> 4)
}

const DIGEST: &str =
    "CAST(CAST('x' || left(encode(sha256(convert_to(line, 'UTF8')), 'hex'), 15) AS bit(60)) AS bigint)";

/// The keys of a pack by their marks, each with its place among all of them, from 1.
struct Keys(HashMap<String, (usize, Kind)>);

/// The rows as a command that follows `pack`. `None` if they need a key that is not among its own.
pub(crate) fn ahead(can: &Capabilities, write: OwnWrite<Ahead>, pack: &Pack) -> Option<Command<'static>> {
    let OwnWrite { table, columns, rows, .. } = write;
    let clauses = Vec::from_iter(
        (pack.commands.iter().enumerate()).filter_map(|(at, it)| Some((at, it, it.key()?.kind))),
    );
    let marks =
        clauses.iter().flat_map(|(_, it, kind)| it.tickets.iter().map(|ticket| (mark(*ticket), *kind)));
    let keys = Keys(marks.zip(1..).map(|((mark, kind), place)| (mark, (place, kind))).collect());

    let mut sql = Sql::statement(["INSERT INTO ", table, " (", &columns.join(", "), ") "]);
    sql.push("WITH holdfast_keys AS MATERIALIZED (SELECT ");
    sql.list(
        ", ",
        [("whole", "CAST(k AS text)"), ("short", "replace(CAST(k AS text), '-', '')")],
        |sql, (name, uuid)| {
            sql.list(" || ", &clauses, |sql, (clause, _, kind)| {
                let key = if *kind == Kind::Uuid { uuid } else { "CAST(k AS text)" };
                sql.push_all(["ARRAY(SELECT ", key, " FROM w"]).number(*clause).push(")");
            });
            sql.push_all([" AS ", name]);
        },
    );
    let (count, values) = (rows.len(), |row: Vec<_>| row.into_iter().map(|it| keys.value(can, it)).collect());
    let rows: Vec<Vec<Sql>> = rows.into_iter().map(values).collect::<Option<_>>()?;
    sql.push(") SELECT * FROM (VALUES ").list(", ", rows, |sql, row| {
        sql.push("(").list(", ", row, |sql, value| _ = sql.absorb(value)).push(")");
    });
    sql.push(") AS v");
    Some(own_command(sql, Verb::Insert, table, count))
}

impl Keys {
    fn value(&self, can: &Capabilities, value: Ahead) -> Option<Sql> {
        let mut sql = Sql::default();
        let filled = |pattern: String, spelling: &str| {
            let mut sql = Sql::new("format(");
            sql.bind(pattern).push_all([", VARIADIC (SELECT ", spelling, " FROM holdfast_keys))"]);
            sql
        };
        match value {
            Ahead::Ready(value) => sql.own_value(can, value),
            Ahead::Text(text) => sql.absorb(filled(self.pattern(&text, |_, _| false)?, "whole")),
            Ahead::Short(text, length) => {
                let text = filled(self.pattern(&text, |_, _| false)?, "short");
                sql.push("left(").absorb(text).push(", ").number(length).push(")")
            }
            Ahead::Json(json) => {
                let is_number = |before: &str, kind| kind == Kind::Int && before.ends_with(":\"");
                sql.absorb(filled(self.pattern(&json, is_number)?, "whole"))
            }
            Ahead::Sum(start, lines) => {
                // In `numeric`, moved up by 2^63 and back, since `bigint` does not wrap.
                sql.push("(SELECT CAST(mod(").bind(start);
                sql.push_all([
                    " + 9223372036854775808 + coalesce(sum(",
                    DIGEST,
                    "), 0), 18446744073709551616)",
                ]);
                sql.push(" - 9223372036854775808 AS bigint) FROM unnest(string_to_array(");
                sql.absorb(filled(self.pattern(lines.trim_end(), |_, _| false)?, "whole"));
                sql.push(", chr(10))) AS line)")
            }
        };
        Some(sql)
    }

    /// A key that `is_bare`, by the text before it, loses the quotes around it.
    fn pattern(&self, text: &str, is_bare: impl Fn(&str, Kind) -> bool) -> Option<String> {
        let (mut pattern, mut was_bare) = (String::with_capacity(text.len()), false);
        for (plain, mark) in pieces(text) {
            pattern += &plain.get(usize::from(was_bare)..)?.replace('%', "%%");
            if let Some(mark) = mark {
                let &(place, kind) = self.0.get(mark)?;
                was_bare = is_bare(plain, kind);
                pattern.truncate(pattern.len() - usize::from(was_bare));
                pattern += &format!("%{place}$s");
            }
        }
        Some(pattern)
    }
}
