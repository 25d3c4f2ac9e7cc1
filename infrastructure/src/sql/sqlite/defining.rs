use super::Sqlite;
use crate::sql::defining::set_nullable;

use crate::catalog::{ColumnFacts, Family};
use crate::mapping::TableName;
use crate::sql::{ColumnChange, Ddl, Defining, Retyping, Sql};

impl Defining for Sqlite {
    /// No statement changes a column's type, so a new column takes its values and then its name.
    fn alter(&self, table: TableName, column: &ColumnFacts, change: &ColumnChange, _: &str) -> Option<Ddl> {
        let (table, name) = (self.0.quote_table(table), self.0.quote(&column.name));
        let replace = |ty: &str, nullable: bool| {
            let mut statements = vec![
                format!("ALTER TABLE {table} ADD COLUMN holdfast_new {ty}"),
                format!("UPDATE {table} SET holdfast_new = {name}"),
                format!("ALTER TABLE {table} DROP COLUMN {name}"),
                format!("ALTER TABLE {table} RENAME COLUMN holdfast_new TO {name}"),
            ];
            if !nullable {
                statements.push(set_nullable(&table, &name, false).up);
            }
            statements.join(";\n")
        };
        match change.ty {
            None => Some(set_nullable(&table, &name, change.nullable)),
            Some(Retyping::Widen(_)) => None,
            Some(Retyping::Convert(ty)) => {
                Some(Ddl::new(replace(ty, change.nullable), replace(&column.sized, column.nullable)))
            }
        }
    }

    fn converts_in_place(&self) -> bool {
        false
    }

    fn adds_computed_defaults(&self) -> bool {
        false
    }

    /// Only a trigger can raise an error. The message is no JSON path, and is quoted in the complaint about that.
    fn guard(&self, rows: &str, message: &str) -> String {
        format!("SELECT json_extract('{{}}', '{message}') FROM {rows} LIMIT 1")
    }

    fn table_names(&self) -> Sql {
        Sql::new("SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%' ORDER BY 1")
    }

    fn empty(&self, family: Family) -> &'static str {
        if family == Family::Bytes { "x''" } else { "''" }
    }
}
