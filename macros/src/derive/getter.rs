//! Read-only getters. A derive sees only how a type is spelled, so the return type goes by its name.

use proc_macro2::TokenStream;
use quote::quote;
use syn::ext::IdentExt;
use syn::{GenericArgument, Member, PathArguments, Type};

use super::parse::{Field, Getter};

const BY_VALUE: &str = "bool char f32 f64 i8 i16 i32 i64 i128 isize u8 u16 u32 u64 u128 usize \
                        Id Uuid Decimal DateTime NaiveDate NaiveDateTime NaiveTime";

pub fn getter(field: &Field) -> Option<TokenStream> {
    let Field { name: Member::Named(name), ty, docs, .. } = field else { return None };
    let (returned, body) = match (field.getter, spelling(ty)) {
        (Getter::None, _) => return None,
        (Getter::ByValue, _) => (quote!(#ty), quote!(self.#name)),
        (_, Some((outer, Some(inner)))) if outer == "Child" => {
            (quote!(Option<&#inner>), quote!(self.#name.get()))
        }
        (_, Some((outer, Some(inner)))) if outer == "Option" => match view(inner) {
            View::Value => (quote!(#ty), quote!(::core::clone::Clone::clone(&self.#name))),
            View::Slice(slice) => (quote!(Option<&#slice>), quote!(self.#name.as_deref())),
            View::Reference => (quote!(Option<&#inner>), quote!(self.#name.as_ref())),
        },
        _ => match view(ty) {
            View::Value => (quote!(#ty), quote!(::core::clone::Clone::clone(&self.#name))),
            View::Slice(slice) => (quote!(&#slice), quote!(&self.#name)),
            View::Reference => (quote!(&#ty), quote!(&self.#name)),
        },
    };
    let fallback = docs.is_empty().then(|| format!("The `{}` field.", name.unraw())).into_iter();
    Some(quote! {
        ::holdfast::__private::if_a_method_clashes_with_this_getter_mark_the_field_holdfast_no_getter! {
            [#(#docs)* #(#[doc = #fallback])* #[inline]]
            #name(&self) -> #returned { #body }
        }
    })
}

enum View {
    Value,
    Slice(TokenStream),
    Reference,
}

fn view(ty: &Type) -> View {
    match spelling(ty) {
        Some((name, _)) if BY_VALUE.split_whitespace().any(|known| known == name) => View::Value,
        Some((name, None)) if name == "String" => View::Slice(quote!(str)),
        Some((name, Some(item))) if name == "Vec" => View::Slice(quote!([#item])),
        _ => View::Reference,
    }
}

/// The last name in a type's path, and its first type argument.
pub fn spelling(ty: &Type) -> Option<(String, Option<&Type>)> {
    let last = match ty {
        Type::Path(path) => path.path.segments.last()?,
        Type::Group(group) => return spelling(&group.elem),
        _ => return None,
    };
    let argument = match &last.arguments {
        PathArguments::AngleBracketed(arguments) => match arguments.args.first() {
            Some(GenericArgument::Type(argument)) => Some(argument),
            _ => None,
        },
        _ => None,
    };
    Some((last.ident.to_string(), argument))
}
