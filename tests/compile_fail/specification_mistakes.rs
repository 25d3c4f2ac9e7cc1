use holdfast::prelude::*;

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Person {
    id: Id<Person>,
    name: String,
    employer: Id<Company>,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Company {
    id: Id<Company>,
}

fn wrong_field() -> Spec<Person> {
    Person::spec(|person| person.surname.eq("Lovelace"))
}

fn wrong_value(ada: Id<Person>) -> Spec<Person> {
    Person::spec(|person| person.employer.eq(ada))
}

fn wrong_aggregate() -> Spec<Person> {
    Person::spec(|person| person.name.eq("Ada") & Spec::<Company>::always())
}

fn main() {}
