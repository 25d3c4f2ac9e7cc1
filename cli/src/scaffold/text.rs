//! Keeps what comes from the database plain text, in a terminal and in a comment.

/// With an escape for each character that would end a line, move the cursor or reverse the text.
pub fn printable(text: &str) -> String {
    let shown = |letter: char| match letter {
        '\\' | '"' | '\'' => letter.to_string(),
        // After another letter an accent is left as it is.
        _ => format!("a{letter}").escape_debug().skip(1).collect(),
    };
    text.chars().map(shown).collect()
}

/// A name in backticks, which it cannot close.
pub fn quoted(name: &str) -> String {
    if name.trim().is_empty() {
        return format!("`{name:?}`");
    }
    format!("`{}`", printable(name).replace('`', "\\u{60}"))
}

/// Several names, as in "`a`, `b` or `c`".
pub fn listed<'a>(names: impl IntoIterator<Item = &'a str>, conjunction: &str) -> String {
    let mut names = Vec::from_iter(names.into_iter().map(quoted));
    let last = names.pop().unwrap_or_default();
    if names.is_empty() { last } else { format!("{} {conjunction} {last}", names.join(", ")) }
}

/// A comment of the database on one line, with nothing that Markdown would take for code, a link or HTML.
pub fn prose(comment: &str) -> String {
    let word = |word: &str| {
        let word = printable(word);
        if word.starts_with("http") && word.contains("://") && !word.contains(['<', '>', '`']) {
            return format!("<{word}>");
        }
        let escape = |letter: char| "\\`[]<*~".contains(letter).then_some('\\').into_iter().chain([letter]);
        word.chars().flat_map(escape).collect()
    };
    Vec::from_iter(comment.split_whitespace().map(word)).join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_on_its_line_and_in_its_backticks() {
        assert_eq!(quoted("it's \"a\"\r\nb`\u{1b}[2J\u{202e}"), r#"`it's "a"\r\nb\u{60}\u{1b}[2J\u{202e}`"#);
        assert_eq!(quoted("नाम é"), "`नाम é`");
        assert_eq!(quoted(""), "`\"\"`");
    }

    #[test]
    fn a_comment_has_no_code_block_link_or_tag() {
        assert_eq!(prose("See\n\n```\n    panic!()\n``` [a] <b>"), r"See \`\`\` panic!() \`\`\` \[a\] \<b>");
        assert_eq!(prose("at https://example.com/a_b"), "at <https://example.com/a_b>");
    }
}
