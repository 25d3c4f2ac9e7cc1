//! The migrations of Holdfast's own tables. Their names are stored, so they never change.

#[cfg(feature = "outbox")]
use holdfast_infrastructure::outbox::WaitingIndex;
use holdfast_infrastructure::own_tables::OwnTable;
use sea_orm_migration::prelude::*;

use crate::Migrations;

/// The migrations of the outbox's table, for [`Migrations::and`].
#[cfg(feature = "outbox")]
pub fn outbox() -> Migrations {
    Migrations::new()
        .rust(vec![Box::new(Create { name: "m00000000_000001_holdfast_outbox_v1", table: OwnTable::Outbox })])
}

/// The migration of an index on the outbox's table, to go beside [`outbox`]. With it a relay passes over
/// an aggregate that is held up without reading all of its events. The table also works without it.
#[cfg(feature = "outbox")]
pub fn outbox_index() -> Migrations {
    Migrations::new().rust(vec![Box::new(OutboxIndex)])
}

/// The migrations of the table of idempotency keys, for [`Migrations::and`].
pub fn idempotency_keys() -> Migrations {
    Migrations::new().rust(vec![Box::new(Create {
        name: "m00000000_000002_holdfast_idempotency_v1",
        table: OwnTable::Idempotency,
    })])
}

/// The migrations of the table that holds the history of aggregates, for [`Migrations::and`].
#[cfg(feature = "history")]
pub fn history() -> Migrations {
    Migrations::new().rust(vec![Box::new(Create {
        name: "m00000000_000004_holdfast_history_v1",
        table: OwnTable::History,
    })])
}

struct Create {
    name: &'static str,
    table: OwnTable,
}

impl MigrationName for Create {
    fn name(&self) -> &str {
        self.name
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Create {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        let statements = self.table.statements(manager.get_database_backend());
        for statement in statements.map_err(|error| DbErr::Migration(error.to_string()))? {
            manager.get_connection().execute_unprepared(&statement).await?;
        }
        Ok(())
    }

    async fn down(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        manager.drop_table(Table::drop().table(self.table.name()).if_exists().take()).await
    }
}

#[cfg(feature = "outbox")]
struct OutboxIndex;

#[cfg(feature = "outbox")]
impl OutboxIndex {
    /// `create_tables` makes it too, and so may someone who wants it built without a lock.
    async fn exists(manager: &SchemaManager<'_>) -> Result<bool, DbErr> {
        let backend = manager.get_database_backend();
        let finding = sea_orm::Statement::from_string(backend, WaitingIndex::of(backend).finding);
        Ok(manager.get_connection().query_one_raw(finding).await?.is_some())
    }
}

#[cfg(feature = "outbox")]
impl MigrationName for OutboxIndex {
    fn name(&self) -> &str {
        "m00000000_000003_holdfast_outbox_index"
    }
}

#[cfg(feature = "outbox")]
#[async_trait::async_trait]
impl MigrationTrait for OutboxIndex {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        if !Self::exists(manager).await? {
            let index = WaitingIndex::of(manager.get_database_backend());
            for statement in index.clearing.iter().chain(index.creating) {
                manager.get_connection().execute_unprepared(statement).await?;
            }
        }
        Ok(())
    }

    async fn down(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        if Self::exists(manager).await? {
            let index = WaitingIndex::of(manager.get_database_backend());
            for statement in index.dropping {
                manager.get_connection().execute_unprepared(statement).await?;
            }
        }
        Ok(())
    }
}
