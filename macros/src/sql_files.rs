//! `sql_files!`.

use std::path::PathBuf;

use proc_macro2::TokenStream;
use quote::quote;
use syn::{Error, LitStr};

pub fn run(input: TokenStream) -> TokenStream {
    syn::parse2(input).and_then(expand).unwrap_or_else(Error::into_compile_error)
}

fn expand(folder: LitStr) -> syn::Result<TokenStream> {
    let path = PathBuf::from(std::env::var_os("CARGO_MANIFEST_DIR").unwrap_or_default()).join(folder.value());
    let refuse =
        |problem: String| Error::new(folder.span(), format!("cannot embed {}: {problem}", path.display()));
    let mut files = Vec::new();
    for entry in std::fs::read_dir(&path).map_err(|error| refuse(error.to_string()))? {
        let file = entry.map_err(|error| refuse(error.to_string()))?.path();
        let name = file.file_name().unwrap_or_default().to_string_lossy().into_owned();
        // Editors and macOS leave hidden files beside the real ones.
        if name.starts_with('.') {
            continue;
        }
        if file.is_dir() {
            return Err(refuse(format!(
                "`{name}` is a folder, and migrations are files such as `{name}.up.sql`"
            )));
        }
        if file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("sql")) {
            files.push((name, file.to_string_lossy().into_owned()));
        }
    }
    files.sort();
    let (names, paths): (Vec<_>, Vec<_>) = files.into_iter().unzip();
    Ok(quote! {
        <::holdfast::migrations::SqlFiles as ::core::iter::FromIterator<(&str, &'static [u8])>>::from_iter(
            [#((#names, &::core::include_bytes!(#paths)[..])),*]
        )
    })
}
