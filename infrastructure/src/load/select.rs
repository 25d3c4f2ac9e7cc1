//! Writes the load statement.
//!
//! Each branch returns the rows of one collection: its number, the key of each row's parent, and its
//! own columns, with NULL in those of the other branches. The parent's key is taken from the parent's
//! row, not from the foreign key, which a collation may allow to differ from it.

use crate::cell::Row;
use crate::dialect::{Dialect, Operand, Relation};
use crate::layout::LinkLayout;
use crate::schema::{Column, Schema, Table};
use crate::sql::Sql;
use crate::write::matching;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Freshness {
    /// What the statement or its transaction sees.
    Snapshot,
    /// The latest commits, though the transaction has read before.
    Latest,
}

/// Some rows of one table, with the joins that reach them.
#[derive(Clone)]
pub(crate) struct Source {
    pub from: Sql,
    pub filter: Sql,
    alias: String,
}

impl Source {
    pub fn all(root: &Table) -> Self {
        Self { from: Sql::new(format!("{} AS t", root.quoted)), filter: Sql::default(), alias: "t".into() }
    }

    /// The roots with these ids, as `t`.
    pub fn keyed(dialect: &dyn Dialect, root: &Table, keys: &[Row]) -> Self {
        let mut source = Self::all(root);
        if let [key] = keys {
            source.filter =
                matching(dialect, root, &root.id_columns, "t.", |index| Operand::Cell(&key[index]));
        } else {
            let mut from = Sql::default();
            dialect.relation(
                &mut from,
                &Relation { table: root, columns: &root.pick(&root.id_columns), rows: keys },
            );
            from.push(dialect.ordered_join()).append(&source.from).push(" ON ");
            from.append(&matching(dialect, root, &root.id_columns, "t.", Operand::Relation));
            source.from = from;
        }
        source
    }
}

/// A link, as (parent table, index among its links).
pub(super) type LinkId = (usize, usize);

pub(super) struct Branch<'s> {
    /// The links from the root to these rows. Only the last may be recursive.
    path: Vec<LinkId>,
    pub table: &'s Table,
    pub parent_key: Vec<&'s Column>,
}

impl<'s> Branch<'s> {
    pub fn all(schema: &'s Schema) -> Vec<Self> {
        let mut branches = vec![Self { path: Vec::new(), table: schema.root(), parent_key: Vec::new() }];
        let mut next = 0;
        while let Some(branch) = branches.get(next) {
            let (table, path) = (branch.table, branch.path.clone());
            // The rows below a recursive link are found from those above it.
            if path.last().is_none_or(|&(parent, _)| parent != table.index) {
                branches.extend(table.links.iter().enumerate().map(|(index, link)| Self {
                    path: path.iter().copied().chain([(table.index, index)]).collect(),
                    table: &schema.tables[link.child],
                    parent_key: link.columns.to.iter().map(|&column| &table.columns[column]).collect(),
                }));
            }
            next += 1;
        }
        branches
    }

    pub fn link(&self) -> Option<LinkId> {
        self.path.last().copied()
    }

    pub fn loaded(&self) -> impl Iterator<Item = (usize, &'s Column)> + use<'s> {
        self.table.columns.iter().enumerate().filter(|(_, column)| column.loaded)
    }

    pub fn width(&self) -> usize {
        self.parent_key.len() + self.loaded().count()
    }
}

pub(super) struct Select<'a> {
    pub dialect: &'static dyn Dialect,
    pub schema: &'a Schema,
    pub source: &'a Source,
    pub branches: &'a [Branch<'a>],
    pub freshness: Freshness,
}

impl Select<'_> {
    pub fn sql(&self) -> Sql {
        let lock = self.dialect.fresh_read_clause().filter(|_| self.freshness == Freshness::Latest);
        let total: usize = self.branches.iter().map(Branch::width).sum();
        let mut sql = Sql::default();
        if self.branches.len() > 1 && self.dialect.types_unions_by_first_branch() {
            self.typing_branch(&mut sql);
        }
        let mut before = 0;
        sql.list(" UNION ALL ", self.branches.iter().enumerate(), |sql, (number, branch)| {
            let (parent, rows) = self.reach(branch);
            sql.push_all([
                if lock.is_some() { "(SELECT " } else { "SELECT " },
                &number.to_string(),
                &", NULL".repeat(before),
            ]);
            columns(sql, branch, &parent, &rows.alias);
            before += branch.width();
            sql.push_all([&", NULL".repeat(total - before), " FROM "])
                .append(&rows.from)
                .filter(&rows.filter);
            if let Some(lock) = lock {
                sql.push_all([lock, ")"]);
            }
        });
        sql
    }

    /// Selects every column and no row. Without it a column that starts with two NULLs becomes text.
    fn typing_branch(&self, sql: &mut Sql) {
        let mut tables = Vec::new();
        sql.push("SELECT 0");
        for branch in self.branches {
            let parent = branch.link().map_or(0, |(parent, _)| parent);
            columns(sql, branch, &format!("t{parent}"), &format!("t{}", branch.table.index));
            tables.extend([parent, branch.table.index]);
        }
        tables.sort_unstable();
        tables.dedup();
        sql.push(" FROM ").list(", ", tables, |sql, table| {
            sql.push(&format!("{} AS t{table}", self.schema.tables[table].quoted));
        });
        sql.push(" WHERE 1 = 0 UNION ALL ");
    }

    /// The alias of the branch's parents, and its rows.
    fn reach(&self, branch: &Branch) -> (String, Source) {
        let (mut parent, mut rows) = (String::new(), self.source.clone());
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
        // Within a tree the kept columns agree, and comparing them lets the root's index serve.
        let compared = if link.child == parent.index { usize::MAX } else { link.columns.by.len() };
        rows.from.push_all([self.dialect.ordered_join(), &child.quoted, " AS ", &alias, " ON "]);
        rows.from.list(" AND ", link.columns.copied().take(compared), |sql, (column, source)| {
            sql.push_all([
                &rows.alias,
                ".",
                &parent.columns[source].quoted,
                " = ",
                &alias,
                ".",
                &child.columns[column].quoted,
            ]);
        });
        for (column, tag) in &link.columns.tags {
            let column = &child.columns[*column];
            self.dialect.matches(
                rows.from.push(" AND "),
                column,
                &format!("{alias}.{}", column.quoted),
                Operand::Cell(tag),
            );
        }
        Source { alias, ..rows }
    }

    fn recursive_links<'t>(&self, table: &'t Table) -> impl Iterator<Item = &'t LinkLayout> + use<'t> {
        table.links.iter().filter(|link| link.child == table.index)
    }

    /// Leaves out the rows that hang below another row of their own table.
    fn top_level(&self, mut rows: Source, entry: &LinkLayout) -> Source {
        let table = &self.schema.tables[entry.child];
        for &column in self.recursive_links(table).flat_map(|link| &link.columns.by) {
            if !entry.columns.filled().any(|filled| filled == column) {
                rows.filter.and().push_all([&rows.alias, ".", &table.columns[column].quoted, " IS NULL"]);
            }
        }
        rows
    }

    /// Widens the rows that `entry` reaches to all that hang below them.
    fn every_level(&self, rows: Source, entry: &LinkLayout) -> Source {
        let table = &self.schema.tables[entry.child];
        let keeps_entry =
            |link: &LinkLayout| entry.columns.owning().all(|a| link.columns.copied().any(|b| (a, a) == b));
        if self.recursive_links(table).all(keeps_entry) {
            return rows;
        }
        let alias = rows.alias.clone();
        let top = self.top_level(rows, entry);
        let key = |sql: &mut Sql, alias: &str| {
            sql.list(", ", table.identity.iter().enumerate(), |sql, (index, &column)| {
                sql.push(&format!("{alias}.{} AS k{index}", table.columns[column].quoted));
            });
        };
        let rows_of = |tree: &str, alias: &str| {
            let mut sql = Sql::new(format!("{}{} AS {alias} ON ", self.dialect.ordered_join(), table.quoted));
            sql.list(" AND ", table.identity.iter().enumerate(), |sql, (index, &column)| {
                sql.push(&format!("{alias}.{} = {tree}.k{index}", table.columns[column].quoted));
            });
            sql
        };
        let mut from = Sql::new("(WITH RECURSIVE holdfast_tree AS (SELECT ");
        key(&mut from, &alias);
        from.push(" FROM ").append(&top.from).filter(&top.filter);
        key(from.push(" UNION SELECT "), "below");
        from.push(" FROM holdfast_tree").append(&rows_of("holdfast_tree", "above"));
        from.push_all([self.dialect.ordered_join(), &table.quoted, " AS below ON "]);
        from.list(" OR ", self.recursive_links(table), |sql, link| {
            sql.list(" AND ", link.columns.copied(), |sql, (column, source)| {
                sql.push_all([
                    "above.",
                    &table.columns[source].quoted,
                    " = below.",
                    &table.columns[column].quoted,
                ]);
            });
        });
        from.push(") SELECT * FROM holdfast_tree) AS tree").append(&rows_of("tree", &alias));
        Source { from, filter: Sql::default(), alias }
    }
}

fn columns(sql: &mut Sql, branch: &Branch, parent: &str, own: &str) {
    branch.parent_key.iter().for_each(|column| column.selecting(sql.push(", "), parent));
    branch.loaded().for_each(|(_, column)| column.selecting(sql.push(", "), own));
}
