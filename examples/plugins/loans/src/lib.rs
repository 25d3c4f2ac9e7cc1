//! A plug-in with an aggregate, a rule and a migration of its own.

use holdfast::SqlStoreBuilder;
use holdfast::migrations::Migrations;
use holdfast::prelude::*;
use plugin_people::{CreateTable, Person, refer_to_person};

/// A book that someone has taken home.
#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i32>)]
pub struct Loan {
    id: Id<Loan>,
    borrower: Id<Person>,
}

impl Loan {
    /// One that is not stored yet.
    pub fn new(borrower: Id<Person>) -> Self {
        Self { id: Id::new(), borrower }
    }
}

mod loan {
    use holdfast::sea_orm::{self, entity::prelude::*};

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "loan")]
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
    struct LoanMapping;
    Loan => loan::Model { id, borrower: person_id }
}

/// Adds this crate's part to a store.
pub fn register(store: SqlStoreBuilder) -> SqlStoreBuilder {
    store.map(LoanMapping).rules(Rules::new().validator(|person: &Person, violations| {
        violations.require(person.name().contains(' '), "name", "a borrower needs a surname");
    }))
}

/// This crate's migrations.
pub fn migrations() -> Migrations {
    CreateTable::migration("m2_loan", refer_to_person)
}
