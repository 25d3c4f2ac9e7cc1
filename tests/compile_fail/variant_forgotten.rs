use holdfast::prelude::*;

holdfast_tests::model!(lamp in "lamp" { #[sea_orm(primary_key)] pub id: Uuid, pub state: String });

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Lamp {
    id: Id<Lamp>,
    state: State,
}

#[derive(Clone, Debug, PartialEq)]
enum State {
    On,
    Off,
}

mapping! {
    struct LampMapping;
    Lamp => lamp::Model { id, state: match state { State::On } }
}

fn main() {}
