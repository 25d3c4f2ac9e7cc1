//! Knows the tables that Holdfast and migration tools keep for themselves.

use holdfast_infrastructure::survey::Table;

const OF_TOOLS: &str = "seaql_migrations _sqlx_migrations __diesel_schema_migrations refinery_schema_history \
    schema_migrations ar_internal_metadata _prisma_migrations goose_db_version gorp_migrations flyway_schema_history \
    databasechangelog databasechangeloglock alembic_version django_migrations knex_migrations knex_migrations_lock \
    sequelizemeta __efmigrationshistory __drizzle_migrations atlas_schema_revisions";

/// Names that an application could have too, each with a column that gives the tool away.
const AMBIGUOUS: [(&str, &str); 3] =
    [("migrations", "applied_at"), ("migrations", "batch"), ("schema_version", "installed_rank")];

pub fn is_bookkeeping(table: &Table, all: &[Table]) -> bool {
    let name = table.name.to_lowercase();
    let has = |wanted: &str| table.columns.iter().any(|column| column.name == wanted);
    // A history of migrations under a name of the user's has Holdfast's notes beside it.
    let has_notes = || all.iter().any(|other| other.name.strip_prefix("holdfast_") == Some(&table.name));
    name.starts_with("holdfast_")
        || OF_TOOLS.split(' ').any(|known| known == name)
        || AMBIGUOUS.iter().any(|(known, column)| *known == name && has(column))
        || (has("version") && has("applied_at") && has_notes())
}
