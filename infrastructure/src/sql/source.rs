//! Where the rows of a load come from.

use crate::catalog::Table;
use crate::mapping::LinkLayout;
use crate::sql::{Operand, Relation, Sql, Syntax, matching};
use crate::value::{Cell, Row};

/// Some rows of one table, with the joins that reach them.
#[derive(Clone)]
pub(crate) struct Source {
    pub from: Sql,
    pub filter: Sql,
    pub alias: String,
    pub paging: Option<Paging>,
}

/// What a load adds when its roots come from `holdfast_page`.
#[derive(Clone)]
pub(crate) struct Paging {
    /// Of `holdfast_page`, for a `WITH` clause.
    pub definition: Sql,
    /// Expressions to return with each root. The first is an integer.
    pub notes: Vec<String>,
    /// The table and condition of rows to count.
    pub total: Option<(Sql, Sql)>,
}

impl Source {
    /// Every root, as `t`.
    pub fn all(syntax: &dyn Syntax, root: &Table) -> Self {
        Self {
            from: Sql::new(format!("{} AS t", root.quoted)),
            filter: tagged(syntax, root, &root.tags, "t"),
            alias: "t".into(),
            paging: None,
        }
    }

    /// The roots with these ids, as `t`.
    pub fn keyed(syntax: &dyn Syntax, root: &Table, keys: &[Row]) -> Self {
        let mut source = Self::all(syntax, root);
        if let ([key], &[id]) = (keys, &root.id_columns[..]) {
            let column = &root.columns[id];
            syntax.matches_id(source.filter.and(), root, column, &format!("t.{}", column.quoted), &key[0]);
        } else if let [key] = keys {
            source = source.narrowed(&matching(syntax, root, &root.id_columns, "t.", |index| {
                Operand::Cell(&key[index])
            }));
        } else {
            let mut from = Sql::default();
            syntax.relation(&mut from, &Relation::new(root, &root.pick(&root.id_columns), keys));
            from.push(syntax.ordered_join()).append(&source.from).push(" ON ");
            from.append(&matching(syntax, root, &root.id_columns, "t.", Operand::Relation));
            source.from = from;
        }
        source
    }

    /// Adds a condition, unless it is empty.
    pub fn narrowed(mut self, condition: &Sql) -> Self {
        if !condition.is_empty() {
            self.filter.and().append(condition);
        }
        self
    }

    pub fn select(&self, columns: &str) -> Sql {
        let mut sql = Sql::new(format!("SELECT {columns} FROM "));
        sql.append(&self.from).filter(&self.filter);
        sql
    }

    /// These columns of its table, as a load would have them.
    pub fn select_columns(&self, syntax: &dyn Syntax, table: &Table, columns: &[usize]) -> Sql {
        let mut sql = Sql::statement(["SELECT "]);
        sql.list(", ", columns, |sql, &column| syntax.selecting(sql, &table.columns[column], &self.alias));
        sql.push(" FROM ").append(&self.from).filter(&self.filter);
        sql
    }

    pub fn notes(&self) -> &[String] {
        self.paging.as_ref().map_or(&[], |paging| &paging.notes)
    }
}

/// The condition that a child's row is in this collection of a parent's. Each comes with its alias.
pub(crate) fn link_condition(
    syntax: &dyn Syntax,
    (parent, above): (&Table, &str),
    link: &LinkLayout,
    (child, below): (&Table, &str),
) -> Sql {
    // Within a tree the kept columns agree, and comparing them lets the root's index serve.
    let compared: Vec<_> = if link.child == parent.index {
        link.columns.copied().collect()
    } else {
        link.columns.key().collect()
    };
    let mut sql = Sql::default();
    for (column, source) in compared {
        sql.and().push_all([
            above,
            ".",
            &parent.columns[source].quoted,
            " = ",
            below,
            ".",
            &child.columns[column].quoted,
        ]);
    }
    if !link.columns.tags.is_empty() {
        sql.and().absorb(tagged(syntax, child, &link.columns.tags, below));
    }
    sql
}

/// The condition that the row called `alias` holds these constants.
pub(crate) fn tagged(syntax: &dyn Syntax, table: &Table, tags: &[(usize, Cell)], alias: &str) -> Sql {
    let columns = Vec::from_iter(tags.iter().map(|(column, _)| *column));
    matching(syntax, table, &columns, &format!("{alias}."), |index| Operand::Cell(&tags[index].1))
}

/// Adds to `condition` that a row which `entry` reaches hangs below no other row of its own table.
pub(crate) fn top_level_condition(condition: &mut Sql, table: &Table, entry: &LinkLayout, alias: &str) {
    for &column in table.recursive_links().flat_map(|link| &link.columns.by) {
        if !entry.columns.filled().any(|filled| filled == column) {
            condition.and().push_all([alias, ".", &table.columns[column].quoted, " IS NULL"]);
        }
    }
}
