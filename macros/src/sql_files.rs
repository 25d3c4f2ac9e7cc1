//! `sql_files!`. It lists a folder as `SqlFiles::read` does, and leaves what the files mean to `SqlFiles`.

use std::path::{Path, PathBuf};

use proc_macro2::TokenStream;
use quote::quote;
use syn::{Error, LitStr};

/// Folders deeper than this are taken for a loop of links.
const DEEPEST: usize = 8;

pub fn run(input: TokenStream) -> TokenStream {
    syn::parse2(input).and_then(expand).unwrap_or_else(Error::into_compile_error)
}

fn expand(folder: LitStr) -> syn::Result<TokenStream> {
    let path = PathBuf::from(std::env::var_os("CARGO_MANIFEST_DIR").unwrap_or_default()).join(folder.value());
    let refuse =
        |problem: String| Error::new(folder.span(), format!("cannot embed {}: {problem}", path.display()));
    let mut files = Vec::new();
    list(&path, "", &mut files).map_err(refuse)?;
    files.sort();
    let (names, paths): (Vec<_>, Vec<_>) = files.into_iter().unzip();
    let contents = paths.into_iter().map(|path| match path {
        Some(path) => quote!(&::core::include_bytes!(#path)[..]),
        None => quote!(&b""[..]),
    });
    Ok(quote! {
        <::holdfast::migrations::SqlFiles as ::core::iter::FromIterator<(&str, &'static [u8])>>::from_iter(
            [#((#names, #contents)),*]
        )
    })
}

/// Adds each file's path in the folder and, if its contents matter, its path on the disk.
fn list(folder: &Path, prefix: &str, files: &mut Vec<(String, Option<String>)>) -> Result<(), String> {
    if prefix.matches('/').count() > DEEPEST {
        return Err(format!("`{prefix}` is more than {DEEPEST} folders deep"));
    }
    let unreadable =
        |error| if prefix.is_empty() { format!("{error}") } else { format!("`{prefix}`: {error}") };
    for entry in std::fs::read_dir(folder).map_err(unreadable)? {
        let path = entry.map_err(unreadable)?.path();
        let leaf = path.file_name().unwrap_or_default().to_string_lossy();
        // Editors and macOS leave hidden files beside the real ones.
        if leaf.starts_with('.') {
            continue;
        }
        let (name, lower) = (format!("{prefix}{leaf}"), leaf.to_ascii_lowercase());
        if path.is_dir() {
            list(&path, &format!("{name}/"), files)?;
        } else if lower.ends_with(".sql") || lower.ends_with(".sql.conf") || lower == "metadata.toml" {
            let path = path.to_str().ok_or_else(|| format!("the name of `{name}` is not UTF-8"))?;
            files.push((name, Some(path.into())));
        } else {
            files.push((name, None));
        }
    }
    Ok(())
}
