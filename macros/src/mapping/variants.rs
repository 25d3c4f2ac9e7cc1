//! Names a model's columns by the variants of its `Column` enum.

use std::cell::RefCell;
use std::collections::BTreeSet;

use heck::ToUpperCamelCase;
use proc_macro2::{Ident, Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::Path;
use syn::ext::IdentExt;

/// Those that a mapping has named so far.
#[derive(Default)]
pub struct Variants(RefCell<BTreeSet<String>>);

impl Variants {
    /// The column of a model's field, as a `Named`.
    pub fn named(&self, model: &Path, field: &Ident) -> TokenStream {
        let (label, name) = (field.unraw().to_string(), variant_name(field));
        let variant = Ident::new(&name, field.span());
        self.0.borrow_mut().insert(name);
        quote_spanned!(field.span()=> __mapping::Named::<#model>::of(__mapping::ColumnOf::<#model>::#variant, #label))
    }

    /// The same where nothing else would notice that the model has no such field.
    pub fn checked(&self, model: &Path, field: &Ident) -> TokenStream {
        let named = self.named(model, field);
        quote_spanned!(field.span()=> ({ let _ = |model: &#model| { let _ = &model.#field; }; #named }))
    }

    /// A constant for each, to which its path leads if the enum has no such variant.
    pub fn fallbacks(&self) -> TokenStream {
        let names = self.0.borrow();
        let names = names.iter().map(|name| Ident::new(name, Span::call_site()));
        quote! {
            #[allow(dead_code, non_upper_case_globals)]
            trait __Unlisted { #(const #names: __mapping::Unlisted = __mapping::Unlisted;)* }
            impl<T> __Unlisted for T {}
        }
    }
}

/// The name that sea-orm gives a field's variant.
pub fn variant_name(field: &Ident) -> String {
    let name = field.unraw().to_string().to_upper_camel_case();
    match name.as_str() {
        "Self" => "Self_".to_owned(),
        _ if name.starts_with(|first: char| !first.is_alphabetic()) => format!("_{name}"),
        _ => name,
    }
}
