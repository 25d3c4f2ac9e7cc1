//! Flat records from sea-orm's partial models, and read-only fields from other tables.

use anyhow::Result;
use holdfast::Grouping;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine};
use sea_orm::{DerivePartialModel, EntityTrait, JoinType, Order, QueryOrder, QuerySelect, RelationDef};

model!(country in "country" { #[sea_orm(primary_key)] pub id: i32, pub name: String });
model!(institution in "institution" { #[sea_orm(primary_key)] pub id: i32, pub name: String, pub code: String, pub country_id: i32 });
model!(member in "member" { #[sea_orm(primary_key)] pub id: i32, pub name: String, pub secret: String, pub institution_id: Option<i32> });
model!(review in "review" { #[sea_orm(primary_key)] pub id: i32, pub member_id: i32, pub reviewer_id: i32, pub stars: i32 });

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Member {
    id: Id<Member>,
    name: String,
    secret: String,
    institution: Option<i32>,
    employer: Option<Employer>,
    country: Option<String>,
    reviews: Children<Review>,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Employer {
    name: String,
    code: String,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Review {
    id: Id<Review>,
    reviewer: Id<Member>,
    reviewer_name: String,
    stars: i32,
}

mapping! {
    struct MemberMapping;
    Member => member::Model {
        id, name, secret,
        institution: institution_id,
        employer: joined(institution::Model by institution_id => optional(Employer { name, code })),
        country: joined(institution::Model by institution_id, country::Model by country_id => optional(name)),
        reviews: children(Review by member_id),
    }
    Review => review::Model { id, stars, reviewer: reviewer_id, reviewer_name: joined(member::Model by reviewer_id => name) }
}

/// Ada has twelve reviews and Grace one, all by Linus, who has none and no institution.
async fn members(db: &Db) -> Result<SqlStore> {
    db.sql(
        "CREATE TABLE country (id int PRIMARY KEY, name text NOT NULL); INSERT INTO country VALUES (1, 'UK'), (2, 'US');
         CREATE TABLE institution (id int PRIMARY KEY, name text NOT NULL, code text NOT NULL, country_id int NOT NULL);
         INSERT INTO institution VALUES (1, 'Royal Society', 'RS', 1), (2, 'Yale', 'Y', 2)",
    )
    .await?;
    let store = db.store(SqlStore::builder().map(MemberMapping)).await?;
    for (id, name, institution, reviews) in
        [(3, "Linus", None, 0..0), (1, "Ada", Some(1), 1..13), (2, "Grace", Some(2), 13..14)]
    {
        let review = |id| Review {
            id: Id::from_key(id),
            reviewer: Id::from_key(3),
            reviewer_name: String::new(),
            stars: id % 5,
        };
        let (id, name, secret, reviews) =
            (Id::from_key(id), name.into(), "secret".into(), reviews.map(review).collect());
        store
            .repository()
            .add(Member { id, name, secret, institution, employer: None, country: None, reviews })
            .await?;
    }
    db.sent();
    Ok(store)
}

#[derive(Debug, PartialEq, DerivePartialModel)]
#[sea_orm(entity = "member::Entity")]
struct Profile {
    id: i32,
    name: String,
    #[sea_orm(nested)]
    institution: Option<InstitutionPart>,
}

#[derive(Debug, PartialEq, DerivePartialModel)]
#[sea_orm(entity = "institution::Entity")]
struct InstitutionPart {
    name: String,
    #[sea_orm(nested)]
    country: CountryPart,
}

#[derive(Debug, PartialEq, DerivePartialModel)]
#[sea_orm(entity = "country::Entity")]
struct CountryPart {
    name: String,
}

fn relation<F: EntityTrait, T: EntityTrait>(from: F::Column, to: T::Column) -> RelationDef {
    F::belongs_to(T::default()).from(from).to(to).into()
}

async fn a_record_is_built_from_parts_and_only_their_columns(db: Db) -> Result<()> {
    let store = members(&db).await?;
    let select = store
        .select(member::Entity, Member::spec(|member| member.name.contains("a") | member.reviews.is_empty()))
        .await?;
    let select = select
        .join(
            JoinType::LeftJoin,
            relation::<member::Entity, institution::Entity>(
                member::Column::InstitutionId,
                institution::Column::Id,
            ),
        )
        .join(
            JoinType::LeftJoin,
            relation::<institution::Entity, country::Entity>(
                institution::Column::CountryId,
                country::Column::Id,
            ),
        );
    let profiles: Vec<Profile> = store.read(select.order_by_desc(member::Column::Id).limit(2)).await?;

    let yale = InstitutionPart { name: "Yale".into(), country: CountryPart { name: "US".into() } };
    let expected = [
        Profile { id: 3, name: "Linus".into(), institution: None },
        Profile { id: 2, name: "Grace".into(), institution: Some(yale) },
    ];
    assert_eq!(profiles, expected);
    let [sent] = &db.sent()[..] else { panic!("not one statement") };
    assert!(!sent.contains("secret") && !sent.contains("code"), "{sent}");
    expect_error!(store.select(country::Entity, Spec::<Member>::always()).await, Usage);
    Ok(())
}

#[derive(Debug, PartialEq, DerivePartialModel)]
#[sea_orm(entity = "review::Entity")]
struct LatestReview {
    id: i32,
    #[sea_orm(nested, alias = "reviewer")]
    reviewer: Named,
}

#[derive(Debug, PartialEq, DerivePartialModel)]
#[sea_orm(entity = "member::Entity")]
struct Named {
    name: String,
}

async fn each_parent_gets_its_ten_latest_from_one_statement(db: Db) -> Result<()> {
    let store = members(&db).await?;
    let reviews = store
        .select(member::Entity, Member::spec(|member| member.institution.is_some()))
        .await?
        .join(
            JoinType::InnerJoin,
            relation::<member::Entity, review::Entity>(member::Column::Id, review::Column::MemberId),
        )
        .join_as(
            JoinType::InnerJoin,
            relation::<review::Entity, member::Entity>(review::Column::ReviewerId, member::Column::Id),
            "reviewer",
        );
    let grouping = Grouping::by(review::Column::MemberId).order_by(review::Column::Id, Order::Desc);
    let latest =
        store.read_grouped::<i32, LatestReview, _>(reviews.clone(), grouping.clone().limit(10)).await?;
    assert_eq!(db.outline(), ["SELECT"]);
    assert!(latest[&1].iter().map(|review| review.id).eq((3..=12).rev()));
    assert_eq!(latest[&2], [LatestReview { id: 13, reviewer: Named { name: "Linus".into() } }]);
    assert_eq!(store.read_grouped::<i32, LatestReview, _>(reviews, grouping).await?[&1].len(), 12);
    Ok(())
}

async fn joined_fields_follow_their_reference_and_are_never_written(db: Db) -> Result<()> {
    let members = members(&db).await?.repository::<Member>();
    let mut ada = members.get(Id::from_key(1)).await?;
    assert_eq!(db.outline(), ["SELECT"]);
    let shown =
        |member: &Member| format!("{:?} {:?}", member.employer().map(Employer::code), member.country());
    assert_eq!(shown(&ada), r#"Some("RS") Some("UK")"#);
    assert_eq!(ada.reviews.require(Id::from_key(1))?.reviewer_name(), "Linus");

    // Someone else's row changing is no conflict, even with no version column.
    db.sql("UPDATE country SET name = 'Britain' WHERE id = 1").await?;
    for (institution, expected) in [(Some(2), r#"Some("Y") Some("US")"#), (None, "None None")] {
        ada.institution = institution;
        assert_eq!(shown(&*members.save(&mut ada).await?), expected);
    }
    ada.country = Some("Atlantis".into());
    assert_eq!(expect_error!(members.save(&mut ada).await, Invalid)[0].path(), "country");
    assert_eq!(db.rows("SELECT name FROM country ORDER BY id").await?, ["Britain", "US"]);

    let query = Member::query(|member| member.country.ne("Britain"))
        .sort_by(|member| member.employer.at(|it| it.name).desc());
    assert_eq!(
        members.list(query).await?.iter().map(|it| it.name()).collect::<Vec<_>>(),
        ["Grace", "Linus", "Ada"]
    );
    Ok(())
}

on_every_engine!(
    a_record_is_built_from_parts_and_only_their_columns,
    each_parent_gets_its_ten_latest_from_one_statement,
    joined_fields_follow_their_reference_and_are_never_written,
);
