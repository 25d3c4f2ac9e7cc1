//! Writes the design as Rust.

mod constructor;
mod domain;
mod layout;
mod mappings;
mod models;
mod relations;
mod types;

use std::path::PathBuf;

use super::design::Design;
use super::report::omissions;

pub struct File {
    /// Within the folder.
    pub path: PathBuf,
    pub code: String,
}

impl File {
    /// The blocks get a blank line between them.
    fn new(path: &[&str], blocks: impl IntoIterator<Item = String>) -> Self {
        let blocks = Vec::from_iter(blocks.into_iter().filter(|block| !block.is_empty()));
        Self { path: PathBuf::from_iter(path).with_extension("rs"), code: blocks.join("\n") }
    }
}

pub fn files(design: &Design) -> Vec<File> {
    let files = [top(design), mappings::file(design)].into_iter();
    files.chain(domain::files(design)).chain(models::files(design)).collect()
}

fn top(design: &Design) -> File {
    let mut mappings = Vec::from_iter(design.mappings.values());
    mappings.sort();
    let calls = Vec::from_iter(mappings.iter().map(|mapping| format!(".map(mappings::{mapping})")));
    let blocks = [
        "//! The aggregates of the database, and how they are stored.\n".into(),
        omissions(design).iter().map(|sentence| layout::comment("//", &format!("{sentence}."))).collect(),
        "// A program may use only some of the types.\n\
         #[allow(dead_code, unused_imports)]\n\
         pub mod domain;\n\
         mod mappings;\n\
         pub mod models;\n"
            .into(),
        "use holdfast::SqlStoreBuilder;\n".into(),
        format!(
            "/// Adds the mapping of each aggregate.\n\
             pub fn register(builder: SqlStoreBuilder) -> SqlStoreBuilder {{\n{}}}\n",
            layout::chain("builder", &calls)
        ),
    ];
    File::new(&["mod"], blocks)
}
