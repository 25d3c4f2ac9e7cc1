use holdfast::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct OrderId(u64);

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Order {
    id: OrderId,
}

fn main() {}
