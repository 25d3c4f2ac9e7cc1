//! Decodes the rows of one select as they come, and files them under their parents.

use holdfast_application::backend::Spelling;
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::BoxError;
use sea_orm::QueryResult;

use super::assemble::{RootRow, Rows, integer, undecodable};
use crate::catalog::Column;
use crate::driver::{Driver, Session};
use crate::sql::history::read_tip;
use crate::sql::{Branch, LinkId, Select};
use crate::value::{Cell, Kind, Row, UuidForm, nulls, pick};

pub(super) struct Intake<'a, 'r> {
    rows: &'a mut Rows<'r>,
    session: &'a Session<'a>,
    driver: &'static dyn Driver,
    select: &'a Select<'a>,
    /// Siblings mostly come together, so they are filed in runs.
    run: Run,
    /// The key of the parent of the row at hand.
    parent: Row,
    /// How many rows it was given.
    pub count: usize,
    failure: Option<Error>,
}

#[derive(Default)]
struct Run {
    link: LinkId,
    parent: Row,
    rows: Vec<Row>,
}

impl<'a, 'r> Intake<'a, 'r> {
    pub fn new(rows: &'a mut Rows<'r>, session: &'a Session<'a>, select: &'a Select<'a>) -> Self {
        let (run, parent, count, failure) = Default::default();
        Self { rows, session, driver: session.driver(), select, run, parent, count, failure }
    }

    /// After a failure it only counts.
    pub fn take(&mut self, result: &QueryResult) {
        self.count += 1;
        if self.failure.is_none()
            && let Err(error) = self.file(result)
        {
            self.failure = Some(error);
        }
    }

    pub fn finish(mut self) -> Result<()> {
        self.end_run();
        self.failure.map_or(Ok(()), Err)
    }

    fn file(&mut self, result: &QueryResult) -> Result<()> {
        let (driver, branches) = (self.driver, &self.select.group.branches);
        let number = driver.decode_plain(result, 0, Kind::Int).or_else(|| driver.decode(result, 0).ok());
        let number = number.and_then(|cell| usize::try_from(integer(&cell)?).ok());
        if number == Some(branches.len()) {
            self.rows.total = self.note(result, 0)?;
            return Ok(());
        }
        let branch = number.and_then(|number| branches.get(number)).ok_or_else(|| {
            Error::Database(Fault::new("the database returned a row that no branch selected"))
        })?;
        let row = self.read(branch, result)?;
        let Some(link) = branch.link() else { return self.file_root(row, result) };
        if link != self.run.link || self.parent != self.run.parent {
            self.end_run();
            self.run.link = link;
            self.run.parent.clone_from(&self.parent);
        }
        self.run.rows.push(row);
        Ok(())
    }

    fn file_root(&mut self, row: Row, result: &QueryResult) -> Result<()> {
        let (select, note) = (self.select, |index| self.note(result, index));
        let notes: Row = (0..select.notes().len()).map(note).collect::<Result<_>>()?;
        let tip = select.tip_place().map(|place| self.cell(result, place)).transpose()?;
        let server = select
            .unheld()
            .map(|_| note(notes.len() + usize::from(select.has_column_for_tip())))
            .transpose()?;
        let tip = tip.and_then(|tip| read_tip(tip, &pick(&row, &select.schema.root().id_columns)));
        self.rows.roots.push(RootRow { row, notes, tip, server: server.unwrap_or_default() });
        Ok(())
    }

    fn end_run(&mut self) {
        let Run { link: (table, link), parent, rows } = &mut self.run;
        if rows.is_empty() {
            return;
        }
        let filed = &mut self.rows.owned[*table][*link];
        match filed.get_mut(parent) {
            Some(siblings) => siblings.append(rows),
            None => _ = filed.insert(std::mem::take(parent), std::mem::take(rows)),
        }
    }

    /// One of the cells that follow the columns.
    fn note(&self, result: &QueryResult, index: usize) -> Result<Cell> {
        self.cell(result, 1 + self.select.width() + index)
    }

    fn cell(&self, result: &QueryResult, place: usize) -> Result<Cell> {
        let unreadable = |cause| Error::Database(Fault::new("a sort value cannot be read").caused_by(cause));
        self.driver.decode(result, place).map_err(unreadable)
    }

    /// Also sets `parent`.
    fn read(&mut self, branch: &Branch, result: &QueryResult) -> Result<Row> {
        let (driver, tables) = (self.driver, &self.select.schema.tables);
        let (above, table) = (&tables[branch.parent()], &tables[branch.table]);
        self.parent.clear();
        for &(column, place) in &branch.parent_key {
            // A key that does not decode is reported from the parent's own row.
            let column = &above.columns[column];
            let slowly = || self.session.decode(column, result, place).unwrap_or_default();
            self.parent.push(driver.decode_plain(result, place, column.kind).unwrap_or_else(slowly));
        }
        let (mut row, mut failure) = (nulls(table.columns.len()), None);
        for &(own, place) in &branch.own {
            let column = &table.columns[own];
            let is_spelled = column.kind == Kind::Uuid && column.facts.uuid != UuidForm::Native;
            row[own] = match if is_spelled { None } else { driver.decode_plain(result, place, column.kind) } {
                Some(cell) => cell,
                None => self.decode(column, result, place).unwrap_or_else(|cause| {
                    failure.get_or_insert((own, cause));
                    driver.decode(result, place).unwrap_or_default()
                }),
            };
        }
        match failure {
            Some((column, cause)) => Err(undecodable(table, &row, &[column], cause)),
            None => Ok(row),
        }
    }

    /// It notes a UUID in another form than its column's.
    fn decode(&mut self, column: &Column, result: &QueryResult, place: usize) -> Result<Cell, BoxError> {
        if column.kind != Kind::Uuid || self.select.schema.usual.is_none() {
            return self.session.decode(column, result, place);
        }
        let stored = self.driver.decode(result, place)?;
        if !stored.is_null() && !column.facts.uuid.is_form_of(&stored) {
            self.rows.spelling = Spelling::Unknown;
        }
        stored.coerce(Kind::Uuid)
    }
}
