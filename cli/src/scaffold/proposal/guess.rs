//! Proposes aggregates from the foreign keys. In doubt a table is a root, since a root loads nothing unasked.

use holdfast_infrastructure::survey::TableKind;

use super::link::Link;
use super::{Place, Proposal, Role, is_bookkeeping};
use crate::scaffold::schema::Schema;
use crate::scaffold::text::listed;

/// With more tables than this hanging on it by key or cascade alone, a table is a tenant or a user, and no owner.
const MOST_DEPENDENTS: usize = 5;

impl<'a> Proposal<'a> {
    pub fn new(schema: &Schema<'a>) -> Self {
        let mut this =
            Self { places: (0..schema.tables.len()).map(|table| first_place(schema, table)).collect() };
        let tables = Vec::from_iter(this.roots());
        let mut links = vec![Vec::new(); schema.tables.len()];
        for &table in &tables {
            links[table] = Link::all(schema, table);
            links[table].retain(|link| this.role(link.key.table).is_mapped() && link.strength.is_a_sign());
        }
        let is_loose = |link: &Link, table| {
            link.strength.shared_name == 0 && matches!(link.role(schema, &this, table), Role::Child(_))
        };
        let is_hub = |parent: &usize| {
            let depends =
                |&&it: &&usize| links[it].iter().any(|link| link.key.table == *parent && is_loose(link, it));
            tables.iter().filter(depends).count() > MOST_DEPENDENTS
        };
        let hubs = Vec::from_iter(tables.iter().copied().filter(is_hub));
        for &table in &tables {
            this.places[table] = this.place(schema, table, &links[table], &hubs);
        }
        while let Some((table, referrer)) = this.shared_child(schema) {
            let reason = format!("{} refers to it from another aggregate", schema.name(referrer));
            this.places[table] = Place::new(Role::Root, reason);
        }
        this
    }

    fn place(&self, schema: &Schema<'a>, table: usize, links: &[Link<'a>], hubs: &[usize]) -> Place<'a> {
        let objection = |link: &Link| {
            let (parent, is_set) = (link.key.table, matches!(link.role(schema, self, table), Role::Set(_)));
            if link.key.has_orphans {
                Some(format!("some of its rows refer to a row of {} that is not there", schema.name(parent)))
            } else if hubs.contains(&parent) && link.strength.shared_name == 0 && !is_set {
                Some(format!("too many tables depend on {} for it to own them", schema.name(parent)))
            } else if self.lineage(parent).any(|owner| owner == table) {
                Some(format!("it depends on {}, which it owns", schema.name(parent)))
            } else {
                None
            }
        };
        let open = Vec::from_iter(links.iter().filter(|link| objection(link).is_none()));
        match open[..] {
            [] => {
                let reason = links.iter().find_map(objection).unwrap_or_else(|| independence(schema, table));
                Place::new(Role::Root, reason)
            }
            [one, other, ..] if one.strength == other.strength && !one.strength.is_identifying => {
                let (one, other) = (schema.name(one.key.table), schema.name(other.key.table));
                let reason = if one == other {
                    format!("it depends on two rows of {one} alike")
                } else {
                    format!("it depends on {one} and {other} alike")
                };
                Place::new(Role::Root, reason)
            }
            [link, ..] => {
                let role = link.role(schema, self, table);
                Place::new(role, dependence(schema, table, link, role))
            }
        }
    }

    /// A child, and a table of another aggregate that refers to it.
    fn shared_child(&self, schema: &Schema) -> Option<(usize, usize)> {
        self.tables(|role| matches!(role, Role::Child(_))).find_map(|child| {
            let is_outside = |other: &usize| {
                self.role(*other).is_mapped() && self.lineage(*other).last() != self.lineage(child).last()
            };
            Some((child, schema.referrers(child).map(|(other, _)| other).find(is_outside)?))
        })
    }
}

fn first_place<'a>(schema: &Schema, index: usize) -> Place<'a> {
    let table = &schema.tables[index];
    match (&table.kind, schema.obstacle(index)) {
        (TableKind::Elsewhere, _) => Place::new(Role::Unwanted, ""),
        _ if is_bookkeeping(table, schema.tables) => {
            Place::new(Role::Skipped, "Holdfast or a migration tool keeps it")
        }
        (TableKind::Partition, Some(reason)) => Place::new(Role::Skipped, reason),
        (_, Some(reason)) => Place::new(Role::Unmappable, reason),
        (_, None) => Place::new(Role::Root, ""),
    }
}

fn independence(schema: &Schema, table: usize) -> String {
    let keys = || schema.tables[table].foreign_keys.iter().filter(|key| key.table != table);
    let required = keys().filter(|key| !key.columns.iter().any(|&column| schema.is_optional(table, column)));
    let mut parents = Vec::from_iter(required.map(|key| schema.tables[key.table].name.as_str()));
    parents.sort_unstable();
    parents.dedup();
    match (keys().next(), parents.is_empty()) {
        (None, _) => "it refers to no other table".into(),
        (_, true) => "its references are optional".into(),
        _ => format!("it refers to {}, with no sign of being owned", listed(parents, "and")),
    }
}

fn dependence(schema: &Schema, table: usize, link: &Link, role: Role) -> String {
    let (parent, strength) = (schema.name(link.key.table), link.strength);
    if matches!(role, Role::Set(_)) {
        let others = schema.tables[table].foreign_keys.iter().filter(|key| !std::ptr::eq(*key, link.key));
        return match listed(others.map(|key| schema.tables[key.table].name.as_str()), "and") {
            others if others.is_empty() => format!("it only lists values for {parent}"),
            others => format!("it only links {parent} to {others}"),
        };
    }
    if strength.is_identifying {
        format!("its key includes that of {parent}")
    } else if strength.cascades {
        format!("its rows are deleted with those of {parent}")
    } else {
        format!("it needs a row of {parent}, and is named after it")
    }
}
