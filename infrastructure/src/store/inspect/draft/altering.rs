//! Changes to the columns that a table already has.

use holdfast_application::Result;
use sea_orm::sea_query::ColumnDef;

use super::{Alteration, Stop, literal};
use crate::catalog::{ColumnFacts, Family};
use crate::sql::{ColumnChange, Retyping};
use crate::store::inspect::compare::missing_variants;
use crate::store::inspect::{Finding, FindingKind as Kind};
use crate::value::Cell;

impl Alteration<'_> {
    /// Deals with all the findings about one column, and returns the kinds of those that it has mended.
    pub async fn alter(&mut self, live: &ColumnFacts, findings: &[&Finding]) -> Result<Vec<Kind>> {
        let find = |kind| findings.iter().copied().find(|finding| finding.kind == kind);
        let Some(name) = findings.first().map(|finding| finding.columns[0].as_str()) else {
            return Ok(Vec::new());
        };
        let is_key = self.live.primary_key().iter().any(|key| key.eq_ignore_ascii_case(name));
        let ty = self.table.column(name).and_then(|wanted| self.type_of(wanted));
        let toggled = find(Kind::Nullability).or(find(Kind::UnmappedRequiredColumn)).filter(|_| !is_key);
        let extended = self.with_new_variants(name, live);
        let retyped = match (ty.as_deref(), extended.as_deref()) {
            (_, Some(ty)) => Some((Kind::MissingVariant, Retyping::Widen(ty))),
            (None, _) => None,
            _ if is_key => None,
            (Some(ty), _) if find(Kind::IncompatibleType).is_some() => {
                self.can_convert(live).then_some((Kind::IncompatibleType, Retyping::Convert(ty)))
            }
            (Some(ty), _) => (find(Kind::NarrowColumn).is_some() && self.only_grows(name, live))
                .then_some((Kind::NarrowColumn, Retyping::Widen(ty))),
        };
        if toggled.is_none() && retyped.is_none() {
            return Ok(Vec::new());
        }

        let table = self.table.model.name();
        let definition = self.session.driver().definition(self.session, table).await?;
        let attempt = |retyped: Option<(Kind, Retyping)>| {
            let nullable = live.nullable != toggled.is_some();
            let change = ColumnChange { ty: retyped.map(|(_, ty)| ty), nullable };
            let mended = retyped.map(|(kind, _)| kind).into_iter().chain(toggled.map(|finding| finding.kind));
            Some((self.syntax.alter(table, live, &change, &definition)?, Vec::from_iter(mended)))
        };
        let Some((step, mended)) = attempt(retyped).or_else(|| toggled.and_then(|_| attempt(None))) else {
            return Ok(Vec::new());
        };

        let tightened = toggled.filter(|_| live.nullable);
        let converted = find(Kind::IncompatibleType).filter(|_| mended.contains(&Kind::IncompatibleType));
        let before = self.draft.steps.len();
        if let Some(finding) = tightened {
            self.stop_for_nulls(finding).await?;
        }
        if let Some(finding) = converted {
            self.stop_for_conversion(finding, live).await?;
        }
        self.draft.run(step);
        if tightened.or(converted).is_some() && !super::has_rows(self.session, &self.quoted()).await? {
            self.draft.untried += self.draft.steps.len() - before;
        }
        Ok(mended)
    }

    async fn stop_for_nulls(&mut self, finding: &Finding) -> Result<()> {
        let (table, name) = (self.quoted(), &finding.columns[0]);
        let column = self.quote(name);
        let stop =
            Stop::new(self.place(name), "it becomes required; give a value to the rows that have NULL")
                .like(format!("UPDATE {table} SET {column} = ... WHERE {column} IS NULL"));
        self.draft.notes.push(finding.to_string());
        self.awaited.push(name.clone());
        self.draft.stop_if(self.session, stop, &format!("{table} WHERE {column} IS NULL")).await
    }

    async fn stop_for_conversion(&mut self, finding: &Finding, live: &ColumnFacts) -> Result<()> {
        let (table, name) = (self.quoted(), &finding.columns[0]);
        let column = self.quote(name);
        let default = if live.has_default { ", and its default is dropped" } else { "" };
        let reason = format!("its type changes below{default}; first mend the values that would not convert");
        let stop =
            Stop::new(self.place(name), reason).like(format!("UPDATE {table} SET {column} = ... WHERE ..."));
        self.draft.notes.push(finding.to_string());
        self.unread.push(name.clone());
        self.draft.stop_if(self.session, stop, &format!("{table} WHERE {column} IS NOT NULL")).await
    }

    /// The column's type with the variants that it lacks, where the type is nothing but their list. They come last,
    /// so that no row is rewritten.
    fn with_new_variants(&self, name: &str, live: &ColumnFacts) -> Option<String> {
        let mut ty = live.sized.strip_suffix(')').filter(|_| live.limits.choices.is_some())?.to_owned();
        let missing = missing_variants(self.table, name, live);
        for variant in &missing {
            if live.loose && live.labels.iter().any(|label| label.eq_ignore_ascii_case(variant)) {
                return None;
            }
            ty.extend([",", &literal(self.syntax, &Cell::Text(variant.clone()))?]);
        }
        (!missing.is_empty()).then(|| ty + ")")
    }

    /// Whether nothing in the catalog depends on the column's type.
    fn can_convert(&self, live: &ColumnFacts) -> bool {
        let facts = &self.live.facts;
        let is_it = |name: &String| name.eq_ignore_ascii_case(&live.name);
        let refers = facts.foreign_keys.iter().flat_map(|key| &key.columns).any(|(from, _)| is_it(from));
        let is_target = facts.referrers.iter().flat_map(|key| &key.columns).any(|(_, to)| is_it(to));
        let computed = facts.columns.iter().filter_map(|column| column.computed.as_deref());
        let is_source = facts.columns_read(computed).iter().any(|read| is_it(&read.name));
        let is_indexed = self.live.indexes.iter().flatten().flat_map(|index| &index.columns).any(is_it);
        let uniques = facts.uniques.iter().flat_map(|unique| unique.expressions());
        let constrained = facts.columns_read(uniques.chain(facts.checks.iter().map(String::as_str)));
        let is_bound = is_indexed || constrained.iter().any(|read| is_it(&read.name));
        let is_tied = refers || is_target || is_source || live.computed.is_some() || live.counts_up;
        !is_tied && (self.syntax.converts_in_place() || !is_bound)
    }

    /// Whether the model's type holds all that the column does, and no foreign key depends on the type.
    fn only_grows(&self, name: &str, live: &ColumnFacts) -> bool {
        use sea_orm::ColumnType::{BigInteger, Integer, String as VarChar, Text};
        use sea_orm::sea_query::StringLen;

        let mut referring = self.live.facts.foreign_keys.iter().flat_map(|key| &key.columns);
        let within = |most: i128| live.limits.integers.as_ref().is_some_and(|range| *range.end() <= most);
        let grows = match (self.table.column(name).and_then(ColumnDef::get_column_type), live.family) {
            (Some(BigInteger), Family::Integer) => within(i64::MAX.into()),
            (Some(Integer), Family::Integer) => within(i32::MAX.into()),
            (Some(VarChar(StringLen::N(length))), Family::Text) => {
                live.limits.characters.is_some_and(|most| most < u64::from(*length))
            }
            (Some(Text), Family::Text) => {
                live.limits.characters.is_some() && !self.live.is_indexed(&[name], &[])
            }
            _ => false,
        };
        grows && !referring.any(|(from, _)| from.eq_ignore_ascii_case(name))
    }
}
