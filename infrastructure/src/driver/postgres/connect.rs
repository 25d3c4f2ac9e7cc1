//! Opens a pool on PostgreSQL, or takes one over, in the way that is safe for what lies in between.

use std::sync::Arc;

use holdfast_application::{Error, Fault, Result};
use sea_orm::{ConnAcquireErr, DatabaseConnection, DbErr, RuntimeErr};
use sqlx::pool::PoolOptions;
use sqlx::postgres::PgConnection;
use sqlx::{AssertSqlSafe, ConnectOptions, Executor, Postgres};

use super::PostgresDriver;
use super::hosts::{self, Fit, Watcher};
use super::pooler::{self, Path};
use super::settings::{self, Settings, Switches, Term, Wishes};
use super::target::{Role, Target, mistake, server};
use crate::driver::{Address, Beacon, Link, PoolSettings, Sessions, classify};

const POOLER: &str = "the connection leads through a pooler in transaction mode";

pub(super) async fn open(address: &Address<'_>, pool: &PoolSettings) -> Result<Link> {
    let target = Target::parse(address, pool)?;
    let mut host = hosts::find(address, &target).await?;
    let path = host.path().await.map_err(|error| address.unreachable("the pooler does not answer", error))?;
    if path != Path::Direct && target.has_other_switches {
        return Err(mistake("behind a pooler, the URL's `options` can only be of the form `-c name=value`"));
    }
    let (setup, sessions) = match path {
        Path::Direct => (Some(target.wishes.after_start(pool)), Sessions::Own),
        Path::Sessions => (Some(target.wishes.all(pool)), Sessions::Own),
        Path::Transactions { .. } if target.asks_for_cache => {
            return Err(mistake(format!(
                "{POOLER}; remove `statement-cache-capacity` from the URL, or set it to 0"
            )));
        }
        Path::Transactions { has_stray_path } => {
            (None, shared(&mut host.connection, &target.wishes.all(pool), has_stray_path).await?)
        }
    };
    let setup = setup.map(|settings| settings::statement(&settings, Term::Session));
    if let Some(setup) = setup.clone() {
        host.connection
            .execute(AssertSqlSafe(setup))
            .await
            .map_err(|error| address.refused_setting(error))?;
    }

    let has_choice = target.hosts.len() > 1;
    let beacon = Arc::new(if has_choice { Beacon::movable } else { Beacon::fixed }(server(&host.options)));
    let mut options = vetting(pool.server_pool(&beacon), target.role, path, setup);
    if has_choice {
        // The pool pings what comes back, and would wait for a silent host.
        let beacon = Arc::clone(&beacon);
        options = options
            .after_release(move |_, since| Box::pin(std::future::ready(Ok(!beacon.has_retired(since.age)))));
    }
    let pool = options.connect_lazy_with(path.suited(host.options.clone()));
    let mut link =
        Link { sessions, ..Link::opened(pool.clone().into(), &PostgresDriver, Arc::clone(&beacon)) };
    if has_choice {
        link.tasks.spawn(Watcher { url: address.url().into(), target, pool, beacon, path }.run(host));
    } else {
        host.close().await;
    }
    Ok(link)
}

/// A name may come to lead elsewhere, so each new connection is looked at. The pool tries again after a refusal.
fn vetting(
    pool: PoolOptions<Postgres>,
    role: Role,
    path: Path,
    setup: Option<String>,
) -> PoolOptions<Postgres> {
    pool.after_connect(move |connection, _| {
        let setup = setup.clone();
        Box::pin(async move {
            let look = pooler::look(connection).await?;
            if role.fit(look) == Fit::Unfit {
                return Err(sqlx::Error::Configuration(
                    "the host does not meet `target_session_attrs`".into(),
                ));
            }
            if path == Path::Direct && !look.is_direct {
                return Err(sqlx::Error::Configuration(
                    "a pooler has taken the server's place; connect anew".into(),
                ));
            }
            match setup {
                Some(setup) => connection.execute(AssertSqlSafe(setup)).await.map(drop),
                None => Ok(()),
            }
        })
    })
}

pub(super) async fn adopt(connection: DatabaseConnection, pool: &PoolSettings) -> Result<Link> {
    let theirs = connection.get_postgres_connection_pool();
    let (options, mut first) = (theirs.connect_options(), theirs.acquire().await.map_err(unusable)?);
    let look = pooler::look(&mut first).await.map_err(unusable)?;
    let path = pooler::path(&mut first, look, &options).await.map_err(unusable)?;
    let mut link = Link::adopted(connection, &PostgresDriver, server(&options));
    if let Path::Transactions { has_stray_path } = path {
        let url = options.to_url_lossy();
        if !url.query_pairs().any(|(name, size)| name == "statement-cache-capacity" && size == "0") {
            return Err(mistake(format!(
                "{POOLER}; add `statement-cache-capacity=0` to its URL, or use `connect`"
            )));
        }
        let mut asked = Switches::parse(options.get_options().unwrap_or_default()).settings;
        asked.extend(settings::search_path(pool, &asked)?.map(|path| ("search_path".into(), path)));
        let wishes = Wishes { environment: Settings::new(), asked };
        link.sessions = shared(&mut first, &wishes.all(pool), has_stray_path).await?;
    }
    Ok(link)
}

/// Tries out what each transaction will start with.
async fn shared(
    connection: &mut PgConnection,
    settings: &Settings,
    has_stray_path: bool,
) -> Result<Sessions> {
    if has_stray_path && !settings.contains_key("search_path") {
        return Err(mistake(format!(
            "{POOLER}, where a `SET search_path` holds for some sessions and not for others; \
             give the builder a `search_path`, or set it with ALTER ROLE and reconnect the pooler"
        )));
    }
    if let Err(error) = connection.execute("BEGIN").await {
        let is_refusal =
            error.as_database_error().is_some_and(|answer| answer.message().contains("statement pooling"));
        return Err(if is_refusal {
            mistake("the pooler allows no transactions; set its `pool_mode` to transaction")
        } else {
            unusable(error)
        });
    }
    let preamble = settings::statement(settings, Term::Transaction);
    let tried = connection.execute(AssertSqlSafe(preamble.clone())).await;
    connection.execute("ROLLBACK").await.map_err(unusable)?;
    let refused = |error| {
        Error::Configuration(Fault::new("the server refuses one of the URL's `options`").caused_by(error))
    };
    tried.map(|_| Sessions::Shared { preamble }).map_err(refused)
}

fn unusable(error: sqlx::Error) -> Error {
    let error = match error {
        sqlx::Error::PoolTimedOut => DbErr::ConnectionAcquire(ConnAcquireErr::Timeout),
        error => DbErr::Conn(RuntimeErr::SqlxError(error.into())),
    };
    classify(&PostgresDriver, error, None)
}
