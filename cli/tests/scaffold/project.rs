//! A user's crate, in a temporary folder.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;
use tempfile::TempDir;

use crate::compiler;

pub struct Project {
    folder: TempDir,
    url: String,
}

#[derive(Debug)]
pub struct Printed {
    pub succeeded: bool,
    pub stdout: String,
    pub stderr: String,
}

impl Printed {
    /// What the proposal says of a table, with single spaces.
    pub fn place(&self, table: &str) -> String {
        let rest = self.stdout.lines().find_map(|line| line.trim_start().strip_prefix(&format!("{table}  ")));
        let rest = rest.unwrap_or_else(|| panic!("{table} is not in:\n{}", self.stdout));
        Vec::from_iter(rest.split_whitespace()).join(" ")
    }
}

impl Project {
    pub fn new(url: &str) -> Result<Self> {
        Ok(Self { folder: tempfile::tempdir()?, url: url.into() })
    }

    pub fn path(&self, path: &str) -> PathBuf {
        self.folder.path().join(path)
    }

    pub fn read(&self, path: &str) -> String {
        fs::read_to_string(self.path(path)).unwrap_or_else(|error| panic!("{path}: {error}"))
    }

    /// The names in a folder, sorted.
    pub fn list(&self, folder: &str) -> Vec<String> {
        let entries = self.path(folder).read_dir().into_iter().flatten().flatten();
        let mut names = Vec::from_iter(entries.map(|entry| entry.file_name().to_string_lossy().into_owned()));
        names.sort();
        names
    }

    /// Runs `holdfast` in the folder, with the database in `DATABASE_URL`.
    pub fn holdfast<'a>(&self, arguments: impl IntoIterator<Item = &'a str>) -> Result<Printed> {
        let mut command = Command::new(env!("CARGO_BIN_EXE_holdfast"));
        command
            .args(arguments)
            .current_dir(&self.folder)
            .env("DATABASE_URL", &self.url)
            .env_remove("DATABASE_SCHEMA");
        let output = command.output()?;
        let (stdout, stderr) = (String::from_utf8(output.stdout)?, String::from_utf8(output.stderr)?);
        Ok(Printed { succeeded: output.status.success(), stdout, stderr })
    }

    /// Writes the module `storage::name`, which has to succeed and to be formatted.
    pub fn scaffold(&self, name: &str, arguments: &[&str]) -> Result<Printed> {
        let folder = format!("storage/{name}");
        let printed = self.holdfast([&["scaffold", "-u", &self.url, "-o", &folder], arguments].concat())?;
        assert!(printed.succeeded, "{printed:?}");
        compiler::check_format(&self.path(&folder).join("mod.rs"))?;
        Ok(printed)
    }

    /// Adds to one of the files in `storage`, as its owner would.
    pub fn append(&self, file: &str, code: &str) -> Result<()> {
        let path = format!("storage/{file}");
        Ok(fs::write(self.path(&path), self.read(&path) + code)?)
    }

    /// Compiles `program` with every module in `storage`, and runs it. Its `check_all` checks each aggregate of
    /// `storage::db`.
    pub fn run(&self, program: &str) -> Result<()> {
        let modules = String::from_iter(self.list("storage").iter().map(|name| format!("pub mod {name};\n")));
        let main = format!(
            "{program}\nmod checks;\nmod storage {{ {modules} }}\n\
             async fn check_all(probe: &checks::Probe) -> holdfast::anyhow::Result<()> {{ {} Ok(()) }}",
            self.checks()
        );
        fs::write(self.path("main.rs"), main)?;
        fs::write(self.path("checks.rs"), include_str!("programs/checks.rs"))?;
        compiler::succeed(
            Command::new(compiler::build(&self.path("main.rs"))?).env("DATABASE_URL", &self.url),
        )
    }

    fn checks(&self) -> String {
        let check = |mapping: &str| {
            let entities = mapping.lines().filter_map(|line| {
                let (ty, model) = line.trim().split_once(" => ").filter(|(ty, _)| !ty.contains(' '))?;
                Some((ty, model.split_once("::")?.0))
            });
            let entities = Vec::from_iter(entities);
            let table = |(ty, model): &(&str, &str)| {
                format!("({ty:?}, checks::table(storage::db::models::{model}::Entity)),")
            };
            let tables = String::from_iter(entities.iter().map(table));
            format!("probe.check::<storage::db::domain::{}>(&[{tables}]).await?;\n", entities[0].0)
        };
        self.read("storage/db/mappings.rs").split("mapping! {").skip(1).map(check).collect()
    }
}
