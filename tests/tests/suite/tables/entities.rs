//! Keys, children and trees, and the relations between their models.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast::sea_orm::{
    ActiveModelTrait, ColumnTrait, EntityTrait, JoinType, ModelTrait, PaginatorTrait, QueryFilter,
    QuerySelect, RelationTrait, Set,
};
use holdfast_tests::{Db, on_every_engine};

use super::{findings, layout, round_trip};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i64>)]
struct Book {
    id: Id<Book>,
    cover: Child<Picture>,
    plates: Children<Picture>,
    sections: OrderedChildren<Section>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = Generated<u64>)]
struct Picture {
    id: Id<Picture>,
    caption: String,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Section {
    id: Id<Section>,
    title: String,
    sections: OrderedChildren<Section>,
}

mapping! { struct BookMapping; Book => table "book" { version(version) } }

fn picture(caption: &str) -> Picture {
    Picture { id: Id::new(), caption: caption.into() }
}

fn section<const N: usize>(title: &str, sections: [Section; N]) -> Section {
    Section { id: Id::new(), title: title.into(), sections: sections.into() }
}

async fn children_that_are_not_listed_get_a_table_for_each_field(db: Db) -> Result<()> {
    let store = db.store(SqlStore::builder().map(BookMapping)).await?;
    assert_eq!(findings(&store).await?, [""; 0]);
    assert_eq!(layout(&db, book::Entity).await?, "book: id version");
    assert_eq!(layout(&db, book::cover::Entity).await?, "book_cover: id book_id caption");
    assert_eq!(layout(&db, book::plates::Entity).await?, "book_plates: id book_id caption");
    assert_eq!(
        layout(&db, book::sections::Entity).await?,
        "book_sections: id book_id position title parent_id"
    );

    let sections = [section("One", [section("Inner", [])]), section("Two", [])].into();
    let book =
        Book { id: Id::new(), cover: Some(picture("Front")).into(), plates: Children::new(), sections };
    round_trip(&store, book, |book| _ = book.plates.insert(picture("Map"))).await?;
    assert_eq!(db.rows("SELECT version, caption FROM book, book_plates").await?, ["2|Map"]);
    assert!(
        db.sql("INSERT INTO book_plates (book_id, caption) VALUES (99, '')").await.is_err(),
        "there is no book 99"
    );

    let (row, cover) =
        book::Entity::find().find_also_related(book::cover::Entity).one(db.connection()).await?.unwrap();
    assert_eq!(cover.unwrap().caption, "Front");
    let plate = book::plates::ActiveModel {
        book_id: Set(row.id),
        caption: Set("Chart".into()),
        ..Default::default()
    };
    let plate = plate.insert(db.connection()).await?;
    assert_eq!(plate.find_related(book::Entity).one(db.connection()).await?, Some(row.clone()));
    assert_eq!(store.repository::<Book>().get(Id::from_key(row.id)).await?.plates().len(), 2);
    let below = book::sections::Relation::Parent.def();
    let inner = book::sections::Entity::find()
        .join_as(JoinType::InnerJoin, below, "above")
        .all(db.connection())
        .await?;
    assert_eq!(Vec::from_iter(inner.iter().map(|it| &it.title)), ["Inner"]);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, ValueObject)]
struct Code(String);

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = (Code, i32))]
struct Ledger {
    id: Id<Ledger>,
    follows: Option<Id<Ledger>>,
    entries: Children<Entry>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = u16)]
struct Entry {
    #[holdfast(id)]
    number: Id<Entry>,
    remarks: Vec<String>,
    parts: Children<Entry>,
}

mapping! {
    struct LedgerMapping;
    Ledger => table "ledger" { id: (code, year) }
    Entry => table "ledger entry" as entry
}

async fn natural_ids_count_within_their_parent_and_keep_their_case(db: Db) -> Result<()> {
    let store = db.store(SqlStore::builder().map(LedgerMapping)).await?;
    assert_eq!(findings(&store).await?, [""; 0]);
    assert_eq!(layout(&db, ledger::Entity).await?, "ledger: code year follows_0 follows_1");
    assert_eq!(
        layout(&db, entry::Entity).await?,
        "ledger entry: ledger_code ledger_year number parent_number"
    );
    assert_eq!(
        layout(&db, entry::remarks::Entity).await?,
        "ledger entry_remarks: row_id ledger_code ledger_year entry_number position value"
    );
    let entry = |number: u16, parts| Entry {
        number: Id::from_key(number),
        remarks: vec![format!("no. {number}")],
        parts,
    };
    let mut follows = None;
    for code in ["a", "A"] {
        let entries = [entry(1, [entry(2, Children::new())].into())].into();
        let ledger = Ledger { id: Id::from_key((Code(code.into()), 2027)), follows, entries };
        follows =
            Some(round_trip(&store, ledger, |it| _ = it.entries.insert(entry(3, Children::new()))).await?);
    }
    assert_eq!(db.rows("SELECT code, follows_0 FROM ledger WHERE follows_1 = 2027").await?, ["A|a"]);
    let row = ledger::Entity::find_by_id(("A".to_owned(), 2027)).one(db.connection()).await?.unwrap();
    assert_eq!(row.find_related(entry::Entity).count(db.connection()).await?, 3);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Person {
    id: Id<Person>,
    home: Children<Phone>,
    work: Children<Phone>,
    former: Children<Phone>,
    pets: Children<Pet>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Phone {
    id: Id<Phone>,
    digits: String,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Pet {
    id: Id<Pet>,
    toys: Children<Toy>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Toy {
    id: Id<Toy>,
}

holdfast_tests::model!(pet in "pet" { #[sea_orm(primary_key)] pub id: Uuid, pub keeper: Uuid });

mapping! {
    struct PersonMapping;
    Person => table "person" {
        home: children(Phone where kind = "home"),
        work: children(Phone where kind = "work"),
        former: children(OldPhone by once_of),
        pets: children(Pet by keeper),
    }
    Phone => table "phone" { unique(person_id, digits) }
    Phone as OldPhone => table "old_phone"
    Pet => self::pet::Model { id, toys: children(Toy by pet_id) }
    Toy => table "toy" { column(pet_id as uuid::Uuid) }
}

async fn links_can_be_stated_and_lead_to_models_of_either_kind(db: Db) -> Result<()> {
    let store = db.store(SqlStore::builder().map(PersonMapping)).await?;
    assert_eq!(findings(&store).await?, [""; 0]);
    assert_eq!(layout(&db, phone::Entity).await?, "phone: id person_id kind digits");
    assert_eq!(layout(&db, old_phone::Entity).await?, "old_phone: id once_of digits");
    let phones = |digits: &str| Children::from([Phone { id: Id::new(), digits: digits.into() }]);
    let pets = [Pet { id: Id::new(), toys: [Toy { id: Id::new() }].into() }].into();
    let person = Person { id: Id::new(), home: phones("1"), work: phones("2"), former: phones("3"), pets };
    let id = round_trip(&store, person, |it| it.work = phones("4")).await?;
    assert_eq!(db.rows("SELECT kind, digits FROM phone ORDER BY digits").await?, ["home|1", "work|4"]);
    assert_eq!(db.rows("SELECT count(*) FROM toy JOIN pet ON pet.id = pet_id").await?, ["1"]);

    for (relation, expected) in [(person::Relation::Work, 1), (person::Relation::Home, 0)] {
        let joined = person::Entity::find().join(JoinType::InnerJoin, relation.def());
        assert_eq!(joined.filter(phone::Column::Digits.eq("4")).count(db.connection()).await?, expected);
    }
    let at_work = phone::Entity::find().join(JoinType::InnerJoin, phone::Relation::PersonWork.def());
    assert_eq!(at_work.one(db.connection()).await?.unwrap().digits, "4");

    let mut person = store.repository::<Person>().get(id).await?;
    person.work = phones("1");
    holdfast_tests::expect_error!(store.repository().save(&mut person).await, UniqueViolation);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
enum Choice<T> {
    None,
    Some(T),
    Crate { r#type: Vec<T> },
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Price {
    cents: i64,
    currency: String,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = u64)]
struct Club {
    id: Id<Club>,
    tenant: String,
    größe: Option<(i32, char)>,
    scores: Option<Vec<u32>>,
    choice: Choice<Box<str>>,
    fee: Price,
    rebate: Option<Price>,
    seats: Children<Seat>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = Id<Person>)]
struct Seat {
    id: Id<Seat>,
    club_id: Id<Club>,
}

mapping! {
    struct ClubMapping;
    Club => table "club" {
        fee: Price { cents: fee, currency },
        rebate: optional(Price { cents: rebate, currency }),
        version(version),
    }
    Seat => table "seat" { id: person_id, club_id }
}

#[derive(holdfast::sea_orm::DerivePartialModel)]
#[sea_orm(entity = "club::Entity")]
struct Fee {
    fee: i64,
}

async fn columns_can_be_shared_and_read_models_work(db: Db) -> Result<()> {
    let store = db.store(SqlStore::builder().map(ClubMapping)).await?;
    assert_eq!(
        layout(&db, club::Entity).await?,
        "club: id tenant größe_0 größe_1 choice choice_some fee currency rebate version"
    );
    assert_eq!(layout(&db, seat::Entity).await?, "seat: club_id person_id");
    let (euros, person) = (|cents| Price { cents, currency: "EUR".into() }, Id::<Person>::new());
    for (number, choice) in [(1_u64, Choice::None), (2, Choice::Some("one".into()))] {
        let id = Id::from_key(number);
        let seats = [Seat { id: Id::from_key(person), club_id: id }].into();
        let (tenant, fee) = (format!("t{number}"), euros(number.try_into()?));
        let club = Club { id, tenant, größe: None, scores: None, choice, fee, rebate: None, seats };
        round_trip(&store, club, |it| {
            (it.größe, it.scores, it.rebate) = (Some((1, 'm')), Some(vec![3]), Some(euros(9)));
            it.choice = Choice::Crate { r#type: vec!["two".into()] };
        })
        .await?;
    }
    assert_eq!(db.rows("SELECT value FROM club_choice_crate_type").await?, ["two", "two"]);
    let select = store.select(club::Entity, Club::spec(|club| club.tenant.eq("t2"))).await?;
    let fees: Vec<Fee> = store.read(select.inner_join(seat::Entity)).await?;
    assert_eq!(Vec::from_iter(fees.iter().map(|it| it.fee)), [2]);
    let found = club::Entity::find_by_id(holdfast::mapping::U64(2)).one(db.connection()).await?;
    assert_eq!(found.unwrap().currency, "EUR");
    Ok(())
}

on_every_engine!(
    columns_can_be_shared_and_read_models_work,
    children_that_are_not_listed_get_a_table_for_each_field,
    natural_ids_count_within_their_parent_and_keep_their_case,
    links_can_be_stated_and_lead_to_models_of_either_kind,
);
