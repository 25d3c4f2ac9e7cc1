//! Drafts the migration from the live schema to the mappings. It adds and loosens, and leaves whatever
//! would drop or narrow something to the user.

use holdfast_application::Result;
use sea_orm::sea_query::{ColumnDef, ForeignKeyCreateStatement, Index, IndexCreateStatement, Table};

use super::compare::{self, Live};
use super::create::{self, text};
use super::{Finding, FindingKind};
use crate::catalog::{ColumnFacts, Family};
use crate::driver::Session;
use crate::sql::{Ddl, Loosening, Syntax, Wanted, serves};
use crate::store::Database;
use crate::value::Kind;

#[doc(hidden)]
#[derive(Debug, Default)]
pub struct Draft {
    pub steps: Vec<Ddl>,
    /// What the user has to decide or to know.
    pub notes: Vec<String>,
    /// Every table that a mapping stores in or reads from.
    pub tables: Vec<&'static str>,
}

pub(crate) async fn draft(database: &Database) -> Result<Draft> {
    let session = database.session();
    let wanted = create::wanted(&session, &database.mappings.layouts).await?;
    let (mut missing, mut existing, mut draft) = (Vec::new(), Vec::new(), Draft::default());
    for table in &wanted {
        match Live::read(&session, table).await? {
            Some(live) => existing.push((table, live)),
            None => missing.push(table),
        }
        let hops = table.layouts.iter().flat_map(|layout| &layout.columns).flat_map(|column| &column.through);
        draft.tables.extend(hops.map(|hop| hop.model.table).chain([table.model.table]));
        let joined = compare::joined_findings(&session, table).await?;
        let is_mapped = |finding: &Finding| wanted.iter().any(|table| table.model.table == finding.table);
        draft.notes.extend(joined.iter().filter(|finding| !is_mapped(finding)).map(Finding::to_string));
    }
    for own in compare::missing_own_tables(&session, database).await? {
        draft
            .notes
            .push(format!("{}: the table is missing; add Holdfast's migration of it to yours", own.name()));
    }

    let growing = existing.iter().filter(|(table, live)| {
        !live.has_all(&Vec::from_iter(table.columns.iter().map(ColumnDef::get_column_name)))
    });
    let typed: Vec<_> = growing.map(|(table, _)| *table).chain(missing.iter().copied()).collect();
    draft.steps = create::types(&session, &typed).await?;
    draft.steps.extend(missing.iter().flat_map(|table| create::table_steps(session.syntax(), table)));
    let mut new_keys = Vec::new();
    for (table, live) in &existing {
        let mut change =
            Alteration { syntax: session.syntax(), table, live, draft: &mut draft, added: Vec::new() };
        change.columns(&session).await?;
        if live.indexes.is_some() {
            change.indexes();
            new_keys.push((*table, change.foreign_keys()));
        }
    }
    draft.steps.extend(create::later_keys(&session, &missing, &missing).await?);
    for (table, keys) in new_keys {
        for key in keys {
            draft.steps.extend(create::later_key(&session, table, &key, &missing).await?);
        }
    }
    let mut seen = foldhash::HashSet::default();
    draft.notes.retain(|note| seen.insert(note.clone()));
    Ok(draft)
}

/// The changes to one table that exists.
struct Alteration<'a> {
    syntax: &'a dyn Syntax,
    table: &'a Wanted<'a>,
    live: &'a Live,
    draft: &'a mut Draft,
    added: Vec<String>,
}

impl Alteration<'_> {
    async fn columns(&mut self, session: &Session<'_>) -> Result<()> {
        let mut handled = Vec::new();
        for finding in self.live.findings(self.syntax.can(), self.table) {
            let place = (finding.kind, finding.columns.clone());
            if !handled.contains(&place)
                && (self.live.indexes.is_none() || !self.mend(session, &finding).await?)
            {
                self.draft.notes.push(finding.to_string());
            }
            handled.push(place);
        }
        // Those that a model has and its mapping ignores.
        for column in self.table.columns.iter().filter(|_| self.live.indexes.is_some()) {
            let name = column.get_column_name();
            if !self.live.has_all(&[&name]) && !self.added.contains(&name) {
                self.add(column);
            }
        }
        for live in &self.live.facts.columns {
            if self
                .table
                .columns
                .iter()
                .all(|column| !column.get_column_name().eq_ignore_ascii_case(&live.name))
            {
                self.note(&live.name, "no model has it; drop it once no release needs it");
            }
        }
        Ok(())
    }

    /// Says whether the draft deals with the finding.
    async fn mend(&mut self, session: &Session<'_>, finding: &Finding) -> Result<bool> {
        let Some(name) = finding.columns.first() else { return Ok(false) };
        let (wanted, live) = (self.table.column(name), self.live.facts.column(name));
        let ty = wanted.and_then(|wanted| self.type_of(wanted)).unwrap_or_default();
        let is_key = self.live.primary_key().iter().any(|key| key.eq_ignore_ascii_case(name));
        let (live, how) = match (finding.kind, live) {
            (FindingKind::MissingIndex, _) => return Ok(true),
            (FindingKind::MissingColumn, _) => return Ok(wanted.is_some_and(|wanted| self.add(wanted))),
            (FindingKind::Nullability | FindingKind::UnmappedRequiredColumn, Some(live))
                if !live.nullable && !is_key =>
            {
                (live, Loosening::AllowNull)
            }
            (FindingKind::NarrowColumn, Some(live)) if !is_key && self.only_grows(name, live) => {
                (live, Loosening::WidenTo(&ty))
            }
            _ => return Ok(false),
        };
        let definition = session.driver().definition(session, self.table.model.name()).await?;
        let step = self.syntax.loosen(self.table.model.name(), live, how, &definition);
        Ok(step.map(|step| self.draft.steps.push(step)).is_some())
    }

    /// Whether the model's type holds all that the column does, and no foreign key depends on the type.
    fn only_grows(&self, name: &str, live: &ColumnFacts) -> bool {
        use sea_orm::ColumnType::{BigInteger, Integer, String as VarChar, Text};
        use sea_orm::sea_query::StringLen;

        let mut referring = self.live.facts.foreign_keys.iter().flat_map(|key| &key.columns);
        let within = |most: i128| live.limits.integers.as_ref().is_some_and(|range| *range.end() <= most);
        let grows = match (self.table.column(name).and_then(ColumnDef::get_column_type), live.family) {
            (Some(BigInteger), Family::Integer) => within(i64::MAX.into()),
            (Some(Integer), Family::Integer) => within(i32::MAX.into()),
            (Some(VarChar(StringLen::N(length))), Family::Text) => {
                live.limits.characters.is_some_and(|most| most < u64::from(*length))
            }
            (Some(Text), Family::Text) => {
                live.limits.characters.is_some() && !self.live.is_indexed(&[name], &[])
            }
            _ => false,
        };
        grows && !referring.any(|(from, _)| from.eq_ignore_ascii_case(name))
    }

    /// Says whether it could.
    fn add(&mut self, column: &ColumnDef) -> bool {
        let (name, spec) = (column.get_column_name(), column.get_column_spec());
        let (Some(mut added), Some(ty)) = (Wanted::typed(self.syntax, column), self.type_of(column)) else {
            return false;
        };
        if self.table.model.primary_key.contains(&name.as_str()) {
            return false;
        }
        let key = self
            .table
            .foreign_keys()
            .into_iter()
            .find(|key| key.get_foreign_key().get_columns().contains(&name));
        let is_unique = spec.unique
            || self.table.indexes.iter().any(|index| {
                index.is_unique_key() && index.get_index_spec().get_column_names().contains(&name)
            });
        let is_required = spec.nullable == Some(false);
        let filler = self
            .filler(&name)
            .filter(|_| is_required && spec.default.is_none() && key.is_none() && !is_unique);
        let has_default = spec.default.is_some() || filler.is_some();

        if is_required && has_default {
            added.not_null();
        }
        Wanted::add_default(self.syntax, &mut added, column);
        let mut up = text(self.syntax, Table::alter().table(self.table.model.table_ref()).add_column(added));
        if let Some(filler) = filler {
            up = format!("{up} DEFAULT {filler}");
            self.note(
                &name,
                &format!("existing rows, and releases that do not know the column, get {filler}"),
            );
        }
        if let Some(key) = key.filter(|key| {
            !self.syntax.can().adds_foreign_keys_later && key.get_foreign_key().get_columns().len() == 1
        }) {
            up += &self.inline_reference(key);
        }
        let (table, quoted) =
            (self.syntax.can().quote_table(self.table.model.name()), self.syntax.can().quote(&name));
        self.draft.steps.push(Ddl::new(up, format!("ALTER TABLE {table} DROP COLUMN {quoted}")));
        if is_required && !has_default {
            let ty = spec.extra.iter().fold(ty, |ty, extra| format!("{ty} {extra}"));
            self.draft.steps.push(Ddl::one_way(self.syntax.require(&table, &quoted, &ty)));
            self.note(
                &name,
                "if the table has rows, fill the column with an UPDATE before it is made NOT NULL",
            );
        }
        self.added.push(name);
        true
    }

    /// What rows that are there already get in a new `NOT NULL` column. `None` where any value would be
    /// made up.
    fn filler(&self, name: &str) -> Option<&'static str> {
        let (layout, index) =
            self.table.layouts.iter().find_map(|layout| Some((layout, layout.position_of(name)?)))?;
        let column = &layout.columns[index];
        match column.kind {
            _ if layout.version == Some(index) => Some("1"),
            _ if column.path.is_none() || column.is_cast() || !column.refers_to.is_empty() => None,
            Kind::Bool => Some("FALSE"),
            Kind::Int | Kind::Float | Kind::Decimal => Some("0"),
            Kind::Text if column.ty == sea_orm::sea_query::ArrayType::String => {
                Some(self.syntax.empty(Family::Text))
            }
            Kind::Bytes => Some(self.syntax.empty(Family::Bytes)),
            _ => None,
        }
    }

    fn indexes(&mut self) {
        let unique_columns = self
            .table
            .columns
            .iter()
            .filter(|column| column.get_column_spec().unique && !column.get_column_spec().primary_key);
        let unique_columns =
            unique_columns.map(|column| self.table.index(&[column.get_column_name()]).unique().take());
        let lookups = self.table.lookups().into_iter().map(|lookup| self.table.index(&lookup));
        let wanted: Vec<IndexCreateStatement> =
            unique_columns.chain(self.table.indexes.iter().cloned()).chain(lookups).collect();
        let mut created: Vec<Vec<String>> = Vec::new();
        for index in wanted {
            let columns = index.get_index_spec().get_column_names();
            let tags = self
                .table
                .owners
                .iter()
                .find(|owner| owner.by == columns)
                .map_or(&[][..], |owner| &owner.tags);
            let is_there = if index.is_unique_key() {
                self.live.is_unique(&columns)
            } else {
                self.live.is_indexed(&columns, tags)
                    || created.iter().any(|created| serves(created, &columns))
            };
            if is_there
                || columns.iter().any(|column| !self.live.has_all(&[column]) && !self.added.contains(column))
            {
                continue;
            }
            if index.is_unique_key() && self.live.has_all(&columns) {
                self.note(
                    &columns.join(", "),
                    "the model says that this is unique, and no index keeps it so",
                );
                continue;
            }
            let mut drop = Index::drop();
            drop.name(index.get_index_spec().get_name().unwrap_or_default())
                .table(self.table.model.table_ref());
            self.draft.steps.push(Ddl::new(text(self.syntax, &index), text(self.syntax, &drop)));
            created.push(columns);
        }
    }

    /// Those that are still to be added. One on columns that hold data already would narrow them.
    fn foreign_keys(&mut self) -> Vec<ForeignKeyCreateStatement> {
        let mut keys = self.table.foreign_keys();
        keys.retain(|key| {
            let columns = key.get_foreign_key().get_columns();
            let is_new = columns.iter().any(|column| self.added.contains(column));
            let mut live = self.live.facts.foreign_keys.iter();
            let is_there = live.any(|live| {
                serves(&Vec::from_iter(live.columns.iter().map(|(from, _)| from.clone())), &columns)
            });
            let later = is_new && self.syntax.can().adds_foreign_keys_later;
            if !(is_there || later || (is_new && columns.len() == 1)) {
                self.note(
                    &columns.join(", "),
                    "it has no foreign key; add one once its rows are known to fit",
                );
            }
            later
        });
        keys
    }

    /// ` REFERENCES ..`, as the engine would have it in a new table.
    fn inline_reference(&self, mut key: ForeignKeyCreateStatement) -> String {
        let table = text(self.syntax, Table::create().table("t").foreign_key(&mut key));
        let clause = table.strip_suffix(" )").and_then(|body| Some(&body[body.find(" REFERENCES ")?..]));
        clause.unwrap_or_default().to_owned()
    }

    /// The type's name on this engine.
    fn type_of(&self, column: &ColumnDef) -> Option<String> {
        let statement =
            text(self.syntax, Table::alter().table("t").add_column(Wanted::typed(self.syntax, column)?));
        let start = format!("ADD COLUMN {} ", self.syntax.can().quote(&column.get_column_name()));
        Some(statement.split_once(&start)?.1.to_owned())
    }

    fn note(&mut self, columns: &str, note: &str) {
        self.draft.notes.push(format!("{}.{columns}: {note}", self.table.model.table));
    }
}
