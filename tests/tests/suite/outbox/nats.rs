//! The JetStream publisher, on a real server.

use std::time::Duration;

use anyhow::Result;
use holdfast::EventHeaders;
use holdfast::outbox::async_nats::{self, jetstream};
use holdfast::outbox::{NatsPublisher, OutboxEvent};
use holdfast_tests::{Db, expect_error, on_nats};

use super::{AWKWARD, note, store};
use crate::ledger::{Noted, edit};

async fn events_wait_for_a_stream_and_reach_it_once(db: Db) -> Result<()> {
    let jetstream = jetstream::new(async_nats::connect(std::env::var("HOLDFAST_TEST_NATS_URL")?).await?);
    for prefix in ["", "a b", "a.*", "a..b", "a.>"] {
        expect_error!(NatsPublisher::new(jetstream.clone(), prefix), Configuration);
    }
    let name = format!("holdfast_test_{:016x}", fastrand::u64(..));
    let store = store(&db).await?;
    let headers = EventHeaders::new()
        .with("trace", "t-1")
        .with("awkward", AWKWARD)
        .with(AWKWARD, "x")
        .with("Nats-Rollup", "all");
    let record = |account: &mut crate::ledger::Account| {
        account.note(AWKWARD);
        account.deposit(5);
    };
    edit(&store.with(headers.clone()), "a", record).await?;
    let relay = store.outbox().relay(NatsPublisher::new(jetstream.clone(), &name)?);
    let relay = relay.attempts(1).backoff(Duration::ZERO, Duration::ZERO);
    assert_eq!(relay.drain().await?.parked(), 1, "with no stream there is no acknowledgement");

    let config = jetstream::stream::Config {
        name: name.clone(),
        subjects: vec![format!("{name}.>")],
        ..Default::default()
    };
    let mut stream = jetstream.create_stream(config).await?;
    let outcome = async {
        store.outbox().requeue_all().await?;
        let first = relay.drain().await?.delivered();
        db.sql("UPDATE holdfast_outbox SET state = 0, due_at = 0").await?;
        let counts = (first, relay.drain().await?.delivered(), stream.info().await?.state.messages);
        anyhow::Ok((counts, stream.get_raw_message(1).await?, stream.get_raw_message(2).await?))
    };
    let outcome = outcome.await;
    jetstream.delete_stream(&name).await?;

    let (counts, first, second) = outcome?;
    assert_eq!(counts, (2, 2, 2));
    assert_eq!(
        [first.subject.to_string(), second.subject.to_string()],
        [format!("{name}.Noted"), format!("{name}.account.deposited")]
    );
    let event: OutboxEvent = serde_json::from_slice(&first.payload)?;
    assert_eq!((event.decode()?, event.headers()), (Some(Noted(AWKWARD.into())), &headers));
    let mut sent =
        Vec::from_iter(first.headers.iter().map(|(name, values)| format!("{name}: {}", values[0])));
    sent.sort();
    assert_eq!(sent, [format!("Nats-Msg-Id: {}", event.id()), "trace: t-1".into()]);
    Ok(())
}

async fn what_a_save_accepts_is_published_with_the_headers_that_fit(db: Db) -> Result<()> {
    let jetstream = jetstream::new(async_nats::connect(std::env::var("HOLDFAST_TEST_NATS_URL")?).await?);
    let name = format!("holdfast_test_{:016x}", fastrand::u64(..));
    let store = store(&db).await?;
    let long = |length| EventHeaders::new().with("long", "h".repeat(length)).with("trace", "t-1");
    // With the frame, the id and `trace`, this makes the 65,535 bytes that JetStream takes.
    let longest = 65_452;
    let like_instructions = EventHeaders::new()
        .with("gnats-seen", "gnats-and-flies")
        .with("nats-rollup", "all")
        .with("quote", "Nats-Expected-Stream: other")
        .with("x-Nats-Msg-Id", "1");
    let events = [
        (long(longest), 1, "long trace"),
        (long(longest + 1), 1, "trace"),
        (long(60_000), 939_000, "trace"),
        (like_instructions, 1, "gnats-seen"),
        (EventHeaders::new().with("empty", "").with("wide", "é😀"), 999_900, "empty wide"),
    ];
    for (headers, size, _) in &events {
        note(&store.with(headers.clone()), "a", &[&"p".repeat(*size)]).await?;
    }
    // The longest name, with as many words as it can have.
    db.sql(&format!("UPDATE holdfast_outbox SET event_type = '{}aa' WHERE seq = 1", "a.".repeat(99))).await?;
    let subjects = vec![format!("{name}.>")];
    let config = jetstream::stream::Config { name: name.clone(), subjects, ..Default::default() };
    let stream = jetstream.create_stream(config).await?;
    let outcome = async {
        let report = store.outbox().relay(NatsPublisher::new(jetstream.clone(), &name)?).drain().await?;
        let mut messages = Vec::new();
        for number in 1..=report.delivered() {
            messages.push(stream.get_raw_message(number).await?);
        }
        anyhow::Ok(messages)
    };
    let outcome = outcome.await;
    jetstream.delete_stream(&name).await?;

    let messages = outcome?;
    assert_eq!(messages.len(), events.len());
    for (message, (headers, _, carried)) in messages.iter().zip(&events) {
        assert_eq!(serde_json::from_slice::<OutboxEvent>(&message.payload)?.headers(), headers);
        let mut names = Vec::from_iter(message.headers.iter().map(|(name, _)| name.to_string()));
        names.sort();
        assert_eq!(names.join(" "), format!("Nats-Msg-Id {carried}"));
    }
    Ok(())
}

on_nats!(
    events_wait_for_a_stream_and_reach_it_once,
    what_a_save_accepts_is_published_with_the_headers_that_fit
);
