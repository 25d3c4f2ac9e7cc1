//! The life of the process: migrate, serve, stop.

mod signals;

use std::net::SocketAddr;
use std::pin::pin;
use std::time::Duration;

use anyhow::{Context, Result};
use axum::Router;
use holdfast::SqlStore;
use holdfast::migrations::Runner;
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::time::timeout;

use crate::http;
use crate::infrastructure::{self, LogPublisher};

/// How long the requests that are under way get to finish. A stalled client would otherwise keep the
/// process alive for ever.
const GRACE: Duration = Duration::from_secs(10);

/// Migrates, prints the address that it listens on, and serves until SIGTERM or Ctrl-C.
///
/// # Errors
/// If a migration fails, the schema does not fit the mappings, or the address cannot be had.
pub async fn run(store: SqlStore, address: SocketAddr) -> Result<()> {
    // First, so that a signal never cuts a migration short.
    let stop = signals::stop_requested()?;
    Runner::new(&store, infrastructure::migrations()).up().await?;
    store.check_schema().await?.into_result()?;

    let listener = TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?;
    println!("listening on http://{}", listener.local_addr()?);

    let (stop_relay, relay_stopping) = oneshot::channel::<()>();
    let relay = tokio::spawn(store.outbox().relay(LogPublisher).run(async { _ = relay_stopping.await }));
    let housekeeping = tokio::spawn(infrastructure::keep_house(store.clone()));

    serve(listener, http::router(store.clone().into()), stop).await?;

    // The relay outlasts the requests. What it has not delivered by now waits in the outbox.
    drop(stop_relay);
    housekeeping.abort();
    relay.await?;
    store.connection().close_by_ref().await?;
    tracing::info!("stopped");
    Ok(())
}

/// Serves until `stop`, and then finishes the requests that are under way.
async fn serve(listener: TcpListener, router: Router, stop: impl Future<Output = ()>) -> Result<()> {
    let (drain, draining) = oneshot::channel::<()>();
    let server = axum::serve(listener, router).with_graceful_shutdown(async { _ = draining.await });
    let mut server = pin!(server.into_future());
    tokio::select! {
        outcome = &mut server => return Ok(outcome?),
        () = stop => tracing::info!("stopping"),
    }
    drop(drain);
    match timeout(GRACE, server).await {
        Ok(outcome) => outcome?,
        Err(_) => tracing::warn!("gave up on the requests that were still under way"),
    }
    Ok(())
}
