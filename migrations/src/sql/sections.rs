//! Takes from a file the statements of one direction.

use super::Flaw;
use super::marks::{self, Mark, Tool};
use super::split::{self, Statement};
use crate::Direction;
use crate::admin::Syntax;

pub(super) struct Section {
    pub statements: Vec<Statement>,
    pub opts_out: bool,
}

/// A line with its number, and where in the text it starts.
#[derive(Clone, Copy)]
struct Line<'a> {
    text: &'a str,
    number: usize,
    at: usize,
}

/// `named` is the way that the file's name says it goes. `None` if it has nothing for the `wanted` way.
pub(super) fn read(
    text: &str,
    named: Direction,
    wanted: Direction,
    syntax: Syntax,
) -> Result<Option<Section>, Flaw> {
    let first = lines(text).find_map(|line| {
        let (tool, _) = marks::of(line.text)?;
        is_outside_quotes(text, line, syntax).then_some((line, tool))
    });
    let Some((first, tool)) = first else {
        if named != wanted {
            return Ok(None);
        }
        let statements = statements(text, 1, wanted, syntax)?;
        return Ok(Some(Section { statements, opts_out: marks::opts_out(text) }));
    };
    let mut reader = Reader {
        text,
        tool,
        named,
        wanted,
        syntax,
        section: Section { statements: Vec::new(), opts_out: marks::opts_out(text) },
        headings: Vec::new(),
        start: Line { text: "", number: 1, at: 0 },
        block: None,
        substitutes: false,
    };
    // As in the tools themselves, each later mark counts wherever it stands.
    for line in lines(text).skip(first.number - 1) {
        reader.take(line)?;
    }
    reader.finish(first)
}

struct Reader<'a> {
    text: &'a str,
    tool: Tool,
    named: Direction,
    wanted: Direction,
    syntax: Syntax,
    section: Section,
    /// The direction of each section so far.
    headings: Vec<Direction>,
    /// Of the stretch that is being read. The end of a stretch ends a statement.
    start: Line<'a>,
    /// The line of a `StatementBegin` that has not ended.
    block: Option<usize>,
    substitutes: bool,
}

impl<'a> Reader<'a> {
    fn take(&mut self, line: Line<'a>) -> Result<(), Flaw> {
        let flaw = |problem: &str| Err((line.number, format!("`{}` {problem}", line.text.trim())));
        let Some((tool, mark)) = marks::of(line.text) else {
            if self.tool == Tool::Dbmate && marks::is_misspelt_dbmate(line.text) {
                return flaw("is not a mark that Holdfast knows");
            }
            if marks::trails(line.text) {
                return Err((line.number, "a mark must have a line of its own".into()));
            }
            if self.substitutes && self.is_wanted() && line.text.contains('$') && !marks::is_blank(line.text)
            {
                let problem = "under `ENVSUB ON` goose would fill in a variable here, and Holdfast fills in \
                               none; write its value, and remove the mark";
                return Err((line.number, problem.into()));
            }
            return Ok(());
        };
        match mark {
            _ if tool != self.tool => return flaw("is the mark of another tool than the marks above it"),
            Mark::Unknown => return flaw("is not a mark that Holdfast knows"),
            Mark::NoTransaction => self.section.opts_out = true,
            Mark::Substitution(is_on) => self.substitutes = is_on,
            Mark::Section { .. } | Mark::BlockStart if self.block.is_some() => {
                return flaw("comes before the `StatementEnd` of the block above it");
            }
            Mark::Section { direction: Direction::Up, .. } if self.named == Direction::Down => {
                return flaw("is in a file that is named as one that reverts");
            }
            Mark::Section { direction, .. } if self.is_repeated(direction) => {
                return flaw("comes a second time; make one section of the two");
            }
            Mark::Section { direction, opts_out } => {
                self.close(line)?;
                self.headings.push(direction);
                self.section.opts_out |= opts_out && self.is_wanted();
            }
            Mark::BlockEnd if self.block.is_none() => return flaw("has no `StatementBegin`"),
            Mark::BlockStart | Mark::BlockEnd => {
                self.close(line)?;
                self.block = (mark == Mark::BlockStart).then_some(line.number);
            }
        }
        Ok(())
    }

    fn is_wanted(&self) -> bool {
        self.headings.last() == Some(&self.wanted)
    }

    /// sql-migrate joins its sections. So does dbmate, but the order in which to undo its pairs is open.
    fn is_repeated(&self, direction: Direction) -> bool {
        self.headings.contains(&direction)
            && match self.tool {
                Tool::Goose => true,
                Tool::Dbmate => (direction, self.wanted) == (Direction::Down, Direction::Down),
                Tool::SqlMigrate => false,
            }
    }

    /// Ends the stretch before this line, and starts the next after it.
    fn close(&mut self, next: Line<'a>) -> Result<(), Flaw> {
        let after = Line { text: "", number: next.number + 1, at: next.at + next.text.len() };
        let start = std::mem::replace(&mut self.start, after);
        let read = || statements(&self.text[start.at..next.at], start.number, self.wanted, self.syntax);
        if self.is_wanted() {
            let statements = read()?;
            self.section.statements.extend(statements);
        } else if self.headings.is_empty()
            && let Some(stray) = read()?.first()
        {
            let heading = self.tool.heading(self.named);
            return Err((stray.line, format!("this SQL is in no section; put `{heading}` above it")));
        }
        Ok(())
    }

    fn finish(mut self, first: Line<'_>) -> Result<Option<Section>, Flaw> {
        if let Some(line) = self.block {
            return Err((line, "this `StatementBegin` has no `StatementEnd`".into()));
        }
        self.close(Line { text: "", number: 0, at: self.text.len() })?;
        if !self.headings.contains(&self.named) {
            return Err((first.number, format!("the file has no `{}`", self.tool.heading(self.named))));
        }
        Ok(self.headings.contains(&self.wanted).then_some(self.section))
    }
}

fn lines(text: &str) -> impl Iterator<Item = Line<'_>> {
    text.split_inclusive('\n').zip(1..).scan(0, |next, (text, number)| {
        let at = std::mem::replace(next, *next + text.len());
        Some(Line { text, number, at })
    })
}

fn is_outside_quotes(text: &str, line: Line<'_>, syntax: Syntax) -> bool {
    split::statements(&text[..line.at], syntax).is_ok()
}

/// Those of a stretch that starts in line `first` of its file.
fn statements(text: &str, first: usize, wanted: Direction, syntax: Syntax) -> Result<Vec<Statement>, Flaw> {
    let mut found = split::statements(text, syntax).map_err(|(line, problem)| (line + first - 1, problem))?;
    // At the top of a file, "Down" is more likely to head a note on how to undo it.
    let divides = |line: &Line<'_>| {
        marks::is_foreign_undo(line.text)
            && (!marks::is_plain_words(line.text) || found.first().is_some_and(|it| it.line < line.number))
            && !text[line.at..].lines().all(marks::is_blank)
            && is_outside_quotes(text, *line, syntax)
    };
    if let Some(line) = lines(text).find(divides).filter(|_| wanted == Direction::Up) {
        let problem = format!(
            "`{}` seems to head SQL that undoes the migration; move that to a down file, or reword the comment",
            line.text.trim()
        );
        return Err((line.number + first - 1, problem));
    }
    for statement in &mut found {
        statement.line += first - 1;
    }
    Ok(found)
}
