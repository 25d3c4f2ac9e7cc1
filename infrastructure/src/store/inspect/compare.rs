//! Finds where one live table differs from its mappings.

use holdfast_application::Result;

use super::types::{self, Fit};
use super::{Finding, FindingKind as Kind};
use crate::store::own_tables::OwnTable;

use crate::catalog::expression::tokens;
use crate::catalog::{
    Capabilities, ColumnFacts, ForeignKeyFacts, IndexFacts, KeyRetrieval, TableFacts, UniqueFacts,
};
use crate::driver::Session;
use crate::mapping::{Access, ColumnLayout, FirstVersion, TableLayout, TableName};
use crate::sql::{Owner, Wanted, serves};
use crate::store::Database;

pub(super) struct Live {
    pub facts: TableFacts,
    /// `None` for a view, which says nothing of its keys, its defaults or its NULLs.
    pub indexes: Option<Vec<IndexFacts>>,
    /// The code of each trigger that can set a new row's columns, if it tells which.
    triggers: Vec<Option<String>>,
}

impl Live {
    pub async fn read(session: &Session<'_>, table: &Wanted<'_>) -> Result<Option<Self>> {
        let name = table.model.name();
        let Some(facts) = session.driver().describe(session, name).await? else { return Ok(None) };
        let mut triggers = Vec::new();
        if let Some(select) =
            session.syntax().filling_triggers(&facts.id).filter(|_| facts.triggers.see.insert)
        {
            triggers.extend(session.read::<(Option<String>,)>(select).await?.into_iter().map(|(code,)| code));
        }
        Ok(Some(Self { facts, indexes: session.driver().indexes(session, name).await?, triggers }))
    }

    /// Whether a trigger may give the column a value before an insert is checked.
    pub fn is_filled_by_trigger(&self, column: &str) -> bool {
        let names_it = |code: &str| {
            tokens(code)
                .windows(3)
                .any(|path| path[0].names("new") && path[1].is(".") && path[2].names(column))
        };
        self.triggers.iter().any(|code| code.as_deref().is_none_or(names_it))
    }

    pub fn findings(&self, can: &Capabilities, table: &Wanted) -> Vec<Finding> {
        let (name, mut found) = (table.model.table, Vec::new());
        if let Some(engine) = &self.facts.storage_without_rollback {
            let message = format!(
                "it uses {engine}, which cannot roll back, so saves are refused; convert it to InnoDB"
            );
            found.push(Finding::new(Kind::NoRollback, name, &[""; 0], message));
        }
        for layout in &table.layouts {
            for column in layout.columns.iter().filter(|column| column.through.is_empty()) {
                let live = self.facts.column(column.name);
                found.extend(column_finding(name, column, table, live));
                found.extend(live.and_then(|live| variant_finding(table, column.name, live)));
                let problem = live
                    .filter(|_| self.indexes.is_some())
                    .and_then(|live| nullability(layout, column, live));
                found.extend(
                    problem.map(|problem| Finding::new(Kind::Nullability, name, &[column.name], problem)),
                );
            }
            if self.indexes.is_some() {
                self.keys(can, layout, &mut found);
                self.unmapped(layout, &mut found);
            }
        }
        for owner in table.owners.iter().filter(|owner| self.indexes.is_some() && self.has_all(&owner.by)) {
            self.link(table, owner, &mut found);
        }
        found
    }

    pub fn has_all(&self, columns: &[impl AsRef<str>]) -> bool {
        columns.iter().all(|column| self.facts.column(column.as_ref()).is_some())
    }

    pub fn primary_key(&self) -> &[String] {
        self.indexes.iter().flatten().find(|index| index.is_primary).map_or(&[], |index| &index.columns)
    }

    /// Whether a key or an index has exactly these columns and keeps them unique.
    pub fn is_unique(&self, columns: &[impl AsRef<str>]) -> bool {
        let uniques = self.facts.uniques.iter().filter_map(UniqueFacts::plain_columns);
        let mut keys = uniques.chain([self.primary_key().to_vec()]);
        keys.any(|key: Vec<_>| key.len() == columns.len() && serves(&key, columns))
    }

    /// Whether an index finds the rows with one value in these columns without reading many others.
    pub fn is_indexed(&self, columns: &[impl AsRef<str>], constants: &[&str]) -> bool {
        self.indexes.iter().flatten().any(|index| {
            let constant =
                |column: &&String| constants.iter().any(|constant| column.eq_ignore_ascii_case(constant));
            serves(&index.columns[index.columns.iter().take_while(constant).count()..], columns)
        })
    }

    fn keys(&self, can: &Capabilities, layout: &TableLayout, found: &mut Vec<Finding>) {
        let mut wrong = |columns: &[&str], message: String| {
            found.push(Finding::new(Kind::WrongKey, layout.name(), columns, message))
        };
        let key = &layout.model.primary_key;
        if !self.is_unique(key) {
            let actual = match self.primary_key() {
                [] => "has none".into(),
                actual => format!("has ({})", actual.join(", ")),
            };
            wrong(key, format!("this is the model's primary key, and the table {actual}"));
        }
        for to in
            layout.links.iter().map(|link| layout.names(&link.columns.parent_key())).filter(|to| to != key)
        {
            if self.has_all(&to) && !self.is_unique(&to) && !key.iter().all(|column| to.contains(column)) {
                wrong(&to, "children refer to this, and no index keeps it unique".into());
            }
        }
        let generated = layout.generated.map(|column| layout.columns[column].name);
        if let Some((column, live)) = generated.and_then(|name| Some((name, self.facts.column(name)?))) {
            if !live.has_default {
                wrong(
                    &[column],
                    "the id is `Generated`, and the column neither counts up nor has a default".into(),
                );
            } else if can.key_retrieval_of(&self.facts, live) == KeyRetrieval::LastInsertId && !live.counts_up
            {
                let message =
                    "the id is `Generated`, and this server reports only a key that is AUTO_INCREMENT";
                wrong(&[column], message.into());
            }
            if self.facts.reuses_keys && layout.version.is_some() && layout.first_version == FirstVersion::One
            {
                let message = "the id of a removed row may be assigned again, and a stale copy could then overwrite its successor; \
                    declare it AUTOINCREMENT, or map `version(.. from random)`";
                found.push(Finding::new(Kind::ReusedIds, layout.name(), &[column], message));
            }
        }
    }

    fn unmapped(&self, layout: &TableLayout, found: &mut Vec<Finding>) {
        for column in layout.columns.iter().filter(|column| column.access == Access::Defaulted) {
            if self.facts.column(column.name).is_some_and(|live| !self.facts.fills(live, column.nullable)) {
                let message = "it is mapped as `defaulted` and has no default, so every insert would fail";
                found.push(Finding::new(Kind::MissingDefault, layout.name(), &[column.name], message));
            }
        }
        for live in self.facts.columns.iter().filter(|live| !live.nullable && !live.has_default) {
            let is_it = |column: &ColumnLayout| {
                column.through.is_empty()
                    && self.facts.column(column.name).is_some_and(|it| it.name == live.name)
            };
            if !layout.columns.iter().any(is_it) && !self.is_filled_by_trigger(&live.name) {
                let message = "it is NOT NULL with no default and is not mapped, so every insert would fail";
                found.push(Finding::new(Kind::UnmappedRequiredColumn, layout.name(), &[&live.name], message));
            }
        }
    }

    fn link(&self, table: &Wanted, owner: &Owner, found: &mut Vec<Finding>) {
        let (name, parent) = (table.model.table, owner.parent.name());
        let keys = self.facts.foreign_keys.iter().filter(|key| {
            key.columns.len() == owner.by.len()
                && serves(&Vec::from_iter(key.columns.iter().map(|(from, _)| from.clone())), &owner.by)
        });
        let (keys, to): (Vec<_>, _) = (keys.collect(), owner.parent.names(&owner.link.columns.parent_key()));
        let targets = |key: &ForeignKeyFacts| Vec::from_iter(key.columns.iter().map(|(_, to)| to.clone()));
        let agrees =
            |key: &&ForeignKeyFacts| key.to.name.eq_ignore_ascii_case(parent) && serves(&targets(key), &to);
        if let Some(other) = keys.first().filter(|_| table.is_plain(owner) && !keys.iter().any(agrees)) {
            let (to, table, columns) = (to.join(", "), &other.to.name, targets(other).join(", "));
            let message = format!(
                "the mapping leads from here to {parent} ({to}), and the foreign key to {table} ({columns})"
            );
            found.push(Finding::new(Kind::WrongKey, name, &owner.by, message));
        }
        if !self.is_indexed(&owner.by, &owner.tags) {
            let message = format!(
                "no index starts with this, so loading the children of `{parent}` reads the whole table"
            );
            found.push(Finding::new(Kind::MissingIndex, name, &owner.by, message));
        }
    }
}

/// The columns that a mapping reads from other tables.
pub(super) async fn joined_findings(session: &Session<'_>, table: &Wanted<'_>) -> Result<Vec<Finding>> {
    let mut found = Vec::new();
    for layout in &table.layouts {
        for column in &layout.columns {
            for (depth, hop) in column.through.iter().enumerate() {
                let name = hop.model.table;
                let Some(facts) = session.driver().describe(session, hop.model.name()).await? else {
                    found.push(Finding::missing_table(name));
                    continue;
                };
                let next = column.through.get(depth + 1).map(|next| next.by);
                let missing = hop
                    .model
                    .primary_key
                    .iter()
                    .copied()
                    .chain(next)
                    .filter(|needed| facts.column(needed).is_none());
                found.extend(missing.map(|needed| missing_column(name, needed)));
                if next.is_none() {
                    found.extend(column_finding(name, column, table, facts.column(column.name)));
                }
            }
        }
    }
    Ok(found)
}

pub(super) async fn missing_own_tables(session: &Session<'_>, database: &Database) -> Result<Vec<OwnTable>> {
    let mut missing = Vec::new();
    for own in database.own_tables() {
        if session.driver().describe(session, TableName { schema: None, table: own.name() }).await?.is_none()
        {
            missing.push(own);
        }
    }
    Ok(missing)
}

fn missing_column(table: &str, column: &str) -> Finding {
    Finding::new(Kind::MissingColumn, table, &[column], "the column is missing")
}

fn column_finding(
    name: &str,
    column: &ColumnLayout,
    table: &Wanted,
    live: Option<&ColumnFacts>,
) -> Option<Finding> {
    let Some(live) = live else { return Some(missing_column(name, column.name)) };
    if live.computed.is_some() && column.is_written() {
        let message = "the database computes it, and the mapping writes it; map it as `read_only`";
        return Some(Finding::new(Kind::IncompatibleType, name, &[column.name], message));
    }
    let declared = table.column(column.name).and_then(|declared| declared.get_column_type());
    match types::fit(column, declared, live) {
        Fit::Whole => None,
        Fit::Narrow(_) if !column.is_written() => None,
        Fit::Narrow(limit) => {
            Some(Finding::new(Kind::NarrowColumn, name, &[column.name], format!("`{}` {limit}", live.sized)))
        }
        Fit::Never(expected) => {
            let message = format!("the model has {expected}, and the column is `{}`", live.sized);
            Some(Finding::new(Kind::IncompatibleType, name, &[column.name], message))
        }
    }
}

/// Those that the table's models and mappings have for a column, and its native enum does not.
pub(super) fn missing_variants(table: &Wanted, column: &str, live: &ColumnFacts) -> Vec<String> {
    let mut variants = table.variants(column);
    variants.retain(|variant| !live.labels.is_empty() && !live.labels.contains(variant));
    variants
}

fn variant_finding(table: &Wanted, column: &str, live: &ColumnFacts) -> Option<Finding> {
    let missing = missing_variants(table, column, live);
    let message = format!("its enum lacks `{}`, so saving that would fail", missing.join("`, `"));
    (!missing.is_empty()).then(|| Finding::new(Kind::MissingVariant, table.model.table, &[column], message))
}

fn nullability(table: &TableLayout, column: &ColumnLayout, live: &ColumnFacts) -> Option<&'static str> {
    let is_version = table.version.is_some_and(|version| table.columns[version].name == column.name);
    match (column.nullable, live.nullable) {
        (true, false) if is_version || live.has_zero_default() => None,
        // A row with no parent is never loaded, and some engines call every computed column nullable.
        (false, true) if !column.owning && live.computed.is_none() => {
            Some("it allows NULL, and the model's field is no `Option`")
        }
        (true, false) if column.is_written() => Some("it is NOT NULL, and the model's field is an `Option`"),
        _ => None,
    }
}
