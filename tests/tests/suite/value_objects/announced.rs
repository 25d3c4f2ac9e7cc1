//! What only a mapping knows holds on every store, also on one that is given no mapping.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast::testing::MemoryStore;
use holdfast_tests::{Db, expect_error, model, on_every_engine, on_every_store};

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Span<T> {
    low: T,
    high: T,
}

impl Validate for Span<i32> {
    fn validate(&self, violations: &mut Violations) {
        violations.require(self.low <= self.high, "high", "must not be below `low`");
    }
}

type Seats = Span<i32>;

#[derive(Clone, Debug, PartialEq)]
struct Serial(i32);

impl From<i32> for Serial {
    fn from(number: i32) -> Self {
        Self(number)
    }
}

impl From<Serial> for i32 {
    fn from(serial: Serial) -> Self {
        serial.0
    }
}

impl Validate for Serial {
    fn validate(&self, violations: &mut Violations) {
        violations.require(self.0 > 0, "", "must be positive");
    }
}

/// It has no derive.
#[derive(Clone, Debug, PartialEq)]
enum Seating<T> {
    Free,
    Block(Seats),
    Reserved { seat: T },
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Leg {
    seating: Seating<Serial>,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Ticket {
    id: Id<Ticket>,
    serial: Serial,
    outward: Seating<Serial>,
    back: Option<Leg>,
}

model!(ticket in "ticket" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub number: i32,
    pub kind: String,
    pub low: Option<i32>,
    pub high: Option<i32>,
    pub seat: Option<i32>,
    pub back_kind: Option<String>,
    pub back_low: Option<i32>,
    pub back_high: Option<i32>,
    pub back_seat: Option<i32>,
});

mapping! {
    struct TicketMapping;
    Ticket => ticket::Model {
        id,
        serial: defaulted(number),
        outward: match kind { Seating::Free, Seating::Block(Seats { low, high }), Seating::Reserved { seat } },
        back: optional(Leg prefixed back_ {
            seating: match kind { Seating::Free, Seating::Block(Seats { low, high }), Seating::Reserved { seat } },
        }),
    }
}

async fn tickets(db: &Db) -> Result<impl Repository<Ticket>> {
    Ok(db.any_store(SqlStore::builder().map(TicketMapping), Rules::new()).await?.repository())
}

fn ticket(outward: Seating<Serial>) -> Ticket {
    Ticket { id: Id::new(), serial: Serial(0), outward, back: None }
}

async fn the_fields_of_an_enum_with_no_derive_are_validated(db: Db) -> Result<()> {
    let back = Some(Leg { seating: Seating::Reserved { seat: Serial(0) } });
    let ticket = Ticket { back, ..ticket(Seating::Block(Span { low: 2, high: 1 })) };
    let violations = expect_error!(tickets(&db).await?.add(ticket).await, Invalid);
    assert_eq!(Vec::from_iter(violations.iter().map(Violation::path)), ["outward.high", "back.seating.seat"]);
    Ok(())
}

/// It has no derive either.
#[derive(Clone, Debug, PartialEq)]
enum Stamp {
    Blank,
    Punched(Serial),
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Pass {
    id: Id<Pass>,
    stamps: Vec<Stamp>,
}

model!(pass in "pass" { #[sea_orm(primary_key)] pub id: Uuid });
model!(stamp in "stamp" {
    #[sea_orm(primary_key, auto_increment = false)] pub pass_id: Uuid,
    #[sea_orm(primary_key, auto_increment = false)] pub place: i32,
    pub kind: String,
    pub number: Option<i32>,
});

mapping! {
    struct PassMapping;
    Pass => pass::Model {
        id,
        stamps: rows(stamp::Model by pass_id ordered by place => match kind { Stamp::Blank, Stamp::Punched(number) }),
    }
}

async fn so_are_those_of_one_in_rows(db: Db) -> Result<()> {
    let passes = db.any_store(SqlStore::builder().map(PassMapping), Rules::new()).await?.repository();
    let pass = Pass { id: Id::new(), stamps: vec![Stamp::Blank, Stamp::Punched(Serial(0))] };
    assert_eq!(expect_error!(passes.add(pass).await, Invalid)[0].path(), "stamps[1]");
    Ok(())
}

on_every_store!(the_fields_of_an_enum_with_no_derive_are_validated, so_are_those_of_one_in_rows);

async fn create_table(db: &Db) -> Result<()> {
    db.sql(
        "CREATE TABLE ticket (id {uuid} PRIMARY KEY, number int NOT NULL DEFAULT 7, kind varchar(9) NOT NULL, low int,
             high int, seat int, back_kind varchar(9), back_low int, back_high int, back_seat int)",
    )
    .await
}

async fn what_stands_in_for_a_default_is_not_validated(db: Db) -> Result<()> {
    create_table(&db).await?;
    let tickets = tickets(&db).await?;
    let mut added = tickets.add(ticket(Seating::Free)).await?;
    assert_eq!(added.serial, Serial(7));
    added.serial = Serial(0);
    assert_eq!(expect_error!(tickets.save(&mut added).await, Invalid)[0].path(), "serial");
    MemoryStore::new().repository().add(ticket(Seating::Free)).await?;
    Ok(())
}

async fn a_generic_value_object_is_validated_on_load(db: Db) -> Result<()> {
    create_table(&db).await?;
    let tickets = tickets(&db).await?;
    let id = tickets.add(ticket(Seating::Block(Span { low: 1, high: 2 }))).await?.id;
    db.sql("UPDATE ticket SET low = 3").await?;
    assert_eq!(expect_error!(tickets.get(id).await, Undecodable).column(), "low, high");
    Ok(())
}

on_every_engine!(what_stands_in_for_a_default_is_not_validated, a_generic_value_object_is_validated_on_load);
