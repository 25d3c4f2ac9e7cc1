//! Follows a specification's path through a mapping, to the columns at its end.

use holdfast_application::{Error, Result};
use holdfast_domain::reflect::{EntityInfo, Follow, MAX_NESTING, Operand, Segment, SegmentKind, Value, Wrap};

use super::condition::{FALSE, joined};
use super::{Translator, refusal};
use crate::catalog::{Column, Schema, Table};
use crate::mapping::{Content, Form, LinkLayout, MAP_KEY, Shape};
use crate::sql::{Sql, link_condition, top_level_condition};

/// Something in one row.
#[derive(Clone)]
pub(super) struct Place<'s> {
    pub schema: &'s Schema,
    pub table: &'s Table,
    pub alias: String,
    pub holds: Holds<'s>,
    /// The fields that led here, for messages.
    label: String,
}

#[derive(Clone, Copy)]
pub(super) enum Holds<'s> {
    Entity,
    Collection(&'s LinkLayout),
    /// The second is set where the shape stores an `Option` of the value.
    Value(&'s Shape, Option<Inside>),
}

/// The ways from a value to an `Option` of it, and back.
#[derive(Clone, Copy)]
pub(super) struct Inside {
    pub wrap: Wrap,
    pub follow: Follow,
}

/// What a walk makes of the steps that may lead to nothing.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Goal {
    /// False.
    Condition,
    /// NULL.
    Scalar,
}

pub(super) type Finish<'f, 's> = &'f mut dyn FnMut(&mut Translator<'s>, &Place<'s>) -> Result<Sql>;

impl<'s> Translator<'s> {
    pub(super) fn root(&self, info: &'static EntityInfo, alias: String) -> Result<Place<'s>> {
        let schema = self.schema(info)?;
        Ok(Place { schema, table: schema.root(), alias, holds: Holds::Entity, label: info.name.to_owned() })
    }

    /// What `finish` makes of the end of `path`, inside whatever it takes to get there.
    pub(super) fn walk(
        &mut self,
        place: &Place<'s>,
        path: &[Segment],
        goal: Goal,
        finish: Finish<'_, 's>,
    ) -> Result<Sql> {
        if path.len() > MAX_NESTING {
            return Err(place.cannot(&format!("be followed for more than {MAX_NESTING} steps")));
        }
        let Some((step, rest)) = path.split_first() else { return finish(self, place) };
        match (&step.kind, place.holds) {
            (SegmentKind::Field(name), _) => self.walk(&place.field(name)?, rest, goal, finish),
            (SegmentKind::Present(wrap), Holds::Value(shape, _)) => {
                let holds = match &shape.form {
                    Form::Optional(inner) => place.holding(inner),
                    _ => Holds::Value(shape, Some(Inside { wrap: wrap.0, follow: step.follow.0 })),
                };
                let inner = self.walk(&Place { holds, ..place.clone() }, rest, goal, finish)?;
                let is_there = match &shape.form {
                    Form::Optional(inner) if !inner.links.is_empty() => self.has_any_part(place, inner)?,
                    _ => self.is_there(place, wrap.0)?,
                };
                let is_shared = |column: &usize| place.table.columns[*column].is_shared;
                let mut sql = Sql::default();
                match goal {
                    Goal::Condition => sql.push("(").absorb(is_there).push(" AND ").absorb(inner).push(")"),
                    // Its columns may be filled though it is absent.
                    Goal::Scalar if shape.columns.iter().any(is_shared) || is_there.parameters() > 0 => {
                        sql.push("CASE WHEN ").absorb(is_there).push(" THEN ").absorb(inner).push(" END")
                    }
                    Goal::Scalar => return Ok(inner),
                };
                Ok(sql)
            }
            (kind, Holds::Collection(link)) => {
                let (row, mut condition) = self.rows_of(place, link)?;
                if let SegmentKind::Member(id) = kind {
                    let id_field = row.table.entity.map_or(MAP_KEY, |entity| entity.fields[entity.id_field]);
                    condition.and().append(&self.one_of(&row.field(id_field)?, std::slice::from_ref(id))?);
                }
                let inner = self.walk(&row, rest, goal, finish)?;
                let mut sql = Sql::default();
                if goal == Goal::Scalar {
                    sql.push("(SELECT ").append(&inner);
                } else {
                    sql.push("EXISTS (SELECT 1");
                    condition.and().append(&inner);
                }
                sql.push_all([" FROM ", &row.table.quoted, " AS ", &row.alias]).filter(&condition).push(")");
                Ok(sql)
            }
            _ => Err(place.cannot("be looked into, since it is stored as one value")),
        }
    }

    /// The condition that an optional value with collections inside it is there.
    fn has_any_part(&mut self, place: &Place<'s>, shape: &Shape) -> Result<Sql> {
        let columns = shape.telling(place.table.column_layouts()).map(|column| &place.table.columns[column]);
        let mut signs = Vec::from_iter(
            columns.map(|column| Sql::new(self.syntax.is_present((column, &place.name(column))))),
        );
        for &link in &shape.links {
            let (row, condition) = self.rows_of(place, &place.table.links[link])?;
            let mut sql = Sql::new("EXISTS (SELECT 1");
            sql.push_all([" FROM ", &row.table.quoted, " AS ", &row.alias]).filter(&condition).push(")");
            signs.push(sql);
        }
        Ok(joined(&signs, " OR ", FALSE))
    }

    /// One row of a collection, and the condition that it belongs to `parent`.
    fn rows_of(&mut self, parent: &Place<'s>, link: &'s LinkLayout) -> Result<(Place<'s>, Sql)> {
        let (table, alias) = (&parent.schema.tables[link.child], self.alias());
        let mut condition = link_condition(self.syntax, (parent.table, &parent.alias), link, (table, &alias));
        if link.child != parent.table.index {
            top_level_condition(&mut condition, table, link, &alias);
        }
        let holds = match &link.content {
            Content::Entities { .. } => Holds::Entity,
            Content::Values(values) => Holds::Value(&values.shape, None),
        };
        let row = Place { table, alias, holds, ..parent.clone() };
        if let Some(live) = &table.live {
            condition.and().append(&self.condition(live, &row)?);
        }
        Ok((row, condition))
    }
}

impl<'s> Place<'s> {
    pub fn field(&self, name: &str) -> Result<Self> {
        let holds = match self.holds {
            Holds::Entity => {
                let index = self
                    .table
                    .entity
                    .and_then(|entity| entity.fields.iter().position(|field| *field == name));
                let value = self.table.fields.iter().find(|field| Some(field.index) == index);
                let link =
                    || self.table.links.iter().find(|link| Some(link.field) == index).map(Holds::Collection);
                value.map(|field| self.holding(&field.shape)).or_else(link)
            }
            Holds::Value(shape, _) => shape.part(name).map(|part| self.holding(part)),
            Holds::Collection(_) => None,
        };
        let holds = holds.ok_or_else(|| self.cannot("be looked into, since it is stored as one value"))?;
        Ok(Self { holds, label: format!("{}.{name}", self.label), ..self.clone() })
    }

    fn holding(&self, shape: &'s Shape) -> Holds<'s> {
        let table = self.table;
        shape.link().map_or(Holds::Value(shape, None), |link| Holds::Collection(&table.links[link]))
    }

    pub fn shape(&self) -> Result<&'s Shape> {
        match self.holds {
            Holds::Value(shape, _) if shape.links.is_empty() => Ok(shape),
            _ => Err(self.cannot("be compared as a whole; test what is in it")),
        }
    }

    pub fn columns(&self) -> Result<Vec<&'s Column>> {
        Ok(self.shape()?.columns.iter().map(|&column| &self.table.columns[column]).collect())
    }

    /// How the statement refers to one of its columns.
    pub fn name(&self, column: &Column) -> String {
        column.expression(&self.alias)
    }

    /// The `Option` around a value, where that is what its shape stores.
    pub fn stored(&self, operand: &Operand) -> Option<Box<dyn Value>> {
        let Holds::Value(_, Some(inside)) = self.holds else { return None };
        Some((inside.wrap)(operand.value()))
    }

    pub fn cannot(&self, what: &str) -> Error {
        refusal(format!("in SQL, `{}` cannot {what}", self.label))
    }
}
