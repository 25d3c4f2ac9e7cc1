//! Spells the domain's types, and gathers what a file has to import for them.

use std::collections::{BTreeMap, BTreeSet};

use holdfast_infrastructure::survey::{Holding, RustType};

use super::layout;
use crate::scaffold::design::{Content, Design, Shape};

const COLLECTIONS: &str = "std::collections";
const CHRONO: &str = "holdfast::chrono";
const SEA_ORM: &str = "holdfast::sea_orm::prelude";
const UUID: &str = "holdfast::uuid";
const HOLDFAST: &str = "holdfast";
const DOMAIN: &str = "super";

pub struct Types<'a> {
    pub design: &'a Design<'a>,
    /// The names from each path.
    imports: BTreeMap<&'static str, BTreeSet<String>>,
    /// The domain's types that the file declares or uses, once that is known.
    taken: BTreeSet<String>,
}

impl<'a> Types<'a> {
    /// The imports and then the items of a file that declares the `own` types.
    pub fn file(
        design: &'a Design<'a>,
        own: &[String],
        items: impl Fn(&mut Self) -> Vec<String>,
    ) -> Vec<String> {
        // A first pass finds the names that tables have taken here.
        let mut trial = Self { design, imports: BTreeMap::new(), taken: BTreeSet::new() };
        items(&mut trial);
        let taken = trial.imports.remove(DOMAIN).into_iter().flatten().chain(own.iter().cloned()).collect();
        let mut this = Self { design, imports: BTreeMap::new(), taken };
        let items = items(&mut this);
        this.imports(own).into_iter().chain(items).collect()
    }

    /// In groups.
    fn imports(self, own: &[String]) -> [String; 3] {
        let line = |path: &&str| {
            let names = self.imports.get(path).into_iter().flatten();
            layout::import(&format!("use {path}"), names.filter(|name| !own.contains(name)))
        };
        let mut external = [CHRONO, SEA_ORM, UUID, HOLDFAST].each_ref().map(line);
        external.sort();
        [line(&COLLECTIONS), external.concat(), line(&DOMAIN)]
    }

    pub fn holdfast(&mut self, name: &str) -> String {
        self.item(HOLDFAST, name)
    }

    pub fn set(&mut self) -> String {
        self.item(COLLECTIONS, "BTreeSet")
    }

    /// It keeps its path if a table has taken its name.
    fn item(&mut self, path: &'static str, name: &str) -> String {
        if path != DOMAIN && self.taken.contains(name) {
            return format!("{path}::{name}");
        }
        self.imports.entry(path).or_default().insert(name.into());
        name.into()
    }

    pub fn of_table(&mut self, table: usize) -> String {
        self.item(DOMAIN, &self.design.names.tables[table].ty)
    }

    pub fn id_of(&mut self, table: usize) -> String {
        format!("{}<{}>", self.holdfast("Id"), self.of_table(table))
    }

    pub fn of_content(&mut self, content: &Content) -> String {
        match content {
            Content::Columns { shape, is_optional: true, .. } => format!("Option<{}>", self.of_shape(shape)),
            Content::Columns { shape, .. } => self.of_shape(shape),
            Content::Children(table) => format!("{}<{}>", self.holdfast("Children"), self.of_table(*table)),
            Content::Child(table) => format!("{}<{}>", self.holdfast("Child"), self.of_table(*table)),
            Content::Set { item, .. } => format!("{}<{}>", self.set(), self.of_shape(item)),
        }
    }

    pub fn of_shape(&mut self, shape: &Shape) -> String {
        match shape {
            Shape::Value(_, Holding { ty, is_array: true, .. }) => format!("Vec<{}>", self.of_value(*ty)),
            Shape::Value(_, Holding { ty, .. }) | Shape::Fresh(_, ty @ RustType::Uuid) => self.of_value(*ty),
            Shape::Fresh(_, ty) => format!("{}<{}>", self.holdfast("Generated"), self.of_value(*ty)),
            Shape::Enum(_, index) => self.item(DOMAIN, &self.design.enums[*index].name),
            Shape::Id(table, _) => self.id_of(*table),
            Shape::Tuple(parts) => {
                format!("({})", Vec::from_iter(parts.iter().map(|it| self.of_shape(it))).join(", "))
            }
        }
    }

    fn of_value(&mut self, ty: RustType) -> String {
        match ty {
            RustType::Date => self.item(CHRONO, "NaiveDate"),
            RustType::Time => self.item(CHRONO, "NaiveTime"),
            RustType::DateTime => self.item(CHRONO, "NaiveDateTime"),
            RustType::Instant => format!("{}<{}>", self.item(CHRONO, "DateTime"), self.item(CHRONO, "Utc")),
            RustType::Decimal | RustType::Json => self.item(SEA_ORM, in_model(ty)),
            RustType::Uuid => self.item(UUID, "Uuid"),
            _ => in_model(ty).into(),
        }
    }
}

/// As sea-orm's prelude has it.
pub fn in_model(ty: RustType) -> &'static str {
    match ty {
        RustType::Bool => "bool",
        RustType::I8 => "i8",
        RustType::I16 => "i16",
        RustType::I32 => "i32",
        RustType::I64 => "i64",
        RustType::U8 => "u8",
        RustType::U16 => "u16",
        RustType::U32 => "u32",
        RustType::U64 => "u64",
        RustType::F32 => "f32",
        RustType::F64 => "f64",
        RustType::Decimal => "Decimal",
        RustType::Text | RustType::Label => "String",
        RustType::Bytes => "Vec<u8>",
        RustType::Uuid => "Uuid",
        RustType::Date => "Date",
        RustType::Time => "Time",
        RustType::DateTime => "DateTime",
        RustType::Instant => "DateTimeUtc",
        RustType::Json => "Json",
    }
}

/// For Clippy, which counts ten for each type at the top, twenty for each inside that, and so on.
pub fn is_too_complex(ty: &str) -> bool {
    const MOST: usize = 250;
    let (mut depth, mut score) = (1, 10);
    for letter in ty.chars() {
        depth += usize::from("<(".contains(letter));
        depth -= usize::from(">)".contains(letter));
        score += if "<(,".contains(letter) { 10 * depth } else { 0 };
    }
    score > MOST
}
