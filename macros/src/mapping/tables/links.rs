//! Ties a child's table, or a collection's, to its owner's.

use heck::ToSnakeCase;
use proc_macro2::Ident;
use quote::ToTokens;
use syn::Expr;
use syn::ext::IdentExt;

use super::description::Ty;
use super::draft::{Column, Holds, Relation, User, is_same};
use super::entities::Drafter;
use super::identifier;
use super::values::Site;
use crate::mapping::placement;
use crate::mapping::syntax::{Definition, Link, Rows, Shape};

#[derive(Clone, Copy, PartialEq)]
pub enum Collection {
    Single,
    Unordered,
    Ordered,
}

/// The link that leads to the owner's own table.
pub struct Arrival<'a>(pub Option<&'a Link>);

impl Drafter {
    /// `stated`, with the defaults for what it leaves out.
    pub fn link(
        &mut self,
        site: &Site,
        child: usize,
        stated: &Link,
        collection: Collection,
        arrival: Arrival,
    ) -> Link {
        let (parent, mut link) = (&self.draft.models[site.model], stated.clone());
        let is_tree = child == site.model;
        let is_inherited =
            |name: &Ident| parent.links.first().is_some_and(|it| it.iter().any(|it| is_same(it, name)));
        if is_tree && link.by.is_empty() && link.kept.is_empty() {
            link.kept = arrival.0.map(|arrival| key_of(Some(arrival), &Shape::Unstated)).unwrap_or_default();
            if link.to.is_empty() && parent.primary_key.iter().any(is_inherited) {
                link.to = parent.primary_key.iter().filter(|name| !is_inherited(name)).cloned().collect();
            }
        }
        let to = if link.to.is_empty() { parent.primary_key.clone() } else { link.to.clone() };
        if link.by.is_empty() {
            let stem = if is_tree { "parent" } else { &parent.stem };
            let by = |name: &Ident| match is_inherited(name) && !is_tree {
                true => identifier(&name.unraw().to_string(), site.span()),
                false => identifier(&format!("{stem}_{}", name.unraw()), site.span()),
            };
            link.by = to.iter().map(by).collect();
        } else if link.by.len() != to.len() {
            let to = Vec::from_iter(to.iter().map(ToString::to_string)).join(", ");
            self.draft
                .reject(link.by[0].span(), format!("this needs one column after `by` for each of ({to})"));
        }
        if collection == Collection::Ordered && link.position.is_none() {
            link.position = Some(Ident::new("position", site.span()));
        }
        self.add_link_columns(child, &link, Some((site.model, &to)), &site.path);

        let kept = link.kept.iter().map(|name| (name.clone(), name.clone()));
        let columns = kept.filter(|_| !link.to.is_empty()).chain(link.by.iter().cloned().zip(to)).collect();
        let (name, is_single) = (site.name.clone(), collection == Collection::Single);
        let relation =
            Relation { parent: site.model, child, name, is_single, columns, tags: link.tags.clone() };
        if let Some(twin) = self.draft.relations.iter().find(|other| other.overlaps(&relation)) {
            let (twin, name) = (&twin.name, &relation.name);
            let message = format!(
                "`{twin}` and `{name}` would load the same rows; tell them apart, as in `{name}: children(Type where kind = \"{name}\")`, \
                 or map the type again with `as`"
            );
            self.draft.reject(site.span(), message);
        }
        self.draft.relations.push(relation);
        link
    }

    /// `parent` is its model and the columns that `by` refers to, unless the model is the user's.
    pub fn add_link_columns(
        &mut self,
        child: usize,
        link: &Link,
        parent: Option<(usize, &[Ident])>,
        path: &str,
    ) {
        let like = |name: Option<&Ident>| Some(Holds::Like(parent?.0, name?.clone()));
        let by = (link.by.iter().enumerate())
            .map(|(rank, name)| (name, like(parent.and_then(|(_, to)| to.get(rank)))));
        let kept = link
            .kept
            .iter()
            .map(|name| (name, like(Some(name)).filter(|_| parent.is_some_and(|it| it.0 != child))));
        for (name, ty) in
            by.chain(kept).chain(link.position.iter().map(|name| (name, Some(Holds::counter()))))
        {
            self.draft.add_column(
                child,
                Column::new(name.clone(), User::Link(path.into()), ty),
                &Definition::default(),
            );
        }
        self.add_tags(child, &link.tags, path);
        self.draft.models[child].links.push(link.columns().cloned().collect());
    }

    pub fn add_tags(&mut self, model: usize, tags: &[(Ident, Expr)], path: &str) {
        for (name, tag) in tags {
            let column = Column::new(name.clone(), User::Link(path.into()), Holds::of_tag(tag));
            self.draft.add_column(
                model,
                Column { is_nullable: is_none(tag), ..column },
                &Definition::default(),
            );
            let columns = self.draft.models[model].columns.iter_mut();
            columns.filter(|it| is_same(&it.name, name)).for_each(|it| it.is_nullable |= is_none(tag));
        }
    }

    /// A collection of plain values, in a table of its own.
    pub fn rows(&mut self, site: &Site, ty: &Ty, stated: Option<&Rows>) -> Shape {
        if let Some(rows) = stated.filter(|rows| rows.table.is_none()) {
            let whole = Shape::Rows(Box::new(rows.clone()));
            self.draft.errors.extend(placement::is_whole(&whole).err());
            return whole;
        }
        if site.is_in_rows {
            let message = format!(
                "`{}` is a collection inside an item of another, which has no id for its rows to refer to; \
                 make the item an entity, or store the field `via Json`",
                site.path
            );
            self.draft.reject(site.span(), message);
            return Shape::Unstated;
        }
        let name = ty.parts().0;
        let collection = match name.as_str() {
            "Vec" => Collection::Ordered,
            "Option" => Collection::Single,
            _ => Collection::Unordered,
        };
        let table = stated.and_then(|rows| rows.table.as_ref());
        let model = self.add_model_for(site, table, site.name.unraw().to_string().to_snake_case());
        let link = stated.map(|rows| rows.link.clone()).unwrap_or_default();
        let link = self.link(site, model, &link, collection, Arrival(None));

        let item = ty.item().or_else(|| ty.inside(&["Option", "Vec"]).cloned()).unwrap_or(Ty::Unknown);
        let (inside, hint) = (site.item(model), stated.map_or(&Shape::Unstated, |rows| &rows.item));
        let shape = match (&item, hint) {
            (Ty::Tuple(pair), Shape::Unstated) if name.ends_with("Map") => {
                let (key, value) = (inside.half(0, "key"), inside.half(1, "value"));
                Shape::Tuple(vec![self.value(&key, &pair[0], hint), self.value(&value, &pair[1], hint)])
            }
            _ => self.value(&inside, &item, hint),
        };

        // Any other item may be NULL, or too long for a key.
        if name.ends_with("Set") && item.inside(&["Id"]).is_some() && !matches!(shape, Shape::Optional(_)) {
            self.draft.models[model].primary_key = key_of(Some(&link), &shape);
        } else {
            let key = Ident::new("row_id", site.span());
            self.draft.add_column(
                model,
                Column::new(key.clone(), User::Nobody, Some(Holds::counter())),
                &Definition::default(),
            );
            self.draft.models[model].primary_key = vec![key];
        }
        let model = &self.draft.models[model];
        let table = Some(model.table.clone());
        Shape::Rows(Box::new(Rows { model: model.path(), link, item: shape, ignored: model.unused(), table }))
    }
}

impl Relation {
    fn overlaps(&self, other: &Self) -> bool {
        let text = |tag: &Expr| tag.to_token_stream().to_string();
        let differs = |(name, tag): &(Ident, Expr)| {
            other.tags.iter().any(|it| is_same(&it.0, name) && text(&it.1) != text(tag))
        };
        let by = |relation: &Self| Vec::from_iter(relation.columns.iter().map(|(by, _)| by.unraw()));
        self.child == other.child && by(self) == by(other) && !self.tags.iter().any(differs)
    }
}

fn is_none(tag: &Expr) -> bool {
    matches!(tag, Expr::Path(path) if path.path.segments.last().is_some_and(|last| last.ident == "None"))
}

/// The columns that say whose a row is, and then those of `shape`.
pub fn key_of(link: Option<&Link>, shape: &Shape) -> Vec<Ident> {
    let mut key = Vec::new();
    if let Some(Link { by, tags, .. }) = link {
        key.extend(
            by.iter().chain(tags.iter().filter(|(_, tag)| !is_none(tag)).map(|(name, _)| name)).cloned(),
        );
    }
    add_columns(shape, &mut key);
    key
}

fn add_columns(shape: &Shape, key: &mut Vec<Ident>) {
    if let Shape::Column { name, .. } | Shape::Match { discriminator: name, .. } = shape
        && !key.iter().any(|known| is_same(known, name))
    {
        key.push(name.clone());
    }
    for inner in shape.inner() {
        add_columns(inner, key);
    }
}
