//! Drafts the migration from the live schema to the mappings. It drops nothing, and makes up no value that would not
//! load. Where stored rows need a decision, it leaves a place for the user's SQL.

mod adding;
mod altering;
mod filling;
mod keys;
mod renames;
mod stored;
mod variants;

use foldhash::HashMap;
use holdfast_application::Result;
use sea_orm::Value;
use sea_orm::sea_query::{ColumnDef, Expr, Query, Table};

use super::compare::{self, Live};
use super::create::{self, text};
use super::{Finding, FindingKind};
use crate::driver::Session;
use crate::sql::{Ddl, Sql, Syntax, Wanted};
use crate::store::Database;
use crate::value::Cell;

#[doc(hidden)]
#[derive(Debug, Default)]
pub struct Draft {
    /// Variants of enum types. They come before the steps, which cannot use them until they are committed.
    pub variants: Vec<Ddl>,
    /// A step, or what the user adds, may use one of them.
    pub uses_variants: bool,
    pub steps: Vec<DraftStep>,
    /// What the user has to decide or to know.
    pub notes: Vec<String>,
    /// Every table that a mapping stores in or reads from.
    pub tables: Vec<&'static str>,
    /// How many of the steps narrow or convert a column with no rows to judge that by.
    untried: usize,
}

#[doc(hidden)]
#[derive(Debug)]
pub enum DraftStep {
    Run(Ddl),
    Stop(Stop),
}

/// A place for the user's SQL.
#[doc(hidden)]
#[derive(Debug)]
pub struct Stop {
    /// The table, and perhaps columns.
    pub place: String,
    pub reason: String,
    /// The outline of a statement that would do.
    pub example: Option<String>,
    /// If this database has no rows that need it: a statement that fails, before any step, on one that has.
    pub guard: Option<String>,
}

impl Stop {
    fn new(place: impl Into<String>, reason: impl Into<String>) -> Self {
        Self { place: place.into(), reason: reason.into(), example: None, guard: None }
    }

    fn like(self, example: String) -> Self {
        Self { example: Some(example), ..self }
    }
}

impl Draft {
    fn run(&mut self, step: Ddl) {
        self.steps.push(DraftStep::Run(step));
    }

    fn run_all(&mut self, steps: impl IntoIterator<Item = Ddl>) {
        self.steps.extend(steps.into_iter().map(DraftStep::Run));
    }

    /// Stops on every database.
    fn stop(&mut self, stop: Stop) {
        self.notes.push(format!("{}: {}", stop.place, stop.reason));
        self.steps.push(DraftStep::Stop(stop));
    }

    /// Stops for `rows`, which is what follows a `FROM`, in the schema as it is now. The migration will also meet
    /// other databases than this one, so having none here does not settle it.
    async fn stop_if(&mut self, session: &Session<'_>, mut stop: Stop, rows: &str) -> Result<()> {
        if !has_rows(session, rows).await? {
            let place = stop.place.replace(|letter: char| !letter.is_alphanumeric() && letter != '.', "_");
            let message = format!("rows need your SQL for {place} - see the comments in this file");
            stop.guard = Some(session.syntax().guard(rows, &message));
        }
        self.steps.push(DraftStep::Stop(stop));
        Ok(())
    }

    /// Lists what no step mends. If `check` would fail on it, the file stops for it too.
    fn leave(&mut self, finding: &Finding) {
        let note = finding.to_string();
        if self.notes.contains(&note) {
            return;
        }
        if finding.is_error() || finding.kind == FindingKind::MissingVariant {
            let place = note.strip_suffix(&finding.message).unwrap_or(&note).trim_end_matches(": ");
            let reason = format!("{}; write the statements that mend this", finding.message);
            self.steps.push(DraftStep::Stop(Stop::new(place, reason)));
        }
        self.notes.push(note);
    }
}

pub(crate) async fn draft(database: &Database) -> Result<Draft> {
    let session = database.session();
    let wanted = create::wanted(&session, &database.mappings.layouts).await?;
    let (mut missing, mut existing, mut draft) = (Vec::new(), Vec::new(), Draft::default());
    for table in &wanted {
        match Live::read(&session, table).await? {
            Some(live) => existing.push((table, live)),
            None => missing.push(table),
        }
        let hops = table.layouts.iter().flat_map(|layout| &layout.columns).flat_map(|column| &column.through);
        draft.tables.extend(hops.map(|hop| hop.model.table).chain([table.model.table]));
        for finding in compare::joined_findings(&session, table).await? {
            if wanted.iter().all(|table| table.model.table != finding.table) {
                draft.leave(&finding);
            }
        }
    }
    for own in compare::missing_own_tables(&session, database).await? {
        draft
            .notes
            .push(format!("{}: the table is missing; add Holdfast's migration of it to yours", own.name()));
    }

    let growing = existing.iter().filter(|(table, live)| {
        !live.has_all(&Vec::from_iter(table.columns.iter().map(ColumnDef::get_column_name)))
            || table
                .enums
                .iter()
                .any(|it| live.facts.column(&it.column).is_some_and(|it| it.labels.is_empty()))
    });
    let typed: Vec<_> = growing.map(|(table, _)| *table).chain(missing.iter().copied()).collect();
    draft.run_all(create::types(&session, &typed).await?);
    draft.run_all(missing.iter().flat_map(|table| create::table_steps(session.syntax(), table)));
    for table in &missing {
        for stop in table.columns.iter().filter_map(|column| adding::missing_default(table, column)) {
            draft.stop(stop);
        }
    }
    renames::of_tables(&session, &missing, &mut draft).await?;
    let variants = variants::missing(&session, &wanted, &existing).await?;

    let new_links: Vec<_> = missing.iter().flat_map(|table| &table.owners).map(|owner| owner.link).collect();
    let mut new_keys = Vec::new();
    for (table, live) in &existing {
        let mut change = Alteration::new(&session, table, live, &mut draft);
        change.columns().await?;
        change.stored_rows(&new_links).await?;
        if live.indexes.is_some() {
            change.indexes();
            new_keys.push((*table, change.foreign_keys()));
        }
    }
    draft.run_all(create::later_keys(&session, &missing, &missing).await?);
    for (table, keys) in new_keys {
        for key in keys {
            draft.run_all(create::later_key(&session, table, &key, &missing).await?);
        }
    }
    variants::add(session.syntax(), &variants, &mut draft);
    if draft.untried == draft.steps.len() && draft.variants.is_empty() {
        draft.steps.clear();
    }
    let mut seen = foldhash::HashSet::default();
    draft.notes.retain(|note| seen.insert(note.clone()));
    Ok(draft)
}

/// The changes to one table that exists.
struct Alteration<'a> {
    session: &'a Session<'a>,
    syntax: &'a dyn Syntax,
    table: &'a Wanted<'a>,
    live: &'a Live,
    draft: &'a mut Draft,
    added: Vec<String>,
    /// What the stored rows get in those of them that are filled with a constant.
    fillers: HashMap<String, Cell>,
    /// The columns whose NULLs will have been replaced.
    awaited: Vec<String>,
    /// Those whose values will all be others than they are now.
    unread: Vec<String>,
}

impl<'a> Alteration<'a> {
    fn new(session: &'a Session<'a>, table: &'a Wanted<'a>, live: &'a Live, draft: &'a mut Draft) -> Self {
        let (added, fillers, awaited, unread) = Default::default();
        Self { session, syntax: session.syntax(), table, live, draft, added, fillers, awaited, unread }
    }

    /// Those that are there come first. So on the way down, a renamed one has its values back before it is required.
    async fn columns(&mut self) -> Result<()> {
        let (live, is_table) = (self.live, self.live.indexes.is_some());
        let mut findings = live.findings(self.syntax.can(), self.table);
        findings.retain(|finding| finding.kind != FindingKind::MissingIndex);
        findings.retain(|finding| !variants::belongs_to_type(self.syntax, live, finding));
        if is_table {
            for column in &live.facts.columns {
                let is_about = |finding: &Finding| matches!(&finding.columns[..], [only] if live.facts.column(only) == Some(column));
                let about: Vec<_> = findings.iter().filter(|finding| is_about(finding)).collect();
                let mended = self.alter(column, &about).await?;
                findings.retain(|finding| !(is_about(finding) && mended.contains(&finding.kind)));
            }
            self.add_columns().await?;
        }
        for finding in &findings {
            let is_added = finding.columns.iter().any(|column| self.added.contains(column));
            if !(finding.kind == FindingKind::MissingColumn && is_added) {
                self.draft.leave(finding);
            }
            if matches!(finding.kind, FindingKind::IncompatibleType | FindingKind::MissingColumn) && !is_added
            {
                self.unread.extend_from_slice(&finding.columns);
            }
        }
        for column in self.spare_columns() {
            self.note(&column.name, "no model has it; drop it once no release needs it");
        }
        Ok(())
    }

    /// The type's name on this engine.
    fn type_of(&self, column: &ColumnDef) -> Option<String> {
        let statement =
            text(self.syntax, Table::alter().table("t").add_column(Wanted::typed(self.syntax, column)?));
        let start = format!("ADD COLUMN {} ", self.quote(&column.get_column_name()));
        Some(statement.split_once(&start)?.1.to_owned())
    }

    /// The table's name.
    fn quoted(&self) -> String {
        self.syntax.can().quote_table(self.table.model.name())
    }

    fn quote(&self, column: &str) -> String {
        self.syntax.can().quote(column)
    }

    fn place(&self, columns: &str) -> String {
        format!("{}.{columns}", self.table.model.table)
    }

    fn note(&mut self, columns: &str, note: &str) {
        self.draft.notes.push(format!("{}: {note}", self.place(columns)));
    }
}

/// Whether there is any in `rows`, which is what follows a `FROM`.
async fn has_rows(session: &Session<'_>, rows: &str) -> Result<bool> {
    Ok(!session.query(Sql::new(format!("SELECT 1 FROM {rows} LIMIT 1")), None).await?.is_empty())
}

/// A constant of a mapping as a file must have it. `None` unless it is text, a whole number or a flag.
fn literal(syntax: &dyn Syntax, cell: &Cell) -> Option<String> {
    let value: Value = match cell {
        Cell::Text(text) => text.into(),
        Cell::Int(number) => return Some(number.to_string()),
        Cell::Bool(flag) => (*flag).into(),
        _ => return None,
    };
    Some(expression(syntax, Expr::val(value)))
}

fn expression(syntax: &dyn Syntax, expression: Expr) -> String {
    text(syntax, Query::select().expr(expression)).trim_start_matches("SELECT ").to_owned()
}
