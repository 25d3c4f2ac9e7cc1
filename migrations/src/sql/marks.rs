//! The comment lines by which tools divide a file, or say how to run it.

use super::OPT_OUT;
use crate::Direction;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tool {
    Goose,
    Dbmate,
    SqlMigrate,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mark {
    Section {
        direction: Direction,
        opts_out: bool,
    },
    BlockStart,
    BlockEnd,
    /// For the whole file.
    NoTransaction,
    /// Turns goose's substitution of variables on or off.
    Substitution(bool),
    /// It starts as the tool's marks do, and is none of them.
    Unknown,
}

impl Tool {
    pub fn heading(self, direction: Direction) -> &'static str {
        match (self, direction) {
            (Self::Goose, Direction::Up) => "-- +goose Up",
            (Self::Goose, Direction::Down) => "-- +goose Down",
            (Self::Dbmate, Direction::Up) => "-- migrate:up",
            (Self::Dbmate, Direction::Down) => "-- migrate:down",
            (Self::SqlMigrate, Direction::Up) => "-- +migrate Up",
            (Self::SqlMigrate, Direction::Down) => "-- +migrate Down",
        }
    }
}

/// What a line says if it is all a comment, in lower case and with single spaces.
fn comment(line: &str) -> Option<String> {
    let line = line.trim_start_matches(|it: char| it.is_whitespace() || it == '\u{feff}');
    let said = line.strip_prefix("--").or_else(|| line.strip_prefix('#'))?;
    let said = said.trim_matches(|it: char| it.is_whitespace() || it == '-');
    Some(Vec::from_iter(said.split_whitespace()).join(" ").to_lowercase())
}

pub(super) fn of(line: &str) -> Option<(Tool, Mark)> {
    let said = comment(line)?.replace("+ ", "+").replace(": ", ":");
    let words: Vec<_> = said.split(' ').collect();
    let section = |word: &str, opts_out| {
        let direction = if word.ends_with("up") { Direction::Up } else { Direction::Down };
        Mark::Section { direction, opts_out }
    };
    let tool = match words[0] {
        "+goose" => Tool::Goose,
        "+migrate" => Tool::SqlMigrate,
        "migrate:up" | "migrate:down" => Tool::Dbmate,
        word if word.starts_with("+goose") || word.starts_with("+migrate") => {
            return Some((
                if word.starts_with("+g") { Tool::Goose } else { Tool::SqlMigrate },
                Mark::Unknown,
            ));
        }
        _ => return None,
    };
    let mark = match (tool, &words[1..]) {
        (Tool::Dbmate, [] | ["transaction:true"]) => section(words[0], false),
        (Tool::Dbmate, ["transaction:false"]) => section(words[0], true),
        // A sentence such as "migrate: up to ten rows".
        (Tool::Dbmate, _) if !line.to_lowercase().contains(words[0]) => return None,
        (Tool::Dbmate, _) => Mark::Unknown,
        (_, [word @ ("up" | "down")]) => section(word, false),
        (Tool::SqlMigrate, [word @ ("up" | "down"), "notransaction"]) => section(word, true),
        (_, ["statementbegin"]) => Mark::BlockStart,
        (_, ["statementend"]) => Mark::BlockEnd,
        (Tool::Goose, ["no", "transaction"]) => Mark::NoTransaction,
        (Tool::Goose, ["envsub", state @ ("on" | "off")]) => Mark::Substitution(*state == "on"),
        _ => Mark::Unknown,
    };
    Some((tool, mark))
}

/// Whether a line that is none of dbmate's marks is written as they are.
pub(super) fn is_misspelt_dbmate(line: &str) -> bool {
    let is_mark = |said: String| said.strip_prefix("migrate:").is_some_and(|rest| !rest.starts_with(' '));
    comment(line).is_some_and(is_mark)
}

/// Whether a line has a section's mark after its SQL, where the tools do not see it.
pub(super) fn trails(line: &str) -> bool {
    !is_blank(line)
        && line
            .rfind("--")
            .and_then(|at| of(&line[at..]))
            .is_some_and(|(_, mark)| matches!(mark, Mark::Section { .. }))
}

/// The tool whose marks a file has.
pub(super) fn tool(text: &str) -> Option<Tool> {
    text.lines().find_map(of).map(|(tool, _)| tool)
}

/// Whether it has a down section with more than comments.
pub(super) fn has_undo_sql(text: &str) -> bool {
    let mut current = Direction::Up;
    text.lines().any(|line| {
        if let Some((_, Mark::Section { direction, .. })) = of(line) {
            current = direction;
        }
        current == Direction::Down && !is_blank(line)
    })
}

/// Whether a line is empty, or all a comment.
pub(super) fn is_blank(line: &str) -> bool {
    line.trim().is_empty() || comment(line).is_some()
}

/// Holdfast's mark, anywhere, or that of sqlx, at the top.
pub(super) fn opts_out(text: &str) -> bool {
    let says = |line: &str, mark: &str| {
        line.trim_start().starts_with("--")
            && comment(line).is_some_and(|said| said.replace(' ', "") == mark.replace(' ', ""))
    };
    text.lines().any(|line| says(line, OPT_OUT))
        || text.lines().take_while(|line| is_blank(line)).any(|line| says(line, "no-transaction"))
}

/// Whether a line heads the SQL that undoes, for a tool whose files are not read here.
pub(super) fn is_foreign_undo(line: &str) -> bool {
    const HEADINGS: [&str; 8] = [
        "down",
        "downmigration",
        "migratedown",
        "goosedown",
        "+down",
        "!downs",
        "//@undo",
        "createabove/dropbelow",
    ];
    comment(line).is_some_and(|said| HEADINGS.contains(&&*said.replace(' ', "")))
}

/// Whether a comment has no signs, so that it may be a person's and not a tool's.
pub(super) fn is_plain_words(line: &str) -> bool {
    comment(line).is_some_and(|said| said.chars().all(|it| it.is_alphabetic() || it == ' '))
}
