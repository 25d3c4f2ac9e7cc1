//! Borrowing aggregates of several types at once, and repositories behind pointers.

use std::sync::Arc;

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_every_store};

use super::members::{Club, Member, club, id, member, store};

fn admit(member: &mut Member, club: &mut Club) {
    member.club = Some(club.id);
    club.seats -= 1;
}

async fn a_domain_service_gets_aggregates_of_several_types(db: Db) -> Result<()> {
    let admit_newcomers = async |changes: Changes<Member>, save: &mut Save| {
        for newcomer in changes.iter().filter(|change| change.id().key() == &3) {
            let (member, club) = save.get_together((*newcomer.id(), id::<Club>(1))).await?;
            admit(member, club);
        }
        Ok(())
    };
    let store = store(&db, Rules::new().rule("admit", admit_newcomers)).await?;
    store.repository().add(club(1, 10)).await?;
    store.repository().add(member(1, None)).await?;
    let mut work = store.unit_of_work();
    work.add(member(2, None))?;
    let (members, club, nobody) =
        work.get_together((vec![id::<Member>(2), id(1)], id::<Club>(1), None::<Id<Club>>)).await?;
    assert_eq!((members[0].id, members[1].id, nobody.is_none()), (id(2), id(1), true));
    for member in members {
        admit(member, club);
    }
    work.add(member(3, None))?;
    work.save_changes().await?;
    assert_eq!(store.repository().get(id::<Club>(1)).await?.seats, 7);
    assert_eq!(store.repository().count(Member::spec(|member| member.club.eq(id(1)))).await?, 3);

    let twice = expect_error!(work.get_together((id::<Member>(1), Some(id::<Member>(1)))).await, Usage);
    assert_eq!(twice.to_string(), "Member 1 is asked for twice, and can be borrowed only once");
    work.remove(id::<Member>(2)).await?;
    for missing in [id::<Member>(2), id(9)] {
        assert_eq!(
            expect_error!(work.get_together((id::<Club>(1), missing)).await, NotFound),
            missing.into()
        );
    }
    Ok(())
}

async fn a_pointer_to_a_repository_is_a_repository(db: Db) -> Result<()> {
    async fn found(clubs: impl Repository<Club>, number: i32) -> Result<u64> {
        clubs.add(club(number, 1)).await?;
        Ok(clubs.count(Spec::always()).await?)
    }
    let clubs = store(&db, Rules::new()).await?.repository::<Club>();
    let shared: Arc<dyn Repository<Club>> = Arc::new(clubs.clone());
    let boxed: Box<dyn Repository<Club>> = Box::new(clubs.clone());
    assert_eq!(
        [found(&shared, 1).await?, found(shared, 2).await?, found(boxed, 3).await?, found(&clubs, 4).await?],
        [1, 2, 3, 4]
    );
    Ok(())
}

on_every_store!(a_domain_service_gets_aggregates_of_several_types, a_pointer_to_a_repository_is_a_repository);
