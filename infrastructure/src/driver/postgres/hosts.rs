//! Picks one of a URL's hosts, and turns the pool to another when that one fails or changes its role.

use std::sync::Arc;
use std::time::Duration;

use holdfast_application::Result;
use sqlx::postgres::{PgConnectOptions, PgConnection};
use sqlx::{Connection, PgPool};
use tokio::time::{sleep, timeout};

use super::pooler::{self, Look, Path};
use super::target::{Role, Target, server};
use crate::driver::{Address, Beacon};

/// Between two looks at the host, while no statement reports trouble.
const CALM: Duration = Duration::from_secs(1);
const LEAST_PAUSE: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fit {
    Unfit,
    /// It will do while there is no better.
    Tolerable,
    Best,
}

impl Role {
    pub fn fit(self, Look { is_standby, is_read_only, .. }: Look) -> Fit {
        let (is_met, otherwise) = match self {
            Self::Any => (true, Fit::Best),
            Self::ReadWrite => (!is_read_only, Fit::Unfit),
            Self::ReadOnly => (is_read_only, Fit::Unfit),
            Self::Primary => (!is_standby, Fit::Unfit),
            Self::Standby => (is_standby, Fit::Unfit),
            Self::PreferStandby => (is_standby, Fit::Tolerable),
            Self::PreferReadWrite => (!is_read_only, Fit::Tolerable),
        };
        if is_met { Fit::Best } else { otherwise }
    }
}

pub(super) struct Reached {
    /// Its place among the hosts.
    pub place: usize,
    pub options: PgConnectOptions,
    pub connection: PgConnection,
    pub look: Look,
}

impl Reached {
    pub async fn path(&mut self) -> Result<Path, sqlx::Error> {
        pooler::path(&mut self.connection, self.look, &self.options).await
    }

    pub async fn close(self) {
        let _ = self.connection.close().await;
    }
}

/// The first of the hosts that fit best.
pub(super) async fn find(address: &Address<'_>, target: &Target) -> Result<Reached> {
    let (mut tolerable, mut failure) = (None::<Reached>, None);
    for place in 0..target.hosts.len() {
        match reach(address, target, place).await.map(|host| (target.role.fit(host.look), host)) {
            Ok((Fit::Best, host)) => {
                if let Some(other) = tolerable {
                    other.close().await;
                }
                return Ok(host);
            }
            Ok((Fit::Tolerable, host)) if tolerable.is_none() => tolerable = Some(host),
            Ok((_, host)) => {
                host.close().await;
                let advice = "no host that answers is of the kind that `target_session_attrs` asks for";
                failure = Some(address.unreachable(advice, "a host is of another kind"));
            }
            Err(error) => _ = failure.get_or_insert(error),
        }
    }
    tolerable.ok_or_else(|| failure.unwrap_or_else(|| address.malformed("it has no host")))
}

async fn reach(address: &Address<'_>, target: &Target, place: usize) -> Result<Reached> {
    let (host, patience) = (&target.hosts[place], target.patience);
    let (options, mut connection) = match address.reach(&host.options, patience).await {
        Err(error) if std::error::Error::source(&error).is_some_and(pooler::refuses_parameter) => {
            (&host.bare, address.reach(&host.bare, patience).await?)
        }
        connection => (&host.options, connection?),
    };
    let advice = "it takes a connection, but does not answer";
    let look = timeout(patience, pooler::look(&mut connection))
        .await
        .map_err(|late| address.unreachable(advice, late))?;
    let look = look.map_err(|error| address.unreachable(advice, error))?;
    Ok(Reached { place, options: options.clone(), connection, look })
}

/// Keeps a connection to the pool's host. The pool itself would go on trying a dead one for ever.
pub(super) struct Watcher {
    pub url: String,
    pub target: Target,
    pub pool: PgPool,
    pub beacon: Arc<Beacon>,
    /// How the first host was reached, which the pool is set up for.
    pub path: Path,
}

impl Watcher {
    pub async fn run(self, mut host: Reached) {
        // One that was left while it did not answer, and that statements may still be waiting for.
        let mut silent = None;
        while !self.pool.is_closed() {
            let look = timeout(self.target.patience, pooler::look(&mut host.connection)).await;
            let mut fit = look.ok().and_then(Result::ok).map(|look| self.target.role.fit(look));
            if fit != Some(Fit::Best)
                && let Some(found) = self.better_than(fit).await
            {
                if found.place != host.place {
                    silent = silent.or(fit.is_none().then_some(host.place));
                    self.turn_to(&found);
                }
                fit = Some(self.target.role.fit(found.look));
                host = found;
            }
            if fit == Some(Fit::Best) && silent.take().is_some_and(|place| place != host.place) {
                self.beacon.give_up_waiting();
            }
            sleep(LEAST_PAUSE).await;
            if fit.is_some_and(|fit| fit != Fit::Unfit) {
                let _ = timeout(CALM, self.beacon.trouble.notified()).await;
            }
        }
    }

    async fn better_than(&self, present: Option<Fit>) -> Option<Reached> {
        let mut found = find(&Address::of_postgres(&self.url), &self.target).await.ok()?;
        if Some(self.target.role.fit(found.look)) > present {
            let path = timeout(self.target.patience * 4, found.path()).await.ok()?.ok()?;
            if matches!(self.path, Path::Transactions { .. }) || path == self.path {
                return Some(found);
            }
            tracing::warn!(
                host = found.options.get_host(),
                "a host is passed over, as it is not pooled like the first"
            );
        }
        found.close().await;
        None
    }

    fn turn_to(&self, host: &Reached) {
        tracing::warn!(
            host = host.options.get_host(),
            port = host.options.get_port(),
            "the store turns to another host"
        );
        self.pool.set_connect_options(self.path.suited(host.options.clone()));
        self.beacon.moved_to(server(&host.options));
    }
}
