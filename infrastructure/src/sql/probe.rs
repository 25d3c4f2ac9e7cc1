//! Asks the database what its own indexes and checks make of rows that are not stored.
//!
//! The rows form a relation with the table's name and column names, on which the catalog's expressions
//! can be evaluated as they stand.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use crate::catalog::{ColumnFacts, ForeignKeyFacts, KeyPart, Nulls, Table, TableId, UniqueFacts, UniqueKey};
use crate::mapping::TableName;
use crate::plan::{Question, Specimen, Topic};
use crate::sql::{Operand, Relation, Sql, Syntax};
use crate::value::{Cell, Kind, Row};

/// A specimen with its index.
type Numbered<'q, 's> = (usize, &'q Specimen<'s>);

/// Selects whose rows together are the answer.
pub(crate) fn probes(syntax: &dyn Syntax, Question { topic, table, specimens }: &Question) -> Vec<Sql> {
    let capacity = syntax.can().statement;
    let widest = specimens.iter().map(|specimen| 1 + 2 * specimen.row.len()).max().unwrap_or(1);
    let heaviest = specimens.iter().map(|it| it.row.iter().map(Cell::size).sum()).max().unwrap_or(1);
    let size = capacity.rows.min(capacity.parameters / widest).min(capacity.bytes / heaviest.max(1)) / 2;
    let numbered = Vec::from_iter(specimens.iter().enumerate());
    let blocks = || numbered.chunks(size.max(1));
    let pairs =
        || blocks().enumerate().flat_map(|(rank, one)| blocks().skip(rank).map(move |other| (one, other)));
    let probe = Probe { syntax, table, topic };
    match topic {
        Topic::Collisions(key) => pairs().map(|(one, other)| probe.collisions(key, one, other)).collect(),
        Topic::Occupants(key) => blocks().map(|block| probe.occupants(key, block)).collect(),
        Topic::Breaches => blocks().map(|block| probe.breaches(block)).collect(),
        Topic::Ties(key) => {
            let of = |id: &TableId| {
                Vec::from_iter(numbered.iter().copied().filter(|(_, it)| it.table.facts.id == *id))
            };
            let (users, used) = (of(&key.from), of(&key.to));
            let pairs = users
                .chunks(size.max(1))
                .flat_map(|users| used.chunks(size.max(1)).map(move |used| (users, used)));
            pairs.map(|(users, used)| probe.ties(key, users, used)).collect()
        }
        Topic::Referrers(key) => blocks().map(|block| probe.referrers(key, block)).collect(),
        Topic::DistantReferrers => Vec::new(),
    }
}

struct Probe<'a> {
    syntax: &'a dyn Syntax,
    table: &'a Table,
    topic: &'a Topic<'a>,
}

impl Probe<'_> {
    fn collisions(&self, key: &UniqueKey, one: &[Numbered], other: &[Numbered]) -> Sql {
        let index = self.index(key);
        let mut sql = Sql::new("SELECT a.n, b.n FROM ");
        sql.absorb(self.entries(&index, Some(one)))
            .push(" AS a JOIN ")
            .absorb(self.entries(&index, Some(other)));
        sql.push_all([" AS b ON a.n < b.n AND ", &collide(&index)]);
        sql
    }

    fn occupants(&self, key: &UniqueKey, specimens: &[Numbered]) -> Sql {
        let index = self.index(key);
        let mut sql = Sql::new("SELECT a.n, a.n FROM ");
        sql.absorb(self.entries(&index, Some(specimens)))
            .push(" AS a JOIN ")
            .absorb(self.entries(&index, None));
        sql.push_all([" AS b ON ", &collide(&index)]);
        sql
    }

    fn breaches(&self, specimens: &[Numbered]) -> Sql {
        let facts = &self.table.facts;
        let mut sql = Sql::new("SELECT holdfast_n, holdfast_n FROM ");
        sql.absorb(self.trial(&facts.columns_read(facts.checks.iter().map(String::as_str)), specimens));
        sql.push(" WHERE ").list(" OR ", &facts.checks, |sql, check| _ = sql.push_all(["NOT (", check, ")"]));
        sql
    }

    fn ties(&self, key: &ForeignKeyFacts, users: &[Numbered], used: &[Numbered]) -> Sql {
        let mut sql = Sql::new("SELECT a.holdfast_n, b.holdfast_n FROM ");
        sql.absorb(self.side(users, key.columns.iter().map(|(from, _)| from))).push(" AS a");
        sql.absorb(self.referred(key, used));
        sql
    }

    fn referrers(&self, key: &ForeignKeyFacts, used: &[Numbered]) -> Sql {
        let from = TableName {
            schema: Some(key.from.schema.as_str()).filter(|it| !it.is_empty()),
            table: &key.from.name,
        };
        let mut sql = Sql::new("SELECT b.holdfast_n, count(*) FROM ");
        sql.push_all([&self.syntax.can().quote_table(from), " AS a"]);
        sql.absorb(self.referred(key, used)).push(" GROUP BY b.holdfast_n");
        sql
    }

    /// Joins each row of `a` to the specimen `b` that it refers to.
    fn referred(&self, key: &ForeignKeyFacts, used: &[Numbered]) -> Sql {
        let (mut sql, can) = (Sql::new(" JOIN "), self.syntax.can());
        sql.absorb(self.side(used, key.columns.iter().map(|(_, to)| to))).push(" AS b ON ");
        sql.list(" AND ", &key.columns, |sql, (from, to)| {
            _ = sql.push_all(["b.", &can.quote(to), " = a.", &can.quote(from)])
        });
        sql
    }

    /// The specimens with their columns of a foreign key.
    fn side<'n>(&self, specimens: &[Numbered], names: impl Iterator<Item = &'n String>) -> Sql {
        let table = specimens[0].1.table;
        let read = Vec::from_iter(names.filter_map(|name| table.facts.column(name)));
        let mut sql = Sql::new("(SELECT * FROM ");
        sql.absorb(Probe { table, ..*self }.trial(&read, specimens)).push(")");
        sql
    }

    fn index(&self, key: &UniqueKey) -> UniqueFacts {
        key.index.map(|index| self.table.facts.uniques[index].clone()).unwrap_or_else(|| {
            let parts = key
                .columns
                .iter()
                .map(|&column| KeyPart::new(self.table.columns[column].quoted.clone(), None));
            UniqueFacts { parts: parts.collect(), nulls: key.nulls, ..UniqueFacts::default() }
        })
    }

    /// What the index holds for the specimens, as `n`, `p0`, `p1` and so on, or else for the stored rows.
    fn entries(&self, index: &UniqueFacts, specimens: Option<&[Numbered]>) -> Sql {
        let mut sql = Sql::new(if specimens.is_some() { "(SELECT holdfast_n AS n, " } else { "(SELECT " });
        sql.list(", ", index.parts.iter().enumerate(), |sql, (place, part)| {
            _ = sql.push_all([&part.expression, " AS p"]).number(place)
        });
        match specimens {
            Some(specimens) => sql
                .push(" FROM ")
                .absorb(self.trial(&self.table.facts.columns_read(index.expressions()), specimens)),
            None => sql.push_all([" FROM ", &self.table.quoted]),
        };
        sql.filter(&Sql::new(index.predicate.clone().unwrap_or_default())).push(")");
        sql
    }

    /// The specimens under the table's name, with the columns `read` and `holdfast_n`.
    fn trial(&self, read: &[&ColumnFacts], specimens: &[Numbered]) -> Sql {
        let can = self.syntax.can();
        let stored = Vec::from_iter(read.iter().copied().filter(|column| column.computed.is_none()));
        let mut by_mapping = specimens.to_vec();
        by_mapping.sort_by_key(|(_, specimen)| std::ptr::from_ref(specimen.table));
        let mut sql = Sql::new("(");
        let groups = by_mapping.chunk_by(|a, b| std::ptr::eq(a.1.table, b.1.table));
        sql.list(" UNION ALL ", groups, |sql, group| self.select(sql, &stored, group));
        let name = can.quote(&self.table.facts.id.name);
        sql.push_all([") AS ", &name]);
        for (column, expression) in read.iter().filter_map(|column| Some((column, column.computed.as_ref()?)))
        {
            let mut wider =
                Sql::new(format!("(SELECT {name}.*, {expression} AS {} FROM ", can.quote(&column.name)));
            wider.absorb(sql).push_all([") AS ", &name]);
            sql = wider;
        }
        sql
    }

    /// For specimens of one mapping. What that does not write comes from the stored row, or from the default.
    fn select(&self, sql: &mut Sql, read: &[&ColumnFacts], specimens: &[Numbered]) {
        let (syntax, table) = (self.syntax, specimens[0].1.table);
        let (counter, written) =
            (table.counter(), Vec::from_iter(read.iter().filter_map(|it| table.written(&it.name))));
        let columns = [table.pick(&table.identity), table.pick(&written), vec![Some(&counter)]].concat();
        let cells = |(number, specimen): &Numbered| -> Row {
            let identity = specimen.stored.clone().unwrap_or_else(|| vec![Cell::Null; table.identity.len()]);
            let values = written.iter().map(|&column| {
                let (cell, limits) =
                    (known(table, column, &specimen.row[column]), &table.columns[column].facts.limits);
                // Specimens meet each other as texts, with no column to parse them.
                let is_pairwise = matches!(self.topic, Topic::Collisions(_)) && !limits.holds_arrays;
                if is_pairwise { limits.respelling.one_form(cell) } else { cell }
            });
            identity.into_iter().chain(values).chain([Cell::Int(*number as i128)]).collect()
        };
        let rows = Vec::from_iter(specimens.iter().map(cells));
        sql.push("SELECT v.c").number(columns.len() - 1).push(" AS holdfast_n");
        let mut places = table.identity.len()..;
        for live in read {
            let name = syntax.can().quote(&live.name);
            match (table.written(&live.name), &live.default) {
                (Some(column), _) => {
                    let operand = Operand::Relation(places.next().unwrap_or_default());
                    syntax.as_stored(sql.push(", "), &table.columns[column], operand);
                }
                (None, Some(default)) if !live.counts_up => {
                    let found = &table.columns[table.identity[0]].quoted;
                    sql.push_all([
                        ", CASE WHEN t.",
                        found,
                        " IS NULL THEN ",
                        default,
                        " ELSE t.",
                        &name,
                        " END",
                    ]);
                }
                (None, _) => _ = sql.push_all([", t.", &name]),
            }
            sql.push_all([" AS ", &name]);
        }
        let relation = Relation::new(table, &columns, &rows);
        syntax.relation(sql.push(" FROM "), &relation);
        sql.push_all([" LEFT JOIN ", &table.quoted, " AS t ON "]).absorb(relation.finds_rows(syntax));
    }
}

/// A number that has yet to be generated stands as one that no row is likely to have. NULL would make a range
/// around it endless.
fn known(table: &Table, column: usize, cell: &Cell) -> Cell {
    match cell {
        Cell::Pending(ticket) if table.columns[column].kind == Kind::Int => {
            let quarter = (table.ceiling(column) / 4).max(1);
            Cell::Int(2 * quarter + i128::from(FixedState::default().hash_one(ticket)) % quarter)
        }
        Cell::Pending(_) => Cell::Null,
        _ => cell.clone(),
    }
}

/// The condition that the entries `a` and `b` cannot both be in the index.
fn collide(index: &UniqueFacts) -> String {
    let part = |(place, KeyPart { operator, .. }): (usize, &KeyPart)| match index.nulls {
        Nulls::Distinct => format!("a.p{place} {operator} b.p{place}"),
        Nulls::Equal => {
            format!("(a.p{place} {operator} b.p{place} OR (a.p{place} IS NULL AND b.p{place} IS NULL))")
        }
    };
    Vec::from_iter(index.parts.iter().enumerate().map(part)).join(" AND ")
}
