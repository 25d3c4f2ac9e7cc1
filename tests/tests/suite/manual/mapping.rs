use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, model, on_every_engine};

include!(concat!(env!("OUT_DIR"), "/mapping.rs"));

model!(company in "company" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub legal_name: String,
    pub version: i32,
    pub fax: Option<String>,
});
model!(employee in "employee" { #[sea_orm(primary_key)] pub id: Uuid, pub company_id: Uuid, pub email: String });
model!(badge in "badge" { #[sea_orm(primary_key)] pub id: Uuid, pub employee_id: Uuid });
model!(voucher in "voucher" {
    #[sea_orm(primary_key, auto_increment = false)] pub ledger: String,
    #[sea_orm(primary_key, auto_increment = false)] pub year: i32,
});
model!(entry in "entry" { #[sea_orm(primary_key)] pub id: i64, pub ledger: String, pub year: i32 });
model!(sensor in "sensor" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub host: String,
    pub limits: Option<Json>,
    pub interval_seconds: i64,
    pub label: Option<String>,
    pub installed_by: Option<String>,
});
model!(shop in "shop" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub street: String,
    pub town: String,
    pub depot_street: Option<String>,
    pub depot_city: Option<String>,
});
model!(payment in "payment" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub state: String,
    pub kind: i16,
    pub last_four: Option<String>,
    pub iban: Option<String>,
});
model!(course in "course" { #[sea_orm(primary_key)] pub id: Uuid });
model!(course_sponsor in "course_sponsor" {
    #[sea_orm(primary_key, auto_increment = false)] pub course_id: Uuid,
    #[sea_orm(primary_key, auto_increment = false)] pub company_id: Uuid,
});
model!(step in "step" { #[sea_orm(primary_key)] pub id: i32, pub course_id: Uuid, pub place: i32, pub text: String });
model!(comment in "comment" { #[sea_orm(primary_key)] pub owner_id: Uuid, pub owner: String, pub text: String });
model!(student in "student" { #[sea_orm(primary_key)] pub id: Uuid });
model!(enrolment in "enrolment" {
    #[sea_orm(primary_key, auto_increment = false)] pub student_id: Uuid,
    #[sea_orm(primary_key, auto_increment = false)] pub course_id: Uuid,
    pub grade: Option<i32>,
});
model!(person in "person" { #[sea_orm(primary_key)] pub id: Uuid, pub preferred: Option<Uuid> });
model!(phone in "phone" { #[sea_orm(primary_key)] pub id: Uuid, pub person_id: Uuid, pub kind: String });
model!(old_phone in "old_phone" { #[sea_orm(primary_key)] pub id: Uuid, pub person_id: Uuid });
model!(book in "book" { #[sea_orm(primary_key)] pub id: Uuid });
model!(section in "section" { #[sea_orm(primary_key)] pub id: Uuid, pub book_id: Uuid, pub parent_id: Option<Uuid>, pub place: i32 });
model!(cargo in "cargo" { #[sea_orm(primary_key)] pub id: i32, #[sea_orm(unique)] pub code: String, pub version: i32 });
model!(leg in "leg" { #[sea_orm(primary_key)] pub id: i32, pub cargo_id: i32, pub place: i32, pub port: String });
model!(animal in "animal" { #[sea_orm(primary_key)] pub id: Uuid, pub kind: String, pub adopted_on: Option<Date>, pub name: String });
model!(call in "call" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub started: i64,
    #[sea_orm(column_type = "Decimal(Some((6, 2)))")] pub cost: f64,
    #[sea_orm(default_value = "general")] pub queue: String,
});
model!(class in "class" { #[sea_orm(primary_key)] pub id: Uuid, pub seats: i32, pub age_from: i16, pub age_to: i16 });
model!(van in "van" { #[sea_orm(primary_key)] pub id: Uuid, pub carrier: Option<String> });
model!(stop in "stop" {
    #[sea_orm(primary_key, auto_increment = false)] pub van_id: Uuid,
    #[sea_orm(primary_key, auto_increment = false)] pub place: i32,
    pub street: String,
    pub city: String,
});
model!(buoy in "buoy" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub north: f64,
    pub east: f64,
    pub least: Option<i32>,
    pub most: Option<i32>,
});
model!(supplier in "supplier" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub street: String,
    pub seat: String,
    pub store_street: Option<String>,
    pub store_town: Option<String>,
});
model!(product in "product" { #[sea_orm(primary_key)] pub id: Uuid });
model!(price in "price" {
    #[sea_orm(primary_key, auto_increment = false)] pub product_id: Uuid,
    #[sea_orm(primary_key, auto_increment = false)] pub currency: String,
    pub cents: i64,
});

async fn round_trip<M: holdfast::mapping::Mapping<Aggregate: PartialEq + std::fmt::Debug>>(
    db: &Db,
    mapping: M,
    aggregate: M::Aggregate,
) -> Result<()> {
    let repository = db.store(SqlStore::builder().map(mapping)).await?.repository();
    let added = repository.add(aggregate).await?;
    assert_eq!(repository.get(added.identity().clone()).await?.snapshot(), added.snapshot());
    Ok(())
}

async fn every_recipe_round_trips(db: Db) -> Result<()> {
    let holder = Id::new();
    let employees = [Employee { id: holder, email: Email("ada@example.org".into()) }].into();
    round_trip(&db, CompanyMapping, Company { id: Id::new(), name: "Acme".into(), employees }).await?;
    round_trip(&db, BadgeMapping, Badge { id: Id::new(), holder, email: String::new(), employer: None })
        .await?;
    let voucher =
        Voucher { id: Id::from_key(("GL".to_owned(), 2030)), entries: [Entry { id: Id::new() }].into() };
    round_trip(&db, VoucherMapping, voucher).await?;
    let (host, limits, interval) = ([127, 0, 0, 1].into(), Some(vec![0.5]), Duration::from_secs(60));
    let sensor = Sensor {
        id: Id::new(),
        host,
        limits,
        interval,
        label: "a".into(),
        installed_by: Some("unset".into()),
    };
    round_trip(&db, SensorMapping, sensor).await?;
    round_trip(
        &db,
        CallMapping,
        Call { id: Id::new(), started: Utc::now(), cost: 0.1 + 0.2, queue: String::new() },
    )
    .await?;
    let address = Address { street: "Main St".into(), city: "Oslo".into() };
    round_trip(&db, ClassMapping, Class { id: Id::new(), seats: Seats(20), ages: Range { from: 6, to: 9 } })
        .await?;
    let van = Van { id: Id::new(), route: Some(Route { carrier: None, stops: vec![address.clone()] }) };
    assert!(through("Oslo").matches(&van)?);
    round_trip(&db, VanMapping, van).await?;
    round_trip(&db, BuoyMapping, Buoy { id: Id::new(), position: [59.9, 10.7], depths: Some(2..=40) })
        .await?;
    let supplier = Supplier { id: Id::new(), office: address.clone(), store: Some(address.clone()) };
    round_trip(&db, SupplierMapping, supplier).await?;
    let product = Product { id: Id::new(), prices: [("EUR".into(), 450)].into() };
    assert!(cheap().matches(&product)?);
    round_trip(&db, ProductMapping, product).await?;
    round_trip(&db, ShopMapping, Shop { id: Id::new(), address: address.clone(), depot: Some(address) })
        .await?;
    for (state, method) in [
        (State::Open, Method::Card { last_four: "4242".into() }),
        (State::Paid, Method::Transfer("NO93".into())),
    ] {
        round_trip(&db, PaymentMapping, Payment { id: Id::new(), state, method }).await?;
    }
    let course = Course {
        id: Id::new(),
        sponsors: [Id::new()].into(),
        steps: vec!["a".into()],
        comment: Some("b".into()),
    };
    let enrolments = [Enrolment { course: Id::from_key(course.id), grade: Some(1) }].into();
    round_trip(&db, CourseMapping, course).await?;
    round_trip(&db, StudentMapping, Student { id: Id::new(), enrolments }).await?;
    let [mobile, work, former] = [(); 3].map(|()| Phone { id: Id::new() });
    let person = Person {
        id: Id::new(),
        preferred: Some(work.id),
        mobile: Child::some(mobile),
        work: [work].into(),
        former: [former].into(),
    };
    round_trip(&db, PersonMapping, person).await?;
    round_trip(&db, CargoMapping, Cargo { id: Id::from_key("c1"), ports: vec!["Oslo".into()] }).await?;
    round_trip(&db, DogMapping, Dog { id: Id::new(), name: "Rex".into() }).await?;
    let section = |sections| Section { id: Id::new(), sections };
    round_trip(
        &db,
        BookMapping,
        Book { id: Id::new(), sections: [section([section([].into())].into())].into() },
    )
    .await
}

on_every_engine!(every_recipe_round_trips);
