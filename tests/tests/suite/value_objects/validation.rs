//! A value's rule runs wherever the value sits, on every store.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::sync::Arc;

use anyhow::Result;
use holdfast::mapping::Json;
use holdfast::prelude::*;
use holdfast::testing::MemoryStore;
use holdfast_tests::{Db, expect_error, model, on_every_engine, on_every_store};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, ValueObject, Serialize, Deserialize)]
struct Size {
    n: i32,
}

impl Validate for Size {
    fn validate(&self, violations: &mut Violations) {
        violations.require(self.n > 0, "n", "must be positive");
    }
}

const GOOD: Size = Size { n: 1 };
const BAD: Size = Size { n: -1 };

/// It has no derive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
struct Floor(i32);

impl From<i32> for Floor {
    fn from(number: i32) -> Self {
        Self(number)
    }
}

impl From<Floor> for i32 {
    fn from(floor: Floor) -> Self {
        floor.0
    }
}

impl Validate for Floor {
    fn validate(&self, violations: &mut Violations) {
        violations.require(self.0 > 0, "", "must be above ground");
    }
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Window {
    size: Size,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
enum Door {
    Missing,
    Hinged(Size),
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Room {
    id: Id<Room>,
    size: Size,
    annex: Option<Size>,
    door: Door,
    window: Window,
    shelves: Vec<Size>,
    rugs: Vec<Size>,
    floor: Floor,
    desks: Children<Desk>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = Floor)]
struct Desk {
    id: Id<Desk>,
    top: Size,
}

model!(room in "room" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub n: i32,
    pub annex_n: Option<i32>,
    pub door: String,
    pub door_n: Option<i32>,
    pub window_n: i32,
    pub rugs: Json,
    pub storey: i32,
});
model!(shelf in "shelf" {
    #[sea_orm(primary_key, auto_increment = false)] pub room_id: Uuid,
    #[sea_orm(primary_key, auto_increment = false)] pub place: i32,
    pub n: i32,
});
model!(desk in "desk" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub room_id: Uuid,
    pub top_size: Json,
});

mapping! {
    struct RoomMapping;
    Room => room::Model {
        id,
        size: Size { n },
        annex: optional(Size prefixed annex_ { n }),
        door: match door { Door::Missing, Door::Hinged(Size prefixed door_ { n }) },
        window: Window { size: Size prefixed window_ { n } },
        shelves: rows(shelf::Model by room_id ordered by place => Size { n }),
        rugs via Json,
        floor: storey,
        desks: children(Desk by room_id),
    }
    Desk => desk::Model { id, top: top_size via Json }
}

fn room() -> Room {
    Room {
        id: Id::new(),
        size: GOOD,
        annex: None,
        door: Door::Missing,
        window: Window { size: GOOD },
        shelves: vec![GOOD],
        rugs: vec![GOOD],
        floor: Floor(1),
        desks: Children::new(),
    }
}

fn paths(violations: &Violations) -> Vec<&str> {
    violations.iter().map(Violation::path).collect()
}

async fn every_bad_value_is_reported_once_with_its_path(db: Db) -> Result<()> {
    let rooms = db.any_store(SqlStore::builder().map(RoomMapping), Rules::new()).await?.repository();
    let mut room = rooms.add(room()).await?;
    let stored = room.snapshot();
    (room.size, room.annex, room.door, room.window.size) = (BAD, Some(BAD), Door::Hinged(BAD), BAD);
    (room.shelves, room.rugs, room.floor) = (vec![BAD, GOOD, BAD], vec![GOOD, BAD], Floor(0));
    room.desks.insert(Desk { id: Id::from_key(0), top: BAD });
    let expected = [
        "size.n",
        "annex.n",
        "door.n",
        "window.size.n",
        "shelves[0].n",
        "shelves[2].n",
        "rugs[1].n",
        "floor",
        "desks[Floor(0)].id",
        "desks[Floor(0)].top.n",
    ];
    assert_eq!(paths(&expect_error!(rooms.save(&mut room).await, Invalid)), expected);
    let new = Room { id: Id::new(), ..Room::clone(&room) };
    assert_eq!(paths(&expect_error!(rooms.add(new).await, Invalid)), expected);
    assert_eq!(rooms.get(room.id).await?.snapshot(), stored);
    Ok(())
}

on_every_store!(every_bad_value_is_reported_once_with_its_path);

async fn an_old_value_that_breaks_a_rule_blocks_no_other_edit(db: Db) -> Result<()> {
    let rooms = db.store(SqlStore::builder().map(RoomMapping)).await?.repository();
    let id = rooms.add(room()).await?.id;
    let object = db.engine().pick("json_object", "json_build_object", "json_object");
    let array = db.engine().pick("json_array", "json_build_array", "json_array");
    db.sql(&format!("UPDATE room SET storey = -1, rugs = {array}({object}('n', -1))")).await?;
    let mut room = rooms.get(id).await?;
    room.size.n = 7;
    rooms.save(&mut room).await?;
    assert_eq!(db.rows("SELECT n, storey FROM room").await?, ["7|-1"]);
    room.floor = Floor(-2);
    assert_eq!(paths(&expect_error!(rooms.save(&mut room).await, Invalid)), ["floor"]);
    Ok(())
}

on_every_engine!(an_old_value_that_breaks_a_rule_blocks_no_other_edit);

type Plans = HashMap<String, Vec<(f32, Option<Floor>)>>;

/// It is not even `Clone`.
#[derive(Debug, PartialEq)]
struct Blueprint(bool);

impl Validate for Blueprint {
    fn validate(&self, violations: &mut Violations) {
        violations.require(self.0, "", "must be approved");
    }
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Tower {
    id: Id<Tower>,
    boxed: Box<Floor>,
    blueprint: Arc<Blueprint>,
    shared: Arc<[Size]>,
    queue: VecDeque<[Floor; 2]>,
    set: BTreeSet<Floor>,
    map: BTreeMap<Floor, Size>,
    aliased: Plans,
    nearest: Option<Id<Desk>>,
}

#[tokio::test]
async fn containers_and_aliases_hide_nothing() {
    let tower = Tower {
        id: Id::new(),
        boxed: Box::new(Floor(0)),
        blueprint: Arc::new(Blueprint(false)),
        shared: [GOOD, BAD].into(),
        queue: [[Floor(1), Floor(1)], [Floor(0), Floor(1)]].into(),
        set: [Floor(0), Floor(1)].into(),
        map: [(Floor(0), GOOD), (Floor(1), BAD)].into(),
        aliased: [("secret".into(), vec![(0.5, None), (0.5, Some(Floor(0)))])].into(),
        nearest: Some(Id::from_key(0)),
    };
    assert_eq!(
        paths(&expect_error!(MemoryStore::new().repository().add(tower).await, Invalid)),
        ["boxed", "blueprint", "shared[1].n", "queue[1][0]", "set", "map", "map.n", "aliased[1]", "nearest"]
    );
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Frame {
    size: Size,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Picture {
    id: Id<Picture>,
    frame: Frame,
    #[holdfast(as_value)]
    desks: Vec<Desk>,
}

fn check_part(part: &impl Validate, name: &str, violations: &mut Violations) {
    let mut found = Violations::new();
    part.validate(&mut found);
    violations.extend(found.into_iter().map(|violation| violation.at(name)));
}

impl Validate for Frame {
    fn validate(&self, violations: &mut Violations) {
        check_part(&self.size, "size", violations);
    }
}

impl Validate for Picture {
    fn validate(&self, violations: &mut Violations) {
        check_part(&self.frame, "frame", violations);
    }
}

#[tokio::test]
async fn a_rule_that_its_owner_calls_too_is_reported_once() {
    let picture = Picture { id: Id::new(), frame: Frame { size: BAD }, desks: Vec::new() };
    let violations = expect_error!(MemoryStore::new().repository().add(picture).await, Invalid);
    assert_eq!(paths(&violations), ["frame.size.n"]);
}

#[tokio::test]
async fn an_entity_that_is_held_as_a_value_is_validated_as_one() {
    let desks = vec![Desk { id: Id::from_key(1), top: BAD }];
    let picture = Picture { id: Id::new(), frame: Frame { size: GOOD }, desks };
    let violations = expect_error!(MemoryStore::new().repository().add(picture).await, Invalid);
    assert_eq!(paths(&violations), ["desks[0].top.n"]);
}
