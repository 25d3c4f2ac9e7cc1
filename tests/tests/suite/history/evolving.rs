//! Old entries read under a later mapping.

use anyhow::Result;
use holdfast::history::{Past, Recording};
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_every_engine};

use super::{lines, v};

mod old {
    use holdfast::prelude::*;

    #[derive(Clone, Debug, PartialEq, Aggregate)]
    #[holdfast(key = i32)]
    pub struct Parcel {
        pub(super) id: Id<Parcel>,
        pub(super) label: String,
        pub(super) weight: i32,
        pub(super) sender: String,
        pub(super) fax: String,
        pub(super) to: Address,
        pub(super) scans: Children<Scan>,
    }

    #[derive(Clone, Debug, PartialEq, ValueObject)]
    pub struct Address {
        pub(super) city: String,
    }

    #[derive(Clone, Debug, PartialEq, Entity)]
    #[holdfast(key = i32)]
    pub struct Scan {
        pub(super) id: Id<Scan>,
        pub(super) place: String,
    }

    mapping! {
        pub struct ParcelMapping;
        Parcel => table "parcel" { version(version) }
        Scan => table "scan"
    }
}

mod new {
    use holdfast::prelude::*;

    #[derive(Clone, Debug, PartialEq, Aggregate)]
    #[holdfast(key = i32)]
    pub struct Shipment {
        pub(super) id: Id<Shipment>,
        /// Its column is renamed.
        pub(super) label: String,
        /// It is renamed, and keeps its column.
        pub(super) grams: i64,
        /// It is renamed with its column.
        pub(super) shipper: String,
        pub(super) to: Destination,
        pub(super) stops: Children<Stop>,
        pub(super) note: Option<String>,
        pub(super) speed: Speed,
        pub(super) tags: Vec<String>,
    }

    #[derive(Clone, Debug, PartialEq, ValueObject)]
    pub enum Speed {
        Slow,
        Usual,
    }

    #[derive(Clone, Debug, PartialEq, ValueObject)]
    pub struct Destination {
        pub(super) city: String,
        pub(super) zip: Option<String>,
    }

    #[derive(Clone, Debug, PartialEq, Entity)]
    #[holdfast(key = i32)]
    pub struct Stop {
        pub(super) id: Id<Stop>,
        pub(super) place: String,
        pub(super) code: Code,
    }

    #[derive(Clone, Debug, PartialEq, ValueObject)]
    pub struct Code(pub(super) String);

    impl Validate for Code {
        fn validate(&self, violations: &mut Violations) {
            violations.require(self.0.len() == 2, "", "needs two letters");
        }
    }

    mapping! {
        pub struct ShipmentMapping;
        Shipment => table "parcel" { label: title, grams: weight, version(version), stops: children(Stop by parcel_id) }
        Stop => table "scan"
    }
}

use new::{Code, Shipment, Speed, Stop};

/// Leaves versions 1 and 2 of a parcel, in tables that have been migrated since.
async fn migrated(db: &Db) -> Result<()> {
    let rules = Rules::new().history(Recording::<old::Parcel>::new());
    let store = db.store(SqlStore::builder().map(old::ParcelMapping).rules(rules)).await?;
    let parcel = old::Parcel {
        id: Id::from_key(1),
        label: "a".into(),
        weight: 5,
        sender: "Ann".into(),
        fax: "123".into(),
        to: old::Address { city: "Oslo".into() },
        scans: [old::Scan { id: Id::from_key(1), place: "depot".into() }].into(),
    };
    let mut parcel = store.repository().add(parcel).await?;
    (parcel.label, parcel.weight, parcel.sender) = ("b".into(), 6, "Bo".into());
    store.repository().save(&mut parcel).await?;
    db.sql(
        "ALTER TABLE parcel RENAME COLUMN label TO title; ALTER TABLE parcel RENAME COLUMN sender TO shipper;
         ALTER TABLE parcel DROP COLUMN fax; ALTER TABLE parcel ADD COLUMN to_zip text;
         ALTER TABLE parcel ADD COLUMN note text; ALTER TABLE scan ADD COLUMN code text;
         ALTER TABLE parcel ADD COLUMN speed varchar(255) NOT NULL DEFAULT 'Usual';
         UPDATE parcel SET note = 'filled in'; UPDATE scan SET code = 'NO'",
    )
    .await
}

async fn later(db: &Db, recording: Recording<Shipment>) -> Result<SqlStore> {
    db.store(
        SqlStore::builder().map(new::ShipmentMapping).rules(Rules::new().history(recording.named("Parcel"))),
    )
    .await
}

fn assuming() -> Recording<Shipment> {
    Recording::new().assuming(Stop::fields().code, Code("??".into()))
}

async fn old_entries_read_after_columns_are_added_dropped_and_renamed(db: Db) -> Result<()> {
    migrated(&db).await?;
    let store = later(&db, assuming().renamed(Shipment::fields().shipper, "sender")).await?;
    let (history, id) = (store.history::<Shipment>(), Id::<Shipment>::from_key(1));
    let mut now = store.repository().get(id).await?;
    (now.grams, now.speed, now.tags) = (7, Speed::Slow, vec!["new".into()]);
    let saved = store.repository().save(&mut now).await?;
    assert_eq!(history.get(id, v(3)).await?, Past::Known(saved));

    let Past::Partly(first, unknown) = history.get(id, v(1)).await? else { panic!() };
    assert_eq!((first.label(), first.grams(), first.shipper(), first.to.city()), ("a", 5, "Ann", "Oslo"));
    assert_eq!((first.note(), &first.speed, first.tags().len()), (None, &Speed::Usual, 0));
    assert_eq!(
        first.stops,
        [Stop { id: Id::from_key(1), place: "depot".into(), code: Code("??".into()) }].into()
    );
    assert_eq!(unknown, ["Shipment.to.zip", "Shipment.note", "Shipment.speed", "Shipment.tags", "Stop.code"]);
    assert_eq!(lines(&history.differences(id, v(2), v(3)).await?.unwrap()), ["grams: 6 -> 7"]);
    let entries = history.entries(id, None, 9).await?;
    assert_eq!(Vec::from_iter(entries.items()[..2].iter().map(|it| it.differences().unwrap().len())), [3, 3]);

    let reverted = history.revert(id, v(1)).await?;
    assert_eq!(
        *reverted,
        Shipment { label: "a".into(), grams: 5, shipper: "Ann".into(), ..Shipment::clone(&now) }
    );
    Ok(())
}

async fn what_cannot_be_told_is_not_guessed(db: Db) -> Result<()> {
    migrated(&db).await?;
    let id = Id::from_key(1);
    let past = later(&db, assuming()).await?.history::<Shipment>().get(id, v(1)).await?;
    assert!(
        matches!(&past, Past::Partly(_, unknown) if unknown.contains(&"Shipment.shipper".into())),
        "{past:?}"
    );
    let unread = expect_error!(
        later(&db, Recording::new()).await?.history::<Shipment>().get(id, v(1)).await,
        Undecodable
    );
    assert!(
        unread.column() == "scan.code" && format!("{unread:?}").contains("Recording::assuming"),
        "{unread:?}"
    );
    Ok(())
}

async fn a_purge_keeps_an_old_state_as_it_was_recorded(db: Db) -> Result<()> {
    migrated(&db).await?;
    let history = later(&db, assuming()).await?.history::<Shipment>();
    let before = history.get(Id::from_key(1), v(2)).await?;
    assert_eq!(history.purge(std::time::Duration::ZERO).await?, 2);
    assert_eq!(history.get(Id::from_key(1), v(2)).await?, before);
    Ok(())
}

on_every_engine!(
    old_entries_read_after_columns_are_added_dropped_and_renamed,
    what_cannot_be_told_is_not_guessed,
    a_purge_keeps_an_old_state_as_it_was_recorded,
);
