//! A PgBouncer of a test's own, in front of its database.

use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tempfile::TempDir;
use url::Url;

use crate::server::{free_port, own_folder};

/// It is killed when it is dropped.
#[derive(Debug)]
pub struct Pooler {
    url: Url,
    process: Child,
    _folder: TempDir,
}

impl Pooler {
    /// In transaction mode with two server connections, unless `settings`, which are lines of its file, say otherwise.
    pub async fn start(url: &str, settings: &str) -> Result<Self> {
        let (mut url, folder, port) = (Url::parse(url)?, own_folder()?, free_port()?);
        let (host, server_port) =
            (url.host_str().context("the URL has no host")?, url.port().unwrap_or(5432));
        let file = format!(
            "[databases]\n* = host={host} port={server_port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n\
             unix_socket_dir =\nauth_type = trust\nauth_file = users\npool_mode = transaction\ndefault_pool_size = 2\n{settings}\n"
        );
        std::fs::write(folder.path().join("ini"), file)?;
        std::fs::write(
            folder.path().join("users"),
            format!("{:?} {:?}\n", url.username(), url.password().unwrap_or_default()),
        )?;
        let owner = folder.path().metadata()?;
        let mut command = Command::new(env!("PGBOUNCER"));
        command.arg("ini").uid(owner.uid()).gid(owner.gid()).current_dir(&folder);
        let process = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
        url.set_host(Some("127.0.0.1"))?;
        url.set_port(Some(port)).ok().context("the URL takes no port")?;
        let pooler = Self { url, process, _folder: folder };
        for _ in 0..1_000 {
            if tokio::net::TcpStream::connect(("127.0.0.1", port)).await.is_ok() {
                return Ok(pooler);
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        bail!("PgBouncer did not start")
    }

    /// The test's URL, through it.
    pub fn url(&self) -> &str {
        self.url.as_str()
    }
}

impl Drop for Pooler {
    fn drop(&mut self) {
        let _ = (self.process.kill(), self.process.wait());
    }
}
