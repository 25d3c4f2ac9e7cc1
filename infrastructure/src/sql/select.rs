//! Writes the load statement.
//!
//! Each branch returns the rows of one collection: its number, the key of each row's parent, and its
//! own columns, with NULL in those that it does not use. The parent's key is taken from the parent's
//! row, not from the foreign key, which a collation may allow to differ from it.

use holdfast_application::backend::{DEEPEST, Wait};

use super::branches::{Branch, Group};
use super::{Source, history, link_condition, top_level_condition};
use crate::catalog::{Schema, Table};
use crate::mapping::LinkLayout;
use crate::sql::{Sql, Syntax, Vocabulary};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Freshness {
    /// What the statement or its transaction sees.
    Snapshot,
    /// The latest commits, though the transaction has read before.
    Latest,
    /// The same, and it locks the rows. Only for a select of roots alone.
    Locked(Wait),
}

pub(crate) struct Select<'a> {
    pub syntax: &'a dyn Syntax,
    pub schema: &'a Schema,
    pub source: &'a Source,
    pub group: &'a Group,
    pub freshness: Freshness,
}

impl Select<'_> {
    pub fn sql(&self) -> Sql {
        let [open, close] = self.brackets();
        let (paging, notes) = (self.source.paging.as_ref(), self.notes());
        let mut sql = Sql::default();
        if let Some(paging) = paging {
            sql.push("WITH ").append(&paging.definition).push(" ");
        }
        let total = paging.and_then(|paging| paging.total.as_ref()).filter(|_| !notes.is_empty());
        if (self.group.branches.len() > 1 || total.is_some())
            && self.syntax.can().types_unions_by_first_branch
        {
            self.typing_branch(&mut sql);
        }
        let width = self.width();
        sql.list(" UNION ALL ", self.group.branches.iter().enumerate(), |sql, (number, branch)| {
            let (parent, rows) = self.reach(branch);
            sql.push_all([&open, "SELECT "]).number(number);
            let mut columns = vec![None; 1 + width];
            for (table, alias, placed) in
                [(branch.parent(), &parent, &branch.parent_key), (branch.table, &rows.alias, &branch.own)]
            {
                for &(column, place) in placed {
                    columns[place] = Some((&self.schema.tables[table].columns[column], alias));
                }
            }
            let tip = |place| {
                let name = self.history().filter(|_| number == 0 && self.tip_place() == Some(place));
                name.map_or("NULL".into(), |name| {
                    history::tip(self.syntax, name, self.schema.root(), &rows.alias)
                })
            };
            for (place, column) in columns.iter().enumerate().skip(1) {
                match column {
                    Some((column, alias)) => self.syntax.selecting(sql.push(", "), column, alias),
                    None => _ = sql.push_all([", ", &tip(place)]),
                }
            }
            for note in notes {
                sql.push_all([", ", if number == 0 { note } else { "NULL" }]);
            }
            if self.has_column_for_tip() {
                sql.push_all([", ", &tip(1 + width + notes.len())]);
            }
            match self.unheld() {
                Some(unheld) if number == 0 => {
                    let server = Vocabulary::of(self.syntax.can().backend).server;
                    sql.push(", CASE WHEN ").append(unheld).push_all([" THEN ", server, " END"]);
                }
                Some(_) => _ = sql.push(", NULL"),
                None => {}
            }
            sql.push(" FROM ").append(&rows.from).filter(&rows.filter).push(&close);
        });
        if let Some((from, filter)) = total {
            let rest = notes.len() - 1 + usize::from(self.has_column_for_tip());
            let (before, after) = (", NULL".repeat(width), ", NULL".repeat(rest));
            sql.push(&format!(
                " UNION ALL SELECT {}{before}, count(*){after} FROM ",
                self.group.branches.len()
            ))
            .append(from)
            .filter(filter);
        }
        sql
    }

    /// The columns of all its branches. The notes come after them.
    pub fn width(&self) -> usize {
        self.group.columns.len()
    }

    /// The source's notes, if the roots are in this select.
    pub fn notes(&self) -> &[String] {
        if self.group.branches[0].link().is_none() { self.source.notes() } else { &[] }
    }

    /// The name of the roots' history, if they are in this select and have one.
    fn history(&self) -> Option<&'static str> {
        self.schema.root().history.filter(|_| self.group.branches[0].link().is_none())
    }

    /// The place of that history's last entry: one that the roots leave empty if it can share it, or else after the notes.
    pub fn tip_place(&self) -> Option<usize> {
        self.history()?;
        let (roots, after_notes) = (&self.group.branches[0], 1 + self.width() + self.notes().len());
        let is_empty = |place: &usize| roots.own.iter().all(|(_, taken)| taken != place);
        let shared = (1..=self.width()).find(is_empty).filter(|_| self.syntax.can().types_each_value);
        Some(shared.unwrap_or(after_notes))
    }

    pub fn has_column_for_tip(&self) -> bool {
        self.tip_place().is_some_and(|place| place > self.width())
    }

    /// The source's condition, if the roots are in this select. The server's number comes last.
    pub fn unheld(&self) -> Option<&Sql> {
        self.source.unheld.as_ref().filter(|_| self.group.branches[0].link().is_none())
    }

    /// What goes before and after each select of a union, so that it is as fresh as it has to be.
    fn brackets(&self) -> [String; 2] {
        let lock = self.syntax.fresh_read_clause().filter(|_| self.freshness == Freshness::Latest);
        lock.map(|lock| ["(".into(), format!("{lock})")]).unwrap_or_default()
    }

    /// Selects every column and no row. Without it a column that starts with two NULLs becomes text.
    fn typing_branch(&self, sql: &mut Sql) {
        let mut tables = Vec::from_iter(self.group.columns.iter().map(|(table, _)| *table));
        sql.push("SELECT 0");
        for &(table, column) in &self.group.columns {
            self.syntax.selecting(
                sql.push(", "),
                &self.schema.tables[table].columns[column],
                &format!("t{table}"),
            );
        }
        for note in self.notes() {
            sql.push_all([", ", note]);
        }
        sql.push(if self.has_column_for_tip() { ", CAST(NULL AS text)" } else { "" });
        sql.push(if self.unheld().is_some() { ", CAST(NULL AS bigint)" } else { "" });
        tables.sort_unstable();
        tables.dedup();
        sql.push(" FROM ").list(", ", tables, |sql, table| {
            sql.push(&format!("{} AS t{table}", self.schema.tables[table].quoted));
        });
        sql.push_all([
            if self.notes().is_empty() { "" } else { ", holdfast_page AS page" },
            " WHERE 1 = 0 UNION ALL ",
        ]);
    }

    /// The alias of the branch's parents, and its rows.
    fn reach(&self, branch: &Branch) -> (String, Source) {
        let Source { from, filter, alias, unheld, .. } = self.source;
        let mut rows = Source::new(from.clone(), filter.clone(), alias.clone());
        if let Some(unheld) = unheld.as_ref().filter(|_| !branch.path.is_empty()) {
            rows = rows.narrowed(unheld);
        }
        let mut parent = String::new();
        for (depth, &(table, link)) in branch.path.iter().enumerate() {
            let table = &self.schema.tables[table];
            let link = &table.links[link];
            parent.clone_from(&rows.alias);
            rows = self.join(rows, table, link, format!("t{}", depth + 1));
            if link.child != table.index {
                let last = depth + 1 == branch.path.len();
                rows = if last { self.top_level(rows, link) } else { self.every_level(rows, link) };
            }
        }
        (parent, rows)
    }

    fn join(&self, mut rows: Source, parent: &Table, link: &LinkLayout, alias: String) -> Source {
        let child = &self.schema.tables[link.child];
        rows.from.push_all([self.syntax.ordered_join(), &child.quoted, " AS ", &alias, " ON "]);
        rows.from.append(&link_condition(self.syntax, (parent, &rows.alias), link, (child, &alias)));
        Source { alias, ..rows }
    }

    fn top_level(&self, mut rows: Source, entry: &LinkLayout) -> Source {
        top_level_condition(&mut rows.filter, &self.schema.tables[entry.child], entry, &rows.alias);
        rows
    }

    /// Widens the rows that `entry` reaches to all that hang below them.
    fn every_level(&self, rows: Source, entry: &LinkLayout) -> Source {
        let table = &self.schema.tables[entry.child];
        let keeps_entry =
            |link: &LinkLayout| entry.columns.owning().all(|a| link.columns.copied().any(|b| (a, a) == b));
        if table.recursive_links().all(keeps_entry) {
            return rows;
        }
        let alias = rows.alias.clone();
        // Also those that are not at the top, so that a cycle through one of them shows.
        let top = rows;
        let key = |sql: &mut Sql, alias: &str| {
            sql.list(", ", table.identity.iter().enumerate(), |sql, (index, &column)| {
                sql.push(&format!("{alias}.{} AS k{index}", table.columns[column].quoted));
            });
        };
        let rows_of = |tree: &str, alias: &str| {
            let mut sql = Sql::new(format!("{}{} AS {alias} ON ", self.syntax.ordered_join(), table.quoted));
            sql.list(" AND ", table.identity.iter().enumerate(), |sql, (index, &column)| {
                sql.push(&format!("{alias}.{} = {tree}.k{index}", table.columns[column].quoted));
            });
            sql
        };
        let mut from = Sql::new("(WITH RECURSIVE ");
        // In here MariaDB cannot see the statement's own `WITH` clause.
        if let Some(paging) = &self.source.paging {
            from.append(&paging.definition).push(", ");
        }
        let [open, close] = self.brackets();
        key(from.push_all(["holdfast_tree AS (", &open, "SELECT "]), &alias);
        from.push(", 0 AS depth FROM ").append(&top.from).filter(&top.filter);
        key(from.push_all([&close, " UNION ", &open, "SELECT "]), "below");
        from.push(", holdfast_tree.depth + 1 FROM holdfast_tree").append(&rows_of("holdfast_tree", "above"));
        from.push_all([self.syntax.ordered_join(), &table.quoted, " AS below ON "]);
        from.list(" OR ", table.recursive_links(), |sql, link| {
            sql.list(" AND ", link.columns.copied(), |sql, (column, source)| {
                sql.push_all([
                    "above.",
                    &table.columns[source].quoted,
                    " = below.",
                    &table.columns[column].quoted,
                ]);
            });
        });
        // Rows that deep already fail the load, so it need not follow a longer chain to its end.
        from.push(" WHERE holdfast_tree.depth < ").number(DEEPEST).push_all([&close, ") SELECT DISTINCT "]);
        from.list(", ", 0..table.identity.len(), |sql, index| _ = sql.push("k").number(index));
        from.push(" FROM holdfast_tree) AS tree").append(&rows_of("tree", &alias));
        Source::new(from, Sql::default(), alias)
    }
}
