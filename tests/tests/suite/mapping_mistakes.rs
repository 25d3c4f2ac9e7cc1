//! What types cannot rule out is reported when the store is built, before any connection is made.

use holdfast::mapping::Mapping;
use holdfast::prelude::*;
use holdfast_tests::{expect_error, model};

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Menu {
    id: Id<Menu>,
    note: Option<String>,
    starters: OrderedChildren<Dish>,
    mains: Children<Dish>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Dish {
    id: Id<Dish>,
}

model!(menu in "menu" { #[sea_orm(primary_key)] pub id: Uuid, pub title: String, pub note: Option<String> });
model!(dish in "dish" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub menu_id: Uuid,
    pub place: i32,
    pub course: String,
});

async fn mistake(mapping: impl Mapping) -> String {
    let fault =
        expect_error!(SqlStore::builder().map(mapping).connect("not a URL").await, Mapping).to_string();
    fault.strip_prefix("the mapping of Menu is wrong: ").unwrap().to_owned()
}

macro_rules! mistakes {
    ($($test:ident: { $($root:tt)* } ignoring ($($ignored:ident),*) => $message:literal,)*) => {$(
        #[tokio::test]
        async fn $test() {
            mapping! {
                struct Mistaken;
                Menu => menu::Model { id, ignore(title, note), $($root)* }
                Dish => dish::Model { id, ignore($($ignored),*) }
            }
            assert_eq!(mistake(Mistaken).await, $message);
        }
    )*};
}

mistakes! {
    an_order_needs_a_position_column: {
        note, starters: children(Dish by menu_id where course = "a"), mains: children(Dish by menu_id where course = "b")
    } ignoring (place) => "`starters` has an order, so it needs `ordered by` and a position column",

    two_collections_need_telling_apart: {
        note, starters: children(Dish by menu_id ordered by place), mains: children(Dish by menu_id)
    } ignoring (course) => "`mains` gives no value to the non-null column `place`; \
        `starters` and `mains` would load the same rows; tell them apart with `where`",

    a_link_needs_the_parents_key: {
        note, starters: children(Dish by course ordered by place), mains: children(Dish by (menu_id, course))
    } ignoring () => "`starters` links `course` (String) to `id` (Uuid), which cannot match; \
        `mains` needs one column after `by` for each of (id)",

    a_tag_needs_the_columns_type: {
        note, starters: children(Dish by menu_id where course = 1 ordered by place), mains: children(Dish by menu_id)
    } ignoring () => "column `course` of `dish` cannot hold the tag 1",

    an_optional_value_needs_nullable_columns: {
        note: optional(title), starters: children(Dish by menu_id ordered by place), mains: children(Dish by menu_id)
    } ignoring (course) => "column `title` of `menu` must be nullable: `note` is optional",
}

#[tokio::test]
async fn an_aggregate_is_mapped_once() {
    use crate::company::{CompanyMapping, UnversionedCompanyMapping};
    let built = SqlStore::builder()
        .map(CompanyMapping)
        .map(UnversionedCompanyMapping)
        .connect("sqlite::memory:")
        .await;
    assert_eq!(
        expect_error!(built, Mapping).to_string(),
        "Company is mapped twice; a store holds one mapping of it"
    );
}
