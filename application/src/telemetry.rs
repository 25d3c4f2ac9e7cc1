//! Spans and metrics, by OpenTelemetry's conventions. They hold names and counts, and never a value. It is for
//! Holdfast's own crates, and is not part of the public API.

use std::sync::Arc;
use std::time::Instant;

use tracing::Span;

use crate::Error;

/// Where a store's statements go.
#[derive(Clone, Debug)]
pub struct Server {
    /// As `db.system.name`.
    pub system: &'static str,
    pub namespace: Option<Arc<str>>,
    pub address: Option<(Arc<str>, u16)>,
    /// Finds the database's own code among an error's sources.
    pub status_code: fn(&Error) -> Option<String>,
}

impl Server {
    pub const MEMORY: Self = Self { system: "memory", namespace: None, address: None, status_code: |_| None };

    /// Fills in the fields of a span that say where it is.
    pub fn describe(&self, span: &Span) {
        let (host, port) = self.address.as_ref().map(|(host, port)| (&**host, i64::from(*port))).unzip();
        span.record("db.system.name", self.system).record("db.namespace", self.namespace.as_deref());
        span.record("server.address", host).record("server.port", port);
    }
}

/// A load or a save that has begun.
pub struct Operation {
    name: &'static str,
    collection: Option<&'static str>,
    /// `None` in a build without metrics.
    started: Option<Instant>,
}

impl Operation {
    pub fn begin(name: &'static str, collection: Option<&'static str>) -> Self {
        Self { name, collection, started: cfg!(feature = "metrics").then(Instant::now) }
    }

    /// `server` is asked only if someone is listening.
    pub fn end(self, span: &Span, server: impl FnOnce() -> Server, error: Option<&Error>) {
        if span.is_disabled() && self.started.is_none() {
            return;
        }
        let server = server();
        let code = error.and_then(server.status_code);
        server.describe(span);
        span.record("db.operation.name", self.name).record("db.collection.name", self.collection);
        if let Some(error) = error {
            fail(span, error.name());
            span.record("db.response.status_code", code.as_deref());
        }
        #[cfg(feature = "metrics")]
        self.measure(server, error, code);
    }

    #[cfg(feature = "metrics")]
    fn measure(self, server: Server, error: Option<&Error>, code: Option<String>) {
        use metrics::{Label, SharedString};

        let Some(started) = self.started else { return };
        let (host, port) = server.address.unzip();
        let labels: [(_, Option<SharedString>); 8] = [
            ("db.system.name", Some(server.system.into())),
            ("db.operation.name", Some(self.name.into())),
            ("db.collection.name", self.collection.map(Into::into)),
            ("db.namespace", server.namespace.map(Into::into)),
            ("server.address", host.map(Into::into)),
            ("server.port", port.map(|port| port.to_string().into())),
            ("error.type", error.map(|error| error.name().into())),
            ("db.response.status_code", code.map(Into::into)),
        ];
        let labels =
            Vec::from_iter(labels.into_iter().filter_map(|(key, value)| Some(Label::new(key, value?))));
        metrics::histogram!(DURATION, labels).record(started.elapsed());
    }
}

#[cfg(feature = "metrics")]
const DURATION: &str = "db.client.operation.duration";

/// Tells the recorder of the metrics' units.
pub(crate) fn describe_metrics() {
    #[cfg(feature = "metrics")]
    {
        metrics::describe_histogram!(DURATION, metrics::Unit::Seconds, "The duration of loads and saves");
        metrics::describe_counter!(Count::Conflicts.name(), "Saves that found an aggregate stale");
        metrics::describe_counter!(Count::Retries.name(), "Attempts that `retry` repeated");
        metrics::describe_counter!(Count::Fallbacks.name(), "Reads for a replica that the primary served");
        metrics::describe_counter!(Count::CacheHits.name(), "Aggregates that a cache held as they are");
        metrics::describe_counter!(Count::CacheMisses.name(), "Aggregates that were read into a cache");
    }
}

#[derive(Clone, Copy)]
pub enum Count {
    Conflicts,
    Retries,
    Fallbacks,
    CacheHits,
    CacheMisses,
}

#[cfg(feature = "metrics")]
impl Count {
    fn name(self) -> &'static str {
        match self {
            Self::Conflicts => "holdfast.conflicts",
            Self::Retries => "holdfast.retries",
            Self::Fallbacks => "holdfast.replica.fallbacks",
            Self::CacheHits => "holdfast.cache.hits",
            Self::CacheMisses => "holdfast.cache.misses",
        }
    }
}

/// `aggregate` is the name of a root's type.
pub fn count(what: Count, aggregate: Option<&'static str>) {
    add(what, 1, aggregate);
}

#[cfg_attr(not(feature = "metrics"), expect(unused_variables))]
pub fn add(what: Count, amount: usize, aggregate: Option<&'static str>) {
    #[cfg(feature = "metrics")]
    if amount > 0 {
        let labels = Vec::from_iter(aggregate.map(|name| metrics::Label::new("holdfast.aggregate", name)));
        metrics::counter!(what.name(), labels).increment(amount as u64);
    }
}

pub fn fail(span: &Span, kind: &'static str) {
    span.record("error.type", kind).record("otel.status_code", "ERROR");
}

/// OpenTelemetry has no unsigned numbers, so its layer would export one as text.
pub fn number(count: usize) -> i64 {
    i64::try_from(count).unwrap_or(i64::MAX)
}
