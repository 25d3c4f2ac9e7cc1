//! Writes the files.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::emit::File;

#[derive(Clone, Copy, PartialEq)]
pub enum Existing {
    Keep,
    Overwrite,
}

/// Writes none if anything is in the way of one.
pub fn write(folder: &Path, files: &[File], existing: Existing) -> Result<()> {
    let paths = Vec::from_iter(files.iter().map(|file| folder.join(&file.path)));
    for path in &paths {
        ensure!(!path.is_dir(), "{} is a folder, so nothing was written", path.display());
        if let Some(file) = path.ancestors().skip(1).find(|above| above.exists() && !above.is_dir()) {
            bail!("{} is not a folder, so nothing was written", file.display());
        }
    }
    let is_there = |path: &&Path| path.symlink_metadata().is_ok();
    let mut taken = paths.iter().map(AsRef::as_ref).filter(is_there);
    if let Some(first) = taken.next().filter(|_| existing == Existing::Keep) {
        let (first, them) = match taken.count() {
            0 => (format!("{} exists", first.display()), "it"),
            more => (format!("{} and {more} more exist", first.display()), "them"),
        };
        bail!("{first}, so nothing was written; pass --force to overwrite {them}");
    }
    for (path, file) in paths.iter().zip(files) {
        write_one(path, &file.code, existing)
            .with_context(|| format!("{} cannot be written", path.display()))?;
    }
    Ok(())
}

fn write_one(path: &Path, code: &str, existing: Existing) -> std::io::Result<()> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    let mut options = OpenOptions::new();
    options.write(true).create(true).truncate(true).create_new(existing == Existing::Keep);
    options.open(path)?.write_all(code.as_bytes())
}
