//! The settings of one request, and which of them a transaction has.

use std::any::Any;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

/// Settings that PostgreSQL has for one request's statements, such as the tenant or the role that row security
/// goes by. Attach them with `store.with(..)`.
///
/// They cover each load, save, read model and transaction of that store, and your own statements in such a
/// transaction. They are set for one transaction at a time, so they never reach another request. Queries on
/// [`connection`](crate::SqlStore::connection) do not have them. The other engines refuse them with
/// [`Error::Configuration`](holdfast_application::Error::Configuration), and a `MemoryStore` ignores them.
///
/// ```
/// use holdfast::{RequestSettings, SqlStore};
///
/// fn for_tenant(store: &SqlStore, tenant: u32) -> SqlStore {
///     store.with(RequestSettings::new().role("app_user").set("app.tenant", tenant))
/// }
/// ```
#[derive(Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct RequestSettings {
    /// By their names in lower case.
    values: Arc<BTreeMap<String, String>>,
}

impl RequestSettings {
    /// None yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets one, such as `app.tenant` or `statement_timeout`. Both name and value are sent as parameters.
    ///
    /// Those that change how tables are found or values are read, such as `search_path` and `TimeZone`, are
    /// refused when the store is used.
    pub fn set(mut self, name: impl AsRef<str>, value: impl fmt::Display) -> Self {
        Arc::make_mut(&mut self.values).insert(name.as_ref().to_lowercase(), value.to_string());
        self
    }

    /// Acts as this role, of which the store's user must be a member.
    pub fn role(self, role: impl AsRef<str>) -> Self {
        self.set("role", role.as_ref())
    }

    /// Those in a value of `with`. To overlook them would be to run with more rights than were asked for.
    pub(crate) fn within(value: &dyn Any) -> Option<&Self> {
        (value.downcast_ref())
            .or_else(|| value.downcast_ref::<Arc<Self>>().map(|settings| &**settings))
            .or_else(|| value.downcast_ref::<Box<Self>>().map(|settings| &**settings))
            .or_else(|| value.downcast_ref::<&'static Self>().copied())
            .or_else(|| value.downcast_ref::<Option<Self>>()?.as_ref())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub(super) fn pairs(&self) -> Vec<(&str, Option<&str>)> {
        self.values.iter().map(|(name, value)| (&**name, Some(&**value))).collect()
    }
}

/// It shows their names, never their values.
impl fmt::Debug for RequestSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RequestSettings").field(&self.values.keys()).finish()
    }
}

/// What has been set in a transaction.
#[derive(Default)]
pub(super) struct Coverage {
    pub has_preamble: bool,
    /// Those that it began with.
    pub first: Option<RequestSettings>,
    /// Empty until other settings are asked for. From then on a rollback to a savepoint could bring back any of
    /// them, so all are set anew each time.
    names: BTreeSet<String>,
}

impl Coverage {
    /// The names to set, or else to reset, so that just `wanted` holds.
    pub fn due(&mut self, wanted: Option<&RequestSettings>) -> BTreeSet<String> {
        if self.first.as_ref() != wanted {
            self.names
                .extend(self.first.iter().chain(wanted).flat_map(|settings| settings.values.keys().cloned()));
        }
        self.names.clone()
    }
}

/// Each name with its value among `settings`, if it has one.
pub(super) fn values_of<'a>(
    names: &'a BTreeSet<String>,
    settings: Option<&'a RequestSettings>,
) -> Vec<(&'a str, Option<&'a str>)> {
    names
        .iter()
        .map(|name| (&**name, settings.and_then(|settings| Some(&**settings.values.get(name)?))))
        .collect()
}
