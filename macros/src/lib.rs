//! The derives and `mapping!`. They emit metadata and thin impls; the behaviour is in the other crates.

mod derive;
mod event;
mod mapping;
mod sql_files;

use derive::Role;
use proc_macro::TokenStream;

/// Makes a struct the root of an aggregate. Everything under [`Entity`](macro@Entity) applies.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// #[holdfast(key = String)]
/// struct Product { #[holdfast(id)] sku: Id<Product>, name: String }
///
/// let lamp = Product { sku: Id::from_key("LAMP-1"), name: "Desk lamp".into() };
/// assert_eq!((lamp.sku().key().as_str(), lamp.name()), ("LAMP-1", "Desk lamp"));
/// ```
#[proc_macro_derive(Aggregate, attributes(holdfast))]
pub fn derive_aggregate(input: TokenStream) -> TokenStream {
    derive::run(input.into(), Role::Aggregate).into()
}

/// Makes a struct an entity, and writes a read-only getter for each stored field.
///
/// The struct must be `Clone`, and its fields private, `Clone`, `Debug` and `PartialEq`. One field is
/// its `Id<Self>`. Fields of type `Children`, `OrderedChildren` or `Child` hold the entities it owns,
/// and one whose type is spelled `Events` holds what it has recorded.
///
/// | On the struct | Meaning |
/// |---|---|
/// | `#[holdfast(key = Type)]` | What its id holds. The default is a UUID. |
/// | `#[holdfast(no_macro)]` | A macro of yours has its name, so the hidden one that lists its fields gets another. |
///
/// | On a field | Meaning |
/// |---|---|
/// | `#[holdfast(id)]` | This is the id, though it is not called `id`. |
/// | `#[holdfast(transient)]` | Not stored, compared or exposed. Loads as its `Default`; see `AfterLoad`. |
/// | `#[holdfast(events)]` | This is the `Events`, though its type goes by another name. |
/// | `#[holdfast(as_value)]` | An entity in this field is meant to be a plain value, so there is no warning. |
/// | `#[holdfast(copy)]` | The getter returns the value, not a reference. |
/// | `#[holdfast(no_getter)]` | No getter, as where a method of yours has its name. |
///
/// Getters return primitives, ids, UUIDs, decimals, `DateTime`, `NaiveDate`, `NaiveDateTime` and `NaiveTime`
/// by value, `String` as `&str`, `Vec<T>` as `&[T]`, `Option<T>` and `Child<T>` as an `Option` of those, and
/// the rest by reference.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Order { id: Id<Order>, lines: Children<Line> }
///
/// #[derive(Clone, Debug, PartialEq, Entity)]
/// struct Line { id: Id<Line>, units: u32 }
///
/// let order = Order { id: Id::new(), lines: [Line { id: Id::new(), units: 2 }].into() };
/// assert_eq!(order.lines().iter().map(Line::units).sum::<u32>(), 2);
/// ```
#[proc_macro_derive(Entity, attributes(holdfast))]
pub fn derive_entity(input: TokenStream) -> TokenStream {
    derive::run(input.into(), Role::Entity).into()
}

/// Shows Holdfast the inside of a struct, a tuple struct or an enum, any of which may be generic.
///
/// A save then validates what is in it, and a mapping can spread its private fields over columns. Named fields of a
/// struct get getters. Fields take `transient`, `as_value`, `copy` and `no_getter`, as an
/// [`Entity`](macro@Entity)'s do.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, ValueObject)]
/// struct Grams(u32);
///
/// #[derive(Clone, Debug, PartialEq, ValueObject)]
/// struct Range<T> { from: T, to: T }
///
/// #[derive(Clone, Debug, PartialEq, ValueObject)]
/// enum Weight { Exactly(Grams), Between(Range<Grams>) }
///
/// let range = Range { from: Grams(100), to: Grams(250) };
/// assert_eq!(range.to(), &Grams(250));
/// ```
#[proc_macro_derive(ValueObject, attributes(holdfast))]
pub fn derive_value_object(input: TokenStream) -> TokenStream {
    derive::run(input.into(), Role::ValueObject).into()
}

/// Makes a struct or an enum an event, which an entity records in a field of type `Events`.
///
/// | On the type | Meaning |
/// |---|---|
/// | `#[holdfast(name = "order.placed")]` | Its name in the outbox, which then survives renaming the type. |
/// | `#[holdfast(local)]` | It is for this program's handlers and stays out of the outbox. |
///
/// An event for the outbox must also be `Serialize`.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(DomainEvent)]
/// #[holdfast(name = "order.placed", local)]
/// struct Placed;
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Order { id: Id<Order>, events: Events }
///
/// let mut order = Order { id: Id::new(), events: Events::new() };
/// order.events.record(Placed);
/// ```
#[proc_macro_derive(DomainEvent, attributes(holdfast))]
pub fn derive_domain_event(input: TokenStream) -> TokenStream {
    event::run(input.into()).into()
}

#[doc = include_str!("mapping/syntax.md")]
#[proc_macro]
pub fn mapping(input: TokenStream) -> TokenStream {
    mapping::run(input.into()).into()
}

/// Goes on with a `mapping!` that names tables, once the types that it asked for have answered.
#[doc(hidden)]
#[proc_macro]
pub fn mapping_with_answers(input: TokenStream) -> TokenStream {
    mapping::resume(input.into()).into()
}

/// Embeds a folder of SQL migrations, given relative to the crate's `Cargo.toml`, as `SqlFiles`.
///
/// Cargo notices an edited file, but not a new one. So give the crate a `build.rs` that prints
/// `cargo::rerun-if-changed=migrations`, with the folder's name.
#[proc_macro]
pub fn sql_files(input: TokenStream) -> TokenStream {
    sql_files::run(input.into()).into()
}
