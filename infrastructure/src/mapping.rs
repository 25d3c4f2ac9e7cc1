//! Says how aggregates are stored in tables, or in sea-orm models.
//!
//! Most users need only the `mapping!` macro, and [`Json`], [`Text`], [`Tuple`], [`UnixMillis`] or [`Convert`] after
//! `via`. The rest of this module is what the macro expands to, for a [`Mapping`] written by hand.

// As a layer, it completes what was declared into a layout. It uses only `value`, and does no I/O.

#[doc(hidden)]
pub mod announced;
mod codec;
mod column;
mod complete;
mod conversion;
mod convert;
mod epoch;
mod generated;
mod join;
mod layout;
mod link;
mod model;
mod named;
mod presence;
mod rewrite;
mod row;
mod row_set;
mod shape;
mod stored;
mod table;
#[cfg(test)]
pub(crate) mod tests;
mod unsigned;
mod value_rows;
#[doc(hidden)]
pub mod written;

pub use codec::{Codec, Part};
pub use column::{Column, Discriminator, Tag};
pub use convert::{Convert, Json, Text, Tuple};
pub use epoch::{UnixMicros, UnixMillis, UnixSeconds};
#[doc(hidden)]
pub use generated::{OfEnum, Shared, SharedType, Underived};
use holdfast_domain::Aggregate;
pub use holdfast_domain::Restore;
pub use join::Join;
pub use link::Link;
#[doc(hidden)]
pub use named::{Named, Unlisted};
pub use row::{CodecError, Reader, Writer};
use sea_orm::{EntityTrait, ModelTrait};
pub use table::{Field, Layout, Table};
pub use unsigned::U64;

pub(crate) use codec::{ALL_EMPTY, ReadAny};
pub(crate) use conversion::{Conversion, Route};
pub(crate) use layout::{
    Access, AggregateLayout, Content, FieldLayout, FirstVersion, LinkColumns, LinkLayout, TableLayout,
};
pub(crate) use model::{ColumnLayout, Hop, ModelInfo, OPERAND, TableName, Target};
pub(crate) use presence::Sign;
pub(crate) use rewrite::Unreadable;
pub(crate) use row::Disagreement;
pub(crate) use row_set::RowsKind;
pub(crate) use shape::{Form, Shape};
pub(crate) use value_rows::{MAP_KEY, ValueRows};

/// The `Column` enum of a sea-orm model.
pub type ColumnOf<M> = <<M as ModelTrait>::Entity as EntityTrait>::Column;

/// The generated struct from which a `T` is restored, with a public field for each stored field.
pub type Memento<T> = <T as Restore>::Memento;

/// How one aggregate type is stored. `mapping!` implements it.
///
/// Written by hand, a forgotten domain field is still a compile error, but a forgotten column of the
/// model is simply left alone.
///
/// ```
/// use holdfast::mapping::{Layout, Mapping, Memento};
/// use holdfast::prelude::*;
/// # mod note {
/// #     use sea_orm::entity::prelude::*;
/// #     #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
/// #     #[sea_orm(table_name = "note")]
/// #     pub struct Model { #[sea_orm(primary_key)] pub id: Uuid, pub body: String }
/// #     #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
/// #     pub enum Relation {}
/// #     impl ActiveModelBehavior for ActiveModel {}
/// # }
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Note {
///     id: Id<Note>,
///     text: String,
/// }
///
/// struct NoteMapping;
///
/// impl Mapping for NoteMapping {
///     type Aggregate = Note;
///
///     fn describe(&self, layout: &Layout) {
///         let notes = layout.entity::<Note, note::Model>();
///         let id = notes.field("id", notes.column(note::Column::Id, |model| &model.id).value());
///         let text = notes.field("text", notes.column(note::Column::Body, |model| &model.body).value());
///         notes.restore(move |row| Ok(Memento::<Note> { id: id.read(row)?, text: text.read(row)? }));
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> holdfast::Result<()> {
/// let store = SqlStore::builder().map(NoteMapping).connect("sqlite::memory:").await?;
/// store.create_tables().await?;
/// let notes = store.repository::<Note>();
/// let note = notes.add(Note { id: Id::new(), text: "hello".into() }).await?;
/// assert_eq!(notes.get(note.id()).await?.text(), "hello");
/// # Ok(()) }
/// ```
pub trait Mapping {
    /// The root.
    type Aggregate: Aggregate;

    /// Declares the tables, the root's first. Mistakes are reported when the store is built.
    fn describe(&self, layout: &Layout);
}
