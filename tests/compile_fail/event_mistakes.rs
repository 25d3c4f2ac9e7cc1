use holdfast::prelude::*;

#[derive(DomainEvent)]
#[holdfast(name = "order placed")]
struct Placed;

struct Shipped;

fn main() {
    Events::new().record(Shipped);
}
