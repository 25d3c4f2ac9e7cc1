//! What every program checks of the code that was written for it.

use std::fmt::Debug;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use holdfast::anyhow::{Context, Result};
use holdfast::sea_orm::{ConnectionTrait, DbBackend, EntityName, Statement, sqlx};
use holdfast::{Aggregate, Repository, SqlStore, SqlStoreBuilder};

pub struct Probe {
    pub store: SqlStore,
    statements: Arc<AtomicUsize>,
}

pub fn run(program: impl Future<Output = Result<()>>) {
    sqlx::test_block_on(program).unwrap();
}

pub fn table(entity: impl EntityName) -> &'static str {
    entity.table_name()
}

impl Probe {
    /// Fails unless the schema check passes.
    pub async fn open(register: fn(SqlStoreBuilder) -> SqlStoreBuilder) -> Result<Self> {
        let statements = Arc::new(AtomicUsize::new(0));
        let counter = Arc::clone(&statements);
        let builder = SqlStore::builder().on_statement(move |_| _ = counter.fetch_add(1, Ordering::Relaxed));
        let store = register(builder).connect(std::env::var("DATABASE_URL")?).await?;
        store.check_schema().await?.into_result()?;
        Ok(Self { store, statements })
    }

    /// By plain SQL, with names in double quotes.
    pub async fn count(&self, rows: &str) -> Result<usize> {
        self.count_exactly(&rows.replace('"', self.quote())).await
    }

    async fn count_exactly(&self, rows: &str) -> Result<usize> {
        let connection = self.store.connection();
        let select = Statement::from_string(connection.get_database_backend(), format!("SELECT count(*) FROM {rows}"));
        let row = connection.query_one_raw(select).await?.context("no count")?;
        Ok(row.try_get_by_index::<i64>(0)?.try_into()?)
    }

    fn quote(&self) -> &'static str {
        if self.store.connection().get_database_backend() == DbBackend::MySql { "`" } else { "\"" }
    }

    /// Loads every aggregate, and saves a copy of each in its place. `tables` has the table of each entity type.
    pub async fn check<A: Aggregate + Debug>(&self, tables: &[(&str, &str)]) -> Result<()> {
        let (repository, mut loaded) = (self.store.repository::<A>(), String::new());
        for mut aggregate in repository.all().await? {
            loaded += &format!(" {:?}", *aggregate);
            *aggregate = A::clone(&aggregate);
            let before = self.statements.load(Ordering::Relaxed);
            repository.save(&mut aggregate).await?;
            assert_eq!(self.statements.load(Ordering::Relaxed), before, "{tables:?}");
        }
        self.compare(&loaded, tables).await
    }

    async fn compare(&self, loaded: &str, tables: &[(&str, &str)]) -> Result<()> {
        let (loaded, quote) = (loaded.replace(['(', '['], " "), self.quote());
        for (ty, table) in tables {
            let rows = self.count_exactly(&format!("{quote}{}{quote}", table.replace(quote, &quote.repeat(2)))).await?;
            assert_ne!(rows, 0, "{table} has no rows to load");
            assert_eq!(loaded.matches(&format!(" {ty} {{ id: ")).count(), rows, "{table}");
        }
        Ok(())
    }
}
