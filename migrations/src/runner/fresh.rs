//! Drops all that the migrations are about to create again.

use holdfast_application::Result;
use sea_orm_migration::{DbErr, MigrationName};

use super::dry_run;
use super::locked::{Locked, apply};
use super::survey::{Survey, Target};
use crate::admin::{self, Outlier, SearchPath};
use crate::report::advised;
use crate::{Direction, State, failed, refusal};

impl Locked<'_> {
    pub async fn fresh(&mut self) -> Result<()> {
        let mut schemas = vec![self.tables.applied.schema.clone()];
        let outside = self.dropping_outliers().await?;
        let path = SearchPath::read(self.admin, &self.connection).await;
        if let Some(path) = path.map_err(failed("reading the search path"))? {
            let first = path.schemas.first();
            if let Some(home) = self.tables.schema().filter(|home| Some(*home) != first.map(String::as_str)) {
                if let Some(unknown) = self.survey().await?.unknown().last() {
                    return Err(refusal(format!(
                        "the history is in `{home}`, which is not first in the search path, and has `{unknown}`, \
                         which this binary does not; name the schema to clear with `--database-schema`"
                    )));
                }
                // The migrations start where they first did.
                self.settings.push(admin::putting_first(home));
                schemas.push(first.cloned());
                self.tables.notes.schema = self.tables.applied.schema.clone();
            }
        }
        self.clear(&schemas, &outside)
            .await
            .map_err(advised)
            .map_err(failed("dropping the schema's tables"))?;
        // What a history in another schema says is no longer so.
        let survey = Survey::take(self.known.clone(), self.admin, &self.connection, &self.tables).await?;
        self.apply_pending(survey, Target::ALL).await
    }

    async fn clear(&self, schemas: &[Option<String>], outside: &[String]) -> Result<(), DbErr> {
        apply(&self.connection, &self.settings).await?;
        let mut statements = Vec::new();
        for schema in schemas {
            statements.extend(self.admin.clearing(&self.connection, schema.as_deref()).await?);
        }
        let transaction = self.begin().await?;
        apply(&transaction, &statements).await?;
        apply(&transaction, outside).await?;
        transaction.commit().await
    }

    /// The statements that drop what the migrations have created outside their schema.
    async fn dropping_outliers(&self) -> Result<Vec<String>> {
        let existing = self.admin.schemas(&self.connection).await.map_err(failed("listing the schemas"))?;
        if existing.is_empty() {
            return Ok(Vec::new());
        }
        let own = existing.iter().find(|(_, is_own)| *is_own).map(|(name, _)| name.as_str());
        let (survey, home) = (self.survey().await?, self.tables.schema().or(own));
        let (mut outliers, mut dropped) = (Vec::new(), Vec::new());
        for (migration, status) in survey.known.iter().zip(&survey.statuses) {
            let (name, work) = (migration.name(), migration.work(Direction::Up, survey.backend)?);
            let preview = dry_run::preview(name, &work, Direction::Up, &self.connection).await?;
            let start = outliers.len();
            Outlier::gather(preview.statements(), self.admin.syntax(), &mut outliers);
            let has_run =
                status.state != State::Pending || status.applied_at.is_some() || status.held_back.is_some();
            for outlier in &outliers[start..] {
                let schema = outlier.as_schema();
                if let Some(home) = schema.filter(|_| schema == home) {
                    return Err(refusal(format!(
                        "`{name}` creates the schema `{home}`, which has to be there for the history; \
                         make that `CREATE SCHEMA IF NOT EXISTS`"
                    )));
                }
                // An extension that anything still needs is not dropped.
                let dropping = self.admin.dropping(outlier);
                if (has_run || outlier.is_extension()) && !dropping.is_empty() {
                    dropped.push(dropping);
                    continue;
                }
                let is_dropped = dropped.contains(&dropping);
                let mut obstacle = None;
                if let Some(schema) = schema.filter(|schema| existing.iter().any(|(it, _)| it == schema)) {
                    obstacle = Some(format!("the schema `{schema}`"));
                }
                if let Some((schema, table)) = outlier.as_table().filter(|(schema, _)| Some(*schema) != home)
                {
                    let tables = admin::tables_in(self.admin, &self.connection, Some(schema)).await;
                    if tables.map_err(failed("listing the tables"))?.iter().any(|it| it == table) {
                        obstacle = Some(format!("the table `{schema}.{table}`"));
                    }
                }
                if let Some(obstacle) = obstacle.filter(|_| !is_dropped) {
                    return Err(refusal(format!(
                        "`{name}` creates {obstacle}, which is there already and may be another application's; \
                         drop that yourself if nothing needs it"
                    )));
                }
            }
        }
        Ok(dropped.into_iter().rev().flatten().collect())
    }
}
