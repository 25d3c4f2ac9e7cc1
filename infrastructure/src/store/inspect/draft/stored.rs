//! Tries the stored rows on the mappings, as they will be after the draft's steps. That finds what no catalog shows,
//! such as a variant that is gone, or a value that a new rule refuses.

use holdfast_application::Result;
use holdfast_domain::reflect::SlotKind;

use super::{Alteration, Stop, has_rows};
use crate::catalog::Column;
use crate::mapping::{Content, LinkLayout, RowsKind, Shape, Sign, TableLayout};
use crate::sql::{Owner, Sql};
use crate::value::{Cell, Row};

/// How many rows one select reads, and how many of those there are at most.
const PAGE: usize = 50_000;
const PAGES: usize = 20;

/// One field, or the item of a collection, on trial.
struct Trial<'a> {
    shape: &'a Shape,
    refusals: usize,
}

impl<'a> Alteration<'a> {
    /// `new_links` are those whose tables are new, and so empty.
    pub async fn stored_rows(&mut self, new_links: &[&LinkLayout]) -> Result<()> {
        let table = self.table;
        for layout in &table.layouts {
            self.try_values(layout, new_links).await?;
        }
        for owner in &table.owners {
            self.try_siblings(owner).await?;
        }
        Ok(())
    }

    async fn try_values(&mut self, layout: &'a TableLayout, new_links: &[&LinkLayout]) -> Result<()> {
        let is_empty = |link: &usize| new_links.iter().any(|new| std::ptr::eq(*new, &layout.links[*link]));
        let mut shapes = self.table.shapes(layout);
        shapes.retain(|shape| {
            shape.links.iter().all(is_empty)
                && shape.columns.iter().all(|&column| self.can_try(layout, column))
        });
        let mut trials: Vec<_> = shapes.into_iter().map(|shape| Trial { shape, refusals: 0 }).collect();
        let Some(filter) = self.loaded_rows(layout) else { return Ok(()) };
        let is_tried = |index: &usize| trials.iter().any(|trial| trial.shape.columns.contains(index));
        let bind = |index: usize| {
            let column = &layout.columns[index];
            Some((
                index,
                Column::bind(self.syntax.can(), column, self.live.facts.column(column.name)?.clone()),
            ))
        };
        let read: Vec<_> = (0..layout.columns.len()).filter(is_tried).filter_map(bind).collect();
        let blank: Row =
            layout.columns.iter().map(|it| self.fillers.get(it.name).cloned().unwrap_or_default()).collect();

        let mut is_whole = false;
        for page in 0..PAGES {
            let results = self.session.query(self.select(&read, &filter, page), None).await?;
            for result in &results {
                let (mut row, mut unreadable) = (blank.clone(), Vec::new());
                for (place, (index, column)) in read.iter().enumerate() {
                    match self.session.decode(column, result, 1 + place) {
                        Ok(cell) => row[*index] = cell,
                        Err(_) => unreadable.push(*index),
                    }
                }
                for trial in &mut trials {
                    let is_unreadable = trial.shape.columns.iter().any(|column| unreadable.contains(column));
                    trial.refusals += usize::from(is_unreadable || self.refuses(layout, trial.shape, &row));
                }
            }
            is_whole = results.len() < PAGE;
            if is_whole {
                break;
            }
        }
        if !is_whole {
            let note = format!("{}: only its first {} rows were tried", layout.name(), PAGE * PAGES);
            self.draft.notes.push(note);
        }
        for trial in trials.iter().filter(|trial| trial.refusals > 0) {
            self.draft.stop(self.stop_for(layout, trial));
        }
        Ok(())
    }

    /// An address is selected with or without its mask as the whole mapping decides.
    fn can_try(&self, layout: &TableLayout, index: usize) -> bool {
        let column = &layout.columns[index];
        column.through.is_empty()
            && !self.unread.iter().any(|unread| unread == column.name)
            && self.live.facts.column(column.name).is_none_or(|live| live.declared != "inet")
    }

    fn refuses(&self, layout: &TableLayout, shape: &Shape, row: &[Cell]) -> bool {
        let is_awaited = |&column: &usize| {
            row[column].is_null() && self.awaited.iter().any(|name| name == layout.columns[column].name)
        };
        !shape.columns.iter().any(is_awaited) && shape.decode_or_none(row, &layout.columns).is_none()
    }

    fn select(&self, read: &[(usize, Column)], filter: &str, page: usize) -> Sql {
        let mut sql = Sql::new("SELECT 1");
        for (_, column) in read {
            self.syntax.selecting(sql.push(", "), column, "");
        }
        sql.push_all([" FROM ", &self.quoted(), " WHERE ", filter]);
        let key = Vec::from_iter(
            self.live.primary_key().iter().map(|column| format!("{}.{}", self.quoted(), self.quote(column))),
        );
        if !key.is_empty() {
            sql.push_all([" ORDER BY ", &key.join(", ")]);
        }
        sql.push(&format!(" LIMIT {PAGE} OFFSET {}", page * PAGE));
        sql
    }

    fn stop_for(&self, layout: &TableLayout, Trial { shape, refusals }: &Trial) -> Stop {
        let rows = if *refusals == 1 { "1 row".into() } else { format!("{refusals} rows") };
        let columns = layout.names(&shape.columns);
        let field = layout.fields.iter().find(|field| std::ptr::eq(&field.shape, *shape));
        let field = field.zip(layout.entity).map(|(field, entity)| entity.fields[field.index]);
        let subject = field.map_or("an item".into(), |field| format!("`{field}`"));
        match columns.first().filter(|_| shape.links.is_empty()) {
            Some(first) => Stop::new(
                self.place(&columns.join(", ")),
                format!("{subject} would not load from {rows}; change the values that it refuses"),
            )
            .like(self.assignment(first, "... WHERE ...")),
            None => Stop::new(
                layout.name(),
                format!(
                    "{subject} would not load from {rows}; insert the rows that it needs in its new table"
                ),
            ),
        }
    }

    /// The condition that a load can reach a row through this layout. `None` if it can reach none yet.
    fn loaded_rows(&self, layout: &TableLayout) -> Option<String> {
        let is_root = self.table.owners_of(layout).next().is_none();
        let is_alone = self.table.layouts.len() == 1;
        let mut ways: Vec<_> = self.table.owners_of(layout).filter_map(|owner| self.members(owner)).collect();
        if is_root {
            ways.extend(self.tagged(layout, &layout.tags).map(|tags| tags.join(" AND ")));
        }
        // The only layout gets all the rows, once the new columns that lead to it are filled.
        if ways.iter().any(String::is_empty) || (ways.is_empty() && is_alone) {
            return Some("1 = 1".into());
        }
        (!ways.is_empty()).then(|| ways.join(" OR "))
    }

    /// The condition that a row is in the owner's collection. `None` if the table as it is now cannot be asked.
    fn members(&self, owner: &Owner) -> Option<String> {
        let mut conditions = self.tagged(owner.child, &owner.link.columns.tags)?;
        conditions.extend(owner.by.iter().map(|column| format!("{} IS NOT NULL", self.quote(column))));
        self.live.has_all(&owner.by).then(|| conditions.join(" AND "))
    }

    fn tagged(&self, layout: &TableLayout, tags: &[(usize, Cell)]) -> Option<Vec<String>> {
        tags.iter().map(|(column, tag)| self.shows(layout, &Sign::Tag(*column, tag))).collect()
    }

    /// Looks for rows of one owner that its field has no room for side by side.
    async fn try_siblings(&mut self, owner: &Owner<'_>) -> Result<()> {
        let (layout, columns) = (owner.child, &owner.link.columns);
        let (apart, problem) = match &owner.link.content {
            Content::Entities { kind: SlotKind::Single, .. } if layout.live.is_none() => {
                (Vec::new(), "holds one row, and some owners have several")
            }
            Content::Values(rows) if rows.kind == RowsKind::AtMostOne => {
                (Vec::new(), "holds one row, and some owners have several")
            }
            Content::Values(rows) if rows.kind == RowsKind::List => (
                layout.names(columns.position.as_slice()),
                "is a list, and some of its items share a position",
            ),
            _ => return Ok(()),
        };
        let Some(members) = self.members(owner).filter(|_| self.live.has_all(&apart)) else { return Ok(()) };
        let group = Vec::from_iter(owner.by.iter().chain(&apart).map(|column| self.quote(column))).join(", ");
        let crowded = format!("{} WHERE {members} GROUP BY {group} HAVING count(*) > 1", self.quoted());
        if has_rows(self.session, &crowded).await? {
            let reason = format!("`{}` {problem}; change or delete those", owner.link.name);
            self.draft.stop(Stop::new(self.place(&owner.by.join(", ")), reason));
        }
        Ok(())
    }
}
