use holdfast::prelude::*;

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Company {
    id: Id<Company>,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Person {
    id: Id<Person>,
}

async fn get(companies: &dyn Repository<Company>, person: &Person) {
    companies.get(person.id()).await;
}

fn main() {}
