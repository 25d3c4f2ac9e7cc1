use holdfast::prelude::*;

#[derive(Clone, Debug, PartialEq, Entity)]
struct Phone {
    id: Id<Phone>,
}

fn save(store: &Store) {
    store.repository::<Phone>();
}

fn main() {}
