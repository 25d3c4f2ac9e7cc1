mod announce;
mod expand;
mod parse;
mod shape;
mod syntax;
mod variants;

use proc_macro2::TokenStream;

pub fn run(input: TokenStream) -> TokenStream {
    syn::parse2::<syntax::Mapping>(input).map_or_else(syn::Error::into_compile_error, |mapping| {
        [expand::expand(&mapping), announce::announce(&mapping)].into_iter().collect()
    })
}
