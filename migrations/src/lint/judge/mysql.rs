//! What keeps the writers of a filled table waiting on MySQL and MariaDB: whatever refuses `LOCK=NONE`.

use super::columns::NEW_COLUMN;
use super::{Case, WHEN_QUIET, blocks};
use crate::lint::Rule;
use crate::lint::effect::{Check, Column, Definition, Index, Manner, Operation};
use crate::lint::live::Server;
use crate::lint::report::Concern;
use crate::lint::types::{Length, Shape};

const ONLINE_TOOL: &str = "use a tool that copies online, such as gh-ost or pt-online-schema-change";
const UNCHECKED: &str = "make sure that the rows hold, and add the key after SET foreign_key_checks = 0";

pub(super) fn blocking(case: &Case<'_>) -> Option<Concern> {
    let Case { name, table, .. } = *case;
    if case.manner == Manner::Online {
        return None;
    }
    if let Operation::Index(_, kind) = case.operation {
        let is_offline = *kind == Index::Search || table.other_engine.is_some();
        let message = format!("builds an index on `{name}` while writers wait");
        return blocks(Rule::BlockingIndex, message, &format!("{WHEN_QUIET}, or {ONLINE_TOOL}"))
            .filter(|_| is_offline);
    }
    let (rule, why, safer) = rebuild(case).or_else(|| copy(case).filter(|_| case.manner == Manner::Any))?;
    let safer = format!("{safer}; with LOCK=NONE the server refuses what would block");
    blocks(rule, format!("copies `{name}` {why} while writers wait"), &safer)
}

type Copying = (Rule, String, &'static str);

/// What is online for a plain InnoDB table, and not for this one.
fn rebuild(case: &Case<'_>) -> Option<Copying> {
    let table = case.table;
    let why = match &table.other_engine {
        Some(engine) => format!("since it is a {engine} table,"),
        None if table.has_fulltext => "since it has a full-text index,".into(),
        None => return None,
    };
    let rebuilds = match case.operation {
        Operation::AddColumn(_) | Operation::DropColumn(_) | Operation::Rebuild | Operation::Engine(_) => {
            true
        }
        Operation::Redefine(Definition { column: new, .. }) => {
            table.column(&new.name, case.server)?.is_required != new.is_required
        }
        _ => false,
    };
    rebuilds.then_some((Rule::RewriteTable, why, ONLINE_TOOL))
}

fn copy(case: &Case<'_>) -> Option<Copying> {
    let Case { table, server, .. } = *case;
    let rewrite = |why: String, safer| Some((Rule::RewriteTable, why, safer));
    let constraint = |kind: &str, safer| Some((Rule::BlockingConstraint, format!("to check {kind}"), safer));
    match case.operation {
        Operation::Rewrite(command) => rewrite(format!("for {command}"), ONLINE_TOOL),
        Operation::Engine(engine) if !engine.eq_ignore_ascii_case("InnoDB") => {
            rewrite(format!("to {engine}"), ONLINE_TOOL)
        }
        Operation::Convert(charset)
            if table.columns.iter().flat_map(|it| &it.charset).any(|own| own != charset) =>
        {
            rewrite(format!("to {charset}"), ONLINE_TOOL)
        }
        Operation::ForeignKey if case.checks_keys => constraint("a foreign key", UNCHECKED),
        Operation::Check(Check { is_valid: true, .. }) => constraint("a constraint", ONLINE_TOOL),
        Operation::AddColumn(definition) => {
            let (column, is_mysql) = (&definition.column, server == Server::MySql);
            let why = format!("to fill `{}`", column.name);
            if definition.is_stored_expression {
                rewrite(why, "make the column VIRTUAL")
            } else if column.is_counted {
                rewrite(why, ONLINE_TOOL)
            } else if case.has_volatile_default || (is_mysql && definition.has_bracketed_default) {
                rewrite(why, "add it with no default, then SET DEFAULT, and fill the old rows in batches")
            } else if definition.has_reference && case.checks_keys {
                constraint("a foreign key", UNCHECKED)
            } else if definition.has_check && is_mysql {
                constraint("a constraint", ONLINE_TOOL)
            } else {
                None
            }
        }
        Operation::Redefine(Definition { column: new, .. }) => {
            let old = table.column(&new.name, server)?;
            let charsets = old.charset.as_ref().zip(new.charset.as_ref().or(table.charset.as_ref()));
            let has_text = matches!(old.ty.shape, Shape::Text(_) | Shape::OneOf(_) | Shape::SomeOf(_));
            let recodes = has_text && charsets.is_some_and(|(old, new)| old != new);
            let is_in_place = !recodes && keeps_rows(old, new, server) && (old.is_counted || !new.is_counted);
            rewrite(format!("to change `{}`", new.name), NEW_COLUMN).filter(|_| !is_in_place)
        }
        _ => None,
    }
}

/// The most that one character takes.
pub(super) fn character_bytes(charset: &str) -> u64 {
    match charset {
        "utf8mb4" | "utf16" | "utf16le" | "utf32" | "gb18030" | "binary" => 4,
        "utf8mb3" | "ujis" | "eucjpms" => 3,
        "ucs2" | "big5" | "gbk" | "gb2312" | "sjis" | "cp932" | "euckr" => 2,
        _ => 1,
    }
}

/// Whether the stored values serve as they are.
fn keeps_rows(old: &Column, new: &Column, server: Server) -> bool {
    // A value's length takes one byte in a column of up to 255 bytes, and MariaDB's below 128 does in any.
    let grows_in_place = |from: u64, to: u64| {
        from <= to && ((from > 255) == (to > 255) || (server == Server::MariaDb && from < 128))
    };
    match (&old.ty.shape, &new.ty.shape) {
        (old, new) if old == new => true,
        (&Shape::Text(Length::UpTo(from)), &Shape::Text(Length::UpTo(to))) => {
            let bytes = old.charset.as_deref().map_or(4, character_bytes);
            grows_in_place(from.saturating_mul(bytes), to.saturating_mul(bytes))
        }
        (&Shape::Bytes(Length::UpTo(from)), &Shape::Bytes(Length::UpTo(to))) => grows_in_place(from, to),
        (Shape::OneOf(old), Shape::OneOf(new)) => {
            new.starts_with(old) && (old.len() > 255) == (new.len() > 255)
        }
        (Shape::SomeOf(old), Shape::SomeOf(new)) => {
            new.starts_with(old) && old.len().div_ceil(8) == new.len().div_ceil(8)
        }
        _ => false,
    }
}
