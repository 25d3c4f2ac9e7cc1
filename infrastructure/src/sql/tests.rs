//! Pins the statements of each engine, so that a change of SQL shows in review.

use std::fmt::Write;
use std::sync::Arc;

use chrono::DateTime;
use holdfast::prelude::*;
use holdfast_application::backend::{Effect, Filter, Revision, Seal, Search, Start, Stored};
use holdfast_domain::Version;
use holdfast_domain::reflect::Moves;
use holdfast_domain::reflect::{Assigned, Node};

use super::{Freshness, Loading, Pack, Select, Source, Syntax, Translator, Wanted};
use crate::catalog::tests::shop_schema;
use crate::catalog::{Capabilities, Schema};
use crate::mapping::tests::{Shelf, Shop};
use crate::plan::{Action, Draft, OwnRows, OwnValue, OwnWrite, Plan, Step, Subject};
use crate::value::Cell;

struct Note;

impl OwnRows for Note {
    fn write(&self, _: &[Subject], _: Option<&Arc<Assigned>>) -> holdfast::Result<OwnWrite> {
        let rows = vec![vec!["text".into(), OwnValue::Now]];
        Ok(OwnWrite { table: "holdfast_note", action: Action::Insert, columns: &["text", "at"], rows })
    }
}

fn shop(shelves: u128) -> Shop {
    let shelf =
        |number| Shelf { id: Id::from_key(uuid::Uuid::from_u128(number)), label: "a".into(), filled: None };
    let tags = ["new".into(), "old".into()].into();
    Shop { id: Id::from_key(1), name: "Corner".into(), shelves: (0..shelves).map(shelf).collect(), tags }
}

/// A line for each trip.
fn save(
    syntax: &dyn Syntax,
    schema: &Schema,
    before: Option<&Shop>,
    after: Option<&Shop>,
    own: &[&dyn OwnRows],
) -> Vec<String> {
    let seal = Seal { version: Some(Version::new(1)), ..Seal::default() };
    let revision = &mut Revision {
        info: Shop::INFO,
        aggregate: Id::<Shop>::from_key(1).into(),
        before: before.map(|root| Stored { root: Arc::new(root.clone()), seal }),
        after: after.map(Node::shallow_copy),
        effect: Effect::Rows,
        seal: Seal::default(),
    };
    let mut subjects = [Subject { schema: schema.usual.as_deref().unwrap_or(schema), revision }];
    let moves = Moves::default();
    let Ok(Draft::Done(Plan { mut steps, .. })) = Draft::new(syntax.can(), &mut subjects, &moves) else {
        panic!("no plan")
    };
    steps.extend(own.iter().map(|&rows| Step::Own(rows)));
    let mut packs = vec![Pack::default()];
    for step in &steps {
        let mut commands = super::commands(syntax, step, &subjects, None).unwrap();
        if let Step::Lock(schema, roots) = step {
            let mut lock = super::counted_lock(syntax, schema.root(), roots).unwrap();
            if syntax.can().packing == crate::catalog::Packing::None {
                lock.sql = super::locks(syntax, schema.root(), roots).remove(0);
            }
            commands.push(lock);
        }
        for command in commands {
            if !packs[packs.len() - 1].takes(syntax.can(), &command) {
                packs.push(Pack::default());
            }
            packs.last_mut().unwrap().push(command);
        }
    }
    let text = |mut pack: Pack| match &mut pack.commands[..] {
        [only] => std::mem::take(&mut only.sql),
        _ => syntax.pack(&mut pack, None),
    };
    let trips = Vec::from_iter(packs.into_iter().map(text));
    trips.iter().map(|sql| sql.finished_text(syntax.can())).collect()
}

fn load(syntax: &dyn Syntax, schema: &Schema, source: &Source) -> Vec<String> {
    let select = |group| Select { syntax, schema, source, group, freshness: Freshness::Snapshot }.sql();
    Loading::new(syntax, &schema.tables)
        .groups
        .iter()
        .map(|group| select(group).finished_text(syntax.can()))
        .collect()
}

fn page(syntax: &dyn Syntax, schema: &Schema) -> Source {
    let spec =
        Shop::spec(|shop| shop.name.starts_with("C").and(shop.shelves.any(|shelf| shelf.filled.is_none())));
    let (spec, sort) = Query::from(spec).sort_by(|shop| shop.name.desc()).into_parts();
    let filter = Filter { root: Shop::INFO, condition: spec.into_expr().0, targets: vec![Shop::INFO] };
    let search = Search { filter, sort, start: Start::Counted { offset: 20 }, size: 10, look_ahead: false };
    Translator::new(syntax, vec![schema]).page(&search).unwrap()
}

fn tables(syntax: &dyn Syntax, schema: &Schema) -> Vec<String> {
    let (backend, mut statements) = (syntax.can().backend, Vec::new());
    for table in Wanted::all(syntax, std::slice::from_ref(&schema.layout)) {
        statements.push(backend.build(&table.table(syntax)).to_string());
        statements.extend(table.indexes.iter().map(|index| backend.build(index).to_string()));
    }
    statements
}

fn statements(syntax: &dyn Syntax) -> String {
    let (schema, stored) = (&shop_schema(syntax.can()), shop(3));
    let edit = |own: &[&dyn OwnRows], change: fn(&mut Shop)| {
        let mut changed = stored.clone();
        change(&mut changed);
        save(syntax, schema, Some(&stored), Some(&changed), own)
    };
    let keyed = |keys: &[i128]| {
        let keys: Vec<_> = keys.iter().map(|&key| vec![Cell::Int(key)]).collect();
        load(syntax, schema, &Source::keyed(syntax, schema.root(), &keys))
    };
    let held = [vec![Cell::Int(1), Cell::Int(3)]];
    let sections = [
        ("tables", tables(syntax, schema)),
        ("a load of one", keyed(&[1])),
        ("a load of two", keyed(&[1, 2])),
        (
            "a load of one that a cache holds",
            load(syntax, schema, &Source::unless_held(syntax, schema.root(), &held, 7)),
        ),
        ("a page", load(syntax, schema, &page(syntax, schema))),
        ("an insert with a row of Holdfast's own", save(syntax, schema, None, Some(&shop(2)), &[&Note])),
        ("an edit with a row of Holdfast's own", edit(&[&Note], |shop| shop.name = "Mall".into())),
        (
            "one column of all children",
            edit(&[], |shop| shop.shelves.iter_mut().for_each(|shelf| shelf.label.push('!'))),
        ),
        (
            "other columns in each child",
            edit(&[], |shop| {
                let [first, second, _] = &mut Vec::from_iter(shop.shelves.iter_mut())[..] else {
                    unreachable!()
                };
                (first.label, second.filled) = ("b".into(), Some(DateTime::UNIX_EPOCH));
            }),
        ),
        ("a value for another", edit(&[], |shop| shop.tags = ["new".into(), "cheap".into()].into())),
        ("a removal", save(syntax, schema, Some(&stored), None, &[])),
    ];
    let mut text = String::new();
    for (title, trips) in sections {
        writeln!(text, "-- {title}\n{}\n", trips.join("\n")).unwrap();
    }
    text
}

#[cfg(feature = "sqlite")]
#[test]
fn sqlite() {
    insta::assert_snapshot!(statements(&super::Sqlite(Capabilities::SQLITE)));
}

#[cfg(feature = "postgres")]
#[test]
fn postgres() {
    insta::assert_snapshot!(statements(&super::Postgres(Capabilities::POSTGRES)));
}

#[cfg(feature = "mysql")]
#[test]
fn mariadb() {
    insta::assert_snapshot!(statements(&super::MySql(Capabilities::MARIADB)));
}

#[cfg(feature = "mysql")]
#[test]
fn mysql() {
    insta::assert_snapshot!(statements(&super::MySql(Capabilities::MYSQL)));
}
