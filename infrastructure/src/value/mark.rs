//! How a placeholder stands in a text that is written before its key is known.

use std::sync::LazyLock;

use holdfast_domain::reflect::Ticket;

/// It is random and never leaves the process, so no user's text has it. It sorts after any key.
static FENCE: LazyLock<String> = LazyLock::new(|| format!("~{:032x}", fastrand::u128(..)));

/// It needs no escape in JSON.
pub(crate) fn mark(ticket: Ticket) -> String {
    format!("{fence}{ticket:?}{fence}", fence = *FENCE)
}

/// Each stretch of plain text, with the mark that follows it unless it is the last.
pub(crate) fn pieces(text: &str) -> impl Iterator<Item = (&str, Option<&str>)> {
    let (mut fences, mut start) = (text.match_indices(FENCE.as_str()).map(|(at, _)| at), Some(0));
    std::iter::from_fn(move || {
        let from = start.take()?;
        let Some((open, close)) = fences.next().zip(fences.next()) else {
            return Some((&text[from..], None));
        };
        let end = *start.insert(close + FENCE.len());
        Some((&text[from..open], Some(&text[open..end])))
    })
}
