//! Finds where the statements of a file end.
//!
//! A file is not sent whole, since PostgreSQL would run it in one transaction, which `CREATE INDEX
//! CONCURRENTLY` refuses, and since an error should name its line.

use crate::admin::Syntax;

#[derive(Debug, PartialEq)]
pub(crate) struct Statement {
    pub sql: String,
    /// Where it starts, from 1.
    pub line: usize,
    pub role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Ordinary,
    Begin,
    Commit,
    Rollback,
}

/// An error is a line and what is wrong there.
pub(super) fn statements(text: &str, syntax: Syntax) -> Result<Vec<Statement>, (usize, String)> {
    let (mut found, mut open, mut delimiter) = (Vec::new(), Open::default(), ";");
    let (mut at, mut line) = (0, 1);
    while let Some(letter) = text[at..].chars().next() {
        let (rest, starts_line) =
            (&text[at..], || text[..at].trim_end_matches([' ', '\t']).ends_with('\n') || at == 0);
        let is_between = open.tokens.last().is_none_or(|last| *last == ";");
        let length = if letter.is_whitespace() || letter == '\u{feff}' {
            letter.len_utf8()
        } else if let Some(length) = comment(rest, syntax, is_between) {
            length.ok_or((line, "the comment never ends".into()))?
        } else if let Some(new) = new_delimiter(rest)
            .filter(|_| syntax == Syntax::MySql && is_between && (open.tokens.is_empty() || starts_line()))
        {
            found.extend(open.close(text));
            delimiter = new;
            rest.find('\n').unwrap_or(rest.len())
        } else if letter == '\\' && open.tokens.is_empty() {
            // `pg_dump` guards its output with these two, which concern only psql.
            if !rest.starts_with("\\restrict ") && !rest.starts_with("\\unrestrict ") {
                return Err((line, "this is a command of the engine's own client, not SQL".into()));
            }
            rest.find('\n').unwrap_or(rest.len())
        } else if rest.starts_with(delimiter) && (delimiter != ";" || !open.is_in_body(syntax)) {
            found.extend(open.close(text));
            delimiter.len()
        } else {
            let length =
                token(rest, syntax, delimiter).ok_or((line, "the quoted text or name never ends".into()))?;
            open.push(&rest[..length], at, line);
            if open.is(0, &["COPY"]) && open.ends_with(&["FROM", "STDIN"]) {
                return Err((
                    line,
                    "rows after `COPY` can be read only by psql; dump them with `--inserts`".into(),
                ));
            }
            length
        };
        line += rest[..length].matches('\n').count();
        at += length;
    }
    found.extend(open.close(text));
    Ok(found)
}

/// The statement that is being read.
#[derive(Default)]
struct Open<'a> {
    tokens: Vec<&'a str>,
    span: std::ops::Range<usize>,
    line: usize,
    parentheses: usize,
    has_atomic_body: bool,
}

impl<'a> Open<'a> {
    fn push(&mut self, token: &'a str, at: usize, line: usize) {
        if self.tokens.is_empty() {
            (self.span.start, self.line) = (at, line);
        }
        self.span.end = at + token.len();
        self.tokens.push(token);
        self.parentheses =
            (self.parentheses + usize::from(token == "(")).saturating_sub(usize::from(token == ")"));
        self.has_atomic_body |= self.ends_with(&["BEGIN", "ATOMIC"]);
    }

    fn is(&self, index: usize, words: &[&str]) -> bool {
        self.tokens.get(index).is_some_and(|token| words.iter().any(|word| token.eq_ignore_ascii_case(word)))
    }

    fn ends_with(&self, words: &[&str]) -> bool {
        let start = self.tokens.len().checked_sub(words.len());
        start.is_some_and(|start| {
            words.iter().enumerate().all(|(offset, word)| self.is(start + offset, &[word]))
        })
    }

    /// Whether a semicolon here lies inside the statement.
    fn is_in_body(&self, syntax: Syntax) -> bool {
        match syntax {
            Syntax::Sqlite => {
                let kind = 1 + usize::from(self.is(1, &["TEMP", "TEMPORARY"]));
                self.is(0, &["CREATE"]) && self.is(kind, &["TRIGGER"]) && !self.ends_with(&[";", "END"])
            }
            Syntax::Postgres => {
                let is_closed = self.ends_with(&[";", "END"]) || self.ends_with(&["ATOMIC", "END"]);
                self.parentheses > 0 || (self.has_atomic_body && !is_closed)
            }
            // Only a parser can tell where a routine ends. So from the first one on, the rest is sent as
            // one text, which the server splits.
            Syntax::MySql => {
                const ROUTINES: [&str; 4] = ["TRIGGER", "PROCEDURE", "FUNCTION", "EVENT"];
                let mut kinds = (1..16).filter(|&index| {
                    self.is(index, &ROUTINES) || self.is(index, &["TABLE", "INDEX", "VIEW"])
                });
                (self.is(0, &["CREATE", "ALTER"])
                    && kinds.next().is_some_and(|kind| self.is(kind, &ROUTINES)))
                    || self.is(0, &["IF", "CASE", "LOOP", "WHILE", "REPEAT", "FOR"])
                    || (self.is(0, &["BEGIN"]) && self.is(1, &["NOT"]))
            }
        }
    }

    fn close(&mut self, text: &str) -> Option<Statement> {
        let role = match () {
            () if self.is(0, &["BEGIN"]) || (self.is(0, &["START"]) && self.is(1, &["TRANSACTION"])) => {
                Role::Begin
            }
            () if self.is(0, &["COMMIT", "END"]) => Role::Commit,
            () if self.is(0, &["ROLLBACK", "ABORT"]) && !self.is(1, &["TO"]) && !self.is(2, &["TO"]) => {
                Role::Rollback
            }
            () => Role::Ordinary,
        };
        let Self { tokens, span, line, .. } = std::mem::take(self);
        (!tokens.is_empty()).then(|| Statement {
            sql: text[span].trim_end_matches(';').to_owned(),
            line,
            role,
        })
    }
}

/// `None` if no comment starts here, and then its length, unless it never ends.
pub(super) fn comment(rest: &str, syntax: Syntax, is_between: bool) -> Option<Option<usize>> {
    let is_mysql = syntax == Syntax::MySql;
    // On MySQL `1--1` is arithmetic.
    let dashes = rest
        .strip_prefix("--")
        .is_some_and(|after| !is_mysql || is_between || after.chars().next().is_none_or(char::is_whitespace));
    if dashes || (is_mysql && rest.starts_with('#')) {
        return Some(Some(rest.find('\n').unwrap_or(rest.len())));
    }
    (rest.starts_with("/*") && !(is_mysql && is_executable(rest))).then(|| block_comment(rest, syntax))
}

fn is_executable(comment: &str) -> bool {
    comment.starts_with("/*!") || comment.starts_with("/*M!")
}

fn block_comment(rest: &str, syntax: Syntax) -> Option<usize> {
    let (mut depth, mut at) = (1, 2);
    while depth > 0 {
        match rest.as_bytes().get(at..at + 2)? {
            b"*/" => (depth, at) = (depth - 1, at + 2),
            b"/*" if syntax == Syntax::Postgres => (depth, at) = (depth + 1, at + 2),
            _ => at += 1,
        }
    }
    Some(at)
}

/// The argument of a `DELIMITER` line, which is a command of MySQL's client.
fn new_delimiter(rest: &str) -> Option<&str> {
    let (command, after) = rest.split_at_checked("DELIMITER".len())?;
    let is_command = command.eq_ignore_ascii_case("DELIMITER") && after.starts_with([' ', '\t']);
    is_command.then(|| after.lines().next()?.split_whitespace().next()).flatten()
}

/// The length of the word, the quoted text or the sign that starts here. `None` if it never ends.
pub(super) fn token(rest: &str, syntax: Syntax, delimiter: &str) -> Option<usize> {
    let is_in_word = |letter: char| letter.is_alphanumeric() || letter == '_' || letter == '$';
    match (rest.as_bytes(), syntax) {
        ([b'e' | b'E', b'\'', ..], Syntax::Postgres) => Some(1 + quoted(&rest[1..], Some(b'\\'))?),
        ([b'\'' | b'"', ..], Syntax::MySql) => quoted(rest, Some(b'\\')),
        ([b'\'' | b'"', ..], _) | ([b'`', ..], Syntax::MySql | Syntax::Sqlite) => quoted(rest, None),
        ([b'[', ..], Syntax::Sqlite) => Some(rest.find(']')? + 1),
        ([b'/', b'*', ..], _) => block_comment(rest, syntax),
        ([b'$', ..], Syntax::Postgres) => {
            let name = rest[1..]
                .find(|letter| letter == '$' || !is_in_word(letter))
                .map_or(rest.len(), |length| 1 + length);
            if !rest[name..].starts_with('$') || rest[1..].starts_with(|letter: char| letter.is_ascii_digit())
            {
                return Some(name);
            }
            let (tag, body) = rest.split_at(name + 1);
            Some(body.find(tag)? + 2 * tag.len())
        }
        _ => {
            // A delimiter may follow a word directly, as in `END$$`.
            let ends =
                |(at, letter): &(usize, char)| !is_in_word(*letter) || rest[*at..].starts_with(delimiter);
            let word = rest.char_indices().find(ends).map_or(rest.len(), |(at, _)| at);
            Some(word.max(rest.chars().next()?.len_utf8()))
        }
    }
}

fn quoted(rest: &str, escape: Option<u8>) -> Option<usize> {
    let (bytes, mut at) = (rest.as_bytes(), 1);
    loop {
        match *bytes.get(at)? {
            byte if Some(byte) == escape || (byte == bytes[0] && bytes.get(at + 1) == Some(&byte)) => at += 2,
            byte if byte == bytes[0] => return Some(at + 1),
            _ => at += 1,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Syntax, statements};

    fn split(syntax: Syntax, text: &str) -> Vec<String> {
        statements(text, syntax)
            .unwrap()
            .into_iter()
            .map(|statement| format!("{} {}", statement.line, statement.sql))
            .collect()
    }

    #[test]
    fn a_semicolon_in_text_a_name_or_a_comment_ends_nothing() {
        for syntax in [Syntax::Sqlite, Syntax::Postgres, Syntax::MySql] {
            let text = "--a;'\nSELECT 'é;''', \"b;\" /* ; */ FROM t;;\n\n/* ' */ SELECT 2 -- ;\n";
            assert_eq!(split(syntax, text), ["2 SELECT 'é;''', \"b;\" /* ; */ FROM t", "4 SELECT 2"]);
            assert_eq!(statements("SELECT 1;\nSELECT 'a;\n", syntax).unwrap_err().0, 2);
            assert_eq!(statements("\n\n/* a", syntax).unwrap_err().0, 3);
        }
    }

    #[test]
    fn each_engine_quotes_in_its_own_ways() {
        assert_eq!(
            split(Syntax::Sqlite, r"SELECT [a;], `b;`, '\'; END"),
            [r"1 SELECT [a;], `b;`, '\'", "1 END"]
        );
        assert_eq!(
            split(Syntax::MySql, "SELECT '\\';', 1--1; # ';\n/*!40101 SET a=1 */;"),
            ["1 SELECT '\\';', 1--1", "2 /*!40101 SET a=1 */"]
        );
        let postgres = r"SELECT E'\';', '\', $a$ $$; $a$, $1, b$c$ /* /* ; */ ; */, 1";
        assert_eq!(
            split(Syntax::Postgres, &format!("{postgres}; END")),
            [format!("1 {postgres}"), "1 END".into()]
        );
    }

    #[test]
    fn what_only_psql_can_run_is_skipped_or_refused() {
        assert_eq!(split(Syntax::Postgres, "\\restrict k\nSELECT 1;\n\\unrestrict k"), ["2 SELECT 1"]);
        for text in ["SELECT 1;\n\\connect other", "SELECT 1;\nCOPY t (a) FROM stdin;\n'\n\\."] {
            assert_eq!(statements(text, Syntax::Postgres).unwrap_err().0, 2);
        }
    }

    #[test]
    fn a_body_stays_whole() {
        for (syntax, routine) in [
            (
                Syntax::Sqlite,
                "CREATE TEMP TRIGGER t AFTER INSERT ON a BEGIN SELECT CASE WHEN 1 THEN 2 END; SELECT 1; END",
            ),
            (
                Syntax::Postgres,
                "CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT CASE WHEN true THEN 2 END; END",
            ),
            (Syntax::Postgres, "CREATE RULE r AS ON INSERT TO a DO (SELECT 1; SELECT 2)"),
            (Syntax::MySql, "CREATE TABLE event (`trigger` int)"),
        ] {
            assert_eq!(
                split(syntax, &format!("{routine};\nSELECT 3")),
                [format!("1 {routine}"), "2 SELECT 3".into()]
            );
        }
        let text = "CREATE PROCEDURE a() BEGIN DO 1; END;\nDO 2;\nDELIMITER $$\nCREATE PROCEDURE b() BEGIN DO 1; END$$\ndelimiter ;\nDO 3;";
        assert_eq!(
            split(Syntax::MySql, text),
            [
                "1 CREATE PROCEDURE a() BEGIN DO 1; END;\nDO 2",
                "4 CREATE PROCEDURE b() BEGIN DO 1; END",
                "6 DO 3"
            ]
        );
    }
}
