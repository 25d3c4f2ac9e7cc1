//! Turns specifications into SQL that gives the same answers as they do in memory.

mod bound;
mod condition;
mod conversion;
mod cursor;
mod equality;
mod leaf;
mod page;
mod walk;

use std::sync::atomic::{AtomicBool, Ordering};

use bound::Bound;
pub(crate) use conversion::Ordered;
use holdfast_application::backend::Filter;
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::Entity;
use holdfast_domain::reflect::{EntityInfo, Expr, Operand};
use holdfast_domain::spec::Spec;
pub(crate) use page::next_position;
use sea_orm::sea_query::IntoCondition;

use crate::catalog::{Column, Schema};
use crate::sql::{Sql, Syntax};
use crate::value::Cell;

/// A specification made of a sea-orm condition on the table of `T`, for what the domain's terms cannot
/// say. It combines with any other, and is false where the condition is NULL. Only a database can
/// evaluate it.
pub fn sql_spec<T: Entity>(condition: impl IntoCondition) -> Spec<T> {
    Spec::from_expr(Expr::Native(Operand::new(condition.into_condition())), 1)
}

pub(crate) struct Translator<'s> {
    syntax: &'s dyn Syntax,
    schemas: Vec<&'s Schema>,
    aliases: usize,
    /// The converted columns that its conditions compare or search, each with the cell that it is compared with, or NULL.
    pub compared: Vec<(Ordered<'s>, Cell)>,
    /// Those that its page sorts by, each with its place among a root's notes.
    pub sorted: Vec<(Ordered<'s>, usize)>,
    /// Rows with a zero date have to be sorted as if it were NULL, which no index serves.
    pub meets_zero_dates: bool,
    met_limit: AtomicBool,
}

impl<'s> Translator<'s> {
    /// `schemas` has one for each of a filter's targets.
    pub fn new(syntax: &'s dyn Syntax, schemas: Vec<&'s Schema>) -> Self {
        Self {
            syntax,
            schemas,
            aliases: 0,
            compared: Vec::new(),
            sorted: Vec::new(),
            meets_zero_dates: false,
            met_limit: false.into(),
        }
    }

    /// Whether it has answered a test itself, because the column cannot hold the value.
    pub fn has_met_limit(&self) -> bool {
        self.met_limit.load(Ordering::Relaxed)
    }

    fn bound(&self, cell: &Cell, column: &Column) -> Bound {
        let bound = Bound::of(self.syntax, cell, column);
        if matches!(bound, Bound::BelowAll | Bound::AboveAll) && !matches!(cell, Cell::Pending(_)) {
            self.met_limit.store(true, Ordering::Relaxed);
        }
        bound
    }

    /// The filter as a condition on the root's table, which is called `alias`. Empty if all pass.
    pub fn filter(&mut self, filter: &Filter, alias: &str) -> Result<Sql> {
        if filter.condition.is_always() {
            return Ok(Sql::default());
        }
        self.aliases = 0;
        let root = self.root(filter.root, alias.to_owned())?;
        let mut condition = self.condition(&filter.condition, &root)?;
        self.syntax.ease_planning(&mut condition);
        Ok(condition)
    }

    fn schema(&self, root: &'static EntityInfo) -> Result<&'s Schema> {
        let found =
            self.schemas.iter().rev().find(|schema| (schema.layout.root.type_id)() == (root.type_id)());
        found.copied().ok_or(Error::Unmapped(root.name))
    }

    fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("q{}", self.aliases)
    }
}

fn refusal(message: String) -> Error {
    Error::Query(Fault::new(message))
}
