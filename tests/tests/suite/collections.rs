//! `Children` in memory, against a plain list that does the same.

use fastrand::Rng;
use holdfast::prelude::*;

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = u8)]
struct Item {
    id: Id<Item>,
    value: u32,
}

#[test]
fn ordered_and_unordered_children_behave_as_a_list_and_a_map() {
    let mut rng = Rng::with_seed(7);
    let (mut list, mut ordered, mut unordered) =
        (Vec::<Item>::new(), OrderedChildren::new(), Children::<Item>::new());
    for value in 0..5_000 {
        let (earlier, earlier_list) = (ordered.clone(), list.clone());
        let [id, other] = [(); 2].map(|()| Id::from_key(rng.u8(..12)));
        let [index, other_index] = [id, other].map(|id| list.iter().position(|item| item.id == id));
        assert_eq!(ordered.index_of(id), index);
        match (rng.u8(..8), index) {
            (0..=2, _) => {
                let item = Item { id, value };
                let replaced = match index {
                    Some(index) => Some(std::mem::replace(&mut list[index], item.clone())),
                    None => {
                        list.push(item.clone());
                        None
                    }
                };
                assert_eq!(
                    (ordered.insert(item.clone()), unordered.insert(item)),
                    (replaced.clone(), replaced)
                );
            }
            (3, _) => {
                let removed = index.map(|index| list.remove(index));
                assert_eq!((ordered.remove(id).ok(), unordered.remove(id).ok()), (removed.clone(), removed));
            }
            (4, Some(index)) => {
                let (item, target) = (list.remove(index), rng.usize(..14));
                list.insert(target.min(list.len()), item);
                ordered.move_to(id, target).unwrap();
            }
            (5, _) => {
                assert_eq!(ordered.swap(id, other).is_ok(), index.and(other_index).is_some());
                index.zip(other_index).into_iter().for_each(|(a, b)| list.swap(a, b));
            }
            (6, _) => {
                list.sort_by_key(|item| item.value % 3);
                ordered.sort_by(|a, b| (a.value % 3).cmp(&(b.value % 3)));
            }
            _ => {
                let keep = |item: &Item| item.value % 11 != value % 11;
                list.retain(keep);
                ordered.retain(keep);
                unordered.retain(keep);
            }
        }
        assert!(ordered.iter().eq(&list) && ordered.clone().iter_mut().eq(list.clone().iter_mut()));
        assert!(earlier.iter().rev().eq(earlier_list.iter().rev()), "a clone is not affected");
        let mut sorted = list.clone();
        sorted.sort_by_key(Item::id);
        assert!(unordered.iter().eq(&sorted));
    }
}

#[test]
fn collecting_keeps_the_first_place_and_the_last_value_of_an_id() {
    let item = |(id, value): (u8, u32)| Item { id: Id::from_key(id), value };
    let collected = OrderedChildren::from([(9, 1), (3, 2), (9, 3)].map(item));
    assert!(collected.iter().eq(&[(9, 3), (3, 2)].map(item)));
}
