//! Takes the aggregates that `--root` states, and finds the foreign key by which each table is owned.

use anyhow::{Result, bail};

use super::link::{Link, flaw};
use super::{Place, Proposal, Role};
use crate::scaffold::roots::Group;
use crate::scaffold::schema::Schema;
use crate::scaffold::text::listed;

impl<'a> Proposal<'a> {
    pub fn stated(schema: &Schema<'a>, groups: &[Group]) -> Result<Self> {
        let mut this =
            Self { places: schema.tables.iter().map(|_| Place::new(Role::Unwanted, "")).collect() };
        for table in groups.iter().flat_map(Group::tables) {
            if let Some(obstacle) = schema.obstacle(table) {
                bail!("--root names {}, which cannot be mapped: {obstacle}", schema.name(table));
            }
            this.places[table] = Place::new(Role::Root, "--root says so");
        }
        for group in groups {
            let (mut attached, mut waiting) = (vec![group.root], group.owned.clone());
            while !waiting.is_empty() {
                let Some((table, link)) = next(schema, &attached, &waiting) else {
                    bail!(detachment(schema, &attached, waiting[0]));
                };
                let columns =
                    link.key.columns.iter().map(|&it| schema.tables[table].columns[it].name.as_str());
                let reason = format!("--root says so; it is linked by {}", listed(columns, "and"));
                this.places[table] = Place::new(link.role(schema, &this, table), reason);
                waiting.retain(|other| *other != table);
                attached.push(table);
            }
        }
        Ok(this)
    }
}

/// A waiting table with a link to an attached one. A table whose best owner is still waiting goes last.
fn next<'a>(schema: &Schema<'a>, attached: &[usize], waiting: &[usize]) -> Option<(usize, Link<'a>)> {
    let attachable = |&table: &usize| {
        let mut links = Link::all(schema, table);
        links.retain(|link| attached.contains(&link.key.table) || waiting.contains(&link.key.table));
        let rank = links.iter().position(|link| attached.contains(&link.key.table))?;
        Some((rank > 0, table, links[rank]))
    };
    waiting
        .iter()
        .filter_map(attachable)
        .min_by_key(|(would_wait, ..)| *would_wait)
        .map(|(_, table, link)| (table, link))
}

fn detachment(schema: &Schema, attached: &[usize], table: usize) -> String {
    let keys = schema.tables[table].foreign_keys.iter().filter(|key| attached.contains(&key.table));
    let flawed = keys.filter_map(|key| Some((key.table, flaw(schema, table, key)?))).next();
    let cause = match flawed {
        Some((parent, flaw)) => format!("its foreign key to {} {flaw}", schema.name(parent)),
        None => {
            let owners = attached.iter().map(|&owner| schema.tables[owner].name.as_str());
            format!("it has no foreign key to {}", listed(owners, "or"))
        }
    };
    format!("{} cannot own {}: {cause}", schema.name(attached[0]), schema.name(table))
}
