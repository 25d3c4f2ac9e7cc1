//! Breaks lines where rustfmt does with its default settings, so that the output needs no rustfmt.

const WIDTH: usize = 100;
const INDENT: &str = "    ";

/// rustfmt's narrower limits for what stays on one line.
const ATTRIBUTE_WIDTH: usize = 70;
const CALL_WIDTH: usize = 60;
const CHAIN_WIDTH: usize = 60;
const LITERAL_WIDTH: usize = 18;

/// Each line that has text, one level further in.
pub fn indented(code: &str) -> String {
    code.lines().map(|line| if line.is_empty() { "\n".into() } else { format!("{INDENT}{line}\n") }).collect()
}

pub fn block(head: &str, body: &str) -> String {
    if body.is_empty() { format!("{head} {{}}\n") } else { format!("{head} {{\n{}}}\n", indented(body)) }
}

/// Whether it fits on one line at this depth.
pub fn fits(depth: usize, line: &str) -> bool {
    !line.contains('\n') && depth * INDENT.len() + line.chars().count() <= WIDTH
}

pub fn one_a_line(items: &[String]) -> String {
    items.iter().map(|item| format!("{item},\n")).collect()
}

/// Words in lines that have this much room, an indent included.
fn filled<'a>(words: impl IntoIterator<Item = &'a str>, room: usize) -> Vec<String> {
    let mut lines = Vec::<String>::new();
    for word in words {
        match lines.last_mut() {
            Some(line) if INDENT.len() + line.chars().count() + 1 + word.chars().count() <= room => {
                line.extend([" ", word]);
            }
            _ => lines.push(word.into()),
        }
    }
    lines
}

/// Nothing for no text. No line starts in a way that would open a list, a heading or a block of code.
pub fn comment(marker: &str, text: &str) -> String {
    let line = |line: String| {
        let digits = line.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(line.len());
        let (number, rest) = line.split_at(digits);
        let signs: &[char] =
            if digits > 0 { &['.', ')'] } else { &['-', '+', '*', '#', '>', '~', '=', '|', '_'] };
        let opens =
            rest.starts_with(signs) && (digits == 0 || rest[1..].chars().next().is_none_or(|it| it == ' '));
        format!("{marker} {number}{}{rest}\n", if opens { "\\" } else { "" })
    };
    filled(text.split_whitespace(), WIDTH - marker.len() - 2).into_iter().map(line).collect()
}

/// `#[sea_orm(..)]`, or nothing if there are no arguments.
pub fn sea_orm(depth: usize, arguments: &[String]) -> String {
    let joined = arguments.join(", ");
    let line = format!("#[sea_orm({joined})]");
    match arguments {
        [] => String::new(),
        [_] if fits(depth, &line) => line + "\n",
        _ if joined.chars().count() <= ATTRIBUTE_WIDTH => line + "\n",
        _ => format!("#[sea_orm(\n{})]\n", indented(&arguments.join(",\n"))),
    }
}

/// `start` is as in `pub use invoice`.
pub fn import(start: &str, names: impl IntoIterator<Item = impl Into<String>>) -> String {
    let mut names = Vec::from_iter(names.into_iter().map(Into::into));
    names.sort_by_key(|name| order(name));
    names.dedup();
    let line = format!("{start}::{{{}}};", names.join(", "));
    match &names[..] {
        [] => String::new(),
        [name] => format!("{start}::{name};\n"),
        _ if line.len() < WIDTH - 1 => line + "\n",
        _ => {
            let items = Vec::from_iter(names.iter().map(|name| format!("{name},")));
            let lines = filled(items.iter().map(String::as_str), WIDTH - 1);
            format!("{start}::{{\n{}}};\n", indented(&lines.join("\n")))
        }
    }
}

/// By which imports are sorted: an underscore comes first, and digits count as a number.
pub fn order(name: &str) -> Vec<(String, u128, usize)> {
    let class = |letter: &u8| (letter.is_ascii_digit(), *letter == b'_');
    let chunks =
        name.as_bytes().chunk_by(|a, b| class(a) == class(b) && *a != b'_').map(String::from_utf8_lossy);
    let key = |chunk: &str| match chunk.parse() {
        // With more zeros in front, a number comes sooner.
        Ok(number) => ("0".into(), number, usize::MAX - chunk.len()),
        Err(_) => (chunk.replace('_', ""), 0, 0),
    };
    chunks.map(|chunk| key(&chunk)).collect()
}

/// The body of a function.
pub fn chain(receiver: &str, calls: &[String]) -> String {
    let line = format!("{receiver}{}", calls.concat());
    if line.len() <= CHAIN_WIDTH || (calls.len() == 1 && fits(1, &line)) {
        return indented(&line);
    }
    indented(&format!("{receiver}\n{}", indented(&calls.join("\n"))))
}

/// The head of a method, without its brace.
pub fn signature(start: &str, parameters: &[String], end: &str) -> String {
    let line = format!("{start}({}){end}", parameters.join(", "));
    if fits(1, &format!("{line} {{")) {
        line
    } else {
        format!("{start}(\n{}){end}", indented(&String::from_iter(parameters.iter().map(|it| parameter(it)))))
    }
}

/// One that is too long is broken inside the outer brackets of its type.
fn parameter(text: &str) -> String {
    let line = format!("{text},");
    let Some(open) = text.find(['<', '(']).filter(|_| !fits(2, &line)) else { return line + "\n" };
    let (head, inside, close) = (&text[..=open], &text[open + 1..text.len() - 1], &text[text.len() - 1..]);
    let mut depth = 0;
    let separates = |letter: char| {
        depth += i32::from("<(".contains(letter)) - i32::from(">)".contains(letter));
        letter == ',' && depth == 0
    };
    let parts = Vec::from_iter(inside.split(separates).map(|part| part.trim().to_owned()));
    format!("{head}\n{}{close},\n", indented(&one_a_line(&parts)))
}

pub fn literal(name: &str, fields: &[String]) -> String {
    let joined = fields.join(", ");
    if joined.len() <= LITERAL_WIDTH {
        format!("{name} {{ {joined} }}\n")
    } else {
        block(name, &one_a_line(fields))
    }
}

/// A call whose one argument is these, as a tuple if they are several.
pub fn call(function: &str, parts: &[String]) -> String {
    match (parts, parts.join(", ")) {
        ([only], _) => format!("{function}({only})"),
        (_, joined) if joined.len() <= CALL_WIDTH => format!("{function}(({joined}))"),
        _ => format!("{function}((\n{}))", indented(&one_a_line(parts))),
    }
}

/// `name: Type,` in a struct.
pub fn field(name: &str, ty: &str) -> String {
    let line = format!("{name}: {ty},");
    if fits(1, &line) { line + "\n" } else { format!("{name}:\n{INDENT}{ty},\n") }
}

/// Clippy objects to variants that repeat their enum's name or each other's, but these are the database's.
pub fn allowance_for_variants(name: &str, variants: &[&str]) -> &'static str {
    let words = |variant: &str| {
        let starts = variant.match_indices(char::is_uppercase).map(|(at, _)| at);
        let ends = Vec::from_iter(starts.chain([variant.len()]));
        let letters = |word: &str| word.trim_end_matches(char::is_numeric).to_owned();
        Vec::from_iter(ends.windows(2).map(|word| letters(&variant[word[0]..word[1]])))
    };
    let all = Vec::from_iter(variants.iter().map(|variant| words(variant)));
    let share = |word: fn(&[String]) -> Option<&String>| all.iter().all(|it| word(it) == word(&all[0]));
    let repeats_name = variants.iter().any(|variant| variant.starts_with(name) || variant.ends_with(name));
    let is_flagged = variants.len() > 2 && (repeats_name || share(<[_]>::first) || share(<[_]>::last));
    if is_flagged { "#[allow(clippy::enum_variant_names)]\n" } else { "" }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_line_of_a_comment_opens_a_block() {
        for (text, line) in [("- a", r"\- a"), ("1. a", r"1\. a"), ("1.5 kg", "1.5 kg"), ("~~~", r"\~~~")] {
            assert_eq!(comment("///", text), format!("/// {line}\n"));
        }
        assert!(
            comment("///", &"> ".repeat(200))
                .lines()
                .all(|line| line.starts_with(r"/// \>") && fits(1, line))
        );
    }
}
