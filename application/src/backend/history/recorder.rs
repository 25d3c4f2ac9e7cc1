//! How the history of one type is recorded, with that type erased.

use std::any::{TypeId, type_name};
use std::fmt::Display;
use std::sync::Arc;

use holdfast_domain::reflect::{Attachments, EntityInfo, Node, SaveScope, Uuid, Value};

use super::Blank;
use crate::{ActingUser, Error, EventHeaders, Fault, Result};

/// The most bytes of a name, which is a part of an index's key.
const LONGEST_NAME: usize = 60;

pub struct Recorder {
    pub root: &'static EntityInfo,
    pub name: &'static str,
    fields: Vec<(Blank, Treatment)>,
    users: Vec<(TypeId, ShowUser)>,
    mistake: Option<String>,
}

type ShowUser = fn(&SaveScope) -> Option<String>;

pub enum Treatment {
    /// With its stand-in.
    KeptOut(Box<dyn Value>),
    /// With its stand-in for entries that lack it.
    Assumed(Box<dyn Value>),
    /// With its former name.
    Renamed(&'static str),
}

impl Treatment {
    pub fn stand_in(&self) -> Option<&dyn Value> {
        match self {
            Self::KeptOut(value) | Self::Assumed(value) => Some(&**value),
            Self::Renamed(_) => None,
        }
    }
}

#[derive(Clone, Default)]
pub struct Author {
    pub user: Option<String>,
    pub headers: EventHeaders,
}

/// The type of the `ActingUser` that was attached last, so that one which cannot be shown is not passed over.
struct UserType(TypeId, &'static str);

/// As [`Attachments::with`], and it notes the type of an acting user.
pub(crate) fn attach<V: Send + Sync + 'static>(attachments: &Attachments, value: V) -> Attachments {
    let attachments = attachments.with(value);
    let is_user = type_name::<V>().starts_with(type_name::<ActingUser<()>>().trim_end_matches("()>"));
    if is_user { attachments.with(UserType(TypeId::of::<V>(), type_name::<V>())) } else { attachments }
}

impl Recorder {
    pub(crate) fn new(root: &'static EntityInfo) -> Self {
        let mut new = Self { root, name: root.name, fields: Vec::new(), users: Vec::new(), mistake: None };
        macro_rules! accept {
            ($($user:ty),*) => { $(new.accept_user::<$user>();)* };
        }
        accept!(String, &'static str, Arc<str>, Uuid, i32, i64, u32, u64);
        new
    }

    pub(crate) fn accept_user<U: Display + 'static>(&mut self) {
        let show: ShowUser = |scope| Some(scope.get::<ActingUser<U>>()?.get().to_string());
        self.users.push((TypeId::of::<ActingUser<U>>(), show));
    }

    pub(crate) fn treat(&mut self, entity: &'static EntityInfo, name: Option<&str>, treatment: Treatment) {
        let mistake = match entity.fields.iter().position(|field| Some(*field) == name) {
            None => format!("takes whole fields of {}, not a part of one", entity.name),
            Some(field) if field == entity.id_field && treatment.stand_in().is_some() => {
                format!("needs the id of {}", entity.name)
            }
            Some(field) => return self.fields.push((Blank { entity, field, part: None }, treatment)),
        };
        self.mistake.get_or_insert(mistake);
    }

    /// Fails for a mistake that shows without a mapping.
    pub fn check(&self) -> Result<()> {
        let is_plain = |letter: char| letter.is_alphanumeric() || "_-.".contains(letter);
        if !(1..=LONGEST_NAME).contains(&self.name.len()) || !self.name.chars().all(is_plain) {
            return Err(self.mistaken(&format!(
                "needs a name of 1 to {LONGEST_NAME} letters, digits, dots and dashes; give one with `named`"
            )));
        }
        self.mistake.as_ref().map_or(Ok(()), |mistake| Err(self.mistaken(mistake)))
    }

    /// `problem` goes on from "the history of .. ".
    pub fn mistaken(&self, problem: &str) -> Error {
        Error::Configuration(Fault::new(format!("the history of {} {problem}", self.root.name)))
    }

    pub fn has_no_stand_in_for_children(&self, field: &Blank) -> Error {
        self.mistaken(&format!("has no stand-in for the children in `{}`; name their fields", field.name()))
    }

    /// Each field that was named, with what was said of it.
    pub fn treatments(&self) -> impl Iterator<Item = &(Blank, Treatment)> {
        self.fields.iter()
    }

    pub fn treatments_of(&self, entity: &EntityInfo, field: usize) -> impl Iterator<Item = &Treatment> {
        let ours = self.fields.iter().filter(move |(named, _)| named.is_in(entity, field));
        ours.map(|(_, treatment)| treatment)
    }

    /// With their stand-ins.
    pub fn kept_out(&self) -> impl Iterator<Item = (&Blank, &dyn Value)> {
        self.fields.iter().filter_map(|(field, treatment)| match treatment {
            Treatment::KeptOut(stand_in) => Some((field, &**stand_in)),
            _ => None,
        })
    }

    /// The aggregate with stand-ins for what is kept out.
    pub fn redacted(&self, root: Arc<dyn Node>) -> Result<Arc<dyn Node>> {
        if self.kept_out().next().is_none() {
            return Ok(root);
        }
        let (mut copy, mut outcome) = (root.shallow_copy(), Ok(()));
        copy.visit_mut(&mut |node| {
            let entity = node.entity_info();
            for (blank, stand_in) in self.kept_out().filter(|(blank, _)| blank.is_in(entity, blank.field)) {
                match node.value_mut(blank.field) {
                    Some(value) => value.assign(stand_in),
                    None => outcome = Err(self.has_no_stand_in_for_children(blank)),
                }
            }
            node.reset_transient_fields();
            node.rebuild_transient_fields();
        });
        outcome.map(|()| copy.into())
    }

    pub fn author(&self, scope: &SaveScope) -> Result<Author> {
        let user = |UserType(ty, name): &UserType| {
            let show = self.users.iter().find(|(known, _)| known == ty);
            match show.and_then(|(_, show)| show(scope)) {
                Some(user) if user.contains('\0') => {
                    Err(Error::Usage(Fault::new("the acting user's name has a NUL, which cannot be stored")))
                }
                Some(user) => Ok(user),
                None => {
                    Err(self.mistaken(&format!("cannot name an `{name}`; allow it with `Recording::by`")))
                }
            }
        };
        let headers = scope.get::<EventHeaders>().cloned().unwrap_or_default();
        Ok(Author { user: scope.get().map(user).transpose()?, headers })
    }
}
