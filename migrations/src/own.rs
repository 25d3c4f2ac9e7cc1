//! The migrations of Holdfast's own tables. Their names are stored, so they never change.

use holdfast_infrastructure::own_tables::OwnTable;
use sea_orm_migration::prelude::*;

use crate::Migrations;

/// The migrations of the outbox's table, for [`Migrations::and`].
#[cfg(feature = "outbox")]
pub fn outbox() -> Migrations {
    Migrations::new()
        .rust(vec![Box::new(Create { name: "m00000000_000001_holdfast_outbox_v1", table: OwnTable::Outbox })])
}

/// The migrations of the table of idempotency keys, for [`Migrations::and`].
pub fn idempotency_keys() -> Migrations {
    Migrations::new().rust(vec![Box::new(Create {
        name: "m00000000_000002_holdfast_idempotency_v1",
        table: OwnTable::Idempotency,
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
