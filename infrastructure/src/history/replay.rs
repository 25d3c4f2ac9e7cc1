//! Plays entries through, from the last that holds a whole state.

use std::collections::BTreeMap;
use std::sync::Arc;

use holdfast_application::Result;
use holdfast_application::backend::history::{Deed, Note, Position, Side, State};
use holdfast_domain::reflect::Node;
use serde_json::Value as Json;

use super::change::{self, Change, Members};
use super::decode::Decoder;
use super::format::Format;
use super::patch::Patch;
use super::table::{Link, damaged};
use crate::catalog::Schema;

/// One recorded row, with all below it.
#[derive(Default)]
pub(super) struct Tree {
    pub cells: Patch,
    pub below: BTreeMap<String, BTreeMap<String, Tree>>,
    /// The entity that it was read as, which later states share until a patch reaches it.
    pub entity: Option<Arc<dyn Node>>,
}

/// The state between two entries.
pub(super) struct Replay {
    pub legend: String,
    pub tree: Tree,
    /// `None` before an addition.
    version: Option<i64>,
}

/// One for each that is wanted.
pub(super) fn states(
    format: &Format,
    schema: &Schema,
    mut links: Vec<Link>,
    wanted: &[(&Note, Side)],
) -> Vec<Result<Option<State>>> {
    let mut states = Vec::from_iter(wanted.iter().map(|_| Ok(None)));
    let is_start =
        |link: &Link| link.legend.is_some() && wanted.iter().all(|it| link.position <= it.0.position);
    links.drain(..links.iter().rposition(is_start).unwrap_or(0));
    let (mut replay, mut decoder, mut damage, mut next) = (None, None, None, 0);
    for mut link in links {
        if link.legend.is_some() {
            decoder = None;
        }
        next += wanted[next..].iter().take_while(|(note, _)| note.position < link.position).count();
        for side in [Side::Before, Side::After] {
            let step = if side == Side::Before { Replay::enter } else { Replay::leave };
            damage = step(&mut replay, &mut link).err().or(damage);
            let is_wanted = wanted.get(next).is_some_and(|it| (it.0.position, it.1) == (link.position, side));
            let read = |replay: &mut Replay| {
                let decoder = match &mut decoder {
                    Some(decoder) => decoder,
                    none => none.insert(Decoder::new(format, schema, &replay.legend, link.position)?),
                };
                decoder.state(&mut replay.tree, link.position)
            };
            if is_wanted {
                let known = replay.as_mut().filter(|replay| replay.version.is_some());
                let state = known.map(read).transpose();
                states[next] = damage.take().filter(|_| replay.is_none()).map_or(state, Err);
                next += 1;
            }
        }
    }
    states
}

impl Replay {
    /// What the last of these entries left, if that is known.
    pub fn through(links: Vec<Link>) -> Result<Option<Self>> {
        let mut replay = None;
        for mut link in links {
            Self::enter(&mut replay, &mut link)?;
            Self::leave(&mut replay, &mut link)?;
        }
        Ok(replay)
    }

    /// Goes to the state before an entry. It becomes `None` where that is unknown.
    fn enter(replay: &mut Option<Self>, link: &mut Link) -> Result<()> {
        replay.take_if(|replay| link.legend.is_some() || replay.version != link.previous);
        if let Some(legend) = link.legend.take() {
            let mut tree = Tree::default();
            tree.apply(parse(link.base.as_deref(), link.position, "base")?);
            *replay = Some(Self { legend, tree, version: link.previous });
        }
        Ok(())
    }

    fn leave(replay: &mut Option<Self>, link: &mut Link) -> Result<()> {
        if let Some(mut next) = replay.take().filter(|_| link.deed != Deed::Deleted) {
            next.tree.apply(parse(link.patch.as_deref(), link.position, "patch")?);
            *replay = Some(Self { version: Some(link.version), ..next });
        }
        Ok(())
    }
}

impl Tree {
    fn apply(&mut self, Change { cells, below }: Change) {
        self.entity = None;
        for (key, cell) in cells {
            match cell {
                Json::Null => self.cells.remove(&key),
                cell => self.cells.insert(key, cell),
            };
        }
        for (key, Members(members)) in below {
            let known = self.below.entry(key).or_default();
            for (key, member) in members {
                match member {
                    Some(member) => known.entry(key).or_default().apply(member),
                    None => _ = known.remove(&key),
                }
            }
        }
    }

    pub fn into_json(self) -> Json {
        let members = |members: BTreeMap<String, Self>| {
            members.into_iter().map(|(key, it)| (key, it.into_json())).collect()
        };
        let below =
            self.below.into_iter().filter(|(_, it)| !it.is_empty()).map(|(key, it)| (key, members(it)));
        self.cells.into_iter().chain(below).collect()
    }
}

fn parse(text: Option<&str>, position: Position, column: &str) -> Result<Change> {
    text.map_or_else(|| Ok(Change::default()), change::parse)
        .map_err(|cause| damaged(position, column, cause))
}
