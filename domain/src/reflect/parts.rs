//! The types whose inside Holdfast can see: the standard containers, ids, and whatever has a derive.

use std::any::{Any, TypeId};
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, LinkedList, VecDeque};
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use super::{Editor, Stray, Survey};
use crate::{Child, Children, Id, Identified};

/// How a part shows in a violation's path. What has no name or place adds nothing, since a set's member or a
/// map's key is a value, and values stay out of messages.
#[derive(Clone, Copy)]
pub enum Step {
    Unnamed,
    Named(&'static str),
    Index(usize),
}

pub type Visit<'a> = &'a mut dyn FnMut(Step, &dyn Any);

/// Hands out a value's parts, one level deep. It asks nothing of them: a [`Scout`](super::Scout) finds out what
/// they are where their types are known.
pub trait Parts: Any {
    /// `Rest`, with the types in front that only the user of this type can look at.
    type Then<Rest>;

    /// Notes what this type knows of itself, and returns the types of its parts.
    fn survey(survey: &mut Survey) -> Vec<TypeId>;

    fn visit_parts(&self, _visit: Visit) {}

    fn edit_parts(&mut self, _editor: &mut Editor) {}
}

macro_rules! lists {
    ($([$($generics:tt)*] $list:ty => $step:expr),*) => {$(
        impl<T: Any, $($generics)*> Parts for $list {
            type Then<Rest> = (T, Rest);

            fn survey(_: &mut Survey) -> Vec<TypeId> {
                vec![TypeId::of::<T>()]
            }

            fn visit_parts(&self, visit: Visit) {
                for (index, item) in self.iter().enumerate() {
                    visit($step(index), item);
                }
            }

            fn edit_parts(&mut self, editor: &mut Editor) {
                for item in self.iter_mut() {
                    editor.part(item);
                }
            }
        }
    )*};
}

lists!(
    [] Option<T> => |_| Step::Unnamed,
    [] Vec<T> => Step::Index,
    [] VecDeque<T> => Step::Index,
    [] LinkedList<T> => Step::Index,
    [] Box<[T]> => Step::Index,
    [const N: usize] [T; N] => Step::Index
);

impl<T: Any> Parts for Box<T> {
    type Then<Rest> = (T, Rest);

    fn survey(_: &mut Survey) -> Vec<TypeId> {
        vec![TypeId::of::<T>()]
    }

    fn visit_parts(&self, visit: Visit) {
        visit(Step::Unnamed, &**self);
    }

    fn edit_parts(&mut self, editor: &mut Editor) {
        editor.part(&mut **self);
    }
}

impl<T: Any> Parts for Arc<T> {
    type Then<Rest> = (T, Rest);

    fn survey(_: &mut Survey) -> Vec<TypeId> {
        vec![TypeId::of::<T>()]
    }

    fn visit_parts(&self, visit: Visit) {
        visit(Step::Unnamed, &**self);
    }

    fn edit_parts(&mut self, editor: &mut Editor) {
        if let Some(edited) = editor.edited_copy::<T>(self) {
            *self = Self::new(edited);
        }
    }
}

impl<T: Any> Parts for Arc<[T]> {
    type Then<Rest> = (T, Rest);

    fn survey(_: &mut Survey) -> Vec<TypeId> {
        vec![TypeId::of::<T>()]
    }

    fn visit_parts(&self, visit: Visit) {
        for (index, item) in self.iter().enumerate() {
            visit(Step::Index(index), item);
        }
    }

    fn edit_parts(&mut self, editor: &mut Editor) {
        if let Some(edited) = self.iter().map(|item| editor.edited_copy(item)).collect() {
            *self = edited;
        }
    }
}

macro_rules! sets {
    ($([$($generics:tt)*] $set:ty),*) => {$(
        impl<$($generics)*> Parts for $set {
            type Then<Rest> = (T, Rest);

            fn survey(_: &mut Survey) -> Vec<TypeId> {
                vec![TypeId::of::<T>()]
            }

            fn visit_parts(&self, visit: Visit) {
                for item in self {
                    visit(Step::Unnamed, item);
                }
            }

            fn edit_parts(&mut self, editor: &mut Editor) {
                let mut items = Vec::from_iter(self.iter().cloned());
                items.edit_parts(editor);
                self.clear();
                self.extend(items);
            }
        }
    )*};
}

sets!(
    [T: Any + Clone + Ord] BTreeSet<T>,
    [T: Any + Clone + Eq + Hash, S: Any + BuildHasher] HashSet<T, S>
);

macro_rules! maps {
    ($([$($generics:tt)*] $map:ty),*) => {$(
        impl<V: Any, $($generics)*> Parts for $map {
            type Then<Rest> = (K, (V, Rest));

            fn survey(_: &mut Survey) -> Vec<TypeId> {
                vec![TypeId::of::<K>(), TypeId::of::<V>()]
            }

            fn visit_parts(&self, visit: Visit) {
                for (key, value) in self {
                    visit(Step::Unnamed, key);
                    visit(Step::Unnamed, value);
                }
            }

            fn edit_parts(&mut self, editor: &mut Editor) {
                for value in self.values_mut() {
                    editor.part(value);
                }
                let edited = self.keys().filter_map(|key| Some((key.clone(), editor.edited_copy(key)?)));
                for (old, new) in Vec::from_iter(edited) {
                    let Some(value) = self.remove(&old) else { continue };
                    // Two keys that became one would lose a value.
                    self.insert(if self.contains_key(&new) { old } else { new }, value);
                }
            }
        }
    )*};
}

maps!(
    [K: Any + Clone + Ord] BTreeMap<K, V>,
    [K: Any + Clone + Eq + Hash, S: Any + BuildHasher] HashMap<K, V, S>
);

macro_rules! tuples {
    (@then) => { Rest };
    (@then $first:ident $($part:ident)*) => { ($first, tuples!(@then $($part)*)) };
    ([$($part:ident $index:tt)*]) => {};
    ([$($part:ident $index:tt)*] $last:ident $last_index:tt $($more:tt)*) => {
        impl<$($part: Any,)* $last: Any> Parts for ($($part,)* $last,) {
            type Then<Rest> = tuples!(@then $($part)* $last);

            fn survey(_: &mut Survey) -> Vec<TypeId> {
                vec![$(TypeId::of::<$part>(),)* TypeId::of::<$last>()]
            }

            fn visit_parts(&self, visit: Visit) {
                $(visit(Step::Unnamed, &self.$index);)*
                visit(Step::Unnamed, &self.$last_index);
            }

            fn edit_parts(&mut self, editor: &mut Editor) {
                $(editor.part(&mut self.$index);)*
                editor.part(&mut self.$last_index);
            }
        }

        tuples!([$($part $index)* $last $last_index] $($more)*);
    };
}

tuples!([] A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9 K 10 L 11);

impl<T: Identified> Parts for Id<T> {
    type Then<Rest> = (T::Key, Rest);

    fn survey(_: &mut Survey) -> Vec<TypeId> {
        vec![TypeId::of::<T::Key>()]
    }

    fn visit_parts(&self, visit: Visit) {
        visit(Step::Unnamed, self.key());
    }

    fn edit_parts(&mut self, editor: &mut Editor) {
        let mut key = self.key().clone();
        editor.key(TypeId::of::<T>(), &mut key);
        *self = Self::from_key(key);
    }
}

impl<T: Identified, O: Any> Parts for Children<T, O> {
    type Then<Rest> = Stray<Rest>;

    fn survey(_: &mut Survey) -> Vec<TypeId> {
        Vec::new()
    }
}

impl<T: Any> Parts for Child<T> {
    type Then<Rest> = Stray<Rest>;

    fn survey(_: &mut Survey) -> Vec<TypeId> {
        Vec::new()
    }
}
