//! Creates the mapped tables that do not exist yet.

use std::hash::BuildHasher;
use std::sync::Arc;

use holdfast_application::Result;
use sea_orm::sea_query::{
    Alias, ColumnDef, ForeignKey, ForeignKeyCreateStatement, Index, TableCreateStatement, TableRef,
};
use sea_orm::{ColumnType, DbBackend, StatementBuilder};

use crate::cell::Kind;
use crate::dialect::Dialect;
use crate::layout::{AggregateLayout, Content, LinkLayout, ModelInfo, TableLayout, TableName};
use crate::mapping::RowsKind;
use crate::session::Session;

/// One table, with every mapping of it and every link that leads to it.
struct Missing<'a> {
    model: &'a ModelInfo,
    layouts: Vec<&'a TableLayout>,
    links: Vec<Owner<'a>>,
}

struct Owner<'a> {
    parent: &'a TableLayout,
    link: &'a LinkLayout,
    by: Vec<&'static str>,
}

pub(crate) async fn create_tables(session: &Session<'_>, aggregates: &[Arc<AggregateLayout>]) -> Result<()> {
    let dialect = session.dialect();
    let mut missing = Vec::new();
    for table in gather(aggregates) {
        if dialect.describe(session, table.model.name()).await?.is_none() {
            missing.push(table);
        }
    }

    let mut later = Vec::new();
    for table in &missing {
        let (definition, indexes, types) = (table.model.definition)(&sea_orm::Schema::new(dialect.backend()));
        for (name, statement) in enum_names(table).iter().zip(&types) {
            if !dialect.has_type(session, name).await? {
                run(session, statement).await?;
            }
        }
        let mut create = columns(dialect, table, &definition);
        for mut key in foreign_keys(table, &definition) {
            if dialect.adds_foreign_keys_later() {
                later.push(key);
            } else {
                create.foreign_key(&mut key);
            }
        }
        run(session, &create).await?;
        for index in &indexes {
            run(session, index).await?;
        }
        let mut indexed: Vec<_> =
            indexes.iter().map(|index| index.get_index_spec().get_column_names()).collect();
        indexed.push(table.model.primary_key.iter().map(ToString::to_string).collect());
        for Owner { by, .. } in &table.links {
            if !indexed
                .iter()
                .any(|columns| columns.len() >= by.len() && by.iter().zip(columns).all(|(a, b)| a == b))
            {
                let mut index = Index::create();
                index.name(index_name(table.model.table, by));
                index.table(table.model.table_ref());
                by.iter().for_each(|column| _ = index.col(*column));
                run(session, &index).await?;
                indexed.push(by.iter().map(ToString::to_string).collect());
            }
        }
    }

    // Once every table is there, so that tables can refer to each other.
    for key in later {
        if let Some(TableRef::Table(target, _)) = key.get_foreign_key().get_ref_table() {
            let schema = target.0.as_ref().map(|schema| schema.1.to_string());
            let name = TableName { schema: schema.as_deref(), table: &target.1.to_string() };
            if dialect.describe(session, name).await?.is_some() {
                run(session, &key).await?;
            }
        }
    }
    Ok(())
}

async fn run(session: &Session<'_>, statement: &impl StatementBuilder) -> Result<()> {
    session.command(&session.dialect().backend().build(statement).to_string()).await
}

fn gather(aggregates: &[Arc<AggregateLayout>]) -> Vec<Missing<'_>> {
    let mut tables: Vec<Missing> = Vec::new();
    for aggregate in aggregates {
        for (index, layout) in aggregate.tables.iter().enumerate() {
            let known = tables
                .iter()
                .position(|table| table.model.name() == layout.model.name())
                .unwrap_or_else(|| {
                    tables.push(Missing { model: &layout.model, layouts: Vec::new(), links: Vec::new() });
                    tables.len() - 1
                });
            tables[known].layouts.push(layout);
            tables[known].links.extend(aggregate.links_to(index).map(|(parent, link)| Owner {
                parent: &aggregate.tables[parent],
                link,
                by: layout.names(&link.columns.by),
            }));
        }
    }
    tables
}

/// In the order of the statements that create them. sea-orm gives those only for PostgreSQL.
fn enum_names(table: &Missing) -> Vec<String> {
    let (definition, ..) = (table.model.definition)(&sea_orm::Schema::new(DbBackend::Sqlite));
    let name = |column: &ColumnDef| match column.get_column_type()? {
        ColumnType::Enum { name, .. } => Some(name.to_string()),
        _ => None,
    };
    definition.get_columns().iter().filter_map(name).collect()
}

/// The model's table without its foreign keys.
fn columns(
    dialect: &dyn Dialect,
    table: &Missing,
    definition: &TableCreateStatement,
) -> TableCreateStatement {
    let mut create = TableCreateStatement::new();
    create.table(table.model.table_ref());
    for column in definition.get_columns() {
        let name = column.get_column_name();
        let spec = column.get_column_spec();
        let Some(ty) = dialect.exact_type(column).or_else(|| column.get_column_type().cloned()) else {
            continue;
        };
        let mut created = ColumnDef::new_with_type(Alias::new(&name), ty);
        if spec.nullable == Some(false) {
            created.not_null();
        }
        if spec.primary_key {
            created.primary_key();
        } else if spec.unique {
            created.unique_key();
        }
        // sea-orm takes most keys for auto-incrementing ones. The mapping knows.
        let counted = |layout: &&TableLayout| {
            let column = layout.position_of(&name);
            column.map_or(spec.auto_increment, |column| {
                layout.generated == Some(column) && layout.columns[column].kind == Kind::Int
            })
        };
        if spec.primary_key && table.layouts.iter().all(counted) {
            created.auto_increment();
        }
        spec.default.iter().for_each(|default| _ = created.default(default.clone()));
        spec.extra.iter().for_each(|extra| _ = created.extra(extra));
        create.col(created);
    }
    for primary_key in definition.get_indexes() {
        create.primary_key(&mut primary_key.clone());
    }
    create
}

/// Those of the model's relations, and one for each link that always leads to the same parent table.
fn foreign_keys(table: &Missing, definition: &TableCreateStatement) -> Vec<ForeignKeyCreateStatement> {
    let mut keys = definition.get_foreign_key_create_stmts().clone();
    for Owner { parent, link, by } in &table.links {
        let side_table = matches!(&link.content, Content::Values(rows) if rows.kind == RowsKind::AtMostOne);
        let shared = table
            .links
            .iter()
            .any(|other| other.by == *by && other.parent.model.name() != parent.model.name());
        let declared = keys.iter().any(|key| key.get_foreign_key().get_columns() == *by);
        if !(side_table || shared || declared || !link.columns.tags.is_empty()) {
            let mut key = ForeignKey::create();
            key.from_tbl(table.model.table_ref()).to_tbl(parent.model.table_ref());
            for (from, to) in by.iter().zip(parent.names(&link.columns.to)) {
                key.from_col(*from).to_col(to);
            }
            keys.push(key);
        }
    }
    keys
}

/// Names longer than the servers allow are cut and told apart by a hash.
fn index_name(table: &str, columns: &[&str]) -> String {
    let name = format!("idx-{table}-{}", columns.join("-"));
    if name.len() <= 63 {
        return name;
    }
    let hash = foldhash::quality::FixedState::default().hash_one(&name);
    format!("{}-{hash:016x}", &name[..name.floor_char_boundary(46)])
}
