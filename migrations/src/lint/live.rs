//! Asks the live database about the tables and objects that the migrations name.

mod mysql;
mod postgres;
mod sqlite;

use sea_orm_migration::DbErr;
use sea_orm_migration::sea_orm::sea_query::{Expr, Query};
use sea_orm_migration::sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend, Statement, TryGetableMany};

use super::effect::{Check, Column, Name, Object};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Server {
    Postgres,
    MySql,
    MariaDb,
    Sqlite,
}

impl Server {
    pub fn is_mysql_like(self) -> bool {
        matches!(self, Self::MySql | Self::MariaDb)
    }

    /// Whether these name one column.
    pub fn is_same(self, one: &str, other: &str) -> bool {
        one == other || (self != Self::Postgres && one.to_lowercase() == other.to_lowercase())
    }
}

/// A table or a view.
#[derive(Clone, Debug, Default)]
pub(super) struct Table {
    pub is_view: bool,
    pub is_filled: bool,
    pub columns: Vec<Column>,
    pub indexes: Vec<String>,
    pub checks: Vec<Check>,
    /// MySQL's, for the columns that name none.
    pub charset: Option<String>,
    /// MySQL's storage engine, unless it is InnoDB.
    pub other_engine: Option<String>,
    pub has_fulltext: bool,
}

pub(super) struct Live<'a> {
    connection: &'a DatabaseConnection,
    pub server: Server,
    /// The schemas in which a bare name is looked for.
    pub path: Vec<String>,
    /// Whether the case of a table's name is of no account.
    pub ignores_case: bool,
}

impl<'a> Live<'a> {
    pub async fn open(connection: &'a DatabaseConnection) -> Result<Self, DbErr> {
        let live = Self { connection, server: Server::Sqlite, path: vec!["main".into()], ignores_case: true };
        match connection.get_database_backend() {
            DbBackend::Postgres => postgres::open(live).await,
            DbBackend::MySql => mysql::open(live).await,
            _ => Ok(live),
        }
    }

    pub async fn table(&self, schema: &str, name: &str) -> Result<Option<Table>, DbErr> {
        let table = match self.server {
            Server::Postgres => postgres::table(self, schema, name).await?,
            Server::MySql | Server::MariaDb => mysql::table(self, schema, name).await?,
            Server::Sqlite => sqlite::table(self, schema, name).await?,
        };
        let Some(mut table) = table else { return Ok(None) };
        if !table.is_view && !table.is_filled {
            let query = Query::select()
                .expr(Expr::cust("1"))
                .from((schema.to_owned(), name.to_owned()))
                .limit(1)
                .take();
            // One that this user may not read, or that stays locked, is taken to have rows.
            table.is_filled = !matches!(self.connection.query_one(&query).await, Ok(None));
        }
        for column in &mut table.columns {
            column.is_in_use = true;
        }
        Ok(Some(table))
    }

    /// Whether a schema has tables, a type or an extension is that of a column, or a routine can be called.
    pub async fn is_in_use(&self, object: &Object, schema: &str) -> Result<bool, DbErr> {
        match self.server {
            Server::Postgres => postgres::is_in_use(self, object, schema).await,
            Server::MySql | Server::MariaDb => mysql::is_in_use(self, object, schema).await,
            Server::Sqlite => sqlite::has_tables(self).await,
        }
    }

    /// The tables that a cascade from this one empties.
    pub async fn referrers(&self, schema: &str, name: &str) -> Result<Vec<Name>, DbErr> {
        if self.server == Server::Postgres {
            postgres::referrers(self, schema, name).await
        } else {
            Ok(Vec::new())
        }
    }

    /// Whether a function gives each row another value. `None` if the server has none of that name.
    pub async fn is_volatile(&self, function: &str) -> Result<Option<bool>, DbErr> {
        match self.server {
            Server::Postgres => postgres::is_volatile(self, function).await,
            _ => Ok(Some(mysql::is_volatile(function))),
        }
    }

    async fn rows<T: TryGetableMany>(&self, query: &str, values: &[&str]) -> Result<Vec<T>, DbErr> {
        let values = values.iter().map(|value| (*value).into());
        let statement = Statement::from_sql_and_values(self.connection.get_database_backend(), query, values);
        self.connection
            .query_all_raw(statement)
            .await?
            .iter()
            .map(|row| row.try_get_many_by_index())
            .collect()
    }

    async fn texts(&self, query: &str, values: &[&str]) -> Result<Vec<String>, DbErr> {
        Ok(self.rows::<(String,)>(query, values).await?.into_iter().map(|(text,)| text).collect())
    }
}
