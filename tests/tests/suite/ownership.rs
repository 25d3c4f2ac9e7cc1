//! Optional single children that change only through their root, and state that is never stored.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine};

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Person {
    id: Id<Person>,
    wants_contact: bool,
    phone: Child<Phone>,
    email: Child<Email>,
    social: Child<Social>,
    #[holdfast(transient)]
    channels: usize,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = String)]
struct Phone {
    #[holdfast(id)]
    number: Id<Phone>,
    public: bool,
    #[holdfast(transient)]
    digits: String,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Email {
    id: Id<Email>,
    address: String,
    public: bool,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Social {
    id: Id<Social>,
    handle: String,
    public: bool,
}

impl AfterLoad for Phone {
    fn after_load(&mut self) {
        self.digits = self.number.key().chars().filter(char::is_ascii_digit).collect();
    }
}

impl AfterLoad for Person {
    fn after_load(&mut self) {
        let present = [self.phone().is_some(), self.email().is_some(), self.social().is_some()];
        self.channels = present.into_iter().map(usize::from).sum();
    }
}

impl Person {
    fn new() -> Self {
        let email = Child::some(Email { id: Id::new(), address: "ada@example.org".into(), public: false });
        let mut person = Self {
            id: Id::new(),
            wants_contact: false,
            phone: Child::none(),
            email,
            social: Child::none(),
            channels: 0,
        };
        person.set_phone("+1 555-0100");
        person
    }

    fn set_phone(&mut self, number: &str) {
        self.phone.set(Phone { number: Id::from_key(number), public: false, digits: String::new() });
    }

    fn publish_phone(&mut self) -> Result<(), Violation> {
        let phone = self.phone.get_mut().filter(|_| self.wants_contact);
        phone.ok_or_else(|| Violation::new("wants no contact"))?.public = true;
        Ok(())
    }
}

model!(person in "person" { #[sea_orm(primary_key)] pub id: Uuid, pub wants_contact: bool, pub version: i32 });
model!(phone in "phone" {
    #[sea_orm(primary_key)]
    pub number: String,
    #[sea_orm(unique)]
    pub person_id: Uuid,
    pub public: bool,
});
model!(email in "email" { #[sea_orm(primary_key)] pub id: Uuid, pub person_id: Uuid, pub address: String, pub public: bool });
model!(social in "social" { #[sea_orm(primary_key)] pub id: Uuid, pub person_id: Uuid, pub handle: String, pub public: bool });

mapping! {
    struct PersonMapping;
    Person => person::Model {
        id, wants_contact, version(version),
        phone: children(Phone by person_id),
        email: children(Email by person_id),
        social: children(Social by person_id),
    }
    Phone => phone::Model { number, public }
    Email => email::Model { id, address, public }
    Social => social::Model { id, handle, public }
}

async fn with_person(db: &Db) -> Result<(impl Repository<Person> + use<>, Tracked<Person>)> {
    let people = db.store(SqlStore::builder().map(PersonMapping)).await?.repository();
    let person = people.get(people.add(Person::new()).await?.id()).await?;
    db.sent();
    Ok((people, person))
}

async fn a_child_changes_through_its_root_and_is_saved(db: Db) -> Result<()> {
    let (people, mut person) = with_person(&db).await?;
    assert_eq!((person.email().map(Email::address), person.social()), (Some("ada@example.org"), None));
    assert_eq!(person.publish_phone().unwrap_err().message(), "wants no contact");

    person.wants_contact = true;
    person.publish_phone()?;
    people.save(&mut person).await?;
    assert_eq!(db.outline(), ["BEGIN", "UPDATE person", "UPDATE phone", "COMMIT"]);
    assert_eq!(db.rows("SELECT number, public FROM phone").await?, ["+1 555-0100|1"]);
    Ok(())
}

async fn a_single_child_is_replaced_added_and_removed(db: Db) -> Result<()> {
    let (people, mut person) = with_person(&db).await?;
    person.set_phone("+1 555-0199");
    person.email.take();
    person.social.set(Social { id: Id::new(), handle: "@ada".into(), public: false });
    people.save(&mut person).await?;
    assert_eq!(
        db.rows("SELECT number, handle, (SELECT count(*) FROM email) FROM phone, social").await?,
        ["+1 555-0199|@ada|0"]
    );
    Ok(())
}

async fn two_rows_for_a_single_child_fail_the_load(db: Db) -> Result<()> {
    let (people, person) = with_person(&db).await?;
    let other = people.add(Person { phone: Child::none(), ..Person::new() }).await?;
    db.sql("UPDATE email SET person_id = (SELECT person_id FROM phone)").await?;
    let row = expect_error!(people.get(person.id()).await, Undecodable);
    assert_eq!((row.table(), row.column()), ("email", "person_id"));
    assert_eq!(people.get(other.id()).await?.email(), None);
    Ok(())
}

async fn transient_state_is_rebuilt_on_load_and_never_dirty(db: Db) -> Result<()> {
    let (people, mut person) = with_person(&db).await?;
    assert_eq!((person.channels, person.phone().unwrap().digits.as_str()), (2, "15550100"));

    person.channels = 99;
    person.phone.get_mut().unwrap().digits.clear();
    assert!(!person.has_changes());
    people.save(&mut person).await?;
    assert_eq!(db.sent(), [""; 0]);

    person.wants_contact = true;
    people.save(&mut person).await?;
    assert_eq!(db.outline(), ["BEGIN", "UPDATE person", "COMMIT"]);
    assert_eq!(person.channels, 99);
    Ok(())
}

on_every_engine!(
    a_child_changes_through_its_root_and_is_saved,
    a_single_child_is_replaced_added_and_removed,
    two_rows_for_a_single_child_fail_the_load,
    transient_state_is_rebuilt_on_load_and_never_dirty,
);
