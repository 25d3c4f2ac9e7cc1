//! Gives each entity a table, and each of its fields a place in it.

use std::rc::Rc;

use heck::ToSnakeCase;
use proc_macro2::Ident;
use quote::{format_ident, quote};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{LitStr, Member, Result};

use super::description::{Body, Found, Ty};
use super::draft::{Column, Draft, Holds, Model, User, is_same};
use super::links::{Arrival, Collection};
use super::lookup::Lookup;
use super::values::Site;
use crate::mapping::placement::NEEDS_BY;
use crate::mapping::syntax::{Definition, Entity, Field, Link, Shape, Storage, Table};

const CHILDREN: [&str; 3] = ["Children", "OrderedChildren", "Child"];

pub struct Drafter {
    pub lookup: Lookup,
    pub draft: Draft,
    /// Those that the mapping lists, and then those that it leaves to their defaults.
    entities: Vec<Mapped>,
    listed: usize,
    /// The entities that lead to the one in hand, and that one.
    owners: Vec<usize>,
    /// The value objects around the value in hand.
    pub enclosing: Vec<String>,
}

struct Mapped {
    entity: Entity,
    /// `None` also for one with a model of the user's.
    found: Option<Rc<Found>>,
    model: Option<usize>,
    is_visited: bool,
}

impl Drafter {
    pub fn new(listed: &[Entity], lookup: Lookup) -> Self {
        let (draft, entities, owners, enclosing) = Default::default();
        let mut this = Self { lookup, draft, entities, listed: listed.len(), owners, enclosing };
        for entity in listed {
            let found = entity.table.as_ref().and_then(|_| this.lookup.stated(&entity.ty));
            let model = entity.table.as_ref().map(|table| {
                let name = entity.label.unraw().to_string();
                let stem = name.to_snake_case();
                this.draft.add_model(Model::new(vec![super::module(table)], table.clone(), name, stem))
            });
            this.entities.push(Mapped { entity: entity.clone(), found, model, is_visited: false });
        }
        this
    }

    pub fn draft(&mut self) {
        self.visit(0, None);
        for Mapped { entity, .. } in self.entities.iter().filter(|it| !it.is_visited && it.model.is_some()) {
            if self.draft.errors.is_empty() {
                let label = &entity.label;
                self.draft.reject(
                    label.span(),
                    format!("no field holds `{label}`; say which does, with `field: children({label})`"),
                );
            }
        }
    }

    pub fn finish(mut self) -> Result<(Vec<Entity>, Draft)> {
        self.draft.complete()?;
        let whole = |Mapped { mut entity, model, .. }| {
            if let Some(model) = model.map(|index| &self.draft.models[index]) {
                (entity.model, entity.ignored) = (model.path(), model.unused());
            }
            entity
        };
        Ok((self.entities.into_iter().map(whole).collect(), self.draft))
    }

    /// `arrival` is the first link that leads to it.
    fn visit(&mut self, index: usize, arrival: Option<&Link>) {
        if std::mem::replace(&mut self.entities[index].is_visited, true) {
            return;
        }
        self.owners.push(index);
        let Mapped { entity, found, model, .. } = &self.entities[index];
        match (entity.clone(), found.clone(), *model) {
            (entity, Some(found), Some(model)) => {
                self.entities[index].entity.fields = self.fields(&entity, &found, model, arrival);
            }
            (entity, None, Some(_)) => self.draft.reject(
                entity.ty.span(),
                "Holdfast cannot see this type's fields; derive `Aggregate` or `Entity` for it, name it by the \
                 module that declares it and not by an alias, and map it outside any function",
            ),
            (entity, _, None) => self.children_of_model(&entity),
        }
        self.owners.pop();
    }

    fn children_of_model(&mut self, entity: &Entity) {
        for Field { name, storage } in &entity.fields {
            let Storage::Children { label, link } = storage else { continue };
            let Some(child) = self.labelled(label) else { continue };
            if let Some(model) = self.entities[child].model {
                self.add_link_columns(model, link, None, &format!("{}.{name}", entity.label));
            }
            self.visit(child, Some(link));
        }
    }

    fn fields(
        &mut self,
        entity: &Entity,
        found: &Rc<Found>,
        model: usize,
        arrival: Option<&Link>,
    ) -> Vec<Field> {
        let Body::Struct { id: Some(id), key, fields } = &found.description.body else {
            self.draft.reject(
                entity.ty.span(),
                "only an entity has a table; a value object lies in that of its owner",
            );
            return Vec::new();
        };
        let named = fields.iter().filter_map(|(member, spelling)| match member {
            Member::Named(name) => Some((name, Ty::of(spelling, found, &[]))),
            Member::Unnamed(_) => None,
        });
        let mut fields = Vec::from_iter(named);
        self.check_entries(entity, &Vec::from_iter(fields.iter().map(|(name, _)| *name)));
        // Links need the primary key, and a tree's needs the columns that its rows keep.
        fields.sort_by_key(|(name, ty)| (!is_same(name, id), ty.inside(&CHILDREN).is_some()));
        let key = key.as_ref().map(|key| Ty::of(key, found, &[]));

        let mut mapped = Vec::new();
        for (name, ty) in fields {
            let stated = entity.fields.iter().find(|field| is_same(&field.name, name));
            let name = stated.map_or(name, |field| &field.name);
            let site = Site::of_field(model, entity, name);
            let storage = match stated.map(|field| &field.storage) {
                Some(Storage::Children { label, link }) => {
                    self.children(&site, &ty, Some(label), link, arrival)
                }
                None if ty.inside(&CHILDREN).is_some() => {
                    self.children(&site, &ty, None, &Link::default(), arrival)
                }
                Some(Storage::ReadOnly(shape)) => Some(Storage::ReadOnly(self.value(&site, &ty, shape))),
                Some(Storage::Defaulted(shape)) => Some(Storage::Defaulted(self.value(&site, &ty, shape))),
                Some(joined @ Storage::Joined { .. }) => Some(joined.clone()),
                columns => {
                    let shape = columns.and_then(Storage::shape).unwrap_or(&Shape::Unstated);
                    Some(Storage::Columns(if is_same(name, id) {
                        self.own_id(&site, found, key.as_ref(), shape, arrival)
                    } else {
                        self.value(&site, &ty, shape)
                    }))
                }
            };
            mapped.extend(storage.map(|storage| Field { name: name.clone(), storage }));
        }
        if self.draft.models[model].primary_key.is_empty() {
            self.draft.reject(entity.label.span(), "the id must lie in columns that a save writes; for one that the database assigns, use a `Generated<_>` key");
        }
        self.add_tags(model, &entity.tags, &entity.label.to_string());
        if let Some(version) = &entity.version {
            let column = Column::new(version.column.clone(), User::Version, Some(Holds::counter()));
            self.draft.add_column(model, column, &Definition::default());
        }
        mapped
    }

    fn check_entries(&mut self, Entity { label, fields, ignored, .. }: &Entity, known: &[&Ident]) {
        for (rank, Field { name, .. }) in fields.iter().enumerate() {
            if !known.iter().any(|known| is_same(known, name)) {
                let known = Vec::from_iter(known.iter().map(ToString::to_string)).join("`, `");
                self.draft
                    .reject(name.span(), format!("`{label}` has no stored field `{name}`; it has `{known}`"));
            } else if fields[..rank].iter().any(|earlier| is_same(&earlier.name, name)) {
                self.draft.reject(name.span(), format!("`{name}` is mapped twice"));
            }
        }
        for name in ignored {
            self.draft.reject(name.span(), format!("there is no model to ignore this in; to add a column that no field uses, write `column({name} as Option<Type>)`"));
        }
    }

    /// Also chooses the primary key. An id that is neither a UUID nor generated counts within its parent.
    fn own_id(
        &mut self,
        site: &Site,
        found: &Rc<Found>,
        key: Option<&Ty>,
        stated: &Shape,
        arrival: Option<&Link>,
    ) -> Shape {
        let shape = self.id(site, Some(found), stated);
        let name = key.map_or_else(|| "Uuid".into(), |key| key.parts().0);
        let model = &mut self.draft.models[site.model];
        model.primary_key.clone_from(&model.table.primary_key);
        if model.primary_key.is_empty() {
            let parents = arrival.filter(|_| name != "Uuid" && name != "Generated");
            model.primary_key = super::links::key_of(parents, &shape);
            let counted = key.and_then(|key| key.inside(&["Generated"])).map(|key| key.parts().0);
            model.counts_up = counted.is_some_and(|name| name != "Uuid" && name != "String");
        }
        shape
    }

    fn children(
        &mut self,
        site: &Site,
        ty: &Ty,
        label: Option<&Ident>,
        stated: &Link,
        arrival: Option<&Link>,
    ) -> Option<Storage> {
        let child = match label.and_then(|label| self.labelled(label)) {
            Some(listed) => listed,
            None => self.entity_for(site, ty.inside(&CHILDREN), label)?,
        };
        let (name, arguments) = ty.parts();
        let collection = match name.as_str() {
            "Child" => Collection::Single,
            "OrderedChildren" => Collection::Ordered,
            _ if arguments.get(1).is_some_and(|order| order.parts().0 == "ByPosition") => Collection::Ordered,
            _ => Collection::Unordered,
        };
        let link = match self.entities[child].model {
            Some(model) => self.link(site, model, stated, collection, Arrival(arrival)),
            None if stated.by.is_empty() => {
                let child = &self.entities[child].entity.label;
                match label {
                    Some(label) => self.draft.reject(label.span(), NEEDS_BY),
                    None => self.draft.reject(site.span(), format!("`{child}` has a model of yours, so state its link: `{}: children({child} by column)`", site.name)),
                }
                return None;
            }
            None => stated.clone(),
        };
        self.visit(child, Some(&link));
        Some(Storage::Children { label: self.entities[child].entity.label.clone(), link })
    }

    fn labelled(&self, label: &Ident) -> Option<usize> {
        self.entities[..self.listed].iter().position(|it| is_same(&it.entity.label, label))
    }

    /// The entity itself in a tree, or the one that is listed for the type, or a new one with a table for this field.
    fn entity_for(&mut self, site: &Site, ty: Option<&Ty>, label: Option<&Ident>) -> Option<usize> {
        if let (Some(Ty::Named { name, .. }), None) = (ty, label)
            && let Some(listed) = self.labelled(name).filter(|listed| !self.owners.contains(listed))
        {
            return Some(listed);
        }
        let found = match (label, ty) {
            (Some(label), _) => self.lookup.stated(&label.clone().into()),
            _ => None,
        };
        let Some(found) = found.or_else(|| self.lookup.spelled(ty?, site.span())) else {
            let message = format!(
                "Holdfast cannot see the entity that `{}` holds; import its type where the mapping is",
                site.path
            );
            self.draft.reject(site.span(), message);
            return None;
        };
        let is_it =
            |it: &Mapped| it.found.as_ref().is_some_and(|it| it.description.mark == found.description.mark);
        if let Some(&owner) = self.owners.iter().rev().find(|&&owner| is_it(&self.entities[owner])) {
            if self.owners.last() == Some(&owner) && owner > 0 {
                return Some(owner);
            }
            let message = format!(
                "`{}` holds a type that owns it; only a child can own its own type, and only directly, so refer to it by id",
                site.path
            );
            self.draft.reject(site.span(), message);
            return None;
        }
        let has_no_label = |it: &Entity| it.ty.segments.last().is_some_and(|last| last.ident == it.label);
        if let Some(listed) =
            self.entities[..self.listed].iter().position(|it| is_it(it) && has_no_label(&it.entity))
        {
            return Some(listed);
        }
        let name = found.path.segments.last()?.ident.unraw().to_string();
        let model = self.add_model_for(site, None, name.to_snake_case());
        let entity = Entity {
            ty: found.path.clone(),
            label: format_ident!("{name}_{model}", span = site.span()),
            model: self.draft.models[model].path(),
            table: Some(self.draft.models[model].table.clone()),
            fields: Vec::new(),
            version: None,
            tags: Vec::new(),
            ignored: Vec::new(),
        };
        self.entities.push(Mapped { entity, found: Some(found), model: Some(model), is_visited: false });
        Some(self.entities.len() - 1)
    }

    /// A table for what is at `site`, whose model is inside its owner's module.
    pub fn add_model_for(&mut self, site: &Site, stated: Option<&Table>, stem: String) -> usize {
        let owner = &self.draft.models[site.model];
        let name = LitStr::new(&format!("{}_{}", owner.table.name.value(), site.name.unraw()), site.span());
        let table = stated.cloned().unwrap_or_else(|| Table::named(owner.table.schema.clone(), name));
        let own = table.module.clone().unwrap_or_else(|| site.name.clone());
        let model = Model::new([&owner.module[..], &[own]].concat(), table, site.path.clone(), stem);
        self.draft.add_model(Model { is_named_by_default: stated.is_none(), ..model })
    }
}

impl Site {
    fn of_field(model: usize, Entity { ty, .. }: &Entity, name: &Ident) -> Self {
        let owner = ty.segments.last().map(|last| last.ident.to_string()).unwrap_or_default();
        let way =
            quote!(::holdfast::mapping::announced::Of::<#ty>::TYPE.memento().part(|__value| &__value.#name));
        Self::new(model, name.clone(), format!("{owner}.{}", name.unraw()), way)
    }
}
