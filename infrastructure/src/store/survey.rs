//! Describes every table of a database as plain data, for `holdfast scaffold`. It only reads.

mod holding;
mod rows;
mod tables;

use holdfast_application::Result;
pub use holding::{Cast, Holding, RustType};
pub use rows::MOST_ROWS;
use sea_orm::DbBackend;
pub use tables::{Column, Filling, ForeignKey, OnDelete, Table};

pub use crate::catalog::TableKind;
use crate::catalog::{Listed, TableFacts};
use crate::driver::{Purpose, Session};
use crate::mapping::TableName;
use crate::store::SqlStore;

/// The tables of a store's database.
pub struct Survey {
    store: SqlStore,
    tables: Vec<Table>,
    /// For each table, empty unless it is an ordinary one in some schema.
    facts: Vec<TableFacts>,
}

impl Survey {
    /// Reads the catalog.
    pub async fn of(store: &SqlStore) -> Result<Self> {
        let session = store.database.session();
        // A program that was not told the schema finds neither a table nor a type by its bare name.
        let qualifies = store.database.has_search_path && session.can().backend == DbBackend::Postgres;
        let session = session.transaction(Purpose::Snapshot).await?;
        let (tables, facts) = session.conclude(read(&session, qualifies).await).await?;
        Ok(Self { store: store.clone(), tables, facts })
    }

    /// The engine.
    pub fn backend(&self) -> DbBackend {
        self.store.database.session().can().backend
    }

    /// By name, and then those of other schemas to which a foreign key leads.
    pub fn tables(&self) -> &[Table] {
        &self.tables
    }

    /// Corrects a table by its first [`MOST_ROWS`] rows, and says whether those were all.
    pub async fn check_rows(&mut self, table: usize) -> Result<bool> {
        let session = self.store.database.session().transaction(Purpose::Snapshot).await?;
        session.conclude(rows::check(&session, &mut self.tables[table], table, &self.facts).await).await
    }
}

async fn read(session: &Session<'_>, qualifies: bool) -> Result<(Vec<Table>, Vec<TableFacts>)> {
    let driver = session.driver();
    let mut listed = driver.list(session).await?;
    if qualifies {
        session.command("SET LOCAL search_path = pg_catalog").await?;
    }
    let mut facts = Vec::new();
    for table in &listed {
        facts.push(describe(session, table).await?);
    }
    let distant = facts.iter().flat_map(|it| &it.foreign_keys).filter(|key| key.to.schema != key.from.schema);
    for to in Vec::from_iter(distant.map(|key| key.to.clone())) {
        let is_listed = |it: &Listed| it.name == to.name && it.schema.as_ref() == Some(&to.schema);
        if !facts.iter().any(|known| known.id == to) && !listed.iter().any(is_listed) {
            let (schema, name) = (Some(to.schema), to.name);
            let table = Listed { schema, name, kind: TableKind::Elsewhere, comment: String::new() };
            facts.push(describe(session, &table).await?);
            listed.push(table);
        }
    }
    let mut tables = Vec::new();
    for (listed, own) in listed.into_iter().zip(&facts) {
        let (mut indexes, mut comments) = Default::default();
        if !own.columns.is_empty() {
            indexes = driver.indexes(session, name_of(&listed)).await?.unwrap_or_default();
            comments = driver.comments(session, name_of(&listed)).await?;
        }
        let schema = listed.schema.filter(|_| qualifies || listed.kind == TableKind::Elsewhere);
        let mut table = Table::new(session.can(), Listed { schema, ..listed }, own, &indexes, comments);
        table.foreign_keys = tables::foreign_keys(own, &facts);
        tables.push(table);
    }
    Ok((tables, facts))
}

async fn describe(session: &Session<'_>, table: &Listed) -> Result<TableFacts> {
    // A view or a virtual table may need a function or a module that this connection lacks.
    if !matches!(table.kind, TableKind::Ordinary | TableKind::Elsewhere) {
        return Ok(TableFacts::default());
    }
    Ok(session.driver().describe(session, name_of(table)).await?.unwrap_or_default())
}

fn name_of(table: &Listed) -> TableName<'_> {
    TableName { schema: table.schema.as_deref(), table: &table.name }
}
