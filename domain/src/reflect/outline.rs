//! What the value fields of one entity type hold, and the walk that validates them.

use std::any::{Any, TypeId};
use std::fmt::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{LazyLock, Once, PoisonError, RwLock};

use foldhash::{HashMap, HashSet};

use super::survey::Kind;
use super::{Interest, Node, Parts, Step, Survey, ValidateFn, Visit, announcement};
use crate::{Entity, Violation, Violations};

/// It is made once for each entity type, and lets a walk pass over whatever has nothing for it.
#[derive(Default)]
pub struct Outline {
    kinds: HashMap<TypeId, Kind>,
    fields: Vec<Interest>,
    all_fields: Interest,
    stand_ins: Vec<&'static str>,
}

/// For each type with transient fields in it, an outline that knows it. Comparisons have only the value at hand.
static WITH_TRANSIENT_FIELDS: ByType<&'static Outline> = LazyLock::new(RwLock::default);

/// For generic code, which cannot ask whether a type has a rule.
static RULES: ByType<ValidateFn> = LazyLock::new(RwLock::default);

type ByType<T> = LazyLock<RwLock<HashMap<TypeId, T>>>;

/// Spares most programs the lock.
static ANY_TRANSIENT_FIELDS: AtomicBool = AtomicBool::new(false);

impl Outline {
    /// The derive calls this once, and keeps the result.
    pub fn of<E: Entity + Parts>() -> &'static Self {
        let mut survey = Survey::default();
        survey.add::<E>();
        Self::complete(TypeId::of::<E>(), survey)
    }

    pub(crate) fn empty() -> &'static Self {
        static EMPTY: LazyLock<Outline> = LazyLock::new(Outline::default);
        &EMPTY
    }

    fn complete(entity: TypeId, mut survey: Survey) -> &'static Self {
        let types = survey.kind(entity).parts.clone();
        for announcement in announcement::all().filter(|it| (it.entity)() == entity) {
            (announcement.survey)(&mut survey);
        }
        let stand_ins = std::mem::take(&mut survey.stand_ins);
        let kinds = survey.complete();
        let rules = kinds.iter().filter_map(|(ty, kind)| Some((*ty, kind.validate?)));
        RULES.write().unwrap_or_else(PoisonError::into_inner).extend(rules);
        let interest = |ty| kinds.get(ty).map(|kind| kind.interest).unwrap_or_default();
        let fields = Vec::from_iter(types.iter().map(interest));
        let all_fields = fields.iter().copied().fold(Interest::default(), Interest::with);
        let outline: &Self = Box::leak(Box::new(Self { kinds, fields, all_fields, stand_ins }));
        if all_fields.includes(Interest::TRANSIENT) {
            let mut known = WITH_TRANSIENT_FIELDS.write().unwrap_or_else(PoisonError::into_inner);
            for (ty, _) in
                outline.kinds.iter().filter(|(_, kind)| kind.interest.includes(Interest::TRANSIENT))
            {
                known.entry(*ty).or_insert(outline);
            }
            ANY_TRANSIENT_FIELDS.store(true, Ordering::Release);
        }
        outline
    }

    pub(super) fn with_transient_fields(ty: TypeId) -> Option<&'static Self> {
        if !ANY_TRANSIENT_FIELDS.load(Ordering::Acquire) {
            return None;
        }
        WITH_TRANSIENT_FIELDS.read().unwrap_or_else(PoisonError::into_inner).get(&ty).copied()
    }

    /// The `Validate` of a type that a mapped entity holds.
    pub fn rule_of(ty: TypeId) -> Option<ValidateFn> {
        // A load reads the values before it makes their entity.
        static MAPPED: Once = Once::new();
        MAPPED.call_once(|| {
            for announcement in announcement::all() {
                (announcement.outline)();
            }
        });
        RULES.read().unwrap_or_else(PoisonError::into_inner).get(&ty).copied()
    }

    /// Whether the database replaces what a new entity holds in this field.
    pub fn is_stand_in(&self, field: &str) -> bool {
        self.stand_ins.contains(&field)
    }

    pub(super) fn kind(&self, ty: TypeId, interest: Interest) -> Option<&Kind> {
        self.kinds.get(&ty).filter(|kind| kind.interest.includes(interest))
    }

    pub(super) fn concerns(&self, field: usize, interest: Interest) -> bool {
        self.fields.get(field).is_some_and(|field| field.includes(interest))
    }

    pub(super) fn fields_with(&self, interest: Interest) -> impl Iterator<Item = usize> {
        let count = if self.all_fields.includes(interest) { self.fields.len() } else { 0 };
        (0..count).filter(move |&field| self.concerns(field, interest))
    }

    /// The fields with something in them that implements `Validate`.
    pub fn fields_with_rules(&self) -> impl Iterator<Item = usize> {
        self.fields_with(Interest::RULES)
    }

    /// What is wrong with the value of the field called `name`, or with anything in it.
    pub fn validate(&self, name: &'static str, value: &dyn Any) -> Vec<Violation> {
        let mut found = Vec::new();
        self.check(value, &mut vec![Step::Named(name)], &mut found);
        found
    }

    fn check(&self, value: &dyn Any, path: &mut Vec<Step>, found: &mut Vec<Violation>) {
        let Some(kind) = self.kind(value.type_id(), Interest::RULES) else { return };
        let start = found.len();
        kind.visit(value, &mut |step, part| {
            path.push(step);
            self.check(part, path, found);
            path.pop();
        });
        let mut own = Violations::new();
        if let Some(validate) = kind.validate {
            validate(value, &mut own);
        }
        if !own.is_empty() {
            let path = text(path);
            let own = Vec::from_iter(own.into_iter().map(|violation| violation.at(&path)));
            let of_parts = without_repeats(found.split_off(start), &own);
            found.extend(own.into_iter().chain(of_parts));
        }
    }
}

/// Leaves out what the owner of the parts reports too, as it does if its rule calls theirs.
pub fn without_repeats(mut of_parts: Vec<Violation>, of_owner: &[Violation]) -> Vec<Violation> {
    let known: HashSet<_> = of_owner.iter().map(|it| (it.path(), it.message())).collect();
    of_parts.retain(|it| !known.contains(&(it.path(), it.message())));
    of_parts
}

fn text(path: &[Step]) -> String {
    let mut text = String::new();
    for step in path {
        let _ = match step {
            Step::Unnamed => Ok(()),
            Step::Named(name) if text.is_empty() => write!(text, "{name}"),
            Step::Named(name) => write!(text, ".{name}"),
            Step::Index(index) => write!(text, "[{index}]"),
        };
    }
    text
}

/// The parts of an entity that is held as a plain value.
pub fn visit_values(entity: &dyn Node, visit: Visit) {
    for (field, name) in entity.entity_info().fields.iter().enumerate() {
        if let Some(value) = entity.value(field) {
            visit(Step::Named(name), value);
        }
    }
}
