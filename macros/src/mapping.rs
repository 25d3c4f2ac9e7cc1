mod announce;
mod define;
mod expand;
mod parse;
mod parse_shape;
mod placement;
mod resolve;
mod shape;
mod syntax;
mod variants;

use proc_macro2::TokenStream;
use resolve::Stop;
use syntax::Item;

pub fn run(input: TokenStream) -> TokenStream {
    let expanded = resolve::item(input.clone()).and_then(|item| match item {
        Item::Mapping(mapping) => {
            placement::check(&mapping)?;
            Ok([expand::expand(&mapping), announce::announce(&mapping)].into_iter().collect())
        }
        Item::Shared(shared) => Ok(define::define(*shared, input)?),
    });
    expanded.unwrap_or_else(|stop| match stop {
        Stop::Ask(call) => call,
        Stop::Mistake(error) => error.into_compile_error(),
    })
}
