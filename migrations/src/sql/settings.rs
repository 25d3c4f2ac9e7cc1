//! What Diesel's `metadata.toml` and Flyway's `.sql.conf` say about a migration.

use super::split::Statement;
use super::{Flaw, text};

#[derive(Clone, Copy, Default)]
pub(super) struct Settings {
    pub opts_out: bool,
    /// `${name}` is text like any other.
    is_literal: bool,
    is_latin1: bool,
}

/// Each error completes "the file ...".
impl Settings {
    pub fn of_diesel(bytes: &[u8]) -> Result<Self, String> {
        let table = text::decode(bytes)?.parse::<toml::Table>();
        let mut settings = Self::default();
        for (key, value) in table.map_err(|error| format!("is not TOML: {}", error.message()))? {
            match (&*key, value.as_bool()) {
                ("run_in_transaction", Some(value)) => settings.opts_out = !value,
                _ => {
                    return Err(format!(
                        "sets `{key}`, and may only set `run_in_transaction` to true or false"
                    ));
                }
            }
        }
        Ok(settings)
    }

    pub fn of_flyway(bytes: &[u8]) -> Result<Self, String> {
        let mut settings = Self::default();
        for (line, number) in text::decode(bytes)?.lines().map(str::trim).zip(1..) {
            if line.is_empty() || line.starts_with(['#', '!']) {
                continue;
            }
            let (key, value) = line.split_once(['=', ':']).unwrap_or((line, ""));
            let value = value.trim().to_ascii_lowercase().replace(['-', '_'], "");
            match (key.trim(), &*value) {
                ("executeInTransaction", "true" | "false") => settings.opts_out = value == "false",
                ("placeholderReplacement", "true" | "false") => settings.is_literal = value == "false",
                ("encoding", "iso88591" | "latin1") => settings.is_latin1 = true,
                ("encoding", "utf8" | "utf16" | "usascii") | ("shouldExecute", "true") => {}
                ("encoding", _) => {
                    return Err(format!("names an unknown encoding in line {number}; save the SQL as UTF-8"));
                }
                ("shouldExecute", _) => {
                    return Err(format!(
                        "has a condition in line {number}, and Holdfast runs every migration; remove the line, \
                         or move the migration out of the folder"
                    ));
                }
                _ => {
                    return Err(format!(
                        "is not understood in line {number}; it may set `encoding`, and `executeInTransaction` \
                         and `placeholderReplacement` to true or false"
                    ));
                }
            }
        }
        Ok(settings)
    }

    pub fn decode(self, bytes: &[u8]) -> Result<String, String> {
        if self.is_latin1 {
            Ok(bytes.iter().copied().map(char::from).collect())
        } else {
            text::verbatim(bytes)
        }
    }

    /// Flyway would put a value from its configuration in the place of `${name}`, also in quoted text.
    pub fn require_no_placeholders(self, file: &str, statements: &[Statement]) -> Result<(), Flaw> {
        if self.is_literal {
            return Ok(());
        }
        let lines = statements.iter().flat_map(|statement| statement.sql.lines().zip(statement.line..));
        for (line, number) in lines.filter(|(line, _)| !line.trim_start().starts_with("--")) {
            if let Some((name, _)) = line.split_once("${").and_then(|(_, rest)| rest.split_once('}')) {
                let problem = format!(
                    "`${{{name}}}` is a placeholder of Flyway, and Holdfast fills in none; write its value, or \
                     if it is meant as it stands, put `placeholderReplacement=false` in {file}.conf"
                );
                return Err((number, problem));
            }
        }
        Ok(())
    }
}
