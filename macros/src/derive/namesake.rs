//! Finds out whether a type's macro would clash with another of its name, in which case it takes a different one.
//!
//! No macro can ask the compiler that, so this goes by the text of the crate. To see a clash where there is none costs
//! only that a mapping must find the type in its own module.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use proc_macro2::{Ident, Span};
use quote::format_ident;
use syn::ext::IdentExt;

/// Derives that are imported with no trait of their name, or by a glob, so that a type can share it.
const WELL_KNOWN: &str = "Aggregate Entity ValueObject DomainEvent Error Display Debug Default Builder From Into \
                          Deref Constructor Serialize Deserialize EnumIter EnumString";

/// Crates in which no type has one of our derives.
const UNDERIVED: [&str; 4] = ["holdfast::", "sea_orm::", "std::", "core::"];

/// The names in a crate's files.
#[derive(Default)]
struct Names {
    /// Defined, called, derived or used as an attribute.
    macros: BTreeSet<String>,
    /// How many structs and enums have each.
    types: BTreeMap<String, usize>,
}

pub fn is_well_known(name: &Ident) -> bool {
    WELL_KNOWN.split_whitespace().any(|known| name == known)
}

pub fn stand_in(name: &Ident) -> Ident {
    format_ident!("__holdfast_{}", name, span = Span::call_site())
}

/// A struct shadows one that a glob imports. Our macro for it would not: the compiler calls that ambiguous.
pub fn clashes(name: &Ident) -> bool {
    static CRATES: Mutex<BTreeMap<PathBuf, Names>> = Mutex::new(BTreeMap::new());
    let (place, label) = (name.span().unwrap(), name.unraw().to_string());
    let Some(file) = place.local_file().and_then(|file| file.canonicalize().ok()) else { return false };
    let mut crates = CRATES.lock().unwrap_or_else(PoisonError::into_inner);
    let names = crates.entry(sources(&file)).or_insert_with_key(|path| {
        let mut names = Names::default();
        names.read(path);
        names
    });
    let may_shadow = || std::fs::read_to_string(&file).is_ok_and(|text| has_glob_beside(&text, place.line()));
    names.macros.contains(&label) || (names.types.get(&label).is_some_and(|count| *count > 1) && may_shadow())
}

/// The package's `src` or `tests` that the file is in, or else the file alone.
fn sources(file: &Path) -> PathBuf {
    let is_top = |folder: &&Path| {
        ["src", "tests"].iter().any(|name| folder.ends_with(name))
            && folder.with_file_name("Cargo.toml").is_file()
    };
    file.ancestors().find(is_top).unwrap_or(file).to_owned()
}

impl Names {
    fn read(&mut self, path: &Path) {
        if path.extension().is_some_and(|extension| extension == "rs") {
            self.add(&std::fs::read_to_string(path).unwrap_or_default());
        } else if !path.is_symlink() {
            for entry in path.read_dir().into_iter().flatten().flatten() {
                self.read(&entry.path());
            }
        }
    }

    fn add(&mut self, text: &str) {
        let is_in_word = |letter: char| letter.is_alphanumeric() || letter == '_';
        let after = |start: &'static str| text.split(start).skip(1).map(str::trim_start);
        let first_word =
            |rest: &str| rest.trim_start_matches("r#").split(|it| !is_in_word(it)).next().map(str::to_owned);
        for name in after("struct ").chain(after("enum ")).filter_map(first_word) {
            *self.types.entry(name).or_default() += 1;
        }
        self.macros.extend(after("macro_rules!").chain(after("#[")).filter_map(first_word));
        let derived =
            after("derive(").filter_map(|rest| rest.split(')').next()).flat_map(|list| list.split(','));
        self.macros.extend(derived.map(|name| name.trim().to_owned()));
        for (at, _) in text.match_indices('!') {
            if text[at + 1..].trim_start().starts_with(['(', '[', '{']) {
                self.macros.extend(text[..at].rsplit(|it| !is_in_word(it)).next().map(str::to_owned));
            }
        }
    }
}

pub fn depth(line: &str) -> usize {
    line.len() - line.trim_start().len()
}

/// Whether a glob is imported at the depth of this line, to judge by how far they are indented.
fn has_glob_beside(text: &str, line: usize) -> bool {
    let lines = Vec::from_iter(text.lines());
    let Some(own) = lines.get(line.saturating_sub(1)).map(|line| depth(line)) else { return false };
    (0..lines.len()).filter(|&at| depth(lines[at]) == own && !lines[at].trim_start().starts_with("//")).any(
        |at| {
            let Some((_, path)) = lines[at].split_once("use ") else { return false };
            let end = lines[at..].iter().position(|line| line.contains(';')).unwrap_or_default();
            !UNDERIVED.iter().any(|name| path.starts_with(name))
                && lines[at..=at + end].iter().any(|it| it.contains('*'))
        },
    )
}

#[cfg(test)]
mod tests {
    use super::{Names, has_glob_beside};

    fn is_macro(text: &str) -> bool {
        let mut names = Names::default();
        names.add(text);
        names.macros.contains("Cash")
    }

    #[test]
    fn a_macro_is_told_from_other_uses_of_its_name() {
        for text in
            ["macro_rules! Cash {}", "Cash!(1)", "#[Cash(a)] impl B {}", "#[derive(Clone, a::B,\n Cash)]"]
        {
            assert!(is_macro(text), "{text}");
        }
        for text in
            ["struct Cash;", "// Cash! Yes.", "Cash!= b", "PettyCash!(1)", "#[derive(a::Cash)] f(Cash)"]
        {
            assert!(!is_macro(text), "{text}");
        }
    }

    #[test]
    fn only_a_glob_of_the_same_module_counts() {
        assert!(has_glob_beside("struct A;\npub use super::{\n    b::*,\n};", 1));
        assert!(!has_glob_beside(
            "struct A;\nuse holdfast::prelude::*;\nmod tests {\n    use super::*;\n}",
            1
        ));
    }
}
