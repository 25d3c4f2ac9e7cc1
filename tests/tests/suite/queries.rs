//! Specifications through the graph, upward and across references.

mod text_ids;

use std::collections::BTreeSet;

use anyhow::Result;
use holdfast::prelude::*;
use holdfast::sql_spec;
use holdfast_tests::{Db, expect_error, model, on_every_engine, on_every_store};
use sea_orm::sea_query::{Expr, ExprTrait, Func};

use crate::company::Guarded::ByVersion;
use crate::company::{Company, CompanyMapping, Employee, Money, employee, store};

async fn companies(db: &Db) -> Result<Store> {
    let store = store(db, ByVersion).await?;
    let (acme, mut rival) = (Company::acme(), Company::sized("Rival", 2, 2));
    rival.hire("D1", "Ada", 700);
    for company in [acme, rival, Company::new("Empty")] {
        store.repository().add(company).await?;
    }
    db.sent();
    Ok(store)
}

fn employing(employee: Spec<Employee>) -> Spec<Company> {
    Company::spec(|company| company.departments.any(|department| department.employees.any(|_| employee)))
}

async fn names(store: &Store, spec: Spec<Company>) -> Result<Vec<String>> {
    Ok(store.repository().list(spec.into()).await?.iter().map(|company| company.name().to_owned()).collect())
}

async fn specifications_compose_through_every_level(db: Db) -> Result<()> {
    let store = companies(&db).await?;
    let (ada, cheap) = (
        Employee::spec(|it| it.name.eq("Ada")),
        Employee::spec(|it| it.salary.is_in([Money(1), Money(100)])),
    );
    assert_eq!(
        names(&store, employing(cheap.clone())).await?,
        ["Acme", "Rival"],
        "four matching rows are one root"
    );
    assert_eq!(names(&store, employing(ada.clone() & cheap.clone())).await?, ["Acme"]);
    assert_eq!(names(&store, employing(ada.clone()) & employing(cheap)).await?, ["Acme", "Rival"]);
    assert_eq!(names(&store, !employing(ada.clone())).await?, ["Empty"]);
    let everywhere =
        Company::spec(|company| company.departments.all(|department| department.employees.any(|_| ada)));
    assert_eq!(names(&store, everywhere).await?, ["Empty"]);
    Ok(())
}

async fn each_query_is_one_statement(db: Db) -> Result<()> {
    let companies = companies(&db).await?.repository();
    let spec = employing(Employee::spec(|it| it.name.starts_with("E")));
    let query = || Query::from(spec.clone()).sort_by(|company| company.name.desc());
    assert_eq!(companies.list(query()).await?[0].staff().count(), 5, "the aggregate is whole");
    assert_eq!(companies.first(query()).await?.unwrap().name(), "Rival");
    assert_eq!(companies.page(query(), 0, 5).await?.total(), 1);
    assert_eq!(companies.page_after(query(), None, 5).await?.items().len(), 1);
    assert_eq!((companies.count(spec.clone()).await?, companies.any(spec.clone()).await?), (1, true));
    assert_eq!(db.outline(), ["SELECT"; 6]);
    Ok(())
}

async fn a_childs_id_leads_to_its_root_and_its_parent(db: Db) -> Result<()> {
    let store = companies(&db).await?;
    let ada = store.repository::<Company>().all().await?[1].employee("Ada").id();
    let company =
        store.repository().first(employing(Employee::spec(|it| it.id.eq(ada))).into()).await?.unwrap();
    let department = company.departments().iter().find(|department| department.employees().contains(ada));
    assert_eq!((company.name(), department.unwrap().name()), ("Rival", "D1"));
    assert!(!store.repository().any(employing(Employee::spec(|it| it.id.eq(Id::new())))).await?);
    Ok(())
}

async fn a_query_in_a_unit_of_work_gives_the_instance_it_holds(db: Db) -> Result<()> {
    let store = companies(&db).await?;
    let with_ada = || employing(Employee::spec(|it| it.name.eq("Ada")));
    let mut work = store.unit_of_work();
    let acme = work.first(with_ada()).await?.unwrap();
    acme.rename("Unsaved");
    let acme = acme.id();
    assert_eq!(
        work.list(with_ada()).await?.iter().map(|it| it.name()).collect::<Vec<_>>(),
        ["Unsaved", "Rival"]
    );

    work.remove(acme).await?;
    assert_eq!(work.list(with_ada()).await?.len(), 1);
    work.first(with_ada()).await?.unwrap().rename("Survivor");
    work.save_changes().await?;
    assert_eq!(names(&store, Spec::always()).await?, ["Survivor", "Empty"]);
    Ok(())
}

async fn a_sea_orm_condition_says_what_a_specification_cannot(db: Db) -> Result<()> {
    let store = companies(&db).await?;
    let long_name = sql_spec::<Employee>(
        Expr::expr(Func::char_length(Expr::col((employee::Entity, employee::Column::Name)))).gt(4),
    );
    assert_eq!(names(&store, employing(long_name.clone())).await?, ["Acme"]);
    assert_eq!(
        names(&store, !employing(long_name.clone() & Employee::spec(|it| it.name.eq("Linus")))).await?,
        ["Rival", "Empty"]
    );
    assert_eq!(employing(long_name).matches(&Company::acme()), Err(holdfast::spec::SpecError::Native));
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i32>)]
struct League {
    id: Id<League>,
    teams: BTreeSet<Id<Team>>,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i32>)]
struct Team {
    id: Id<Team>,
    name: String,
    level: Level,
    colours: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, PartialOrd)]
enum Level {
    Junior,
    Adult,
}

model!(league in "league" { #[sea_orm(primary_key)] pub id: i32 });
model!(team in "team" { #[sea_orm(primary_key)] pub id: i32, #[sea_orm(indexed)] pub name: String, pub level: String, pub colours: Json });
model!(member in "league_team" {
    #[sea_orm(primary_key, auto_increment = false)] pub league_id: i32,
    #[sea_orm(primary_key, auto_increment = false)] pub team_id: i32,
});

mapping! {
    struct LeagueMapping;
    League => league::Model { id, teams: rows(member::Model by league_id => team_id) }
}

mapping! {
    struct TeamMapping;
    Team => team::Model { id, name, level: match level { Level::Junior, Level::Adult }, colours via holdfast::mapping::Json }
}

/// League `n` has the teams `Tn` and `Tn+1`.
async fn leagues(db: &Db, count: usize) -> Result<Store> {
    let store = db.any_store(SqlStore::builder().map(LeagueMapping).map(TeamMapping), Rules::new()).await?;
    let mut work = store.unit_of_work();
    let team =
        |number| Team { id: Id::new(), name: format!("T{number}"), level: Level::Adult, colours: Vec::new() };
    let teams = (1..=count + 1).map(|number| Ok(work.add(team(number))?.id)).collect::<Result<Vec<_>>>()?;
    for pair in teams.windows(2) {
        work.add(League { id: Id::new(), teams: pair.iter().copied().collect() })?;
    }
    work.save_changes().await?;
    db.sent();
    Ok(store)
}

async fn references_are_followed_in_both_directions(db: Db) -> Result<()> {
    let store = leagues(&db, 5).await?;
    let with_t3 = League::spec(|league| league.teams.each().refers_to(|team| team.name.eq("T3")));
    let leagues = store.repository().list(with_t3.clone().into()).await?;
    assert_eq!(leagues.iter().map(|league| league.id).collect::<Vec<_>>(), [2, 3].map(Id::from_key));
    assert_eq!(with_t3.matches(&leagues[0]), Err(holdfast::spec::SpecError::NeedsRelated("Team")));

    let opponents = Team::query(|team| team.id.referenced_by(League::fields().teams, with_t3));
    let opponents = store.repository().list(opponents).await?;
    assert_eq!(opponents.iter().map(|team| team.name()).collect::<Vec<_>>(), ["T2", "T3", "T4"]);
    Ok(())
}

async fn the_teams_of_500_leagues_come_in_one_batch_each_once(db: Db) -> Result<()> {
    let store = leagues(&db, 500).await?;
    let leagues = store.repository::<League>().all().await?;
    let ids: Vec<_> = leagues.iter().flat_map(|league| league.teams.iter().copied()).collect();
    db.sent();
    assert_eq!((ids.len(), store.repository().get_many(&ids).await?.len()), (1_000, 501));
    assert_eq!(db.outline(), ["SELECT"]);
    Ok(())
}

async fn exact_equality_uses_the_columns_index(db: Db) -> Result<()> {
    let store = leagues(&db, 2_000).await?;
    db.sql(db.engine().pick("ANALYZE", "ANALYZE team", "ANALYZE TABLE team")).await?;
    assert_eq!(store.repository().count(Team::spec(|team| team.name.eq("T7"))).await?, 1);
    let sent = db
        .sent()
        .remove(0)
        .replace("COLLATE C", "COLLATE \"C\"")
        .replace(['?'], "'T7'")
        .replace("$1", "'T7'");
    let (explain, lookup) = db.engine().pick(
        ("EXPLAIN QUERY PLAN", "INDEX idx-team-name (name=?)"),
        ("EXPLAIN", "Index Cond: "),
        if db.is_mariadb().await? {
            ("EXPLAIN FORMAT=JSON", "\"access_type\": \"ref\"")
        } else {
            ("EXPLAIN FORMAT=TREE", "using idx-team-name (name")
        },
    );
    let plan = db.rows(&format!("{explain} {sent}")).await?.concat();
    assert!(plan.contains(lookup), "{plan}");
    assert_eq!(store.repository().count(Team::spec(|team| team.name.is_in(["t7", "T7 "]))).await?, 0);
    Ok(())
}

async fn what_the_storage_cannot_answer_is_refused(db: Db) -> Result<()> {
    let teams = leagues(&db, 1).await?.repository();
    let unordered = "in SQL, `Team.level` cannot be ordered, since it is stored with `match`, `via`, JSON or several columns";
    for (query, message) in [
        (Team::query(|team| team.level.lt(Level::Junior)), unordered),
        (Query::<Team>::all().sort_by(|team| team.level.asc()), unordered),
        (
            Team::query(|team| team.colours.is_empty()),
            "in SQL, `Team.colours` cannot be looked into, since it is stored as one value",
        ),
        (
            Query::<Team>::all().sort_by(|team| team.colours.each().asc()),
            "Team has several values of `colours`, so it cannot be sorted by it",
        ),
    ] {
        assert_eq!(expect_error!(teams.list(query).await, Query).to_string(), message);
    }
    assert_eq!(db.sent(), [""; 0]);
    Ok(())
}

async fn long_chains_and_large_sets_are_ordinary_input(db: Db) -> Result<()> {
    let store = leagues(&db, 300).await?;
    let teams = store.repository();
    let even = Team::spec(|team| team.id.is_in((1..=100_000).map(|number| Id::from_key(number * 2))));
    assert_eq!((teams.list(even.clone().into()).await?.len(), teams.count(!even).await?), (150, 151));
    let named = Team::spec(|team| team.name.is_in((200..100_200).map(|number| format!("T{number}"))));
    assert_eq!((teams.count(named.clone()).await?, teams.count(!named).await?), (102, 199));

    let term = |number: i32| {
        Team::spec(|team| team.name.eq(format!("T{number}")) & team.id.ge(Id::from_key(number)))
    };
    assert_eq!(teams.page(Spec::any_of((251..4_251).map(term)).into(), 0, 10).await?.total(), 51);
    Ok(())
}

async fn a_set_of_100_000_uuids_is_ordinary_input(db: Db) -> Result<()> {
    let store = companies(&db).await?;
    let ids = (0..100_000).map(|_| Id::new()).chain([store.repository::<Company>().all().await?[1].id()]);
    assert_eq!(names(&store, Company::spec(|company| company.id.is_in(ids))).await?, ["Rival"]);
    Ok(())
}

/// Only Acme satisfies it.
fn nested(levels: usize) -> Spec<Company> {
    let other = || Company::spec(|company| company.name.eq("x"));
    let wrap = |inner, level| if level % 2 == 0 { inner & !other() } else { inner | other() };
    (1..levels).fold(Company::spec(|company| company.name.eq("Acme")), wrap)
}

async fn nesting_has_a_limit(db: Db) -> Result<()> {
    let store = companies(&db).await?;
    assert_eq!(names(&store, nested(64)).await?, ["Acme"]);
    for levels in [65, 100_000] {
        let refusal = expect_error!(store.repository().count(nested(levels)).await, Query).to_string();
        assert!(refusal.contains(&format!("nested {levels} levels deep, and the limit is 64")), "{refusal}");
    }
    Ok(())
}

async fn the_limit_on_nesting_can_be_raised_to_256(db: Db) -> Result<()> {
    let store =
        db.any_store(SqlStore::builder().map(CompanyMapping), Rules::new().max_nesting(1_000)).await?;
    store.repository().add(Company::acme()).await?;
    assert_eq!(names(&store, nested(256)).await?, ["Acme"]);
    expect_error!(store.repository().count(nested(257)).await, Query);
    Ok(())
}

on_every_store!(
    specifications_compose_through_every_level,
    a_childs_id_leads_to_its_root_and_its_parent,
    a_query_in_a_unit_of_work_gives_the_instance_it_holds,
    references_are_followed_in_both_directions,
    long_chains_and_large_sets_are_ordinary_input,
    a_set_of_100_000_uuids_is_ordinary_input,
    nesting_has_a_limit,
    the_limit_on_nesting_can_be_raised_to_256,
);

on_every_engine!(
    each_query_is_one_statement,
    a_sea_orm_condition_says_what_a_specification_cannot,
    the_teams_of_500_leagues_come_in_one_batch_each_once,
    exact_equality_uses_the_columns_index,
    what_the_storage_cannot_answer_is_refused,
);
