//! The order of writes, with no database.

use std::sync::Arc;

use holdfast_application::Error;
use holdfast_domain::reflect::EntityInfo;

use super::diff::Extent;
use super::order::{Progress, Schedule};
use super::{Action, Write};
use crate::catalog::tests::part;
use crate::catalog::{Capabilities, ColumnFacts, ForeignKeyFacts, Schema, TableFacts, TableId, UniqueFacts};
use crate::mapping::tests::model;
use crate::mapping::{AggregateLayout, ColumnLayout, ModelInfo, Named, TableLayout};
use crate::value::Cell;

model!(person in "person" { #[sea_orm(primary_key)] pub id: i64, pub seat: i64, pub boss: i64 });

const ROOT: &EntityInfo = &EntityInfo {
    name: "Person",
    type_id: std::any::TypeId::of::<()>,
    is_root: true,
    fields: &[],
    id_field: 0,
    has_transient_fields: false,
    prepare: None,
    before_removal: None,
    validate: None,
    after_load: None,
};

/// `seat` is unique, and `boss` refers to `id`.
fn schema(nullable: &[&str]) -> Schema {
    let mut table = TableLayout::new(ModelInfo::of::<person::Entity>(), None);
    table.columns = [person::Column::Id, person::Column::Seat, person::Column::Boss]
        .map(|column| ColumnLayout::of::<i64>(Named::<person::Model>::of(column, "")))
        .into();
    table.identity = vec![0];
    let column = |name: &str| ColumnFacts {
        name: name.into(),
        nullable: nullable.contains(&name),
        ..Default::default()
    };
    let id = TableId { schema: String::new(), name: "person".into() };
    let mut facts = TableFacts {
        id: id.clone(),
        columns: ["id", "seat", "boss", "memo"].map(column).into(),
        uniques: vec![UniqueFacts { name: "seats".into(), parts: vec![part("seat")], ..Default::default() }],
        ..Default::default()
    };
    let columns = vec![("boss".into(), "id".into())];
    facts.add_foreign_key(ForeignKeyFacts { from: id.clone(), to: id, columns, ..Default::default() });
    let layout = Arc::new(AggregateLayout { root: ROOT, tables: vec![table] });
    Schema::bind(&Capabilities::SQLITE, &layout, &[facts]).unwrap()
}

type State = Option<[i128; 3]>;

/// Each run as its action and its rows' new cells, or old ones for a delete. `~` is a stand-in.
fn order(nullable: &[&str], writes: &[(State, State)]) -> Result<Vec<(Action, String)>, Error> {
    let (schema, can) = (schema(nullable), Capabilities::SQLITE);
    let row = |state: State| state.map(|cells| cells.map(Cell::Int).to_vec());
    let writes = writes.iter().map(|&(before, after)| Write::new(schema.root(), 0, row(before), row(after)));
    let text = |write: &Write| {
        let cell = |cell: &Cell| if let Cell::Int(1_000..) = cell { "~".into() } else { cell.to_string() };
        write.after.as_deref().unwrap_or(write.row()).iter().map(cell).collect::<Vec<_>>().join(" ")
    };
    let Progress::Done(order) = Schedule::new(&can, writes.collect(), Extent::Whole).advance()? else {
        panic!("plain keys need no question")
    };
    let runs = order.runs.iter();
    Ok(runs.map(|run| (run[0].action(), run.iter().map(text).collect::<Vec<_>>().join(", "))).collect())
}

#[test]
fn a_row_follows_the_one_it_refers_to_within_one_insert() {
    let runs = order(&[], &[(None, Some([3, 30, 2])), (None, Some([2, 20, 1])), (None, Some([1, 10, 1]))]);
    assert_eq!(runs.unwrap(), [(Action::Insert, "1 10 1, 2 20 1, 3 30 2".into())]);
}

#[test]
fn rows_that_refer_to_each_other_are_linked_afterwards() {
    let writes = [(None, Some([1, 10, 2])), (None, Some([2, 20, 1]))];
    let runs = |first: &str| [(Action::Insert, first.to_owned()), (Action::Update, "1 10 2".into())];
    assert_eq!(order(&["boss"], &writes).unwrap(), runs("1 10 NULL, 2 20 1"));
    assert_eq!(order(&[], &writes).unwrap(), runs("1 10 1, 2 20 1"));
}

#[test]
fn a_swap_that_nothing_observes_takes_two_statements() {
    let runs = order(&[], &[(Some([1, 10, 9]), Some([1, 20, 9])), (Some([2, 20, 9]), Some([2, 10, 9]))]);
    assert_eq!(runs.unwrap(), ["1 ~ 9, 2 ~ 9", "1 20 9, 2 10 9"].map(|run| (Action::Update, run.to_owned())));
}

#[test]
fn a_short_chain_needs_none_and_a_long_one_takes_two_statements() {
    let shift = |count| Vec::from_iter((1..=count).map(|id| (Some([id, id, 0]), Some([id, id + 1, 0]))));
    assert_eq!(
        order(&[], &shift(2)).unwrap(),
        ["2 3 0", "1 2 0"].map(|run| (Action::Update, run.to_owned()))
    );
    assert_eq!(order(&[], &shift(900)).unwrap().len(), 2);
}

#[test]
fn a_row_that_stays_cannot_lose_what_it_refers_to() {
    let writes = [(Some([1, 10, 9]), None), (Some([2, 20, 1]), Some([2, 21, 1]))];
    assert!(matches!(order(&["boss"], &writes), Err(Error::ForeignKeyViolation(_))));
}

#[test]
fn a_successor_takes_the_seat_and_the_staff_of_a_deleted_row() {
    let writes = [(Some([1, 10, 9]), None), (None, Some([2, 10, 9])), (Some([3, 30, 1]), Some([3, 30, 2]))];
    assert_eq!(
        order(&[], &writes).unwrap(),
        [
            (Action::Update, "1 ~ 9".into()),
            (Action::Insert, "2 10 9".into()),
            (Action::Update, "3 30 2".into()),
            (Action::Delete, "1 ~ 9".into())
        ]
    );
}
