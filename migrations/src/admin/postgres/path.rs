//! The search path, which says where a bare name leads.

use sea_orm_migration::DbErr;
use sea_orm_migration::sea_orm::{ConnectionTrait, DbBackend, Statement};

use super::HOME;
use crate::admin::{Admin, Syntax, bound_rows, rows};

const HOLDERS: &str = "\
    SELECT n.nspname::text, pg_get_userbyid(c.relowner) = current_user \
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace \
    WHERE c.relname::text = $1 AND c.relkind IN ('r', 'p') AND c.relpersistence <> 't' \
    AND has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT') \
    ORDER BY array_position(current_schemas(false), n.nspname), 1";

pub(crate) struct SearchPath {
    pub setting: String,
    /// Those of it that exist.
    pub schemas: Vec<String>,
    /// Whether the client set it, and not the server, the database or the role.
    pub is_chosen: bool,
    /// The schema of a history that the user's own schema has come in front of.
    pub displaced: Option<String>,
}

/// A schema that has a certain table.
pub(crate) struct Holder {
    pub schema: String,
    /// Whether the table belongs to the connection's user.
    pub is_own: bool,
}

impl SearchPath {
    /// The other engines have none.
    pub async fn read(admin: &dyn Admin, connection: &impl ConnectionTrait) -> Result<Option<Self>, DbErr> {
        if admin.syntax() != Syntax::Postgres {
            return Ok(None);
        }
        let query = format!(
            "SELECT s.setting, s.source IN ('client', 'session'), NULLIF({HOME}, current_schema())::text, p.name::text \
             FROM pg_settings s LEFT JOIN unnest(current_schemas(false)) WITH ORDINALITY AS p(name, place) ON true \
             WHERE s.name = 'search_path' ORDER BY p.place"
        );
        let found = rows::<(String, bool, Option<String>, Option<String>)>(connection, &query).await?;
        let schemas = found.iter().filter_map(|row| row.3.clone()).collect();
        let first = found.into_iter().next();
        Ok(first.map(|(setting, is_chosen, displaced, _)| Self { setting, schemas, is_chosen, displaced }))
    }

    /// The schemas in which the user can read a table of this name, those of the path first.
    pub async fn holders(
        &self,
        connection: &impl ConnectionTrait,
        table: &str,
    ) -> Result<Vec<Holder>, DbErr> {
        let query = Statement::from_sql_and_values(DbBackend::Postgres, HOLDERS, [table.into()]);
        let found = bound_rows(connection, query).await?;
        Ok(found.into_iter().map(|(schema, is_own)| Holder { schema, is_own }).collect())
    }
}
