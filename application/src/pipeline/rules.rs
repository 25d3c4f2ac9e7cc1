use std::any::{Any, TypeId};

use chrono::{DateTime, Utc};
use foldhash::HashMap;
use holdfast_domain::reflect::Node;
use holdfast_domain::{Entity, Violations};

use crate::{Clock, SystemClock};

type Validator = Box<dyn Fn(&dyn Any, &mut Violations) + Send + Sync>;

/// What a store's builder registers for the pipeline.
pub struct Rules {
    clock: Box<dyn Clock>,
    validators: HashMap<TypeId, Vec<Validator>>,
}

impl Default for Rules {
    fn default() -> Self {
        Self { clock: Box::new(SystemClock), validators: HashMap::default() }
    }
}

impl Rules {
    /// Replaces the clock.
    pub fn set_clock(&mut self, clock: impl Clock) {
        self.clock = Box::new(clock);
    }

    /// Adds a validator that runs after the entity's own.
    pub fn add_validator<T: Entity>(
        &mut self,
        validate: impl Fn(&T, &mut Violations) + Send + Sync + 'static,
    ) {
        self.validators.entry(TypeId::of::<T>()).or_default().push(Box::new(move |entity, violations| {
            if let Some(entity) = entity.downcast_ref() {
                validate(entity, violations);
            }
        }));
    }

    pub(crate) fn now(&self) -> DateTime<Utc> {
        self.clock.now()
    }

    pub(super) fn validate(&self, entity: &dyn Node) -> Violations {
        let info = entity.entity_info();
        let mut violations = Violations::new();
        if let Some(validate) = info.validate {
            validate(entity, &mut violations);
        }
        for validate in self.validators.get(&(info.type_id)()).into_iter().flatten() {
            validate(entity, &mut violations);
        }
        violations
    }
}
