//! The text of a generated migration.

use holdfast_infrastructure::{Draft, DraftStep, Stop};

use crate::sql::unfinished::MARK;

/// What each marked place asks for.
pub(super) fn marked(draft: &Draft) -> Vec<String> {
    let marked = stops(draft).filter(|stop| stop.guard.is_none());
    marked.map(|stop| format!("{}: {}", stop.place, stop.reason)).collect()
}

pub(super) fn up(draft: &Draft) -> String {
    let mut parts = Vec::new();
    if draft.uses_variants {
        parts.push(comment("holdfast: no-transaction"));
    }
    if !draft.notes.is_empty() {
        parts.push(
            comment("To decide or to know:") + &String::from_iter(draft.notes.iter().map(|it| comment(it))),
        );
    }
    if !marked(draft).is_empty() {
        parts.push(format!("{MARK} delete this line when no other like it is left;\n"));
    }
    for Stop { place, guard, .. } in stops(draft) {
        let Some(guard) = guard else { continue };
        let reason =
            format!("Fails if rows need your SQL for {place}. Delete it once that is written, below.");
        parts.push(comment(&reason) + &statement(guard));
    }
    parts.extend(draft.variants.iter().map(|step| statement(&step.up)));
    if draft.uses_variants {
        parts.push(comment("A new variant can be used only once it is committed.") + &statement("BEGIN"));
    }
    parts.extend(draft.steps.iter().map(|step| match step {
        DraftStep::Run(step) => statement(&step.up),
        DraftStep::Stop(stop) => place_for(stop),
    }));
    if draft.uses_variants {
        parts.push(statement("COMMIT"));
    }
    parts.join("\n")
}

pub(super) fn down(draft: &Draft) -> String {
    let undoing = draft.steps.iter().rev().filter_map(|step| match step {
        DraftStep::Run(step) => step.down.as_deref(),
        DraftStep::Stop(_) => None,
    });
    let statements = Vec::from_iter(undoing.map(statement));
    if statements.is_empty() { comment("There is nothing to undo.") } else { statements.join("\n") }
}

fn stops(draft: &Draft) -> impl Iterator<Item = &Stop> {
    draft.steps.iter().filter_map(|step| if let DraftStep::Stop(stop) = step { Some(stop) } else { None })
}

fn place_for(Stop { place, reason, example, guard }: &Stop) -> String {
    let mut text = comment(&format!("{place}: {reason}"));
    text.extend(example.iter().map(|example| comment(&format!("{example};"))));
    if guard.is_none() {
        let place = place.replace(|letter: char| !letter.is_alphanumeric() && !"._, ".contains(letter), "");
        text += &format!("{MARK} {place};\n");
    }
    text
}

fn comment(text: &str) -> String {
    format!("-- {}\n", text.replace(['\n', '\r'], " "))
}

fn statement(sql: &str) -> String {
    laid_out(sql) + ";\n"
}

/// Gives each column and constraint of a new table a line of its own.
fn laid_out(statement: &str) -> String {
    let parts = statement.strip_suffix(" )").and_then(|open| open.split_once(" ( "));
    let Some((head, body)) = parts.filter(|_| statement.starts_with("CREATE TABLE")) else {
        return statement.into();
    };
    let (mut text, mut quote, mut depth) = (format!("{head} (\n    "), None, 0);
    for letter in body.chars() {
        text.push(letter);
        match (letter, quote) {
            ('\'' | '"' | '`', None) => quote = Some(letter),
            (_, Some(open)) => quote = quote.filter(|_| letter != open),
            ('(', _) => depth += 1,
            (')', _) => depth -= 1,
            (',', _) if depth == 0 => text.push_str("\n   "),
            _ => {}
        }
    }
    text + "\n)"
}
