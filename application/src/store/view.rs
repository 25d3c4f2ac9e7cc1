//! What a store's scopes and soft deletion let through. Every read and write passes here.

use holdfast_domain::Aggregate;
use holdfast_domain::reflect::{AnyId, EntityInfo, Expr, Node, SegmentKind, Test};
use holdfast_domain::spec::Spec;

use super::Store;
use crate::backend::Filter;
use crate::rules::SoftDeletion;
use crate::{Error, Fault, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scopes {
    Enforced,
    Lifted,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Deleted {
    Hidden,
    Shown,
}

impl Store {
    /// `spec`, narrowed to what this store may see of `A` and of each aggregate that it refers to.
    #[doc(hidden)]
    pub fn filter<A: Aggregate>(&self, spec: Spec<A>) -> Result<Filter> {
        let (condition, nesting) = spec.into_expr();
        self.narrowed(A::INFO, condition, nesting)
    }

    pub(crate) fn narrowed(
        &self,
        root: &'static EntityInfo,
        mut condition: Expr,
        nesting: usize,
    ) -> Result<Filter> {
        let limit = self.rules.nesting_limit();
        if nesting > limit {
            return Err(Error::Query(Fault::new(format!(
                "the specification of {} is nested {nesting} levels deep, and the limit is {limit}; \
                 flatten it, or raise `Rules::max_nesting`",
                root.name,
            ))));
        }
        let mut targets = Vec::new();
        let mut narrow = |info: &'static EntityInfo, condition: &mut Expr| -> Result<()> {
            self.backend.supports(info)?;
            let mut terms = self.scopes_of(info)?;
            let hidden = self.soft_deletion(info).filter(|_| self.deleted == Deleted::Hidden);
            terms.extend(hidden.map(|deletion| deletion.is_live.clone()));
            if !terms.is_empty() {
                terms.push(std::mem::replace(condition, Expr::TooDeep));
                *condition = Expr::All(terms);
            }
            targets.push(info);
            Ok(())
        };
        condition.visit_targets(&mut narrow).and_then(|()| narrow(root, &mut condition))?;
        Ok(Filter { root, condition, targets })
    }

    /// Fails unless this state of an aggregate is inside this store's scopes.
    pub(crate) fn require_in_scope(&self, state: &dyn Node) -> Result<()> {
        if self.is_in_scope(state)? { Ok(()) } else { Err(outside(state)) }
    }

    pub(crate) fn is_in_scope(&self, state: &dyn Node) -> Result<bool> {
        let info = state.entity_info();
        Expr::All(self.scopes_of(info)?).holds(state, None).map_err(|error| {
            let message = format!("the scope of {} can test only its own fields", info.name);
            Error::Configuration(Fault::new(message).caused_by(error))
        })
    }

    /// Whether its scopes test a field that only the database fills, so that memory cannot vouch for them.
    pub(crate) fn has_scope_on_read_only_field(&self, info: &'static EntityInfo) -> Result<bool> {
        let scopes = self.scopes_of(info)?;
        let names =
            if scopes.is_empty() { Vec::new() } else { self.backend.storage().read_only_fields(info) };
        Ok(scopes.iter().any(|scope| mentions(scope, &names)))
    }

    /// Fails if one of these aggregates is stored outside this store's scopes by now.
    pub(crate) async fn require_stored_in_scope(
        &self,
        root: &'static EntityInfo,
        ids: &[&dyn AnyId],
    ) -> Result<()> {
        let condition = Expr::Not(Box::new(Expr::All(self.scopes_of(root)?)));
        let filter = self.unscoped().including_deleted().narrowed(root, condition, 1)?;
        self.backend.load(&filter, ids).await?.first().map_or(Ok(()), |stored| Err(outside(&*stored.root)))
    }

    pub(crate) fn soft_deletion(&self, info: &EntityInfo) -> Option<&SoftDeletion> {
        self.rules.of((info.type_id)())?.soft_deletion.as_ref()
    }

    fn scopes_of(&self, info: &EntityInfo) -> Result<Vec<Expr>> {
        let rules = self.rules.of((info.type_id)()).filter(|_| self.scopes == Scopes::Enforced);
        let conditions =
            rules.into_iter().flat_map(|rules| &rules.scopes).map(|scope| scope(&self.attachments));
        conditions.collect::<Result<_, _>>().map_err(|missing| {
            Error::OutOfScope(Fault::new(format!(
                "{} is scoped by `{missing}`, and none is attached; use `store.with(..)`, or `store.unscoped()` to reach all",
                info.name,
            )))
        })
    }
}

#[cfg(feature = "history")]
impl Store {
    pub(crate) fn has_scopes(&self, root: &EntityInfo) -> Result<bool> {
        Ok(!self.scopes_of(root)?.is_empty())
    }

    /// Whether its scopes test a field with one of these names.
    pub(crate) fn scopes_test(&self, root: &EntityInfo, fields: &[&'static str]) -> Result<bool> {
        Ok(self.scopes_of(root)?.iter().any(|scope| mentions(scope, fields)))
    }

    /// Whether the database's own policies stand for a scope.
    pub(crate) fn obeys_row_security(&self, root: &'static EntityInfo) -> bool {
        self.scopes == Scopes::Enforced && self.backend.storage().has_row_security(root)
    }

    /// Whether a load would pass over this root as soft-deleted.
    pub(crate) fn hides(&self, root: &dyn Node) -> bool {
        self.deleted == Deleted::Hidden
            && self.soft_deletion(root.entity_info()).is_some_and(|deletion| deletion.is_marked(root))
    }
}

fn outside(state: &dyn Node) -> Error {
    let message = format!("{} is, or would be, outside this store's scope", state.reference());
    Error::OutOfScope(Fault::new(message))
}

fn mentions(condition: &Expr, fields: &[&'static str]) -> bool {
    match condition {
        Expr::All(terms) | Expr::Any(terms) => terms.iter().any(|term| mentions(term, fields)),
        Expr::Not(inner) => mentions(inner, fields),
        Expr::Test(predicate) => {
            predicate
                .path
                .iter()
                .any(|step| matches!(step.kind, SegmentKind::Field(name) if fields.contains(&name)))
                || matches!(&predicate.test, Test::Satisfies(inner) if mentions(inner, fields))
        }
        Expr::Native(_) | Expr::TooDeep => false,
    }
}
