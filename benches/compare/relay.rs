//! A loopback relay that makes each trip to a server longer. It has threads of its own, whose sleep is finer than tokio's.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use url::Url;

/// Returns the URL that leads through it.
pub fn start(url: &str, delay: Duration) -> Result<String> {
    let mut url = Url::parse(url)?;
    let port = url.port().unwrap_or(if url.scheme().starts_with("postgres") { 5432 } else { 3306 });
    let server = format!("{}:{port}", url.host_str().context("the URL has no host")?);
    let listener = TcpListener::bind("127.0.0.1:0")?;
    url.set_host(Some("127.0.0.1"))?;
    url.set_port(Some(listener.local_addr()?.port())).ok().context("the URL takes no port")?;
    thread::spawn(move || listener.incoming().try_for_each(|client| connect(client?, &server, delay)));
    Ok(url.into())
}

/// A trip is the client speaking after the server has.
fn connect(client: TcpStream, server: &str, delay: Duration) -> std::io::Result<()> {
    let (server, has_answered) = (TcpStream::connect(server)?, Arc::new(AtomicBool::new(true)));
    for (mut from, mut to, is_client) in
        [(client.try_clone()?, server.try_clone()?, true), (server, client, false)]
    {
        let has_answered = Arc::clone(&has_answered);
        to.set_nodelay(true)?;
        thread::spawn(move || {
            let mut buffer = vec![0; 1 << 16];
            while let Ok(length @ 1..) = from.read(&mut buffer) {
                if has_answered.swap(!is_client, Ordering::SeqCst) && is_client {
                    thread::sleep(delay);
                }
                to.write_all(&buffer[..length])?;
            }
            to.shutdown(Shutdown::Both)
        });
    }
    Ok(())
}
