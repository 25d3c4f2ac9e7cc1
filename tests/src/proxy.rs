//! A loopback proxy in front of a test's database, which cuts a connection where it is told to.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use holdfast::SqlStore;
use sea_orm::DbBackend;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use url::Url;

/// Where to cut, relative to one of the client's messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cut {
    /// The server never gets it.
    Before,
    /// The server gets it, and the client no answer.
    After,
    /// The client is cut off at once, and the server gets the message 300 ms later.
    AfterADelay,
}

/// It runs until its runtime ends.
#[derive(Clone, Debug)]
pub struct Proxy {
    url: String,
    plan: Arc<Mutex<Option<(usize, Cut)>>>,
    is_silent: Arc<AtomicBool>,
    messages: Arc<AtomicUsize>,
}

impl Proxy {
    /// Listens for the server of this URL.
    pub async fn start(url: &str) -> Result<Self> {
        let mut url = Url::parse(url)?;
        let port = url.port().unwrap_or(if url.scheme().starts_with("postgres") { 5432 } else { 3306 });
        let server = format!("{}:{port}", url.host_str().context("the URL has no host")?);
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        url.set_host(Some("127.0.0.1"))?;
        url.set_port(Some(listener.local_addr()?.port())).ok().context("the URL takes no port")?;
        let (plan, is_silent, messages) = Default::default();
        let proxy = Self { url: url.into(), plan, is_silent, messages };
        let accepting = proxy.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(accepting.clone().relay(client, server.clone()));
            }
        });
        Ok(proxy)
    }

    /// The URL that leads through it.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Lets this many messages pass, and cuts the connection at the next.
    pub fn cut_at(&self, message: usize, cut: Cut) {
        *self.plan.lock().unwrap() = Some((message, cut));
    }

    /// Calls the cut off, and says whether it had happened.
    pub fn has_cut(&self) -> bool {
        self.plan.lock().unwrap().take().is_none()
    }

    /// From now on it passes nothing on and closes nothing, like a host that has lost its network.
    pub fn fall_silent(&self) {
        self.is_silent.store(true, Ordering::Relaxed);
    }

    /// How many messages its clients have sent.
    pub fn messages(&self) -> usize {
        self.messages.load(Ordering::Relaxed)
    }

    /// The same once a store of one connection is at rest. Its pool pings that after each call.
    pub async fn messages_at_rest(&self, store: &SqlStore) -> usize {
        let idle = || match store.connection().get_database_backend() {
            DbBackend::Postgres => store.connection().get_postgres_connection_pool().num_idle(),
            _ => store.connection().get_mysql_connection_pool().num_idle(),
        };
        while idle() == 0 {
            tokio::time::sleep(std::time::Duration::from_millis(1)).await;
        }
        self.messages()
    }

    fn next_message(&self) -> Option<Cut> {
        self.messages.fetch_add(1, Ordering::Relaxed);
        let mut plan = self.plan.lock().unwrap();
        let (ahead, cut) = plan.take()?;
        *plan = ahead.checked_sub(1).map(|ahead| (ahead, cut));
        plan.is_none().then_some(cut)
    }

    /// The drivers wait for each answer, so what one read returns is one message.
    async fn relay(self, mut client: TcpStream, server: String) -> Result<()> {
        let mut server = TcpStream::connect(server).await?;
        client.set_nodelay(true).and_then(|()| server.set_nodelay(true))?;
        let (mut request, mut answer) = (vec![0; 1 << 16], vec![0; 1 << 16]);
        loop {
            tokio::select! {
                length = server.read(&mut answer) => match length? {
                    0 => return Ok(()),
                    length => client.write_all(&answer[..length]).await?,
                },
                length = client.read(&mut request) => match length? {
                    0 => return Ok(()),
                    _ if self.is_silent.load(Ordering::Relaxed) => std::future::pending().await,
                    length => match self.next_message() {
                        None => server.write_all(&request[..length]).await?,
                        Some(cut) => return finish(cut, client, server, &request[..length]).await,
                    },
                },
            }
        }
    }
}

async fn finish(cut: Cut, client: TcpStream, mut server: TcpStream, message: &[u8]) -> Result<()> {
    if cut == Cut::AfterADelay {
        drop(client);
        tokio::time::sleep(std::time::Duration::from_millis(300)).await;
    }
    if cut != Cut::Before {
        server.write_all(message).await?;
        // Some messages have no answer.
        let _ = tokio::time::timeout(std::time::Duration::from_secs(2), server.read(&mut [0])).await;
    }
    Ok(())
}
