//! Logic that runs when a field changes, and children that follow an incoming list.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine};

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Zone {
    id: Id<Zone>,
    name: String,
    location: String,
    moves: Vec<String>,
    sensors: OrderedChildren<Sensor>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Sensor {
    id: Id<Sensor>,
    label: String,
}

impl PrepareForSave for Zone {
    fn prepare_for_save(&mut self, context: &SaveContext<Self>) -> Result<(), Violation> {
        if let Some(change) = context.changed(self, |zone| &zone.location) {
            self.moves.push(format!("{} to {}", change.before(), change.after()));
        }
        Ok(())
    }
}

impl Zone {
    fn new(labels: &[&str]) -> Self {
        let sensors = labels.iter().map(|label| Sensor { id: Id::new(), label: (*label).into() }).collect();
        Self { id: Id::new(), name: "Hall".into(), location: "north".into(), moves: Vec::new(), sensors }
    }

    fn update_sensors(&mut self, request: &[(Option<Id<Sensor>>, &str)]) -> Result<(), ChildError> {
        self.sensors.reconcile(
            request,
            |(id, _)| *id,
            |sensor, (_, label)| {
                sensor.label = (*label).into();
                Ok(())
            },
            |(_, label)| Ok(Sensor { id: Id::new(), label: (*label).into() }),
        )
    }

    fn sensor(&self, index: usize) -> Option<Id<Sensor>> {
        self.sensors.iter().nth(index).map(Sensor::id)
    }
}

/// As sea-orm-cli writes it, in its dense format.
mod zone {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "zone")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: Uuid,
        pub name: String,
        pub location: String,
        #[sea_orm(has_many)]
        pub sensors: HasMany<super::sensor::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

mod sensor {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "sensor")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: Uuid,
        #[sea_orm(unique_key = "place")]
        pub zone_id: Uuid,
        #[sea_orm(unique_key = "place")]
        pub place: i32,
        pub label: String,
        #[sea_orm(belongs_to, from = "zone_id", to = "id")]
        pub zone: HasOne<super::zone::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

model!(zone_move in "zone_move" { #[sea_orm(primary_key)] pub id: i32, pub zone_id: Uuid, pub place: i32, pub text: String });

mapping! {
    struct ZoneMapping;
    Zone => zone::Model {
        id, name, location,
        moves: rows(zone_move::Model by zone_id ordered by place => text, ignore(id)),
        sensors: children(Sensor by zone_id ordered by place),
    }
    Sensor => sensor::Model { id, label }
}

async fn logic_runs_only_when_its_field_differs_from_the_stored_one(db: Db) -> Result<()> {
    let zones = db.store(SqlStore::builder().map(ZoneMapping)).await?.repository();
    let mut zone = zones.add(Zone::new(&[])).await?;
    for (name, locations) in
        [("Lobby", &[][..]), ("Foyer", &["east", "north"]), ("Foyer", &["east", "south"]), ("Hall", &[])]
    {
        zone.name = name.into();
        locations.iter().for_each(|location| zone.location = (*location).into());
        zones.save(&mut zone).await?;
    }
    assert_eq!(db.rows("SELECT text FROM zone_move").await?, ["north to south"]);
    Ok(())
}

async fn children_follow_an_incoming_list(db: Db) -> Result<()> {
    let zones = db.store(SqlStore::builder().map(ZoneMapping)).await?.repository();
    let mut zone = zones.add(Zone::new(&["same", "old", "gone"])).await?;
    db.audit("sensor", "label").await?;
    let (same, old) = (zone.sensor(0), zone.sensor(1));
    zone.update_sensors(&[(same, "same"), (old, "changed"), (None, "new")])?;
    zones.save(&mut zone).await?;
    assert_eq!(db.written().await?, ["DELETE sensor gone", "INSERT sensor new", "UPDATE sensor changed"]);

    zone.update_sensors(&[(None, "first"), (old, "changed"), (same, "same")])?;
    zones.save(&mut zone).await?;
    assert_eq!(db.rows("SELECT label FROM sensor ORDER BY place").await?, ["first", "changed", "same"]);
    Ok(())
}

async fn another_aggregates_child_is_never_captured(db: Db) -> Result<()> {
    let zones = db.store(SqlStore::builder().map(ZoneMapping)).await?.repository();
    let (mut ours, theirs) =
        (zones.add(Zone::new(&["ours"])).await?, zones.add(Zone::new(&["theirs"])).await?);
    let (own, foreign) = (ours.sensor(0), theirs.sensor(0));
    assert!(matches!(
        ours.update_sensors(&[(own, "edited"), (foreign, "stolen")]),
        Err(ChildError::Unknown { .. })
    ));
    assert!(matches!(
        ours.update_sensors(&[(own, "once"), (own, "twice")]),
        Err(ChildError::Duplicate { .. })
    ));
    assert!(!ours.has_changes());

    // A domain that lets requests choose new ids is stopped by the save.
    ours.sensors.insert(Sensor { id: foreign.unwrap(), label: "stolen".into() });
    expect_error!(zones.save(&mut ours).await, UniqueViolation);
    assert_eq!(zones.get(theirs.id).await?.snapshot(), theirs.snapshot());
    Ok(())
}

on_every_engine!(
    logic_runs_only_when_its_field_differs_from_the_stored_one,
    children_follow_an_incoming_list,
    another_aggregates_child_is_never_captured,
);
