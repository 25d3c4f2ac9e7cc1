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

/// Declares how one aggregate is stored in sea-orm models. `docs/mapping.md` has a recipe for each shape.
///
/// It starts with `struct Name;`. Then comes `Type => model::Model { entries }` for each entity, the
/// root first. `Type as Label` maps a type a second time.
///
/// | Entry | Meaning |
/// |---|---|
/// | `field`, `field: SHAPE` | The field lies in columns of this table. |
/// | `field: read_only(SHAPE)` | The database fills those columns. |
/// | `field: defaulted(SHAPE)` | A new row gets the columns' defaults, and later saves write the field. |
/// | `field: joined(model::Model by column => SHAPE)` | Read-only, from the row whose key is in `column`. More hops may follow a comma. |
/// | `field: children(Type LINK)` | Its entities lie in the table mapped for `Type`. |
/// | `field: rows(model::Model LINK => SHAPE)` | Its plain values lie in that table. `, ignore(..)` may follow. |
/// | `version(column)`, `version(column from random)` | The aggregate's version, which starts at 1 or at random. |
/// | `where column = tag` | Only the rows with this constant are this root's. |
/// | `ignore(columns)` | The model has them and the domain does not. |
///
/// | Shape | Meaning |
/// |---|---|
/// | `column`, `column via Converter` | One column. |
/// | `optional(SHAPE)` | `None` is NULL in all of its columns that no other field fills. |
/// | `required(SHAPE)` | Its columns are nullable, and the field is no `Option`. |
/// | `rounded(SHAPE)` | A save cuts a time, or rounds a number, to what the column keeps. |
/// | `(SHAPE, SHAPE)`, `id(SHAPE)` | A tuple, and an id with such a key. |
/// | `Type { field, field: SHAPE }` | A `ValueObject`. `prefixed name_` may follow the type. |
/// | `match column { Enum::A { .. } = tag, .. }` | An enum. A tag that is left out is the variant's name. |
///
/// | Link | Meaning |
/// |---|---|
/// | `by column`, `by (a, b)` | What holds the parent's primary key. It comes first. |
/// | `to column`, `to (a, b)` | What they refer to, if not the primary key. |
/// | `where column = tag` | Only the rows with this constant. `None` is NULL. |
/// | `ordered by column`, `ordered by column from 1` | The position, which starts at 0 or as given. |
/// | `keeping column`, `keeping (a, b)` | Copied from the parent's columns of the same name. |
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
