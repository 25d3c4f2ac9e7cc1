mod announce;
mod define;
mod expand;
mod parse;
mod parse_shape;
mod parse_table;
mod placement;
mod resolve;
mod shape;
mod syntax;
mod tables;
mod variants;

use proc_macro2::TokenStream;
use resolve::Stop;
use syntax::Item;
pub use tables::resume;

pub fn run(input: TokenStream) -> TokenStream {
    let expanded = resolve::item(input.clone()).and_then(|item| match item {
        Item::Mapping(mapping) => {
            placement::check(&mapping)?;
            placement::check_models(&mapping)?;
            let mut output = expand::declare(&mapping);
            if mapping.entities.iter().any(|entity| entity.table.is_some()) {
                output.extend(tables::start(&mapping, input));
            } else {
                output.extend([expand::implement(&mapping), announce::announce(&mapping)]);
            }
            Ok(output)
        }
        Item::Shared(shared) => Ok(define::define(*shared, input)?),
    });
    expanded.unwrap_or_else(|stop| match stop {
        Stop::Ask(call) => call,
        Stop::Mistake(error) => error.into_compile_error(),
    })
}
