//! The effects of one statement. `None` stands for one that could not be read.

use sqlparser::ast::Statement;
use sqlparser::parser::Parser;

use super::words::Words;
use super::{alter, column, rows};
use crate::lint::Rule;
use crate::lint::effect::{Effect, Index, Kind, Name, Object, Operation};
use crate::lint::live::Server;

/// How the statements start that do none of the three harms, whatever follows.
const HARMLESS: &[&str] = &[
    "SET|RESET|SHOW|PRAGMA|COMMENT|GRANT|REVOKE|ANALYZE|ANALYSE|NOTIFY|LISTEN|UNLISTEN|DISCARD|CHECKPOINT|FLUSH|VALUES",
    "ROLLBACK|ABORT|SAVEPOINT|RELEASE|UNLOCK|DEALLOCATE|REFRESH|REASSIGN|COPY|DO|ATTACH|DETACH",
    "SECURITY LABEL",
    "CHECK|CHECKSUM TABLE",
    "IMPORT FOREIGN",
    "LOAD DATA",
    "CREATE|ALTER|DROP SEQUENCE|ROLE|USER|GROUP|POLICY|RULE|STATISTICS|PUBLICATION|SUBSCRIPTION|TRIGGER|EVENT",
    "CREATE|ALTER|DROP COLLATION|CAST|OPERATOR|AGGREGATE|SERVER|TABLESPACE|LANGUAGE|TEXT|CONVERSION",
    "CREATE|ALTER|DROP FOREIGN DATA",
    "ALTER INDEX|DEFAULT|EXTENSION|SYSTEM|ALGORITHM|DEFINER|SQL",
    "DROP PREPARE",
    "DROP TEMPORARY",
    // The first line of MariaDB's dumps, which is for its client.
    "\\",
];

/// The clauses of an `ALTER TABLE`, or else the whole statement, each with its effects.
pub(super) fn clauses(mut words: Words<'_>) -> Vec<(Words<'_>, Option<Vec<Effect>>)> {
    if words.starts("SET STATEMENT") {
        words = words.after("FOR").unwrap_or(words);
    }
    alter::table(words).unwrap_or_else(|| vec![(words, effects(words))])
}

pub(super) fn on(tables: Vec<Name>, operation: Operation) -> Vec<Effect> {
    tables.into_iter().map(|table| Effect::On(table, operation.clone())).collect()
}

fn effects(whole: Words<'_>) -> Option<Vec<Effect>> {
    let mut words = whole;
    if words.eat("SET") {
        Some(settings(words))
    } else if words.starts("BEGIN|START") {
        Some(vec![Effect::Begin])
    } else if words.starts("COMMIT|END") {
        Some(vec![Effect::Commit])
    } else if words.starts("DROP COLLATION|SEQUENCE") && words.has("CASCADE") {
        // Columns or their defaults go with it.
        None
    } else if words.starts_any(HARMLESS) || (words.starts("EXECUTE") && words.server.is_mysql_like()) {
        // On MySQL a statement is read where it is prepared.
        Some(Vec::new())
    } else if words.eat("USE") {
        Some(vec![Effect::SearchPath(vec![words.identifier()?])])
    } else if words.eat("CREATE") {
        create(whole, words)
    } else if words.eat("DROP") {
        remove(words)
    } else if words.eat("ALTER") {
        alter_object(words)
    } else if words.eat("RENAME TABLE|TABLES") {
        words.eat("IF EXISTS");
        let rename = |mut pair: Words<'_>| {
            Some(Effect::On(pair.name()?, Operation::Rename(pair.after("TO")?.name()?)))
        };
        words.list().into_iter().map(rename).collect()
    } else if words.eat("TRUNCATE") {
        words.eat("TABLE");
        let tables = words.names()?;
        let cascades = tables.iter().filter(|_| words.has("CASCADE")).cloned().map(Effect::EmptyReferrers);
        Some(on(tables.clone(), Operation::DeleteAll).into_iter().chain(cascades).collect())
    } else if words.eat("LOCK") {
        words.eat("TABLE|TABLES");
        let lets_write =
            ["IN ACCESS|ROW SHARE", "IN ROW EXCLUSIVE", "IN SHARE UPDATE"].iter().any(|mode| words.has(mode));
        Some(if lets_write { Vec::new() } else { on(words.names()?, Operation::Lock) })
    } else if words.starts("VACUUM|CLUSTER|REINDEX|OPTIMIZE|REPAIR") {
        maintenance(words)
    } else {
        rows::effects(words)
    }
}

fn settings(mut words: Words<'_>) -> Vec<Effect> {
    words.eat("SESSION|LOCAL");
    if words.eat("search_path TO|=") || words.eat("SCHEMA") {
        let schemas = words.list().into_iter().filter(|item| !item.starts("DEFAULT"));
        return vec![Effect::SearchPath(schemas.filter_map(|mut item| item.identifier()).collect())];
    }
    let value = |item: Words<'_>| {
        let value = item.after("foreign_key_checks|@@foreign_key_checks =|:=")?;
        Some(Effect::ChecksKeys(!value.starts("0|OFF|FALSE")))
    };
    words.list().into_iter().filter_map(value).collect()
}

fn kind(words: &mut Words<'_>) -> Option<Kind> {
    let kinds = [
        ("SCHEMA|DATABASE", Kind::Schema),
        ("TYPE|DOMAIN", Kind::Type),
        ("EXTENSION", Kind::Extension),
        ("FUNCTION|PROCEDURE|ROUTINE", Kind::Routine),
    ];
    kinds.into_iter().find(|(pattern, _)| words.eat(pattern)).map(|(_, kind)| kind)
}

fn create(whole: Words<'_>, mut words: Words<'_>) -> Option<Vec<Effect>> {
    let replaces = words.eat("OR REPLACE");
    while words.eat("GLOBAL|LOCAL|TEMP|TEMPORARY|UNLOGGED|VIRTUAL|FOREIGN") {}
    if words.starts("RULE|AGGREGATE|SEQUENCE|LANGUAGE|USER|ROLE|TRUSTED|PROCEDURAL") {
        return Some(Vec::new());
    }
    if let Some(kind) = kind(&mut words) {
        words.eat("IF NOT EXISTS");
        let object = Object { kind, name: words.name()? };
        let replaced = replaces.then(|| Effect::Drop(object.clone()));
        return Some(replaced.into_iter().chain([Effect::Create { object, is_volatile: false }]).collect());
    }
    if words.eat("TABLE") {
        words.eat("IF NOT EXISTS");
        let name = words.name()?;
        let mut effects = Vec::from_iter(replaces.then(|| Effect::On(name.clone(), Operation::Drop)));
        // No column of a new table does harm, so one that cannot be read is only left out of the picture.
        let items = words.bracketed().map(Words::list).unwrap_or_default();
        effects.push(Effect::CreateTable(
            name.clone(),
            items.into_iter().filter_map(column::of_new_table).collect(),
        ));
        effects.extend(rows::copy(name, words));
        return Some(effects);
    }
    if words.starts("INDEX") || words.starts("UNIQUE|FULLTEXT|SPATIAL|VECTOR INDEX") {
        return index(whole, words);
    }
    let mut view = words.take(24).after("VIEW")?;
    view.eat("IF NOT EXISTS");
    Some(vec![Effect::CreateView(view.name()?)])
}

fn index(whole: Words<'_>, words: Words<'_>) -> Option<Vec<Effect>> {
    // `ON ONLY` builds nothing: the partitions' indexes are attached later.
    if words.has("INDEX CONCURRENTLY") || words.has("ON ONLY") {
        return Some(Vec::new());
    }
    let (table, name) = if let Some(Statement::CreateIndex(index)) = whole.parse(Parser::parse_statement) {
        (whole.named(&index.table_name)?, index.name.and_then(|name| whole.named(&name)))
    } else {
        let mut name = words.after("INDEX")?.before("ON");
        name.eat("IF NOT EXISTS");
        (words.after("ON")?.name()?, name.name())
    };
    let kind = if words.starts("FULLTEXT|SPATIAL|VECTOR") { Index::Search } else { Index::Plain };
    let mut effects = vec![Effect::On(table.clone(), Operation::Index(name.map(|name| name.name), kind))];
    effects.extend(alter::demanded_lock(words).map(|operation| Effect::On(table, operation)));
    Some(effects)
}

fn remove(mut words: Words<'_>) -> Option<Vec<Effect>> {
    words.eat("MATERIALIZED|FOREIGN");
    if words.eat("TABLE|TABLES|VIEW") {
        words.eat("IF EXISTS");
        return Some(on(words.names()?, Operation::Drop));
    }
    if words.eat("INDEX") {
        words.eat("CONCURRENTLY");
        words.eat("IF EXISTS");
        return Some(words.names()?.into_iter().map(|index| Effect::DropIndex(index.name)).collect());
    }
    let kind = kind(&mut words)?;
    words.eat("IF EXISTS");
    // Without `CASCADE`, PostgreSQL refuses to drop what a table needs.
    if kind != Kind::Routine && words.server == Server::Postgres && !words.has("CASCADE") {
        return Some(Vec::new());
    }
    Some(words.names()?.into_iter().map(|name| Effect::Drop(Object { kind, name })).collect())
}

fn alter_object(mut words: Words<'_>) -> Option<Vec<Effect>> {
    words.eat("MATERIALIZED");
    if words.eat("VIEW") {
        words.eat("IF EXISTS");
        let view = words.name()?;
        let is_renamed = words.starts("RENAME") || words.starts("SET SCHEMA");
        return if is_renamed { alter::clause(&view, words, words) } else { Some(Vec::new()) };
    }
    let is_domain = words.starts("DOMAIN");
    let object = Object { kind: kind(&mut words)?, name: words.name()? };
    words.bracketed();
    if words.eat("RENAME TO") {
        Some(vec![Effect::Rename(object, words.identifier()?)])
    } else if words.starts("RENAME VALUE|ATTRIBUTE") {
        Some(vec![Effect::RenameValue(object)])
    } else if is_domain && (words.starts("SET NOT NULL") || (words.starts("ADD") && !words.has("NOT VALID")))
    {
        Some(vec![Effect::Maintain(Rule::BlockingConstraint, "a constraint on a domain")])
    } else if words.starts("DROP|ALTER ATTRIBUTE") || words.starts("SET SCHEMA") {
        None
    } else {
        Some(Vec::new())
    }
}

fn maintenance(whole: Words<'_>) -> Option<Vec<Effect>> {
    let mut words = whole.skip(1);
    let options = words.bracketed().unwrap_or(words);
    while words.eat("FULL|FREEZE|VERBOSE|ANALYZE|LOCAL|NO_WRITE_TO_BINLOG") {}
    if whole.starts("REINDEX") {
        return Some(if whole.has("CONCURRENTLY") || options.has("CONCURRENTLY") {
            Vec::new()
        } else if words.eat("TABLE") {
            on(words.names()?, Operation::Index(None, Index::Again))
        } else {
            vec![Effect::Maintain(Rule::BlockingIndex, "REINDEX")]
        });
    }
    let command = match () {
        () if words.eat("TABLE|TABLES") => {
            let operation =
                if whole.starts("OPTIMIZE") { Operation::Rebuild } else { Operation::Rewrite("REPAIR") };
            return Some(on(words.names()?, operation));
        }
        () if whole.starts("CLUSTER") => "CLUSTER",
        () if options.has("FULL") => "VACUUM FULL",
        () if whole.server == Server::Sqlite && !words.has("INTO") => {
            return Some(vec![Effect::Maintain(Rule::RewriteTable, "VACUUM")]);
        }
        () => return Some(Vec::new()),
    };
    if words.is_empty() {
        return Some(vec![Effect::Maintain(Rule::RewriteTable, command)]);
    }
    Some(on(words.after("ON").unwrap_or(words).names()?, Operation::Rewrite(command)))
}
