use holdfast::prelude::*;

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Borrowed<'a>(&'a str);

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct TransientFirst(#[holdfast(transient)] u8, u32);

fn main() {}
