use holdfast::prelude::*;

#[derive(DomainEvent)]
#[holdfast(local)]
struct Paid;

async fn on_paid(_: Recorded<Paid>, _: &mut Save) -> holdfast::Result<()> {
    Ok(())
}

async fn after_paid(_: Recorded<Paid>, _: Store) -> holdfast::Result<()> {
    Ok(())
}

fn main() {
    let _ = Rules::new().on_event("paid", on_paid);
    let _ = Rules::new().after_commit("paid", after_paid);
}
