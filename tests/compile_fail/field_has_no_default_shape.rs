use holdfast::prelude::*;

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Outline {
    parts: Vec<Outline>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Page {
    id: Id<Page>,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Book {
    id: Id<Book>,
    grid: Vec<Vec<i32>>,
    maybe: Option<Option<i32>>,
    outline: Outline,
    #[holdfast(as_value)]
    sample: Page,
    front: Children<Page>,
    back: Children<Page>,
    sequels: Children<Book>,
}

mapping! {
    struct BookMapping;
    Book => table "book"
    Page => table "page"
}

fn main() {
    let _ = SqlStore::builder().map(BookMapping);
}
