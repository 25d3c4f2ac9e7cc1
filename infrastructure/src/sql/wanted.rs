//! The tables that the mappings call for, as they would be created.

use std::sync::Arc;

use sea_orm::sea_query::extension::postgres::TypeCreateStatement;
use sea_orm::sea_query::{
    Alias, ColumnDef, ForeignKey, ForeignKeyCreateStatement, Index, IndexCreateStatement, StringLen,
    TableCreateStatement,
};
use sea_orm::{ColumnType, DbBackend};

use crate::catalog::Capabilities;
use crate::mapping::{AggregateLayout, Content, LinkLayout, ModelInfo, RowsKind, Shape, TableLayout};
use crate::sql::Syntax;
use crate::value::{Cell, Kind};

/// One table, with every mapping of it and every link that leads to it.
pub(crate) struct Wanted<'a> {
    pub model: &'a ModelInfo,
    pub layouts: Vec<&'a TableLayout>,
    pub owners: Vec<Owner<'a>>,
    /// Those of all its models.
    pub columns: Vec<ColumnDef>,
    pub definition: TableCreateStatement,
    /// Those that its first model declares, and those of every mapping that names the table.
    pub indexes: Vec<IndexCreateStatement>,
    /// The enum types of its columns, each with its name. Only PostgreSQL has any.
    pub types: Vec<(String, TypeCreateStatement)>,
    /// The columns that its models declare as native enums.
    pub enums: Vec<NativeEnum>,
}

pub(crate) struct NativeEnum {
    pub column: String,
    pub name: String,
    pub variants: Vec<String>,
}

pub(crate) struct Owner<'a> {
    pub parent: &'a TableLayout,
    pub child: &'a TableLayout,
    pub link: &'a LinkLayout,
    pub by: Vec<&'static str>,
    pub tags: Vec<&'static str>,
}

impl<'a> Wanted<'a> {
    pub fn all(syntax: &dyn Syntax, aggregates: &'a [Arc<AggregateLayout>]) -> Vec<Self> {
        let mut tables: Vec<Self> = Vec::new();
        for aggregate in aggregates {
            for (index, layout) in aggregate.tables.iter().enumerate() {
                let known = tables.iter().position(|table| table.model.name() == layout.model.name());
                let known = known.unwrap_or_else(|| {
                    tables.push(Self::new(syntax, &layout.model));
                    tables.len() - 1
                });
                let table = &mut tables[known];
                table.add_columns(syntax, layout);
                table.add_indexes(&layout.model);
                table.owners.extend(aggregate.links_to(index).map(|(parent, link)| Owner {
                    parent: &aggregate.tables[parent],
                    child: layout,
                    link,
                    by: layout.names(&Vec::from_iter(link.columns.key().map(|(own, _)| own))),
                    tags: layout.names(&Vec::from_iter(link.columns.tags.iter().map(|(column, _)| *column))),
                }));
            }
        }
        if syntax.can().backend == DbBackend::MySql {
            for table in &mut tables {
                table.fit_long_keys(syntax.can());
                table.tell_cases_apart();
            }
        }
        tables
    }

    /// InnoDB's index entries hold 3,072 bytes. So a long column gets a length if it has to be indexed
    /// whole, and any other index takes only its start.
    fn fit_long_keys(&mut self, can: &Capabilities) {
        let names = |index: &IndexCreateStatement| index.get_index_spec().get_column_names();
        let mut keys = self.lookups();
        keys.push(self.model.primary_key.iter().map(ToString::to_string).collect());
        if !can.indexes_long_values {
            keys.extend(self.indexes.iter().filter(|index| index.is_unique_key()).map(names));
            let unique = self.columns.iter().filter(|column| column.get_column_spec().unique);
            keys.extend(unique.map(|column| vec![column.get_column_name()]));
        }
        let long =
            Vec::from_iter(self.columns.iter().filter(|it| is_long(it)).map(ColumnDef::get_column_name));
        let share = |key: &Vec<String>| match (key.len(), key.iter().filter(|it| long.contains(it)).count()) {
            (1, _) => 768,
            (..=3, _) | (_, ..=2) => 255,
            // Each of the other parts may be a UUID, which is as wide as four characters.
            (parts, long) => u32::try_from(768_usize.saturating_sub(4 * (parts - long)) / long).unwrap_or(1),
        };
        for column in self.columns.iter_mut().filter(|column| is_long(column)) {
            let name = column.get_column_name();
            let Some(length) = keys.iter().filter(|key| key.contains(&name)).map(share).min() else {
                continue;
            };
            match column.get_column_type() {
                Some(ColumnType::Text | ColumnType::String(_)) => column.string_len(length),
                _ => column.var_binary(length),
            };
        }
        for index in self.indexes.iter_mut().filter(|index| !index.is_unique_key()) {
            let mut cut = Index::create();
            cut.name(index.get_index_spec().get_name().unwrap_or_default()).table(self.model.table_ref());
            for name in names(index) {
                let is_cut =
                    self.columns.iter().any(|column| column.get_column_name() == name && is_long(column));
                if is_cut {
                    cut.col((name, 191))
                } else {
                    cut.col(name)
                };
            }
            *index = cut;
        }
    }

    /// Where `mapping!` wrote the model, a key takes `a` and `A` for two values, as it does on the other engines.
    fn tell_cases_apart(&mut self) {
        let of_written = self.owners.iter().filter(|owner| owner.parent.model.written().is_some());
        let mut keyed = Vec::from_iter(of_written.flat_map(|owner| &owner.by).map(ToString::to_string));
        if self.model.written().is_some() {
            let uniques = self.indexes.iter().filter(|index| index.is_unique_key());
            keyed.extend(uniques.flat_map(|index| index.get_index_spec().get_column_names()));
            keyed.extend(self.model.primary_key.iter().map(ToString::to_string));
            let unique = self.columns.iter().filter(|column| column.get_column_spec().unique);
            keyed.extend(unique.map(ColumnDef::get_column_name));
            let of_others = self.owners.iter().filter(|owner| owner.parent.model.written().is_none());
            let linked = Vec::from_iter(of_others.flat_map(|owner| &owner.by).copied());
            keyed.retain(|name| !linked.contains(&name.as_str()));
        }
        for column in self.columns.iter_mut().filter(|column| keyed.contains(&column.get_column_name())) {
            let is_text = matches!(column.get_column_type(), Some(ColumnType::Text | ColumnType::String(_)));
            if is_text && column.get_column_spec().extra.is_none() {
                column.extra("/*M! COLLATE utf8mb4_nopad_bin */ /*!80017 COLLATE utf8mb4_0900_bin */");
            }
        }
    }

    /// Those that came with a model that `mapping!` wrote.
    fn add_indexes(&mut self, model: &ModelInfo) {
        for declared in model.written().into_iter().flat_map(|table| table.indexes) {
            let columns = Vec::from_iter(declared.columns.iter().map(ToString::to_string));
            let mut index = self.index(&columns);
            if declared.is_unique {
                index.name(self.object_name("uq", &columns)).unique();
            }
            let name = index.get_index_spec().get_name();
            if self.indexes.iter().all(|known| known.get_index_spec().get_name() != name) {
                self.indexes.push(index);
            }
        }
    }

    fn new(syntax: &dyn Syntax, model: &'a ModelInfo) -> Self {
        let (definition, indexes, _) = model.definition(syntax.can().backend);
        Self {
            model,
            layouts: Vec::new(),
            owners: Vec::new(),
            columns: Vec::new(),
            definition,
            indexes,
            types: Vec::new(),
            enums: Vec::new(),
        }
    }

    fn add_columns(&mut self, syntax: &dyn Syntax, layout: &'a TableLayout) {
        let (definition, _, types) = layout.model.definition(syntax.can().backend);
        for column in definition.get_columns() {
            if self.column(&column.get_column_name()).is_none() {
                self.columns.push(column.clone());
            }
        }
        for column in layout.columns.iter().filter(|column| column.through.is_empty()) {
            if let Some(ty) = column.unlisted.clone().filter(|_| self.column(column.name).is_none()) {
                let mut unlisted = ColumnDef::new_with_type(column.name, ty);
                self.columns.push(if column.nullable { unlisted.take() } else { unlisted.not_null().take() });
            }
        }
        // Only the definition for another engine still says which columns are enums.
        let (plain, ..) = layout.model.definition(DbBackend::Sqlite);
        let enums = plain.get_columns().iter().filter_map(|column| match column.get_column_type()? {
            ColumnType::Enum { name, variants } => Some(NativeEnum {
                column: column.get_column_name(),
                name: name.to_string(),
                variants: variants.iter().map(ToString::to_string).collect(),
            }),
            _ => None,
        });
        let enums: Vec<_> = enums.collect();
        self.types.extend(enums.iter().map(|declared| declared.name.clone()).zip(types));
        if syntax.can().backend == DbBackend::MySql {
            // sea-orm has written these types out, and has not escaped their variants.
            for column in &mut self.columns {
                if let Some(it) = enums.iter().find(|it| it.column == column.get_column_name()) {
                    column.enumeration(it.name.clone(), it.variants.clone());
                }
            }
        }
        self.enums.extend(enums);
        self.layouts.push(layout);
    }

    pub fn column(&self, name: &str) -> Option<&ColumnDef> {
        self.columns.iter().find(|column| column.get_column_name() == name)
    }

    /// Those of a layout's fields, or of the items that its rows hold.
    pub fn shapes(&self, layout: &'a TableLayout) -> Vec<&'a Shape> {
        let items = self.owners_of(layout).filter_map(|owner| Some(&owner.link.values()?.shape));
        layout.fields.iter().map(|field| &field.shape).chain(items).collect()
    }

    pub fn owners_of(&self, layout: &TableLayout) -> impl Iterator<Item = &Owner<'a>> {
        self.owners.iter().filter(move |owner| std::ptr::eq(owner.child, layout))
    }

    /// The constants by which the column says whose a row is, one for each root type or collection.
    pub fn tags(&self, column: &str) -> Vec<&'a Cell> {
        let of_roots = self.layouts.iter().map(|&layout| (layout, &layout.tags));
        let of_links = self.owners.iter().map(|owner| (owner.child, &owner.link.columns.tags));
        let tags = of_roots.chain(of_links).flat_map(|(layout, tags)| {
            tags.iter().filter(move |(index, _)| layout.columns[*index].name == column)
        });
        tags.map(|(_, cell)| cell).collect()
    }

    /// The texts that a model or a mapping names as values of the column, each once.
    pub fn variants(&self, column: &str) -> Vec<String> {
        let declared = self.enums.iter().filter(|declared| declared.column == column);
        let mut variants: Vec<_> = declared.flat_map(|declared| declared.variants.clone()).collect();
        let mut tags = self.tags(column);
        for &layout in &self.layouts {
            let Some(index) = layout.position_of(column) else { continue };
            tags.extend(self.shapes(layout).into_iter().flat_map(|shape| shape.tags_in(index)));
        }
        variants.extend(tags.into_iter().filter(|tag| matches!(tag, Cell::Text(_))).map(Cell::to_text));
        let mut seen = foldhash::HashSet::default();
        variants.retain(|variant| seen.insert(variant.clone()));
        variants
    }

    /// The column with the type that holds its values exactly, and nothing else.
    pub fn typed(syntax: &dyn Syntax, column: &ColumnDef) -> Option<ColumnDef> {
        let ty = syntax.exact_type(column).or_else(|| column.get_column_type().cloned())?;
        Some(ColumnDef::new_with_type(Alias::new(column.get_column_name()), ty))
    }

    /// Gives `created` the default of `column`, and whatever else its model adds.
    pub fn add_default(syntax: &dyn Syntax, created: &mut ColumnDef, column: &ColumnDef) {
        if let Some(default) = syntax.default_of(column) {
            created.default(default);
        }
        if let Some(extra) = &column.get_column_spec().extra {
            created.extra(extra);
        }
    }

    /// The table without its foreign keys.
    pub fn table(&self, syntax: &dyn Syntax) -> TableCreateStatement {
        let mut create = TableCreateStatement::new();
        create.table(self.model.table_ref());
        for column in &self.columns {
            let Some(mut created) = Self::typed(syntax, column) else { continue };
            let (name, spec) = (column.get_column_name(), column.get_column_spec());
            if spec.nullable == Some(false) {
                created.not_null();
            }
            if spec.primary_key {
                created.primary_key();
            } else if spec.unique {
                created.unique_key();
            }
            // sea-orm takes most keys for auto-incrementing ones. The mapping knows.
            let counted = |layout: &&TableLayout| {
                layout.position_of(&name).map_or(spec.auto_increment, |column| {
                    layout.generated == Some(column) && layout.columns[column].kind == Kind::Int
                })
            };
            if spec.primary_key && self.layouts.iter().all(counted) {
                created.auto_increment();
            }
            Self::add_default(syntax, &mut created, column);
            create.col(created);
        }
        for primary_key in self.definition.get_indexes() {
            create.primary_key(&mut primary_key.clone());
        }
        create
    }

    /// Those of the model's relations, and one for each link that always leads to the same parent table.
    pub fn foreign_keys(&self) -> Vec<ForeignKeyCreateStatement> {
        let mut keys = self.definition.get_foreign_key_create_stmts().clone();
        for Owner { parent, link, by, .. } in self.owners.iter().filter(|owner| self.is_plain(owner)) {
            if keys.iter().all(|key| key.get_foreign_key().get_columns() != *by) {
                let mut key = ForeignKey::create();
                key.from_tbl(self.model.table_ref()).to_tbl(parent.model.table_ref());
                for (from, to) in by.iter().zip(parent.names(&link.columns.parent_key())) {
                    key.from_col(*from).to_col(to);
                }
                keys.push(key);
            }
        }
        for key in
            keys.iter_mut().filter(|key| key.get_foreign_key().get_name().is_none_or(|name| name.len() > 63))
        {
            key.name(self.object_name("fk", &key.get_foreign_key().get_columns()));
        }
        keys
    }

    /// Whether the link's columns always hold a key of that one parent table.
    pub fn is_plain(&self, Owner { parent, link, by, tags, .. }: &Owner) -> bool {
        let side_table = matches!(&link.content, Content::Values(rows) if rows.kind == RowsKind::AtMostOne);
        let shared = self
            .owners
            .iter()
            .any(|other| other.by == *by && other.parent.model.name() != parent.model.name());
        !side_table && !shared && tags.is_empty()
    }

    /// The columns that need an index: those of each link and each foreign key, the longest first.
    pub fn lookups(&self) -> Vec<Vec<String>> {
        let links = self.owners.iter().map(|owner| owner.by.iter().map(ToString::to_string).collect());
        let keys = self.foreign_keys().into_iter().map(|key| key.get_foreign_key().get_columns());
        let mut lookups: Vec<Vec<_>> = links.chain(keys).collect();
        lookups.sort_by_key(|columns| std::cmp::Reverse(columns.len()));
        lookups
    }

    pub fn index(&self, columns: &[String]) -> IndexCreateStatement {
        let mut index = Index::create();
        index.name(self.object_name("idx", columns)).table(self.model.table_ref());
        for column in columns {
            index.col(column.clone());
        }
        index
    }

    /// Names longer than the servers allow are cut and told apart by a hash.
    fn object_name(&self, kind: &str, columns: &[String]) -> String {
        use std::hash::BuildHasher;

        let name = format!("{kind}-{}-{}", self.model.table, columns.join("-"));
        if name.len() <= 63 {
            return name;
        }
        let hash = foldhash::quality::FixedState::default().hash_one(&name);
        format!("{}-{hash:016x}", &name[..name.floor_char_boundary(46)])
    }
}

/// Whether an index with these columns starts with all of `lookup`, in any order.
pub(crate) fn serves(index: &[String], lookup: &[impl AsRef<str>]) -> bool {
    let leading = index.get(..lookup.len()).unwrap_or_default();
    lookup.iter().all(|wanted| leading.iter().any(|column| column.eq_ignore_ascii_case(wanted.as_ref())))
}

pub(super) fn is_long(column: &ColumnDef) -> bool {
    use ColumnType::{Blob, String, Text, VarBinary};
    matches!(column.get_column_type(), Some(Text | Blob | String(StringLen::Max) | VarBinary(StringLen::Max)))
}
