use crate::{Entity, Id};

/// Why a collection of children refused an operation.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ChildError {
    /// The id belongs to no child of this parent.
    #[error("there is no {entity} {id} here")]
    #[non_exhaustive]
    Unknown {
        /// The child's type.
        entity: &'static str,
        /// The id, as text.
        id: String,
    },
    /// Two children have one id.
    #[error("{entity} {id} is listed twice")]
    #[non_exhaustive]
    Duplicate {
        /// The child's type.
        entity: &'static str,
        /// The id, as text.
        id: String,
    },
    /// A [`Child`](crate::Child) field has several stored rows.
    #[error("there is more than one {entity}, and the field holds at most one")]
    #[non_exhaustive]
    Several {
        /// The child's type.
        entity: &'static str,
    },
}

impl ChildError {
    /// Says that `id` is not here, for a root that searches several collections.
    pub fn unknown<T: Entity>(id: &Id<T>) -> Self {
        Self::Unknown { entity: T::INFO.name, id: format!("{id:?}") }
    }

    pub(super) fn duplicate<T: Entity>(id: &Id<T>) -> Self {
        Self::Duplicate { entity: T::INFO.name, id: format!("{id:?}") }
    }
}
