//! Finds the schema that the history is in, whatever has become of PostgreSQL's search path.

use holdfast_application::Result;
use sea_orm_migration::sea_orm::ConnectionTrait;

use super::Tables;
use super::name::is_holdfasts;
use crate::admin::{self, Admin, SearchPath};
use crate::set::Migration;
use crate::{State, failed, refusal};

const LOOKING: &str = "looking for the migration history";

impl Tables {
    /// The same tables, in the schema that has them or else is to have them.
    pub async fn locate(
        self,
        admin: &dyn Admin,
        connection: &impl ConnectionTrait,
        known: &[Migration],
    ) -> Result<Self> {
        let Some(path) = SearchPath::read(admin, connection).await.map_err(failed(LOOKING))? else {
            return Ok(self);
        };
        let home = self.home(&path, admin, connection, known).await?;
        let mut tables = self.within(home.as_deref());
        if home.as_ref() != path.schemas.first() {
            // They may have been created after the path had changed.
            let holders = path.holders(connection, &self.notes.name).await.map_err(failed(LOOKING))?;
            let has_notes = |schema: Option<&String>| holders.iter().any(|it| Some(&it.schema) == schema);
            if !has_notes(home.as_ref()) && has_notes(path.schemas.first()) {
                tables.notes.schema = path.schemas.first().cloned();
            }
        }
        if !path.is_chosen {
            tables.neighbours = path.schemas;
            tables.neighbours.retain(|schema| Some(schema) != home.as_ref());
        }
        Ok(tables)
    }

    async fn home(
        &self,
        path: &SearchPath,
        admin: &dyn Admin,
        connection: &impl ConnectionTrait,
        known: &[Migration],
    ) -> Result<Option<String>> {
        let first = path.schemas.first();
        let present = admin::tables_in(admin, connection, first.map(String::as_str)).await;
        if first.is_some() && present.map_err(failed(LOOKING))?.contains(&self.applied.name) {
            return Ok(first.cloned());
        }
        for holder in path.holders(connection, &self.applied.name).await.map_err(failed(LOOKING))? {
            let schema = holder.schema;
            if Some(&schema) == path.displaced.as_ref() {
                return Ok(Some(schema));
            }
            // Whoever names a schema wants a history of its own there, as each tenant has.
            let is_on_path = path.schemas.contains(&schema);
            let is_near = is_on_path || (!path.is_chosen && holder.is_own);
            if !is_near || !self.within(Some(&schema)).has_any(admin, connection, known).await? {
                continue;
            }
            if is_on_path && !path.is_chosen {
                return Ok(Some(schema));
            }
            let new = first.map_or("SCHEMA", String::as_str);
            return Err(refusal(format!(
                "the history of these migrations is in the schema `{schema}`, but the search path is `{}`; \
                 put `{schema}` first, or start a second history with `up -n 0 --database-schema {new}`",
                path.setting,
            )));
        }
        Ok(first.cloned())
    }

    /// Whether this is a history of the `known` migrations, and not of another application's.
    async fn has_any(
        &self,
        admin: &dyn Admin,
        connection: &impl ConnectionTrait,
        known: &[Migration],
    ) -> Result<bool> {
        let backend = connection.get_database_backend();
        let mut history = self.read(admin, connection).await.map_err(failed(LOOKING))?;
        history.follow_renames(known, backend);
        Ok(history.statuses(known, backend).iter().any(|status| {
            status.is_known
                && !matches!(status.state, State::Pending | State::Edited)
                && !is_holdfasts(&status.name)
        }))
    }

    fn within(&self, schema: Option<&str>) -> Self {
        let mut tables = self.clone();
        tables.applied.schema = schema.map(Into::into);
        tables.notes.schema = schema.map(Into::into);
        tables
    }
}
