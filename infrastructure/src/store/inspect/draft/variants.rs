//! The variants that enum types lack, where those are things of their own and not a part of a column.

use holdfast_application::Result;

use super::{Draft, DraftStep, literal};
use crate::driver::Session;
use crate::sql::{Syntax, Wanted};
use crate::store::inspect::compare::{Live, missing_variants};
use crate::store::inspect::{Finding, FindingKind};
use crate::value::Cell;

#[derive(PartialEq)]
pub(super) struct Variant {
    /// As a statement has it.
    ty: String,
    label: String,
}

/// Whether the finding is about a variant that [`add`] deals with.
pub(super) fn belongs_to_type(syntax: &dyn Syntax, live: &Live, finding: &Finding) -> bool {
    let column = finding.columns.first().and_then(|column| live.facts.column(column));
    finding.kind == FindingKind::MissingVariant
        && column.is_some_and(|column| syntax.variants_of(&column.declared).is_some())
}

pub(super) async fn missing(
    session: &Session<'_>,
    wanted: &[Wanted<'_>],
    existing: &[(&Wanted<'_>, Live)],
) -> Result<Vec<Variant>> {
    let mut found = Vec::new();
    let mut lacks = |ty: &str, label: String| {
        let variant = Variant { ty: ty.to_owned(), label };
        if !found.contains(&variant) {
            found.push(variant);
        }
    };
    for table in wanted {
        let live = existing.iter().find(|(other, _)| std::ptr::eq(*other, table)).map(|(_, live)| live);
        for column in &table.columns {
            let name = column.get_column_name();
            let live = live.and_then(|live| live.facts.column(&name));
            if let Some(live) = live.filter(|live| !live.labels.is_empty()) {
                for label in missing_variants(table, &name, live) {
                    lacks(&live.declared, label);
                }
                continue;
            }
            // A column that is yet to have the type, which may be there from others.
            let Some(declared) = table.enums.iter().find(|declared| declared.column == name) else {
                continue;
            };
            let ty = session.can().quote(&declared.name);
            let Some(select) = session.syntax().variants_of(&ty) else { continue };
            let labels = session.read::<(String,)>(select).await?;
            for variant in &declared.variants {
                if !labels.is_empty() && labels.iter().all(|(label,)| label != variant) {
                    lacks(&ty, variant.clone());
                }
            }
        }
    }
    Ok(found)
}

/// For a draft that has all its steps.
pub(super) fn add(syntax: &dyn Syntax, variants: &[Variant], draft: &mut Draft) {
    for Variant { ty, label } in variants {
        let Some(quoted) = literal(syntax, &Cell::Text(label.clone())) else { continue };
        let Some(step) = syntax.add_variant(ty, &quoted) else { continue };
        draft.variants.push(step);
        draft.notes.push(format!("{ty}: `{label}` is added, and stays if the migration is reverted"));
        draft.uses_variants |= draft.steps.iter().any(|step| match step {
            DraftStep::Run(step) => step.up.contains(&quoted),
            DraftStep::Stop(stop) => stop.guard.is_none(),
        });
    }
}
