use std::fmt::Write;
use std::sync::Arc;

use super::{AnyId, Node, Slot, SlotKind};
use crate::{AggregateRef, Violation};

/// The way from a root to the entity that a walk has reached. It lives on the walk's stack, and
/// becomes text only when something is wrong.
#[derive(Clone, Copy)]
pub enum Path<'a> {
    Root(&'a dyn Node),
    /// Where a walk goes on that has followed a move.
    At(&'a Address),
    Step {
        parent: &'a Path<'a>,
        field: &'static str,
        kind: SlotKind,
        id: &'a dyn AnyId,
    },
}

impl<'a> Path<'a> {
    pub fn step(&'a self, field: &'static str, kind: SlotKind, id: &'a dyn AnyId) -> Self {
        Self::Step { parent: self, field, kind, id }
    }

    /// The step into a member of `owner`'s slot number `field`.
    pub fn member(&'a self, owner: &dyn Node, field: usize, slot: &dyn Slot, id: &'a dyn AnyId) -> Self {
        self.step(owner.entity_info().fields[field], slot.kind(), id)
    }

    /// Gives a violation of this entity its aggregate and its full path.
    pub fn locate(&self, violation: Violation) -> Violation {
        let address = self.address();
        violation.at(&address.text()).of(address.aggregate)
    }

    pub fn text(&self) -> String {
        self.address().text()
    }

    pub fn address(&self) -> Address {
        match *self {
            Self::Root(root) => Address { aggregate: root.reference(), steps: Vec::new() },
            Self::At(address) => address.clone(),
            Self::Step { parent, field, kind, id } => {
                let mut address = parent.address();
                address.steps.push((field, kind, id.shared()));
                address
            }
        }
    }
}

/// A [`Path`] that can be kept and looked up.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    pub aggregate: AggregateRef,
    steps: Vec<(&'static str, SlotKind, Arc<dyn AnyId>)>,
}

impl Address {
    /// The way from the root, as in `lines[7].tax`.
    pub fn text(&self) -> String {
        let mut text = String::new();
        for (field, kind, id) in &self.steps {
            if !text.is_empty() {
                text.push('.');
            }
            text.push_str(field);
            if *kind != SlotKind::Single {
                let _ = write!(text, "[{id:?}]");
            }
        }
        text
    }
}
