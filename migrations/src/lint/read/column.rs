//! Reads the definition of a column.

use sqlparser::ast::{ColumnOption, Expr, GeneratedExpressionMode};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::TokenWithSpan;

use super::words::{self, Words};
use crate::lint::effect::{Column, Definition};
use crate::lint::live::Server;
use crate::lint::types::Type;

/// How an item of a table starts if it is no column.
pub(super) fn is_constraint(words: Words<'_>) -> bool {
    words.starts("CONSTRAINT|PRIMARY|FOREIGN|UNIQUE|CHECK|LIKE")
        || words.starts("EXCLUDE USING|(")
        || (words.server.is_mysql_like() && words.starts("KEY|INDEX|FULLTEXT|SPATIAL"))
}

pub(super) fn of_new_table(words: Words<'_>) -> Option<Column> {
    if is_constraint(words) {
        return None;
    }
    let bare = || Some(Column { name: { words }.identifier()?, ..Column::default() });
    definition(words).map(|(definition, _)| definition.column).or_else(bare)
}

/// Also whether it asks for a unique index.
pub(super) fn definition(words: Words<'_>) -> Option<(Definition, bool)> {
    let tokens = without_extras(words);
    let parsed = Words { tokens: &tokens, ..words }.parse(Parser::parse_column_def)?;
    let attributes = words.skip(1);
    let mut ty = parsed.data_type.to_string();
    if attributes.has("ZEROFILL|UNSIGNED") && !ty.contains("UNSIGNED") {
        ty += " UNSIGNED";
    }
    let column = Column {
        name: words.spelt(&parsed.name),
        ty: Type::parse(&ty, words.server),
        is_counted: attributes.starts("SERIAL|BIGSERIAL|SMALLSERIAL|SERIAL2|SERIAL4|SERIAL8")
            || attributes.has("AUTO_INCREMENT|AUTOINCREMENT")
            || attributes.has("AS IDENTITY"),
        charset: charset(attributes),
        ..Column::default()
    };
    let (mut definition, mut is_unique) = (Definition { column, ..Definition::default() }, false);
    definition.is_stored_expression = attributes.has("PERSISTENT");
    for option in parsed.options {
        match option.option {
            ColumnOption::NotNull => definition.column.is_required = true,
            ColumnOption::PrimaryKey(_) => (definition.column.is_required, is_unique) = (true, true),
            ColumnOption::Unique(_) => is_unique = true,
            ColumnOption::ForeignKey(_) => definition.has_reference = true,
            ColumnOption::Check(_) => definition.has_check = true,
            ColumnOption::Default(value) => {
                let text = value.to_string();
                definition.column.has_default = text != "NULL";
                definition.has_bracketed_default = matches!(value, Expr::Nested(_));
                definition.calls =
                    Words { tokens: &words::tokenize(&text, 1, words.server)?, ..words }.calls();
            }
            ColumnOption::Generated { generation_expr: Some(_), generation_expr_mode: mode, .. } => {
                definition.column.is_computed = true;
                definition.is_stored_expression |= mode == Some(GeneratedExpressionMode::Stored);
            }
            _ => {}
        }
    }
    Some((definition, is_unique))
}

/// MySQL's, which a collation's name starts with.
pub(super) fn charset(words: Words<'_>) -> Option<String> {
    let mut rest = words.after("CHARACTER SET").or(words.after("CHARSET")).or(words.after("COLLATE"))?;
    let name = rest.identifier().filter(|_| words.server.is_mysql_like())?.to_lowercase();
    let name = name.split('_').next()?;
    Some(if name == "utf8" { "utf8mb3" } else { name }.into())
}

/// Leaves out the attributes that the parser lacks. Those that matter are taken from the words.
fn without_extras(words: Words<'_>) -> Vec<TokenWithSpan> {
    let (mut kept, mut rest) = (words.take(2).tokens.to_vec(), words.skip(2));
    // SQLite takes any words for a type.
    let constraints = "CONSTRAINT|PRIMARY|NOT|NULL|UNIQUE|CHECK|DEFAULT|COLLATE|REFERENCES|GENERATED|AS";
    if words.server == Server::Sqlite && !words.skip(1).starts(constraints) {
        rest = rest.skip(rest.find(constraints).unwrap_or(usize::MAX));
    }
    while let Some(token) = rest.tokens.first() {
        let start = rest;
        if rest.bracketed().is_some() {
            kept.extend_from_slice(&start.tokens[..start.tokens.len() - rest.tokens.len()]);
        } else if rest.eat("CHARSET|COMPRESSION|STORAGE|COLUMN_FORMAT|AFTER") {
            rest = rest.skip(1);
        } else if !rest.eat("ZEROFILL|UNSIGNED|PERSISTENT|VIRTUAL|VISIBLE|INVISIBLE|FIRST|BINARY") {
            kept.push(token.clone());
            rest = rest.skip(1);
        }
    }
    kept
}
