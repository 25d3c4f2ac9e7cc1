//! A three-level aggregate in a schema that is full of unique constraints, none of them deferrable.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, model};

#[derive(Clone, Debug, PartialEq, Aggregate)]
pub struct Board {
    pub(crate) id: Id<Board>,
    pub(crate) pinned: Option<Id<Card>>,
    pub(crate) lists: OrderedChildren<List>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
pub struct List {
    pub(crate) id: Id<List>,
    pub(crate) name: String,
    pub(crate) cards: OrderedChildren<Card>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
pub struct Card {
    pub(crate) id: Id<Card>,
    pub(crate) code: String,
    pub(crate) points: Option<i32>,
}

model!(board in "board" { #[sea_orm(primary_key)] pub id: Uuid, pub pinned: Option<Uuid>, pub version: i32 });
model!(list in "list" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub board_id: Uuid,
    pub place: i16,
    pub name: String,
});
model!(card in "card" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub list_id: Uuid,
    pub place: i32,
    pub code: String,
    pub points: Option<i32>,
});

mapping! {
    struct BoardMapping;
    Board => board::Model { id, pinned, version(version), lists: children(List by board_id ordered by place) }
    List => list::Model { id, name, cards: children(Card by list_id ordered by place) }
    Card => card::Model { id, code, points }
}

/// The models declare none of these constraints: the store finds them in the database.
pub async fn boards(db: &Db) -> Result<holdfast::StoreRepository<Board>> {
    let pin = "FOREIGN KEY (pinned) REFERENCES card (id)";
    let (inline, altered) = (format!(", {pin}"), format!("; ALTER TABLE board ADD {pin}"));
    let (inline, altered) = db.engine().pick((&*inline, ""), ("", &altered), ("", &altered));
    db.sql(&format!(
        "CREATE TABLE board (id {{uuid}} PRIMARY KEY, pinned {{uuid}}, version int NOT NULL{inline});
         CREATE TABLE list (id {{uuid}} PRIMARY KEY, board_id {{uuid}} NOT NULL, place smallint NOT NULL CHECK (place >= 0),
             name varchar(8) NOT NULL, UNIQUE (board_id, place), UNIQUE (board_id, name),
             FOREIGN KEY (board_id) REFERENCES board (id));
         CREATE TABLE card (id {{uuid}} PRIMARY KEY, list_id {{uuid}} NOT NULL, place int NOT NULL CHECK (place >= 0),
             code varchar(40) NOT NULL UNIQUE, points int UNIQUE, UNIQUE (list_id, place),
             FOREIGN KEY (list_id) REFERENCES list (id)){altered}"
    ))
    .await?;
    Ok(db.store(SqlStore::builder().map(BoardMapping)).await?.repository())
}

impl Card {
    pub fn new(code: &str) -> Self {
        Self { id: Id::new(), code: code.into(), points: None }
    }
}

impl List {
    pub fn new<'a>(name: &str, codes: impl IntoIterator<Item = &'a str>) -> Self {
        Self { id: Id::new(), name: name.into(), cards: codes.into_iter().map(Card::new).collect() }
    }

    pub fn card(&self, index: usize) -> Id<Card> {
        self.cards.iter().nth(index).unwrap().id
    }
}

impl Board {
    pub fn new(lists: impl IntoIterator<Item = List>) -> Self {
        Self { id: Id::new(), pinned: None, lists: lists.into_iter().collect() }
    }

    pub fn list(&mut self, index: usize) -> &mut List {
        let id = self.lists.iter().nth(index).unwrap().id;
        self.lists.get_mut(id).unwrap()
    }

    pub fn cards(&mut self) -> Vec<&mut Card> {
        self.lists.iter_mut().flat_map(|list| list.cards.iter_mut()).collect()
    }
}
