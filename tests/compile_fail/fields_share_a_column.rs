use holdfast::prelude::*;

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Address {
    city: String,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Team {
    id: Id<Team>,
    home: Address,
    home_city: String,
    line_1: String,
    line1: String,
    version: i32,
    members: Children<Member>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Member {
    id: Id<Member>,
    team_id: i32,
}

mapping! { struct TeamMapping; Team => table "team" { version(version) } }

fn main() {}
