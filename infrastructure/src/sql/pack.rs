//! Decides which neighbouring statements of a save travel in one trip.

use holdfast_domain::reflect::Ticket;

use crate::catalog::{Capabilities, Column, Packing, Table};
use crate::plan::Needs;
use crate::sql::Sql;

/// Each combination of statements is prepared anew, so beyond these the trips are the smaller cost.
const MOST_COMMANDS: usize = 16;
const MOST_BYTES: usize = 64 << 10;

/// In the error of a pack, this comes before the place of the command that it is about, and a `)`.
pub(crate) const PLACE_MARK: &str = " (holdfast statement ";

/// One statement that writes or locks.
pub(crate) struct Command<'s> {
    /// Where commands are packed as clauses, an insert can take a condition, and any other ends in one.
    pub sql: Sql,
    pub verb: Verb,
    pub table_name: &'static str,
    /// `None` for one of Holdfast's own.
    pub table: Option<&'s Table>,
    pub rows: usize,
    /// Whether the save has to stop if it finds fewer rows than that.
    pub is_counted: bool,
    pub needs: Needs,
    /// The subjects whose rows these are.
    pub subjects: Vec<usize>,
    /// The placeholders of its rows, if its pack is to return their keys.
    pub tickets: Vec<Ticket>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verb {
    Insert,
    /// An update or a delete.
    Change,
    /// A select. As a clause it has a row for each that it locks, and otherwise it returns their count.
    Lock,
    /// The insert of an idempotency key.
    Claim,
}

#[derive(Default)]
pub(crate) struct Pack<'s> {
    pub commands: Vec<Command<'s>>,
    /// A select whose rows it returns. See [`can_read`](Self::can_read).
    pub reading: Option<Sql>,
    /// It ends its transaction.
    pub commits: bool,
    parameters: usize,
}

impl<'s> Command<'s> {
    /// The column of the keys that its pack is to return.
    pub fn key(&self) -> Option<&'s Column> {
        let table = self.table.filter(|_| !self.tickets.is_empty())?;
        Some(&table.columns[table.generated?])
    }
}

impl<'s> Pack<'s> {
    /// Whether the command can join those that are here.
    pub fn takes(&self, can: &Capabilities, command: &Command) -> bool {
        let joins = || match can.packing {
            Packing::Clauses => command.needs < Needs::Rows && !self.is_isolated(),
            Packing::Sequence => {
                self.commands.iter().chain([command]).map(|it| it.sql.size()).sum::<usize>() <= MOST_BYTES
            }
            Packing::None => false,
        };
        self.commands.is_empty()
            || (self.commands.len() < MOST_COMMANDS && self.fits(can, &command.sql) && joins())
    }

    pub fn push(&mut self, command: Command<'s>) {
        self.parameters += command.sql.parameters();
        self.commands.push(command);
    }

    /// Whether it can also return the rows of this select, as they were before its writes.
    pub fn can_read(&self, can: &Capabilities, select: &Sql) -> bool {
        can.packing == Packing::Clauses
            && !(self.commands.is_empty() || self.is_isolated() || self.generates_keys())
            && self.fits(can, select)
    }

    pub fn generates_keys(&self) -> bool {
        self.commands.iter().any(|command| !command.tickets.is_empty())
    }

    /// Whether it is all or nothing with no transaction around it, and is best sent so.
    pub fn can_commit_alone(&self, can: &Capabilities) -> bool {
        let is_whole = match can.packing {
            Packing::Clauses => true,
            Packing::Sequence => false,
            Packing::None => matches!(self.commands[..], [] | [Command { rows: 1, .. }]),
        };
        is_whole && !self.is_isolated()
    }

    fn fits(&self, can: &Capabilities, sql: &Sql) -> bool {
        self.parameters + sql.parameters() <= can.statement.parameters
    }

    fn is_isolated(&self) -> bool {
        self.commands.first().is_some_and(|command| command.needs == Needs::Isolation)
    }
}
