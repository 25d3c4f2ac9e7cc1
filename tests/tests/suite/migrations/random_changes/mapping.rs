//! A mapping that is put together at run time. Each field loads as the text of its value, whatever its type.

use std::collections::BTreeSet;
use std::net::IpAddr;

use holdfast::BoxError;
use holdfast::mapping::{Codec, Column, Json, Layout, Mapping, Memento, Named, Table, Text, Unlisted};
use holdfast::prelude::*;
use holdfast_tests::model;
use sea_orm::sea_query::ValueType;
use sea_orm::{ModelTrait, TryGetable};

use super::design::{Design, Field, Sort, Words};

pub type Shown = Option<String>;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
pub struct Thing {
    id: Id<Thing>,
    a: Shown,
    b: Shown,
    c: Shown,
    d: Shown,
    words: Shown,
}

impl Thing {
    pub fn shown(&self) -> [Shown; 5] {
        [&self.a, &self.b, &self.c, &self.d, &self.words].map(Clone::clone)
    }
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Grams(i32);

impl Validate for Grams {
    fn validate(&self, violations: &mut Violations) {
        violations.require(self.0 > 0, "", "must be positive");
    }
}

model!(thing in "thing" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32 });
model!(word in "word" { #[sea_orm(primary_key)] pub id: i32, pub thing_id: i32 });

type Things<'l> = Table<'l, thing::Model, Thing>;

/// One that the model does not list, so that the mapping alone gives its name and type.
fn column<'l, C, M: ModelTrait, T>(table: Table<'l, M, T>, name: &'static str) -> Column<'l, M, C>
where
    C: ValueType + TryGetable + Into<sea_orm::Value>,
{
    table.column_named(Named::of::<Unlisted>(Unlisted, name), |_| unreachable!("only its type is used"))
}

fn showing<D: 'static>(codec: Codec<D>, show: fn(D) -> Shown) -> Codec<Shown> {
    let write = |_: &Shown| Err::<D, BoxError>("rows are written with plain SQL".into());
    codec.via((write, move |value| Ok::<_, BoxError>(show(value))))
}

fn nothing() -> Codec<Shown> {
    Codec::composite(Vec::new(), (), |(), _, _| Ok(()), |(), _| Ok(None))
}

fn field(things: Things, Field { column: name, sort, is_optional, .. }: &Field) -> Codec<Shown> {
    // The column's type, and the way from the column to a codec of the field.
    macro_rules! stored {
        ($ty:ty, |$column:ident| $codec:expr, $show:expr) => {
            if *is_optional {
                let $column = || column::<Option<$ty>, _, _>(things, name);
                showing($codec.optional(), |value| value.map($show))
            } else {
                let $column = || column::<$ty, _, _>(things, name);
                showing($codec, |value| Some(value).map($show))
            }
        };
        ($ty:ty, $show:expr) => {
            stored!($ty, |column| column().required::<$ty, _>(), $show)
        };
    }
    match sort {
        Sort::Text => stored!(String, |it| it),
        Sort::Int => stored!(i32, |it| it.to_string()),
        Sort::Long => stored!(i64, |it| it.to_string()),
        Sort::Flag => stored!(bool, |it| it.to_string()),
        Sort::Date => stored!(chrono::NaiveDate, |it| it.to_string()),
        Sort::Uuid => stored!(uuid::Uuid, |it| it.simple().to_string()),
        Sort::Json => stored!(serde_json::Value, |it| it.to_string()),
        Sort::Reference => {
            stored!(i32, |column| column().required::<Id<Thing>, _>(), |it| it.key().to_string())
        }
        Sort::Host => stored!(String, |column| column().via::<IpAddr, _>(Text), |it| it.to_string()),
        Sort::List => stored!(String, |column| column().via::<Vec<u8>, _>(Json), |it| format!("{it:?}")),
        Sort::Grams => stored!(i32, |column| grams(column().required::<i32, _>()), |it| it.0.to_string()),
        Sort::State(variants) => stored!(
            String,
            |column| {
                let tags = Vec::from_iter(variants.iter().map(|variant| (column().tag(*variant), *variant)));
                let teller = column().discriminator();
                let parts = tags.iter().map(|(tag, _)| tag.part("")).chain([teller.part("")]).collect();
                Codec::<&str>::composite(
                    parts,
                    (tags, teller),
                    |_, _, _| Ok(()),
                    |(tags, teller), row| {
                        let found = tags.iter().find(|(tag, _)| tag.is_in(row));
                        found.map(|(_, variant)| *variant).ok_or_else(|| teller.unknown())
                    },
                )
            },
            |it| it.to_owned()
        ),
    }
}

fn grams(number: Codec<i32>) -> Codec<Grams> {
    let parts = vec![number.part("0")];
    Codec::composite(parts, number, |it, Grams(n), row| it.write(n, row), |it, row| it.read(row).map(Grams))
        .validated()
}

fn words(layout: &Layout, things: Things, words: Words) -> Codec<Shown> {
    if words == Words::None {
        return nothing();
    }
    let rows = layout.values::<word::Model>();
    let link = rows.link().by(rows.column(word::Column::ThingId, |model| &model.thing_id));
    let item = column::<String, _, _>(rows, "word").value::<String, _>();
    if words == Words::Set {
        let set = things.nested_rows::<BTreeSet<String>, _>("words", link, item);
        return showing(set, |all| Some(Vec::from_iter(all).concat()));
    }
    let link = link.ordered_by(column::<i32, _, _>(rows, "place"));
    showing(things.nested_rows::<Vec<String>, _>("words", link, item), |all| Some(all.concat()))
}

impl Mapping for Design {
    type Aggregate = Thing;

    fn describe(&self, layout: &Layout) {
        let things = layout.entity::<Thing, thing::Model>();
        let id = things.field("id", things.column(thing::Column::Id, |model| &model.id).value());
        let [a, b, c, d] = std::array::from_fn(|slot| {
            let codec = self.fields[slot].as_ref().map_or_else(nothing, |it| field(things, it));
            things.field(["a", "b", "c", "d"][slot], codec)
        });
        let words = things.field("words", words(layout, things, self.words));
        if self.has_version {
            things.version(column::<i64, _, _>(things, "version"));
        }
        things.restore(move |row| {
            let [a, b, c, d] = [a.read(row)?, b.read(row)?, c.read(row)?, d.read(row)?];
            Ok(Memento::<Thing> { id: id.read(row)?, a, b, c, d, words: words.read(row)? })
        });
    }
}
