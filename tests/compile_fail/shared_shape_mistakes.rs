use holdfast::prelude::*;

holdfast_tests::model!(shop in "shop" { #[sea_orm(primary_key)] pub id: Uuid, pub street: String, pub city: String });
holdfast_tests::model!(stall in "stall" { #[sea_orm(primary_key)] pub id: Uuid, pub street: String });
holdfast_tests::model!(mall in "mall" { #[sea_orm(primary_key)] pub id: Uuid, pub street: String, pub city: String, pub zip: String });

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Address {
    street: String,
    city: String,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Shop {
    id: Id<Shop>,
    address: Address,
}

mapping! { struct AddressColumns = Address { street, city }; }

mapping! { struct FieldForgotten = Address { street }; }

mapping! { struct LocalFunctions = Address { street via (to_column, to_field), city }; }

mapping! {
    struct ColumnMissing;
    Shop => stall::Model { id, address: use AddressColumns }
}

mapping! {
    struct ColumnForgotten;
    Shop => mall::Model { id, address: use AddressColumns }
}

mapping! {
    struct WrongColumnRenamed;
    Shop => shop::Model { id, address: use AddressColumns { town as city } }
}

mapping! {
    struct NoRowsToTag;
    Shop => shop::Model { id, address: use AddressColumns where owner = "shop" }
}

fn main() {}
