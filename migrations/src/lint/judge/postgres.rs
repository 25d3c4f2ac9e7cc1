//! What keeps the writers of a filled table waiting on PostgreSQL.

use super::columns::NEW_COLUMN;
use super::{Case, IN_BATCHES, WHEN_QUIET, blocks};
use crate::lint::Rule;
use crate::lint::effect::{Check, Definition, Index, Operation};
use crate::lint::report::Concern;
use crate::lint::types::{Length, Shape, Type};

pub(super) const NOT_VALID: &str =
    "add the constraint NOT VALID, and VALIDATE CONSTRAINT in a later migration";
pub(super) const REINDEX: &str = "use REINDEX ... CONCURRENTLY, in a file with `-- holdfast: no-transaction`";

pub(super) fn blocking(case: &Case<'_>) -> Option<Concern> {
    let Case { name, table, server, .. } = *case;
    let scans = |why: &str, safer| {
        blocks(
            Rule::BlockingConstraint,
            format!("checks every row of `{name}` {why} while writers wait"),
            safer,
        )
    };
    match case.operation {
        Operation::Index(_, kind) => blocks(
            Rule::BlockingIndex,
            format!("builds an index on `{name}` while writers wait"),
            for_index(*kind),
        ),
        Operation::ForeignKey => scans("for a foreign key", NOT_VALID),
        Operation::Check(Check { is_valid: true, .. }) => scans("for a constraint", NOT_VALID),
        Operation::Validate(_) if case.is_locked => scans(
            "under the lock of an earlier statement,",
            "move VALIDATE CONSTRAINT to a migration of its own",
        ),
        Operation::SetNotNull(column) => {
            let is_known = table.column(column, server)?.is_required || table.rules_out_null(column);
            let safer = "add CHECK (the column IS NOT NULL) NOT VALID, validate it in a later migration, and then SET NOT NULL";
            if is_known { None } else { scans(&format!("for NULL in `{column}`"), safer) }
        }
        Operation::Attach if !table.checks.iter().any(|check| check.is_valid && check.requires.is_none()) => {
            scans(
                "for the partition's bounds",
                "first add and validate a CHECK constraint that matches the bounds",
            )
        }
        Operation::WriteSome if case.is_locked => {
            let message =
                format!("writes rows of `{name}` while an earlier statement's lock keeps all writers out");
            blocks(Rule::BlockingUpdate, message, &format!("move it to a later migration, or {IN_BATCHES}"))
        }
        Operation::Rewrite(command) => rewrites(case, &format!("for {command}"), WHEN_QUIET),
        Operation::AddColumn(definition) => added(case, definition),
        Operation::Retype { column, ty, is_computed, is_collated } => {
            let old = table.column(column, server)?;
            if *is_computed || !keeps_rows(&old.ty, ty) {
                rewrites(case, &format!("to change the type of `{column}`"), NEW_COLUMN)
            } else if old.is_indexed && (*is_collated || !old.ty.is_like(ty)) {
                let message =
                    format!("rebuilds the indexes on `{name}.{column}` while readers and writers wait");
                blocks(Rule::RewriteTable, message, "drop them first, and create them again CONCURRENTLY")
            } else if old.is_in_expression {
                let safer = "drop those first, and add them again NOT VALID or CONCURRENTLY";
                scans(&format!("for the checks and indexes that compute with `{column}`"), safer)
            } else {
                None
            }
        }
        _ => None,
    }
}

fn for_index(kind: Index) -> &'static str {
    match kind {
        Index::Plain | Index::Search => {
            "use CREATE INDEX CONCURRENTLY, in a file with `-- holdfast: no-transaction`"
        }
        Index::Unique | Index::Primary => {
            "use CREATE UNIQUE INDEX CONCURRENTLY, in a file with `-- holdfast: no-transaction`, \
             and then ADD CONSTRAINT ... USING INDEX"
        }
        Index::Again => REINDEX,
        Index::Exclusion => WHEN_QUIET,
    }
}

fn rewrites(case: &Case<'_>, why: &str, safer: &str) -> Option<Concern> {
    blocks(
        Rule::RewriteTable,
        format!("rewrites `{}` {why} while readers and writers wait", case.name),
        safer,
    )
}

fn added(case: &Case<'_>, definition: &Definition) -> Option<Concern> {
    let column = &definition.column;
    let why = format!("to fill `{}`", column.name);
    if definition.is_stored_expression {
        rewrites(case, &why, "add a plain column that a trigger fills, and fill the old rows in batches")
    } else if column.is_counted || case.has_volatile_default {
        rewrites(case, &why, "add it with no default, then SET DEFAULT, and fill the old rows in batches")
    } else if definition.has_check || (definition.has_reference && column.has_default) {
        let message = format!(
            "checks every row of `{}` for the constraint on `{}` while writers wait",
            case.name, column.name
        );
        blocks(Rule::BlockingConstraint, message, &format!("add the column alone; then {NOT_VALID}"))
    } else {
        None
    }
}

/// Whether the stored values serve as they are.
fn keeps_rows(old: &Type, new: &Type) -> bool {
    use Shape::*;
    if old.is_array || new.is_array {
        return old.is_array == new.is_array && old.shape == new.shape;
    }
    match (&old.shape, &new.shape) {
        (old, new) if old == new => true,
        (Text(Length::Fixed(_)) | Bits(Length::Fixed(_)), _)
        | (_, Text(Length::Fixed(_)) | Bits(Length::Fixed(_))) => false,
        (Text(old), Text(new)) | (Bits(old), Bits(new)) => old.most() <= new.most(),
        (Decimal(_), Decimal(None)) => true,
        (Decimal(Some(old)), Decimal(Some(new))) => old.0 <= new.0 && old.1 == new.1,
        // The driver's sessions are in UTC, where a zone changes no value.
        (Timestamp { digits, has_zone }, Timestamp { digits: to, has_zone: gets_zone }) => {
            *to == 6 || (digits <= to && has_zone == gets_zone)
        }
        (Time { digits, has_zone }, Time { digits: to, has_zone: gets_zone }) => {
            digits <= to && has_zone == gets_zone
        }
        (Named(old), Named(new)) => old == "cidr" && new == "inet",
        (Text(_), Named(name)) | (Named(name), Text(Length::Large(_))) => name == "citext",
        _ => false,
    }
}
