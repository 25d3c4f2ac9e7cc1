//! What the rows of a loaded aggregate hold that its domain does not see.

use std::any::Any;
use std::sync::Arc;

use foldhash::HashMap;
use holdfast_application::backend::Seal;

use crate::catalog::Table;
use crate::mapping::LinkLayout;
use crate::value::{Cell, Row, pick};

/// It travels in the aggregate's seal, from a load to the next save.
#[derive(Default, PartialEq)]
pub(crate) struct Unseen {
    keys: HashMap<(Place, Row), Cell>,
    /// Of the lists whose positions do not just count up from the first.
    positions: HashMap<Place, Vec<i128>>,
}

/// One collection of one parent, or the root's own place.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Place {
    parent: &'static str,
    field: (&'static str, usize),
    key: Row,
}

impl Place {
    pub fn below(parent: &Table, row: &[Cell], link: &LinkLayout) -> Self {
        let name = parent.entity.map_or(parent.name(), |entity| entity.name);
        Self { parent: name, field: (link.name, link.namesakes), key: pick(row, &link.columns.parent_key()) }
    }
}

impl Unseen {
    pub fn of(seal: &Seal) -> Option<&Self> {
        seal.unseen.as_ref()?.downcast_ref()
    }

    pub fn sealed(self) -> Option<Arc<dyn Any + Send + Sync>> {
        (!self.keys.is_empty() || !self.positions.is_empty()).then(|| Arc::new(self) as _)
    }

    pub fn note_key(&mut self, place: Place, id: Row, key: Cell) {
        self.keys.insert((place, id), key);
    }

    pub fn note_positions(&mut self, place: Place, positions: Vec<i128>) {
        self.positions.insert(place, positions);
    }

    pub(super) fn key(&self, place: Place, id: Row) -> Option<&Cell> {
        self.keys.get(&(place, id))
    }

    pub(super) fn positions(&self, place: &Place) -> Option<&[i128]> {
        self.positions.get(place).map(Vec::as_slice)
    }
}
