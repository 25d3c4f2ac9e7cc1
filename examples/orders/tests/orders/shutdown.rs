//! How an instance stops.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use anyhow::Result;
use holdfast_tests::{Db, on_every_engine};
use rustix::process::{Pid, Signal, kill_process};

use crate::client::order;
use crate::instance::{Instance, wait_until};

/// Sends the head of a POST, and returns once the handler is waiting for its body.
fn begin_post(api: &Instance, length: usize) -> Result<TcpStream> {
    let mut connection = TcpStream::connect(api.address)?;
    connection.set_read_timeout(Some(Duration::from_secs(30)))?;
    write!(
        connection,
        "POST /orders HTTP/1.1\r\nhost: test\r\ncontent-type: application/json\r\n\
         content-length: {length}\r\nexpect: 100-continue\r\n\r\n"
    )?;
    let mut interim = [0; 25];
    connection.read_exact(&mut interim)?;
    assert_eq!(&interim, b"HTTP/1.1 100 Continue\r\n\r\n");
    Ok(connection)
}

fn exit_code(api: &mut Instance) -> Result<Option<i32>> {
    wait_until("it exits", || Ok(api.process.try_wait()?.is_some()))?;
    Ok(api.process.wait()?.code())
}

async fn a_signal_lets_a_request_finish_and_loses_no_event(db: Db) -> Result<()> {
    for (name, signal) in [("A", Signal::TERM), ("B", Signal::INT)] {
        let mut api = Instance::start(&db)?;
        let body = order(name, "X", "1").to_string();
        let _idle = TcpStream::connect(api.address)?;
        let mut connection = begin_post(&api, body.len())?;
        kill_process(Pid::from_child(&api.process), signal)?;
        api.wait_for_log("stopping")?;

        connection.write_all(body.as_bytes())?;
        let mut reply = String::new();
        connection.read_to_string(&mut reply)?;
        assert!(reply.starts_with("HTTP/1.1 201"), "{reply}");
        assert_eq!(exit_code(&mut api)?, Some(0));
        assert!(!api.log().contains("gave up"));
    }
    assert_eq!(db.rows("SELECT name FROM orders ORDER BY name").await?, ["A", "B"]);

    // The next relay delivers what is left, with no lease to wait out.
    let _next = Instance::start(&db)?;
    let deadline = Instant::now() + Duration::from_secs(20);
    while db.rows("SELECT state FROM holdfast_outbox").await? != ["2", "2"] {
        assert!(Instant::now() < deadline, "an event was not delivered");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    Ok(())
}

on_every_engine!(a_signal_lets_a_request_finish_and_loses_no_event);

#[test]
fn a_stalled_client_does_not_keep_it_alive() -> Result<()> {
    let mut api = Instance::start_with(None)?;
    let _stalled = begin_post(&api, 100)?;
    kill_process(Pid::from_child(&api.process), Signal::TERM)?;
    assert_eq!(exit_code(&mut api)?, Some(0));
    assert!(api.log().contains("gave up on the requests"));
    Ok(())
}
