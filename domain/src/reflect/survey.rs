//! Gathers what is known of the types in an entity's fields.

use std::any::{Any, TypeId};

use foldhash::HashMap;

use super::announcement::AnyVariantField;
use super::{AfterLoadFn, Editor, Parts, ValidateFn, Visit};

/// Reasons to look into a value.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Interest(u8);

impl Interest {
    pub(super) const RULES: Self = Self(1);
    pub(super) const TIMES: Self = Self(2);
    pub(super) const KEYS: Self = Self(4);
    pub const TRANSIENT: Self = Self(8);
    pub(super) const AFTER_LOAD: Self = Self(16);

    pub(super) fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(super) fn includes(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

/// What is known of one type.
#[derive(Default)]
pub(super) struct Kind {
    pub validate: Option<ValidateFn>,
    pub after_load: Option<AfterLoadFn>,
    pub access: Option<Access>,
    /// For an enum with no `access`.
    pub variant_fields: Vec<Box<dyn AnyVariantField>>,
    pub parts: Vec<TypeId>,
    /// Once the survey is complete, that of its parts too.
    pub interest: Interest,
}

/// [`Parts`] and `Clone` with the type erased.
pub(super) struct Access {
    pub visit: fn(&dyn Any, Visit),
    pub edit: fn(&mut dyn Any, &mut Editor),
    pub copy: fn(&dyn Any) -> Option<Box<dyn Any>>,
}

#[derive(Default)]
pub struct Survey {
    kinds: HashMap<TypeId, Kind>,
    pub(super) stand_ins: Vec<&'static str>,
}

impl Survey {
    pub fn note<T: Any>(&mut self, interest: Interest) {
        self.kind(TypeId::of::<T>()).note(interest);
    }

    pub fn after_load<T: Any>(&mut self, after_load: Option<AfterLoadFn>) {
        let kind = self.kind(TypeId::of::<T>());
        kind.after_load = kind.after_load.or(after_load);
    }

    pub(super) fn kind(&mut self, ty: TypeId) -> &mut Kind {
        self.kinds.entry(ty).or_default()
    }

    pub(super) fn add<T: Parts + Clone>(&mut self) {
        let access = Access {
            visit: |value, visit| {
                if let Some(value) = value.downcast_ref::<T>() {
                    value.visit_parts(visit);
                }
            },
            edit: |value, editor| {
                if let Some(value) = value.downcast_mut::<T>() {
                    value.edit_parts(editor);
                }
            },
            copy: |value| Some(Box::new(value.downcast_ref::<T>()?.clone())),
        };
        self.add_erased(TypeId::of::<T>(), access, T::survey);
    }

    fn add_erased(&mut self, ty: TypeId, access: Access, survey: fn(&mut Self) -> Vec<TypeId>) {
        // It is noted first, since it may contain itself.
        if self.kind(ty).access.replace(access).is_none() {
            self.kind(ty).parts = survey(self);
        }
    }

    /// The types that are of any interest, themselves or through a part.
    pub(super) fn complete(mut self) -> HashMap<TypeId, Kind> {
        for kind in self.kinds.values_mut() {
            if kind.validate.is_some() {
                kind.note(Interest::RULES);
            }
            if kind.after_load.is_some() {
                kind.note(Interest::AFTER_LOAD);
            }
        }
        loop {
            let grown = Vec::from_iter(self.kinds.iter().filter_map(|(ty, kind)| {
                let parts = kind.parts.iter().filter_map(|part| self.kinds.get(part));
                let interest = parts.fold(kind.interest, |all, part| all.with(part.interest));
                (interest != kind.interest).then_some((*ty, interest))
            }));
            if grown.is_empty() {
                break;
            }
            for (ty, interest) in grown {
                self.kind(ty).note(interest);
            }
        }
        self.kinds.retain(|_, kind| kind.interest != Interest::default());
        self.kinds
    }
}

impl Kind {
    fn note(&mut self, interest: Interest) {
        self.interest = self.interest.with(interest);
    }

    pub fn visit(&self, value: &dyn Any, visit: Visit) {
        if let Some(access) = &self.access {
            return (access.visit)(value, visit);
        }
        for (step, part) in self.variant_fields.iter().filter_map(|field| field.get(value)) {
            visit(step, part);
        }
    }

    pub fn edit(&self, value: &mut dyn Any, editor: &mut Editor) {
        if let Some(access) = &self.access {
            return (access.edit)(value, editor);
        }
        for field in &self.variant_fields {
            if let Some(part) = field.get_mut(value) {
                editor.part(part);
            }
        }
    }
}
