//! Where a generated migration waits for the user's SQL, and where it need not.

use anyhow::Result;
use chrono::{DateTime, Utc};
use holdfast::migrations::State;
use holdfast::prelude::*;
use holdfast_tests::{Db, Engine, expect_error, model, on_every_engine};

use super::super::states;
use super::{answer, runner};

#[derive(Clone, Debug, PartialEq)]
enum Fee {
    Waived,
    Charged { cents: i32 },
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Ground {
    street: String,
    town: String,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Kit {
    colours: Vec<String>,
}

impl Validate for Kit {
    fn validate(&self, violations: &mut Violations) {
        violations.require(!self.colours.is_empty(), "colours", "must not be empty");
    }
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Team {
    id: Id<Team>,
    title: String,
    code: String,
    rank: i32,
    seen: DateTime<Utc>,
    fee: Fee,
    ground: Option<Ground>,
    kit: Kit,
    coach: Child<Coach>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Coach {
    id: Id<Coach>,
}

model!(team in "team" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub sport: String,
    pub title: String,
    #[sea_orm(unique)] pub code: String,
    #[sea_orm(default_value = 5)] pub level: i32,
    #[sea_orm(default_expr = "Expr::current_timestamp()")] pub seen: DateTimeUtc,
    pub fee: i32,
    pub cents: Option<i32>,
    pub street: Option<String>,
    pub town: Option<String>,
});
model!(colour in "colour" {
    #[sea_orm(primary_key, auto_increment = false)] pub team_id: i32,
    #[sea_orm(primary_key, auto_increment = false)] pub place: i32,
    pub shade: String,
});
model!(coach in "coach" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32, pub team_id: i32 });

mapping! {
    struct TeamMapping;
    Team => team::Model {
        where sport = "rugby",
        id, title, code, rank: level, seen,
        fee: match fee { Fee::Waived = 0, Fee::Charged { cents } = 1 },
        ground: optional(Ground { street, town }),
        kit: Kit { colours: rows(colour::Model by team_id ordered by place => shade) },
        coach: children(Coach by team_id),
    }
    Coach => coach::Model { id }
}

/// Two teams, in a schema that these statements then set back.
async fn teams(db: &Db, earlier: &str) -> Result<SqlStore> {
    db.sql(
        "CREATE TABLE team (id int PRIMARY KEY, sport varchar(255) NOT NULL, title varchar(255) NOT NULL,
             code varchar(255) NOT NULL, level int NOT NULL, seen {moment} NOT NULL, fee int NOT NULL, cents int,
             street varchar(255), town varchar(255));
         CREATE TABLE colour (team_id int NOT NULL, place int NOT NULL, shade varchar(255) NOT NULL,
             PRIMARY KEY (team_id, place));
         CREATE TABLE coach (id int PRIMARY KEY, team_id int NOT NULL);
         CREATE INDEX by_team ON coach (team_id);
         INSERT INTO team VALUES (1, 'rugby', 'Reds', 'R', 1, '2020-01-01 00:00:00', 0, NULL, NULL, NULL),
             (2, 'rugby', 'Blues', 'B', 2, '2020-01-01 00:00:00', 1, 250, 'Quay', 'Hull');
         INSERT INTO colour VALUES (1, 0, 'red'), (2, 0, 'blue');
         INSERT INTO coach VALUES (1, 1)",
    )
    .await?;
    db.sql(earlier).await?;
    Ok(SqlStore::builder().map(TeamMapping).connect(db.url()).await?)
}

fn without(columns: &[&str]) -> String {
    Vec::from_iter(columns.iter().map(|column| format!("ALTER TABLE team DROP COLUMN {column}"))).join("; ")
}

async fn load(store: &SqlStore, id: i32) -> Result<Team> {
    Ok(Team::clone(&*store.repository::<Team>().get(Id::from_key(id)).await?))
}

async fn a_marked_file_changes_nothing_under_any_runner(db: Db) -> Result<()> {
    let (store, folder) = (teams(&db, &without(&["level", "fee"])).await?, tempfile::tempdir()?);
    let generated = runner(&store, folder.path())?.generate("fees", &folder).await?;
    assert_eq!(generated.stops(), ["team.fee: existing rows need a value that only you can give"]);
    let runner = runner(&store, folder.path())?;
    let refusal = expect_error!(runner.up().await, Migration).to_string();
    assert!(refusal.contains("is unfinished") && refusal.contains("HOLDFAST_TODO (lines "), "{refusal}");
    assert_eq!(states(&runner).await?, [State::Pending]);

    assert!(db.sql(&std::fs::read_to_string(&generated.files()[0])?).await.is_err());
    assert!(db.rows("SELECT team.level FROM team").await.is_err(), "the step before the mark has not run");
    Ok(())
}

async fn a_file_drafted_on_an_empty_table_stops_on_a_filled_one_before_any_change(db: Db) -> Result<()> {
    let earlier = without(&["level", "fee"]) + "; CREATE TABLE aside AS SELECT * FROM team; DELETE FROM team";
    let (store, folder) = (teams(&db, &earlier).await?, tempfile::tempdir()?);
    assert_eq!(runner(&store, folder.path())?.generate("fees", &folder).await?.stops(), [""; 0]);
    db.sql("INSERT INTO team SELECT * FROM aside").await?;
    let error = anyhow::Error::from(runner(&store, folder.path())?.up().await.unwrap_err());
    assert!(format!("{error:#}").contains("rows need your SQL for team.fee"), "{error:#}");
    assert!(db.rows("SELECT team.level FROM team").await.is_err(), "the step before its place has not run");
    Ok(())
}

async fn defaults_and_a_lone_tag_fill_themselves_and_variants_and_unique_values_do_not(db: Db) -> Result<()> {
    let store = teams(&db, &without(&["sport", "code", "level", "seen", "fee"])).await?;
    let codes = "UPDATE team SET code = title;";
    _ = answer(&store, &[("team.code", codes), ("team.fee", "UPDATE team SET fee = id - 1;")]).await?;
    let team = load(&store, 2).await?;
    assert_eq!((&*team.code, team.rank, team.fee), ("Blues", 5, Fee::Charged { cents: 250 }));
    assert!(db.sql("UPDATE team SET code = 'same'").await.is_err());
    Ok(())
}

async fn a_nullable_column_stops_for_just_the_rows_whose_value_needs_it(db: Db) -> Result<()> {
    let store = teams(&db, &without(&["cents", "town"])).await?;
    let answers = [
        ("team.cents", "UPDATE team SET cents = 9 WHERE fee = 1;"),
        ("team.town", "UPDATE team SET town = 'York' WHERE street IS NOT NULL;"),
    ];
    let (_, runner) = answer(&store, &answers).await?;
    assert_eq!(
        (load(&store, 1).await?.ground, load(&store, 2).await?.ground.unwrap().town),
        (None, "York".into())
    );

    runner.down().await?;
    db.sql("DELETE FROM team WHERE id = 2").await?;
    _ = answer(&store, &[]).await?;
    assert_eq!(load(&store, 1).await?.fee, Fee::Waived);
    Ok(())
}

async fn a_renamed_column_keeps_its_values_both_ways(db: Db) -> Result<()> {
    let store = teams(&db, "ALTER TABLE team RENAME COLUMN title TO name").await?;
    let (generated, runner) = answer(&store, &[("team.title", "")]).await?;
    assert!(generated.stops()[0].contains("a rename of `name`"), "{generated:?}");
    let team =
        Team { id: Id::from_key(3), title: "Greens".into(), code: "G".into(), ..load(&store, 2).await? };
    store.repository().add(team).await?;
    assert_eq!(db.rows("SELECT title FROM team ORDER BY id").await?, ["Reds", "Blues", "Greens"]);
    runner.down().await?;
    assert_eq!(db.rows("SELECT name FROM team ORDER BY id").await?, ["Reds", "Blues", "Greens"]);
    Ok(())
}

async fn a_renamed_table_is_noticed(db: Db) -> Result<()> {
    let store = teams(&db, "ALTER TABLE coach RENAME TO trainer").await?;
    let (generated, _) = answer(&store, &[("coach", "INSERT INTO coach SELECT * FROM trainer;")]).await?;
    assert!(generated.stops()[0].contains("a rename of `trainer`"), "{generated:?}");
    assert_eq!(db.rows("SELECT * FROM coach").await?, ["1|1"]);
    Ok(())
}

async fn rows_that_a_value_needs_and_children_that_do_not_fit_are_asked_for(db: Db) -> Result<()> {
    let store = teams(&db, "DROP TABLE colour; INSERT INTO coach VALUES (2, 1)").await?;
    let answers = [
        ("team", "INSERT INTO colour SELECT id, 0, 'white' FROM team;"),
        ("coach.team_id", "DELETE FROM coach WHERE id = 2;"),
    ];
    _ = answer(&store, &answers).await?;
    assert_eq!(load(&store, 1).await?.kit.colours, ["white"]);
    Ok(())
}

async fn other_types_rows_in_a_shared_table_are_not_judged(db: Db) -> Result<()> {
    let store = teams(&db, "UPDATE team SET sport = 'chess', fee = 7 WHERE id = 1").await?;
    let folder = tempfile::tempdir()?;
    assert!(runner(&store, folder.path())?.generate("nothing", &folder).await?.files().is_empty());
    db.sql("UPDATE team SET fee = 7").await?;
    _ = answer(&store, &[("team.fee, cents", "UPDATE team SET fee = 0 WHERE id = 2;")]).await?;
    Ok(())
}

async fn what_no_step_can_mend_stops_the_file(db: Db) -> Result<()> {
    let keyless = "DROP TABLE coach; CREATE TABLE coach (id int NOT NULL, team_id int NOT NULL)";
    _ = answer(&teams(&db, keyless).await?, &[("coach.id", "CREATE UNIQUE INDEX one_coach ON coach (id);")])
        .await?;
    Ok(())
}

async fn a_converted_column_keeps_its_values_both_ways(db: Db) -> Result<()> {
    let earlier = without(&["level"]) + "; ALTER TABLE team ADD COLUMN level varchar(9) DEFAULT 'top'";
    let store = teams(&db, &(earlier + "; UPDATE team SET level = '12' WHERE id = 2")).await?;
    let (_, runner) =
        answer(&store, &[("team.level", "UPDATE team SET level = '1' WHERE level = 'top';")]).await?;
    assert_eq!((load(&store, 1).await?.rank, load(&store, 2).await?.rank), (1, 12));
    runner.down().await?;
    db.sql("UPDATE team SET level = concat(level, 'th')").await?;
    assert_eq!(db.rows("SELECT level FROM team ORDER BY id").await?, ["1th", "12th"]);
    if db.engine() != Engine::Sqlite {
        db.sql("UPDATE team SET level = DEFAULT").await?;
        assert_eq!(db.rows("SELECT DISTINCT level FROM team").await?, ["top"]);
    }
    Ok(())
}

async fn an_optional_number_becomes_required_text(db: Db) -> Result<()> {
    let earlier = without(&["title"])
        + "; ALTER TABLE team ADD COLUMN title int; UPDATE team SET title = 15 WHERE id = 2";
    let store = teams(&db, &earlier).await?;
    _ = answer(
        &store,
        &[("team.title", "UPDATE team SET title = 0 WHERE title IS NULL;"), ("team.title", "")],
    )
    .await?;
    assert_eq!([load(&store, 1).await?.title, load(&store, 2).await?.title], ["0", "15"]);
    Ok(())
}

async fn a_renamed_key_is_noticed(db: Db) -> Result<()> {
    let store = teams(&db, "ALTER TABLE coach RENAME COLUMN id TO number").await?;
    let rename = "ALTER TABLE coach RENAME COLUMN number TO id;";
    let (generated, _) =
        answer(&store, &[("coach.id", rename), ("coach.id", ""), ("coach.number", "")]).await?;
    assert!(
        generated.notes().concat().contains("coach.id: this looks like a rename of `number`"),
        "{generated:?}"
    );
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Ticket {
    id: Id<Ticket>,
    gate: i32,
}

model!(ticket in "ticket" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32, pub gate: i32, pub batch: i32 });

mapping! {
    struct TicketMapping;
    Ticket => ticket::Model { id, gate: defaulted(gate), ignore(batch) }
}

async fn a_new_table_stops_for_the_defaults_that_its_inserts_need(db: Db) -> Result<()> {
    let (store, folder) =
        (SqlStore::builder().map(TicketMapping).connect(db.url()).await?, tempfile::tempdir()?);
    assert_eq!(
        runner(&store, folder.path())?.generate("tickets", &folder).await?.stops(),
        [
            "ticket.gate: it is mapped as `defaulted`, so give it a default, or every insert would fail",
            "ticket.batch: no field fills it, so give it a default, or every insert would fail",
        ]
    );
    Ok(())
}

on_every_engine!(
    an_optional_number_becomes_required_text,
    a_renamed_key_is_noticed,
    a_new_table_stops_for_the_defaults_that_its_inserts_need,
    a_marked_file_changes_nothing_under_any_runner,
    a_file_drafted_on_an_empty_table_stops_on_a_filled_one_before_any_change,
    defaults_and_a_lone_tag_fill_themselves_and_variants_and_unique_values_do_not,
    a_nullable_column_stops_for_just_the_rows_whose_value_needs_it,
    a_renamed_column_keeps_its_values_both_ways,
    a_renamed_table_is_noticed,
    rows_that_a_value_needs_and_children_that_do_not_fit_are_asked_for,
    other_types_rows_in_a_shared_table_are_not_judged,
    what_no_step_can_mend_stops_the_file,
    a_converted_column_keeps_its_values_both_ways,
);
