use holdfast::prelude::*;

holdfast_tests::model!(person in "person" { #[sea_orm(primary_key)] pub id: Uuid, pub name: String, pub age: Option<i32> });

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Person {
    id: Id<Person>,
    name: String,
}

mapping! {
    struct PersonMapping;
    Person => person::Model { id, name }
}

fn main() {}
