//! Turns specifications into SQL that gives the same answers as they do in memory.

mod bound;
mod condition;
mod cursor;
mod leaf;
mod page;
mod walk;

use std::sync::Arc;

use holdfast_application::backend::{Filter, Found, Search, Stored};
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::Entity;
use holdfast_domain::reflect::{AnyId, EntityInfo, Expr, Operand};
use holdfast_domain::spec::Spec;
use sea_orm::sea_query::IntoCondition;
use tracing::Instrument;
use tracing::field::Empty;

use crate::dialect::Dialect;
use crate::engine::Engine;
use crate::load::{self, Freshness, Source};
use crate::schema::Schema;
use crate::session::Session;
use crate::sql::Sql;

/// A specification made of a sea-orm condition on the table of `T`, for what the domain's terms cannot
/// say. It combines with any other, and is false where the condition is NULL. Only a database can
/// evaluate it.
pub fn sql_spec<T: Entity>(condition: impl IntoCondition) -> Spec<T> {
    Spec::from_expr(Expr::Native(Operand::new(condition.into_condition())), 1)
}

/// The reads of one filter.
pub(crate) struct Reading<'a> {
    session: &'a Session<'a>,
    filter: &'a Filter,
    /// One for each of the filter's targets, so the root's is last.
    schemas: Vec<Arc<Schema>>,
}

impl<'a> Reading<'a> {
    pub async fn new(engine: &Engine, session: &'a Session<'a>, filter: &'a Filter) -> Result<Self> {
        let mut schemas = Vec::with_capacity(filter.targets.len());
        for target in &filter.targets {
            schemas.push(engine.schema(session, target).await?);
        }
        Ok(Self { session, filter, schemas })
    }

    pub fn schema(&self) -> Result<&Schema> {
        self.translator().schema(self.filter.root)
    }

    /// The filter as a condition on the root's table, which is called `alias`. Empty if all pass.
    pub fn condition(&self, alias: &str) -> Result<Sql> {
        if self.filter.condition.is_always() {
            return Ok(Sql::default());
        }
        let mut translator = self.translator();
        let root = translator.root(self.filter.root, alias.to_owned())?;
        let mut condition = translator.condition(&self.filter.condition, &root)?;
        translator.dialect.ease_planning(&mut condition);
        Ok(condition)
    }

    pub async fn load(&self, ids: &[&dyn AnyId]) -> Result<Vec<Stored>> {
        let schema = self.schema()?;
        let keys: Vec<_> =
            ids.iter().filter_map(|id| load::key_of(self.session.dialect(), schema.root(), *id)).collect();
        self.traced(load::by_key(self.session, schema, &keys, &self.condition("t")?, Freshness::Snapshot))
            .await
    }

    pub async fn exists(&self, id: Option<&dyn AnyId>) -> Result<bool> {
        let (dialect, root) = (self.session.dialect(), self.schema()?.root());
        let source = match id.map(|id| load::key_of(dialect, root, id)) {
            None => Source::all(root),
            Some(Some(key)) => Source::keyed(dialect, root, &[key]),
            Some(None) => return Ok(false),
        };
        let mut sql = source.narrowed(&self.condition("t")?).select("1");
        sql.push(" LIMIT 1");
        Ok(!self.traced(self.session.query(sql, Some(root))).await?.is_empty())
    }

    pub async fn count(&self) -> Result<u64> {
        let sql = Source::all(self.schema()?.root()).narrowed(&self.condition("t")?).select("count(*)");
        Ok(self
            .traced(self.session.read::<(i64,)>(sql))
            .await?
            .first()
            .map_or(0, |(count,)| count.unsigned_abs()))
    }

    pub async fn search(&self, search: &Search) -> Result<Found> {
        self.traced(page::search(self, search)).await
    }

    async fn traced<T>(&self, read: impl Future<Output = Result<T>>) -> Result<T> {
        let span = tracing::info_span!(
            "holdfast.load",
            otel.kind = "client",
            db.system.name = self.session.dialect().system(),
            db.operation.name = "SELECT",
            db.collection.name = self.schemas.last().map(|schema| schema.root().name()),
            db.response.returned_rows = Empty,
            holdfast.aggregate = self.filter.root.name,
            holdfast.statements = Empty,
            "error.type" = Empty,
        );
        if span.is_disabled() {
            return read.await;
        }
        let outcome = read.instrument(span.clone()).await;
        span.record("db.response.returned_rows", self.session.rows())
            .record("holdfast.statements", self.session.statements());
        outcome.inspect_err(|error| _ = span.record("error.type", error.name()))
    }

    fn translator(&self) -> Translator<'_> {
        Translator { dialect: self.session.dialect(), schemas: &self.schemas, aliases: 0 }
    }
}

struct Translator<'s> {
    dialect: &'static dyn Dialect,
    schemas: &'s [Arc<Schema>],
    aliases: usize,
}

impl<'s> Translator<'s> {
    fn schema(&self, root: &'static EntityInfo) -> Result<&'s Schema> {
        let found =
            self.schemas.iter().rev().find(|schema| (schema.layout.root.type_id)() == (root.type_id)());
        found.map(|schema| &**schema).ok_or(Error::Unmapped(root.name))
    }

    fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("q{}", self.aliases)
    }
}

fn refusal(message: String) -> Error {
    Error::Query(Fault::new(message))
}
