//! The table of history. It is a stored format: a change needs a new version and a migration.
//!
//! An entry holds its save's change as a JSON merge patch. Some also hold the whole state before it: the first after
//! anything that is not on record, and then one whenever the patches have grown as large as that. So an entry's size
//! follows its change on average, and any state reads in about the time of two.
//!
//! It adds that table's rows to a plan, and uses the layers up to `load`.

mod append;
mod cells;
mod change;
mod checksum;
mod decode;
mod format;
mod legend;
mod patch;
mod replay;
mod stand_in;
mod table;
mod trim;

use std::any::TypeId;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub(crate) use append::Appending;
use foldhash::HashMap;
use format::Format;
use holdfast_application::backend::history::{Errand, Reply, not_kept};
use holdfast_application::{Result, Rules};
use holdfast_domain::Version;
use holdfast_domain::reflect::{AnyId, EntityInfo};
use table::Stream;
pub(crate) use table::definition;

use crate::driver::{Session, explain_missing};
use crate::load::Mappings;
use crate::mapping::AggregateLayout;
pub(crate) use crate::sql::history::TABLE;

/// How many erasures a store remembers.
const ERASURES: usize = 1_024;

/// The types whose history a store keeps.
pub(crate) struct Histories {
    formats: HashMap<TypeId, Format>,
    /// The last entries that it has erased, by version and checksum. A copy that was loaded before must not build on one.
    erased: Mutex<VecDeque<(Version, i64)>>,
}

impl Histories {
    /// Fails if the rules ask for one that cannot be kept.
    pub fn new(layouts: &[Arc<AggregateLayout>], rules: &Rules) -> Result<Self> {
        let mut formats: HashMap<_, Format> = HashMap::default();
        for (layout, recorder) in layouts.iter().filter_map(|it| Some((it, rules.recorder(it.root)?))) {
            if formats.values().any(|other| other.recorder.name == recorder.name) {
                return Err(recorder
                    .mistaken("has the name of another type's; give one of them another with `named`"));
            }
            formats.insert((layout.root.type_id)(), Format::new(layout, recorder)?);
        }
        Ok(Self { formats, erased: Mutex::default() })
    }

    pub fn is_empty(&self) -> bool {
        self.formats.is_empty()
    }

    pub async fn run(
        &self,
        session: &Session<'_>,
        mappings: &Mappings,
        root: &'static EntityInfo,
        errand: Errand<'_>,
    ) -> Result<Reply> {
        let format = self.format(root).ok_or_else(|| not_kept(root))?;
        let (loader, mut reply) = (mappings.loader(session, root).await?, Reply::default());
        let stream = |id: &dyn AnyId| Stream::of(format, id);
        let run = async {
            match errand {
                Errand::Find(id, seek) => reply.notes = stream(id).find(session, seek).await?,
                Errand::Recall(id, wanted) => {
                    let links = stream(id).chain(session, wanted).await?;
                    reply.states = replay::states(format, &loader.schema, links, wanted);
                }
                Errand::Erase(id, lives) => {
                    let stream = stream(id);
                    self.note_erasure(stream.last(session).await?);
                    reply.count = trim::erase(session, &stream, lives).await?;
                }
                Errand::Purge(time) => reply.count = trim::purge(session, format.recorder.name, time).await?,
            }
            Ok(())
        };
        run.await.map(|()| reply).map_err(|error| explain_missing(TABLE, error))
    }

    fn format(&self, root: &EntityInfo) -> Option<&Format> {
        self.formats.get(&(root.type_id)())
    }

    fn note_erasure(&self, last: Option<(Version, i64)>) {
        let mut erased = self.erased();
        erased.truncate(ERASURES - 1);
        last.into_iter().for_each(|last| erased.push_front(last));
    }

    fn erased(&self) -> MutexGuard<'_, VecDeque<(Version, i64)>> {
        self.erased.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
