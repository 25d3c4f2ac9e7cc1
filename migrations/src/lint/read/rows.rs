//! The effects of the statements that read and write rows.

use sqlparser::ast::{BinaryOperator, Expr, Value};
use sqlparser::parser::Parser;

use super::statement::on;
use super::words::Words;
use crate::lint::effect::{Effect, Name, Operation};

/// These are the statements that grow without limit, so the parser is given only their conditions.
pub(super) fn effects(mut words: Words<'_>) -> Option<Vec<Effect>> {
    let mut effects = Vec::new();
    if words.starts("WITH") {
        let main = words.find("SELECT|INSERT|REPLACE|UPDATE|DELETE|MERGE|VALUES")?;
        let mut common = words.take(main);
        while let Some(mut rest) = common.after("AS") {
            rest.eat("NOT");
            rest.eat("MATERIALIZED");
            let query = rest.bracketed()?;
            if query.starts("INSERT|UPDATE|DELETE|MERGE") {
                effects.extend(plain(query)?);
            }
            common = rest;
        }
        words = words.skip(main);
    }
    effects.extend(plain(words)?);
    Some(effects)
}

fn plain(mut words: Words<'_>) -> Option<Vec<Effect>> {
    let whole = words;
    if words.starts("SELECT|VALUES|TABLE|(")
        || (words.starts("EXPLAIN") && !words.skip(1).starts("ANALYZE|("))
    {
        return Some(Vec::new());
    }
    if !words.eat("INSERT|REPLACE|UPDATE|DELETE|MERGE") {
        return None;
    }
    words.eat("OR ROLLBACK|ABORT|REPLACE|FAIL|IGNORE");
    while words.eat("LOW_PRIORITY|HIGH_PRIORITY|DELAYED|QUICK|IGNORE|INTO|FROM|ONLY") {}
    let mut table = words.name()?;
    if whole.starts("INSERT|REPLACE") {
        return Some(Vec::from_iter(copy(table, words)));
    }
    // In MySQL's `DELETE t FROM things t`, the first name may be an alias.
    if let Some(mut from) = words.after("FROM").filter(|_| whole.starts("DELETE") && !whole.has("WHERE")) {
        table = from.name()?;
    }
    let operation = if whole.starts("MERGE") || is_limited(words) {
        Operation::WriteSome
    } else if whole.starts("UPDATE") {
        words.has("SET").then_some(Operation::UpdateAll)?
    } else {
        Operation::DeleteAll
    };
    Some(on(vec![table], operation))
}

fn is_limited(words: Words<'_>) -> bool {
    let condition = words.after("WHERE").map(|rest| rest.before("RETURNING|ORDER|LIMIT"));
    let is_selective = |condition: Words<'_>| {
        condition.tokens.len() > 9
            || !condition.parse(Parser::parse_expr).is_some_and(|it| is_always_true(&it))
    };
    words.has("LIMIT|JOIN") || condition.is_some_and(is_selective)
}

fn is_always_true(condition: &Expr) -> bool {
    match condition {
        Expr::Nested(inner) => is_always_true(inner),
        Expr::Value(value) => {
            value.value == Value::Boolean(true)
                || matches!(&value.value, Value::Number(number, _) if number == "1")
        }
        Expr::BinaryOp { left, op: BinaryOperator::Eq, right } => {
            matches!(**left, Expr::Value(_)) && left == right
        }
        _ => false,
    }
}

/// If what follows a table's name fills it with every row of another.
pub(super) fn copy(into: Name, words: Words<'_>) -> Option<Effect> {
    let query = words.after("SELECT")?;
    let (selected, mut source) = (query.before("FROM"), query.after("FROM")?);
    let from = source.name()?;
    if is_limited(source) || source.has("GROUP") {
        return None;
    }
    let takes_all = selected.list().iter().any(|item| item.skip(item.tokens.len() - 1).starts("*"));
    let mentioned = (0..selected.tokens.len()).filter_map(|index| selected.skip(index).identifier());
    Some(Effect::Copy { from, into, words: (!takes_all).then(|| mentioned.collect()) })
}
