use async_trait::async_trait;
use holdfast_application::Result;

use super::MySql;
use super::catalog::about;
use crate::dialect::Dialect;
use crate::dialect::inspecting::{Family, IndexFacts, Inspecting, Loosening, grouped};
use crate::layout::TableName;
use crate::schema::{ColumnFacts, Step};
use crate::session::Session;
use crate::sql::Sql;

#[async_trait]
impl Inspecting for MySql {
    fn family(&self, column: &ColumnFacts) -> Family {
        match column.declared.as_str() {
            "tinyint" | "smallint" | "mediumint" | "int" | "bigint" | "bit" | "year" => Family::Integer,
            "float" | "double" => Family::Float,
            "decimal" => Family::Decimal,
            "uuid" => Family::Uuid,
            "date" => Family::Date,
            "time" => Family::Time,
            "datetime" | "timestamp" => Family::Timestamp,
            "json" => Family::Json,
            name if name.ends_with("binary") || name.ends_with("blob") => Family::Bytes,
            _ if column.limits.any_text => Family::Text,
            _ => Family::Special,
        }
    }

    async fn indexes(&self, session: &Session<'_>, table: TableName<'_>) -> Result<Option<Vec<IndexFacts>>> {
        let views = "SELECT count(*) FROM information_schema.tables WHERE table_type LIKE '%VIEW' AND ";
        if session.read::<(i64,)>(about(table, views, "1")).await? != [(0,)] {
            return Ok(None);
        }
        let indexes = "SELECT CAST(index_name AS CHAR), CAST(column_name AS CHAR) FROM information_schema.statistics WHERE ";
        let rows = session.read::<(String, Option<String>)>(about(table, indexes, "1, seq_in_index")).await?;
        let rows: Vec<_> =
            rows.into_iter().map(|(name, column)| (name.clone(), name == "PRIMARY", column)).collect();
        Ok(Some(grouped(&rows)))
    }

    /// `MODIFY` drops whatever it does not repeat, so it is given the server's own definition, edited.
    async fn loosen(
        &self,
        session: &Session<'_>,
        table: TableName<'_>,
        column: &ColumnFacts,
        how: Loosening<'_>,
    ) -> Result<Option<Step>> {
        let table = self.quote_table(table);
        let shown = session.read::<(String, String)>(Sql::new(format!("SHOW CREATE TABLE {table}"))).await?;
        let start = format!("{} {}", self.quote(&column.name), column.sized);
        let mut lines = shown.iter().flat_map(|(_, definition)| definition.lines());
        let Some(rest) = lines.find_map(|line| line.trim().trim_end_matches(',').strip_prefix(&start)) else {
            return Ok(None);
        };
        let loosened = match how {
            Loosening::AllowNull => format!("{start}{}", rest.replacen(" NOT NULL", " NULL", 1)),
            // Going back would round decimals and times in silence.
            Loosening::WidenTo(_) if !matches!(self.family(column), Family::Integer | Family::Text) => {
                return Ok(None);
            }
            Loosening::WidenTo(ty) => format!("{} {ty}{rest}", self.quote(&column.name)),
        };
        let modify = format!("ALTER TABLE {table} MODIFY COLUMN");
        Ok(Some(Step::new(format!("{modify} {loosened}"), format!("{modify} {start}{rest}"))))
    }

    fn require(&self, table: &str, column: &str, ty: &str) -> String {
        format!("ALTER TABLE {table} MODIFY COLUMN {column} {ty} NOT NULL")
    }

    /// MySQL takes a default for a `text` or a `blob` only as an expression.
    fn empty(&self, _: Family) -> &'static str {
        "('')"
    }
}
