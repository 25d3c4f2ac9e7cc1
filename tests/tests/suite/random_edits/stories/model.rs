//! Judges a save by the rows before and after it, and by what the story meant. It calls nothing of Holdfast.
//!
//! An item is the one that it was taken or cloned from, if that is no longer in its place. Otherwise an entity with
//! the key of a stored one is that one, unless the stored one has moved.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, bail, ensure};

use super::edits::Trail;
use super::journal::Note;
use super::rows::{Key, Row, Rows, Stamp};
use super::rules::Setup;
use super::saving::Attempt;

pub struct Save<'a> {
    pub setup: Setup,
    pub attempt: &'a Attempt,
    pub notes: &'a [Note],
    pub before: &'a Rows,
    pub after: &'a Rows,
}

/// The key that each stored entity has now, if it still has a row.
type Heirs = BTreeMap<Key, Key>;

impl Save<'_> {
    /// Returns the kinds of thing that happened in it.
    pub fn judge(&self) -> Result<Vec<String>> {
        let mut reached = Vec::new();
        self.events(&mut reached)?;
        if !self.attempt.is_saved {
            ensure!(self.before.all == self.after.all, "a failed save has written");
            return Ok(reached);
        }
        self.tenants()?;
        let heirs = self.heirs(&mut reached)?;
        self.stamps(&heirs)?;
        self.vetoes(&heirs)?;
        self.moves(&heirs, &mut reached)?;
        self.deletions(&heirs, &mut reached)?;
        Ok(reached)
    }

    fn now(&self) -> Stamp {
        (self.attempt.second, self.attempt.user.into())
    }

    fn events(&self, reached: &mut Vec<String>) -> Result<()> {
        let (mut handled, mut announced) = (Vec::new(), Vec::new());
        for note in self.notes {
            match note {
                Note::Handled(number) => handled.push(*number),
                Note::Announced(number) => announced.push(*number),
                _ => {}
            }
        }
        for met in [&handled, &announced] {
            ensure!(met.is_sorted_by(|one, next| one < next), "events were met in the order {met:?}");
        }
        if !self.attempt.is_saved {
            ensure!(announced.is_empty(), "a failed save announced {announced:?}");
            return Ok(());
        }
        ensure!(
            !self.setup.has_store_rules || handled == announced,
            "handled {handled:?}, not {announced:?}"
        );
        let intent = &self.attempt.intent;
        let is_complete = intent.events.iter().all(|event| announced.contains(event));
        ensure!(is_complete || intent.drops_events, "recorded {:?}, announced {announced:?}", intent.events);
        if intent.events.len() >= 2 && handled.len() > intent.events.len() {
            reached.push("events of the caller and of rules in one save".into());
        }
        Ok(())
    }

    fn tenants(&self) -> Result<()> {
        let others = |rows: &Rows| {
            let theirs = rows.all.iter().filter(|(key, _)| rows.tenant(**key) != self.attempt.tenant);
            Vec::from_iter(theirs.map(|(key, row)| (*key, row.clone())))
        };
        ensure!(others(self.before) == others(self.after), "the rows of another tenant have changed");
        Ok(())
    }

    fn trail(&self) -> Trail {
        let mut trail = self.attempt.intent.trail.clone();
        for note in self.notes {
            if let Note::MovedByHook(from, to) = note {
                trail.follow(*from, *to);
            }
        }
        trail
    }

    fn is_written(&self, order: Key) -> bool {
        self.before.get(order) != self.after.get(order)
    }

    fn is_in_the_save(&self, stored: Key) -> bool {
        self.before.get(stored).is_some() && self.is_written(self.before.root(stored))
    }

    /// The stored items whose number another has taken.
    fn displaced(&self, trail: &Trail) -> BTreeSet<Key> {
        let Self { before, after, .. } = self;
        let origin = |key: Key| {
            if let Key::Item(place) = key { trail.origin(place).map(Key::Item) } else { Some(key) }
        };
        let present = Vec::from_iter(after.all.keys().copied().filter(|key| after.shows(*key)));
        let is_displaced = |&key: &Key| {
            let Some(old) = before.get(key).filter(|_| origin(key) != Some(key)) else { return false };
            let went = present
                .iter()
                .any(|other| origin(*other) == Some(key) && self.is_written(after.root(*other)));
            let came = origin(key).is_some_and(|from| {
                self.is_in_the_save(from) && !(after.shows(from) && origin(from) == Some(from))
            });
            // Putting an equal item in its place changes nothing.
            let is_equal = origin(key).and_then(|from| before.get(from)).is_some_and(|new| {
                (&new.created, &new.updated, None, &after.all[&key].fields)
                    == (&old.created, &old.updated, old.deleted_at, &old.fields)
            });
            (went || came) && !is_equal
        };
        present.iter().copied().filter(is_displaced).collect()
    }

    fn heirs(&self, reached: &mut Vec<String>) -> Result<Heirs> {
        let Self { before, after, .. } = self;
        let (trail, mut claims) = (self.trail(), BTreeMap::<Key, Vec<Key>>::new());
        let displaced = self.displaced(&trail);
        if !displaced.is_empty() {
            reached.push("a number that passes to another item".into());
        }
        let is_in_place =
            |key: &Key| before.get(*key).and(after.get(*key)).is_some() && !displaced.contains(key);
        let mut heirs =
            Heirs::from_iter(before.all.keys().copied().filter(is_in_place).map(|key| (key, key)));
        let has_left = |key| self.is_in_the_save(key) && (!after.shows(key) || displaced.contains(&key));
        for key in after.all.keys().copied().filter(|key| !is_in_place(key)) {
            let Key::Item(place) = key else { continue };
            match trail.origin(place).map(Key::Item) {
                Some(origin) if has_left(origin) => claims.entry(origin).or_default().push(key),
                Some(origin) if after.shows(origin) => reached.push("an item copied".into()),
                _ => {
                    let is_like = |(old, row): (&Key, &Row)| {
                        old.type_and_id() == key.type_and_id()
                            && row.fields == after.all[&key].fields
                            && before.shows(*old)
                            && has_left(*old)
                    };
                    if before.all.iter().any(is_like) {
                        reached.push("a look-alike of a removed item".into());
                    }
                }
            }
        }
        for (origin, claimants) in claims {
            // Of several clones any one may be it.
            let kept_its_stamp = |key: &&Key| after.all[*key].created == before.all[&origin].created;
            let [heir] = Vec::from_iter(claimants.iter().filter(kept_its_stamp))[..] else {
                bail!(
                    "{origin:?} has moved to one of {claimants:?}, which alone must have its creation stamp"
                );
            };
            ensure!(heirs.insert(origin, *heir).is_none(), "{origin:?} has moved, and left a row behind");
        }
        Ok(heirs)
    }

    fn stamps(&self, heirs: &Heirs) -> Result<()> {
        let earlier = BTreeMap::from_iter(heirs.iter().map(|(old, new)| (*new, &self.before.all[old])));
        for (key, row) in &self.after.all {
            let old = earlier.get(key).copied();
            let created = old.map_or(self.now(), |old| old.created.clone());
            ensure!(row.created == created, "{key:?} was created {created:?}");
            let is_changed = old.is_none_or(|old| {
                (old.parent, old.deleted_at, &old.fields, &old.updated)
                    != (row.parent, row.deleted_at, &row.fields, &row.updated)
            });
            if is_changed {
                let root = self.after.root(*key);
                for key in [Some(*key), row.parent, Some(root)].into_iter().flatten() {
                    ensure!(
                        self.after.all[&key].updated == self.now(),
                        "{key:?} was updated {:?}",
                        self.now()
                    );
                }
                let version = self.before.get(root).map_or(1, |order| order.count + 1);
                ensure!(self.after.all[&root].count == version, "{root:?} must be at version {version}");
            }
        }
        Ok(())
    }

    fn vetoes(&self, heirs: &Heirs) -> Result<()> {
        let stays = |key: &Key| {
            self.after.shows(*key)
                && self.after.all[&self.after.root(*key)].deleted_at != Some(self.attempt.second)
        };
        let mut due = Vec::new();
        for (key, row) in self.before.all.iter().filter(|(key, _)| self.before.shows(**key)) {
            if !heirs.get(key).is_some_and(stays) {
                let (name, id) = key.type_and_id();
                due.push((name, id, row.created.0));
            }
        }
        let asked =
            |note: &Note| if let Note::Veto(name, id, at) = note { Some((*name, *id, *at)) } else { None };
        let mut asked = Vec::from_iter(self.notes.iter().filter_map(asked));
        asked.sort();
        due.sort();
        ensure!(asked == due, "vetoes were asked of {asked:?}, and are due from {due:?}");
        Ok(())
    }

    fn moves(&self, heirs: &Heirs, reached: &mut Vec<String>) -> Result<()> {
        let Self { before, after, .. } = self;
        let (mut made, mut restored) = (BTreeSet::new(), BTreeSet::new());
        for (&old, &new) in heirs {
            let (was, is) = (&before.all[&old], &after.all[&new]);
            if was.parent != is.parent {
                // What was restored on the way is new to the rules.
                let list = if before.shows(old) { &mut made } else { &mut restored };
                list.insert((before.path(old), after.path(new)));
                reached.push(String::from(match new {
                    Key::Item(_) if before.root(old) == after.root(new) => "an item moved within its order",
                    Key::Item(_) => "an item moved to another order",
                    _ => "a parcel moved",
                }));
            } else if matches!(new, Key::Parcel(_)) && is.count < was.count {
                reached.push("a new order of parcels".into());
            }
        }
        let mut told = BTreeSet::new();
        for note in self.notes {
            match note {
                Note::Moved(from, to) => _ = told.insert((from.clone(), to.clone())),
                Note::MovedByHook(..) => reached.push("a move by a hook".into()),
                _ => {}
            }
        }
        told.retain(|moved| !restored.contains(moved));
        ensure!(
            !self.setup.has_store_rules || told == made,
            "rules were told of the moves {told:?}, not {made:?}"
        );
        Ok(())
    }

    fn deletions(&self, heirs: &Heirs, reached: &mut Vec<String>) -> Result<()> {
        let Self { before, after, setup, attempt: Attempt { intent, .. }, .. } = self;
        let purges_children = |order: Key| intent.purged_children.contains(&order.type_and_id().1);
        for (&key, row) in &before.all {
            let (is_soft, is_purged) = match (key, row.parent.filter(|parent| after.get(*parent).is_some())) {
                (Key::Order(id), _) => (setup.soft_orders, intent.purged.contains(&id)),
                // It goes with its parent.
                (_, None) => (false, false),
                (Key::Parcel(_), Some(order)) => (setup.soft_parcels, purges_children(order)),
                (Key::Item(_), Some(parcel)) => (setup.soft_items, purges_children(after.root(parcel))),
            };
            let fate = match (row.deleted_at, heirs.get(&key).map(|heir| after.all[heir].deleted_at)) {
                // One that has lost its key to another cannot keep a row.
                (_, None) if is_soft && after.get(key).is_none() => {
                    ensure!(is_purged, "{key:?} is gone, and was not purged");
                    "purged"
                }
                (_, None) => "deleted",
                (None, Some(Some(second))) => {
                    ensure!(is_soft && second == self.attempt.second, "{key:?} is wrongly marked");
                    "soft-deleted"
                }
                (Some(_), Some(None)) => "restored",
                _ => continue,
            };
            reached.push(format!("{} {fate}", key.type_and_id().0));
        }
        for &key in after.all.keys().filter(|key| !after.shows(**key)) {
            let order = after.root(key);
            ensure!(!(purges_children(order) && self.is_written(order)), "{key:?} has survived a purge");
        }
        Ok(())
    }
}
