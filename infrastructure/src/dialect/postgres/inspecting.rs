use async_trait::async_trait;
use holdfast_application::Result;

use super::Postgres;
use crate::dialect::Dialect;
use crate::dialect::inspecting::{Family, IndexFacts, Inspecting, Loosening, allow_null, grouped};
use crate::layout::TableName;
use crate::schema::{ColumnFacts, Step};
use crate::session::Session;
use crate::sql::Sql;

const INDEXES: &str = "\
    SELECT i.indexrelid::text, i.indisprimary, a.attname::text \
    FROM pg_index i CROSS JOIN unnest(i.indkey::int2[]) WITH ORDINALITY AS k(number, place) \
    LEFT JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.number \
    WHERE i.indisvalid AND i.indpred IS NULL AND k.place <= i.indnkeyatts AND i.indrelid = to_regclass(";

#[async_trait]
impl Inspecting for Postgres {
    fn family(&self, column: &ColumnFacts) -> Family {
        match column.declared.as_str() {
            name if name.ends_with("[]") => Family::Array,
            "boolean" => Family::Bool,
            "smallint" | "integer" | "bigint" => Family::Integer,
            "real" | "double precision" => Family::Float,
            "numeric" => Family::Decimal,
            "bytea" => Family::Bytes,
            "uuid" => Family::Uuid,
            "date" => Family::Date,
            "json" | "jsonb" => Family::Json,
            name if name.starts_with("timestamp with") => Family::Timestamp,
            name if name.starts_with("time with") => Family::Time,
            _ if column.limits.any_text => Family::Text,
            _ => Family::Special,
        }
    }

    async fn indexes(&self, session: &Session<'_>, table: TableName<'_>) -> Result<Option<Vec<IndexFacts>>> {
        let about = |before: &str, after: &str| {
            let mut sql = Sql::new(before);
            sql.bind(self.quote_table(table)).push(after);
            sql
        };
        let is_table = about("SELECT relkind IN ('r', 'p') FROM pg_class WHERE oid = to_regclass(", ")");
        if session.read::<(bool,)>(is_table).await? != [(true,)] {
            return Ok(None);
        }
        Ok(Some(grouped(&session.read(about(INDEXES, ") ORDER BY 1, k.place")).await?)))
    }

    async fn loosen(
        &self,
        _: &Session<'_>,
        table: TableName<'_>,
        column: &ColumnFacts,
        how: Loosening<'_>,
    ) -> Result<Option<Step>> {
        let (table, name) = (self.quote_table(table), self.quote(&column.name));
        Ok(Some(match how {
            Loosening::AllowNull => allow_null(&table, &name),
            // Going back would round decimals in silence.
            Loosening::WidenTo(_) if column.declared == "numeric" => return Ok(None),
            Loosening::WidenTo(ty) => {
                let to = |ty: &str| format!("ALTER TABLE {table} ALTER COLUMN {name} TYPE {ty}");
                Step::new(to(ty), to(&column.sized))
            }
        }))
    }

    fn empty(&self, _: Family) -> &'static str {
        "''"
    }
}
