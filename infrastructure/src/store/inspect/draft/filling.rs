//! Decides what the stored rows get in a new column.

use sea_orm::sea_query::{ArrayType, ColumnDef, Expr};

use super::{Alteration, expression, literal};
use crate::catalog::Family;
use crate::mapping::{Shape, Sign, TableLayout};
use crate::sql::Numbering;
use crate::value::{Cell, Kind, nulls};

pub(super) enum Filling {
    /// NULL loads.
    Nothing,
    /// The model's own default.
    Default,
    /// Zero or empty, which stays as the column's default.
    Zero(Cell, &'static str),
    /// A statement sets it, and this completes "existing rows ...".
    Derived(String, String),
    /// Only the user knows, for the rows that meet this condition, or for all.
    Unknown(Option<String>),
}

impl<'a> Alteration<'a> {
    /// Each layout that has the column, with its index there.
    pub fn places(&self, name: &str) -> Vec<(&'a TableLayout, usize)> {
        self.table.layouts.iter().filter_map(|&layout| Some((layout, layout.position_of(name)?))).collect()
    }

    pub fn filling(&self, column: &ColumnDef) -> Filling {
        let (name, spec) = (column.get_column_name(), column.get_column_spec());
        if let Some(derived) = self.numbering(&name).or_else(|| self.tagging(&name)) {
            return derived;
        }
        let is_required = spec.nullable == Some(false);
        let is_tied = self.is_unique_or_refers(column);
        if let Some(default) = self.syntax.default_of(column) {
            return match self.constant(column) {
                _ if is_tied => Filling::Unknown(None),
                Some(cell) if !self.loads(&name, &cell) => Filling::Unknown(None),
                None if !self.syntax.adds_computed_defaults() => {
                    let update = self.assignment(&name, &expression(self.syntax, default));
                    Filling::Derived(update, "get the model's default, which the column cannot keep".into())
                }
                _ => Filling::Default,
            };
        }
        if is_required {
            let zero = self.zero(&name).filter(|(cell, _)| !is_tied && self.loads(&name, cell));
            return zero.map_or(Filling::Unknown(None), |(cell, sql)| Filling::Zero(cell, sql));
        }
        self.rows_needing(&name)
    }

    /// The model's default, unless it is an expression.
    pub fn constant(&self, column: &ColumnDef) -> Option<Cell> {
        let (Expr::Value(value) | Expr::Constant(value)) = column.get_column_spec().default.as_ref()? else {
            return None;
        };
        let cell = Cell::from(value.clone());
        let kind =
            self.places(&column.get_column_name()).first().map(|(layout, at)| layout.columns[*at].kind);
        Some(kind.and_then(|kind| cell.clone().coerce(kind).ok()).unwrap_or(cell))
    }

    pub fn assignment(&self, column: &str, value: &str) -> String {
        format!("UPDATE {} SET {} = {value}", self.quoted(), self.quote(column))
    }

    fn is_unique_or_refers(&self, column: &ColumnDef) -> bool {
        let name = column.get_column_name();
        let mut uniques = self.table.indexes.iter().filter(|index| index.is_unique_key());
        column.get_column_spec().unique
            || uniques.any(|index| index.get_index_spec().get_column_names().contains(&name))
            || self.table.foreign_keys().iter().any(|key| key.get_foreign_key().get_columns().contains(&name))
    }

    /// The value that says least, as a cell and as SQL. `None` where any would be made up, as a variant would.
    fn zero(&self, name: &str) -> Option<(Cell, &'static str)> {
        let (layout, index) = self.places(name).into_iter().next()?;
        let column = &layout.columns[index];
        let is_enum = self.table.shapes(layout).iter().any(|shape| {
            let is_it = |leaf: &&Shape| leaf.columns == [index];
            !shape.tags_in(index).is_empty()
                || shape.leaves().into_iter().filter(is_it).any(|leaf| leaf.converts(&|it| it.is_enum))
        });
        let is_part_of_id = layout.id_columns.contains(&index) || column.owning;
        Some(match column.kind {
            _ if layout.version == Some(index) => (Cell::Int(1), "1"),
            _ if column.path.is_none() || column.is_cast() || !column.refers_to.is_empty() => return None,
            _ if is_enum || is_part_of_id => return None,
            Kind::Bool => (Cell::Bool(false), "FALSE"),
            Kind::Int => (Cell::Int(0), "0"),
            Kind::Float => (Cell::Float(0.0), "0"),
            Kind::Decimal => (Cell::Decimal(0.into()), "0"),
            Kind::Text if column.ty == ArrayType::String => {
                (Cell::Text(String::new()), self.syntax.empty(Family::Text))
            }
            Kind::Bytes => (Cell::Bytes(Vec::new()), self.syntax.empty(Family::Bytes)),
            _ => return None,
        })
    }

    /// Whether the fields take this cell, beside what their other new columns would get.
    fn loads(&self, name: &str, cell: &Cell) -> bool {
        self.places(name).into_iter().all(|(layout, index)| {
            let is_new = |column: usize| !self.live.has_all(&[layout.columns[column].name]);
            let mut row = nulls(layout.columns.len());
            for (at, column) in layout.columns.iter().enumerate().filter(|(at, _)| is_new(*at)) {
                let default = self.table.column(column.name).and_then(|wanted| self.constant(wanted));
                let zero = self.zero(column.name).filter(|_| !column.nullable).map(|(cell, _)| cell);
                row[at] = default.or(zero).unwrap_or_default();
            }
            row[index] = cell.clone();
            self.table.shapes(layout).iter().all(|shape| shape.takes(index, &row, &layout.columns, &is_new))
        })
    }

    /// For a nullable column, which may yet be a required part of a value, or all that leads to a row's parent.
    fn rows_needing(&self, name: &str) -> Filling {
        let owners = &self.table.owners;
        let orphans = !owners.is_empty() && owners.iter().all(|owner| owner.by.contains(&name));
        let is_placing =
            owners.iter().any(|it| it.child.names(it.link.columns.position.as_slice()) == [name]);
        let tags = self.table.tags(name);
        let is_untagged = !tags.is_empty() && !tags.iter().any(|tag| tag.is_null());
        if orphans || is_placing || is_untagged {
            return Filling::Unknown(None);
        }
        let mut kinds = Vec::new();
        for (layout, index) in self.places(name) {
            let is_new = |column: usize| !self.live.has_all(&[layout.columns[column].name]);
            let of_type = layout.tags.iter().map(|(column, cell)| Sign::Tag(*column, cell));
            for shape in self.table.shapes(layout) {
                for signs in shape.rows_needing(index, &layout.columns, &is_new) {
                    let signs = signs.into_iter().chain(of_type.clone());
                    kinds.push(
                        Vec::from_iter(signs.filter_map(|sign| self.shows(layout, &sign))).join(" AND "),
                    );
                }
            }
        }
        match &kinds[..] {
            [] => Filling::Nothing,
            _ if kinds.iter().any(String::is_empty) => Filling::Unknown(None),
            _ => Filling::Unknown(Some(kinds.join(" OR "))),
        }
    }

    /// The sign as a condition. `None` if the table as it is now cannot be asked.
    pub fn shows(&self, layout: &TableLayout, sign: &Sign) -> Option<String> {
        match sign {
            Sign::AnyOf(columns) => {
                let filled =
                    layout.names(columns).into_iter().map(|it| format!("{} IS NOT NULL", self.quote(it)));
                Some(format!("({})", Vec::from_iter(filled).join(" OR ")))
            }
            Sign::Tag(column, tag) => {
                let name = layout.columns[*column].name;
                let (live, quoted) = (self.live.facts.column(name)?, self.quote(name));
                match tag {
                    Cell::Null => Some(format!("{quoted} IS NULL")),
                    _ if self.unread.iter().any(|unread| unread == name) => None,
                    // A native enum may refuse to be compared with a variant that it lacks.
                    _ if !live.labels.is_empty() => {
                        Some(format!("CONCAT({quoted}) = {}", literal(self.syntax, tag)?))
                    }
                    _ => Some(format!("{quoted} = {}", literal(self.syntax, tag)?)),
                }
            }
        }
    }

    /// Where all of the table's rows are of one type or collection, and the column is to say so.
    fn tagging(&self, name: &str) -> Option<Filling> {
        let [tag] = self.table.tags(name)[..] else { return None };
        let is_alone = self.table.layouts.len() == 1 && self.table.owners.len() <= 1;
        let tag = literal(self.syntax, tag).filter(|_| is_alone)?;
        Some(Filling::Derived(self.assignment(name, &tag), format!("get {tag}")))
    }

    /// Where the column is to hold the positions of a collection that had no order.
    fn numbering(&self, name: &str) -> Option<Filling> {
        let [owner] = &self.table.owners[..] else { return None };
        let columns = &owner.link.columns;
        let (siblings, key) = (owner.child.names(&Vec::from_iter(columns.owning())), self.live.primary_key());
        if owner.child.columns[columns.position?].name != name
            || key.is_empty()
            || !self.live.has_all(&siblings)
        {
            return None;
        }
        let (table, key) = (self.quoted(), Vec::from_iter(key.iter().map(|column| self.quote(column))));
        let siblings = Vec::from_iter(siblings.iter().map(|column| self.quote(column))).join(", ");
        let (order, offset) = (key.join(", "), i128::from(columns.first_position) - 1);
        let place = format!("ROW_NUMBER() OVER (PARTITION BY {siblings} ORDER BY {order})");
        let place = match offset {
            0 => place,
            1.. => format!("{place} + {offset}"),
            _ => format!("{place} - {}", -offset),
        };
        let is_same = key.iter().map(|column| format!("{table}.{column} = numbered.{column}"));
        let numbering = Numbering {
            places: format!("SELECT {order}, {place} AS holdfast_place FROM {table}"),
            is_same: Vec::from_iter(is_same).join(" AND "),
            column: self.quote(name),
            table,
        };
        Some(Filling::Derived(
            self.syntax.number(&numbering),
            "are numbered in the order of their keys".into(),
        ))
    }
}
