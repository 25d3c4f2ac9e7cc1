//! What all handles of one store share. It serves the application layer's port from the pool.

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
#[cfg(feature = "history")]
use holdfast_application::backend::history::{Errand, Reply};
use holdfast_application::backend::{
    self, Backend, Certainty, Claim, Found, Joining, Keeping, KeyedWriter, Outcome, Queues, Read, Receipt,
    Revision, Seen, Spelling, Storage, Tally, Writing,
};
use holdfast_application::telemetry::Server;
use holdfast_application::{IdempotencyKey, Result};
use holdfast_domain::reflect::{EntityInfo, Node, Pending, SaveScope};

use super::own_tables::OwnTable;
use super::replicas::Replicas;
use super::transaction::SaveTransaction;
use crate::catalog::Table;
use crate::driver::{Pool, RequestSettings, Session};
#[cfg(feature = "history")]
use crate::history::{Appending, Histories};
use crate::idempotency::{self, Completion, Taking};
use crate::load::{self, Loader, Mappings, Saved};
use crate::mapping::{Access, TableLayout};
use crate::plan::{OwnRows, Plan, Step, Subject, has_unique_ids};
use crate::save;

/// A clone differs at most in its settings.
#[derive(Clone)]
pub(crate) struct Database {
    pub pool: Arc<Pool>,
    pub mappings: Arc<Mappings>,
    pub features: Features,
    #[cfg(feature = "history")]
    pub(super) histories: Arc<Histories>,
    pub(super) replicas: Arc<Replicas>,
    /// Where those wait who want an aggregate's lock, so that they do not take up the whole pool. Nothing else
    /// rests on it.
    pub(super) queues: Queues,
    pub(super) settings: RequestSettings,
    /// Its builder was given one, so other connections to the same URL may find other tables.
    pub(super) has_search_path: bool,
}

/// What a store keeps in tables of its own.
#[derive(Clone, Copy, Default)]
pub(crate) struct Features {
    pub keeps_keys: bool,
    /// `None` if events are not stored.
    #[cfg(feature = "outbox")]
    pub outbox: Option<crate::outbox::EventLimits>,
}

/// The idempotency key of a write.
#[derive(Clone, Copy)]
pub(super) enum Key<'a> {
    None,
    /// The session's transaction has taken the key with this digest.
    Held(&'a str),
    Wanted(Claim<'a>),
}

impl Database {
    pub fn session(&self) -> Session<'_> {
        self.pool.session().under(&self.settings)
    }

    /// The same with the settings that are in this value, if any are.
    pub(super) fn under(&self, value: &dyn Any) -> Option<Arc<Self>> {
        Some(Arc::new(Self { settings: RequestSettings::within(value)?.clone(), ..self.clone() }))
    }

    /// What it returns for the caches is for them once it is committed.
    pub(super) async fn write_in(
        &self,
        session: &Session<'_>,
        writing: &mut Writing,
        certainty: Certainty,
        key: Key<'_>,
    ) -> Result<(Outcome, Saved)> {
        let loaders = self.loaders(session, writing).await?;
        let events = self.events(&writing.events, &writing.scope);
        #[cfg(feature = "history")]
        let entries =
            Appending::of(&self.histories, &writing.revisions, &writing.scope, session.can().backend);
        let mut subjects = subjects(&loaders, &mut writing.revisions);
        let Plan { steps, tally } = save::plan(session, &mut subjects, &writing.moves).await?;
        let (taking, completion) = match key {
            Key::None => (None, None),
            Key::Held(digest) => (None, Some(Completion(digest))),
            Key::Wanted(claim) => {
                let is_complete = !steps.iter().any(|step| matches!(step, Step::AdoptKeys));
                (
                    Some(Taking { claim, is_complete }),
                    (!is_complete).then(|| Completion(claim.key.digests().0)),
                )
            }
        };
        let mut steps = Vec::from_iter(taking.iter().map(|taking| Step::Claim(taking)).chain(steps));
        steps.extend(events.as_deref().map(Step::Own));
        #[cfg(feature = "history")]
        steps.extend(entries.as_ref().map(|entries| Step::Own(entries)));
        steps.extend(completion.as_ref().map(|completion| Step::Own(completion)));
        let plan = Plan { steps, tally };
        let outcome =
            save::run(session, &self.mappings, plan, &mut subjects, certainty, &*writing.review).await?;
        #[cfg(feature = "history")]
        entries.iter().for_each(|entries| entries.seal(&mut subjects));
        if events.is_some() {
            session.announce_events().await;
        }
        Ok((outcome, Saved::of(session, &loaders, &writing.revisions)))
    }

    /// In a transaction of its own.
    async fn commit(&self, writing: &mut Writing, key: Key<'_>) -> Result<Outcome> {
        let (outcome, saved) = self.write_in(&self.session(), writing, Certainty::Committed, key).await?;
        if outcome.doubt.is_none() {
            saved.cache();
        }
        Ok(outcome)
    }

    pub(super) async fn preview_in(
        &self,
        session: &Session<'_>,
        writing: &mut Writing,
    ) -> Result<Vec<String>> {
        let loaders = self.loaders(session, writing).await?;
        let events = self.events(&writing.events, &writing.scope);
        #[cfg(feature = "history")]
        let entries =
            Appending::of(&self.histories, &writing.revisions, &writing.scope, session.can().backend);
        let mut subjects = subjects(&loaders, &mut writing.revisions);
        let mut plan = save::plan(session, &mut subjects, &writing.moves).await?;
        plan.steps.extend(events.as_deref().map(Step::Own));
        #[cfg(feature = "history")]
        plan.steps.extend(entries.as_ref().map(|entries| Step::Own(entries)));
        save::preview(session, &plan, &subjects)
    }

    pub(super) async fn follow_joins_in(
        &self,
        session: &Session<'_>,
        aggregates: &mut [Joining],
    ) -> Result<()> {
        let Some(first) = aggregates.first() else { return Ok(()) };
        let loader = self.mappings.loader(session, first.root.entity_info()).await?;
        save::follow_joins(session, &loader.schema, aggregates).await
    }

    fn tables(&self, root: &'static EntityInfo) -> &[TableLayout] {
        self.mappings.layout(root).map_or(&[], |layout| &layout.tables)
    }

    async fn loaders(&self, session: &Session<'_>, writing: &Writing) -> Result<Vec<Arc<Loader>>> {
        let mut loaders = Vec::with_capacity(writing.revisions.len());
        for revision in &writing.revisions {
            loaders.push(self.mappings.loader(session, revision.info).await?);
        }
        Ok(loaders)
    }

    /// `None` if the save has nothing for the outbox.
    #[cfg_attr(not(feature = "outbox"), expect(unused_variables))]
    fn events<'a>(
        &self,
        events: &'a [(usize, Pending)],
        scope: &'a SaveScope,
    ) -> Option<Box<dyn OwnRows + 'a>> {
        #[cfg(feature = "outbox")]
        return Some(Box::new(crate::outbox::Events::among(events, scope, self.features.outbox?)?));
        #[cfg(not(feature = "outbox"))]
        None
    }

    /// Those that this store writes to.
    pub(super) fn own_tables(&self) -> impl Iterator<Item = OwnTable> + use<> {
        let tables = [
            #[cfg(feature = "outbox")]
            self.features.outbox.map(|_| OwnTable::Outbox),
            self.features.keeps_keys.then_some(OwnTable::Idempotency),
            #[cfg(feature = "history")]
            (!self.histories.is_empty()).then_some(OwnTable::History),
        ];
        tables.into_iter().flatten()
    }
}

fn subjects<'s, 'r>(loaders: &'s [Arc<Loader>], revisions: &'r mut [Revision]) -> Vec<Subject<'s, 'r>> {
    let mut stored = revisions.iter().flat_map(|revision| &revision.before);
    let is_usual = stored.all(|before| before.seal.spelling == Spelling::Usual);
    let subject = |(loader, revision): (&'s Arc<Loader>, _)| {
        let schema = loader.schema.usual.as_deref().filter(|_| is_usual).unwrap_or(&loader.schema);
        Subject { schema, revision }
    };
    loaders.iter().zip(revisions).map(subject).collect()
}

#[async_trait]
impl Backend for Database {
    fn supports(&self, root: &'static EntityInfo) -> Result<()> {
        self.mappings.layout(root).map(drop)
    }

    fn storage(&self) -> &dyn Storage {
        self
    }

    fn with(&self, value: &dyn Any) -> Option<Arc<dyn Backend>> {
        Some(self.under(value)?)
    }

    async fn read(&self, read: Read<'_>) -> Result<Found> {
        load::read(&self.mappings, &self.session(), read).await
    }

    async fn read_replica(&self, read: Read<'_>, seen: &[Seen]) -> Result<Found> {
        match self.replicas.serve(self, &read, seen).await? {
            Some(found) => Ok(found),
            None => self.read(read).await,
        }
    }

    async fn look_again(&self, root: &'static EntityInfo) -> Result<()> {
        self.mappings.look_again(&self.session(), &[root]).await
    }

    async fn keeping(&self, root: &'static EntityInfo) -> Result<Option<Arc<dyn Keeping>>> {
        let loader = match self.mappings.known(root) {
            Some(loader) => loader,
            None => self.mappings.loader(&self.session(), root).await?,
        };
        Ok(loader.schema.keeping.clone())
    }

    async fn follow_joins(&self, aggregates: &mut [Joining]) -> Result<()> {
        self.follow_joins_in(&self.session(), aggregates).await
    }

    async fn write(&self, writing: &mut Writing) -> Result<Tally> {
        self.commit(writing, Key::None).await?.certain()
    }

    fn keyed_writer(&self) -> Option<&dyn KeyedWriter> {
        Some(self)
    }

    async fn preview(&self, writing: &mut Writing) -> Result<Vec<String>> {
        self.preview_in(&self.session(), writing).await
    }

    async fn receipt(&self, key: &IdempotencyKey) -> Result<Option<Receipt>> {
        idempotency::find(&self.session(), &self.mappings.layouts, key).await
    }

    #[cfg(feature = "history")]
    async fn history(&self, root: &'static EntityInfo, errand: Errand<'_>) -> Result<Reply> {
        self.histories.run(&self.session(), &self.mappings, root, errand).await
    }

    fn transaction(self: Arc<Self>) -> Arc<dyn backend::Transaction> {
        Arc::new(SaveTransaction::on_pool(self))
    }

    fn is_source_of(&self, transaction: &dyn backend::Transaction) -> bool {
        let source = (transaction as &dyn Any).downcast_ref().map(SaveTransaction::database);
        source.is_some_and(|source| Arc::ptr_eq(&source.pool, &self.pool) && source.settings == self.settings)
    }
}

#[async_trait]
impl KeyedWriter for Database {
    async fn write_once(&self, writing: &mut Writing, claim: Claim<'_>) -> Result<Outcome> {
        self.commit(writing, Key::Wanted(claim)).await
    }
}

impl Storage for Database {
    fn server(&self) -> Server {
        self.pool.link.beacon.server()
    }

    fn revision(&self) -> u64 {
        self.mappings.revision()
    }

    fn has_unique_id(&self, root: &'static EntityInfo, entity: &dyn Node) -> bool {
        let ty = (entity.entity_info().type_id)();
        self.mappings.known(root).is_some_and(|loader| {
            let holds_it = |table: &&Table| table.entity.is_some_and(|entity| (entity.type_id)() == ty);
            loader.schema.tables.iter().filter(holds_it).all(has_unique_ids)
        })
    }

    fn read_only_fields(&self, root: &'static EntityInfo) -> Vec<&'static str> {
        let fields =
            self.tables(root).iter().flat_map(|table| table.fields.iter().map(|field| (table.entity, field)));
        let read_only = fields.filter(|(_, field)| field.access == Access::ReadOnly);
        read_only.filter_map(|(entity, field)| Some(entity?.fields[field.index])).collect()
    }

    fn is_read_only(&self, root: &'static EntityInfo, entity: &EntityInfo, field: usize) -> bool {
        let holds_it =
            |table: &&TableLayout| table.entity.is_some_and(|it| (it.type_id)() == (entity.type_id)());
        let mut fields = self.tables(root).iter().filter(holds_it).filter_map(|table| table.field(field));
        fields.any(|field| field.access == Access::ReadOnly)
    }

    fn has_row_security(&self, root: &'static EntityInfo) -> bool {
        let has_policies =
            |loader: Arc<Loader>| loader.schema.tables.iter().any(|table| table.facts.has_policies);
        self.mappings.known(root).is_some_and(has_policies)
    }

    fn entities_if_joined(&self, root: &'static EntityInfo) -> Vec<&'static EntityInfo> {
        let tables = self.tables(root);
        let has_joins =
            tables.iter().flat_map(|table| &table.columns).any(|column| !column.through.is_empty());
        tables.iter().filter(|_| has_joins).filter_map(|table| table.entity).collect()
    }
}
