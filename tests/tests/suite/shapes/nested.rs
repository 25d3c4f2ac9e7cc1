//! Lists, sets and maps inside value objects, options and variants.

mod queries;

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine, on_every_store};

use super::{add, found, refused, save};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
pub struct Tour {
    id: Id<Tour>,
    plan: Plan,
    detour: Option<Route>,
    travel: Travel,
    days: Children<Day>,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Plan {
    title: String,
    route: Route,
    themes: BTreeSet<String>,
    spare: Option<Kit>,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Route {
    stops: Vec<Stop>,
}

impl Validate for Route {
    fn validate(&self, violations: &mut Violations) {
        let moves = self.stops.windows(2).all(|pair| pair[0].town != pair[1].town);
        violations.require(moves, "stops", "must move on");
    }
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Stop {
    town: String,
    nights: i32,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Kit {
    label: Option<String>,
    counts: BTreeMap<String, i32>,
}

#[derive(Clone, Debug, PartialEq)]
enum Travel {
    Walk,
    Rail { lines: Vec<String> },
    Bus { lines: Vec<String>, seats: i32 },
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Day {
    id: Id<Day>,
    route: Route,
}

model!(tour in "tour" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub plan_title: String,
    pub plan_label: Option<String>,
    pub travel: String,
    pub seats: Option<i32>,
    pub version: i32,
});
model!(stop in "stop" {
    #[sea_orm(primary_key)] pub id: i32,
    pub tour_id: i32,
    pub route: String,
    pub place: i32,
    #[sea_orm(column_type = "String(StringLen::N(12))")] pub town: String,
    pub nights: i32,
});
model!(theme in "theme" {
    #[sea_orm(primary_key, auto_increment = false)] pub tour_id: i32,
    #[sea_orm(primary_key, auto_increment = false)] pub name: String,
});
model!(kit in "kit" {
    #[sea_orm(primary_key, auto_increment = false)] pub tour_id: i32,
    #[sea_orm(primary_key, auto_increment = false)] pub item: String,
    pub amount: i32,
});
model!(line in "line" { #[sea_orm(primary_key)] pub id: i32, pub tour_id: i32, pub kind: String, pub place: i32, pub name: String });
model!(day in "tour_day" { #[sea_orm(primary_key)] pub id: Uuid, pub tour_id: i32 });
model!(day_stop in "day_stop" { #[sea_orm(primary_key)] pub id: i32, pub day_id: Uuid, pub place: i32, pub town: String, pub nights: i32 });

mapping! {
    struct TourMapping;
    Tour => tour::Model {
        id,
        plan: Plan prefixed plan_ {
            title,
            route: Route {
                stops: rows(stop::Model by tour_id where route = "plan" ordered by place => Stop { town, nights }, ignore(id)),
            },
            themes: rows(theme::Model by tour_id => name),
            spare: optional(Kit { label, counts: rows(kit::Model by tour_id => (item, amount)) }),
        },
        detour: optional(Route {
            stops: rows(stop::Model by tour_id where route = "detour" ordered by place => Stop { town, nights }, ignore(id)),
        }),
        travel: match travel {
            Travel::Walk,
            Travel::Rail { lines: rows(line::Model by tour_id where kind = "rail" ordered by place => name, ignore(id)) },
            Travel::Bus { lines: rows(line::Model by tour_id where kind = "bus" ordered by place => name, ignore(id)), seats },
        },
        days: children(Day by tour_id),
        version(version),
    }
    Day => day::Model {
        id,
        route: Route { stops: rows(day_stop::Model by day_id ordered by place => Stop { town, nights }, ignore(id)) },
    }
}

const STOPS: &str = "SELECT route, place, town, nights FROM stop ORDER BY route, place";

fn route(towns: &[&str]) -> Route {
    Route { stops: towns.iter().map(|town| Stop { town: (*town).into(), nights: 1 }).collect() }
}

fn tour(id: i32) -> Tour {
    let themes = ["fjords".into(), "food".into()].into();
    Tour {
        id: Id::from_key(id),
        plan: Plan { title: "West".into(), route: route(&["Oslo", "Voss", "Bergen"]), themes, spare: None },
        detour: None,
        travel: Travel::Walk,
        days: [Day { id: Id::new(), route: route(&["Flam", "Myrdal"]) }].into(),
    }
}

async fn tours(db: &Db) -> Result<Store> {
    db.any_store(SqlStore::builder().map(TourMapping), Rules::new()).await
}

async fn audited(db: &Db) -> Result<(Store, Tracked<Tour>)> {
    let store = db.store(SqlStore::builder().map(TourMapping)).await?;
    let tour = add(&store.clone().into(), tour(1)).await?;
    for (table, label) in
        [("stop", "town"), ("theme", "name"), ("kit", "item"), ("line", "name"), ("day_stop", "town")]
    {
        db.audit(table, label).await?;
    }
    store.reload_schema().await?;
    Ok((store.into(), tour))
}

async fn collections_lie_in_rows_beside_the_columns_and_load_in_one_statement(db: Db) -> Result<()> {
    let store = tours(&db).await?;
    let mut full = tour(1);
    full.plan.spare = Some(Kit { label: Some("Camp".into()), counts: [("tent".into(), 2)].into() });
    full.detour = Some(route(&["Geilo"]));
    full.travel = Travel::Bus { lines: vec!["450".into()], seats: 40 };
    let tour = add(&store, full).await?;
    assert_eq!(
        db.rows("SELECT plan_title, plan_label, travel, seats FROM tour").await?,
        ["West|Camp|Bus|40"]
    );
    assert_eq!(
        db.rows(STOPS).await?,
        ["detour|0|Geilo|1", "plan|0|Oslo|1", "plan|1|Voss|1", "plan|2|Bergen|1"]
    );
    assert_eq!(db.rows("SELECT name FROM theme ORDER BY name").await?, ["fjords", "food"]);
    assert_eq!(db.rows("SELECT item, amount FROM kit").await?, ["tent|2"]);
    assert_eq!(db.rows("SELECT kind, name FROM line").await?, ["bus|450"]);
    assert_eq!(db.rows("SELECT town FROM day_stop ORDER BY place").await?, ["Flam", "Myrdal"]);

    db.sent();
    store.repository().get(tour.id).await?;
    assert_eq!(db.outline(), ["SELECT"]);

    store.repository().remove(&tour).await?;
    for table in ["tour", "stop", "theme", "kit", "line", "day_stop"] {
        assert_eq!(db.rows(&format!("SELECT count(*) FROM {table}")).await?, ["0"], "{table}");
    }
    Ok(())
}

async fn a_save_writes_only_the_rows_that_changed(db: Db) -> Result<()> {
    let (store, mut tour) = audited(&db).await?;
    tour.plan = tour.plan.clone();
    db.sent();
    store.repository().save(&mut tour).await?;
    assert_eq!(db.sent(), [""; 0]);

    tour.plan.title = "Far west".into();
    save(&store, &mut tour).await?;
    assert_eq!(db.written().await?, [""; 0]);

    tour.plan.route.stops[1].nights = 3;
    save(&store, &mut tour).await?;
    assert_eq!(db.written().await?, ["UPDATE stop Voss"]);

    tour.plan.route.stops.pop();
    tour.plan.themes.insert("art".into());
    tour.days.iter_mut().for_each(|day| day.route = route(&["Flam", "Myrdal", "Finse"]));
    save(&store, &mut tour).await?;
    assert_eq!(db.written().await?, ["DELETE stop Bergen", "INSERT day_stop Finse", "INSERT theme art"]);
    assert_eq!(db.rows("SELECT version FROM tour").await?, ["4"]);
    Ok(())
}

async fn an_optional_value_is_there_if_it_has_a_row_or_a_column(db: Db) -> Result<()> {
    let (store, mut tour) = audited(&db).await?;
    tour.detour = Some(route(&["Geilo"]));
    tour.plan.spare = Some(Kit { label: None, counts: [("tent".into(), 2)].into() });
    save(&store, &mut tour).await?;
    assert_eq!(db.written().await?, ["INSERT kit tent", "INSERT stop Geilo"]);

    tour.detour = None;
    tour.plan.spare = Some(Kit { label: Some("Empty".into()), counts: [].into() });
    save(&store, &mut tour).await?;
    assert_eq!(db.written().await?, ["DELETE kit tent", "DELETE stop Geilo"]);

    tour.detour = Some(route(&[]));
    tour.plan.spare = Some(Kit { label: None, counts: [].into() });
    let empty = "every part of the value is empty, so it would load as absent";
    assert_eq!(
        refused(store.repository().save(&mut tour).await),
        [format!("plan.spare: {empty}"), format!("detour: {empty}")]
    );
    assert_eq!(db.rows("SELECT plan_label FROM tour").await?, ["Empty"]);
    Ok(())
}

async fn a_variant_takes_its_rows_with_it(db: Db) -> Result<()> {
    let (store, mut tour) = audited(&db).await?;
    let lines = vec!["F4".to_owned(), "R40".to_owned()];
    let stored = "SELECT kind, place, name FROM line ORDER BY place";
    for (travel, rows) in [
        (Travel::Rail { lines: lines.clone() }, &["rail|0|F4", "rail|1|R40"][..]),
        (Travel::Bus { lines: lines.clone(), seats: 9 }, &["bus|0|F4", "bus|1|R40"]),
        (Travel::Rail { lines: Vec::new() }, &[]),
        (Travel::Rail { lines }, &["rail|0|F4", "rail|1|R40"]),
    ] {
        tour.travel = travel;
        save(&store, &mut tour).await?;
        assert_eq!(db.rows(stored).await?, rows);
    }

    db.sql("UPDATE tour SET travel = 'Walk'").await?;
    let row = expect_error!(store.repository().get(tour.id).await, Undecodable);
    assert_eq!((row.table(), row.key(), row.column()), ("tour", "1", "travel.lines"));
    Ok(())
}

async fn each_list_keeps_the_gaps_in_its_own_positions(db: Db) -> Result<()> {
    let (store, mut tour) = audited(&db).await?;
    tour.detour = Some(route(&["Geilo", "Gol", "Al"]));
    save(&store, &mut tour).await?;
    db.sql("UPDATE stop SET place = place * 10 WHERE route = 'plan'; UPDATE stop SET place = place + 5 WHERE route = 'detour'")
        .await?;
    db.written().await?;
    let mut tour = store.repository().get(tour.id).await?;
    tour.plan.route.stops[2].nights = 2;
    tour.detour = Some(route(&["Geilo", "Gol", "Al", "Nes"]));
    save(&store, &mut tour).await?;
    assert_eq!(db.written().await?, ["INSERT stop Nes", "UPDATE stop Bergen"]);
    assert_eq!(
        db.rows("SELECT place FROM stop ORDER BY route, place").await?,
        ["5", "6", "7", "8", "0", "10", "20"]
    );
    Ok(())
}

async fn the_value_object_is_validated_with_its_rows(db: Db) -> Result<()> {
    let (store, mut tour) = audited(&db).await?;
    tour.plan.route = route(&["Oslo", "Oslo"]);
    assert_eq!(refused(store.repository().save(&mut tour).await), ["plan.route.stops: must move on"]);
    tour.plan.route = route(&["Llanfairpwllgwyngyll"]);
    assert_eq!(
        expect_error!(store.repository().save(&mut tour).await, Invalid)[0].path(),
        "plan.route.stops.town"
    );

    db.sql("UPDATE stop SET town = 'Oslo'").await?;
    let row = expect_error!(store.repository().get(tour.id).await, Undecodable);
    assert_eq!((row.table(), row.key(), row.column()), ("tour", "1", "plan"));
    let error = anyhow::Error::from(holdfast::Error::Undecodable(row));
    assert!(format!("{error:#}").contains("must move on"), "{error:#}");
    Ok(())
}

async fn a_child_that_moves_keeps_the_rows_inside_its_values(db: Db) -> Result<()> {
    let (store, first) = audited(&db).await?;
    add(&store, Tour { days: [].into(), ..tour(2) }).await?;
    db.written().await?;
    let mut work = store.unit_of_work();
    let id = first.days.iter().map(Day::id).next().unwrap();
    let mut day = work.get(first.id).await?.days.remove(id)?;
    day.route.stops[1].nights = 2;
    work.get(Id::<Tour>::from_key(2)).await?.days.insert(day);
    work.save_changes().await?;
    assert_eq!(db.written().await?, ["UPDATE day_stop Myrdal"]);
    assert_eq!(db.rows("SELECT tour_id FROM tour_day").await?, ["2"]);
    Ok(())
}

async fn a_preview_shows_the_field_and_the_statement_of_the_row(db: Db) -> Result<()> {
    let (store, tour) = audited(&db).await?;
    let mut work = store.unit_of_work();
    work.attach(tour)?.plan.themes.insert("art".into());
    let preview = work.preview().await?;
    let differences = Vec::from_iter(preview.changes()[0].differences().iter().map(ToString::to_string));
    assert!(
        matches!(&differences[..], [only] if only.starts_with("plan") && only.contains("art")),
        "{differences:?}"
    );
    let inserts =
        preview.statements().iter().filter(|sql| sql.replace(['"', '`'], "").contains("INSERT INTO theme"));
    assert_eq!((inserts.count(), db.written().await?.len()), (1, 0));
    Ok(())
}

async fn a_generated_migration_makes_the_tables_and_the_check_misses_one(db: Db) -> Result<()> {
    use holdfast::migrations::{Migrations, Runner};

    let (store, folder) =
        (SqlStore::builder().map(TourMapping).connect(db.url()).await?, tempfile::tempdir()?);
    let generated = Runner::new(&store, Migrations::new()).generate("tours", &folder).await?;
    let file = |path: &std::path::PathBuf| {
        anyhow::Ok((path.file_name().unwrap().to_string_lossy().into_owned(), std::fs::read(path)?))
    };
    let files = generated.files().iter().map(file).collect::<Result<_>>()?;
    Runner::new(&store, Migrations::new().sql(files)).up().await?;
    assert_eq!(store.check_schema().await?.errors().count(), 0);
    add(&store.clone().into(), tour(1)).await?;
    assert!(db.sql("INSERT INTO theme VALUES (9, 'lost')").await.is_err(), "there is no tour 9");

    db.sql("DROP TABLE kit").await?;
    let report = store.check_schema().await?;
    assert_eq!(Vec::from_iter(report.errors().map(|finding| finding.table())), ["kit"]);
    Ok(())
}

on_every_engine!(
    collections_lie_in_rows_beside_the_columns_and_load_in_one_statement,
    a_save_writes_only_the_rows_that_changed,
    an_optional_value_is_there_if_it_has_a_row_or_a_column,
    a_variant_takes_its_rows_with_it,
    each_list_keeps_the_gaps_in_its_own_positions,
    the_value_object_is_validated_with_its_rows,
    a_child_that_moves_keeps_the_rows_inside_its_values,
    a_preview_shows_the_field_and_the_statement_of_the_row,
    a_generated_migration_makes_the_tables_and_the_check_misses_one,
);
