//! Decides which tables are roots and what each owns, and says why.

mod bookkeeping;
mod guess;
mod link;
mod stated;
#[cfg(test)]
mod tests;

pub use bookkeeping::is_bookkeeping;
use holdfast_infrastructure::survey::ForeignKey;
pub use link::members;

/// A place for each table of the schema.
pub struct Proposal<'a> {
    pub places: Vec<Place<'a>>,
}

pub struct Place<'a> {
    pub role: Role<'a>,
    pub reason: String,
}

#[derive(Clone, Copy)]
pub enum Role<'a> {
    Root,
    /// Its rows are entities of the table that this key leads to.
    Child(&'a ForeignKey),
    /// Its rows are plain values of that table.
    Set(&'a ForeignKey),
    /// It cannot be mapped.
    Unmappable,
    /// It holds nothing of the domain's.
    Skipped,
    /// It was not asked for.
    Unwanted,
}

impl<'a> Role<'a> {
    pub fn link(self) -> Option<&'a ForeignKey> {
        if let Self::Child(link) | Self::Set(link) = self { Some(link) } else { None }
    }

    pub fn is_mapped(self) -> bool {
        matches!(self, Self::Root | Self::Child(_) | Self::Set(_))
    }

    pub fn is_entity(self) -> bool {
        matches!(self, Self::Root | Self::Child(_))
    }
}

impl<'a> Place<'a> {
    fn new(role: Role<'a>, reason: impl Into<String>) -> Self {
        Self { role, reason: reason.into() }
    }
}

impl<'a> Proposal<'a> {
    pub fn role(&self, table: usize) -> Role<'a> {
        self.places[table].role
    }

    pub fn tables(&self, has_role: fn(Role<'a>) -> bool) -> impl Iterator<Item = usize> {
        (0..self.places.len()).filter(move |&table| has_role(self.role(table)))
    }

    pub fn roots(&self) -> impl Iterator<Item = usize> {
        self.tables(|role| matches!(role, Role::Root))
    }

    /// The tables that this one owns itself.
    pub fn owned_by(&self, parent: usize) -> impl Iterator<Item = usize> {
        (0..self.places.len())
            .filter(move |&table| self.role(table).link().is_some_and(|it| it.table == parent))
    }

    /// The table, its owner, and so on up to its root.
    pub fn lineage(&self, table: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(table), |&table| Some(self.role(table).link()?.table))
    }

    /// The table and all below it, each before what it owns.
    pub fn tree(&self, table: usize) -> Vec<usize> {
        [table].into_iter().chain(self.owned_by(table).flat_map(|owned| self.tree(owned))).collect()
    }
}
