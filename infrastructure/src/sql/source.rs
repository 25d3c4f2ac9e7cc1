//! Where the rows of a load come from.

use crate::catalog::Table;
use crate::mapping::LinkLayout;
use crate::sql::{Operand, Relation, Sql, Syntax, Vocabulary, matching};
use crate::value::{Cell, Row};

/// Some rows of one table, with the joins that reach them.
#[derive(Clone)]
pub(crate) struct Source {
    pub from: Sql,
    pub filter: Sql,
    pub alias: String,
    pub paging: Option<Paging>,
    /// For a cache: the condition that it does not hold a root as it is. Only those roots come with their children, and
    /// with the number of the server.
    pub unheld: Option<Sql>,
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
        Self::new(
            Sql::new([&root.quoted, " AS t"].concat()),
            tagged(syntax, root, &root.tags, "t"),
            "t".into(),
        )
    }

    pub fn new(from: Sql, filter: Sql, alias: String) -> Self {
        Self { from, filter, alias, paging: None, unheld: None }
    }

    /// The roots with these ids, as `t`.
    pub fn keyed(syntax: &dyn Syntax, root: &Table, keys: &[Row]) -> Self {
        Self::listed(syntax, root, &root.id_columns, keys)
    }

    /// The same for keys that are followed by a version, with the condition that a root has that one.
    pub fn versioned(syntax: &dyn Syntax, root: &Table, rows: &[Row]) -> (Self, Sql) {
        let (columns, place, mut has_version) =
            (root.id_and_version(), root.id_columns.len(), Sql::default());
        if let Some(column) = root.version.map(|column| &root.columns[column]) {
            let version =
                if let [row] = rows { Operand::Cell(&row[place]) } else { Operand::Relation(place) };
            syntax.value(has_version.push_all(["COALESCE(t.", &column.quoted, ", 0) = "]), column, version);
        }
        (Self::listed(syntax, root, &columns, rows), has_version)
    }

    /// The same for a cache, which holds these versions from `server`. It holds none of one whose version is NULL.
    pub fn unless_held(syntax: &dyn Syntax, root: &Table, rows: &[Row], server: i64) -> Self {
        let ((source, has_version), mut unheld) = (Self::versioned(syntax, root, rows), Sql::new("("));
        unheld.absorb(has_version).push_all([" AND ", Vocabulary::of(syntax.can().backend).server, " = "]);
        unheld.bind(server).push(") IS NOT TRUE");
        Self { unheld: Some(unheld), ..source }
    }

    /// `columns` start with those of the id.
    fn listed(syntax: &dyn Syntax, root: &Table, columns: &[usize], keys: &[Row]) -> Self {
        let mut source = Self::all(syntax, root);
        if let [key] = keys {
            let mut is_it = Sql::default();
            match root.id_columns[..] {
                [id] => {
                    let column = &root.columns[id];
                    syntax.matches_id(&mut is_it, root, column, &["t.", &column.quoted].concat(), &key[0]);
                }
                _ => {
                    is_it = matching(syntax, root, &root.id_columns, "t.", |index| Operand::Cell(&key[index]))
                }
            }
            // A plan of its own can leave out all partitions but one.
            if !root.facts.is_elaborate {
                syntax.plan_once(&mut is_it);
            }
            source.filter.and().absorb(is_it);
        } else {
            let mut from = Sql::default();
            syntax.relation(&mut from, &Relation::new(root, &root.pick(columns), keys));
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
