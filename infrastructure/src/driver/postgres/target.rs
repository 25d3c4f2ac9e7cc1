//! What a URL asks for: its hosts, the kind of server among them, and its settings.

use std::time::Duration;

use holdfast_application::telemetry::Server;
use holdfast_application::{Error, Fault, Result};
use sqlx::ConnectOptions;
use sqlx::postgres::PgConnectOptions;
use url::Url;

use super::settings::{self, Switches, Wishes};
use crate::catalog::Capabilities;
use crate::driver::failure::status_code;
use crate::driver::{Address, Mode, PoolSettings};

/// How long each of several hosts has to answer, unless the URL says.
const PATIENCE: Duration = Duration::from_secs(3);

/// Those that the driver reads.
const OPTIONS: [&str; 18] = [
    "sslmode",
    "ssl-mode",
    "sslrootcert",
    "ssl-root-cert",
    "ssl-ca",
    "sslcert",
    "ssl-cert",
    "sslkey",
    "ssl-key",
    "statement-cache-capacity",
    "host",
    "hostaddr",
    "port",
    "dbname",
    "user",
    "password",
    "application_name",
    "options",
];

/// Those of libpq that ask for what the driver does anyway.
const AS_IT_IS: [(&str, &[&str]); 6] = [
    ("channel_binding", &["disable", "prefer"]),
    ("client_encoding", &["utf8", "utf-8"]),
    ("gssencmode", &["disable", "prefer"]),
    ("load_balance_hosts", &["disable"]),
    ("sslcompression", &["0"]),
    ("sslnegotiation", &["postgres"]),
];

pub(super) struct Target {
    pub hosts: Vec<Host>,
    pub role: Role,
    /// For each host.
    pub patience: Duration,
    pub wishes: Wishes,
    pub has_other_switches: bool,
    pub asks_for_cache: bool,
}

pub(super) struct Host {
    pub options: PgConnectOptions,
    /// Without the start-up parameters that a pooler refuses.
    pub bare: PgConnectOptions,
}

/// As `target_session_attrs` has it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Any,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
    PreferStandby,
    /// For a URL that does not say.
    PreferReadWrite,
}

const ROLES: [(&str, Role); 6] = [
    ("any", Role::Any),
    ("read-write", Role::ReadWrite),
    ("read-only", Role::ReadOnly),
    ("primary", Role::Primary),
    ("standby", Role::Standby),
    ("prefer-standby", Role::PreferStandby),
];

impl Target {
    pub fn parse(address: &Address<'_>, pool: &PoolSettings) -> Result<Self> {
        let urls = one_for_each_host(address)?;
        let option =
            |name: &str| urls[0].query_pairs().filter(|(key, _)| key == name).last().map(|(_, value)| value);
        address.require_known(&urls[0], |name, value| {
            let is_so = |(known, values): &(&str, &[&str])| {
                *known == name && values.contains(&&*value.to_lowercase())
            };
            is_drivers(name)
                || ["target_session_attrs", "connect_timeout"].contains(&name)
                || AS_IT_IS.iter().any(is_so)
        })?;
        let role = match option("target_session_attrs") {
            Some(name) => {
                ROLES.iter().find(|(known, _)| *known == name).map(|(_, role)| *role).ok_or_else(|| {
                    mistake(format!(
                        "`target_session_attrs` must be one of {}",
                        ROLES.map(|(name, _)| name).join(", ")
                    ))
                })?
            }
            None if pool.mode == Mode::Replica => Role::PreferStandby,
            None => Role::PreferReadWrite,
        };
        let patience = match option("connect_timeout").map(|seconds| seconds.parse::<u32>()) {
            Some(Ok(seconds @ 1..)) => Duration::from_secs(seconds.into()),
            Some(Err(_)) => return Err(mistake("`connect_timeout` must be a number of seconds")),
            None if urls.len() > 1 => PATIENCE.min(pool.acquire_timeout),
            None | Some(Ok(0)) => pool.acquire_timeout,
        };

        let read = |url: &Url, keeps: fn(&str) -> bool| {
            let mut kept = url.clone();
            kept.query_pairs_mut().clear().extend_pairs(url.query_pairs().filter(|(name, _)| keeps(name)));
            PgConnectOptions::from_url(&kept).map_err(|error| address.malformed(error))
        };
        let mut hosts = Vec::new();
        for url in &urls {
            let bare =
                read(url, |name| is_drivers(name) && !name.starts_with("options"))?.extra_float_digits(None);
            hosts.push(Host { options: read(url, is_drivers)?, bare });
        }
        // The driver puts those of the URL after those of the environment.
        let [all, environment] =
            [&hosts[0].options, &hosts[0].bare].map(|it| it.get_options().unwrap_or_default());
        let Switches { settings: mut asked, has_others } =
            Switches::parse(all.strip_prefix(environment).unwrap_or(all));
        let environment = Switches::parse(environment).settings;
        if let Some(path) = settings::search_path(pool, &asked)? {
            for host in &mut hosts {
                host.options = host.options.clone().options([("search_path", &path)]);
            }
            asked.insert("search_path".into(), path);
        }
        let asks_for_cache = option("statement-cache-capacity").is_some_and(|size| size.parse() != Ok(0));
        Ok(Self {
            hosts,
            role,
            patience,
            wishes: Wishes { environment, asked },
            has_other_switches: has_others,
            asks_for_cache,
        })
    }
}

pub(super) fn server(options: &PgConnectOptions) -> Server {
    let host = options.get_socket().map_or(options.get_host().into(), |socket| socket.to_string_lossy());
    Server {
        system: Capabilities::POSTGRES.system,
        namespace: Some(options.get_database().unwrap_or(options.get_username()).into()),
        address: Some((host.into(), options.get_port())),
        status_code,
    }
}

fn is_drivers(name: &str) -> bool {
    OPTIONS.contains(&name) || (name.starts_with("options[") && name.ends_with(']'))
}

/// Hosts are listed with commas, before the path or in `host`, `hostaddr` and `port`. There is at least one.
fn one_for_each_host(address: &Address<'_>) -> Result<Vec<Url>> {
    let url = address.url();
    let start = url.find("://").map_or(url.len(), |scheme| scheme + 3);
    let end = url[start..].find(['/', '?', '#']).map_or(url.len(), |length| start + length);
    let start = url[start..end].rfind('@').map_or(start, |user| start + user + 1);
    let named =
        url[start..end].split(',').map(|host| address.parse(&[&url[..start], host, &url[end..]].concat()));
    let named: Vec<_> = named.collect::<Result<_>>()?;

    let is_list = |name: &str| ["host", "hostaddr", "port"].contains(&name);
    let lengths =
        named[0].query_pairs().filter(|(name, _)| is_list(name)).map(|(_, list)| list.split(',').count());
    let lengths = Vec::from_iter(lengths.chain([named.len()]));
    let count = lengths.iter().copied().max().unwrap_or(1);
    if lengths.iter().any(|&length| length != 1 && length != count) {
        return Err(mistake("the URL's lists of hosts and of ports must be of one length"));
    }
    let one = |place: usize| {
        let mut url = named[place % named.len()].clone();
        let pick = |list: &str| list.split(',').cycle().nth(place).unwrap_or_default().to_owned();
        let pairs = named[0].query_pairs().map(|(name, value)| {
            let value = if is_list(&name) { pick(&value).into() } else { value };
            (name, value)
        });
        url.query_pairs_mut().clear().extend_pairs(pairs);
        url
    };
    Ok((0..count).map(one).collect())
}

pub(super) fn mistake(message: impl Into<String>) -> Error {
    Error::Configuration(Fault::new(message))
}
