//! Queries that see unsaved changes answer as a query would after the save.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_every_store};

use super::members::{Club, Member, club, id, member, store};
use crate::random_edits::setting;

fn queries() -> Vec<Query<Member>> {
    let in_large_club = || Member::spec(|member| member.club.refers_to(|club| club.seats.ge(2)));
    let has_regular = || {
        Club::spec(|club| {
            club.id.referenced_by(Member::fields().club, Member::spec(|member| member.visits.ge(2)))
        })
    };
    vec![
        Query::all(),
        Member::query(|member| member.visits.ge(2)).sort_by(|member| member.visits.desc()),
        Query::<Member>::all().sort_by(|member| member.club.asc().absent_last()),
        in_large_club().into(),
        (!in_large_club()).into(),
        Member::query(|member| member.club.refers_to(|_| has_regular()))
            .sort_by(|member| member.visits.asc()),
    ]
}

async fn edit_at_random(work: &mut UnitOfWork, random: &mut fastrand::Rng) -> Result<()> {
    let (number, club_number) = (random.i32(1..=9), random.i32(1..=3));
    match (random.u8(..6), work.find(id::<Member>(number)).await?) {
        (0, _) => work.find_or_add(id(club_number), |_| club(club_number, 0)).await?.seats = random.i32(0..4),
        (1, _) => work.remove(id::<Club>(club_number)).await.unwrap_or_default(),
        (2, Some(_)) => work.remove(id::<Member>(number)).await?,
        (3, Some(member)) => member.visits = random.i32(0..4),
        (_, Some(member)) => member.club = random.bool().then(|| id(club_number)),
        (_, None) => {
            if work.restore(id::<Member>(number)).await.is_err() {
                work.add(member(number, None))?.club = Some(id(club_number));
            }
        }
    }
    Ok(())
}

async fn random_changes_are_seen_as_they_will_be_stored(db: Db) -> Result<()> {
    let store = store(&db, Rules::new()).await?;
    let mut random = fastrand::Rng::with_seed(setting("HOLDFAST_TEST_SEED", 1));
    let (members, mut matches) = (store.repository::<Member>(), 0);
    for round in 0..25 {
        let (mut work, mut before) = (store.unit_of_work(), Vec::new());
        for _ in 0..5 {
            edit_at_random(&mut work, &mut random).await?;
        }
        for query in queries() {
            let list = Vec::from_iter(work.query(query.clone()).list().await?.iter().map(|member| member.id));
            let first = work.query(query.clone()).first().await?.map(|member| member.id);
            before.push((
                list,
                first,
                work.query(query.clone()).count().await?,
                work.query(query).any().await?,
            ));
        }
        work.save_changes().await?;
        for (query, before) in queries().into_iter().zip(before) {
            let list = Vec::from_iter(members.list(query.clone()).await?.iter().map(|member| member.id));
            matches += list.len();
            assert_eq!(
                before,
                (list.clone(), list.first().copied(), list.len() as u64, !list.is_empty()),
                "{round}: {query:?}"
            );
        }
    }
    assert!(matches > 100, "{matches}");
    Ok(())
}

async fn a_rule_finds_what_the_save_has_added_and_not_what_it_has_used_up(db: Db) -> Result<()> {
    let seat_newcomers = async |changes: Changes<Member>, save: &mut Save| {
        for change in changes.by_caller() {
            let club = match save.query(Club::spec(|club| club.seats.gt(0))).first().await? {
                Some(club) => club,
                None => save.add(club(*change.id().key(), 2))?,
            };
            club.seats -= 1;
            let club = club.id;
            save.get(*change.id()).await?.club = Some(club);
        }
        Ok(())
    };
    let store = store(&db, Rules::new().rule("seat", seat_newcomers)).await?;
    store.repository().add(club(9, 1)).await?;
    let mut work = store.unit_of_work();
    for number in 1..=4 {
        work.add(member(number, None))?;
    }
    work.save_changes().await?;
    let clubs = Vec::from_iter(store.repository::<Member>().all().await?.iter().map(|member| member.club));
    assert_eq!(clubs, [9, 2, 2, 4].map(|number| Some(id(number))));
    Ok(())
}

async fn unsaved_aggregates_are_seen_only_within_the_scope_and_not_by_sql(db: Db) -> Result<()> {
    let rules = Rules::new().scope(|least: &i32| Club::spec(|club| club.seats.ge(*least)));
    let mut work = store(&db, rules).await?.with(5).unit_of_work();
    work.add(club(1, 9))?;
    work.add(club(2, 1))?;
    assert_eq!(work.query(Spec::<Club>::always()).count().await?, 1);
    let in_sql = holdfast::sql_spec::<Club>(sea_orm::Condition::all());
    let refusal = expect_error!(work.query(in_sql).any().await, Query).to_string();
    assert!(
        refusal.starts_with("Club 1 has unsaved changes, and the specification holds a SQL"),
        "{refusal}"
    );
    Ok(())
}

on_every_store!(
    random_changes_are_seen_as_they_will_be_stored,
    a_rule_finds_what_the_save_has_added_and_not_what_it_has_used_up,
    unsaved_aggregates_are_seen_only_within_the_scope_and_not_by_sql,
);
