//! Finds the old column or table that a new one may be under another name.

use holdfast_application::Result;
use sea_orm::sea_query::ColumnDef;

use super::{Alteration, Draft, Stop};
use crate::catalog::{ColumnFacts, Family, TableFacts};
use crate::driver::Session;
use crate::mapping::TableName;
use crate::sql::Wanted;
use crate::store::inspect::types::{self, Fit};
use crate::value::Kind;

/// An old column whose values a new one could take.
#[derive(Clone, Copy)]
pub(super) struct Former<'a> {
    pub column: &'a ColumnFacts,
    /// It has the very type, or a name much like the new one.
    pub is_likely: bool,
    /// The new column takes its values with no cast.
    pub is_assignable: bool,
}

impl<'a> Alteration<'a> {
    /// Those that no model has, and that the database does not fill for ends of its own.
    pub fn spare_columns(&self) -> Vec<&'a ColumnFacts> {
        let is_spare = |live: &&ColumnFacts| {
            self.table.columns.iter().all(|column| !column.get_column_name().eq_ignore_ascii_case(&live.name))
                && !(self.live.is_filled_by_trigger(&live.name) && !live.nullable && !live.has_default)
        };
        self.live.facts.columns.iter().filter(is_spare).collect()
    }

    /// For each new column the spare one that is most like it. No spare one is given twice.
    pub fn formers(&self, new: &[&ColumnDef]) -> Vec<Option<Former<'a>>> {
        let mut pairs = Vec::new();
        for (index, column) in new.iter().enumerate() {
            for spare in self.spare_columns().into_iter().filter(|spare| spare.computed.is_none()) {
                let score = likeness(&column.get_column_name(), &spare.name);
                pairs.extend(self.former(column, spare, score).map(|former| (index, former, score)));
            }
        }
        pairs.sort_by_key(|(_, former, score)| std::cmp::Reverse((former.is_likely, *score)));
        let mut formers: Vec<Option<Former>> = vec![None; new.len()];
        for (index, former, _) in pairs {
            if formers[index].is_none() && formers.iter().flatten().all(|it| it.column != former.column) {
                formers[index] = Some(former);
            }
        }
        formers
    }

    /// Where the primary key has lost one column and gained one. No copy can take a key's place.
    pub fn note_renamed_key(&mut self) {
        let (live, wanted) = (self.live, &self.table.model.primary_key);
        let new = Vec::from_iter(wanted.iter().filter(|name| !live.has_all(&[name])));
        let mut old = self.spare_columns();
        old.retain(|column| live.primary_key().contains(&column.name));
        if let ([new], [old]) = (&new[..], &old[..]) {
            let (table, from, to) = (self.quoted(), self.quote(&old.name), self.quote(new));
            let rename = format!("ALTER TABLE {table} RENAME COLUMN {from} TO {to}");
            self.note(
                new,
                &format!("this looks like a rename of `{}`; if so, all it takes is {rename}", old.name),
            );
        }
    }

    fn former(&self, new: &ColumnDef, old: &'a ColumnFacts, likeness: usize) -> Option<Former<'a>> {
        let name = new.get_column_name();
        let (layout, index) = self.places(&name).into_iter().next()?;
        let (column, ty) = (&layout.columns[index], self.type_of(new)?);
        let is_same_type = spelling(&ty) == spelling(&old.sized);
        let is_same_kind = match column.kind {
            Kind::Bool => old.family == Family::Bool,
            Kind::Int => old.family == Family::Integer,
            Kind::Float => old.family == Family::Float,
            Kind::Decimal => old.family == Family::Decimal,
            Kind::Text => old.family == Family::Text && !column.is_cast(),
            Kind::Bytes => old.family == Family::Bytes,
            Kind::DateTime | Kind::Instant => old.family == Family::Timestamp,
            Kind::Json => old.family == Family::Json,
            Kind::Uuid | Kind::Date | Kind::Time | Kind::Other => false,
        };
        let is_assignable = is_same_type || is_same_kind;
        let fits = !matches!(types::fit(column, new.get_column_type(), old), Fit::Never(_));
        // A version or a position has a filler that is right, and is only taken from a namesake.
        let is_field = column.path.is_some() || column.owning;
        let is_likely = (likeness >= 50 && fits) || (is_same_type && is_field);
        (is_likely || (is_assignable && column.kind != Kind::Decimal && is_field)).then_some(Former {
            column: old,
            is_likely,
            is_assignable,
        })
    }
}

/// Stops after the creation of each table that has most of the columns of one that no mapping has.
pub(super) async fn of_tables(
    session: &Session<'_>,
    missing: &[&Wanted<'_>],
    draft: &mut Draft,
) -> Result<()> {
    if missing.is_empty() {
        return Ok(());
    }
    let (can, mut spare) = (session.can(), Vec::new());
    for (name,) in session.read::<(String,)>(session.syntax().table_names()).await? {
        if !name.starts_with("holdfast_") && !draft.tables.iter().any(|it| it.eq_ignore_ascii_case(&name)) {
            let facts = session.driver().describe(session, TableName { schema: None, table: &name }).await?;
            spare.extend(facts.map(|facts| (name, facts)));
        }
    }
    for table in missing {
        let names = Vec::from_iter(table.columns.iter().map(ColumnDef::get_column_name));
        let shared =
            |old: &TableFacts| Vec::from_iter(names.iter().filter(|name| old.column(name).is_some()));
        let overlap = |old: &TableFacts| 200 * shared(old).len() / (names.len() + old.columns.len());
        let score = |(name, old): &(String, TableFacts)| overlap(old) + likeness(name, table.model.table) / 2;
        let best = spare.iter().filter(|(_, old)| overlap(old) >= 50).max_by_key(|old| score(old));
        let Some((name, old)) = best.filter(|old| score(old) >= 75) else { continue };
        let columns = Vec::from_iter(shared(old).into_iter().map(|column| can.quote(column))).join(", ");
        let (from, to) = (can.quote(name), can.quote_table(table.model.name()));
        let reason = format!(
            "this looks like a rename of `{name}`; if so, copy its rows here, or delete this migration, rename the \
             table in one of your own and generate again"
        );
        draft.notes.push(format!("{}: {reason}", table.model.table));
        let stop = Stop::new(table.model.table, reason)
            .like(format!("INSERT INTO {to} ({columns}) SELECT {columns} FROM {from}"));
        draft.stop_if(session, stop, &from).await?;
    }
    Ok(())
}

/// How alike two names are, from 0 to 100, by the pairs of letters that they share.
fn likeness(one: &str, other: &str) -> usize {
    let pairs = |name: &str| {
        let letters = Vec::from_iter(name.to_lowercase().chars().filter(|letter| letter.is_alphanumeric()));
        foldhash::HashSet::from_iter(letters.windows(2).map(|pair| (pair[0], pair[1])))
    };
    let (one, other) = (pairs(one), pairs(other));
    200 * one.intersection(&other).count() / (one.len() + other.len()).max(1)
}

/// One name for a type that sea-query and the catalogs spell in several ways. Unlimited text, and sea-orm's
/// `String` on each engine, count as one.
fn spelling(ty: &str) -> String {
    let ty = ty.to_lowercase().replace("character varying", "varchar").replace([' ', '"'], "");
    let (name, size) = ty.split_once('(').unwrap_or((&ty, ""));
    match (name, size) {
        ("text" | "longtext" | "mediumtext", _) | ("varchar", "" | "255)") => "text".into(),
        ("bool" | "boolean", _) | ("tinyint", "1)") => "bool".into(),
        ("int" | "integer", _) => "int".into(),
        ("bigint" | "smallint" | "tinyint", _) => name.into(),
        ("decimal" | "numeric", _) => format!("decimal({size}"),
        ("timestampwithouttimezone", _) => "timestamp".into(),
        ("timewithouttimezone", _) => "time".into(),
        _ => ty.clone(),
    }
}
