//! Text tests on ids, and on other values that only lend a text.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use anyhow::Result;
use holdfast::StoreRepository;
use holdfast::mapping::Text;
use holdfast::prelude::*;
use holdfast::spec::Field;
use holdfast_tests::{Db, expect_error, model, on_every_engine, on_every_store};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = String)]
struct Part {
    id: Id<Part>,
    family: Id<Part>,
    successor: Option<Id<Part>>,
    fits: BTreeSet<Id<Part>>,
    maker: Option<Id<Batch>>,
    origin: Code,
    batches: Children<Batch>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = Code)]
struct Batch {
    id: Id<Batch>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Code(String);

impl AsRef<str> for Code {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

impl FromStr for Code {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.contains('/').then(|| Self(text.into())).ok_or("a code has a slash")
    }
}

impl TryFrom<String> for Code {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<Code> for String {
    fn from(code: Code) -> Self {
        code.0
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

model!(part in "part" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: String,
    pub family: String,
    pub successor: Option<String>,
    pub maker: Option<String>,
    pub origin: String,
});
model!(fit in "fit" { #[sea_orm(primary_key)] pub id: i32, pub part_id: String, pub other: String });
model!(batch in "batch" { #[sea_orm(primary_key, auto_increment = false)] pub id: String, pub part_id: String });

mapping! {
    struct PartMapping;
    Part => part::Model {
        id, family, successor, maker, origin via Text,
        fits: rows(fit::Model by part_id => other, ignore(id)),
        batches: children(Batch by part_id),
    }
    Batch => batch::Model { id }
}

async fn parts(db: &Db) -> Result<(StoreRepository<Part>, Vec<Part>)> {
    let repository = db.any_store(SqlStore::builder().map(PartMapping), Rules::new()).await?.repository();
    let (names, mut parts) = (["AB/1", "a_/%", "ab/2", "Éb/a"], Vec::new());
    for (index, name) in names.into_iter().enumerate() {
        let next = names[(index + 1) % names.len()];
        let part = Part {
            id: Id::from_key(name),
            family: Id::from_key(next),
            successor: (index > 0).then(|| Id::from_key(next)),
            fits: names[..index].iter().map(|&name| Id::from_key(name)).collect(),
            maker: (index > 0).then(|| Id::from_key(Code(name.into()))),
            origin: Code(next.into()),
            batches: [Batch { id: Id::from_key(Code(next.into())) }].into(),
        };
        repository.add(part.clone()).await?;
        parts.push(part);
    }
    db.sent();
    Ok((repository, parts))
}

async fn found(parts: &StoreRepository<Part>, spec: Spec<Part>) -> Result<Vec<String>> {
    Ok(parts.list(spec.into()).await?.iter().map(|part| part.id.to_string()).collect())
}

fn every_test<V: AsRef<str> + 'static>(field: &Field<Part, V>) -> Vec<Spec<Part>> {
    let tests = [
        Field::contains,
        Field::starts_with,
        Field::ends_with,
        Field::eq_ignoring_case,
        Field::contains_ignoring_case,
        Field::starts_with_ignoring_case,
        Field::ends_with_ignoring_case,
    ];
    tests.iter().flat_map(|test| ["a", "é", "%", "aB/2"].map(|needle| test(field, needle))).collect()
}

async fn an_id_and_a_reference_have_every_text_test(db: Db) -> Result<()> {
    let ((parts, all), part) = (parts(&db).await?, Part::fields());
    assert_eq!(found(&parts, part.id.starts_with("a")).await?, ["a_/%", "ab/2"]);
    assert_eq!(found(&parts, part.id.starts_with_ignoring_case("ab")).await?, ["AB/1", "ab/2"]);
    assert_eq!(found(&parts, part.family.contains("_")).await?, ["AB/1"]);
    assert_eq!(found(&parts, !part.successor.contains("b/")).await?, ["AB/1", "Éb/a"]);
    assert_eq!(found(&parts, part.maker.ends_with("a")).await?, ["Éb/a"]);
    assert_eq!(found(&parts, part.family.refers_to(|other| other.id.ends_with("2"))).await?, ["a_/%"]);

    let specs = [
        every_test(&part.id),
        every_test(&part.successor),
        every_test(&part.fits.each()),
        every_test(&part.maker),
        every_test(&part.origin),
        every_test(&part.batches.each().at(|batch| batch.id)),
    ];
    for spec in specs.concat() {
        let expected = all.iter().filter(|part| spec.matches(part).unwrap()).map(|part| part.id.to_string());
        assert_eq!(found(&parts, spec.clone()).await?, Vec::from_iter(expected), "{spec:?}");
    }
    Ok(())
}

async fn stored_values_of_a_converted_field_are_looked_at_once(db: Db) -> Result<()> {
    let ((parts, _), part) = (parts(&db).await?, Part::fields());
    for (spec, statements) in
        [(part.id.contains("b"), 1), (part.maker.contains("b"), 2), (part.maker.contains("b"), 1)]
    {
        assert_eq!((parts.count(spec).await?, db.sent().len()), (2, statements));
    }
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Serial)]
struct Invoice {
    id: Id<Invoice>,
    payer: Payer,
}

/// It lends `inv_9`, and is stored as `9`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Serial(u32, String);

impl AsRef<str> for Serial {
    fn as_ref(&self) -> &str {
        &self.1
    }
}

impl TryFrom<String> for Serial {
    type Error = std::num::ParseIntError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Ok(Self(text.parse()?, format!("inv_{text}")))
    }
}

impl From<Serial> for String {
    fn from(serial: Serial) -> Self {
        serial.0.to_string()
    }
}

/// It lends `ada`, and is stored as `cus_ada`.
#[derive(Clone, Debug, PartialEq)]
struct Payer(String);

impl AsRef<str> for Payer {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

impl From<String> for Payer {
    fn from(text: String) -> Self {
        Self(text.trim_start_matches("cus_").into())
    }
}

impl From<Payer> for String {
    fn from(payer: Payer) -> Self {
        format!("cus_{}", payer.0)
    }
}

model!(invoice in "invoice" { #[sea_orm(primary_key, auto_increment = false)] pub id: String, pub payer: String });
mapping! {
    struct InvoiceMapping;
    Invoice => invoice::Model { id, payer }
}

async fn a_key_that_is_stored_as_another_text_is_neither_searched_nor_sorted_by(db: Db) -> Result<()> {
    let invoices = db.store(SqlStore::builder().map(InvoiceMapping)).await?.repository::<Invoice>();
    db.sql("INSERT INTO invoice VALUES ('9', 'cus_ada'), ('10', 'cus_bo')").await?;
    let invoice = Invoice::fields();
    for (spec, field) in [
        (invoice.id.starts_with("inv_"), "id"),
        (invoice.id.starts_with("9"), "id"),
        (invoice.payer.starts_with("a"), "payer"),
    ] {
        assert_eq!(
            expect_error!(invoices.count(spec).await, Query).to_string(),
            format!("in SQL, `Invoice.{field}` cannot be searched, since it is not stored as its own text")
        );
    }
    assert_eq!(
        expect_error!(invoices.first(Query::all().sort_by(|_| invoice.id.desc())).await, Query).to_string(),
        "in SQL, `Invoice.id` cannot be ordered, since its column is in another order than its values"
    );
    assert_eq!(invoices.all().await?.len(), 2);
    Ok(())
}

on_every_store!(an_id_and_a_reference_have_every_text_test);
on_every_engine!(
    stored_values_of_a_converted_field_are_looked_at_once,
    a_key_that_is_stored_as_another_text_is_neither_searched_nor_sorted_by,
);
