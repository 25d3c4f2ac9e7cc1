//! Tests that go through children, collections and references.

mod maps;

use std::any::Any;
use std::collections::{BTreeSet, HashSet};

use super::expr::{Operand, Segment, SegmentKind, Target, Test};
use super::{Field, Fields, OptionalField, Spec};
use crate::reflect::Value;
use crate::{Aggregate, Child, ChildOrder, Children, Entity, Id, Identified};

impl<T, C: Entity, O: ChildOrder> Field<T, Children<C, O>> {
    /// At least one child satisfies the specification.
    pub fn any(&self, build: impl FnOnce(<C as Fields>::Fields) -> Spec<C>) -> Spec<T> {
        self.each().satisfies(C::spec(build))
    }

    /// Every child does, so also if there are none.
    pub fn all(&self, build: impl FnOnce(<C as Fields>::Fields) -> Spec<C>) -> Spec<T> {
        self.none(|fields| {
            let spec = build(fields);
            let nesting = spec.nesting;
            Spec::from_expr((!spec).expr, nesting)
        })
    }

    /// No child does.
    pub fn none(&self, build: impl FnOnce(<C as Fields>::Fields) -> Spec<C>) -> Spec<T> {
        let any = self.any(build);
        let nesting = any.nesting;
        Spec::from_expr((!any).expr, nesting)
    }

    /// There are no children.
    pub fn is_empty(&self) -> Spec<T> {
        !self.each().exists()
    }

    /// The children, one by one.
    pub fn each(&self) -> Field<T, C> {
        self.then([Segment::new(SegmentKind::Each, |children, _| items::<Children<C, O>, C>(children))])
    }

    /// The child with this id. Unlike [`each`](Self::each), its fields can be sorted by.
    pub fn get(&self, id: Id<C>) -> Field<T, C> {
        self.then([Segment::new(SegmentKind::Member(Operand::new(id)), |children, id| {
            let found = || children.downcast_ref::<Children<C, O>>()?.get(id?.downcast_ref::<Id<C>>()?);
            found().into_iter().map(|child| child as _).collect()
        })])
    }
}

impl<T, C: Entity> Field<T, Child<C>> {
    /// There is a child, and it satisfies the specification.
    pub fn any(&self, build: impl FnOnce(<C as Fields>::Fields) -> Spec<C>) -> Spec<T> {
        self.get().satisfies(C::spec(build))
    }

    /// There is a child.
    pub fn is_some(&self) -> Spec<T> {
        self.get().exists()
    }

    /// There is none.
    pub fn is_none(&self) -> Spec<T> {
        !self.is_some()
    }

    /// The child.
    pub fn get(&self) -> Field<T, C> {
        self.then([Segment::new(SegmentKind::Only, |child, _| {
            child
                .downcast_ref::<Child<C>>()
                .and_then(Child::get)
                .into_iter()
                .map(|child| child as _)
                .collect()
        })])
    }
}

impl<T, V: Fields> Field<T, V> {
    /// This entity or value object satisfies the specification.
    pub fn satisfies(&self, spec: Spec<V>) -> Spec<T> {
        Spec::test(&self.path, Test::Satisfies(spec.expr), spec.nesting + 1)
    }
}

macro_rules! plain_collections {
    ($($collection:ident),*) => {$(
        impl<T, V: 'static> Field<T, $collection<V>> {
            /// There are no items.
            pub fn is_empty(&self) -> Spec<T> {
                !self.each().exists()
            }

            /// The items, one by one: `tags.each().eq("new")` asks whether one is that.
            pub fn each(&self) -> Field<T, V> {
                self.then([Segment::new(SegmentKind::Each, |collection, _| items::<$collection<V>, V>(collection))])
            }
        }

        impl<T, V: 'static> Reference<T, V> for Field<T, $collection<V>> {}

        impl<T, V: 'static> sealed::Sealed<T, V> for Field<T, $collection<V>> {
            fn values(self) -> Field<T, V> {
                self.each()
            }
        }
    )*};
}

plain_collections!(BTreeSet, HashSet, Vec);

fn items<C: 'static, V: 'static>(collection: &dyn Any) -> Vec<&dyn Any>
where
    for<'a> &'a C: IntoIterator<Item = &'a V>,
{
    collection.downcast_ref::<C>().into_iter().flatten().map(|item| item as _).collect()
}

/// A field of a `T` that holds one `V`, perhaps one, or several.
#[diagnostic::on_unimplemented(message = "`{Self}` is not a field of `{T}` that holds a `{V}`")]
pub trait Reference<T, V>: sealed::Sealed<T, V> {}

impl<T, V> Reference<T, V> for Field<T, V> {}
impl<T, V> Reference<T, V> for OptionalField<T, V> {}

mod sealed {
    use super::{Field, OptionalField};

    pub trait Sealed<T, V> {
        fn values(self) -> Field<T, V>;
    }

    impl<T, V> Sealed<T, V> for Field<T, V> {
        fn values(self) -> Self {
            self
        }
    }

    impl<T, V> Sealed<T, V> for OptionalField<T, V> {
        fn values(self) -> Field<T, V> {
            self.into()
        }
    }
}

impl<A: Aggregate> Field<A, Id<A>> {
    pub(super) fn id_of_root() -> Self {
        Self::declared(A::INFO.fields[A::INFO.id_field], |root, _| {
            root.downcast_ref::<A>().into_iter().map(|root| root.identity() as _).collect()
        })
    }
}

impl<T, E: Identified> Field<T, Id<E>> {
    /// The aggregate that it refers to exists and satisfies the specification.
    pub fn refers_to(&self, build: impl FnOnce(<E as Fields>::Fields) -> Spec<E>) -> Spec<T>
    where
        E: Aggregate,
    {
        self.referenced_by(Field::id_of_root(), E::spec(build))
    }

    /// Some aggregate that satisfies `spec` holds this id in `field`.
    pub fn referenced_by<B: Aggregate>(&self, field: impl Reference<B, Id<E>>, spec: Spec<B>) -> Spec<T> {
        let equal = |a: &dyn Any, b: &dyn Any| {
            a.downcast_ref::<Id<E>>().zip(b.downcast_ref::<Id<E>>()).is_some_and(|(a, b)| a.equals(b))
        };
        let copy = |id: &dyn Any| id.downcast_ref::<Id<E>>().cloned().map(Operand::new);
        let target = Target { info: B::INFO, equal, copy };
        Spec::test(
            &self.path,
            Test::Among { target, path: field.values().path, condition: spec.expr },
            spec.nesting + 1,
        )
    }
}
