use holdfast::prelude::*;

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Person {
    id: Id<Person>,
    #[holdfast(transient)]
    cache: String,
}

fn read(person: Snapshot<Person>) {
    person.cache();
}

fn main() {}
