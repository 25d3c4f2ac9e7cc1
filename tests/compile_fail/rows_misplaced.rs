use holdfast::prelude::*;

mapping! {
    struct RowsInRows;
    Cargo => cargo::Model { id, legs: rows(leg::Model by cargo_id => Leg { calls: rows(call::Model by leg_id => port) }) }
}

mapping! {
    struct ReadOnlyRows;
    Cargo => cargo::Model { id, itinerary: read_only(Itinerary { legs: rows(leg::Model by cargo_id => port) }) }
}

mapping! {
    struct ChildrenInValue;
    Cargo => cargo::Model { id, itinerary: Itinerary { legs: children(Leg by cargo_id) } }
}

fn main() {}
