//! `#[derive(DomainEvent)]`.

use proc_macro2::TokenStream;
use quote::quote;
use syn::ext::IdentExt;
use syn::{DeriveInput, Error, LitStr};

const LONGEST_NAME: usize = 200;

pub fn run(input: TokenStream) -> TokenStream {
    syn::parse2(input).and_then(expand).unwrap_or_else(Error::into_compile_error)
}

fn expand(input: DeriveInput) -> syn::Result<TokenStream> {
    if !input.generics.params.is_empty() {
        return Err(Error::new_spanned(
            input.generics,
            "an event cannot be generic: its name stands for one shape",
        ));
    }
    let ty = &input.ident;
    let (mut name, mut local) = (LitStr::new(&ty.unraw().to_string(), ty.span()), false);
    let options = input.attrs.iter().filter(|attribute| attribute.path().is_ident("holdfast"));
    let parsed = options.into_iter().try_for_each(|attribute| {
        attribute.parse_nested_meta(|option| {
            if option.path.is_ident("name") {
                name = option.value()?.parse()?;
            } else if option.path.is_ident("local") {
                local = true;
            } else {
                return Err(option.error("unknown option; expected `name = \"..\"` or `local`"));
            }
            Ok(())
        })
    });
    let error = parsed.and_then(|()| check(&name)).err().map(Error::into_compile_error);
    Ok(quote! {
        #error

        #[automatically_derived]
        impl ::holdfast::DomainEvent for #ty {
            const INFO: &'static ::holdfast::__private::EventInfo = &::holdfast::__private::EventInfo {
                name: #name,
                local: #local,
                payload: {
                    #[allow(unused_imports)]
                    use ::holdfast::__private::Absent as _;
                    ::holdfast::__private::Probe::<#ty>::PAYLOAD
                },
            };
        }
    })
}

/// A name becomes part of a message's subject, where spaces and wildcards have a meaning.
fn check(name: &LitStr) -> syn::Result<()> {
    let text = name.value();
    let is_word = |word: &str| {
        !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
    };
    if text.len() <= LONGEST_NAME && text.split('.').all(is_word) {
        return Ok(());
    }
    let message = format!(
        "an event's name is words of ASCII letters, digits, `_` and `-` with dots between, \
         {LONGEST_NAME} characters at most; set one with `#[holdfast(name = \"order.placed\")]`"
    );
    Err(Error::new(name.span(), message))
}
