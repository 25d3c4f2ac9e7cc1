//! What a mapping has at one time, the values that its rows should hold, and the changes that it goes through.

use fastrand::Rng;
use holdfast_tests::Engine;

use super::mapping::Shown;

pub const ROWS: usize = 3;

const NAMES: [&str; 26] = [
    "amber", "birch", "cloud", "dwarf", "eagle", "fjord", "glyph", "honey", "ivory", "jumbo", "kiosk",
    "lemon", "mango", "nutmeg", "opal", "pixel", "quartz", "rugby", "syrup", "tulip", "umpire", "vodka",
    "whisk", "xenon", "yacht", "zebra",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sort {
    Text,
    Int,
    Long,
    Flag,
    Date,
    Uuid,
    Json,
    Reference,
    /// Through `Display` and `FromStr`.
    Host,
    /// As JSON in text.
    List,
    /// A value object that must be positive.
    Grams,
    State(&'static [&'static str]),
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Words {
    #[default]
    None,
    Set,
    List,
}

#[derive(Clone, Debug)]
pub struct Field {
    pub column: &'static str,
    pub sort: Sort,
    pub is_optional: bool,
    /// Its column may still have the type of the sort that it had before.
    is_retyped: bool,
    pub origin: Origin,
    /// One for each row.
    pub values: [Shown; ROWS],
}

/// Where a field's column comes from, in the migration at hand.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    Kept,
    Added,
    Renamed(&'static str),
}

#[derive(Clone, Debug, Default)]
pub struct Design {
    pub fields: [Option<Field>; 4],
    pub words: Words,
    pub has_version: bool,
    /// The columns that no field has any more.
    pub spare: Vec<&'static str>,
    names_used: usize,
}

impl Sort {
    const ALL: [Self; 12] = [
        Self::Text,
        Self::Int,
        Self::Long,
        Self::Flag,
        Self::Date,
        Self::Uuid,
        Self::Json,
        Self::Reference,
        Self::Host,
        Self::List,
        Self::Grams,
        Self::State(&["open", "shut"]),
    ];

    /// The first is what a user fills in, and is also a value of each sort that can become this one.
    pub fn samples(self) -> &'static [&'static str] {
        match self {
            Self::Text => &["7", "", "it's", "open", "10.0.0.2", "2020-02-03", "[4]", "-3"],
            Self::Int => &["7", "0", "-3"],
            Self::Long => &["7", "0", "-3", "9000000000"],
            Self::Flag => &["true", "false"],
            Self::Date => &["2024-01-31", "2020-02-03"],
            Self::Uuid => &["0123456789abcdef0123456789abcdef", "ffffffffffffffffffffffffffffffff"],
            Self::Json => &["[1]", "{\"a\":true}"],
            Self::Reference => &["1", "2"],
            Self::Host => &["10.0.0.1", "10.0.0.2"],
            Self::List => &["[1]", "[4]", "[]"],
            Self::Grams => &["7", "250"],
            Self::State(variants) => variants,
        }
    }

    /// None is text, since a column that the model does not list may load as text whatever its type.
    fn successors(self) -> &'static [Self] {
        match self {
            Self::Text => &[Self::Int, Self::Host, Self::Date, Self::List, Self::State(&["open", "shut"])],
            Self::Int => &[Self::Long, Self::Grams],
            Self::Long => &[Self::Int],
            Self::State(_) => &[Self::State(&["open"]), Self::State(&["open", "shut", "lost"])],
            _ => &[],
        }
    }

    /// What old rows may get with nobody asked.
    pub fn zero(self) -> Option<&'static str> {
        match self {
            Self::Text => Some(""),
            Self::Int | Self::Long => Some("0"),
            Self::Flag => Some("false"),
            _ => None,
        }
    }

    pub fn literal(self, value: Option<&str>, engine: Engine) -> String {
        match (self, value) {
            (_, None) => "NULL".into(),
            (Self::Flag, Some(flag)) => flag.into(),
            (Self::Uuid, Some(digits)) => format!("{}'{digits}'", engine.pick("x", "", "x")),
            (_, Some(text)) => format!("'{}'", text.replace('\'', "''")),
        }
    }
}

impl Field {
    pub fn takes(&self, value: Option<&str>) -> bool {
        match (self.sort, value) {
            (_, None) => self.is_optional,
            (Sort::Text, _) => true,
            (Sort::Int, Some(text)) => text.parse::<i32>().is_ok(),
            (sort, Some(text)) => sort.samples().contains(&text),
        }
    }

    pub fn draw_value(&self, random: &mut Rng) -> Shown {
        let is_absent = self.is_optional && random.usize(..3) == 0;
        random.choice(self.sort.samples()).filter(|_| !is_absent).map(ToString::to_string)
    }
}

impl Design {
    /// Makes the changes of one release, and says what they are.
    pub fn change(&mut self, random: &mut Rng) -> Vec<String> {
        let mut slots = [0, 1, 2, 3];
        random.shuffle(&mut slots);
        let slots = &slots[..random.usize(1..=3)];
        let mut changes =
            Vec::from_iter(slots.iter().map(|&slot| self.change_field(slot, slots.len(), random)));
        if !self.has_version && random.usize(..5) == 0 {
            self.has_version = true;
            changes.push("add a version".into());
        }
        if self.words != Words::List && random.usize(..3) == 0 {
            self.words = if self.words == Words::None { Words::Set } else { Words::List };
            changes.push(format!("keep words in a {:?}", self.words));
        }
        changes
    }

    fn change_field(&mut self, slot: usize, among: usize, random: &mut Rng) -> String {
        let Some(mut field) = self.fields[slot].take() else {
            // Only these have successors, so they come more often.
            let sorts = &Sort::ALL[..if random.bool() { 3 } else { Sort::ALL.len() }];
            let (column, sort) = (self.new_name(), sorts[random.usize(..sorts.len())]);
            let (is_optional, values) = (random.usize(..3) == 0, Default::default());
            let field = Field { column, sort, is_optional, is_retyped: false, origin: Origin::Added, values };
            return format!("add {:?}", self.fields[slot].insert(field));
        };
        let (before, choice) = (format!("{field:?}"), random.usize(..6));
        if choice == 0 {
            self.spare.push(field.column);
            return format!("remove {before}");
        } else if choice == 1 && !field.is_retyped {
            field.origin = Origin::Renamed(field.column);
            self.spare.push(field.column);
            // Among several new columns, only its name can tell which one it has become.
            field.column = if among == 1 { self.new_name() } else { format!("{}_2", field.column).leak() };
        } else {
            let successor = random.choice(field.sort.successors()).filter(|_| choice > 2);
            field.is_optional ^= successor.is_none() || choice == 5;
            field.is_retyped |= successor.is_some();
            field.sort = successor.copied().unwrap_or(field.sort);
        }
        format!("change {before} to {:?}", self.fields[slot].insert(field))
    }

    fn new_name(&mut self) -> &'static str {
        self.names_used += 1;
        NAMES[self.names_used - 1]
    }
}
