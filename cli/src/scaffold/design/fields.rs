//! The fields of an entity.

use std::collections::BTreeMap;

use holdfast_infrastructure::survey::{Filling, ForeignKey, RustType};

use super::{Content, Design, Entity, Field, Part, Shape, Source};
use crate::scaffold::proposal::{Role, members};
use crate::scaffold::schema::without;
use crate::scaffold::text::{listed, prose, quoted};
use crate::scaffold::words::{Kind, Scope, after, plural, singular, snake};

/// A field that has yet to be given one of its names.
struct Draft {
    names: Vec<String>,
    notes: Vec<String>,
    content: Content,
}

impl Design<'_> {
    pub(super) fn entity(&mut self, table: usize) -> Entity {
        let (schema, proposal) = (self.schema, self.proposal);
        let (parts, version) = (self.key(table).unwrap_or_default(), self.version(table));
        let link = proposal.role(table).link().map(|link| link.columns.clone()).unwrap_or_default();
        let held = [self.id_columns(table), link, Vec::from_iter(version)].concat();
        let mut open = without(&Vec::from_iter(0..schema.tables[table].columns.len()), &held);

        let mut references = BTreeMap::new();
        let mut keys = Vec::from_iter(&schema.tables[table].foreign_keys);
        // The id of a tenant has a field of its own, before longer keys share its column.
        keys.sort_by_key(|key| key.columns.len());
        for key in keys {
            references.extend(self.reference_field(table, key, &mut open));
        }
        let values = Vec::from_iter(open.into_iter().map(|column| (column, self.value_field(table, column))));
        let collections = proposal.owned_by(table).map(|owned| self.collection(table, owned));
        let collections = Vec::from_iter((schema.tables[table].columns.len()..).zip(collections));

        // A column keeps its name, and what only derives one from a column gives way.
        let (mut scope, mut fields) = (Scope::new(Kind::Field), BTreeMap::new());
        let mut claim = |names: &[String]| scope.claim(&Vec::from_iter(names.iter().map(String::as_str)));
        let (exact, respelled): (Vec<_>, Vec<_>) = values
            .into_iter()
            .partition(|(column, it)| it.names[0] == schema.tables[table].columns[*column].name);
        for (place, draft) in exact.into_iter().chain(respelled).chain(references).chain(collections) {
            let Draft { names, notes, content } = draft;
            fields.insert(place, Field { name: claim(&names), notes, content });
        }
        let mut has_id = false;
        let mut argument = |names: &[String]| {
            if names[0] == "id" && !std::mem::replace(&mut has_id, true) { "id".into() } else { claim(names) }
        };
        let parts = parts.into_iter().map(|part| (argument(&part.names), part.shape)).collect();
        Entity { parts, notes: self.id_notes(table), fields: fields.into_values().collect(), version }
    }

    fn version(&self, index: usize) -> Option<usize> {
        let (schema, table) = (self.schema, &self.schema.tables[index]);
        // A number that tells rows apart is the domain's.
        let is_version = |&column: &usize| {
            table.columns[column].is_like_version
                && matches!(table.columns[column].filling, Filling::Nothing | Filling::Constant)
                && !table.uniques.iter().chain([&schema.keys[index]]).any(|key| key.contains(&column))
                && !schema.is_related(index, column)
        };
        let found = (0..table.columns.len()).filter(is_version);
        // Beside a `lock_version`, a plain `version` is the domain's too.
        let best = found.max_by_key(|&column| table.columns[column].name.len());
        best.filter(|_| matches!(self.proposal.role(index), Role::Root))
    }

    fn id_notes(&self, table: usize) -> Vec<String> {
        let columns = Vec::from_iter(
            self.id_columns(table).into_iter().map(|it| &self.schema.tables[table].columns[it]),
        );
        let is_evident = matches!(columns[..], [only] if snake(&only.name).rsplit('_').next() == Some("id"));
        let place =
            (!is_evident).then(|| format!("Its {}.", listed(columns.iter().map(|it| &*it.name), "and")));
        place.into_iter().chain(columns.iter().map(|column| prose(&column.comment))).collect()
    }

    /// Takes the columns that it holds out of `open`, and comes with the first of them.
    fn reference_field(
        &mut self,
        table: usize,
        key: &ForeignKey,
        open: &mut Vec<usize>,
    ) -> Option<(usize, Draft)> {
        let (schema, columns) = (self.schema, &self.schema.tables[table].columns);
        let nullable =
            Vec::from_iter(key.columns.iter().copied().filter(|&it| schema.is_optional(table, it)));
        let is_optional = !nullable.is_empty();
        // `None` is NULL in columns that are this field's alone. It cannot hold the others, so they stay open.
        let own = if is_optional { nullable } else { without(&key.columns, &without(&key.columns, open)) };
        let is_written = |&it: &usize| columns[it].filling.takes_values();
        if key.is_partly_null
            || !own.iter().all(|it| open.contains(it))
            || !key.columns.iter().all(is_written)
        {
            return None;
        }
        let (first, shape) = (*own.iter().min()?, self.reference(table, key)?);
        *open = without(open, &own);
        let has_default = own.iter().any(|&column| columns[column].filling != Filling::Nothing);
        let source = if is_optional && !has_default { Source::Nowhere } else { Source::Argument };
        let notes = own.iter().map(|&column| prose(&columns[column].comment)).collect();
        let names = self.reference_names(table, key, &own);
        Some((first, Draft { names, notes, content: Content::Columns { shape, is_optional, source } }))
    }

    fn value_field(&mut self, table: usize, index: usize) -> Draft {
        let (schema, shape) = (self.schema, self.plain(table, index));
        let (column, holding) = (&schema.tables[table].columns[index], schema.holding(table, index));
        let is_optional = schema.is_optional(table, index);
        // A save has to know a column before it writes the rows that share it or are linked to it.
        let is_owners =
            |owned| self.proposal.role(owned).link().is_some_and(|it| it.targets.contains(&index));
        let may_wait = holding.ty != RustType::Label
            && schema.key_with(table, index).is_none()
            && !self.proposal.owned_by(table).any(is_owners);
        let (source, filling) = match column.filling {
            Filling::Computed | Filling::StrictCounter => (Source::Database, "The database sets it."),
            Filling::Function | Filling::Counter if may_wait => {
                (Source::Default, "The first save gives it the column's default.")
            }
            Filling::Nothing if is_optional => (Source::Nowhere, ""),
            _ => (Source::Argument, ""),
        };
        let mut notes = vec![prose(&column.comment), filling.to_owned()];
        if let Some((key, target)) = schema.key_with(table, index) {
            let target = quoted(&schema.tables[key.table].columns[target].name);
            notes.push(format!("Refers to {target} of {}.", schema.name(key.table)));
        }
        if column.has_stray_values {
            notes
                .push(format!("The usual type for {} cannot hold all its values.", quoted(&column.declared)));
        } else if holding.cast.is_some() && holding.ty != RustType::Label && !column.declared.is_empty() {
            notes.push(format!("Stored as {}.", quoted(&column.declared)));
        }
        Draft {
            names: vec![snake(&column.name)],
            notes,
            content: Content::Columns { shape, is_optional, source },
        }
    }

    fn collection(&mut self, parent: usize, table: usize) -> Draft {
        let (schema, role) = (self.schema, self.proposal.role(table));
        let link = role.link().map(|link| link.columns.clone()).unwrap_or_default();
        let words = &schema.words[table];
        let short = after(words, &schema.words[parent]);
        let mut names = Vec::from_iter(short.into_iter().chain([&**words]).map(str::to_owned));
        let mut notes = Vec::new();
        let content = if let Role::Set(_) = role {
            let columns = without(&members(schema, table).unwrap_or_default(), &link);
            let parts = self.parts(table, &columns, &link);
            if let ([Part { names: items, shape: Shape::Id(..) }], None) = (&parts[..], short) {
                names.insert(0, items[0].clone());
            }
            notes.push(prose(&schema.tables[table].comment));
            Content::Set { table, item: Shape::of_parts(&parts) }
        } else if schema.is_unique(table, &link) {
            Content::Child(table)
        } else {
            Content::Children(table)
        };
        let is_respelled = self.names.tables[table].noun != *words;
        let inflect = |name: &String| match content {
            Content::Child(_) if is_respelled => singular(name),
            Content::Child(_) => name.clone(),
            _ => plural(name),
        };
        Draft { names: names.iter().map(inflect).collect(), notes, content }
    }
}
