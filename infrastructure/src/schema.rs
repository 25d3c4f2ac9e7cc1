//! A layout joined with what the live database says about its tables.
//!
//! A model does not know that a column is a `varchar(70)`, keeps two decimals or is part of a unique
//! index. The database does, and exact values and a working order of writes both depend on it.

pub(crate) mod create;
mod facts;
mod keys;
mod limits;
mod wanted;

use std::ops::Deref;
use std::sync::Arc;

pub use create::Step;
pub(crate) use create::create_tables;
pub(crate) use facts::{
    ColumnFacts, Comparison, ForeignKeyFacts, Nulls, Strength, TableFacts, UniqueFacts, UuidForm,
};
use holdfast_application::{Error, Fault, Result};
pub(crate) use keys::{Reference, UniqueKey};
pub(crate) use limits::{Fraction, Limits, Repertoire};
use sea_orm::sea_query::{Expr, Query};
pub(crate) use wanted::{Owner, Wanted, serves};

use crate::cell::Kind;
use crate::dialect::Dialect;
use crate::layout::{AggregateLayout, ColumnLayout, Hop, LinkLayout, ModelInfo, OPERAND, TableLayout};
use crate::load::Loading;
use crate::session::Session;
use crate::sql::Sql;

pub(crate) struct Schema {
    pub layout: Arc<AggregateLayout>,
    /// One for each of the layout's, in its order.
    pub tables: Vec<Table>,
    pub loading: Loading,
    /// Where UUIDs come in several forms: the same schema, for aggregates known to have only the usual ones.
    pub usual: Option<Arc<Schema>>,
    /// True of that one.
    pub spells_as_usual: bool,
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
    /// The name of an index that keeps two rows from having one identity.
    pub unique_identity: Option<String>,
    pub is_plain: bool,
    pub cascades: bool,
    pub has_rowid: bool,
    pub returns_rows: bool,
}

pub(crate) struct Column {
    layout: ColumnLayout,
    pub facts: ColumnFacts,
    pub quoted: String,
    /// The quoted table and column that it refers to.
    pub target: Option<(String, String)>,
    /// It is a key or leads to a parent, and the rows to be written have it in the form of its facts.
    pub has_one_uuid_form: bool,
    /// Its expression, before and after the alias of the mapped table and a dot.
    source: (String, String),
    select: Template,
    save: Template,
}

/// An expression, cut where its operand goes.
struct Template(Vec<String>);

impl Schema {
    pub async fn read(session: &Session<'_>, layout: &Arc<AggregateLayout>) -> Result<Self> {
        let describe = async |model: &ModelInfo| {
            session.dialect().describe(session, model.name()).await?.ok_or_else(|| {
                Error::Schema(Fault::new(format!(
                    "{} is stored in table `{}`, which the database does not have; \
                     run your migrations, or call `create_tables`",
                    layout.root.name, model.table,
                )))
            })
        };
        let mut all = Vec::new();
        for table in &layout.tables {
            let mut facts = describe(&table.model).await?;
            for (index, column) in table.columns.iter().enumerate() {
                if let Some(Hop { model, .. }) = column.through.last() {
                    let found = describe(model).await?.column(column.name).cloned();
                    facts.joined.extend(found.map(|found| (index, ColumnFacts { nullable: true, ..found })));
                }
            }
            all.push(facts);
        }
        Self::join(session.dialect(), layout, &all)
    }

    pub fn join(dialect: &dyn Dialect, layout: &Arc<AggregateLayout>, facts: &[TableFacts]) -> Result<Self> {
        let join = || -> Result<Self> {
            let tables =
                facts.iter().enumerate().map(|(index, facts)| Table::join(dialect, layout, index, facts));
            let tables: Vec<_> = tables.collect::<Result<_>>()?;
            Ok(Self {
                layout: Arc::clone(layout),
                loading: Loading::new(dialect, &tables),
                tables,
                usual: None,
                spells_as_usual: false,
            })
        };
        let usual = if dialect.mixes_uuid_forms() { join()?.with_usual_forms().map(Arc::new) } else { None };
        Ok(Self { usual, ..join()? })
    }

    /// `None` if a child's column and its parent's have different usual forms.
    fn with_usual_forms(mut self) -> Option<Self> {
        for (parent, link) in
            self.tables.iter().flat_map(|parent| parent.links.iter().map(move |link| (parent, link)))
        {
            let child = &self.tables[link.child];
            let differs = |(own, source): (usize, usize)| {
                child.columns[own].facts.uuid != parent.columns[source].facts.uuid
            };
            // A parent's other columns keep their forms by looking up what they refer to.
            let is_looked_up = |(_, source): (usize, usize)| {
                parent.columns[source].kind == Kind::Uuid && !parent.has_own_uuid(source)
            };
            if link.columns.copied().any(|pair| differs(pair) || is_looked_up(pair)) {
                return None;
            }
        }
        for table in &mut self.tables {
            for index in 0..table.columns.len() {
                table.columns[index].has_one_uuid_form = table.has_own_uuid(index);
            }
        }
        Some(Self { spells_as_usual: true, ..self })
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
        let column = |(index, column): (usize, &ColumnLayout)| {
            let joined = facts.joined.iter().find(|(joined, _)| *joined == index).map(|(_, facts)| facts);
            let found = if column.through.is_empty() { facts.column(column.name) } else { joined };
            let found = found.cloned().ok_or_else(|| {
                Error::Schema(Fault::new(format!(
                    "table `{}` has no column `{}`, which {} needs; run your migrations, or correct the model",
                    column.through.last().map_or(layout.name(), |hop| hop.model.table),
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
                source: source(dialect, column),
                select: Template::new(&dialect.select(select, column, &found, plain)),
                save: Template::new(&render(dialect, &column.save_as)),
                quoted: dialect.quote(column.name),
                layout: column.clone(),
                facts: found,
                has_one_uuid_form: false,
                target,
            })
        };
        Ok(Self {
            aggregate: Arc::clone(aggregate),
            index,
            quoted: dialect.quote_table(layout.model.name()),
            columns: layout.columns.iter().enumerate().map(column).collect::<Result<_>>()?,
            uniques: keys::uniques(layout, facts),
            references: foreign_keys.iter().filter_map(|key| keys::reference(layout, key)).collect(),
            indexes: facts.uniques.clone(),
            unique_identity: keys::unique_identity(layout, facts),
            is_plain: facts.is_plain,
            cascades: facts.cascades,
            has_rowid: facts.has_rowid,
            returns_rows: facts.returns_rows,
        })
    }

    /// Whether the column holds a UUID whose form this aggregate alone decides: a key that refers to nothing
    /// outside it, or its parent's.
    fn has_own_uuid(&self, index: usize) -> bool {
        let column = &self.columns[index];
        let is_key = self.id_columns.contains(&index) && column.target.is_none();
        column.kind == Kind::Uuid && !column.is_cast() && (is_key || column.owning)
    }

    /// Orders the tables of all aggregates the same way in every process, parents first.
    pub fn rank(&self) -> (&'static str, &'static str, usize) {
        (self.aggregate.tables[0].name(), self.aggregate.root.name, self.index)
    }

    pub fn recursive_links(&self) -> impl Iterator<Item = &LinkLayout> {
        self.links.iter().filter(|link| link.child == self.index)
    }

    pub fn column_layouts(&self) -> &[ColumnLayout] {
        &self.aggregate.tables[self.index].columns
    }

    pub fn pick(&self, columns: &[usize]) -> Vec<Option<&Column>> {
        columns.iter().map(|&column| self.columns.get(column)).collect()
    }
}

impl Column {
    /// The column as it is stored, for the row called `alias`, which may be empty.
    pub fn expression(&self, alias: &str) -> String {
        [self.source.0.as_str(), alias, if alias.is_empty() { "" } else { "." }, &self.source.1].concat()
    }

    /// Writes the expression that loads it.
    pub fn selecting(&self, sql: &mut Sql, alias: &str) {
        self.select.write(sql, |sql| _ = sql.push(&self.expression(alias)));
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

/// A joined column is one subquery for each hop, each inside the next.
fn source(dialect: &dyn Dialect, column: &ColumnLayout) -> (String, String) {
    let mut names =
        column.through.iter().map(|hop| hop.by).chain([column.name]).map(|name| dialect.quote(name));
    let own = (String::new(), names.next().unwrap_or_default());
    column.through.iter().zip(names).enumerate().fold(own, |(before, after), (depth, (hop, selected))| {
        let (table, key) =
            (dialect.quote_table(hop.model.name()), dialect.quote(&hop.model.primary_key.concat()));
        (
            format!("(SELECT j{depth}.{selected} FROM {table} AS j{depth} WHERE j{depth}.{key} = {before}"),
            after + ")",
        )
    })
}

fn render(dialect: &dyn Dialect, expression: &Expr) -> String {
    let select = dialect.backend().build(Query::select().expr(expression.clone())).to_string();
    select.trim_start_matches("SELECT ").to_owned()
}
