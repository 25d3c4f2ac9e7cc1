//! A plug-in with an aggregate, a rule and a migration of its own.

use holdfast::SqlStoreBuilder;
use holdfast::migrations::Migrations;
use holdfast::prelude::*;
use plugin_people::{CreateTable, Person, refer_to_person};

/// Lets someone into the building.
#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i32>)]
pub struct Badge {
    id: Id<Badge>,
    holder: Id<Person>,
}

impl Badge {
    /// One that is not stored yet.
    pub fn new(holder: Id<Person>) -> Self {
        Self { id: Id::new(), holder }
    }
}

mod badge {
    use holdfast::sea_orm::{self, entity::prelude::*};

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "badge")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub person_id: i32,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

mapping! {
    struct BadgeMapping;
    Badge => badge::Model { id, holder: person_id }
}

/// Adds this crate's part to a store.
pub fn register(store: SqlStoreBuilder) -> SqlStoreBuilder {
    store.map(BadgeMapping).rules(Rules::new().validator(|person: &Person, violations| {
        violations.require(person.name().len() <= 12, "name", "does not fit on a badge");
    }))
}

/// This crate's migrations.
pub fn migrations() -> Migrations {
    CreateTable::migration("m2_badge", refer_to_person)
}
