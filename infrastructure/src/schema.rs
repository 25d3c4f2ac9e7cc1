//! A layout joined with what the live database says about its tables.
//!
//! A model does not know that a column is a `varchar(70)`, keeps two decimals or is part of a unique
//! index. The database does, and exact values and a working order of writes both depend on it.

mod create;
mod facts;
mod keys;
mod limits;

use std::ops::Deref;
use std::sync::Arc;

pub(crate) use create::create_tables;
pub(crate) use facts::{
    ColumnFacts, Comparison, ForeignKeyFacts, Nulls, Strength, TableFacts, UniqueFacts, UuidForm,
};
use holdfast_application::{Error, Fault, Result};
pub(crate) use keys::{Reference, UniqueKey};
pub(crate) use limits::{Fraction, Limits, Repertoire};
use sea_orm::sea_query::{Expr, Query};

use crate::cell::Kind;
use crate::dialect::Dialect;
use crate::layout::{AggregateLayout, ColumnLayout, OPERAND, TableLayout};
use crate::session::Session;
use crate::sql::Sql;

pub(crate) struct Schema {
    pub layout: Arc<AggregateLayout>,
    /// One for each of the layout's, in its order.
    pub tables: Vec<Table>,
}

pub(crate) struct Table {
    aggregate: Arc<AggregateLayout>,
    pub index: usize,
    pub quoted: String,
    pub columns: Vec<Column>,
    pub uniques: Vec<UniqueKey>,
    pub references: Vec<Reference>,
    /// Every unique index by name, mapped or not, to explain a violation.
    pub indexes: Vec<UniqueFacts>,
    pub has_rowid: bool,
    pub returns_rows: bool,
}

pub(crate) struct Column {
    layout: ColumnLayout,
    pub facts: ColumnFacts,
    pub quoted: String,
    /// The quoted table and column that it refers to.
    pub target: Option<(String, String)>,
    select: Template,
    save: Template,
}

/// An expression, cut where its operand goes.
struct Template(Vec<String>);

impl Schema {
    pub async fn read(session: &Session<'_>, layout: &Arc<AggregateLayout>) -> Result<Self> {
        let mut facts = Vec::new();
        for table in &layout.tables {
            facts.push(session.dialect().describe(session, table.model.name()).await?.ok_or_else(|| {
                Error::Schema(Fault::new(format!(
                    "{} is stored in table `{}`, which the database does not have; \
                     run your migrations, or call `create_tables`",
                    layout.root.name,
                    table.name(),
                )))
            })?);
        }
        Self::join(session.dialect(), layout, &facts)
    }

    pub fn join(dialect: &dyn Dialect, layout: &Arc<AggregateLayout>, facts: &[TableFacts]) -> Result<Self> {
        let tables =
            facts.iter().enumerate().map(|(index, facts)| Table::join(dialect, layout, index, facts));
        Ok(Self { layout: Arc::clone(layout), tables: tables.collect::<Result<_>>()? })
    }

    pub fn root(&self) -> &Table {
        &self.tables[0]
    }
}

impl Table {
    fn join(
        dialect: &dyn Dialect,
        aggregate: &Arc<AggregateLayout>,
        index: usize,
        facts: &TableFacts,
    ) -> Result<Self> {
        let layout = &aggregate.tables[index];
        let foreign_keys = keys::foreign_keys(aggregate, index, facts);
        let column = |column: &ColumnLayout| {
            let found = facts.column(column.name).cloned().ok_or_else(|| {
                Error::Schema(Fault::new(format!(
                    "table `{}` has no column `{}`, which {} needs; run your migrations, or correct the model",
                    layout.name(),
                    column.name,
                    aggregate.root.name,
                )))
            })?;
            let target = foreign_keys.iter().find_map(|key| {
                let (_, to) = key.columns.iter().find(|(from, _)| from.eq_ignore_ascii_case(column.name))?;
                Some((dialect.quote(&key.table), dialect.quote(to)))
            });
            let select = render(dialect, &column.select_as);
            let plain = select == OPERAND;
            Ok(Column {
                select: Template::new(&dialect.select(select, column, &found, plain)),
                save: Template::new(&render(dialect, &column.save_as)),
                quoted: dialect.quote(column.name),
                layout: column.clone(),
                facts: found,
                target,
            })
        };
        Ok(Self {
            aggregate: Arc::clone(aggregate),
            index,
            quoted: dialect.quote_table(layout.model.name()),
            columns: layout.columns.iter().map(column).collect::<Result<_>>()?,
            uniques: keys::uniques(layout, facts),
            references: foreign_keys.iter().filter_map(|key| keys::reference(layout, key)).collect(),
            indexes: facts.uniques.clone(),
            has_rowid: facts.has_rowid,
            returns_rows: facts.returns_rows,
        })
    }

    /// Orders the tables of all aggregates the same way in every process, parents first.
    pub fn rank(&self) -> (&'static str, &'static str, usize) {
        (self.aggregate.tables[0].name(), self.aggregate.root.name, self.index)
    }

    pub fn column_layouts(&self) -> &[ColumnLayout] {
        &self.aggregate.tables[self.index].columns
    }

    pub fn pick(&self, columns: &[usize]) -> Vec<Option<&Column>> {
        columns.iter().map(|&column| self.columns.get(column)).collect()
    }
}

impl Column {
    /// Writes the expression that reads this column of `alias`, which may be empty.
    pub fn selecting(&self, sql: &mut Sql, alias: &str) {
        self.select.write(sql, |sql| {
            _ = sql.push_all([alias, if alias.is_empty() { "" } else { "." }, &self.quoted])
        });
    }

    /// Writes the model's `save_as` around a value.
    pub fn saving(&self, sql: &mut Sql, value: impl Fn(&mut Sql)) {
        self.save.write(sql, value);
    }

    pub fn has_save_as(&self) -> bool {
        self.save.0.iter().any(|piece| !piece.is_empty())
    }

    /// Whether `=` could find another key than the one that was asked for.
    pub fn needs_exact_match(&self) -> bool {
        self.kind == Kind::Text && self.facts.loose && !self.owning
    }
}

impl Template {
    fn new(expression: &str) -> Self {
        Self(expression.split(OPERAND).map(str::to_owned).collect())
    }

    fn write(&self, sql: &mut Sql, operand: impl Fn(&mut Sql)) {
        for (index, piece) in self.0.iter().enumerate() {
            if index > 0 {
                operand(sql);
            }
            sql.push(piece);
        }
    }
}

impl Deref for Table {
    type Target = TableLayout;

    fn deref(&self) -> &TableLayout {
        &self.aggregate.tables[self.index]
    }
}

impl Deref for Column {
    type Target = ColumnLayout;

    fn deref(&self) -> &ColumnLayout {
        &self.layout
    }
}

fn render(dialect: &dyn Dialect, expression: &Expr) -> String {
    let select = dialect.backend().build(Query::select().expr(expression.clone())).to_string();
    select.trim_start_matches("SELECT ").to_owned()
}
