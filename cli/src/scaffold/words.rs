//! Makes identifiers of any text. They are ASCII, so they are also safe as the names of files.

use std::collections::BTreeSet;

use heck::{ToSnakeCase, ToUpperCamelCase};

/// As long as a name on PostgreSQL.
const LONGEST: usize = 63;

/// Those that can be written raw, in every edition.
const KEYWORDS: &str = "abstract as async await become box break const continue do dyn else enum extern false final fn \
    for gen if impl in let loop macro match mod move mut override priv pub ref return static struct trait true try type \
    typeof unsafe unsized use virtual where while yield";

const PATH_KEYWORDS: &str = "crate self super";

/// What the output and the macros need, and what Windows takes for a device.
const MODULES: &str = "alloc core std holdfast sea_orm mapping domain models mappings enums references \
    bool char str f32 f64 i8 i16 i32 i64 i128 isize u8 u16 u32 u64 u128 usize aux con nul prn \
    com1 com2 com3 com4 com5 com6 com7 com8 com9 lpt1 lpt2 lpt3 lpt4 lpt5 lpt6 lpt7 lpt8 lpt9";

const TYPES: &str = "self box clone default err none ok option result some string vec";

/// A getter of that name would hide the id, the constructor or a trait's method, or call for an `is_empty`.
const FIELDS: &str = "id new clone fields spec len";

/// sea-orm makes a variant of each field, and these would be taken for its associated types. It also makes a variable
/// of each, and Clippy refuses the last three.
const COLUMNS: &str = "column err iterator foo baz quux";

/// The derives declare these beside each entity, with its name in front.
const COMPANIONS: [&str; 2] = ["Fields", "Memento"];

/// How a word ends in the singular and in the plural. The first that fits is taken.
const ENDINGS: [(&str, &str); 20] = [
    ("person", "people"),
    ("child", "children"),
    ("movie", "movies"),
    ("cookie", "cookies"),
    ("cache", "caches"),
    ("alias", "aliases"),
    ("analysis", "analyses"),
    ("status", "statuses"),
    ("bonus", "bonuses"),
    ("quiz", "quizzes"),
    ("ay", "ays"),
    ("ey", "eys"),
    ("oy", "oys"),
    ("uy", "uys"),
    ("y", "ies"),
    ("ss", "sses"),
    ("sh", "shes"),
    ("ch", "ches"),
    ("x", "xes"),
    ("", "s"),
];

const ENDINGS_OF_ONE: [&str; 7] = ["ss", "us", "is", "alias", "news", "series", "species"];

/// Names that must differ from each other.
pub struct Scope {
    kind: Kind,
    taken: BTreeSet<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Module,
    Type,
    Variant,
    /// Of an entity.
    Field,
    /// A field of a model.
    Column,
}

impl Scope {
    pub fn new(kind: Kind) -> Self {
        Self { kind, taken: BTreeSet::new() }
    }

    /// The identifier for the first choice that is free, or else for the last with a word or a number after it. The
    /// choices are in snake case.
    pub fn claim(&mut self, choices: &[&str]) -> String {
        let (prefix, suffix) = match self.kind {
            Kind::Module => ("table", "table"),
            Kind::Type => ("table", "record"),
            Kind::Variant => ("value", "value"),
            Kind::Field | Kind::Column => ("field", "value"),
        };
        let start_with_letter = |choice: &&str| match choice.chars().next() {
            Some('a'..='z') => (*choice).to_owned(),
            Some(_) => format!("{prefix}_{choice}"),
            None => prefix.to_owned(),
        };
        let mut choices = Vec::from_iter(choices.iter().map(start_with_letter));
        if let Some(last) = choices.last_mut().filter(|last| self.is_reserved(last)) {
            *last = format!("{last}_{suffix}");
        }
        let last = choices.last().cloned().unwrap_or_default();
        let numbered = (2..).map(|number| format!("{last}_{number}"));
        let is_free = |name: &String| !self.is_reserved(name) && !self.taken.contains(&pascal(name));
        let name = choices.into_iter().chain(numbered).find(is_free).unwrap_or_default();
        // `a_1` and `a1` would make the same variant.
        self.taken.insert(pascal(&name));
        match self.kind {
            Kind::Type | Kind::Variant => pascal(&name),
            _ if is_among(KEYWORDS, &name) => format!("r#{name}"),
            _ => name,
        }
    }

    fn has(&self, identifier: &str) -> bool {
        self.taken.contains(identifier)
    }

    fn is_reserved(&self, name: &str) -> bool {
        let lists: &[&str] = match self.kind {
            Kind::Module => &[MODULES, KEYWORDS, PATH_KEYWORDS],
            Kind::Type => &[TYPES],
            Kind::Variant => &["self iterator"],
            Kind::Field => &[FIELDS, PATH_KEYWORDS],
            Kind::Column => &[COLUMNS, PATH_KEYWORDS],
        };
        let ty = pascal(name);
        let is_companion = |end: &&str| {
            self.has(&format!("{ty}{end}")) || ty.strip_suffix(end).is_some_and(|entity| self.has(entity))
        };
        lists.iter().any(|list| is_among(list, name))
            || (self.kind == Kind::Type && COMPANIONS.iter().any(is_companion))
    }
}

fn is_among(list: &str, name: &str) -> bool {
    list.split(' ').any(|word| word == name)
}

/// Its words in snake case. It may be empty, or start with a digit.
pub fn snake(text: &str) -> String {
    let mut ascii = deunicode::deunicode_with_tofu(text, " ");
    for (sign, word) in [("+", " plus "), ("%", " percent "), ("#", " number ")] {
        ascii = ascii.replace(sign, word);
    }
    if ascii.ends_with('-') {
        ascii += " minus";
    }
    let mut words = ascii.to_snake_case();
    words.truncate(LONGEST);
    words.trim_end_matches('_').to_owned()
}

/// Clippy objects to a name that is all capitals.
fn pascal(words: &str) -> String {
    let name = words.to_upper_camel_case();
    if name.chars().all(|letter| letter.is_ascii_uppercase()) { name.to_upper_camel_case() } else { name }
}

pub fn singular(words: &str) -> String {
    let last = words.rsplit('_').next().unwrap_or_default();
    let swap = |(one, many): &(&str, &str)| Some(format!("{}{one}", words.strip_suffix(many)?));
    let is_singular = last.len() < 4 || ENDINGS_OF_ONE.iter().any(|ending| last.ends_with(ending));
    ENDINGS.iter().find_map(swap).filter(|_| !is_singular).unwrap_or_else(|| words.into())
}

pub fn plural(words: &str) -> String {
    let swap = |(one, many): &(&str, &str)| Some(format!("{}{many}", words.strip_suffix(one)?));
    let stays = singular(words) != words
        || !words.ends_with(char::is_alphabetic)
        || ["ed", "data", "media", "news", "series", "species"].iter().any(|ending| words.ends_with(ending));
    ENDINGS.iter().find_map(swap).filter(|_| !stays).unwrap_or_else(|| words.into())
}

/// What is left of a name after another that it starts with, as `line` of `invoice_line` after `invoices`.
pub fn after<'a>(words: &'a str, start: &str) -> Option<&'a str> {
    let rest = |start: &str| words.strip_prefix(start)?.strip_prefix('_');
    rest(start).or_else(|| rest(&singular(start))).or_else(|| rest(&plural(start)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn claimed(kind: Kind, names: &[&str]) -> String {
        let mut scope = Scope::new(kind);
        Vec::from_iter(names.iter().map(|name| scope.claim(&[&snake(name)]))).join(" ")
    }

    #[test]
    fn any_text_becomes_a_field() {
        assert_eq!(
            claimed(
                Kind::Field,
                &["type", "Self", "new", "id", "2fa", "Größe", "名前", "a \"b\"\n*/", "", "?"]
            ),
            "r#type self_value new_value id_value field_2fa grosse ming_qian a_b field field_2"
        );
    }

    #[test]
    fn names_that_differ_only_in_case_or_underscores_are_numbered() {
        assert_eq!(
            claimed(Kind::Column, &["userName", "user_name", "a_1", "a1"]),
            "user_name user_name_2 a_1 a1_2"
        );
    }

    #[test]
    fn a_module_is_neither_a_path_nor_a_keyword() {
        assert_eq!(
            claimed(Kind::Module, &["../../etc/passwd", "C:\\x", "mod", "type", "std", "NUL", ".."]),
            "etc_passwd c_x mod_table type_table std_table nul_table table"
        );
        assert_eq!(claimed(Kind::Module, &[&"long".repeat(100)]).len(), LONGEST);
    }

    #[test]
    fn a_type_hides_nothing_that_the_macros_need() {
        assert_eq!(
            claimed(Kind::Type, &["option", "form", "form_fields", "user_fields", "2024", "a_b_c", "abc"]),
            "OptionRecord Form FormFieldsRecord UserFields Table2024 Abc Abc2"
        );
        assert_eq!(
            claimed(Kind::Variant, &["A+", "A-", "self", "18", ""]),
            "APlus AMinus SelfValue Value18 Value"
        );
    }

    #[test]
    fn only_the_last_word_is_inflected() {
        assert_eq!(
            ["order_items", "people", "status", "data"].map(singular),
            ["order_item", "person", "status", "data"]
        );
        assert_eq!(["entry", "lines", "followed"].map(plural), ["entries", "lines", "followed"]);
        for (one, many) in [
            ("address", "addresses"),
            ("category", "categories"),
            ("key", "keys"),
            ("tax", "taxes"),
            ("case", "cases"),
        ] {
            assert_eq!((singular(many), plural(one)), (one.into(), many.into()));
        }
        assert_eq!(after("order_items", "orders"), Some("items"));
        assert_eq!(after("ordering", "order"), None);
    }
}
