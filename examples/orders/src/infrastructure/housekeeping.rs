//! Keeps the outbox and the idempotency keys from growing for ever.

use std::time::Duration;

use holdfast::SqlStore;

const INTERVAL: Duration = Duration::from_hours(1);
/// Also how long a client may go on repeating a request.
const RETENTION: Duration = Duration::from_hours(24);

/// Deletes the delivered events and the idempotency keys that are a day old, now and every hour. It never
/// returns.
pub async fn keep_house(store: SqlStore) {
    loop {
        if let Err(error) = purge(&store).await {
            tracing::warn!(%error, "cannot purge old events and idempotency keys");
        }
        tokio::time::sleep(INTERVAL).await;
    }
}

async fn purge(store: &SqlStore) -> holdfast::Result<()> {
    let events = store.outbox().purge(RETENTION).await?;
    let keys = store.purge_idempotency_keys(RETENTION).await?;
    tracing::info!(events, keys, "purged");
    Ok(())
}
