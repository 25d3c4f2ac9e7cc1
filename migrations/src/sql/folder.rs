//! Reads a folder at run time. `sql_files!` lists one by the same rules.

use std::borrow::Cow;
use std::path::Path;

use holdfast_application::Result;

use super::SqlFiles;
use crate::{failed, refusal};

/// Folders deeper than this are taken for a loop of links.
const DEEPEST: usize = 8;

impl SqlFiles {
    /// Reads a folder now, and finds what [`sql_files!`](crate::sql_files) would embed. A relative path
    /// starts at the current directory.
    ///
    /// # Errors
    /// [`Error::Migration`](holdfast_application::Error::Migration) if the folder is missing, or if it or
    /// one of its files cannot be read. What the files say is judged when they are used.
    pub fn read(folder: impl AsRef<Path>) -> Result<Self> {
        let mut files = Self(Vec::new());
        files.add(folder.as_ref(), "")?;
        files.0.sort();
        Ok(files)
    }

    fn add(&mut self, folder: &Path, prefix: &str) -> Result<()> {
        if prefix.matches('/').count() > DEEPEST {
            return Err(refusal(format!("{} is more than {DEEPEST} folders deep", folder.display())));
        }
        let unreadable = || failed(format!("reading the folder {}", folder.display()));
        for entry in std::fs::read_dir(folder).map_err(unreadable())? {
            let path = entry.map_err(unreadable())?.path();
            let leaf = path.file_name().unwrap_or_default().to_string_lossy();
            // Editors and macOS leave hidden files beside the real ones.
            if leaf.starts_with('.') {
                continue;
            }
            let (name, lower) = (format!("{prefix}{leaf}"), leaf.to_ascii_lowercase());
            if path.is_dir() {
                self.add(&path, &format!("{name}/"))?;
            } else if lower.ends_with(".sql") || lower.ends_with(".sql.conf") || lower == "metadata.toml" {
                if name.contains(char::REPLACEMENT_CHARACTER) && path.to_str().is_none() {
                    return Err(refusal(format!("the name of `{name}` is not UTF-8; rename it")));
                }
                let bytes = std::fs::read(&path).map_err(failed(format!("reading {}", path.display())))?;
                self.0.push((name, bytes.into()));
            } else {
                // Its name may show that it is a migration in another language.
                self.0.push((name, Cow::Borrowed(&[])));
            }
        }
        Ok(())
    }
}
