//! What only the code that `mapping!` writes has a use for.

use holdfast_domain::ValueObject;

use super::Codec;

/// The `N`th type that a shared shape names, which may not be in scope where the shape is used.
pub trait Shared<const N: usize> {
    /// That type.
    type Type;
}

/// The same in a form that can start a struct literal or the path of a variant.
pub type SharedType<S, const N: usize> = <S as Shared<N>>::Type;

/// The codec of an enum. Its inherent method applies if the enum is a value object, and [`Underived`]'s if not.
#[derive(Debug)]
pub struct OfEnum<D>(pub Codec<D>);

impl<D: ValueObject> OfEnum<D> {
    /// The codec, which also validates.
    pub fn finish(self) -> Codec<D> {
        self.0.validated()
    }
}

/// For an enum that is no value object.
pub trait Underived<D> {
    /// The codec as it is.
    fn finish(self) -> Codec<D>;
}

impl<D> Underived<D> for OfEnum<D> {
    fn finish(self) -> Codec<D> {
        self.0
    }
}
