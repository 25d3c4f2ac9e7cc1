use proc_macro2::TokenStream;

use super::syntax::Mapping;

pub fn announce(_: &Mapping) -> TokenStream {
    TokenStream::new()
}
