//! Links to other aggregates, side tables and translations.

use std::collections::BTreeSet;

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine};

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Course {
    id: Id<Course>,
    name: String,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Student {
    id: Id<Student>,
    wishes: BTreeSet<Id<Course>>,
    enrolments: Children<Enrolment>,
}

/// A link that carries data is a child whose key is the id that it refers to.
#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = Id<Course>)]
struct Enrolment {
    #[holdfast(id)]
    course: Id<Enrolment>,
    grade: Option<String>,
}

model!(course in "course" { #[sea_orm(primary_key)] pub id: Uuid, pub name: String });
model!(student in "student" { #[sea_orm(primary_key)] pub id: Uuid, pub version: i32 });
model!(enrolment in "enrolment" {
    #[sea_orm(primary_key, auto_increment = false)] pub student_id: Uuid,
    #[sea_orm(primary_key, auto_increment = false)] pub course_id: Uuid,
    pub grade: Option<String>,
});

mod wish {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "wish")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub student_id: Uuid,
        #[sea_orm(primary_key, auto_increment = false)]
        pub course_id: Uuid,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {
        #[sea_orm(
            belongs_to = "super::course::Entity",
            from = "Column::CourseId",
            to = "super::course::Column::Id"
        )]
        Course,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

mapping! {
    struct CourseMapping;
    Course => course::Model { id, name }
}

mapping! {
    struct StudentMapping;
    Student => student::Model {
        id, version(version),
        wishes: rows(wish::Model by student_id => course_id),
        enrolments: children(Enrolment by student_id),
    }
    Enrolment => enrolment::Model { course: course_id, grade }
}

async fn with_courses(db: &Db) -> Result<(SqlStore, [Id<Course>; 3], Tracked<Student>)> {
    let store = db.store(SqlStore::builder().map(StudentMapping).map(CourseMapping)).await?;
    let ids = [(); 3].map(|()| Id::new());
    for (id, name) in ids.into_iter().zip(["Art", "Law", "Zoology"]) {
        store.repository().add(Course { id, name: name.into() }).await?;
    }
    let student =
        store.repository().add(Student { id: Id::new(), wishes: [].into(), enrolments: [].into() }).await?;
    Ok((store, ids, student))
}

async fn links_are_stored_once_and_unlinking_keeps_the_target(db: Db) -> Result<()> {
    let (store, [art, law, _], mut student) = with_courses(&db).await?;
    let (students, wishes) =
        (store.repository(), "SELECT name FROM wish JOIN course ON id = course_id ORDER BY 1");
    for course in [art, law, art] {
        student.wishes.insert(course);
        students.save(&mut student).await?;
    }
    assert_eq!(db.rows(wishes).await?, ["Art", "Law"]);
    assert_eq!(db.rows("SELECT version FROM student").await?, ["3"]);

    student.wishes.remove(&art);
    students.save(&mut student).await?;
    assert_eq!(db.rows(wishes).await?, ["Law"]);
    let mut dangling = student.clone();
    dangling.wishes.insert(Id::new());
    assert_eq!(expect_error!(students.save(&mut dangling).await, ForeignKeyViolation).table(), Some("wish"));

    students.remove(&student).await?;
    assert_eq!(db.rows("SELECT count(*), (SELECT count(*) FROM wish) FROM course").await?, ["3|0"]);
    Ok(())
}

async fn a_link_carries_data(db: Db) -> Result<()> {
    let (store, [art, law, _], mut student) = with_courses(&db).await?;
    student
        .enrolments
        .extend([art, law].map(|course| Enrolment { course: Id::from_key(course), grade: None }));
    store.repository().save(&mut student).await?;
    student.enrolments.require_mut(Id::from_key(law))?.grade = Some("A".into());
    let saved = store.repository().save(&mut student).await?;
    assert_eq!(
        db.rows("SELECT name, grade FROM enrolment JOIN course ON id = course_id ORDER BY 1").await?,
        ["Art|NULL", "Law|A"]
    );
    assert_eq!(store.repository().get(student.id).await?.snapshot(), saved);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Customer {
    id: Id<Customer>,
    name: String,
    comment: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Location {
    id: Id<Location>,
    comment: Option<String>,
}

model!(customer in "vendor_customer" { #[sea_orm(primary_key)] pub id: i32, pub name: String });
model!(location in "vendor_location" { #[sea_orm(primary_key)] pub id: i32 });
model!(comment in "our_comment" {
    #[sea_orm(primary_key, auto_increment = false)] pub owner_id: i32,
    #[sea_orm(primary_key, auto_increment = false)] pub owner: String,
    pub text: String,
});

mapping! {
    struct CustomerMapping;
    Customer => customer::Model { id, name, comment: rows(comment::Model by owner_id where owner = "customer" => text) }
}

mapping! {
    struct LocationMapping;
    Location => location::Model { id, comment: rows(comment::Model by owner_id where owner = "location" => text) }
}

async fn a_shared_side_table_is_an_ordinary_field(db: Db) -> Result<()> {
    db.sql(
        "CREATE TABLE vendor_customer (id int PRIMARY KEY, name text NOT NULL); INSERT INTO vendor_customer VALUES (1, 'Ada');
         CREATE TABLE vendor_location (id int PRIMARY KEY); INSERT INTO vendor_location VALUES (1)",
    )
    .await?;
    let store = db.store(SqlStore::builder().map(CustomerMapping).map(LocationMapping)).await?;
    for (table, label) in [("vendor_customer", "id"), ("vendor_location", "id"), ("our_comment", "text")] {
        db.audit(table, label).await?;
    }
    let (customer, location) = (Id::<Customer>::from_key(1), Id::<Location>::from_key(1));
    let mut work = store.unit_of_work();
    work.get(customer).await?.comment = Some("pays late".into());
    work.get(location).await?.comment = Some("no lift".into());
    work.save_changes().await?;
    assert_eq!(db.written().await?, ["INSERT our_comment no lift", "INSERT our_comment pays late"]);

    let mut stale = store.repository().get(customer).await?;
    assert_eq!(stale.comment(), Some("pays late"));
    work.get(customer).await?.comment = Some("paid".into());
    work.get(location).await?.comment = None;
    work.save_changes().await?;
    assert_eq!(db.written().await?, ["DELETE our_comment no lift", "UPDATE our_comment paid"]);
    stale.name = "Ada L.".into();
    expect_error!(store.repository().save(&mut stale).await, Conflict);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Content {
    id: Id<Content>,
    see_also: Option<Id<Content>>,
    texts: Children<Translation>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = String)]
struct Translation {
    #[holdfast(id)]
    region: Id<Translation>,
    name: String,
}

impl Content {
    fn new(texts: &[(&str, &str)], see_also: Option<Id<Self>>) -> Self {
        let texts = texts
            .iter()
            .map(|&(region, name)| Translation { region: Id::from_key(region), name: name.into() });
        Self { id: Id::new(), see_also, texts: texts.collect() }
    }

    fn name(&self, region: &str) -> Option<&str> {
        let fallbacks = [region, region.split('-').next()?, "en"];
        fallbacks.into_iter().find_map(|region| self.texts.get(Id::from_key(region))).map(Translation::name)
    }
}

model!(content in "content" { #[sea_orm(primary_key)] pub id: Uuid, pub see_also: Option<Uuid> });
model!(translation in "translation" {
    #[sea_orm(primary_key, auto_increment = false)] pub content_id: Uuid,
    #[sea_orm(primary_key, auto_increment = false)] pub region: String,
    pub name: String,
});

mapping! {
    struct ContentMapping;
    Content => content::Model { id, see_also, texts: children(Translation by content_id) }
    Translation => translation::Model { region, name }
}

async fn translations_fall_back_and_sort_by_region(db: Db) -> Result<()> {
    let items = db.store(SqlStore::builder().map(ContentMapping)).await?.repository();
    let train =
        items.add(Content::new(&[("en", "Train"), ("pt", "Comboio"), ("pt-BR", "Trem")], None)).await?;
    let mut water = items.add(Content::new(&[("en", "Water"), ("pt", "Agua")], Some(train.id))).await?;
    items.add(Content::new(&[("en", "Pizza")], None)).await?;
    water.texts.require_mut(Id::from_key("pt"))?.name = "Aguas".into();
    items.save(&mut water).await?;
    assert_eq!(
        db.rows("SELECT name FROM translation WHERE region = 'pt' ORDER BY 1").await?,
        ["Aguas", "Comboio"]
    );

    let mut all = items.all().await?;
    all.sort_by(|a, b| a.name("pt-BR").cmp(&b.name("pt-BR")));
    assert_eq!(
        all.iter().filter_map(|item| item.name("pt-BR")).collect::<Vec<_>>(),
        ["Aguas", "Pizza", "Trem"]
    );
    assert_eq!(all[0].see_also(), Some(train.id));

    let by_name = Query::<Content>::all()
        .sort_by(|item| item.texts.get(Id::from_key("pt")).at(|text| text.name).desc());
    let sorted = items.list(by_name).await?;
    assert_eq!(
        sorted.iter().filter_map(|item| item.name("pt")).collect::<Vec<_>>(),
        ["Comboio", "Aguas", "Pizza"]
    );
    Ok(())
}

on_every_engine!(
    links_are_stored_once_and_unlinking_keeps_the_target,
    a_link_carries_data,
    a_shared_side_table_is_an_ordinary_field,
    translations_fall_back_and_sort_by_region,
);
