use holdfast::prelude::*;

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct PublicField {
    id: Id<PublicField>,
    pub name: String,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct NoId {
    name: String,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct UnknownOption {
    id: Id<UnknownOption>,
    #[holdfast(skip)]
    name: String,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct ForeignId {
    id: Id<NoId>,
}

fn main() {}
