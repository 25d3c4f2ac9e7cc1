//! The statements that create mapped tables.

use std::sync::Arc;

use holdfast_application::Result;
use sea_orm::sea_query::{ForeignKeyCreateStatement, TableRef};
use sea_orm::{ColumnType, StatementBuilder};

use crate::catalog::TableFacts;
use crate::driver::Session;
use crate::mapping::{AggregateLayout, TableName};
use crate::sql::{Ddl, Syntax, Wanted, serves};
use crate::store::Database;

pub(crate) fn text(syntax: &dyn Syntax, statement: &impl StatementBuilder) -> String {
    syntax.can().backend.build(statement).to_string()
}

pub(crate) async fn create_tables(session: &Session<'_>, database: &Database) -> Result<()> {
    let wanted = wanted(session, &database.mappings.layouts).await?;
    let mut missing = Vec::new();
    for table in &wanted {
        if session.driver().describe(session, table.model.name()).await?.is_none() {
            missing.push(table);
        }
    }
    let mut steps = types(session, &missing).await?;
    steps.extend(missing.iter().flat_map(|table| table_steps(session.syntax(), table)));
    steps.extend(later_keys(session, &missing, &missing).await?);
    for table in database.own_tables() {
        // A table that is there may be large, so what it lacks is left to its migrations.
        let (backend, name) = (session.can().backend, TableName { schema: None, table: table.name() });
        let statements = match session.driver().describe(session, name).await? {
            Some(_) => table.statements(backend)?,
            None => table.latest_statements(backend)?,
        };
        steps.extend(statements.into_iter().map(Ddl::one_way));
    }
    for step in steps {
        session.command(&step.up).await?;
    }
    Ok(())
}

/// The tables, with each column that refers to one that exists in that one's collation, as MySQL requires.
pub(crate) async fn wanted<'a>(
    session: &Session<'_>,
    aggregates: &'a [Arc<AggregateLayout>],
) -> Result<Vec<Wanted<'a>>> {
    let mut tables = Wanted::all(session.syntax(), aggregates);
    for table in &mut tables {
        for key in table.foreign_keys() {
            let Some(target) = live_target(session, &key).await? else { continue };
            let key = key.get_foreign_key();
            for (from, to) in key.get_columns().into_iter().zip(key.get_ref_columns()) {
                let collation = target.column(&to).and_then(|live| live.collation.as_ref());
                let column = table.columns.iter_mut().find(|column| column.get_column_name() == from);
                if let (Some((_, collation)), Some(column)) = (collation, column)
                    && matches!(column.get_column_type(), Some(ColumnType::String(_) | ColumnType::Char(_)))
                {
                    column.extra(format!("COLLATE {collation}"));
                }
            }
        }
    }
    Ok(tables)
}

/// The schema and the name of the table that a key refers to.
fn target(key: &ForeignKeyCreateStatement) -> Option<(Option<String>, String)> {
    let TableRef::Table(target, _) = key.get_foreign_key().get_ref_table()? else { return None };
    Some((target.0.as_ref().map(|schema| schema.1.to_string()), target.1.to_string()))
}

async fn live_target(session: &Session<'_>, key: &ForeignKeyCreateStatement) -> Result<Option<TableFacts>> {
    let Some((schema, table)) = target(key) else { return Ok(None) };
    session.driver().describe(session, TableName { schema: schema.as_deref(), table: &table }).await
}

/// The enum types that these tables use and the database lacks.
pub(crate) async fn types(session: &Session<'_>, tables: &[&Wanted<'_>]) -> Result<Vec<Ddl>> {
    let (syntax, mut steps) = (session.syntax(), Vec::<Ddl>::new());
    for table in tables {
        for (name, statement) in &table.types {
            let step = Ddl::new(text(syntax, statement), format!("DROP TYPE {}", syntax.can().quote(name)));
            if steps.iter().all(|earlier| earlier.down != step.down)
                && !session.driver().has_type(session, name).await?
            {
                steps.push(step);
            }
        }
    }
    Ok(steps)
}

/// The table and its indexes, and its foreign keys where they cannot follow later.
pub(crate) fn table_steps(syntax: &dyn Syntax, table: &Wanted) -> Vec<Ddl> {
    let mut create = table.table(syntax);
    if !syntax.can().adds_foreign_keys_later {
        for mut key in table.foreign_keys() {
            create.foreign_key(&mut key);
        }
    }
    let mut indexes = table.indexes.clone();
    let primary_key: Vec<_> = table.model.primary_key.iter().map(ToString::to_string).collect();
    for lookup in table.lookups() {
        let is_unique = matches!(&lookup[..], [only] if table.column(only).is_some_and(|column| column.get_column_spec().unique));
        let mut indexed = indexes.iter().map(|index| index.get_index_spec().get_column_names());
        if !(is_unique || serves(&primary_key, &lookup) || indexed.any(|index| serves(&index, &lookup))) {
            indexes.push(table.index(&lookup));
        }
    }
    let drop = format!("DROP TABLE {}", syntax.can().quote_table(table.model.name()));
    let indexes = indexes.iter().map(|index| Ddl::one_way(text(syntax, index)));
    [Ddl::new(text(syntax, &create), drop)].into_iter().chain(indexes).collect()
}

/// The foreign keys of `tables`. They come once every table is there, so that tables can refer to each
/// other.
pub(crate) async fn later_keys(
    session: &Session<'_>,
    tables: &[&Wanted<'_>],
    created: &[&Wanted<'_>],
) -> Result<Vec<Ddl>> {
    let mut steps = Vec::new();
    if session.syntax().can().adds_foreign_keys_later {
        for table in tables {
            for key in table.foreign_keys() {
                steps.extend(later_key(session, table, &key, created).await?);
            }
        }
    }
    Ok(steps)
}

/// `None` if the table that it refers to will not be there.
pub(crate) async fn later_key(
    session: &Session<'_>,
    table: &Wanted<'_>,
    key: &ForeignKeyCreateStatement,
    created: &[&Wanted<'_>],
) -> Result<Option<Ddl>> {
    let syntax = session.syntax();
    let is_target =
        |table: &&Wanted| target(key) == Some((table.model.schema.clone(), table.model.table.into()));
    if !created.iter().any(is_target) && live_target(session, key).await?.is_none() {
        return Ok(None);
    }
    let mut drop = sea_orm::sea_query::ForeignKey::drop();
    drop.name(key.get_foreign_key().get_name().unwrap_or_default()).table(table.model.table_ref());
    Ok(Some(Ddl::new(text(syntax, key), text(syntax, &drop))))
}
