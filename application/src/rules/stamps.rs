//! Ready-made stamps: when an entity was created and last changed, and by whom.

use std::any::type_name;

use chrono::{DateTime, Utc};
use holdfast_domain::Entity;
use holdfast_domain::reflect::{Node, SaveScope, Value};
use holdfast_domain::spec::Field;

use super::Rules;
use crate::{Error, Fault, Result};

/// Who is saving, for [`Rules::created_by`] and [`Rules::updated_by`]. Attach it with
/// [`Store::with`](crate::Store::with).
///
/// ```
/// # use holdfast::{ActingUser, prelude::*, testing::MemoryStore};
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Note { id: Id<Note>, author: Option<String> }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
/// let store = MemoryStore::with_rules(Rules::new().created_by(Note::fields().author));
/// let notes = store.with(ActingUser::new("ann".to_owned())).repository();
/// assert_eq!(notes.add(Note { id: Id::new(), author: None }).await?.author(), Some("ann"));
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ActingUser<U>(U);

impl<U> ActingUser<U> {
    /// This user, of the type that the stamped fields have.
    pub fn new(user: U) -> Self {
        Self(user)
    }

    /// The user.
    pub fn get(&self) -> &U {
        &self.0
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Occasion {
    Creation,
    Change,
}

/// Given the field, or why it cannot be filled.
type Fill = fn(&mut dyn Value, &SaveScope) -> Result<(), String>;

pub(crate) struct FieldStamp {
    /// `None` for one inside a value object or a child.
    pub field: Option<usize>,
    /// A change is stamped at creation too.
    occasion: Occasion,
    fill: Fill,
}

impl Rules {
    /// Sets this field of a root or a child to the time of the save that adds it. The field may be an
    /// `Option`.
    ///
    /// Stamps are set after all rules have run, and before validation. A column that keeps only seconds or
    /// milliseconds gets the time cut to those.
    pub fn created_at<T: Entity>(self, field: impl Into<Field<T, DateTime<Utc>>>) -> Self {
        self.stamp(&field.into(), Occasion::Creation, time)
    }

    /// Like [`created_at`](Self::created_at), and also whenever the entity or one below it changes.
    pub fn updated_at<T: Entity>(self, field: impl Into<Field<T, DateTime<Utc>>>) -> Self {
        self.stamp(&field.into(), Occasion::Change, time)
    }

    /// Sets this field to the [`ActingUser`] of the save that adds the entity. With none attached, an
    /// `Option` becomes `None`, and any other field fails the save with [`Error::Usage`].
    pub fn created_by<T: Entity, U: Value + Clone + PartialEq>(self, field: impl Into<Field<T, U>>) -> Self {
        self.stamp(&field.into(), Occasion::Creation, user::<U>)
    }

    /// Like [`created_by`](Self::created_by), and also whenever the entity or one below it changes.
    pub fn updated_by<T: Entity, U: Value + Clone + PartialEq>(self, field: impl Into<Field<T, U>>) -> Self {
        self.stamp(&field.into(), Occasion::Change, user::<U>)
    }

    fn stamp<T: Entity, V>(mut self, field: &Field<T, V>, occasion: Occasion, fill: Fill) -> Self {
        let field = T::INFO.fields.iter().position(|name| field.own_name() == Some(name));
        self.of_mut::<T>().stamps.push(FieldStamp { field, occasion, fill });
        self.has_stamps = true;
        self
    }

    pub(crate) fn set_stamps(
        &self,
        entity: &mut dyn Node,
        original: Option<&dyn Node>,
        scope: &SaveScope,
    ) -> Result<()> {
        let info = entity.entity_info();
        let stamps = self.of((info.type_id)()).into_iter().flat_map(|rules| &rules.stamps);
        for stamp in stamps {
            let Some((field, value)) = stamp.field.and_then(|field| Some((field, entity.value_mut(field)?)))
            else {
                let message =
                    format!("a stamp of {} must be one of its own fields, not a part of one", info.name);
                return Err(Error::Configuration(Fault::new(message)));
            };
            // An entity may have been replaced by a new one with its id.
            if let Some(stored) = original
                .filter(|_| stamp.occasion == Occasion::Creation)
                .and_then(|original| original.value(field))
            {
                value.assign(stored);
                continue;
            }
            (stamp.fill)(value, scope).map_err(|problem| {
                Error::Usage(Fault::new(format!("`{}` of {} {problem}", info.fields[field], info.name)))
            })?;
        }
        Ok(())
    }
}

// Each assigns both the value and an `Option` of it. The field takes the one that has its type.

fn time(field: &mut dyn Value, scope: &SaveScope) -> Result<(), String> {
    field.assign(&scope.now());
    field.assign(&Some(scope.now()));
    Ok(())
}

fn user<U: Value + Clone + PartialEq>(field: &mut dyn Value, scope: &SaveScope) -> Result<(), String> {
    let user = scope.get::<ActingUser<U>>().map(|user| user.0.clone());
    match &user {
        Some(user) => field.assign(user),
        None if (&*field as &dyn std::any::Any).is::<U>() => {
            let user = type_name::<U>();
            return Err(format!("needs an `ActingUser<{user}>`, and none is attached; use `store.with(..)`"));
        }
        None => {}
    }
    field.assign(&user);
    Ok(())
}
