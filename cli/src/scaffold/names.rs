//! Names the type and the model of each table, and the fields of each model.

use heck::ToUpperCamelCase;
use holdfast_infrastructure::survey::{Table, TableKind};

use super::proposal::is_bookkeeping;
use super::schema::Schema;
use super::words::{Kind, Scope, singular, snake};

/// They depend on the schema alone, so `--root` changes none.
pub struct Names {
    /// For each table.
    pub tables: Vec<TableNames>,
    /// Enums and mappings are named in it later.
    pub types: Scope,
}

#[derive(Clone, Default)]
pub struct TableNames {
    /// What one row is called, in snake case.
    pub noun: String,
    pub ty: String,
    pub module: String,
    /// The model's field for each column.
    pub fields: Vec<String>,
}

impl Names {
    pub fn new(schema: &Schema) -> Self {
        let is_own = |&table: &usize| {
            let table = &schema.tables[table];
            table.kind == TableKind::Ordinary && !is_bookkeeping(table, schema.tables)
        };
        let (all, words) = (0..schema.tables.len(), &schema.words);
        let mut nouns = Vec::from_iter(words.iter().map(|words| singular(words)));
        // Among singular names, `settings` and `canvas` are meant as they stand.
        let plurals = all.clone().filter(is_own).filter(|&table| nouns[table] != words[table]).count();
        if 2 * plurals < all.clone().filter(is_own).count() {
            nouns.clone_from(words);
        }

        let (mut types, mut modules) = (Scope::new(Kind::Type), Scope::new(Kind::Module));
        let mut tables = vec![TableNames::default(); all.len()];
        // A name goes to the table that is already called that.
        let mut order = Vec::from_iter(all);
        order.sort_by_key(|&it| (!is_own(&it), nouns[it] != words[it], schema.tables[it].name != words[it]));
        for table in order {
            let columns = Vec::from_iter(schema.tables[table].columns.iter().map(|it| it.name.as_str()));
            let second_choice = match &schema.tables[table] {
                Table { kind: TableKind::Elsewhere, schema: Some(other), .. } => {
                    snake(&format!("{other} {}", nouns[table]))
                }
                _ => words[table].clone(),
            };
            tables[table] = TableNames {
                noun: nouns[table].clone(),
                ty: types.claim(&[&nouns[table], &second_choice]),
                module: modules.claim(&[&words[table]]),
                fields: claim_all(Kind::Column, &columns),
            };
        }
        Self { tables, types }
    }
}

impl TableNames {
    /// The variant of `Column` that sea-orm derives.
    pub fn variant(&self, column: usize) -> String {
        self.fields[column].trim_start_matches("r#").to_upper_camel_case()
    }
}

/// Distinct identifiers for these texts. One that is already in snake case has the first choice.
pub fn claim_all(kind: Kind, texts: &[&str]) -> Vec<String> {
    let (mut scope, mut names) = (Scope::new(kind), vec![String::new(); texts.len()]);
    let mut order = Vec::from_iter(0..texts.len());
    order.sort_by_key(|&index| snake(texts[index]) != texts[index]);
    for index in order {
        names[index] = scope.claim(&[&snake(texts[index])]);
    }
    names
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scaffold::sketch::tables;

    fn types(sketch: &str) -> Vec<String> {
        Names::new(&Schema::new(&tables(sketch))).tables.into_iter().map(|names| names.ty).collect()
    }

    #[test]
    fn types_are_singular_where_the_tables_are_plural() {
        assert_eq!(types("users *id; order_items *id; user *id"), ["Users", "OrderItem", "User"]);
        assert_eq!(types("canvas *id; order *id; user *id"), ["Canvas", "Order", "User"]);
    }

    #[test]
    fn a_namesake_in_another_schema_is_called_after_that() {
        let mut tables = tables("users *id; users *id");
        (tables[1].kind, tables[1].schema) = (TableKind::Elsewhere, Some("auth".into()));
        let names = Names::new(&Schema::new(&tables)).tables;
        assert_eq!([&names[0].ty, &names[1].ty], ["User", "AuthUser"]);
    }

    #[test]
    fn a_name_goes_to_what_is_already_called_that() {
        assert_eq!(types("User *id; user *id"), ["User2", "User"]);
        assert_eq!(claim_all(Kind::Column, &["UserName", "user_name"]), ["user_name_2", "user_name"]);
    }
}
