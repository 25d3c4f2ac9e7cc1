use holdfast::prelude::*;

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Order {
    id: Id<Order>,
    total: i64,
    #[holdfast(no_getter)]
    tax: i64,
}

impl Order {
    fn total(&self) -> f64 {
        self.total as f64 / 100.0
    }

    fn tax(&self) -> f64 {
        self.tax as f64 / 100.0
    }
}

fn main() {}
