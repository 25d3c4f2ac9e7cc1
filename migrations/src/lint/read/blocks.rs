//! Finds the statements in a text that has routines, conditions and loops.

use sqlparser::tokenizer::Token;

use super::Language;
use super::words::{self, Words};
use crate::lint::effect::Name;
use crate::lint::live::Server;

pub(super) enum Routine<'a> {
    Callable {
        name: Name,
        rest: Words<'a>,
    },
    /// A trigger or an event.
    Triggered,
}

/// The routine that a statement defines.
pub(super) fn routine(words: Words<'_>) -> Option<Routine<'_>> {
    if !words.starts("CREATE") && !words.starts("ALTER EVENT") {
        return None;
    }
    // Past `OR REPLACE`, a definer and the like.
    let kinds = "FUNCTION|PROCEDURE|TRIGGER|EVENT|TABLE|INDEX|VIEW|TYPE|DOMAIN|SCHEMA|DATABASE|SEQUENCE|POLICY|RULE|CAST";
    let mut rest = words.skip(words.take(16).find(kinds)?);
    if rest.eat("FUNCTION|PROCEDURE") {
        rest.eat("IF NOT EXISTS");
        return Some(Routine::Callable { name: rest.name()?, rest });
    }
    rest.starts("TRIGGER|EVENT").then_some(Routine::Triggered)
}

/// The body of a `DO` or of a routine on PostgreSQL, and its line, if it is in SQL or PL/pgSQL.
pub(super) fn quoted_body<'a>(words: Words<'a>) -> Option<(&'a str, usize)> {
    let language = words.after("LANGUAGE").and_then(|mut rest| rest.identifier());
    if language.is_some_and(|language| !["sql", "plpgsql"].contains(&&*language.to_lowercase())) {
        return None;
    }
    let mut rest = words.after("AS|DO")?;
    if rest.eat("LANGUAGE") {
        rest = rest.skip(1);
    }
    Some((words::text(rest.first()?)?, *rest.lines().start()))
}

/// Each statement, with and without the control words before it. The second is `None` for a routine whose
/// end was not found.
pub(super) fn split(mut rest: Words<'_>, language: Language) -> Vec<(Words<'_>, Option<Words<'_>>)> {
    let mut statements = Vec::new();
    while !rest.is_empty() {
        let whole = rest;
        if language == Language::Procedural {
            rest = past_control(rest);
        }
        let length =
            if routine(rest).is_some() { routine_length(rest) } else { Some(rest.before(";").tokens.len()) };
        let Some(length) = length else {
            statements.push((rest, None));
            break;
        };
        let statement = rest.take(length);
        if !statement.is_empty() && (language == Language::Sql || !is_inert(statement)) {
            statements.push((whole.take(whole.tokens.len() - rest.tokens.len() + length), Some(statement)));
        }
        rest = rest.skip(length + 1);
    }
    statements
}

fn past_control(mut words: Words<'_>) -> Words<'_> {
    loop {
        let next = if words.starts("IF|ELSIF|ELSEIF|WHEN|CASE") {
            words.skip(1).after("THEN")
        } else if words.starts("WHILE|FOR|FOREACH") {
            words.after("LOOP|DO")
        } else if words.starts("DECLARE") && words.server == Server::Postgres {
            words.find("BEGIN").map(|begin| words.skip(begin))
        } else if words.starts("<<") {
            words.after(">>")
        } else if words.skip(1).starts(":") {
            Some(words.skip(2))
        } else if words.eat("BEGIN NOT ATOMIC")
            || words.eat("BEGIN ATOMIC")
            || words.eat("BEGIN|ELSE|LOOP|REPEAT|EXCEPTION")
        {
            Some(words)
        } else {
            None
        };
        match next {
            Some(next) => words = next,
            None => return words,
        }
    }
}

/// Whether this is a statement of the procedural language that touches no table.
fn is_inert(mut words: Words<'_>) -> bool {
    words.starts(
        "END|DECLARE|RAISE|RETURN|NULL|EXIT|CONTINUE|ASSERT|GET|OPEN|FETCH|MOVE|CLOSE|LEAVE|ITERATE|UNTIL|SIGNAL|RESIGNAL|WORK",
    ) || (words.name().is_some() && words.starts(":=|=|["))
}

/// Up to the semicolon that ends a routine's definition.
fn routine_length(words: Words<'_>) -> Option<usize> {
    let is_mysql = words.server.is_mysql_like();
    // For each open block, whether its `END` may follow an expression.
    let mut open = Vec::new();
    for (index, token) in words.tokens.iter().enumerate().skip(1) {
        let (here, previous) = (words.skip(index), words.skip(index - 1));
        if token.token == Token::SemiColon && open.is_empty() {
            return Some(index);
        }
        if previous.starts(".") || (previous.starts("END") && !here.starts("END")) {
            continue;
        }
        if here.starts("END") {
            let ends_block = previous.starts(";|BEGIN|ATOMIC") || open.last() == Some(&true);
            if ends_block && !here.starts("END FOR") {
                open.pop();
            }
        } else if here.starts("CASE") || (is_mysql && here.starts("REPEAT") && !here.starts("REPEAT (")) {
            open.push(true);
        } else if here.starts("BEGIN") || (is_mysql && (here.starts("LOOP|WHILE") || opens_condition(here))) {
            open.push(false);
        }
    }
    open.is_empty().then_some(words.tokens.len())
}

/// Whether this is the statement `IF`, and neither the function nor part of `IF EXISTS name`.
fn opens_condition(mut words: Words<'_>) -> bool {
    if !words.eat("IF") {
        return false;
    }
    if words.eat("NOT EXISTS") || words.eat("EXISTS") {
        return words.starts("(");
    }
    words.bracketed().is_none_or(|inside| inside.starts("SELECT") || !inside.has(","))
}
