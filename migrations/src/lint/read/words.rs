//! A cursor over a statement's tokens. It finds the pieces that the parser is given, and knows the forms
//! that the parser lacks by their keywords.

use std::ops::RangeInclusive;

use sqlparser::ast::{Ident, ObjectName};
use sqlparser::dialect::{Dialect, MySqlDialect, PostgreSqlDialect, SQLiteDialect};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use crate::lint::effect::Name;
use crate::lint::live::Server;

/// The parser limits nesting, but not chains such as `1 + 1 + ...`, whose trees are as deep as they are
/// long. This limit and the size of the reader's stack go together.
const MOST_TOKENS: usize = 4_000;

#[derive(Clone, Copy)]
pub(super) struct Words<'a> {
    pub tokens: &'a [TokenWithSpan],
    pub server: Server,
}

fn dialect(server: Server) -> &'static dyn Dialect {
    match server {
        Server::Postgres => &PostgreSqlDialect {},
        Server::MySql | Server::MariaDb => &MySqlDialect {},
        Server::Sqlite => &SQLiteDialect {},
    }
}

/// Without spaces and comments, and with lines counted from `line`.
pub(super) fn tokenize(sql: &str, line: usize, server: Server) -> Option<Vec<TokenWithSpan>> {
    let sql = if server == Server::MariaDb { sql.replace("/*M!", "/*!") } else { sql.into() };
    let mut tokens = Tokenizer::new(dialect(server), &sql).tokenize_with_location().ok()?;
    tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    for token in &mut tokens {
        token.span.start.line += line as u64 - 1;
        token.span.end.line += line as u64 - 1;
    }
    Some(tokens)
}

/// The content of quoted text.
pub(super) fn text(token: &Token) -> Option<&str> {
    match token {
        Token::SingleQuotedString(text)
        | Token::DoubleQuotedString(text)
        | Token::EscapedStringLiteral(text) => Some(text),
        Token::DollarQuotedString(quoted) => Some(&quoted.value),
        _ => None,
    }
}

fn is(token: &Token, choices: &str) -> bool {
    choices.split('|').any(|choice| match token {
        Token::Word(word) => word.quote_style.is_none() && word.value.eq_ignore_ascii_case(choice),
        Token::Number(number, _) => number == choice,
        _ => {
            !choice.starts_with(char::is_alphanumeric) && text(token).is_none() && token.to_string() == choice
        }
    })
}

impl<'a> Words<'a> {
    pub fn is_empty(self) -> bool {
        self.tokens.is_empty()
    }

    pub fn lines(self) -> RangeInclusive<usize> {
        let first = self.tokens.first().map_or(0, |token| token.span.start.line);
        first as usize..=self.tokens.last().map_or(0, |token| token.span.end.line) as usize
    }

    pub fn first(self) -> Option<&'a Token> {
        self.tokens.first().map(|token| &token.token)
    }

    pub fn skip(self, count: usize) -> Self {
        Self { tokens: self.tokens.get(count..).unwrap_or_default(), ..self }
    }

    pub fn take(self, count: usize) -> Self {
        Self { tokens: self.tokens.get(..count).unwrap_or(self.tokens), ..self }
    }

    /// A pattern is keywords and signs with spaces between, and `|` between those that may take one place.
    pub fn starts(self, pattern: &str) -> bool {
        let mut tokens = self.tokens.iter();
        pattern.split(' ').all(|choices| tokens.next().is_some_and(|token| is(&token.token, choices)))
    }

    pub fn starts_any(self, patterns: &[&str]) -> bool {
        patterns.iter().any(|pattern| self.starts(pattern))
    }

    /// Moves past the pattern, if it comes next.
    pub fn eat(&mut self, pattern: &str) -> bool {
        let is_next = self.starts(pattern);
        if is_next {
            *self = self.skip(pattern.split(' ').count());
        }
        is_next
    }

    /// Where the pattern first comes outside brackets and `CASE` expressions.
    pub fn find(self, pattern: &str) -> Option<usize> {
        let (mut brackets, mut cases) = (0usize, 0usize);
        for (index, token) in self.tokens.iter().enumerate() {
            if brackets == 0
                && (cases == 0 || token.token == Token::SemiColon)
                && self.skip(index).starts(pattern)
            {
                return Some(index);
            }
            match &token.token {
                Token::LParen | Token::LBracket => brackets += 1,
                Token::RParen | Token::RBracket => brackets = brackets.saturating_sub(1),
                token if is(token, "CASE") => cases += 1,
                token if is(token, "END") => cases = cases.saturating_sub(1),
                _ => {}
            }
        }
        None
    }

    pub fn has(self, pattern: &str) -> bool {
        self.find(pattern).is_some()
    }

    pub fn before(self, pattern: &str) -> Self {
        self.take(self.find(pattern).unwrap_or(usize::MAX))
    }

    pub fn after(self, pattern: &str) -> Option<Self> {
        Some(self.skip(self.find(pattern)? + pattern.split(' ').count()))
    }

    /// The items between commas.
    pub fn list(self) -> Vec<Self> {
        let items = std::iter::successors(Some(self), |rest| rest.after(","));
        items.map(|rest| rest.before(",")).filter(|item| !item.is_empty()).collect()
    }

    /// Moves past the brackets that come next, and gives what is in them.
    pub fn bracketed(&mut self) -> Option<Self> {
        let inside = self.starts("(").then(|| self.skip(1))?;
        *self = inside.after(")")?;
        Some(inside.before(")"))
    }

    pub fn identifier(&mut self) -> Option<String> {
        let name = match self.first()? {
            Token::Word(word) => self.spelling(&word.value, word.quote_style),
            token => text(token)?.into(),
        };
        *self = self.skip(1);
        Some(name)
    }

    pub fn name(&mut self) -> Option<Name> {
        let mut name = Name { schema: None, name: self.identifier()? };
        while self.eat(".") {
            name = Name { schema: Some(name.name), name: self.identifier()? };
        }
        Some(name)
    }

    /// The name that each item of a list starts with.
    pub fn names(self) -> Option<Vec<Name>> {
        let name = |mut item: Self| {
            item.eat("ONLY");
            item.name()
        };
        self.list().into_iter().map(name).collect()
    }

    /// The functions that are called.
    pub fn calls(self) -> Vec<String> {
        let is_type = |index: usize| index > 0 && self.skip(index - 1).starts("::|AS");
        let calls =
            (0..self.tokens.len()).filter(|&index| self.skip(index + 1).starts("(") && !is_type(index));
        calls.filter_map(|index| self.skip(index).identifier()).collect()
    }

    fn spelling(self, name: &str, quote: Option<char>) -> String {
        if self.server == Server::Postgres && quote.is_none() {
            name.to_ascii_lowercase()
        } else {
            name.into()
        }
    }

    pub fn spelt(self, identifier: &Ident) -> String {
        self.spelling(&identifier.value, identifier.quote_style)
    }

    pub fn named(self, name: &ObjectName) -> Option<Name> {
        let mut parts = name.0.iter().rev().map(|part| part.as_ident().map(|part| self.spelt(part)));
        Some(Name { name: parts.next()??, schema: parts.next().flatten() })
    }

    /// What the parser makes of all of these tokens.
    pub fn parse<T>(self, rule: impl FnOnce(&mut Parser<'static>) -> Result<T, ParserError>) -> Option<T> {
        if self.tokens.len() > MOST_TOKENS {
            return None;
        }
        let mut parser = Parser::new(dialect(self.server)).with_tokens_with_locations(self.tokens.to_vec());
        rule(&mut parser).ok().filter(|_| parser.peek_token().token == Token::EOF)
    }

    /// Its first few words, which hold no value.
    pub fn opening(self) -> String {
        let words = self.tokens.iter().take(4).take_while(|token| matches!(token.token, Token::Word(_)));
        let words: Vec<_> = words.map(|token| token.token.to_string().replace('`', "")).collect();
        if words.is_empty() { "a statement".into() } else { format!("`{} ...`", words.join(" ")) }
    }
}
