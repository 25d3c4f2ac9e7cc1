//! A value in a column that may alter it is read back within the save.

use std::collections::BTreeSet;
use std::net::IpAddr;

use anyhow::Result;
use chrono::NaiveTime;
use holdfast::mapping::Text;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_engines, on_every_engine};
use rust_decimal::Decimal;

use super::{keys, refused};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Plan {
    id: Id<Plan>,
    term: String,
    seats: i32,
    stages: Children<Stage>,
    pauses: BTreeSet<String>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Stage {
    id: Id<Stage>,
    term: String,
}

model!(plan in "plan" { #[sea_orm(primary_key)] pub id: i32, pub term: String, pub seats: i32 });
model!(stage in "stage" { #[sea_orm(primary_key)] pub id: i32, pub plan_id: i32, pub term: String });
model!(pause in "pause" { #[sea_orm(primary_key)] pub id: i32, pub plan_id: i32, pub term: String });

mapping! {
    struct PlanMapping;
    Plan => plan::Model {
        id, term, seats,
        stages: children(Stage by plan_id),
        pauses: rows(pause::Model by plan_id => term, ignore(id)),
    }
    Stage => stage::Model { id, term }
}

async fn plans(db: &Db, ty: &str) -> Result<holdfast::StoreRepository<Plan>> {
    db.sql(&format!(
        "CREATE TABLE plan (id int PRIMARY KEY, term {ty} NOT NULL, seats int NOT NULL);
         CREATE TABLE stage (id int PRIMARY KEY, plan_id int NOT NULL, term {ty} NOT NULL);
         CREATE TABLE pause (id {{serial}}, plan_id int NOT NULL, term {ty} NOT NULL)"
    ))
    .await?;
    Ok(db.store(SqlStore::builder().map(PlanMapping)).await?.repository())
}

fn plan(term: &str) -> Plan {
    let stages = [Stage { id: Id::from_key(7), term: term.into() }].into_iter().collect();
    Plan { id: Id::from_key(1), term: term.into(), seats: 0, stages, pauses: [term.into()].into() }
}

async fn several_respelled_values_share_a_set_or_swap_under_a_unique_index(db: Db) -> Result<()> {
    let (ty, [one, other]) = db.engine().pick(
        ("numeric", ["1.50", "2.50"]),
        ("interval(0)", ["90 minutes", "2 hours"]),
        ("decimal(6, 2)", ["1.5", "2.5"]),
    );
    plans(&db, ty).await?;
    db.sql("CREATE UNIQUE INDEX one_term ON stage (term)").await?;
    let plans = db.store(SqlStore::builder().map(PlanMapping)).await?.repository();
    let stages = |terms: [&str; 2]| {
        (1..).zip(terms).map(|(id, term)| Stage { id: Id::from_key(id), term: term.into() }).collect()
    };
    let mut saved = plans
        .add(Plan { stages: stages([one, other]), pauses: [one.into(), other.into()].into(), ..plan(one) })
        .await?;
    let before = Vec::from_iter(saved.stages.iter().map(|stage| stage.term.clone()));
    saved.stages = stages([other, one]);
    plans.save(&mut saved).await?;
    assert_eq!(Vec::from_iter(saved.stages.iter().rev().map(|stage| stage.term.clone())), before);
    assert_eq!((saved.pauses.len(), &*plans.get(saved.id).await?), (2, &*saved));
    Ok(())
}

async fn another_spelling_goes_into_memory_and_is_no_conflict(db: Db) -> Result<()> {
    let (ty, given, stored) = db.engine().pick(
        ("numeric", "12.50", "12.5"),
        ("interval", "90 minutes", "01:30:00"),
        ("set('day', 'night')", "night,day", "day,night"),
    );
    let plans = plans(&db, ty).await?;
    let mut saved = plans.add(plan(given)).await?;
    assert_eq!((&*saved, saved.has_changes()), (&plan(stored), false));
    assert_eq!(*plans.get(saved.id).await?, plan(stored));
    saved.seats += 1;
    plans.save(&mut saved).await?;
    assert_eq!(db.rows("SELECT seats FROM plan").await?, ["1"]);

    assert_eq!(keys(&plans, Plan::spec(|plan| plan.term.eq(stored))).await?, [1]);
    assert_eq!(plans.count(Plan::spec(|plan| plan.term.eq(given))).await?, 0);
    Ok(())
}

async fn a_loss_refuses_the_save_at_its_path_and_changes_nothing(db: Db) -> Result<()> {
    let (ty, kept, cut) = db.engine().pick(
        ("integer", "7", "007"),
        ("interval(0)", "00:00:01", "1500 milliseconds"),
        ("year", "2024", "24"),
    );
    let plans = plans(&db, ty).await?;
    let mut stored = plans.add(plan(kept)).await?;
    stored.seats = 5;
    stored.stages.require_mut(Id::from_key(7))?.term = cut.into();
    stored.pauses = [cut.into()].into();
    assert_eq!(refused(plans.save(&mut stored).await), ["pauses", "stages[7].term"]);
    assert_eq!(stored.stages.require(Id::from_key(7))?.term, cut);
    assert_eq!(*plans.get(stored.id).await?, plan(kept));
    Ok(())
}

async fn only_a_save_that_writes_such_a_column_reads_it_back(db: Db) -> Result<()> {
    #[derive(Clone, Debug, PartialEq, Aggregate)]
    #[holdfast(key = i32)]
    struct Term {
        id: Id<Term>,
        term: String,
    }
    mapping! {
        struct TermMapping;
        Term => plan::Model { id, term, version(seats) }
    }
    let (ty, odd, plain) = db.engine().pick(
        ("numeric", "1", "one"),
        ("uuid", "0192F0C1-7A3B-7000-8000-000000000001", "0192f0c1-7a3b-7000-8000-000000000002"),
        ("varchar(9) CHARACTER SET latin2", "ő", ""),
    );
    db.sql(&format!("CREATE TABLE plan (id int PRIMARY KEY, term {ty} NOT NULL, seats int NOT NULL)"))
        .await?;
    let terms = db.store(SqlStore::builder().map(TermMapping)).await?.repository();
    let mut term = terms.add(Term { id: Id::from_key(1), term: odd.into() }).await?;
    assert_eq!(db.outline(), ["BEGIN", "INSERT plan", "SELECT", "COMMIT"]);
    if !plain.is_empty() {
        term.term = plain.into();
        terms.save(&mut term).await?;
        assert_eq!(db.outline(), ["BEGIN", "UPDATE plan", "COMMIT"]);
    }
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Ware {
    id: Id<Ware>,
    code: String,
    price: Decimal,
    sold: i64,
}

model!(ware in "ware" { #[sea_orm(primary_key)] pub id: i32, pub code: String, pub price: Decimal, pub sold: i64 });
mapping! {
    struct WareMapping;
    Ware => ware::Model { id, code, price, sold }
}

fn ware(id: i32, price: &str) -> Ware {
    Ware { id: Id::from_key(id), code: "A".into(), price: price.parse().unwrap(), sold: 0 }
}

async fn a_domain_over_a_domain_has_the_limits_of_the_type_beneath(db: Db) -> Result<()> {
    db.sql(
        "CREATE DOMAIN short AS varchar(3); CREATE DOMAIN code AS short NOT NULL;
         CREATE DOMAIN amount AS numeric(5, 2); CREATE DOMAIN price AS amount CHECK (VALUE > 0);
         CREATE TABLE ware (id int PRIMARY KEY, code code, price price NOT NULL, sold bigint NOT NULL)",
    )
    .await?;
    let store = db.store(SqlStore::builder().map(WareMapping)).await?;
    store.check_schema().await?.into_result()?;
    let wares = store.repository();
    db.sent();
    assert_eq!(
        refused(wares.add(Ware { code: "ABCDE".into(), ..ware(1, "2.555") }).await),
        ["code", "price"]
    );
    wares.add(ware(2, "2.55")).await?;
    assert_eq!(db.outline(), ["BEGIN", "INSERT ware", "COMMIT"]);
    assert_eq!(db.rows("SELECT code::text, price::text FROM ware").await?, ["A|2.55"]);
    Ok(())
}

async fn a_decimal_in_a_column_of_floats_is_queried_and_paged_as_it_loads(db: Db) -> Result<()> {
    let float = db.engine().pick("real", "real", "float");
    db.sql(&format!("CREATE TABLE ware (id int PRIMARY KEY, code text, price {float}, sold {float})"))
        .await?;
    let wares = db.store(SqlStore::builder().map(WareMapping)).await?.repository();
    for (id, price) in [(1, "19.99"), (2, "0.1"), (3, "19.99"), (4, "-0.3")] {
        wares.add(ware(id, price)).await?;
    }
    db.sql("INSERT INTO ware VALUES (5, 'A', 0.30000000000000004e0, 0)").await?;
    let price = Ware::fields().price;
    let at = |text: &str| text.parse::<Decimal>().unwrap();
    assert_eq!(keys(&wares, price.eq(at("19.99"))).await?, [1, 3]);
    assert_eq!(keys(&wares, price.eq(at("0.3"))).await?, [5]);
    assert_eq!(keys(&wares, price.le(at("0.3")) & price.gt(at("0.1"))).await?, [5]);
    assert_eq!(keys(&wares, price.ge(at("19.990000000000000001"))).await?, [0; 0]);
    assert_eq!(keys(&wares, Query::all().sort_by(|_| price.asc())).await?, [4, 2, 5, 1, 3]);
    assert_eq!(refused(wares.add(Ware { sold: (1 << 53) + 1, ..ware(6, "1") }).await), ["sold"]);
    Ok(())
}

async fn a_key_of_0_is_stored_as_0(db: Db) -> Result<()> {
    db.sql("CREATE TABLE ware (id {counter}, code text, price numeric(5, 2), sold bigint)").await?;
    db.store(SqlStore::builder().map(WareMapping)).await?.repository().add(ware(0, "1")).await?;
    assert_eq!(db.rows("SELECT id FROM ware").await?, ["0"]);
    Ok(())
}

async fn a_key_of_0_is_refused_where_the_session_would_replace_it(db: Db) -> Result<()> {
    db.sql("CREATE TABLE ware (id {counter}, code text, price numeric(5, 2), sold bigint)").await?;
    let store = SqlStore::builder().map(WareMapping).build(db.connection().clone()).await?;
    assert_eq!(refused(store.repository().add(ware(0, "1")).await), ["id"]);
    assert_eq!(db.rows("SELECT count(*) FROM ware").await?, ["0"]);
    Ok(())
}

async fn the_odd_integers_of_mysql_are_kept_or_refused(db: Db) -> Result<()> {
    db.sql("CREATE TABLE ware (id int PRIMARY KEY, code text, price year, sold tinyint(1) unsigned)").await?;
    let wares = db.store(SqlStore::builder().map(WareMapping)).await?.repository();
    let worn = Ware { sold: 200, ..ware(1, "2001") };
    wares.add(worn.clone()).await?;
    assert_eq!(*wares.get(worn.id).await?, worn);
    assert_eq!(refused(wares.add(ware(2, "24")).await), ["price"]);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = String)]
struct Visit {
    id: Id<Visit>,
    fee: Decimal,
    at: NaiveTime,
    host: IpAddr,
    shares: Vec<Decimal>,
}

model!(visit in "visit" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: String,
    pub fee: Decimal,
    pub at: Time,
    pub host: String,
    pub shares: Vec<Decimal>,
});
mapping! {
    struct VisitMapping;
    Visit => visit::Model { id, fee, at, host via Text, shares }
}

async fn the_types_of_postgres_load_as_they_were_saved(db: Db) -> Result<()> {
    db.sql("CREATE TABLE visit (id macaddr PRIMARY KEY, fee money, at timetz, host inet, shares numeric(3, 1)[])")
        .await?;
    let visits = db.store(SqlStore::builder().map(VisitMapping)).await?.repository();
    let visit = Visit {
        id: Id::from_key("08:00:2b:01:02:03"),
        fee: "1234.50".parse()?,
        at: "09:30:00".parse()?,
        host: "192.0.2.7".parse()?,
        shares: vec!["0.5".parse()?],
    };
    let shouted = Visit { id: Id::from_key(visit.id.key().to_uppercase()), ..visit.clone() };
    assert_eq!(refused(visits.add(shouted).await), ["id"]);
    assert_eq!(refused(visits.add(Visit { fee: "0.125".parse()?, ..visit.clone() }).await), ["fee"]);
    assert_eq!(
        refused(visits.add(Visit { shares: vec!["0.25".parse()?], ..visit.clone() }).await),
        ["shares"]
    );
    visits.add(visit.clone()).await?;
    assert_eq!(*visits.get(visit.id.clone()).await?, visit);
    assert!(
        visits
            .any(Visit::spec(|it| it.fee.ge(visit.fee) & it.at.eq(visit.at) & it.host.eq(visit.host)))
            .await?
    );
    Ok(())
}

async fn a_transaction_in_which_the_server_refused_a_query_does_not_commit(db: Db) -> Result<()> {
    plans(&db, "interval").await?;
    let transaction = db.store(SqlStore::builder().map(PlanMapping)).await?.begin().await?;
    transaction.repository().add(plan("1 day")).await?;
    let nonsense = transaction.repository().count(Plan::spec(|plan| plan.term.eq("soon"))).await;
    expect_error!(nonsense, Query);
    expect_error!(transaction.commit().await, Usage);
    Ok(())
}

on_every_engine!(
    several_respelled_values_share_a_set_or_swap_under_a_unique_index,
    another_spelling_goes_into_memory_and_is_no_conflict,
    a_loss_refuses_the_save_at_its_path_and_changes_nothing,
    only_a_save_that_writes_such_a_column_reads_it_back,
    a_decimal_in_a_column_of_floats_is_queried_and_paged_as_it_loads,
    a_key_of_0_is_stored_as_0,
);

async fn a_text_that_its_type_cannot_parse_is_a_fault_of_the_query(db: Db) -> Result<()> {
    #[derive(Clone, Debug, PartialEq, Aggregate)]
    #[holdfast(key = String)]
    struct Term {
        id: Id<Term>,
    }
    model!(term in "term" { #[sea_orm(primary_key, auto_increment = false)] pub id: String });
    mapping! {
        struct TermMapping;
        Term => term::Model { id }
    }
    db.sql("CREATE TABLE term (id tsquery PRIMARY KEY); INSERT INTO term VALUES ('a')").await?;
    let terms = db.store(SqlStore::builder().map(TermMapping)).await?.repository::<Term>();
    expect_error!(terms.find(Id::from_key("a b")).await, Query);
    Ok(())
}

on_engines!(
    a_text_that_its_type_cannot_parse_is_a_fault_of_the_query: [postgres],
    a_domain_over_a_domain_has_the_limits_of_the_type_beneath: [postgres],
    the_types_of_postgres_load_as_they_were_saved: [postgres],
    a_transaction_in_which_the_server_refused_a_query_does_not_commit: [postgres],
    a_key_of_0_is_refused_where_the_session_would_replace_it: [mysql],
    the_odd_integers_of_mysql_are_kept_or_refused: [mysql],
);
