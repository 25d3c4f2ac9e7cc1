mod description;
mod entity;
mod expand;
mod getter;
pub mod namesake;
mod parse;
pub mod scout;
mod value_object;

use proc_macro2::TokenStream;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Aggregate,
    Entity,
    ValueObject,
}

/// The impls are emitted beside any errors, so that one mistake gives one message and not another
/// at every use of the type.
pub fn run(input: TokenStream, role: Role) -> TokenStream {
    match syn::parse2(input).and_then(|input| parse::parse(input, role)) {
        Ok((item, errors)) => {
            let mut output = expand::expand(&item, role);
            output.extend(description::expand(&item, role));
            output.extend(errors.into_iter().map(syn::Error::into_compile_error));
            output
        }
        Err(error) => error.into_compile_error(),
    }
}
