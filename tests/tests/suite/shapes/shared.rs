//! One value's mapping, written once and used in several aggregates.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, model, on_every_engine};

use super::{add, found, refused};
use values::{Address, Contact, Kind, Point};

mod values {
    use holdfast::prelude::*;

    #[derive(Clone, Debug, PartialEq, ValueObject)]
    pub struct Address {
        street: String,
        city: String,
        kind: Kind,
        place: Option<Point>,
    }

    impl Address {
        pub fn new(street: &str, kind: Kind, place: Option<Point>) -> Self {
            Self { street: street.into(), city: "Oslo".into(), kind, place }
        }
    }

    impl Validate for Address {
        fn validate(&self, violations: &mut Violations) {
            violations.require(!self.street.is_empty(), "street", "must not be empty");
        }
    }

    #[derive(Clone, Debug, PartialEq)]
    pub enum Kind {
        House,
        Flat { floor: i32 },
    }

    #[derive(Clone, Debug, PartialEq)]
    pub struct Point(pub i32, pub i32);

    #[derive(Clone, Debug, PartialEq, ValueObject)]
    pub struct Contact {
        host: std::net::IpAddr,
        former: Vec<Address>,
    }

    impl Contact {
        pub fn new(former: Vec<Address>) -> Self {
            Self { host: [10, 0, 0, 1].into(), former }
        }
    }
}

/// It has names in scope that the mappings have not, and lacks theirs.
pub mod columns {
    use std::convert::Infallible;

    use holdfast::mapping;
    use holdfast::mapping::Text as Spelled;

    use super::former as history;
    use super::values::{Address as Postal, Contact as Reach, Kind as Dwelling, Point as Spot};

    pub fn split(point: &Spot) -> Result<(i32, i32), Infallible> {
        Ok((point.0, point.1))
    }

    pub fn join((x, y): (i32, i32)) -> Result<Spot, Infallible> {
        Ok(Spot(x, y))
    }

    mapping! {
        pub struct PointColumns = (x, y) via (crate::shapes::shared::columns::split, crate::shapes::shared::columns::join);
    }

    mapping! {
        pub struct AddressColumns = Postal {
            street,
            city: town,
            kind: match r#type { Dwelling::House = 1, Dwelling::Flat { floor } = 2 },
            place: optional(use PointColumns prefixed at_),
        };
    }

    mapping! {
        pub(crate) struct ContactColumns = Reach {
            host via Spelled,
            former: rows(history::Model by owner_id ordered by place => use AddressColumns, ignore(id)),
        };
    }
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Customer {
    id: Id<Customer>,
    home: Address,
    work: Option<Address>,
    contact: Contact,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Parcel {
    id: Id<Parcel>,
    target: Target,
    sender: Contact,
    receiver: Contact,
}

#[derive(Clone, Debug, PartialEq)]
enum Target {
    Locker(Point),
    Door(Address),
}

model!(customer in "customer" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub street: String, pub town: String, pub r#type: i16, pub floor: Option<i32>, pub at_x: Option<i32>, pub at_y: Option<i32>,
    pub work_street: Option<String>, pub work_town: Option<String>, pub work_type: Option<i16>, pub work_floor: Option<i32>,
    pub work_at_x: Option<i32>, pub work_at_y: Option<i32>,
    pub host: String,
});
model!(parcel in "parcel" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub target: String,
    pub line_one: Option<String>, pub town: Option<String>, pub r#type: Option<i32>, pub floor: Option<i64>,
    pub at_x: Option<i32>, pub at_y: Option<i32>,
    pub sender_host: String, pub receiver_host: String,
});
model!(former in "former" {
    #[sea_orm(primary_key)] pub id: i32, pub owner: String, pub owner_id: i32, pub place: i32,
    pub street: String, pub town: String, pub r#type: i16, pub floor: Option<i32>, pub at_x: Option<i32>, pub at_y: Option<i32>,
});
model!(missed in "missed" {
    #[sea_orm(primary_key)] pub id: i32, pub parcel_id: i32, pub nr: i32,
    pub street: String, pub town: String, pub r#type: i16, pub floor: Option<i32>, pub at_x: Option<i32>, pub at_y: Option<i32>,
});

use columns::AddressColumns;

mapping! {
    struct CustomerMapping;
    Customer => customer::Model {
        id,
        home: use AddressColumns,
        work: optional(use AddressColumns prefixed work_),
        contact: use columns::ContactColumns where owner = "customer",
    }
}

mapping! {
    struct ParcelMapping;
    Parcel => parcel::Model {
        id,
        target: match target {
            Target::Locker(use columns::PointColumns prefixed at_),
            Target::Door(use AddressColumns { street as line_one }),
        },
        sender: use columns::ContactColumns prefixed sender_ where owner = "sender",
        receiver: use columns::ContactColumns prefixed receiver_ {
            former: rows(missed::Model by parcel_id ordered by nr => use AddressColumns, ignore(id)),
        },
    }
}

async fn one_shape_serves_several_models_prefixes_rows_and_variants(db: Db) -> Result<()> {
    let store = db.store(SqlStore::builder().map(CustomerMapping).map(ParcelMapping)).await?.into();
    let house = Address::new("Elm St", Kind::House, None);
    let flat = Address::new("Dock Rd", Kind::Flat { floor: 3 }, Some(Point(4, 5)));
    let contact = Contact::new(vec![flat.clone()]);
    let customer = Customer {
        id: Id::from_key(1),
        home: house.clone(),
        work: Some(flat.clone()),
        contact: contact.clone(),
    };
    let mut customer = add(&store, customer).await?;
    for (id, target) in [(1, Target::Door(flat.clone())), (2, Target::Locker(Point(8, 9)))] {
        let sender = Contact::new(vec![house.clone()]);
        add(&store, Parcel { id: Id::from_key(id), target, sender, receiver: contact.clone() }).await?;
    }
    assert_eq!(
        db.rows("SELECT street, town, \"type\", at_x, work_street, work_type, work_floor, work_at_y, host FROM customer").await?,
        ["Elm St|Oslo|1|NULL|Dock Rd|2|3|5|10.0.0.1"]
    );
    assert_eq!(
        db.rows("SELECT target, line_one, floor, at_x, receiver_host FROM parcel ORDER BY id").await?,
        ["Door|Dock Rd|3|4|10.0.0.1", "Locker|NULL|NULL|8|10.0.0.1"]
    );
    assert_eq!(
        db.rows("SELECT owner, owner_id, street FROM former ORDER BY id").await?,
        ["customer|1|Dock Rd", "sender|1|Elm St", "sender|2|Elm St"]
    );
    assert_eq!(
        db.rows("SELECT parcel_id, street FROM missed ORDER BY id").await?,
        ["1|Dock Rd", "2|Dock Rd"]
    );

    assert_eq!(found(&store, Parcel::spec(|it| it.target.eq(Target::Door(flat.clone())))).await?, [1]);
    assert_eq!(
        found(&store, Parcel::spec(|it| it.sender.at(|it| it.former).each().eq(flat.clone()))).await?,
        [0; 0]
    );
    customer.work = Some(Address::new("", Kind::House, None));
    assert_eq!(refused(store.repository().save(&mut customer).await), ["work.street: must not be empty"]);
    Ok(())
}

on_every_engine!(one_shape_serves_several_models_prefixes_rows_and_variants);
