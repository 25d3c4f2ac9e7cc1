//! Takes each sample through an insert, an update of one row and a batched update, and judges the outcomes.

use std::collections::BTreeMap;

use anyhow::Result;
use chrono::SubsecRound;
use holdfast::Error;
use holdfast_tests::Db;

use super::fields::{Field, Value};
use super::record::{Record, Step, brief};
use super::samples::{Demand, Sample};
use super::subject::{Failure, State, Subject, guarded};

pub struct Writes<'a> {
    db: &'a Db,
    field: Field,
    subject: &'a mut dyn Subject,
    record: &'a mut Record,
    /// The stored aggregates, as they last loaded.
    stored: BTreeMap<i32, State>,
    last_id: i32,
}

impl<'a> Writes<'a> {
    pub fn new(db: &'a Db, field: Field, subject: &'a mut dyn Subject, record: &'a mut Record) -> Self {
        Self { db, field, subject, record, stored: BTreeMap::new(), last_id: 0 }
    }

    /// Returns the id and the value of each root that is stored in the end.
    ///
    /// Each sample overwrites the one that was last accepted before it, so the child that changes only
    /// its other field has each accepted value to keep in turn.
    pub async fn run(mut self, samples: &[Sample]) -> Result<Vec<(i32, Option<Value>)>> {
        for (turn, sample) in samples.iter().enumerate() {
            if let Some(mut wanted) = self.newest().await? {
                wanted.value = sample.value.clone();
                self.write(Step::Update, &wanted, sample).await?;
            }
            if let Some(mut wanted) = self.newest().await? {
                wanted.children[0].value = sample.value.clone();
                wanted.children[1].other += 1;
                if turn % 2 == 0 {
                    wanted.children[2].value = sample.value.clone();
                    wanted.children[2].other += 1;
                }
                self.write(Step::Batch, &wanted, sample).await?;
            }
            self.last_id += 1;
            self.write(Step::Insert, &State::filled(self.last_id, sample.value.as_ref()), sample).await?;
        }
        // The queries are about the roots, and are quicker with few children to load.
        let [_, child] = self.field.tables();
        self.db.sql(&format!("DELETE FROM {child} WHERE root_id > 1")).await?;
        Ok(self.stored.into_values().map(|state| (state.id, state.value)).collect())
    }

    /// The aggregate to update. Plain SQL makes one of NULLs if there is none, since inserts may all fail.
    async fn newest(&mut self) -> Result<Option<State>> {
        if self.stored.is_empty() {
            self.last_id += 1;
            let (empty, [root, child]) = (State::filled(self.last_id, None), self.field.tables());
            let id = empty.id;
            let rows = Vec::from_iter(empty.children.iter().map(|child| format!("({}, {id}, 0)", child.id)));
            let rows = rows.join(", ");
            self.db
                .sql(&format!(
                    "INSERT INTO {root} (id, version) VALUES ({id}, 1);
                     INSERT INTO {child} (id, root_id, other) VALUES {rows}"
                ))
                .await?;
            match self.load(id).await? {
                Ok(Some(loaded)) if loaded == empty => {}
                Ok(loaded) => self.record.fault(Step::Update, "NULL", format!("loads as {loaded:?}")),
                Err(failure) => self.record.fault(Step::Update, "NULL", format!("does not load: {failure}")),
            }
        }
        Ok(self.stored.values().next_back().cloned())
    }

    /// An aggregate that does not load is deleted, or it would fail every later query as well.
    async fn load(&mut self, id: i32) -> Result<Result<Option<State>, Failure>> {
        let outcome = guarded(self.subject.load(id)).await;
        self.stored.remove(&id);
        match &outcome {
            Ok(loaded) => self.stored.extend(loaded.clone().map(|state| (id, state))),
            Err(_) => {
                let [root, child] = self.field.tables();
                let delete =
                    format!("DELETE FROM {child} WHERE root_id = {id}; DELETE FROM {root} WHERE id = {id}");
                self.db.sql(&delete).await?;
            }
        }
        Ok(outcome)
    }

    async fn write(&mut self, step: Step, wanted: &State, sample: &Sample) -> Result<()> {
        let before = self.stored.get(&wanted.id).cloned();
        let saved = guarded(self.subject.save(wanted)).await;
        let loaded = self.load(wanted.id).await?;
        if step == Step::Insert && sample.value.is_some() {
            match &saved {
                Ok(memory) if memory == wanted => self.record.kept += 1,
                Ok(_) => self.record.respelled += 1,
                Err(_) => self.record.refused += 1,
            }
        }
        let write = Write { before: before.as_ref(), wanted, sample };
        let fault = match (saved, loaded) {
            (Ok(_), Err(failure)) => Some(format!("was saved, and does not load: {failure}")),
            (Ok(_), Ok(None)) => Some("was saved, and is not there".to_owned()),
            (Ok(memory), Ok(Some(loaded))) => write.fault_of_success(&memory, &loaded),
            (Err(failure), Ok(loaded)) if loaded == before => write.fault_of_refusal(&failure),
            (Err(failure), _) => Some(format!("failed, and changed what is stored: {failure}")),
        };
        if let Some(fault) = fault {
            self.record.fault(step, show(&sample.value), fault);
        }
        Ok(())
    }
}

struct Write<'a> {
    before: Option<&'a State>,
    wanted: &'a State,
    sample: &'a Sample,
}

impl Write<'_> {
    /// The paths of the values that it sets.
    fn paths(&self) -> Vec<String> {
        let before = self.before.map(State::cells).unwrap_or_default();
        self.wanted.cells().into_iter().filter(|cell| !before.contains(cell)).map(|(path, _)| path).collect()
    }

    fn fault_of_refusal(&self, failure: &Failure) -> Option<String> {
        match failure {
            Failure::Error(Error::Invalid(violations)) => {
                let paths = self.paths();
                let named = Vec::from_iter(violations.iter().map(|violation| violation.path().to_owned()));
                if named.is_empty() || !named.iter().all(|path| paths.contains(path)) {
                    return Some(format!("was refused at {named:?}, not at its own path: {failure}"));
                }
            }
            Failure::Error(Error::Database(_) | Error::CheckViolation(_)) => {}
            _ => return Some(format!("failed with {failure}")),
        }
        (self.sample.demand == Demand::Kept).then(|| format!("must be kept: {failure}"))
    }

    fn fault_of_success(&self, memory: &State, loaded: &State) -> Option<String> {
        let others =
            |state: &State| Vec::from_iter(state.children.iter().map(|child| (child.id, child.other)));
        if others(loaded) != others(self.wanted) || others(memory) != others(self.wanted) {
            return Some(format!("the children's other fields load as {:?}", others(loaded)));
        }
        let paths = self.paths();
        for (((path, given), (_, held)), (_, back)) in
            self.wanted.cells().into_iter().zip(memory.cells()).zip(loaded.cells())
        {
            if !paths.contains(&path) {
                if back != given || held != given {
                    let (given, held, back) = (show(given), show(held), show(back));
                    return Some(format!(
                        "{path} was left at {given}, is {held} in memory and loads as {back}"
                    ));
                }
            } else if !may_become(given, back, &self.sample.demand) {
                return Some(format!("was changed: it loads as {}", show(back)));
            } else if held != back {
                return Some(format!("is {} in memory, and loads as {}", show(held), show(back)));
            }
        }
        None
    }
}

fn may_become(given: &Option<Value>, back: &Option<Value>, demand: &Demand) -> bool {
    let (Some(given), Some(back)) = (given, back) else { return given == back };
    match demand {
        _ if back == given || *back == in_microseconds(given) => true,
        Demand::Kept | Demand::Exact => false,
        Demand::SpellingOf(canonical) => *back == Value::String(canonical.to_string()),
        Demand::Numerals => numbers(given).is_some() && numbers(given) == numbers(back),
        Demand::Consistent => true,
    }
}

fn numbers(value: &Value) -> Option<Vec<f64>> {
    let Value::Strings(texts) = value else { return None };
    texts.iter().map(|text| text.trim().parse().ok()).collect()
}

fn in_microseconds(value: &Value) -> Value {
    match value {
        Value::Time(time) => Value::Time(time.trunc_subsecs(6)),
        Value::Local(time) => Value::Local(time.trunc_subsecs(6)),
        Value::Instant(time) => Value::Instant(time.trunc_subsecs(6)),
        Value::Instants(times) => Value::Instants(times.iter().map(|time| time.trunc_subsecs(6)).collect()),
        other => other.clone(),
    }
}

fn show(value: &Option<Value>) -> String {
    value.as_ref().map_or_else(|| "None".to_owned(), |value| brief(format!("{value:?}"), 60))
}
