//! The derives and `mapping!`. They emit metadata and thin impls; the behaviour is in the other crates.

mod derive;
mod event;
mod mapping;
mod sql_files;

use derive::Role;
use proc_macro::TokenStream;

/// Makes a struct the root of an aggregate. Everything under [`Entity`](macro@Entity) applies.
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
///
/// | On a field | Meaning |
/// |---|---|
/// | `#[holdfast(id)]` | This is the id, though it is not called `id`. |
/// | `#[holdfast(transient)]` | Not stored, compared or exposed. Loads as its `Default`; see `AfterLoad`. |
/// | `#[holdfast(events)]` | This is the `Events`, though its type goes by another name. |
/// | `#[holdfast(copy)]` | The getter returns the value, not a reference. |
/// | `#[holdfast(no_getter)]` | No getter. |
///
/// Getters return primitives, ids, UUIDs, decimals, `DateTime`, `NaiveDate`, `NaiveDateTime` and `NaiveTime`
/// by value, `String` as `&str`, `Vec<T>` as `&[T]`, `Option<T>` and `Child<T>` as an `Option` of those, and
/// the rest by reference.
#[proc_macro_derive(Entity, attributes(holdfast))]
pub fn derive_entity(input: TokenStream) -> TokenStream {
    derive::run(input.into(), Role::Entity).into()
}

/// Lets a mapping spread a struct with private fields over several columns, and writes its getters
/// as [`Entity`](macro@Entity) does. If it implements `Validate`, it is checked on every load and write.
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
#[proc_macro_derive(DomainEvent, attributes(holdfast))]
pub fn derive_domain_event(input: TokenStream) -> TokenStream {
    event::run(input.into()).into()
}

#[doc = include_str!("mapping/syntax.md")]
#[proc_macro]
pub fn mapping(input: TokenStream) -> TokenStream {
    mapping::run(input.into()).into()
}

/// Embeds the `.sql` files of a folder, given relative to the crate's `Cargo.toml`, as `SqlFiles`.
///
/// Cargo notices an edited file, but not a new one. So give the crate a `build.rs` that prints
/// `cargo::rerun-if-changed=migrations`, with the folder's name.
#[proc_macro]
pub fn sql_files(input: TokenStream) -> TokenStream {
    sql_files::run(input.into()).into()
}
