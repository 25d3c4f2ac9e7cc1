//! Divides a filter between the backend and the aggregates that differ from what it has.

use std::any::Any;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use holdfast_domain::reflect::{
    EntityInfo, Expr, Node, Operand, Predicate, Segment, Target, Test, values_at,
};

use crate::backend::{Filter, Read, Search, Start};
use crate::identity_map::{IdentityMap, Intent};
use crate::{Error, Fault, Result, deleted_children};

struct Division<'a> {
    map: &'a IdentityMap,
    filter: &'a Filter,
}

impl IdentityMap {
    /// Leaves `filter` to pass the stored aggregates that have no unsaved changes, and returns the others that pass.
    pub(super) async fn divide(&self, filter: &mut Filter) -> Result<Vec<Arc<dyn Node>>> {
        let mut condition = std::mem::replace(&mut filter.condition, Expr::TooDeep);
        let unsaved = Division { map: self, filter }.divide(filter.root, &mut condition).await?;
        filter.condition = condition;
        Ok(unsaved)
    }
}

impl Division<'_> {
    async fn divide(&self, root: &'static EntityInfo, condition: &mut Expr) -> Result<Vec<Arc<dyn Node>>> {
        self.redirect(condition).await?;
        let unsaved = self.map.entries.iter().filter(|(_, entry)| {
            (entry.tracked.current().entity_info().type_id)() == (root.type_id)()
                && entry.differs_from_stored()
        });
        let (ids, entries): (Vec<_>, Vec<_>) = unsaved.map(|(id, entry)| (&**id, entry)).unzip();
        let Some(any) = entries.first() else { return Ok(Vec::new()) };
        let kept = entries.iter().filter(|entry| entry.intent == Intent::Keep);
        let kept = Vec::from_iter(kept.map(|entry| entry.tracked.shared()));

        let mut in_memory = condition.clone();
        self.answer_references(&mut in_memory, kept.iter().map(|root| &**root as _).collect()).await?;
        let mut passing = Vec::new();
        for aggregate in kept {
            let passes = in_memory.holds(&*aggregate, None).map_err(|error| {
                let message =
                    format!("{} has unsaved changes, and {error}; save it first", aggregate.reference());
                Error::Query(Fault::new(message))
            })?;
            passing.extend(passes.then_some(aggregate));
        }
        *condition =
            Expr::All(vec![std::mem::replace(condition, Expr::TooDeep), any.tracked.other_than(&ids)]);
        Ok(passing)
    }

    /// Makes each reference lead to unsaved aggregates as they are here.
    fn redirect<'f>(&'f self, condition: &'f mut Expr) -> BoxFuture<'f, Result<()>> {
        async move {
            for Predicate { test, .. } in predicates(condition) {
                match test {
                    Test::Satisfies(inner) => self.redirect(inner).await?,
                    Test::Among { target, path, condition } => {
                        let unsaved = self.divide(target.info, condition).await?;
                        let held = unsaved.iter().flat_map(|root| values_at(&**root, path));
                        let held = Vec::from_iter(held.filter_map(target.copy));
                        if !held.is_empty() {
                            let either = [std::mem::replace(test, Test::Exists), Test::OneOf(held)];
                            *test = Test::Satisfies(Expr::Any(either.map(|test| at(&[], test)).into()));
                        }
                    }
                    _ => {}
                }
            }
            Ok(())
        }
        .boxed()
    }

    /// Replaces each reference with those of the subjects' ids for which the backend says that it holds.
    async fn answer_references(&self, condition: &mut Expr, subjects: Vec<&(dyn Any + Sync)>) -> Result<()> {
        let mut references = Vec::new();
        gather(condition, &Vec::from_iter(subjects.into_iter().map(|subject| subject as _)), &mut references);
        for (test, ids) in references {
            if let Test::Among { target, path, condition } = &*test {
                *test = Test::OneOf(self.held_by_stored(*target, path, condition, ids).await?);
            }
        }
        Ok(())
    }

    /// Those of `ids` that a stored aggregate which meets the condition has at the end of `path`.
    async fn held_by_stored(
        &self,
        target: Target,
        path: &[Segment],
        condition: &Expr,
        mut ids: Vec<Operand>,
    ) -> Result<Vec<Operand>> {
        let (store, mut held) = (&self.map.store, Vec::new());
        // Many may hold one id, so it asks for no more than it can use, and again for the ids that are left.
        while !ids.is_empty() {
            let filter = Filter {
                root: target.info,
                condition: Expr::All(vec![at(path, Test::OneOf(ids.clone())), condition.clone()]),
                targets: [&self.filter.targets[..], &[target.info]].concat(),
            };
            let (size, known) = (ids.len().min(store.rules.page_limit()), held.len());
            let search = Search { filter, sort: Vec::new(), start: Start::First, size, look_ahead: true };
            let found = store.read(Read::Search(&search)).await?;
            for stored in &found.aggregates {
                let visible = deleted_children::hide(&store.rules, &*stored.root);
                let theirs = values_at(visible.as_deref().unwrap_or(&*stored.root), path);
                held.extend(ids.extract_if(.., |id| theirs.iter().any(|value| id.value().equals(*value))));
            }
            if found.next.is_none() || held.len() == known {
                break;
            }
        }
        Ok(held)
    }
}

/// Each reference in `condition`, with the ids that the subjects have there.
fn gather<'e>(condition: &'e mut Expr, subjects: &[&dyn Any], found: &mut Vec<(&'e mut Test, Vec<Operand>)>) {
    for Predicate { path, test } in predicates(condition) {
        let values = Vec::from_iter(subjects.iter().flat_map(|subject| values_at(*subject, path)));
        match test {
            Test::Satisfies(inner) => gather(inner, &values, found),
            Test::Among { target, .. } => {
                let ids = values.into_iter().filter_map(target.copy).collect();
                found.push((test, ids));
            }
            _ => {}
        }
    }
}

/// Those that it combines, without any inside them.
fn predicates(condition: &mut Expr) -> Vec<&mut Predicate> {
    match condition {
        Expr::All(terms) | Expr::Any(terms) => terms.iter_mut().flat_map(predicates).collect(),
        Expr::Not(inner) => predicates(inner),
        Expr::Test(predicate) => vec![predicate],
        Expr::Native(_) | Expr::TooDeep => Vec::new(),
    }
}

fn at(path: &[Segment], test: Test) -> Expr {
    Expr::Test(Box::new(Predicate { path: path.to_vec(), test }))
}
