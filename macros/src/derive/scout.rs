//! Writes the calls that find out what a field's type holds, one pair for each type in it.
//!
//! The compiler follows the real type. Its spelling only says how many calls are enough.

use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{GenericArgument, PathArguments, Type};

use super::getter::spelling;
use super::parse::Field;

/// Names that no rule can be implemented for, and that have nothing in them to find.
const BARE: &str = "bool char f32 f64 i8 i16 i32 i64 i128 isize u8 u16 u32 u64 u128 usize str String";

/// Names whose parts are their arguments.
const OPEN: &str = "Option Vec VecDeque LinkedList Box Arc BTreeSet HashSet BTreeMap HashMap";

/// Names that are most likely not aliases. If one is, and the calls run out, the compiler warns.
const CLOSED: &str = "Uuid Decimal DateTime NaiveDate NaiveDateTime NaiveTime Children OrderedChildren Child";

/// For the types behind a name, which may be an alias or an id's key.
const SPARE: usize = 10;

/// For the fields of a generic value object.
pub const SPARE_FOR_GENERICS: usize = 24;

pub fn of_value(field: &Field, is_quiet: bool) -> TokenStream {
    scout(field, is_quiet, TokenStream::new())
}

pub fn of_entity(field: &Field) -> TokenStream {
    scout(field, field.as_value, quote!(.unless_children()))
}

fn scout(Field { ty, .. }: &Field, is_quiet: bool, start: TokenStream) -> TokenStream {
    let mut size = Size::default();
    size.add(ty);
    if !size.may_hold_something {
        return TokenStream::new();
    }
    let mode = if is_quiet { quote!(Quiet) } else { quote!(Warns) };
    // A warning shows only at a token of the user's.
    let calls = calls(size.types + size.spare, ty.span());
    quote!(__survey.scout::<#ty, __holdfast::#mode>() #start #calls;)
}

pub fn calls(count: usize, span: Span) -> TokenStream {
    let pairs = std::iter::repeat_n(quote_spanned!(span=> .rules().inside()), count);
    quote_spanned!(span=> #(#pairs)* .done())
}

pub fn step(label: Option<String>) -> TokenStream {
    label.map_or_else(|| quote!(__holdfast::Step::Unnamed), |label| quote!(__holdfast::Step::Named(#label)))
}

#[derive(Default)]
struct Size {
    types: usize,
    spare: usize,
    may_hold_something: bool,
}

impl Size {
    fn add(&mut self, ty: &Type) {
        self.types += 1;
        match ty {
            Type::Array(array) => self.add(&array.elem),
            Type::Slice(slice) => self.add(&slice.elem),
            Type::Group(group) => self.add(&group.elem),
            Type::Paren(paren) => self.add(&paren.elem),
            Type::Tuple(tuple) => tuple.elems.iter().for_each(|part| self.add(part)),
            _ => self.add_named(ty),
        }
    }

    fn add_named(&mut self, ty: &Type) {
        let (name, arguments) = (spelling(ty).map(|(name, _)| name).unwrap_or_default(), arguments(ty));
        let is_in = |names: &str| names.split(' ').any(|known| known == name);
        if is_in(BARE) {
            return;
        }
        if !is_in(OPEN) || arguments.is_empty() {
            self.may_hold_something = true;
            // A call goes to the mark that an entity leaves in the list.
            self.types += 1;
            if is_in(CLOSED) {
                return;
            }
            let spare = if arguments.is_empty() || name == "Id" { SPARE } else { SPARE_FOR_GENERICS };
            self.spare = self.spare.max(spare);
        }
        for argument in arguments.into_iter().filter(|_| name != "Id") {
            self.add(argument);
        }
    }
}

fn arguments(ty: &Type) -> Vec<&Type> {
    let Type::Path(path) = ty else { return Vec::new() };
    let Some(PathArguments::AngleBracketed(list)) = path.path.segments.last().map(|last| &last.arguments)
    else {
        return Vec::new();
    };
    list.args
        .iter()
        .filter_map(|it| if let GenericArgument::Type(ty) = it { Some(ty) } else { None })
        .collect()
}
