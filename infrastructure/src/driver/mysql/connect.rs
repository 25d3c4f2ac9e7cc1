//! Opens a pool on MySQL or MariaDB.

use std::sync::Arc;

use holdfast_application::Result;
use holdfast_application::telemetry::Server;
use sqlx::mysql::{MySqlConnectOptions, MySqlDatabaseError};
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, Executor};

use super::{MySqlDriver, settings};
use crate::catalog::Capabilities;
use crate::driver::failure::answer_behind;
use crate::driver::{Address, Beacon, Link, PoolSettings};

/// Those that the driver reads.
const OPTIONS: [&str; 15] = [
    "sslmode",
    "ssl-mode",
    "sslca",
    "ssl-ca",
    "sslcert",
    "ssl-cert",
    "sslkey",
    "ssl-key",
    "tls-sni-servername",
    "charset",
    "collation",
    "statement-cache-capacity",
    "socket",
    "timezone",
    "time-zone",
];

pub(super) async fn open(address: &Address<'_>, pool: &PoolSettings) -> Result<Link> {
    let url = address.parse(address.url())?;
    address.require_known(&url, |name, _| OPTIONS.contains(&name))?;
    let options = MySqlConnectOptions::from_url(&url).map_err(|error| address.malformed(error))?;
    let options = settings::with_all_of_unicode(options);
    let seconds = pool.lock_timeout.as_millis().div_ceil(1_000);
    let setup = format!(
        "SET innodb_lock_wait_timeout = {seconds}, lock_wait_timeout = {seconds}, {}",
        settings::FIXED
    );

    let mut first = address.reach(&options, pool.acquire_timeout).await?;
    let set_up = first.execute(AssertSqlSafe(setup.clone())).await;
    let _ = first.close().await;
    set_up.map_err(|error| address.refused_setting(error))?;

    let beacon = Arc::new(Beacon::fixed(server(&options)));
    let pool = pool.server_pool::<sqlx::MySql>(&beacon).after_connect(move |connection, _| {
        let done = connection.execute(AssertSqlSafe(setup.clone()));
        Box::pin(async move { done.await.map(drop) })
    });
    Ok(Link::opened(pool.connect_lazy_with(options).into(), &MySqlDriver, beacon))
}

pub(super) fn server(options: &MySqlConnectOptions) -> Server {
    let host = options.get_socket().map_or(options.get_host().into(), |socket| socket.to_string_lossy());
    Server {
        system: Capabilities::MYSQL.system,
        namespace: options.get_database().map(Into::into),
        address: Some((host.into(), options.get_port())),
        status_code: |error| {
            Some(answer_behind(error)?.try_downcast_ref::<MySqlDatabaseError>()?.number().to_string())
        },
    }
}
