//! A mapped column bound to the live one.

use std::ops::Deref;
use std::sync::atomic::AtomicBool;

use sea_orm::sea_query::{ArrayType, Expr, Query};

use crate::catalog::{Capabilities, ColumnFacts, Family};
use crate::mapping::{ColumnLayout, OPERAND};
use crate::value::{Cell, Kind};

pub(crate) struct Column {
    pub(super) layout: ColumnLayout,
    pub facts: ColumnFacts,
    pub quoted: String,
    /// The quoted table and column that it refers to.
    pub target: Option<(String, String)>,
    /// It is a key or leads to a parent, and the rows to be written have it in the form of its facts.
    pub has_one_uuid_form: bool,
    pub author: Author,
    /// It is an `inet`, and its field takes a host's address only without a mask.
    pub is_bare_address: bool,
    /// Its field is converted, and stored values were seen to be the text that the field lends through `AsRef`.
    pub holds_lent_text: AtomicBool,
    /// Its expression, before and after the alias of the mapped table and a dot.
    pub(super) source: (String, String),
    /// The model's `select_as` and `save_as`.
    pub select: Template,
    pub save: Template,
    /// One of them does more than to name the column's own type, or text.
    pub(super) is_converted: bool,
}

/// Who has the last word on a written column.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Author {
    Save,
    /// A trigger is seen to set it, or it has an `ON UPDATE` of its own.
    Schema,
    /// A trigger may set it, through code that cannot be read.
    Unknown,
}

/// An expression, cut where its operand goes.
pub(crate) struct Template(pub Vec<String>);

impl Column {
    pub fn bind(can: &Capabilities, layout: &ColumnLayout, facts: ColumnFacts) -> Self {
        let (mut select, save) = (Template::new(can, &layout.select_as), Template::new(can, &layout.save_as));
        let is_text = select.casts_to("text") || select.casts_to("text[]");
        if is_text && !can.casts_to_text {
            select = Template::plain();
        }
        let names_type = save.casts_to(&facts.declared) || matches!(layout.ty, ArrayType::Enum(_));
        Self {
            is_converted: !(select.is_plain() || is_text) || !(save.is_plain() || names_type),
            source: source(can, layout),
            select,
            save,
            quoted: can.quote(layout.name),
            layout: layout.clone(),
            facts,
            has_one_uuid_form: false,
            author: Author::Save,
            is_bare_address: false,
            holds_lent_text: false.into(),
            target: None,
        }
    }

    pub(super) fn counter(like: &Self) -> Self {
        Self {
            layout: ColumnLayout { kind: Kind::Int, ty: ArrayType::BigInt, ..like.layout.clone() },
            facts: ColumnFacts { family: Family::Integer, ..ColumnFacts::default() },
            quoted: "0".into(),
            target: None,
            has_one_uuid_form: false,
            author: Author::Save,
            is_bare_address: false,
            holds_lent_text: false.into(),
            source: Default::default(),
            select: Template::plain(),
            save: Template::plain(),
            is_converted: false,
        }
    }

    /// The column as it is stored, for the row called `alias`, which may be empty.
    pub fn expression(&self, alias: &str) -> String {
        [self.source.0.as_str(), alias, if alias.is_empty() { "" } else { "." }, &self.source.1].concat()
    }

    pub fn has_save_as(&self) -> bool {
        !self.save.is_plain()
    }

    /// Whether `=` could find another key than the one that was asked for.
    pub fn needs_exact_match(&self) -> bool {
        self.kind == Kind::Text && self.facts.loose && !self.owning
    }

    /// Whether it is known to give this cell back as it is sent, if that is within its limits.
    pub fn is_sure_of(&self, cell: &Cell) -> bool {
        let limits = &self.facts.limits;
        match cell {
            Cell::Null | Cell::Pending(_) => true,
            _ if self.is_converted || (self.is_array && !self.has_its_elements()) => false,
            _ => match cell.elements() {
                Some(mut elements) => elements.all(|element| limits.is_sure_of(&element, Kind::of(&self.ty))),
                None => !limits.holds_arrays && limits.is_sure_of(cell, self.kind),
            },
        }
    }

    /// Whether [`is_sure_of`](Self::is_sure_of) can be false.
    pub fn may_alter(&self) -> bool {
        self.is_converted || self.facts.limits.holds_arrays || self.facts.limits.may_alter(self.kind)
    }

    /// Whether it is an array of the very type that the model's elements are sent as.
    pub fn has_its_elements(&self) -> bool {
        let element = self.facts.element.as_deref().map(|name| name.replace("character varying", "text"));
        element.is_some() && element.as_deref() == self.element_type()
    }

    /// What PostgreSQL calls the type of the model's elements.
    pub fn element_type(&self) -> Option<&'static str> {
        Some(match (Kind::of(&self.ty), &self.ty) {
            (_, ArrayType::SmallInt) => "smallint",
            (_, ArrayType::Int) => "integer",
            (_, ArrayType::BigInt) => "bigint",
            (_, ArrayType::Float) => "real",
            (_, ArrayType::Double) => "double precision",
            (_, ArrayType::String) => "text",
            (Kind::Bool, _) => "boolean",
            (Kind::Decimal, _) => "numeric",
            (Kind::Bytes, _) => "bytea",
            (Kind::Uuid, _) => "uuid",
            (Kind::Date, _) => "date",
            (Kind::Time, _) => "time without time zone",
            (Kind::DateTime, _) => "timestamp without time zone",
            (Kind::Instant, _) => "timestamp with time zone",
            _ => return None,
        })
    }

    /// Whether it can hold different numbers that load as the same float.
    pub fn is_finer_than_its_float(&self) -> bool {
        let is_wide = self.facts.limits.digits.is_none_or(|(precision, _)| precision > f64::DIGITS.into());
        self.kind == Kind::Float && self.facts.family == Family::Decimal && is_wide
    }

    /// Whether it is a string of bits that loads as bytes.
    pub fn has_bits_for_bytes(&self) -> bool {
        self.kind == Kind::Bytes && self.facts.holds_bits()
    }

    /// Whether a zero date in it loads as NULL.
    pub fn loads_zero_as_null(&self) -> bool {
        self.facts.limits.zero_dates && self.kind != Kind::Text
    }

    /// Whether an absent value is stored as the zero date, since the column has that for a default and no NULL.
    pub fn has_zero_for_null(&self) -> bool {
        self.nullable && self.loads_zero_as_null() && !self.facts.nullable && self.facts.has_zero_default()
    }
}

impl Template {
    fn new(can: &Capabilities, expression: &Expr) -> Self {
        let select = can.backend.build(Query::select().expr(expression.clone())).to_string();
        Self(select.trim_start_matches("SELECT ").split(OPERAND).map(str::to_owned).collect())
    }

    fn plain() -> Self {
        Self(vec![String::new(); 2])
    }

    /// Whether it is its operand and nothing else.
    pub fn is_plain(&self) -> bool {
        self.0.iter().all(String::is_empty)
    }

    fn casts_to(&self, ty: &str) -> bool {
        let bare = |text: &str| text.replace(['"', '(', ')'], "").to_lowercase();
        matches!(&self.0[..], [before, after] if bare(before) == "cast" && bare(after) == bare(&format!(" AS {ty})")))
    }
}

impl Deref for Column {
    type Target = ColumnLayout;

    fn deref(&self) -> &ColumnLayout {
        &self.layout
    }
}

/// A joined column is one subquery for each hop, each inside the next.
fn source(can: &Capabilities, column: &ColumnLayout) -> (String, String) {
    let mut names = column.through.iter().map(|hop| hop.by).chain([column.name]).map(|name| can.quote(name));
    let own = (String::new(), names.next().unwrap_or_default());
    column.through.iter().zip(names).enumerate().fold(own, |(before, after), (depth, (hop, selected))| {
        let (table, key) = (can.quote_table(hop.model.name()), can.quote(&hop.model.primary_key.concat()));
        (
            format!("(SELECT j{depth}.{selected} FROM {table} AS j{depth} WHERE j{depth}.{key} = {before}"),
            after + ")",
        )
    })
}
