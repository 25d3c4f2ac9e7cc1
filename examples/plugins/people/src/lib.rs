//! The core crate. It knows of no plug-in.

use holdfast::migrations::Migrations;
use holdfast::migrations::sea_orm_migration::prelude::*;
use holdfast::prelude::*;
use holdfast::{Generated, SqlStoreBuilder};

/// Someone whom plug-ins refer to.
#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i32>)]
pub struct Person {
    id: Id<Person>,
    name: String,
}

impl Person {
    /// A person who is not stored yet.
    pub fn new(name: &str) -> Self {
        Self { id: Id::new(), name: name.into() }
    }
}

mod person {
    use holdfast::sea_orm::{self, entity::prelude::*};

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "person")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub name: String,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

mapping! {
    struct PersonMapping;
    Person => person::Model { id, name }
}

/// Adds this crate's part to a store.
pub fn register(store: SqlStoreBuilder) -> SqlStoreBuilder {
    store.map(PersonMapping)
}

/// This crate's migrations.
pub fn migrations() -> Migrations {
    CreateTable::migration("m1_person", |table| table.col(ColumnDef::new("name").text().not_null()))
}

/// A migration that creates one table with a generated `id`.
#[derive(Debug)]
pub struct CreateTable {
    name: &'static str,
    columns: fn(&mut TableCreateStatement) -> &mut TableCreateStatement,
}

impl CreateTable {
    /// The table is called as the migration is, after its number.
    pub fn migration(
        name: &'static str,
        columns: fn(&mut TableCreateStatement) -> &mut TableCreateStatement,
    ) -> Migrations {
        Migrations::new().rust(vec![Box::new(Self { name, columns })])
    }
}

impl MigrationName for CreateTable {
    fn name(&self) -> &str {
        self.name
    }
}

#[async_trait::async_trait]
impl MigrationTrait for CreateTable {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        let mut table = Table::create();
        table
            .table(&self.name[3..])
            .col(ColumnDef::new("id").integer().not_null().auto_increment().primary_key());
        manager.create_table((self.columns)(&mut table).take()).await
    }
}

/// Adds a `person_id` column with its foreign key.
pub fn refer_to_person(table: &mut TableCreateStatement) -> &mut TableCreateStatement {
    table.col(ColumnDef::new("person_id").integer().not_null());
    table.foreign_key(ForeignKey::create().from_col("person_id").to("person", "id"))
}
