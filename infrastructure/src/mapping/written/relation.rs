//! A link, as a sea-orm relation.

use sea_orm::sea_query::{Condition, DynIden, Expr, ExprTrait, IntoTableRef, TableRef};
use sea_orm::{Identity, RelationDef, RelationType, Value};

/// A table, and its columns in a link.
pub struct End {
    /// With its schema in front, if it has one.
    pub table: &'static [&'static str],
    pub columns: &'static [&'static str],
}

impl End {
    fn table(&self) -> TableRef {
        match *self.table {
            [schema, table] => (schema, table).into_table_ref(),
            _ => self.table.concat().into_table_ref(),
        }
    }
}

/// From a child's row to its parent's. `tags` are the constants that the child's row must have.
pub fn to_parent(child: End, parent: End, tags: &[(&'static str, Value)]) -> RelationDef {
    relation(child, parent, tags, |child, _| child)
}

pub fn to_children(
    child: End,
    parent: End,
    tags: &[(&'static str, Value)],
    kind: RelationType,
) -> RelationDef {
    RelationDef { rel_type: kind, is_owner: true, ..relation(parent, child, tags, |_, child| child) }
}

fn relation(
    from: End,
    to: End,
    tags: &[(&'static str, Value)],
    tagged: fn(DynIden, DynIden) -> DynIden,
) -> RelationDef {
    let relation = RelationDef {
        rel_type: RelationType::HasOne,
        from_tbl: from.table(),
        to_tbl: to.table(),
        from_col: identity(from.columns),
        to_col: identity(to.columns),
        is_owner: false,
        // The mapping's link makes the foreign key, where there can be one.
        skip_fk: true,
        on_delete: None,
        on_update: None,
        on_condition: None,
        fk_name: None,
        condition_type: sea_orm::sea_query::ConditionType::All,
    };
    if tags.is_empty() {
        return relation;
    }
    let tags = tags.to_vec();
    relation.on_condition(move |from, to| {
        let table = tagged(from, to);
        tags.iter().fold(Condition::all(), |all, (name, value)| {
            let column = Expr::col((table.clone(), *name));
            all.add(match value {
                _ if *value == value.as_null() => column.is_null(),
                _ => column.eq(value.clone()),
            })
        })
    })
}

fn identity(columns: &[&'static str]) -> Identity {
    match *columns {
        [a] => Identity::Unary(a.into()),
        [a, b] => Identity::Binary(a.into(), b.into()),
        [a, b, c] => Identity::Ternary(a.into(), b.into(), c.into()),
        _ => Identity::Many(columns.iter().map(|&column| column.into()).collect()),
    }
}
