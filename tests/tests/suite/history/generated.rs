//! Entries that hold keys which their own save generates.

use anyhow::Result;
use holdfast::history::Recording;
use holdfast::prelude::*;
use holdfast_tests::{Db, Engine, expect_error, model, on_every_engine, on_servers};
use uuid::Uuid;

use super::*;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i64>)]
struct Show {
    id: Id<Show>,
    title: String,
    sequel_to: Option<Id<Show>>,
    acts: OrderedChildren<Act>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = Generated<i32>)]
struct Act {
    id: Id<Act>,
    motto: Option<String>,
    props: Vec<String>,
    cues: Children<Cue>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = Generated<i32>)]
struct Cue {
    id: Id<Cue>,
    leads_to: Option<Id<Act>>,
}

model!(show in "shows" { #[sea_orm(primary_key)] pub id: i64, pub title: String, pub sequel_to: Option<i64>, pub version: i64 });
model!(act in "act" { #[sea_orm(primary_key)] pub id: i32, pub show_id: i64, pub place: i32, pub motto: Option<String> });
model!(prop in "prop" { #[sea_orm(primary_key)] pub act_id: i32, #[sea_orm(primary_key)] pub place: i32, pub name: String });
model!(cue in "cue" { #[sea_orm(primary_key)] pub id: i32, pub act_id: i32, pub leads_to: Option<i32> });

mapping! {
    struct ShowMapping;
    Show => show::Model { id, title, sequel_to, version(version), acts: children(Act by show_id ordered by place) }
    Act => act::Model { id, motto, props: rows(prop::Model by act_id ordered by place => name), cues: children(Cue by act_id) }
    Cue => cue::Model { id, leads_to }
}

/// What a pattern for the keys could trip over.
const AWKWARD: &str = "100% %1$s %% %s :\"7\" ~Ticket(1)~ \\\n\u{1f600}:";

fn shows() -> SqlStoreBuilder {
    SqlStore::builder().map(ShowMapping)
}

fn of_shows() -> Rules {
    Rules::new().history(Recording::<Show>::new().named("the-show"))
}

async fn open(db: &Db) -> Result<SqlStore> {
    db.sql(&format!(
        "CREATE TABLE shows (id {}, title text NOT NULL, sequel_to bigint, version bigint NOT NULL);
         CREATE TABLE act (id {{serial}}, show_id bigint NOT NULL, place int NOT NULL, motto text);
         CREATE TABLE prop (act_id int, place int, name text NOT NULL, PRIMARY KEY (act_id, place));
         CREATE TABLE cue (id {{serial}}, act_id int NOT NULL, leads_to int)",
        db.engine().pick("integer PRIMARY KEY", "bigserial PRIMARY KEY", "bigint AUTO_INCREMENT PRIMARY KEY"),
    ))
    .await?;
    db.store(shows().rules(of_shows())).await
}

fn act(motto: Option<&str>, cues: usize) -> Act {
    let id = Id::new();
    let cues = (0..cues).map(|cue| Cue { id: Id::new(), leads_to: (cue % 2 == 0).then_some(id) }).collect();
    Act { id, motto: motto.map(Into::into), props: motto.into_iter().map(Into::into).collect(), cues }
}

fn show(acts: usize) -> Show {
    let acts = (0..acts).map(|cues| act(Some(AWKWARD), cues)).collect();
    Show { id: Id::new(), title: AWKWARD.into(), sequel_to: None, acts }
}

async fn require_known(store: &Store, saved: &[Snapshot<Show>]) -> Result<()> {
    for show in saved {
        let past = store.history().get(show.id(), show.version().unwrap()).await?;
        assert_eq!(past, Past::Known(show.clone()));
    }
    Ok(())
}

async fn every_version_of_random_edits_reads_and_none_needs_a_whole_state(db: Db) -> Result<()> {
    let (store, mut random) = (open(&db).await?, fastrand::Rng::with_seed(3));
    // Keys of many digits, and negative ones.
    if db.engine() == Engine::Postgres {
        db.sql("ALTER SEQUENCE shows_id_seq RESTART 9000000000000000000; ALTER SEQUENCE act_id_seq MINVALUE -9 RESTART -9")
            .await?;
    }
    let (shows, mut saved) = (store.repository(), Vec::new());
    for _ in 0..8 {
        let mut show = shows.add(show(random.usize(..4))).await?;
        saved.push(show.snapshot());
        for _ in 0..4 {
            if random.bool() {
                show = shows.get(show.id()).await?;
            }
            if let Some(gone) =
                random.choice(Vec::from_iter(show.acts.iter().map(Act::id))).filter(|_| random.bool())
            {
                show.acts.remove(gone)?;
            }
            for act in show.acts.iter_mut().take(random.usize(..2)) {
                act.cues.insert(Cue { id: Id::new(), leads_to: None });
            }
            show.acts.insert(act(random.bool().then_some("a"), random.usize(..3)));
            saved.push(shows.save(&mut show).await?);
        }
    }
    require_known(&store, &saved).await?;
    assert_eq!(db.rows("SELECT count(*), count(base) FROM holdfast_history").await?, ["40|0"]);
    Ok(())
}

async fn outside_sql_that_only_exchanges_keys_is_noticed(db: Db) -> Result<()> {
    let store = open(&db).await?;
    let twins =
        [(); 2].map(|()| Act { cues: [Cue { id: Id::new(), leads_to: None }].into(), ..act(None, 0) });
    let id = store.repository().add(Show { acts: twins.into(), ..show(0) }).await?.id();
    db.sql("UPDATE cue SET act_id = 3 - act_id").await?;
    let mut show = store.repository().get(id).await?;
    show.title.clear();
    require_known(&store, &[store.repository().save(&mut show).await?]).await?;
    assert_eq!(db.rows("SELECT count(base) FROM holdfast_history").await?, ["1"]);
    Ok(())
}

async fn one_save_records_any_number_of_new_aggregates(db: Db) -> Result<()> {
    let store = open(&db).await?;
    for count in [3, 70] {
        let (mut work, mut sequel_to) = (store.unit_of_work(), None);
        for number in 0..count {
            let id = work.add(Show { sequel_to: sequel_to.take(), ..show(number % 3) })?.id();
            sequel_to = (number == 0).then_some(id);
        }
        work.save_changes().await?;
    }
    let (mut work, mut saved) = (store.unit_of_work(), Vec::new());
    for show in store.repository::<Show>().all().await? {
        saved.push(show.snapshot());
        work.attach(show)?.title.clear();
    }
    work.save_changes().await?;
    require_known(&store, &saved).await?;
    assert_eq!(db.rows("SELECT count(*), count(base) FROM holdfast_history").await?, ["146|0"]);
    Ok(())
}

/// A sequence is behind after an import, and SQLite gives the highest key again.
async fn a_new_row_may_get_the_key_of_one_that_the_save_removes(db: Db) -> Result<()> {
    let store = open(&db).await?;
    let rewind = async |table: &str| match db.engine() {
        Engine::Postgres => db.sql(&format!("ALTER SEQUENCE {table}_id_seq RESTART")).await,
        _ => Ok(()),
    };
    let mut old = store.repository().add(Show { acts: [act(Some("old"), 2)].into(), ..show(0) }).await?;
    let (first, key) = (old.snapshot(), old.acts.iter().map(Act::id).next());
    rewind("act").await?;
    old.acts = [act(None, 0)].into();
    let second = store.repository().save(&mut old).await?;
    assert_eq!(second.acts.iter().map(Act::id).next() == key, db.engine() != Engine::MySql);
    require_known(&store, &[first, second]).await?;

    rewind("shows").await?;
    let mut work = store.unit_of_work();
    work.add(show(0))?;
    work.remove(old.id()).await?;
    work.save_changes().await?;
    let new = store.repository::<Show>().all().await?.remove(0).snapshot();
    assert_eq!(new.id() == old.id(), db.engine() != Engine::MySql);
    require_known(&store, &[new]).await
}

async fn a_stale_copy_with_new_children_is_a_conflict_and_leaves_no_entry(db: Db) -> Result<()> {
    let store = open(&db).await?;
    let mut one = store.repository().add(show(1)).await?;
    let mut other = one.clone();
    for copy in [&mut one, &mut other] {
        copy.acts.insert(act(None, 2));
    }
    store.repository().save(&mut one).await?;
    expect_error!(store.repository().save(&mut other).await, Conflict);
    assert_eq!(db.rows("SELECT count(*) FROM holdfast_history").await?, ["2"]);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<Uuid>)]
struct Pass {
    id: Id<Pass>,
    uses: i32,
}

model!(pass in "pass" { #[sea_orm(primary_key)] pub id: Uuid, pub uses: i32, pub version: i64 });
mapping! { struct PassMapping; Pass => pass::Model { id, uses, version(version) } }

async fn a_generated_uuid_finds_its_history(db: Db) -> Result<()> {
    let default =
        db.engine().pick("(randomblob(16))", "gen_random_uuid()", "(unhex(replace(uuid(), '-', '')))");
    db.sql(&format!("CREATE TABLE pass (id {{uuid}} DEFAULT {default} PRIMARY KEY, uses int NOT NULL, version bigint NOT NULL)"))
        .await?;
    let rules = Rules::new().history(Recording::<Pass>::new());
    let store = db.store(SqlStore::builder().map(PassMapping).rules(rules)).await?;
    let first = store.repository().add(Pass { id: Id::new(), uses: 0 }).await?.snapshot();
    let mut pass = store.repository().get(first.id()).await?;
    pass.uses += 1;
    store.repository().save(&mut pass).await?;
    assert_eq!(store.history().get(first.id(), v(1)).await?, Past::Known(first));
    assert_eq!(db.rows("SELECT count(*), count(base) FROM holdfast_history").await?, ["2|0"]);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = (String, Generated<i32>))]
struct Tour {
    id: Id<Tour>,
    shows: BTreeSet<Id<Show>>,
}

model!(tour in "tour" { #[sea_orm(primary_key)] pub agent: String, #[sea_orm(primary_key)] pub id: i32, pub version: i64 });
model!(stop in "stop" { #[sea_orm(primary_key)] pub agent: String, #[sea_orm(primary_key)] pub tour_id: i32, #[sea_orm(primary_key)] pub show_id: i64 });

mapping! {
    struct TourMapping;
    Tour => tour::Model { id: (agent, id), version(version), shows: rows(stop::Model by (agent, tour_id) => show_id) }
}

async fn a_key_may_be_part_of_an_id_or_an_item_of_a_set(db: Db) -> Result<()> {
    open(&db).await?;
    db.sql(
        "CREATE TABLE tour (id {serial}, agent varchar(200) NOT NULL, version bigint NOT NULL);
         CREATE TABLE stop (agent varchar(200), tour_id int, show_id bigint, PRIMARY KEY (agent, tour_id, show_id))",
    )
    .await?;
    let store =
        db.store(shows().map(TourMapping).rules(of_shows().history(Recording::<Tour>::new()))).await?;
    // The second leaves its stream no room for the key.
    for agent in ["100%-\":".to_owned(), "a".repeat(199)] {
        let mut work = store.unit_of_work();
        let shows = [work.add(show(1))?.id(), work.add(show(0))?.id()].into();
        let id = work.add(Tour { id: Id::from_key((agent, holdfast::NewKey::new_key())), shows })?.id();
        let id = work.save_changes().await?.stored_id(id);
        let mut tour = store.repository().get(id.clone()).await?;
        let first = tour.snapshot();
        tour.shows.pop_first();
        let second = store.repository().save(&mut tour).await?;
        for (version, tour) in [(1, first), (2, second)] {
            assert_eq!(store.history().get(id.clone(), v(version)).await?, Past::Known(tour));
        }
    }
    assert_eq!(db.rows("SELECT count(base) FROM holdfast_history").await?, ["0"]);
    Ok(())
}

on_every_engine!(
    a_key_may_be_part_of_an_id_or_an_item_of_a_set,
    every_version_of_random_edits_reads_and_none_needs_a_whole_state,
    outside_sql_that_only_exchanges_keys_is_noticed,
    one_save_records_any_number_of_new_aggregates,
    a_new_row_may_get_the_key_of_one_that_the_save_removes,
    a_stale_copy_with_new_children_is_a_conflict_and_leaves_no_entry,
    a_generated_uuid_finds_its_history,
);

async fn an_entry_with_new_keys_travels_with_its_save(db: Db) -> Result<()> {
    open(&db).await?;
    let life = async |store: SqlStore| {
        let mut show = store.repository().add(show(3)).await?;
        show.acts.insert(act(None, 2));
        store.repository().save(&mut show).await?;
        let mut locked = store.repository().lock(show.id()).await?;
        locked.acts.insert(act(None, 0));
        anyhow::Ok(store.repository().save(&mut locked).await.map(drop)?)
    };
    let added = added_trips(&db, shows, of_shows(), life).await?;
    assert_eq!(added, if db.is_mysql().await? { 3 } else { 0 });
    Ok(())
}

on_servers!(an_entry_with_new_keys_travels_with_its_save);
