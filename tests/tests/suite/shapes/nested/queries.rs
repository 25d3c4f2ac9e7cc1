//! Specifications on values with rows inside them.

use super::*;

async fn specifications_reach_through_the_value_object(db: Db) -> Result<()> {
    let store = tours(&db).await?;
    let [plain, mut kitted, mut labelled] = [1, 2, 3].map(tour);
    kitted.detour = Some(route(&["Geilo"]));
    kitted.plan.spare = Some(Kit { label: None, counts: [("tent".into(), 2)].into() });
    labelled.plan.spare = Some(Kit { label: Some("Bare".into()), counts: [].into() });
    labelled.plan.route = route(&["Geilo"]);
    labelled.days = [Day { id: Id::new(), route: route(&[]) }].into();
    for tour in [plain, kitted, labelled] {
        add(&store, tour).await?;
    }
    let it = Tour::fields();
    let (planned, detour) =
        (it.plan.at(|plan| plan.route).at(|route| route.stops), it.detour.at(|route| route.stops));
    let spare = Plan::fields().spare;
    let counts = it.plan.at(|plan| plan.spare).at(|kit| kit.counts);
    for (spec, expected) in [
        (planned.each().at(|stop| stop.town).eq("Geilo"), &[3][..]),
        (detour.each().eq(Stop { town: "Geilo".into(), nights: 1 }), &[2]),
        (detour.is_empty(), &[1, 3]),
        (it.detour.is_some(), &[2]),
        (it.detour.is_none(), &[1, 3]),
        (it.plan.satisfies(spare.is_some()), &[2, 3]),
        (it.plan.satisfies(spare.is_none()), &[1]),
        (
            it.plan.at(|plan| plan.themes).each().starts_with("fj")
                & it.plan.at(|plan| plan.title).eq("West"),
            &[1, 2, 3],
        ),
        (counts.get("tent").ge(2), &[2]),
        (it.days.any(|day| day.route.at(|route| route.stops).is_empty()), &[3]),
    ] {
        db.sent();
        assert_eq!(found(&store, spec.clone()).await?, expected, "{spec:?}");
        assert!(db.sent().len() <= 1);
    }
    let label = it.plan.at(|plan| plan.spare).at(|kit| kit.label);
    assert_eq!(
        found(&store, Query::all().sort_by(|_| label.desc()).sort_by(|_| counts.get("tent").desc())).await?,
        [3, 2, 1]
    );
    Ok(())
}

async fn a_value_with_rows_is_not_compared_as_a_whole(db: Db) -> Result<()> {
    let found =
        tours(&db).await?.repository().list(Tour::query(|tour| tour.detour.eq(route(&["Gol"])))).await;
    assert_eq!(
        expect_error!(found, Query).to_string(),
        "in SQL, `Tour.detour` cannot be compared as a whole; test what is in it"
    );
    Ok(())
}

on_every_store!(specifications_reach_through_the_value_object);
on_every_engine!(a_value_with_rows_is_not_compared_as_a_whole);
