//! A classic domain as its book would write it: an itinerary is a value, and a delivery is derived.

mod domain;
mod tables;

use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use domain::*;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_every_engine, on_every_store};

const LEGS: &str = "SELECT id, place, voyage, from_port, to_port FROM leg ORDER BY place";
const DELIVERY: &str = "SELECT routing, transport, port, voyage FROM cargo";

fn day(number: i64) -> Time {
    Time::from_timestamp(1_900_000_000 + number * 86_400, 0).unwrap()
}

struct Shipping<'a> {
    db: &'a Db,
    store: Store,
    misdirected: Arc<Mutex<Vec<Id<Cargo>>>>,
}

impl<'a> Shipping<'a> {
    async fn open(db: &'a Db) -> Result<Self> {
        let misdirected = Arc::<Mutex<Vec<_>>>::default();
        let heard = Arc::clone(&misdirected);
        let rules = Rules::new().after_commit("warn the customer", move |event: Recorded<Misdirected>, _| {
            heard.lock().unwrap().push(event.0.clone());
            async { anyhow::Ok(()) }
        });
        let store = db.any_store(tables::mapped(), rules).await?;
        let mut work = store.unit_of_work();
        for (code, name) in [
            ("CNSHA", "Shanghai"),
            ("SGSIN", "Singapore"),
            ("NLRTM", "Rotterdam"),
            ("NOOSL", "Oslo"),
            ("SEGOT", "Gothenburg"),
        ] {
            work.add(Location::new(code, name))?;
        }
        for (number, calls) in [
            ("V100", &[("CNSHA", 1), ("SGSIN", 6), ("NLRTM", 25)][..]),
            ("V200", &[("NLRTM", 27), ("NOOSL", 29)]),
            ("V300", &[("NLRTM", 28), ("SEGOT", 31)]),
        ] {
            let passage =
                |pair: &[(&str, i64)]| Passage::new((pair[0].0, day(pair[0].1)), (pair[1].0, day(pair[1].1)));
            work.add(Voyage::new(number, calls.windows(2).map(passage).collect()))?;
        }
        work.save_changes().await?;
        Ok(Self { db, store, misdirected })
    }

    async fn book(&self, tracking_id: &str, weight: i32, destination: &str) -> Result<Tracked<Cargo>> {
        let route = RouteSpecification::new("CNSHA", destination, day(40));
        Ok(self.store.repository().add(Cargo::book(tracking_id, Kilograms::new(weight), route)).await?)
    }

    async fn itinerary(&self, legs: &[(&str, &str, &str)]) -> Result<Itinerary> {
        let mut found = Vec::new();
        for (number, from, to) in legs {
            let voyage = self.store.repository().get(voyage(number)).await?;
            found.push(voyage.leg(from, to).context("the voyage does not go there")?);
        }
        Ok(Itinerary::new(found))
    }

    async fn routed(
        &self,
        tracking_id: &str,
        weight: i32,
        (number, destination): (&str, &str),
    ) -> Result<Tracked<Cargo>> {
        let mut cargo = self.book(tracking_id, weight, destination).await?;
        cargo.assign(self.itinerary(&[("V100", "CNSHA", "NLRTM"), (number, "NLRTM", destination)]).await?);
        self.save(&mut cargo).await?;
        Ok(cargo)
    }

    /// Saves, and checks that the next load gives the same.
    async fn save(&self, cargo: &mut Tracked<Cargo>) -> Result<()> {
        let saved = self.store.repository().save(cargo).await?;
        assert_eq!(self.store.repository().get(cargo.tracking_id()).await?.snapshot(), saved);
        Ok(())
    }

    /// Asks the database, where there is one.
    async fn expect(&self, query: &str, rows: &[&str]) -> Result<()> {
        if self.db.memory().is_none() {
            assert_eq!(self.db.rows(query).await?, rows, "{query}");
        }
        Ok(())
    }
}

fn voyage(number: &str) -> Id<Voyage> {
    Id::from_key(number)
}

async fn a_cargo_is_booked_routed_carried_and_claimed(db: Db) -> Result<()> {
    let shipping = Shipping::open(&db).await?;
    let mut cargo = shipping.book("ABC123", 800, "NOOSL").await?;
    assert_eq!((cargo.itinerary(), cargo.delivery()), (None, &Delivery::default()));
    shipping.expect(DELIVERY, &["NotRouted|NotReceived|NULL|NULL"]).await?;

    cargo.assign(shipping.itinerary(&[("V100", "CNSHA", "NLRTM"), ("V200", "NLRTM", "NOOSL")]).await?);
    shipping.save(&mut cargo).await?;
    assert_eq!((cargo.delivery().routing(), cargo.delivery().eta()), (&Routing::Routed, Some(day(29))));
    shipping.expect(LEGS, &["1|0|V100|CNSHA|NLRTM", "2|1|V200|NLRTM|NOOSL"]).await?;

    let [ocean, feeder] = ["V100", "V200"].map(voyage);
    let on_feeder = (Transport::OnBoard(feeder.clone()), "Routed|OnBoard|NULL|V200");
    for (activity, location, when, (transport, stored)) in [
        (
            Activity::Receive,
            "CNSHA",
            0,
            (Transport::InPort(Id::from_key("CNSHA")), "Routed|InPort|CNSHA|NULL"),
        ),
        (
            Activity::Load(ocean.clone()),
            "CNSHA",
            1,
            (Transport::OnBoard(ocean.clone()), "Routed|OnBoard|NULL|V100"),
        ),
        (Activity::Load(feeder), "NLRTM", 27, on_feeder.clone()),
        // A late report changes nothing.
        (Activity::Unload(ocean), "NLRTM", 25, on_feeder),
        (Activity::Claim, "NOOSL", 30, (Transport::Claimed, "Routed|Claimed|NULL|NULL")),
    ] {
        cargo.handle(activity, location, day(when));
        shipping.save(&mut cargo).await?;
        assert_eq!((cargo.delivery().transport(), cargo.delivery().is_misdirected()), (&transport, false));
        shipping.expect(DELIVERY, &[stored]).await?;
    }
    let history = ["Receive|NULL", "Load|V100", "Unload|V100", "Load|V200", "Claim|NULL"];
    shipping.expect("SELECT activity, voyage FROM handling ORDER BY completed", &history).await?;
    assert_eq!(*shipping.misdirected.lock().unwrap(), []);

    shipping.store.repository().remove(&cargo).await?;
    shipping
        .expect("SELECT id FROM cargo UNION ALL SELECT id FROM leg UNION ALL SELECT id FROM handling", &[])
        .await
}

async fn a_misdirected_cargo_is_reported_and_routed_again(db: Db) -> Result<()> {
    let shipping = Shipping::open(&db).await?;
    let mut cargo = shipping.routed("ABC123", 800, ("V200", "NOOSL")).await?;
    cargo.handle(Activity::Load(voyage("V300")), "NLRTM", day(28));
    shipping.save(&mut cargo).await?;
    assert_eq!((cargo.delivery().is_misdirected(), cargo.delivery().eta()), (true, None));
    shipping
        .expect("SELECT tracking_id FROM cargo WHERE is_misdirected AND eta IS NULL", &["ABC123"])
        .await?;

    cargo.specify(RouteSpecification::new("CNSHA", "SEGOT", day(35)));
    shipping.save(&mut cargo).await?;
    assert_eq!(cargo.delivery().routing(), &Routing::Misrouted);

    cargo.assign(shipping.itinerary(&[("V100", "CNSHA", "NLRTM"), ("V300", "NLRTM", "SEGOT")]).await?);
    shipping.save(&mut cargo).await?;
    assert_eq!((cargo.delivery().is_misdirected(), cargo.delivery().eta()), (false, Some(day(31))));
    shipping.expect(LEGS, &["1|0|V100|CNSHA|NLRTM", "2|1|V300|NLRTM|SEGOT"]).await?;

    cargo.withdraw();
    shipping.save(&mut cargo).await?;
    assert_eq!(cargo.delivery().routing(), &Routing::NotRouted);
    assert_eq!(*shipping.misdirected.lock().unwrap(), [cargo.tracking_id()]);
    shipping.expect(LEGS, &[]).await
}

async fn a_value_that_breaks_its_rule_is_refused_with_its_path(db: Db) -> Result<()> {
    let shipping = Shipping::open(&db).await?;
    let mut cargo = shipping.routed("ABC123", 800, ("V200", "NOOSL")).await?;
    let cargoes = shipping.store.repository();
    let refused = |violations: Violations| {
        Vec::from_iter(violations.iter().map(|it| format!("{}: {}", it.path(), it.message())))
    };
    for (legs, expected) in [
        (&[][..], "itinerary.legs: must not be empty"),
        (&[("V100", "CNSHA", "SGSIN"), ("V200", "NLRTM", "NOOSL")], "itinerary.legs: must connect"),
    ] {
        cargo.assign(shipping.itinerary(legs).await?);
        assert_eq!(refused(expect_error!(cargoes.save(&mut cargo).await, Invalid)), [expected]);
    }
    let nothing = Cargo::book("NIL", Kilograms::new(0), RouteSpecification::new("NOOSL", "NOOSL", day(1)));
    assert_eq!(
        refused(expect_error!(cargoes.add(nothing).await, Invalid)),
        ["weight: must be more than nothing", "route.destination: must not be the origin"]
    );
    shipping.expect(LEGS, &["1|0|V100|CNSHA|NLRTM", "2|1|V200|NLRTM|NOOSL"]).await
}

async fn two_planners_cannot_both_change_the_legs(db: Db) -> Result<()> {
    let shipping = Shipping::open(&db).await?;
    let mut ours = shipping.routed("ABC123", 800, ("V200", "NOOSL")).await?;
    let mut theirs = shipping.store.repository().get(ours.tracking_id()).await?;
    let (first, last) = (("V100", "CNSHA", "SGSIN"), ("V200", "NLRTM", "NOOSL"));
    // The delivery stays as it is, so only the legs differ.
    theirs.assign(shipping.itinerary(&[first, ("V100", "SGSIN", "NLRTM"), last]).await?);
    shipping.save(&mut theirs).await?;
    ours.withdraw();
    expect_error!(shipping.store.repository().save(&mut ours).await, Conflict);
    shipping.expect("SELECT to_port FROM leg ORDER BY place", &["SGSIN", "NLRTM", "NOOSL"]).await
}

async fn cargoes_and_voyages_are_found_by_what_is_inside_their_values(db: Db) -> Result<()> {
    let shipping = Shipping::open(&db).await?;
    shipping.routed("A", 800, ("V200", "NOOSL")).await?;
    shipping.routed("B", 90, ("V300", "SEGOT")).await?;
    shipping.book("C", 5_000, "NOOSL").await?;
    let cargo = Cargo::fields();
    let legs = cargo.itinerary.at(|it| it.legs).each();
    let passages = legs.at(|leg| leg.passage);
    for (query, expected) in [
        (legs.at(|leg| leg.voyage).eq(voyage("V100")).into(), "AB"),
        (passages.at(|it| it.to).refers_to(|port| port.name.eq("Oslo")).into(), "A"),
        (passages.at(|it| it.during).at(|it| it.end).gt(day(30)).into(), "B"),
        (cargo.itinerary.is_none().into(), "C"),
        (cargo.delivery.at(|it| it.routing).eq(Routing::Routed).into(), "AB"),
        (Query::from(cargo.weight.gt(Kilograms::new(100))).sort_by(|it| it.weight.desc()), "CA"),
    ] {
        let found = shipping.store.repository::<Cargo>().list(query).await?;
        assert_eq!(String::from_iter(found.iter().map(|it| it.tracking_id().into_key())), expected);
    }
    let in_use = Voyage::query(|it| {
        it.number.referenced_by(legs.at(|leg| leg.voyage), cargo.weight.lt(Kilograms::new(100)))
    });
    let voyages = shipping.store.repository().list(in_use).await?;
    assert_eq!(Vec::from_iter(voyages.iter().map(|it| it.number())), ["V100", "V300"].map(voyage));
    Ok(())
}

async fn stored_legs_that_do_not_connect_fail_the_load(db: Db) -> Result<()> {
    let shipping = Shipping::open(&db).await?;
    let cargo = shipping.routed("ABC123", 800, ("V200", "NOOSL")).await?;
    db.sql("UPDATE leg SET from_port = 'SGSIN' WHERE place = 1").await?;
    let row = expect_error!(shipping.store.repository().get(cargo.tracking_id()).await, Undecodable);
    assert_eq!((row.table(), row.column()), ("cargo", "itinerary"));
    Ok(())
}

on_every_store!(
    a_cargo_is_booked_routed_carried_and_claimed,
    a_misdirected_cargo_is_reported_and_routed_again,
    a_value_that_breaks_its_rule_is_refused_with_its_path,
    two_planners_cannot_both_change_the_legs,
    cargoes_and_voyages_are_found_by_what_is_inside_their_values,
);
on_every_engine!(stored_legs_that_do_not_connect_fail_the_load);
