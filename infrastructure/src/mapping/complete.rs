//! Works out what a mapping left implicit, and finds the mistakes that types cannot.

use holdfast_application::{Error, Fault, Result};
use holdfast_domain::reflect::SlotKind;

use super::table::NO_FIELD;
use super::{Access, AggregateLayout, Content, FirstVersion, Layout, LinkLayout, RowsKind, TableLayout};
use crate::value::{Kind, integers_of};

type Mistakes = Vec<String>;

impl AggregateLayout {
    pub fn complete(layout: Layout) -> Result<Self> {
        let (mut this, mut mistakes) = (layout.draft.into_inner(), layout.mistakes.into_inner());
        this.check_shared_columns(&mut mistakes);
        // Each step relies on those before it.
        for step in [
            Self::check_tables,
            Self::check_ownership,
            Self::resolve_links,
            Self::scope_links,
            Self::check_shared_tables,
            Self::check_nested_rows,
            Self::choose_identities,
        ] {
            if mistakes.is_empty() {
                step(&mut this, &mut mistakes);
            }
        }
        if mistakes.is_empty() {
            return Ok(this);
        }
        Err(Error::Mapping(Fault::new(format!(
            "the mapping of {} is wrong: {}",
            this.root.name,
            mistakes.join("; ")
        ))))
    }

    /// A column that something else fills need not be nullable for an optional field, and has no use for a default.
    fn check_shared_columns(&mut self, mistakes: &mut Mistakes) {
        for index in 0..self.tables.len() {
            let mut filled = Vec::from_iter(self.tables[index].tags.iter().map(|(column, _)| *column));
            for (_, LinkLayout { columns, .. }) in self.links_to(index) {
                filled.extend(columns.by.iter().copied().chain(columns.position));
                filled.extend(
                    columns.tags.iter().map(|tag| tag.0).chain(columns.kept_names.iter().map(|kept| kept.0)),
                );
            }
            let table = &mut self.tables[index];
            for (index, column) in table.columns.iter_mut().enumerate() {
                let place = format!("column `{}` of `{}`", column.name, table.model.table);
                column.is_shared |= filled.contains(&index);
                if let Some(field) =
                    column.optional.as_ref().filter(|_| !column.nullable && !column.is_shared)
                {
                    mistakes.push(format!("{place} must be nullable: `{field}` is optional"));
                }
                if column.access == Access::Defaulted && filled.contains(&index) {
                    mistakes.push(format!(
                        "{place} is filled by a link or a `where`, so it cannot be `defaulted`"
                    ));
                }
            }
        }
    }

    fn check_tables(&mut self, mistakes: &mut Mistakes) {
        let first = self.tables.first().and_then(|table| table.entity);
        if first.is_none_or(|first| (first.type_id)() != (self.root.type_id)()) {
            mistakes.push(format!("its first table must be that of {}", self.root.name));
        }
        for (index, table) in self.tables.iter().enumerate() {
            let Some(entity) = table.entity else { continue };
            let name = entity.name;
            for (field, label) in entity.fields.iter().enumerate() {
                let mapped = table
                    .fields
                    .iter()
                    .map(|mapped| mapped.index)
                    .chain(table.links.iter().filter(|link| !link.is_nested).map(|link| link.field));
                if mapped.filter(|&mapped| mapped == field).count() != 1 {
                    mistakes.push(format!("`{label}` of {name} must be mapped exactly once"));
                }
            }
            for link in table.links.iter().filter(|link| link.field == NO_FIELD) {
                mistakes.push(format!("no field of {name} holds `{}`", link.name));
            }
            if table.restore.is_none() {
                mistakes.push(format!("nothing restores {name}"));
            }
            if table.id_field().is_some_and(|id| id.access != Access::Written) {
                mistakes.push(format!(
                    "the id of {name} cannot be read-only or defaulted; give it a `Generated<_>` key"
                ));
            }
            match table.version.map(|version| &table.columns[version]) {
                Some(_) if index > 0 => {
                    mistakes.push(format!("only the root has a version, and {name} is a child"))
                }
                Some(column) if column.path.is_some() => {
                    mistakes.push(format!("the version column `{}` cannot also be a field", column.name));
                }
                Some(column)
                    if table.first_version == FirstVersion::Random
                        && integers_of(&column.ty).is_none_or(|range| *range.end() < i32::MAX.into()) =>
                {
                    mistakes.push(format!(
                        "a random first version needs 32 bits or more, and `{}` has fewer",
                        column.name
                    ));
                }
                _ => {}
            }
            if index > 0 && !table.tags.is_empty() {
                mistakes
                    .push(format!("{name} is a child, so its `where` belongs in the link that leads to it"));
            }
        }
    }

    fn check_ownership(&mut self, mistakes: &mut Mistakes) {
        for (index, table) in self.tables.iter().enumerate() {
            let name = table.entity.map_or(table.name(), |entity| entity.name);
            let mut incoming = self.links_to(index);
            if table.entity.is_some_and(|entity| entity.is_root) && (index > 0 || incoming.next().is_some()) {
                mistakes
                    .push(format!("{name} is an aggregate root, so it cannot be a child; refer to it by id"));
            } else if index > 0 && incoming.all(|(parent, _)| parent == index) {
                mistakes.push(format!("no field holds {name}"));
            } else if self.owns(index, index, self.tables.len()) {
                mistakes.push(format!(
                    "{name} owns itself through another entity; only direct recursion is supported"
                ));
            }
        }
    }

    fn owns(&self, owner: usize, table: usize, steps: usize) -> bool {
        let mut others =
            self.tables[owner].links.iter().map(|link| link.child).filter(|&child| child != owner);
        steps > 0 && others.any(|child| child == table || self.owns(child, table, steps - 1))
    }

    fn resolve_links(&mut self, mistakes: &mut Mistakes) {
        for parent in 0..self.tables.len() {
            let mut links = std::mem::take(&mut self.tables[parent].links);
            for link in &mut links {
                self.add_hidden_key(parent, link);
                if let Err(mistake) = resolve(link, &self.tables[parent], &self.tables[link.child]) {
                    mistakes.push(format!("`{}` {mistake}", link.name));
                    continue;
                }
                for &column in &link.columns.to {
                    self.tables[parent].keep_loaded(column);
                }
                let child = &mut self.tables[link.child];
                if let Some(column) = link.columns.position {
                    child.keep_loaded(column);
                }
                for (column, _) in link.columns.copied() {
                    child.columns[column].owning = true;
                }
            }
            self.tables[parent].links = links;
        }
    }

    /// A link may lead to a primary key that the database assigns and the domain never sees.
    fn add_hidden_key(&mut self, parent: usize, link: &LinkLayout) {
        let table = &self.tables[parent];
        let (&[name], &[by]) = (&table.model.primary_key[..], &link.columns.by[..]) else { return };
        let leads_there = link.columns.to_names.is_empty() || link.columns.to_names == [name];
        if leads_there && table.written(name).is_none() && table.generated.is_none() {
            let key = self.tables[link.child].columns[by].twin(name);
            let table = &mut self.tables[parent];
            table.generated = Some(table.columns.len());
            table.columns.push(key);
        }
    }

    /// Where `to` is only unique within an owner, the kept columns that lead to that owner complete it.
    fn scope_links(&mut self, _: &mut Mistakes) {
        for table in &mut self.tables {
            let mut links = std::mem::take(&mut table.links);
            for columns in links.iter_mut().map(|link| &mut link.columns) {
                let (to, key) = (table.names(&columns.to), &table.model.primary_key);
                let narrows = |(_, source): &(usize, usize)| {
                    table.columns[*source].owning || key.contains(&table.columns[*source].name)
                };
                if !key.iter().all(|name| to.contains(name)) {
                    columns.scope = columns.kept.iter().copied().filter(narrows).collect();
                }
                for &(_, source) in &columns.scope {
                    table.keep_loaded(source);
                }
            }
            table.links = links;
        }
    }

    fn check_shared_tables(&mut self, mistakes: &mut Mistakes) {
        for (index, table) in self.tables.iter().enumerate() {
            let incoming: Vec<_> = self.links_to(index).collect();
            for (rank, &(parent, link)) in incoming.iter().enumerate() {
                let unfilled =
                    incoming.iter().flat_map(|(_, other)| other.columns.filled()).find(|&column| {
                        let layout = &table.columns[column];
                        !layout.nullable
                            && layout.path.is_none()
                            && !link.columns.filled().any(|filled| filled == column)
                    });
                if let Some(column) = unfilled.map(|column| table.columns[column].name) {
                    let hint =
                        if parent == index { format!("; add `keeping {column}`") } else { String::new() };
                    mistakes.push(format!(
                        "`{}` gives no value to the non-null column `{column}`{hint}",
                        link.name
                    ));
                }
                if let Some((_, twin)) = incoming[..rank].iter().find(|(_, other)| overlap(link, other)) {
                    mistakes.push(same_rows(twin, link));
                }
            }
        }
    }

    /// Each `rows(..)` has a layout of its own, and those of two variants or of one shared shape easily name one table.
    fn check_nested_rows(&mut self, mistakes: &mut Mistakes) {
        for table in &self.tables {
            for (rank, link) in table.links.iter().enumerate() {
                let clashes = |other: &&LinkLayout| {
                    let [ours, theirs] = [link, *other].map(|link| &self.tables[link.child]);
                    let tells_apart = |(column, cell): &(usize, _)| {
                        let same = theirs.position_of(ours.columns[*column].name);
                        other.columns.tags.iter().any(|tag| Some(tag.0) == same && tag.1 != *cell)
                    };
                    (link.is_nested || other.is_nested)
                        && ours.model.name() == theirs.model.name()
                        && ours.names(&link.columns.by) == theirs.names(&other.columns.by)
                        && !link.columns.tags.iter().any(tells_apart)
                };
                if let Some(twin) = table.links[..rank].iter().find(clashes) {
                    mistakes.push(same_rows(twin, link));
                }
            }
        }
    }

    fn choose_identities(&mut self, mistakes: &mut Mistakes) {
        for index in 0..self.tables.len() {
            match self.identity_of(index) {
                Ok(identity) => {
                    let table = &mut self.tables[index];
                    for column in
                        identity.iter().copied().chain(table.version).chain(table.id_columns.clone())
                    {
                        table.keep_loaded(column);
                    }
                    table.identity = identity;
                }
                Err(mistake) => mistakes.push(mistake),
            }
        }
    }

    fn identity_of(&self, index: usize) -> Result<Vec<usize>, String> {
        let table = &self.tables[index];
        let mut natural = table.id_columns.clone();
        natural.extend(table.tags.iter().map(|(column, _)| *column));
        let mut known = Vec::new();
        for (_, link) in self.links_to(index) {
            natural.extend(link.columns.owning());
            known.extend(link.columns.copied().map(|(column, _)| column));
            if let Content::Values(rows) = &link.content {
                known.extend(&rows.shape.columns);
                natural.extend(link.columns.position);
                natural.extend(rows.telling().iter().filter(|_| rows.kind == RowsKind::Set));
            }
        }
        natural.sort_unstable();
        natural.dedup();
        let in_memory = |name: &&str| {
            table.position_of(name).filter(|column| natural.contains(column) || known.contains(column))
        };
        if let Some(primary_key) = table.model.primary_key.iter().map(in_memory).collect() {
            return Ok(primary_key);
        }
        let shared = |(_, link): (_, &LinkLayout)| {
            self.links_to(index)
                .flat_map(|(_, other)| other.columns.owning())
                .all(|a| link.columns.owning().any(|b| a == b))
        };
        if self.links_to(index).all(shared) {
            Ok(natural)
        } else {
            Err(format!(
                "`{}` is linked in several ways, so its primary key must be its entity's id",
                table.name()
            ))
        }
    }
}

impl TableLayout {
    fn keep_loaded(&mut self, column: usize) {
        self.columns[column].loaded = true;
        self.columns[column].read_again = true;
    }
}

fn resolve(link: &mut LinkLayout, parent: &TableLayout, child: &TableLayout) -> Result<(), String> {
    let source = |name: &str| {
        parent
            .written(name)
            .filter(|&column| parent.columns[column].access == Access::Written)
            .ok_or_else(|| format!("needs `{name}` of `{}`, which the mapping does not write", parent.name()))
    };
    let columns = &mut link.columns;
    let to = if columns.to_names.is_empty() { &parent.model.primary_key } else { &columns.to_names };
    if to.len() != columns.by.len() {
        return Err(format!("needs one column after `by` for each of ({})", to.join(", ")));
    }
    columns.to = to.iter().map(|name| source(name)).collect::<Result<_, _>>()?;
    columns.kept = columns
        .kept_names
        .iter()
        .map(|&(column, name)| Ok((column, source(name)?)))
        .collect::<Result<_, String>>()?;
    for (column, source) in columns.copied() {
        let (column, source) = (&child.columns[column], &parent.columns[source]);
        if column.kind != source.kind || column.kind == Kind::Other {
            let (name, other) = (column.name, source.name);
            return Err(format!(
                "links `{name}` ({:?}) to `{other}` ({:?}), which cannot match",
                column.ty, source.ty
            ));
        }
    }
    let ordered = match &link.content {
        Content::Entities { kind, .. } => *kind == SlotKind::Ordered,
        Content::Values(rows) => rows.kind == RowsKind::List,
    };
    match (ordered, columns.position) {
        (true, None) => Err("has an order, so it needs `ordered by` and a position column".into()),
        (false, Some(_)) => Err("has no order of its own; make it `OrderedChildren` or a `Vec`".into()),
        _ => Ok(()),
    }
}

fn same_rows(a: &LinkLayout, b: &LinkLayout) -> String {
    format!("`{}` and `{}` would load the same rows; tell them apart with `where`", a.name, b.name)
}

fn overlap(a: &LinkLayout, b: &LinkLayout) -> bool {
    let told_apart =
        |(column, cell): &(usize, _)| b.columns.tags.iter().any(|tag| tag.0 == *column && tag.1 != *cell);
    a.columns.by == b.columns.by && !a.columns.tags.iter().any(told_apart)
}
