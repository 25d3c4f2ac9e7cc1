use sea_orm::ColumnType;
use sea_orm::sea_query::ColumnDef;

use super::Postgres;
use crate::sql::defining::set_nullable;

use crate::catalog::{ColumnFacts, Family, TableId};
use crate::mapping::TableName;
use crate::sql::{ColumnChange, Ddl, Defining, Retyping, Sql};

/// A trigger's arguments often name the column that it sets. One that replaces the whole row could set any.
const FILLING_TRIGGERS: &str = r"
    SELECT CASE WHEN (l.lanname = 'plpgsql' AND p.prosrc !~* '\mnew\s*:?=|\minto\s+(strict\s+)?new\M(?!\.)|\mreturn\M(?!\s+(new|old|null)\s*;)')
                  OR l.lanname = 'internal'
                THEN p.prosrc || E'\n NEW.' || replace(encode(t.tgargs, 'escape'), '\000', ' NEW.') END
    FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid JOIN pg_language l ON l.oid = p.prolang
    LEFT JOIN pg_inherits i ON i.inhrelid = t.tgrelid
    WHERE t.tgtype & 7 = 7 AND t.tgenabled IN ('O', 'A') AND ARRAY[t.tgrelid, i.inhparent] @> ARRAY[to_regclass(";

impl Defining for Postgres {
    fn alter(&self, table: TableName, column: &ColumnFacts, change: &ColumnChange, _: &str) -> Option<Ddl> {
        let (table, name) = (self.0.quote_table(table), self.0.quote(&column.name));
        let (alter, mut steps) = (format!("ALTER TABLE {table} ALTER COLUMN {name}"), Vec::new());
        match change.ty {
            None => {}
            Some(Retyping::Widen(ty)) => {
                steps.push(Ddl::new(format!("{alter} TYPE {ty}"), format!("{alter} TYPE {}", column.sized)));
            }
            Some(Retyping::Convert(ty)) => {
                if let Some(default) = &column.default {
                    steps.push(Ddl::new(
                        format!("{alter} DROP DEFAULT"),
                        format!("{alter} SET DEFAULT {default}"),
                    ));
                }
                let convert = |from, to| format!("{alter} TYPE {to} USING {}", converted(&name, from, to));
                steps.push(Ddl::new(convert(column.sized.as_str(), ty), convert(ty, column.sized.as_str())));
            }
        }
        if change.nullable != column.nullable {
            steps.push(set_nullable(&table, &name, change.nullable));
        }
        Ddl::joined(&steps)
    }

    fn guard(&self, rows: &str, message: &str) -> String {
        format!(
            "DO $guard$ BEGIN IF EXISTS (SELECT 1 FROM {rows}) THEN RAISE '{message}'; END IF; END $guard$"
        )
    }

    fn table_names(&self) -> Sql {
        Sql::new("SELECT tablename::text FROM pg_tables WHERE schemaname = current_schema() ORDER BY 1")
    }

    fn filling_triggers(&self, table: &TableId) -> Option<Sql> {
        let mut sql = Sql::new(FILLING_TRIGGERS);
        sql.bind(self.0.quote_table(TableName { schema: Some(&table.schema), table: &table.name }));
        sql.push(")::oid]");
        Some(sql)
    }

    fn variants_of(&self, ty: &str) -> Option<Sql> {
        let mut sql = Sql::new("SELECT enumlabel::text FROM pg_enum WHERE enumtypid = to_regtype(");
        sql.bind(ty).push(")::oid");
        Some(sql)
    }

    fn add_variant(&self, ty: &str, variant: &str) -> Option<Ddl> {
        Some(Ddl::one_way(format!("ALTER TYPE {ty} ADD VALUE IF NOT EXISTS {variant}")))
    }

    fn exact_type(&self, column: &ColumnDef) -> Option<ColumnType> {
        let widened = matches!(column.get_column_type()?, ColumnType::BigUnsigned)
            && !column.get_column_spec().auto_increment;
        widened.then_some(ColumnType::Decimal(Some((20, 0))))
    }

    fn empty(&self, _: Family) -> &'static str {
        "''"
    }
}

/// By way of text, which fails where a direct cast would round. A cast to a length would cut the text short.
fn converted(column: &str, from: &str, to: &str) -> String {
    if to.contains("char") || to == "text" {
        format!("CAST({column} AS text)")
    } else if from.starts_with("bool") {
        format!("CAST(CAST(CAST({column} AS integer) AS text) AS {to})")
    } else {
        format!("CAST(CAST({column} AS text) AS {to})")
    }
}
