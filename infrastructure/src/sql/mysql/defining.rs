use sea_orm::ColumnType;
use sea_orm::sea_query::{ColumnDef, Expr, Keyword, MysqlQueryBuilder, QueryBuilder, StringLen};

use super::MySql;
use crate::sql::wanted::is_long;

use crate::catalog::{ColumnFacts, Family, TableId};
use crate::mapping::TableName;
use crate::sql::{ColumnChange, Ddl, Defining, Numbering, Retyping, Sql};

impl Defining for MySql {
    /// `MODIFY` drops whatever it does not repeat, so it is given the server's own definition, edited.
    fn alter(
        &self,
        table: TableName,
        column: &ColumnFacts,
        change: &ColumnChange,
        definition: &str,
    ) -> Option<Ddl> {
        let (table, name) = (self.0.quote_table(table), self.0.quote(&column.name));
        let start = format!("{name} {}", column.sized);
        let mut lines = definition.lines();
        let rest = lines.find_map(|line| line.trim().trim_end_matches(',').strip_prefix(&start))?;
        let (attributes, comment) = rest.split_at(rest.find(" COMMENT '").unwrap_or(rest.len()));
        let kept = match (column.nullable, change.nullable) {
            (false, true) => attributes.replacen(" NOT NULL", " NULL", 1),
            (true, false) => not_null(attributes),
            _ => attributes.to_owned(),
        };
        let changed = match change.ty {
            None => format!("{start}{kept}{comment}"),
            Some(Retyping::Widen(ty)) => format!("{name} {ty}{kept}{comment}"),
            Some(Retyping::Convert(ty)) => {
                format!("{name} {ty}{}{comment}", if change.nullable { " NULL" } else { " NOT NULL" })
            }
        };
        let modify = format!("ALTER TABLE {table} MODIFY COLUMN");
        Some(Ddl::new(format!("{modify} {changed}"), format!("{modify} {start}{rest}")))
    }

    /// Only a routine can raise an error. The message is no mode, and is quoted in the complaint about that.
    fn guard(&self, rows: &str, message: &str) -> String {
        format!("SET SESSION sql_mode = IF(EXISTS (SELECT 1 FROM {rows}), '{message}', @@sql_mode)")
    }

    fn number(&self, Numbering { table, column, places, is_same }: &Numbering) -> String {
        format!(
            "UPDATE {table} JOIN ({places}) AS numbered ON {is_same} SET {table}.{column} = holdfast_place"
        )
    }

    fn table_names(&self) -> Sql {
        Sql::new(
            "SELECT CAST(table_name AS CHAR) FROM information_schema.tables \
             WHERE table_schema = DATABASE() AND table_type = 'BASE TABLE' ORDER BY 1",
        )
    }

    fn filling_triggers(&self, table: &TableId) -> Option<Sql> {
        let mut sql = Sql::new(
            "SELECT CAST(action_statement AS CHAR) FROM information_schema.triggers \
             WHERE event_manipulation = 'INSERT' AND action_timing = 'BEFORE' AND event_object_schema = ",
        );
        sql.bind(&table.schema).push(" AND event_object_table = ").bind(&table.name);
        Some(sql)
    }

    fn require(&self, table: &str, column: &str, ty: &str) -> String {
        format!("ALTER TABLE {table} MODIFY COLUMN {column} {ty} NOT NULL")
    }

    fn exact_type(&self, column: &ColumnDef) -> Option<ColumnType> {
        let name = match column.get_column_type()? {
            ColumnType::DateTime | ColumnType::Timestamp | ColumnType::TimestampWithTimeZone => "datetime(6)",
            ColumnType::Time => "time(6)",
            ColumnType::Decimal(None) | ColumnType::Money(None) => "decimal(57, 28)",
            ColumnType::Text | ColumnType::String(StringLen::Max) => "longtext",
            ColumnType::Blob | ColumnType::VarBinary(StringLen::Max) => "longblob",
            // sea-query does not escape the variants.
            ColumnType::Enum { variants, .. } => {
                let quoted =
                    variants.iter().map(|it| MysqlQueryBuilder.value_to_string(&it.to_string().into()));
                return Some(ColumnType::custom(format!("enum({})", Vec::from_iter(quoted).join(","))));
            }
            _ => return None,
        };
        Some(ColumnType::custom(name))
    }

    /// The present moment needs the column's precision, and MySQL takes a long value only as an expression.
    fn default_of(&self, column: &ColumnDef) -> Option<Expr> {
        let default = column.get_column_spec().default.clone()?;
        let is_long = is_long(column)
            || matches!(column.get_column_type(), Some(ColumnType::Json | ColumnType::JsonBinary));
        Some(match default {
            Expr::Keyword(Keyword::CurrentTimestamp) if self.exact_type(column).is_some() => {
                Expr::cust("CURRENT_TIMESTAMP(6)")
            }
            Expr::Value(_) | Expr::Constant(_) if is_long => Expr::Tuple(vec![default]),
            other => other,
        })
    }

    /// MySQL takes a default for a `text` or a `blob` only as an expression.
    fn empty(&self, _: Family) -> &'static str {
        "('')"
    }
}

/// The attributes of a nullable column, as those of a required one.
fn not_null(attributes: &str) -> String {
    let start = [" DEFAULT ", " CHECK "].iter().filter_map(|word| attributes.find(word)).min();
    let (before, after) = attributes.split_at(start.unwrap_or(attributes.len()));
    format!("{} NOT NULL{}", before.trim_end_matches(" NULL"), after.trim_start_matches(" DEFAULT NULL"))
}
