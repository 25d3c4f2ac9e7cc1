//! Turns an order of writes into a save's steps: guards before it, and what has to be read after it.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashSet;
use holdfast_application::backend::{Certainty, Effect};
use holdfast_application::{Error, Fault, Result};

use super::order::{Order, Run};
use crate::catalog::Schema;
use crate::plan::{Action, Batch, Moment, Needs, Reload, Root, Step, Subject, Write};

/// Guards and locks come first, in an order that is the same in every process, so two saves queue up rather
/// than deadlock.
pub(super) fn steps<'s>(subjects: &[Subject<'s, '_>], mut order: Order<'s>) -> Result<Vec<Step<'s>>> {
    let reloads = reloads(subjects, &order.runs);
    let (mut steps, mut comparisons) = (Vec::new(), Vec::new());
    let roots = stored_roots(subjects)?;
    let is_alone = roots.len() == 1;
    for (schema, roots) in roots {
        if let [Root { subject, compare: false, .. }] = roots[..]
            && let Some(update) = take_guard(&mut order, subject, is_alone)
        {
            steps.push(Step::Guard(update));
            continue;
        }
        let compared: Vec<_> = roots.iter().filter(|root| root.compare).cloned().collect();
        if !compared.is_empty() {
            comparisons.push(Step::Compare(schema, compared));
        }
        steps.push(Step::Lock(schema, roots));
    }
    // Only after every lock, since on MySQL the first plain read fixes what all later ones see.
    steps.extend(comparisons);
    let Order { runs, is_strict, deferred, .. } = order;
    let generates = runs.iter().flat_map(|run| run.first()).any(|write| write.action() == Action::Generate);
    let checks = |moment| (!deferred.is_empty()).then(|| Step::Checks(deferred.clone(), moment));
    steps.extend(checks(Moment::Later));
    let mut has_spread = false;
    for writes in runs.into_iter().filter(|run| !run.is_empty()).flat_map(split) {
        let (table, action) = (writes[0].table, writes[0].action());
        let needs = match writes.iter().any(Write::sets_off_more) {
            true => Needs::Isolation,
            false if is_strict => Needs::Rows,
            false => Needs::Success,
        };
        // Once the database has deleted rows of its own accord, a row that is gone proves no other writer.
        has_spread |= writes.iter().any(spreads);
        let is_exposed = |write: &Write| {
            subjects[write.subject].schema.is_exposed_to_cascades() || action == Action::Delete
        };
        let may_be_gone = has_spread && writes.iter().any(is_exposed);
        let is_counted =
            matches!(action, Action::Update | Action::Delete) && !writes[0].is_diverted() && !may_be_gone;
        steps.push(Step::Rows(Batch { table, action, writes, needs, is_counted }));
    }
    steps.extend(checks(Moment::Now));
    steps.extend(generates.then_some(Step::AdoptKeys));
    steps.extend(reloads);
    Ok(steps)
}

/// An update of several rows assigns a column to itself in those that leave it alone. Where that may be refused,
/// they go apart from those that change it.
fn split(run: Run) -> Vec<Run> {
    let table = run[0].table;
    let touchy =
        Vec::from_iter((0..table.columns.len()).filter(|&it| table.columns[it].facts.refuses_own_values));
    if touchy.is_empty() || run[0].action() != Action::Update {
        return vec![run];
    }
    let mut runs: BTreeMap<Vec<bool>, Run> = BTreeMap::new();
    for write in run {
        runs.entry(touchy.iter().map(|&column| write.changes(column)).collect()).or_default().push(write);
    }
    runs.into_values().collect()
}

/// Takes out the update of this subject's root, if it can be sent before everything else and counts its row.
fn take_guard<'s>(order: &mut Order<'s>, subject: usize, is_alone: bool) -> Option<Write<'s>> {
    if !order.free_roots.contains(&subject) || !order.deferred.is_empty() {
        return None;
    }
    let mut runs =
        order.runs.iter_mut().filter(|run| run.first().is_some_and(|write| write.table.index == 0));
    let (place, run) =
        runs.find_map(|run| Some((run.iter().position(|write| write.subject == subject)?, run)))?;
    let write = &run[place];
    // A trigger could change a root that has yet to be checked.
    let is_harmless = is_alone || !write.table.facts.triggers.see.update;
    let moves_version = write.table.version.is_some_and(|column| write.changes(column));
    (write.action() == Action::Update && moves_version && is_harmless && !write.is_diverted())
        .then(|| run.remove(place))
}

/// Whether the database may answer the write by deleting or changing rows that the plan does not follow.
fn spreads(write: &Write) -> bool {
    let has_trigger = write.action() == Action::Delete && write.table.facts.triggers.see.delete;
    has_trigger || write.table.outside_referrers().any(|key| write.sets_off(key))
}

fn reloads<'s>(subjects: &[Subject<'s, '_>], runs: &[Run]) -> Vec<Step<'s>> {
    let writes = || runs.iter().flatten();
    let firsts = || runs.iter().flat_map(|run| run.first());
    let has_unseen =
        subjects.iter().flat_map(|it| &it.revision.before).any(|stored| stored.seal.unseen.is_some());
    let unsure = HashSet::from_iter(writes().filter(|write| write.is_unsure()).map(|write| write.subject));
    let inserts = runs
        .iter()
        .filter(|run| run.first().is_some_and(|it| it.before.is_none() && it.table.has_defaulted_columns()));
    let defaulted = HashSet::from_iter(inserts.flatten().map(|write| write.subject));
    let reshapes = |write: &Write| write.action() != Action::Update || write.moves(&write.table.identity);
    let reload = |(subject, Subject { schema, revision }): (usize, &Subject<'s, '_>)| {
        revision.after.as_ref()?;
        let is_written = revision.effect == Effect::Rows;
        let is_reached = schema.is_exposed_to_cascades() && writes().any(spreads);
        let is_doubted = is_written && (is_reached || firsts().any(Write::is_diverted));
        let has_hidden_keys = schema.tables.iter().any(|table| table.hidden_key().is_some());
        let is_filled_in = schema.layout.has_read_only_fields()
            || schema.has_rewritten_columns()
            || defaulted.contains(&subject)
            || ((has_unseen || has_hidden_keys) && writes().any(reshapes));
        let is_unsure = unsure.contains(&subject);
        let is_wanted = is_doubted || is_unsure || (is_written && is_filled_in);
        is_wanted.then_some((*schema, Reload { subject, is_doubted, is_unsure }))
    };
    let reloads = by_type(subjects.iter().enumerate().filter_map(reload));
    reloads.into_iter().map(|(schema, reloads)| Step::Reload(schema, reloads)).collect()
}

/// The roots to guard, in the order of their locks.
fn stored_roots<'s>(subjects: &[Subject<'s, '_>]) -> Result<Vec<(&'s Schema, Vec<Root>)>> {
    let mut roots = Vec::new();
    for (subject, Subject { schema, revision }) in subjects.iter().enumerate() {
        if let Some(before) = &revision.before
            && let Some(key) = schema.root().id_cells(before.root.any_id())
        {
            let version = before.seal.version.filter(|_| schema.root().version.is_some());
            let compare = version.is_none() || before.seal.certainty == Certainty::Provisional;
            roots.push((*schema, Root { subject, key, version, compare }));
        }
    }
    let order = |(ours, a): &(&Schema, Root), (theirs, b): &(&Schema, Root)| {
        let by_key = || a.key.iter().zip(&b.key).map(|(a, b)| a.key_order(b)).find(|order| order.is_ne());
        ours.root().rank().cmp(&theirs.root().rank()).then_with(|| by_key().unwrap_or(Ordering::Equal))
    };
    roots.sort_by(order);
    let types = by_type(roots);
    let mut neighbours = types.iter().flat_map(|(_, roots)| roots.windows(2));
    if let Some(twins) = neighbours.find(|pair| pair[0].key == pair[1].key) {
        let aggregate = &subjects[twins[1].subject].revision.aggregate;
        return Err(Error::Usage(Fault::new(format!("two copies of {aggregate} are in one save"))));
    }
    Ok(types)
}

fn by_type<'s, T>(items: impl IntoIterator<Item = (&'s Schema, T)>) -> Vec<(&'s Schema, Vec<T>)> {
    let mut types: Vec<(&Schema, Vec<T>)> = Vec::new();
    for (schema, item) in items {
        match types.iter_mut().find(|(known, _)| Arc::ptr_eq(&known.layout, &schema.layout)) {
            Some((_, items)) => items.push(item),
            None => types.push((schema, vec![item])),
        }
    }
    types
}
