//! Tells a carriage return that is data from one that ends a line.

use super::{split, text};
use crate::admin::Syntax;

/// The text with `\n` for each line ending. Quoted text stays as it is where the line that it stands in
/// ends in a plain `\n`, since then no editor or checkout put the returns there.
pub(super) fn keep_those_in_data(saved: &str, syntax: Syntax) -> String {
    if !saved.contains('\n') {
        return text::with_line_feeds(saved);
    }
    let (mut result, mut keeps) = (String::with_capacity(saved.len()), false);
    let add = |result: &mut String, line: &str, keeps| {
        result.push_str(&if keeps { line.into() } else { text::with_line_feeds(line) });
    };
    let (mut start, mut at) = (0, 0);
    while at < saved.len() {
        let rest = &saved[at..];
        if let Some(ending) = ["\r\n", "\n", "\r"].into_iter().find(|ending| rest.starts_with(ending)) {
            keeps = ending == "\n";
            add(&mut result, &saved[start..at], keeps);
            result.push('\n');
            at += ending.len();
            start = at;
            continue;
        }
        let length = match split::comment(rest, syntax, false) {
            Some(length) if rest.starts_with("/*") => length,
            Some(_) => rest.find(['\r', '\n']),
            None if starts_comment_line(&saved[start..at], rest) => rest.find(['\r', '\n']),
            None => split::token(rest, syntax, ";"),
        };
        at += length.unwrap_or(rest.len());
    }
    // The last line has no ending, and goes by the one before.
    add(&mut result, &saved[start..], keeps);
    result
}

/// Between statements, MySQL's client takes `--` for a comment even with no space after it.
fn starts_comment_line(before: &str, rest: &str) -> bool {
    rest.starts_with("--") && before.trim_end().chars().next_back().is_none_or(|last| last == ';')
}
