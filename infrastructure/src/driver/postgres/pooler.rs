//! Finds out what stands between a connection and its server. These statements have no parameters, so each is
//! one message, which no pooler can part.

use std::time::Duration;

use sqlx::postgres::{PgConnectOptions, PgConnection};
use sqlx::{ConnectOptions, Connection, Executor, Row};

/// A pooler keeps the client's start-up message to itself, and passes some of it on with `SET`.
const LOOK: &str = "\
    SELECT source = 'client', pg_catalog.pg_is_in_recovery(), pg_catalog.current_setting('transaction_read_only')::bool \
    FROM pg_catalog.pg_settings WHERE name = 'extra_float_digits'";

const SAMPLE: &str = "SELECT pg_catalog.pg_backend_pid(), source = 'session' FROM pg_catalog.pg_settings WHERE name = 'search_path'";

/// Which of two clients asks next. A pooler that lends the session which came back last shows when they take
/// turns, and one that goes round its sessions shows when one asks twice.
const TURNS: &[u8] = b"001011010010110100101101";

/// How many of them a connection that looks direct takes, in case a pooler's own start-up message made it look so.
const FEW_TURNS: usize = 4;

/// A second client waits for ever at a pooler that has one session, and keeps it for the first.
const PATIENCE: Duration = Duration::from_secs(5);

/// What one connection says of its server.
#[derive(Clone, Copy)]
pub(super) struct Look {
    pub is_direct: bool,
    pub is_standby: bool,
    pub is_read_only: bool,
}

pub(super) async fn look(connection: &mut PgConnection) -> Result<Look, sqlx::Error> {
    let row = connection.fetch_one(LOOK).await?;
    Ok(Look { is_direct: row.try_get(0)?, is_standby: row.try_get(1)?, is_read_only: row.try_get(2)? })
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Path {
    Direct,
    /// Through a pooler that gives each client a session of its own.
    Sessions,
    /// Through one that lends sessions for a transaction, or that has not shown otherwise.
    Transactions {
        /// A session has a search path that someone set in it, so the others may have another.
        has_stray_path: bool,
    },
}

impl Path {
    /// Prepared statements have the same names on all connections, so in a shared session they would be mixed up.
    pub fn suited(self, options: PgConnectOptions) -> PgConnectOptions {
        if matches!(self, Self::Transactions { .. }) { options.statement_cache_capacity(0) } else { options }
    }
}

/// For a connection, what it looks like, and the options that it was opened with.
pub(super) async fn path(
    first: &mut PgConnection,
    look: Look,
    options: &PgConnectOptions,
) -> Result<Path, sqlx::Error> {
    let (turns, own) =
        if look.is_direct { (&TURNS[..FEW_TURNS], Path::Direct) } else { (TURNS, Path::Sessions) };
    let mut seen = Seen::default();
    let mut keeps_sessions = seen.ask(first, 0).await?;
    let second = async {
        let mut second = options.connect().await?;
        Ok::<_, sqlx::Error>((seen.ask(&mut second, 1).await?, second))
    };
    let Ok(Ok((is_apart, mut second))) = tokio::time::timeout(PATIENCE, second).await else {
        return Ok(if look.is_direct {
            own
        } else {
            Path::Transactions { has_stray_path: seen.has_stray_path }
        });
    };
    keeps_sessions &= is_apart;
    for turn in turns {
        let client = usize::from(*turn == b'1');
        keeps_sessions =
            keeps_sessions && seen.ask(if client == 0 { &mut *first } else { &mut second }, client).await?;
    }
    let _ = second.close().await;
    Ok(if keeps_sessions { own } else { Path::Transactions { has_stray_path: seen.has_stray_path } })
}

/// Whether the error of a new connection is a pooler's answer to a start-up parameter that it does not know.
pub(super) fn refuses_parameter(error: &(dyn std::error::Error + 'static)) -> bool {
    let answer = error.downcast_ref::<sqlx::Error>().and_then(sqlx::Error::as_database_error);
    answer.is_some_and(|answer| {
        answer.code().as_deref() == Some("08P01") && answer.message().contains("startup parameter")
    })
}

#[derive(Default)]
struct Seen {
    /// The process that each of the two clients reached first.
    sessions: [Option<i32>; 2],
    has_stray_path: bool,
}

impl Seen {
    /// Says whether the client still has a session to itself.
    async fn ask(&mut self, connection: &mut PgConnection, client: usize) -> Result<bool, sqlx::Error> {
        let row = connection.fetch_one(SAMPLE).await?;
        let session = row.try_get(0)?;
        self.has_stray_path |= row.try_get::<bool, _>(1)?;
        Ok(*self.sessions[client].get_or_insert(session) == session
            && self.sessions[1 - client] != Some(session))
    }
}
