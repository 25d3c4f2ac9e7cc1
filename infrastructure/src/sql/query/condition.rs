//! The logic of a specification. Every condition written here is true or false and never NULL, so
//! `NOT` means what `!` does.

use std::any::Any;

use holdfast_application::Result;
use holdfast_domain::reflect::{Expr, Segment, Target, Test};
use sea_orm::Condition;
use sea_orm::sea_query::Query;

use super::walk::{Goal, Holds, Place};
use super::{Translator, refusal};
use crate::sql::{Sql, tagged};

pub(super) const TRUE: &str = "1 = 1";
pub(super) const FALSE: &str = "1 = 0";

impl<'s> Translator<'s> {
    pub(super) fn condition(&mut self, expr: &Expr, place: &Place<'s>) -> Result<Sql> {
        match expr {
            Expr::All(terms) => Ok(joined(&self.conditions(terms, place)?, " AND ", TRUE)),
            Expr::Any(terms) => Ok(joined(&self.conditions(terms, place)?, " OR ", FALSE)),
            Expr::Not(inner) => {
                let mut sql = Sql::new("NOT (");
                sql.append(&self.condition(inner, place)?).push(")");
                Ok(sql)
            }
            Expr::Test(predicate) => {
                self.walk(place, &predicate.path, Goal::Condition, &mut |this, place| {
                    this.test(&predicate.test, place)
                })
            }
            Expr::Native(condition) => self.native(condition.value(), place),
            Expr::TooDeep => Err(refusal("the specification is nested too deeply".into())),
        }
    }

    fn conditions(&mut self, terms: &[Expr], place: &Place<'s>) -> Result<Vec<Sql>> {
        terms.iter().map(|term| self.condition(term, place)).collect()
    }

    fn test(&mut self, test: &Test, place: &Place<'s>) -> Result<Sql> {
        match test {
            Test::Exists => Ok(Sql::new(TRUE)),
            Test::OneOf(operands) => self.one_of(place, operands),
            Test::Compare(comparison, operand, compare) => {
                self.compare(place, *comparison, (operand, *compare))
            }
            Test::Text(text) => self.text(place, text),
            Test::Satisfies(inner) => self.condition(inner, place),
            Test::Among { target, path, condition } => self.among(place, *target, path, condition),
        }
    }

    fn among(&mut self, ours: &Place<'s>, target: Target, path: &[Segment], condition: &Expr) -> Result<Sql> {
        let alias = self.alias();
        let root = self.root(target.info, alias)?;
        let holds_it = self.walk(&root, path, Goal::Condition, &mut |this, theirs| {
            let (left, right) = (theirs.columns()?, ours.columns()?);
            if left.len() != right.len() || left.iter().zip(&right).any(|(a, b)| a.kind != b.kind) {
                return Err(ours.cannot("be joined to an id that is stored in another form"));
            }
            let same = |(a, b)| Sql::new(this.syntax.same_key((a, &theirs.name(a)), (b, &ours.name(b))));
            Ok(joined(&left.into_iter().zip(right).map(same).collect::<Vec<_>>(), " AND ", TRUE))
        })?;
        let mut sql =
            Sql::new(format!("EXISTS (SELECT 1 FROM {} AS {} WHERE ", root.table.quoted, root.alias));
        sql.append(&holds_it).push(" AND ").append(&self.condition(condition, &root)?);
        if !root.table.tags.is_empty() {
            sql.and().absorb(tagged(self.syntax, root.table, &root.table.tags, &root.alias));
        }
        sql.push(")");
        Ok(sql)
    }

    /// The condition names its table, which here has an alias, so it gets a select of its own.
    fn native(&self, condition: &dyn Any, place: &Place<'s>) -> Result<Sql> {
        let (Holds::Entity, Some(condition)) = (place.holds, condition.downcast_ref::<Condition>()) else {
            return Err(place.cannot("take this condition"));
        };
        let identity = || place.table.identity.iter().map(|&column| &place.table.columns[column]);
        let mut select = Query::select();
        select
            .columns(identity().map(|column| column.name))
            .from(place.table.model.table_ref())
            .cond_where(condition.clone());
        let mut sql = Sql::new("(");
        sql.list(", ", identity(), |sql, column| _ = sql.push(&place.name(column))).push(") IN (");
        self.syntax.render(&select, &mut sql);
        sql.push(")");
        Ok(sql)
    }
}

/// In groups, since engines parse a long chain into a deep tree and SQLite refuses one past 1,000 levels.
pub(super) fn joined(terms: &[Sql], operator: &str, if_empty: &str) -> Sql {
    const GROUP: usize = 8;
    match terms {
        [] => Sql::new(if_empty),
        [only] => only.clone(),
        _ => {
            let mut sql = Sql::new("(");
            let groups = terms.chunks(terms.len().div_ceil(GROUP));
            sql.list(operator, groups, |sql, group| _ = sql.append(&joined(group, operator, if_empty)))
                .push(")");
            sql
        }
    }
}
