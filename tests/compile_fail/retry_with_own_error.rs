struct SoldOut;

fn main() {
    let _ = holdfast::retry(|| async { Err::<(), _>(SoldOut) });
}
