//! The effects of `ALTER TABLE`. Each clause is parsed by itself, so one that cannot be read hides no other.

use sqlparser::ast::{
    AlterColumnOperation, AlterTableOperation, DataType, Expr, RenameTableNameKind, TableConstraint,
};
use sqlparser::parser::Parser;

use super::column;
use super::words::Words;
use crate::lint::effect::{Check, Effect, Index, Manner, Name, Operation};
use crate::lint::types::Type;

/// How the clauses start that let writers go on.
const UNOBTRUSIVE: &[&str] = &[
    "SET|RESET (",
    "CLUSTER ON",
    "SET WITHOUT",
    "DETACH PARTITION",
    "ADD|ANALYZE|CHECK PARTITION",
    "ALGORITHM|LOCK|COMMENT|AUTO_INCREMENT|DEFAULT|CHARACTER|CHARSET|COLLATE|STATS_PERSISTENT|STATS_AUTO_RECALC",
    "STATS_SAMPLE_PAGES",
];

/// How the clauses start that change only the catalog.
const BRIEF: &[&str] = &[
    "OWNER|ENABLE|DISABLE|REPLICA|INHERIT|NO|OF|NOT",
    "FORCE ROW",
    "ALTER|RENAME CONSTRAINT",
    "DROP FOREIGN|CHECK",
];

type Clauses<'a> = Vec<(Words<'a>, Option<Vec<Effect>>)>;

/// `None` if this is another statement.
pub(super) fn table(whole: Words<'_>) -> Option<Clauses<'_>> {
    let mut words = whole;
    if !words.eat("ALTER") {
        return None;
    }
    while words.eat("ONLINE|IGNORE|FOREIGN") {}
    if !words.eat("TABLE") {
        return None;
    }
    words.eat("IF EXISTS");
    words.eat("ONLY");
    let table = words.name()?;
    words.eat("*|NOWAIT");
    if words.eat("WAIT") {
        words = words.skip(1);
    }
    // The commas of these part partitions and columns, and no clauses.
    let is_one =
        words.starts("ORDER BY") || (words.server.is_mysql_like() && words.skip(1).starts("PARTITION"));
    let items = if is_one { vec![words] } else { words.list() };
    let mut clauses: Clauses<'_> =
        items.into_iter().map(|item| (item, clause(&table, item, words))).collect();
    // The others of the statement still know the table by its old name.
    let renames = |effect: &Effect| matches!(effect, Effect::On(_, Operation::Rename(_)));
    clauses.sort_by_key(|(_, effects)| effects.iter().flatten().any(renames));
    Some(clauses).filter(|clauses| !clauses.is_empty())
}

fn asks(words: Words<'_>, option: &str, values: &str) -> bool {
    words.server.is_mysql_like()
        && (words.has(&format!("{option} = {values}")) || words.has(&format!("{option} {values}")))
}

pub(super) fn manner(words: Words<'_>) -> Manner {
    if words.starts("ALTER ONLINE") || asks(words, "LOCK", "NONE") || asks(words, "ALGORITHM", "INSTANT") {
        Manner::Online
    } else if asks(words, "ALGORITHM", "INPLACE|NOCOPY") {
        Manner::InPlace
    } else {
        Manner::Any
    }
}

/// If MySQL is told to keep writers out.
pub(super) fn demanded_lock(words: Words<'_>) -> Option<Operation> {
    if asks(words, "ALGORITHM", "COPY") {
        return Some(Operation::Rewrite("ALGORITHM=COPY"));
    }
    asks(words, "LOCK", "SHARED|EXCLUSIVE").then_some(Operation::Lock)
}

/// `all` are the statement's clauses.
pub(super) fn clause(table: &Name, mut words: Words<'_>, all: Words<'_>) -> Option<Vec<Effect>> {
    if words.eat("ATTACH PARTITION") {
        return Some(vec![Effect::On(words.name()?, Operation::Attach)]);
    }
    if words.server.is_mysql_like() && words.eat("DROP INDEX|KEY") {
        words.eat("IF EXISTS");
        return Some(vec![Effect::DropIndex(words.identifier()?)]);
    }
    let operations =
        if let Some(operation) = demanded_lock(words).or_else(|| of_whole_table(table, words, all)) {
            vec![operation]
        } else if words.starts_any(UNOBTRUSIVE) {
            Vec::new()
        } else if words.starts_any(BRIEF)
            || (words.server.is_mysql_like() && words.starts("ALTER|RENAME INDEX|KEY|CHECK"))
        {
            vec![Operation::Touch]
        } else if words.starts("ADD") {
            add(words)?
        } else if words.starts("MODIFY|CHANGE") {
            redefine(words)?
        } else {
            of_column(words).or_else(|| parsed(words))?
        };
    Some(operations.into_iter().map(|operation| Effect::On(table.clone(), operation)).collect())
}

/// The clauses about storage, most of which the parser lacks.
fn of_whole_table(table: &Name, mut words: Words<'_>, all: Words<'_>) -> Option<Operation> {
    const REWRITES: [&str; 10] = [
        "SET TABLESPACE",
        "SET LOGGED",
        "SET UNLOGGED",
        "SET ACCESS METHOD",
        "ORDER BY",
        "PARTITION BY",
        "REMOVE PARTITIONING",
        "REORGANIZE PARTITION",
        "COALESCE PARTITION",
        "REBUILD PARTITION",
    ];
    if let Some(command) = REWRITES.into_iter().find(|command| words.starts(command)) {
        Some(Operation::Rewrite(command))
    } else if words.starts("DROP PRIMARY KEY") {
        let is_replaced =
            all.list().iter().any(|other| other.starts("ADD|MODIFY|CHANGE") && other.has("PRIMARY KEY"));
        Some(if is_replaced { Operation::Rebuild } else { Operation::Rewrite("DROP PRIMARY KEY") })
    } else if words.server.is_mysql_like() && words.starts("DROP|TRUNCATE PARTITION") {
        Some(Operation::DeletePartition)
    } else if words.starts("FORCE|ROW_FORMAT|KEY_BLOCK_SIZE") && !words.starts("FORCE ROW") {
        Some(Operation::Rebuild)
    } else if words.starts("CONVERT TO") {
        column::charset(words).map(Operation::Convert)
    } else if words.eat("ENGINE") {
        words.eat("=");
        words.identifier().map(Operation::Engine)
    } else if words.eat("SET SCHEMA") {
        Some(Operation::Rename(Name { schema: Some(words.identifier()?), name: table.name.clone() }))
    } else {
        None
    }
}

fn add(whole: Words<'_>) -> Option<Vec<Operation>> {
    let mut words = whole.skip(1);
    if column::is_constraint(words) || words.starts("NOT NULL") {
        return constraint(whole).map(|operation| vec![operation]);
    }
    words.eat("COLUMN");
    words.eat("IF NOT EXISTS");
    let mut operations = Vec::new();
    for item in words.bracketed().map_or_else(|| vec![words], Words::list) {
        let (definition, is_unique) = column::definition(item)?;
        operations.push(Operation::AddColumn(definition));
        operations.extend(is_unique.then_some(Operation::Index(None, Index::Unique)));
    }
    Some(operations)
}

fn constraint(whole: Words<'_>) -> Option<Operation> {
    let (mut words, mut name) = (whole.skip(1), None);
    if words.eat("CONSTRAINT") && !column::is_constraint(words) {
        words.eat("IF NOT EXISTS");
        name = Some(words.identifier()?);
    }
    let is_valid = !words.has("NOT VALID|ENFORCED");
    let kinds = [
        ("PRIMARY", Index::Primary),
        ("UNIQUE", Index::Unique),
        ("EXCLUDE", Index::Exclusion),
        ("FULLTEXT|SPATIAL", Index::Search),
        ("KEY|INDEX", Index::Plain),
    ];
    if words.starts("UNIQUE USING INDEX") || words.starts("PRIMARY KEY USING INDEX") {
        Some(Operation::Touch)
    } else if let Some((_, kind)) = kinds.into_iter().find(|(pattern, _)| words.starts(pattern)) {
        Some(Operation::Index(name, kind))
    } else if words.starts("FOREIGN KEY") {
        Some(if is_valid { Operation::ForeignKey } else { Operation::Touch })
    } else if words.eat("NOT NULL") {
        Some(Operation::Check(Check { name, requires: words.identifier(), is_valid }))
    } else {
        let requires = match whole.parse(Parser::parse_alter_table_operation) {
            Some(AlterTableOperation::AddConstraint {
                constraint: TableConstraint::Check(check), ..
            }) => required_by(&check.expr, words),
            _ => None,
        };
        words.starts("CHECK (").then_some(Operation::Check(Check { name, requires, is_valid }))
    }
}

fn required_by(condition: &Expr, words: Words<'_>) -> Option<String> {
    match condition {
        Expr::Nested(inner) => required_by(inner, words),
        Expr::IsNotNull(value) => column_in(value, words),
        _ => None,
    }
}

fn column_in(value: &Expr, words: Words<'_>) -> Option<String> {
    match value {
        Expr::Nested(inner) => column_in(inner, words),
        Expr::Identifier(name) => Some(words.spelt(name)),
        _ => None,
    }
}

/// The column that this only casts to the type.
fn cast_column(value: &Expr, ty: &DataType, words: Words<'_>) -> Option<String> {
    match value {
        Expr::Nested(inner) => cast_column(inner, ty, words),
        Expr::Cast { expr, data_type, .. } if data_type == ty => column_in(expr, words),
        other => column_in(other, words),
    }
}

fn redefine(whole: Words<'_>) -> Option<Vec<Operation>> {
    let mut words = whole.skip(1);
    words.eat("COLUMN");
    words.eat("IF EXISTS");
    let old = if whole.starts("CHANGE") { Some(words.identifier()?) } else { None };
    let (definition, _) = column::definition(words)?;
    let new = &definition.column.name;
    let renaming =
        old.filter(|old| !old.eq_ignore_ascii_case(new)).map(|old| Operation::RenameColumn(old, new.clone()));
    Some(renaming.into_iter().chain([Operation::Redefine(definition)]).collect())
}

/// The forms of `ALTER COLUMN` that the parser lacks in whole or in part.
fn of_column(mut words: Words<'_>) -> Option<Vec<Operation>> {
    if !words.eat("ALTER") {
        return None;
    }
    words.eat("COLUMN");
    let column = words.identifier()?;
    if words.eat("TYPE") || words.eat("SET DATA TYPE") {
        let ty = words.before("COLLATE|USING").parse(Parser::parse_data_type)?;
        let is_plain = |using: Expr| cast_column(&using, &ty, words).as_ref() == Some(&column);
        let is_computed =
            words.after("USING").is_some_and(|using| !using.parse(Parser::parse_expr).is_some_and(is_plain));
        let (ty, is_collated) = (Type::parse(&ty.to_string(), words.server), words.has("COLLATE"));
        return Some(vec![Operation::Retype { column, ty, is_computed, is_collated }]);
    }
    let operation = match () {
        () if words.starts("SET DEFAULT NULL") || words.starts("DROP IDENTITY|EXPRESSION") => {
            Operation::DropDefault(column)
        }
        () if words.starts("SET DEFAULT") || words.starts("ADD GENERATED") => Operation::SetDefault(column),
        () if words.starts("SET EXPRESSION") => Operation::Rewrite("SET EXPRESSION"),
        () if words.starts("SET STATISTICS|(") || words.starts("RESET") => return Some(Vec::new()),
        () if words.starts("RESTART") || (words.starts("SET") && !words.starts("SET NOT")) => {
            Operation::Touch
        }
        () => return None,
    };
    Some(vec![operation])
}

fn parsed(words: Words<'_>) -> Option<Vec<Operation>> {
    // MySQL's `RENAME new_name`.
    let mut target = words;
    if target.eat("RENAME") && !target.has("TO|AS") {
        return Some(vec![Operation::Rename(target.name().filter(|_| target.is_empty())?)]);
    }
    let operation = match words.parse(Parser::parse_alter_table_operation)? {
        AlterTableOperation::DropColumn { column_names, .. } => {
            return Some(column_names.iter().map(|name| Operation::DropColumn(words.spelt(name))).collect());
        }
        AlterTableOperation::RenameColumn { old_column_name: old, new_column_name: new } => {
            Operation::RenameColumn(words.spelt(&old), words.spelt(&new))
        }
        AlterTableOperation::RenameTable {
            table_name: RenameTableNameKind::To(name) | RenameTableNameKind::As(name),
        } => Operation::Rename(words.named(&name)?),
        AlterTableOperation::AlterColumn { column_name, op } => match op {
            AlterColumnOperation::SetNotNull => Operation::SetNotNull(words.spelt(&column_name)),
            AlterColumnOperation::DropNotNull => Operation::DropNotNull(words.spelt(&column_name)),
            AlterColumnOperation::DropDefault => Operation::DropDefault(words.spelt(&column_name)),
            _ => return None,
        },
        AlterTableOperation::ValidateConstraint { name } => Operation::Validate(words.spelt(&name)),
        AlterTableOperation::DropConstraint { name, .. } => Operation::DropConstraint(words.spelt(&name)),
        _ => return None,
    };
    Some(vec![operation])
}
