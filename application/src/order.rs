//! Sorts aggregates in memory as a database sorts their rows.

use std::cmp::Ordering;
use std::sync::Arc;

use holdfast_domain::reflect::{AbsentAt, AnyId, Direction, EntityInfo, Node, Operand, SortKey, values_at};

/// Where an aggregate stands in an order.
pub(crate) struct Place {
    values: Vec<Option<Operand>>,
    id: Arc<dyn AnyId>,
}

impl Place {
    pub fn of(root: &dyn Node, sort: &[SortKey]) -> Self {
        let value = |key: &SortKey| key.copy.0(*values_at(root, &key.path).first()?);
        Self { values: sort.iter().map(value).collect(), id: root.any_id().shared() }
    }
}

/// What tells one order from another. Cursors carry its checksum, so the text of an order must never change.
pub(crate) fn name(root: &EntityInfo, sort: &[SortKey]) -> String {
    let keys = Vec::from_iter(sort.iter().map(|key| (&key.path, key.direction)));
    let mut name = format!("{}{keys:?}", root.name);
    for (index, key) in sort.iter().enumerate() {
        if key.absent != key.direction.usual_absent() {
            name += &format!(" {index} absent {:?}", key.absent);
        }
    }
    name
}

pub(crate) fn compare(a: &Place, b: &Place, sort: &[SortKey]) -> Ordering {
    let directed = |order: Ordering, key: Option<&SortKey>| match key {
        Some(key) if key.direction == Direction::Descending => order.reverse(),
        _ => order,
    };
    let by_fields = sort.iter().zip(a.values.iter().zip(&b.values)).map(|(key, values)| match values {
        (Some(a), Some(b)) => {
            let order = key.compare.0(a.value(), b.value()).unwrap_or_else(|| {
                // A NaN goes last. Calling it equal to everything would not be an order.
                let [a, b] = [a, b].map(|value| key.compare.0(value.value(), value.value()).is_none());
                a.cmp(&b)
            });
            directed(order, Some(key))
        }
        (a, b) => match key.absent {
            AbsentAt::First => a.is_some().cmp(&b.is_some()),
            AbsentAt::Last => a.is_none().cmp(&b.is_none()),
        },
    });
    by_fields
        .fold(Ordering::Equal, Ordering::then)
        .then_with(|| directed(a.id.compare_id(&*b.id), sort.last()))
}
