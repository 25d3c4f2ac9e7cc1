use async_trait::async_trait;
use holdfast_application::Result;

use super::Sqlite;
use crate::dialect::Dialect;
use crate::dialect::inspecting::{Family, IndexFacts, Inspecting, Loosening, allow_null, grouped};
use crate::layout::TableName;
use crate::schema::{ColumnFacts, Step};
use crate::session::Session;
use crate::sql::Sql;

#[async_trait]
impl Inspecting for Sqlite {
    /// A declared type is any text at all, so this goes by the words in it.
    fn family(&self, column: &ColumnFacts) -> Family {
        const WORDS: [(&[&str], Family); 8] = [
            (&["uuid", "guid"], Family::Uuid),
            (&["char", "clob", "text", "date", "time", "json"], Family::Text),
            (&["bool"], Family::Bool),
            (&["int"], Family::Integer),
            (&["blob", "binary"], Family::Bytes),
            (&["dec", "num", "money", "real("], Family::Decimal),
            (&["real", "floa", "doub"], Family::Float),
            (&[""], Family::Any),
        ];
        let found = WORDS.iter().find(|(words, _)| words.iter().any(|word| column.declared.contains(word)));
        found.map_or(Family::Any, |(_, family)| *family)
    }

    async fn indexes(&self, session: &Session<'_>, table: TableName<'_>) -> Result<Option<Vec<IndexFacts>>> {
        let schema = table.schema.unwrap_or("main");
        let mut views = Sql::new("SELECT count(*) FROM pragma_table_list(");
        views.bind(table.table).push(") WHERE type <> 'table' AND schema = ").bind(schema);
        if session.read::<(i64,)>(views).await? != [(0,)] {
            return Ok(None);
        }
        // A key that is the row's id has no index of its own.
        let mut sql = Sql::new("SELECT '', 1, name, pk FROM pragma_table_info(");
        sql.bind(table.table).push(", ").bind(schema).push(") WHERE pk > 0 UNION ALL ");
        sql.push("SELECT i.name, 0, c.name, c.seqno FROM pragma_index_list(")
            .bind(table.table)
            .push(", ")
            .bind(schema);
        sql.push(") AS i JOIN pragma_index_info(i.name, ")
            .bind(schema)
            .push(") AS c WHERE NOT i.partial ORDER BY 1, 4");
        Ok(Some(grouped(&session.read(sql).await?)))
    }

    async fn loosen(
        &self,
        _: &Session<'_>,
        table: TableName<'_>,
        column: &ColumnFacts,
        how: Loosening<'_>,
    ) -> Result<Option<Step>> {
        Ok(matches!(how, Loosening::AllowNull)
            .then(|| allow_null(&self.quote_table(table), &self.quote(&column.name))))
    }

    fn empty(&self, family: Family) -> &'static str {
        if family == Family::Bytes { "x''" } else { "''" }
    }
}
