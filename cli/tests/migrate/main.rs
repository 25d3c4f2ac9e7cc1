//! `holdfast migrate`, as a user runs it.

mod commands;
mod tools;

use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::Result;
use serde_json::Value;
use tempfile::TempDir;

/// A folder to work in, and the database's URL.
struct Project {
    folder: TempDir,
    url: String,
}

/// What a command printed.
#[derive(Debug)]
struct Printed {
    report: String,
    remarks: String,
}

impl Project {
    /// With these files in `sql`.
    fn new(url: &str, files: &[(&str, &str)]) -> Result<Self> {
        let project = Self { folder: tempfile::tempdir()?, url: url.into() };
        files.iter().try_for_each(|(name, text)| project.write(name, text))?;
        Ok(project)
    }

    /// With a copy of a folder.
    fn copying(url: &str, from: &Path) -> Result<Self> {
        let project = Self::new(url, &[])?;
        copy(from, &project.folder.path().join("sql"))?;
        Ok(project)
    }

    fn write(&self, name: &str, text: &str) -> Result<()> {
        let path = self.folder.path().join("sql").join(name);
        std::fs::create_dir_all(path.parent().unwrap())?;
        Ok(std::fs::write(path, text)?)
    }

    /// Runs `holdfast` with only these arguments, and asserts its exit code.
    fn holdfast(&self, code: i32, arguments: &[&str]) -> Result<Printed> {
        let mut command = Command::new(env!("CARGO_BIN_EXE_holdfast"));
        command.args(arguments).current_dir(&self.folder).stdin(Stdio::null());
        let output = command.env_remove("DATABASE_URL").env_remove("MIGRATION_DIR").output()?;
        let printed =
            Printed { report: String::from_utf8(output.stdout)?, remarks: String::from_utf8(output.stderr)? };
        assert_eq!(output.status.code(), Some(code), "{arguments:?}: {printed:?}");
        Ok(printed)
    }

    fn migrate(&self, code: i32, command: &str) -> Result<Printed> {
        let words = ["migrate"].into_iter().chain(command.split_whitespace());
        self.holdfast(code, &Vec::from_iter(words.chain(["-u", &self.url, "-d", "sql"])))
    }

    fn json(&self, code: i32, command: &str) -> Result<Value> {
        Ok(serde_json::from_str(&self.migrate(code, &format!("{command} --json"))?.report)?)
    }

    /// One field of each migration's status.
    fn status(&self, field: &str) -> Result<Vec<String>> {
        let status = self.json(0, "status")?;
        Ok(status["migrations"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it[field].as_str().unwrap().into())
            .collect())
    }
}

fn copy(from: &Path, to: &Path) -> Result<()> {
    std::fs::create_dir(to)?;
    for entry in std::fs::read_dir(from)? {
        let entry = entry?;
        if entry.path().is_dir() {
            copy(&entry.path(), &to.join(entry.file_name()))?;
        } else {
            std::fs::copy(entry.path(), to.join(entry.file_name()))?;
        }
    }
    Ok(())
}
