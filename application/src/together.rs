//! Borrowing several aggregates at once, as a domain service needs.

use holdfast_domain::reflect::AnyId;
use holdfast_domain::{Aggregate, AggregateRef, Id};

use crate::identity_map::{Entry, IdentityMap};
use crate::{Error, Fault, Result, Tracked};

/// A tuple of two to eight things to [borrow together](crate::UnitOfWork::get_together). Each is an `Id`, which
/// gives a `&mut Tracked`, or an `Option` or a `Vec` of ids, which gives an `Option` or a `Vec` of those.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a tuple of ids of aggregates",
    note = "write `get_together((order_id, customer_id))`; a part may also be an `Option` or a `Vec` of ids"
)]
pub trait Together: sealed::Together {}

/// The aggregates that a [`Together`] stands for, in its shape.
pub type Borrowed<'a, T> = <T as sealed::Together>::Borrowed<'a>;

mod sealed {
    use super::{Aggregate, Id, Lender, Result, Tracked};

    pub trait Together: Send + Sync {
        type Borrowed<'a>;

        fn load(&self, lender: &mut Lender) -> impl Future<Output = Result<()>> + Send;
        fn borrow<'a>(&self, lender: Lender<'a>) -> Result<Self::Borrowed<'a>>;
    }

    pub trait Part: Send + Sync {
        type Root: Aggregate;
        type Borrowed<'a>;

        fn ids(&self) -> &[Id<Self::Root>];

        /// Given one aggregate for each id.
        fn shape(aggregates: Vec<&mut Tracked<Self::Root>>) -> Option<Self::Borrowed<'_>>;
    }
}

/// Keeps the identity map out of the sealed traits' signatures.
pub struct Lender<'a>(&'a mut IdentityMap);

impl IdentityMap {
    pub async fn get_together<T: Together>(&mut self, ids: T) -> Result<Borrowed<'_, T>> {
        let mut lender = Lender(self);
        ids.load(&mut lender).await?;
        ids.borrow(lender)
    }
}

/// The entry of each id that was asked for, in that order. One that was asked for before is `None`.
type Shelf<'a> = std::vec::IntoIter<Option<&'a mut Entry>>;

impl<'a> Lender<'a> {
    fn shelf(self, ids: Vec<&dyn AnyId>) -> Shelf<'a> {
        let (places, mut entries) = self.0.lend(ids.into_iter());
        Vec::from_iter(places.into_iter().map(|place| entries.remove(&place?))).into_iter()
    }
}

fn lend<'a, P: sealed::Part>(part: &P, shelf: &mut Shelf<'a>) -> Result<P::Borrowed<'a>> {
    let mut aggregates = Vec::new();
    for id in part.ids() {
        let Some(entry) = shelf.next().flatten() else {
            let name = AggregateRef::from(id.clone());
            let message = format!("{name} is asked for twice, and can be borrowed only once");
            return Err(Error::Usage(Fault::new(message)));
        };
        aggregates.push(entry.kept().ok_or_else(|| Error::not_found(id.clone()))?);
    }
    P::shape(aggregates).ok_or_else(|| Error::Usage(Fault::new("an id stands for one aggregate")))
}

impl<A: Aggregate> sealed::Part for Id<A> {
    type Root = A;
    type Borrowed<'a> = &'a mut Tracked<A>;

    fn ids(&self) -> &[Self] {
        std::slice::from_ref(self)
    }

    fn shape(mut aggregates: Vec<&mut Tracked<A>>) -> Option<&mut Tracked<A>> {
        aggregates.pop()
    }
}

impl<A: Aggregate> sealed::Part for Option<Id<A>> {
    type Root = A;
    type Borrowed<'a> = Option<&'a mut Tracked<A>>;

    fn ids(&self) -> &[Id<A>] {
        self.as_slice()
    }

    fn shape(mut aggregates: Vec<&mut Tracked<A>>) -> Option<Self::Borrowed<'_>> {
        Some(aggregates.pop())
    }
}

impl<A: Aggregate> sealed::Part for Vec<Id<A>> {
    type Root = A;
    type Borrowed<'a> = Vec<&'a mut Tracked<A>>;

    fn ids(&self) -> &[Id<A>] {
        self
    }

    fn shape(aggregates: Vec<&mut Tracked<A>>) -> Option<Self::Borrowed<'_>> {
        Some(aggregates)
    }
}

macro_rules! tuples {
    ($(($($part:ident $index:tt),*)),*) => {$(
        impl<$($part: sealed::Part),*> Together for ($($part,)*) {}

        impl<$($part: sealed::Part),*> sealed::Together for ($($part,)*) {
            type Borrowed<'a> = ($($part::Borrowed<'a>,)*);

            async fn load(&self, lender: &mut Lender<'_>) -> Result<()> {
                $(lender.0.require_all(self.$index.ids()).await?;)*
                Ok(())
            }

            fn borrow<'a>(&self, lender: Lender<'a>) -> Result<Self::Borrowed<'a>> {
                let mut ids = Vec::new();
                $(ids.extend(self.$index.ids().iter().map(|id| id as &dyn AnyId));)*
                let mut shelf = lender.shelf(ids);
                Ok(($(lend(&self.$index, &mut shelf)?,)*))
            }
        }
    )*};
}

tuples!(
    (A 0, B 1),
    (A 0, B 1, C 2),
    (A 0, B 1, C 2, D 3),
    (A 0, B 1, C 2, D 3, E 4),
    (A 0, B 1, C 2, D 3, E 4, F 5),
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6),
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7)
);
