use holdfast::prelude::*;

#[derive(Clone, Debug, PartialEq)]
enum Underived {
    On,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Limits {
    timeout: Option<std::time::Duration>,
}

type Alias = Limits;

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Sensor {
    id: Id<Sensor>,
    state: Underived,
    limits: Limits,
    hidden: Alias,
}

mapping! { struct SensorMapping; Sensor => table "sensor" }

fn main() {
    let _ = SqlStore::builder().map(SensorMapping);
}
