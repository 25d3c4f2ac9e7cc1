use holdfast::prelude::*;

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Team {
    id: Id<Team>,
    name: String,
}

type Squad = Team;

mapping! { struct UnknownField; Team => table "a" { title: caption } }
mapping! { struct UnknownColumn; Team => table "b" { name: title, unique(name) } }
mapping! { struct NeverFilled; Team => table "c" { column(fax as String) } }
mapping! { struct Aliased; Squad => table "d" }
mapping! { struct NoSuchType; Team => table "e" { name as text(9) } }
mapping! { struct LengthInModel; Team => team::Model { id, name as varchar(9) } }

fn main() {}
