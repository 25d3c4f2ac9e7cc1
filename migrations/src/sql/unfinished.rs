//! The mark that keeps a generated file from running until its reader has finished it.

use holdfast_application::Result;

use crate::refusal;

/// It starts a line, and is no SQL. The first statement of a file with any is one too, so that a tool that does not
/// know the mark fails before it has changed anything.
pub(crate) const MARK: &str = "HOLDFAST_TODO";

/// Refuses a file that still has a mark.
pub(super) fn require_finished(file: &str, text: &str) -> Result<()> {
    let marked = text.lines().zip(1_usize..).filter(|(line, _)| line.trim_start().starts_with(MARK));
    let lines = Vec::from_iter(marked.map(|(_, number)| number.to_string()));
    let place = match &lines[..] {
        [] => return Ok(()),
        [only] => format!("line {only}"),
        _ => format!("lines {}", lines.join(", ")),
    };
    Err(refusal(format!(
        "`{file}` is unfinished and would have failed on its way up, so nothing was run; do what it asks at \
         {MARK} ({place}), and delete each such line"
    )))
}
