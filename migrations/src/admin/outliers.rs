//! What migrations create outside their own schema, which would be in the way when they run again.
//!
//! Only a statement that would fail counts. One with `IF NOT EXISTS` may have found another application's.

use sqlparser::dialect::{Dialect, MySqlDialect, PostgreSqlDialect};
use sqlparser::tokenizer::{Token, Tokenizer};

use super::Syntax;
use super::postgres::quote;

/// Those that belong to no schema.
const GLOBAL: [&str; 9] = [
    "SCHEMA",
    "EXTENSION",
    "PUBLICATION",
    "EVENT TRIGGER",
    "SERVER",
    "FOREIGN DATA WRAPPER",
    "ROLE",
    "USER",
    "GROUP",
];

const IN_A_SCHEMA: [&str; 11] = [
    "TABLE",
    "FOREIGN TABLE",
    "VIEW",
    "MATERIALIZED VIEW",
    "SEQUENCE",
    "TYPE",
    "DOMAIN",
    "COLLATION",
    "STATISTICS",
    "TEXT SEARCH CONFIGURATION",
    "TEXT SEARCH DICTIONARY",
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Outlier {
    kind: &'static str,
    schema: Option<String>,
    /// Empty for a cast.
    name: String,
    /// What else it takes to name it: arguments, or its table.
    rest: String,
}

/// The part of a statement that is still to be read.
struct Words<'a> {
    rest: &'a [Token],
    syntax: Syntax,
}

impl Outlier {
    /// Adds to `found` those of one migration's statements, in the order of their creation.
    pub fn gather(statements: &[String], syntax: Syntax, found: &mut Vec<Self>) {
        let dialect: &dyn Dialect =
            if syntax == Syntax::MySql { &MySqlDialect {} } else { &PostgreSqlDialect {} };
        let mut default_schema = None;
        for sql in statements {
            // What cannot be read here is left for the server to refuse.
            let mut tokens = Tokenizer::new(dialect, sql).tokenize().unwrap_or_default();
            tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
            for statement in tokens.split(|token| *token == Token::SemiColon) {
                let mut words = Words { rest: statement, syntax };
                if words.take("CREATE") {
                    found.extend(words.created(default_schema.as_deref()));
                } else if words.take("ALTER") {
                    found.extend(words.moved(default_schema.as_deref(), found));
                } else if words.take("USE") {
                    default_schema = words.name();
                } else if ["SET", "SET LOCAL", "SET SESSION"]
                    .iter()
                    .any(|set| words.take(&format!("{set} SEARCH_PATH")))
                {
                    words.rest = words.rest.get(1..).unwrap_or_default();
                    default_schema = words.name();
                }
            }
        }
    }

    /// Its name, if it is a schema.
    pub fn as_schema(&self) -> Option<&str> {
        (self.kind == "SCHEMA").then_some(&self.name)
    }

    /// Its schema and its name, if it is a table.
    pub fn as_table(&self) -> Option<(&str, &str)> {
        self.schema.as_deref().filter(|_| self.kind == "TABLE").map(|schema| (schema, self.name.as_str()))
    }

    pub fn is_extension(&self) -> bool {
        self.kind == "EXTENSION"
    }

    pub(super) fn as_role(&self) -> Option<&str> {
        ["ROLE", "USER", "GROUP"].contains(&self.kind).then_some(&self.name)
    }

    /// Whether it belongs to the whole database or server, and holds no tables.
    pub(super) fn is_shared(&self) -> bool {
        GLOBAL.contains(&self.kind) && self.kind != "SCHEMA"
    }

    pub(super) fn dropping(&self) -> String {
        let parts = self.schema.iter().chain([&self.name]).filter(|part| !part.is_empty());
        let name = Vec::from_iter(parts.map(|part| quote(part))).join(".");
        format!("DROP {} IF EXISTS {name}{}", self.kind, self.rest)
    }
}

impl Words<'_> {
    /// What a statement creates, from after its `CREATE`.
    fn created(&mut self, default_schema: Option<&str>) -> Option<Outlier> {
        self.one_of(&["UNLOGGED", "UNIQUE", "CONSTRAINT", "RECURSIVE"]);
        if self.take("USER MAPPING") {
            return None;
        }
        if self.take("CAST") {
            let rest = self.bracketed()?.iter().map(|token| format!(" {token}")).collect::<String>();
            return Some(Outlier {
                kind: "CAST",
                schema: None,
                name: String::new(),
                rest: format!("({rest})"),
            });
        }
        let kinds = [&GLOBAL[..], &IN_A_SCHEMA, &["FUNCTION", "PROCEDURE", "INDEX", "TRIGGER", "POLICY"]];
        let is_database = self.syntax == Syntax::MySql && self.take("DATABASE");
        let kind = if is_database { "SCHEMA" } else { self.one_of(&kinds.concat())? };
        self.take("CONCURRENTLY");
        if self.take("IF NOT EXISTS") {
            return None;
        }
        if GLOBAL.contains(&kind) {
            self.take("AUTHORIZATION");
            return Some(Outlier { kind, schema: None, name: self.name()?, rest: String::new() });
        }
        if ["INDEX", "TRIGGER", "POLICY"].contains(&kind) {
            if self.take("ON") {
                return None;
            }
            let name = self.name()?;
            while !self.take("ON") {
                self.rest = self.rest.get(1..)?;
            }
            self.take("ONLY");
            let (schema, table) = self.qualified(default_schema)?;
            let schema = schema?;
            return Some(if kind == "INDEX" {
                Outlier { kind, schema: Some(schema), name, rest: String::new() }
            } else {
                Outlier {
                    kind,
                    schema: None,
                    name,
                    rest: format!(" ON {}.{}", quote(&schema), quote(&table)),
                }
            });
        }
        let (schema, name) = self.qualified(default_schema)?;
        let rest = if IN_A_SCHEMA.contains(&kind) { String::new() } else { arguments(self.bracketed()?) };
        Some(Outlier { kind, schema: Some(schema?), name, rest })
    }

    /// The new name of something that the migrations made, from after an `ALTER`.
    fn moved(&mut self, default_schema: Option<&str>, found: &[Outlier]) -> Option<Outlier> {
        let kind = self.one_of(&[&["SCHEMA"][..], &IN_A_SCHEMA].concat())?;
        self.take("IF EXISTS");
        self.take("ONLY");
        let (schema, name) = self.qualified(default_schema.filter(|_| kind != "SCHEMA"))?;
        let old = Outlier { kind, schema, name, rest: String::new() };
        let is_at_home = old.schema.is_none() && kind != "SCHEMA";
        if self.take("SET SCHEMA") && (is_at_home || found.contains(&old)) {
            return Some(Outlier { schema: Some(self.name()?), ..old });
        }
        if self.take("RENAME TO") && found.contains(&old) {
            return Some(Outlier { name: self.name()?, ..old });
        }
        None
    }

    /// Passes over these keywords, if they come next.
    fn take(&mut self, keywords: &str) -> bool {
        let mut rest = self.rest;
        for keyword in keywords.split(' ') {
            match rest.split_first() {
                Some((token, after)) if is_keyword(token, keyword) => rest = after,
                _ => return false,
            }
        }
        self.rest = rest;
        true
    }

    fn one_of(&mut self, choices: &[&'static str]) -> Option<&'static str> {
        choices.iter().copied().find(|choice| self.take(choice))
    }

    fn name(&mut self) -> Option<String> {
        let (token, rest) = self.rest.split_first()?;
        self.rest = rest;
        match token {
            Token::Word(word) if word.quote_style.is_none() && self.syntax == Syntax::Postgres => {
                Some(word.value.to_ascii_lowercase())
            }
            Token::Word(word) => Some(word.value.clone()),
            Token::SingleQuotedString(name) if !name.is_empty() => Some(name.clone()),
            _ => None,
        }
    }

    fn qualified(&mut self, default_schema: Option<&str>) -> Option<(Option<String>, String)> {
        let first = self.name()?;
        let [Token::Period, rest @ ..] = self.rest else {
            return Some((default_schema.map(Into::into), first));
        };
        self.rest = rest;
        Some((Some(first), self.name()?))
    }

    /// What is between the bracket that comes next and its partner.
    fn bracketed(&self) -> Option<&[Token]> {
        let [Token::LParen, inside @ ..] = self.rest else { return None };
        let mut depth = 1;
        let end = inside.iter().position(|token| {
            depth += nesting(token);
            depth == 0
        })?;
        Some(&inside[..end])
    }
}

fn is_keyword(token: &Token, keyword: &str) -> bool {
    matches!(token, Token::Word(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case(keyword))
}

fn nesting(token: &Token) -> i32 {
    match token {
        Token::LParen | Token::LBracket => 1,
        Token::RParen | Token::RBracket => -1,
        _ => 0,
    }
}

/// A routine's arguments as `DROP` takes them, which is without their defaults.
fn arguments(tokens: &[Token]) -> String {
    let (mut text, mut depth, mut in_default) = (String::new(), 0, false);
    for token in tokens {
        depth += nesting(token);
        if *token == Token::Eq || is_keyword(token, "DEFAULT") {
            in_default = true;
        } else if *token == Token::Comma && depth == 0 {
            in_default = false;
        }
        if !in_default {
            text += &format!(" {token}");
        }
    }
    format!("({text})")
}
