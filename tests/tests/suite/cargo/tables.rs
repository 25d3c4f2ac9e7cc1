//! How cargo shipping is stored.

use holdfast::SqlStoreBuilder;
use holdfast::prelude::*;
use holdfast_tests::model;

use super::domain::*;

model!(location in "location" { #[sea_orm(primary_key)] pub code: String, pub name: String });
model!(voyage in "voyage" { #[sea_orm(primary_key)] pub number: String });
model!(movement in "movement" {
    #[sea_orm(primary_key)] pub id: i64,
    pub voyage: String,
    pub place: i32,
    pub from_port: String,
    pub to_port: String,
    pub departs: DateTimeUtc,
    pub arrives: DateTimeUtc,
});
model!(cargo in "cargo" {
    #[sea_orm(primary_key)] pub id: i64,
    #[sea_orm(unique)] pub tracking_id: String,
    pub weight: i32,
    pub origin: String,
    pub destination: String,
    pub deadline: DateTimeUtc,
    pub routing: String,
    pub transport: String,
    pub port: Option<String>,
    pub voyage: Option<String>,
    pub is_misdirected: bool,
    pub eta: Option<DateTimeUtc>,
    pub version: i32,
});
model!(leg in "leg" {
    #[sea_orm(primary_key)] pub id: i64,
    pub cargo_id: i64,
    pub place: i32,
    pub voyage: String,
    pub from_port: String,
    pub to_port: String,
    pub departs: DateTimeUtc,
    pub arrives: DateTimeUtc,
});
model!(handling in "handling" {
    #[sea_orm(primary_key)] pub id: i64,
    pub cargo_id: i64,
    pub activity: String,
    pub voyage: Option<String>,
    pub location: String,
    pub completed: DateTimeUtc,
});

mapping! {
    struct PassageColumns = Passage { from: from_port, to: to_port, during: Span<Time> { start: departs, end: arrives } };
}

mapping! {
    struct LocationMapping;
    Location => location::Model { id: code, name }
}

mapping! {
    struct VoyageMapping;
    Voyage => voyage::Model {
        number,
        schedule: Schedule { movements: rows(movement::Model by voyage ordered by place => use PassageColumns, ignore(id)) },
    }
}

mapping! {
    struct CargoMapping;
    Cargo => cargo::Model {
        tracking_id,
        weight: Kilograms(weight),
        route: RouteSpecification { origin, destination, deadline },
        itinerary: optional(Itinerary {
            legs: rows(leg::Model by cargo_id ordered by place => Leg { voyage, passage: use PassageColumns }, ignore(id)),
        }),
        history: children(HandlingEvent by cargo_id),
        delivery: Delivery {
            routing: match routing { Routing::NotRouted, Routing::Routed, Routing::Misrouted },
            transport: match transport {
                Transport::NotReceived,
                Transport::InPort(port),
                Transport::OnBoard(voyage),
                Transport::Claimed,
            },
            is_misdirected,
            eta,
        },
        version(version),
        ignore(id),
    }
    HandlingEvent => handling::Model {
        id,
        activity: match activity { Activity::Receive, Activity::Load(voyage), Activity::Unload(voyage), Activity::Claim },
        location,
        completed,
    }
}

pub fn mapped() -> SqlStoreBuilder {
    SqlStore::builder().map(LocationMapping).map(VoyageMapping).map(CargoMapping)
}
