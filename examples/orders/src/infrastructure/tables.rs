//! The tables, as ordinary sea-orm models.

pub mod order {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "orders")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: Uuid,
        #[sea_orm(unique, column_type = "String(StringLen::N(200))")]
        pub name: String,
        #[sea_orm(indexed, column_type = "String(StringLen::N(200))")]
        pub label: String,
        #[sea_orm(column_type = "Decimal(Some((15, 6)))")]
        pub quantity: Decimal,
        pub version: i64,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

pub mod shipment {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "shipments")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: Uuid,
        pub order_id: Uuid,
        #[sea_orm(column_type = "Decimal(Some((15, 6)))")]
        pub quantity: Decimal,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}
