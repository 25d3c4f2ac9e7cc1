//! A database server of a test's own, to kill.

use std::fs::Permissions;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use rustix::process::{Pid, Signal, kill_process_group};
use sea_orm::Database;
use tempfile::TempDir;

use crate::Engine;

/// The servers refuse to run as root, which then runs them as this user.
const NOBODY: u32 = 65_534;

/// It is killed, and its files are removed, when it is dropped.
#[derive(Debug)]
pub struct Server {
    engine: Engine,
    folder: TempDir,
    port: u16,
    process: Option<Child>,
}

impl Server {
    /// Makes an empty one, from the programs that the build found, and starts it on a free loopback port.
    pub async fn create(engine: Engine) -> Result<Self> {
        let mut server = Self { engine, folder: own_folder()?, port: free_port()?, process: None };
        let data = server.data().display().to_string();
        let output = if engine == Engine::Postgres {
            server
                .command(env!("INITDB"))?
                .args(["--no-sync", "-A", "trust", "-U", "root", "-E", "UTF8", "--no-locale", "-D", &data])
                .output()?
        } else {
            let options = [
                "--no-defaults",
                "--auth-root-authentication-method=normal",
                "--innodb-log-file-size=4M",
                &format!("--datadir={data}"),
            ];
            server.command(env!("MARIADB_INSTALL_DB"))?.args(options).output()?
        };
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        server.start().await?;
        Ok(server)
    }

    /// Copies this PostgreSQL, and starts the copy as a standby that streams from it.
    pub async fn standby(&self) -> Result<Self> {
        let mut standby =
            Self { engine: self.engine, folder: own_folder()?, port: free_port()?, process: None };
        let mut copy = standby.command(env!("PG_BASEBACKUP"))?;
        copy.args(["--no-sync", "--write-recovery-conf", "--checkpoint=fast", "--dbname", &self.url(), "-D"]);
        let output = copy.arg(standby.data()).output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        standby.start().await?;
        Ok(standby)
    }

    /// The port that it listens on.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Its one database.
    pub fn url(&self) -> String {
        let (scheme, database) =
            if self.engine == Engine::Postgres { ("postgres", "postgres") } else { ("mysql", "test") };
        format!("{scheme}://root@127.0.0.1:{}/{database}", self.port)
    }

    /// Starts it, and waits until it answers.
    pub async fn start(&mut self) -> Result<()> {
        for _ in 0..600 {
            // PostgreSQL gives up while processes of its last life are still ending.
            if self
                .process
                .as_mut()
                .is_none_or(|process| process.try_wait().is_ok_and(|status| status.is_some()))
            {
                self.process = Some(self.launch()?);
            }
            if let Ok(Ok(connection)) =
                tokio::time::timeout(Duration::from_secs(1), Database::connect(self.url())).await
            {
                return Ok(connection.close().await?);
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        bail!("the server did not start")
    }

    /// Restarts it with TLS on, given its certificate and key in PEM.
    pub async fn secure(&mut self, certificate: &str, key: &str) -> Result<()> {
        let owner = self.folder.path().metadata()?;
        for (name, text) in [("server.crt", certificate), ("server.key", key)] {
            let file = self.data().join(name);
            std::fs::write(&file, text)?;
            std::fs::set_permissions(&file, Permissions::from_mode(0o600))?;
            std::os::unix::fs::chown(&file, Some(owner.uid()), Some(owner.gid()))?;
        }
        self.kill();
        self.start().await
    }

    /// Ends it with no chance to clean up.
    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = kill_process_group(Pid::from_child(&process), Signal::KILL);
            let _ = process.wait();
        }
    }

    fn launch(&self) -> Result<Child> {
        let (data, port) = (self.data().display().to_string(), self.port.to_string());
        let mut command = self.command(self.engine.pick("", env!("POSTGRES"), env!("MARIADBD")))?;
        if self.engine == Engine::Postgres {
            command.args(["-D", &data, "-p", &port, "-h", "127.0.0.1", "-k", ""]);
        } else {
            command.args(["--no-defaults", "--bind-address=127.0.0.1", "--innodb-log-file-size=4M"]);
            command.args([
                format!("--datadir={data}"),
                format!("--port={port}"),
                format!("--socket={data}/socket"),
            ]);
        }
        if self.data().join("server.key").exists() {
            let mariadb =
                vec![format!("--ssl-cert={data}/server.crt"), format!("--ssl-key={data}/server.key")];
            command.args(if self.engine == Engine::Postgres { vec!["-l".into()] } else { mariadb });
        }
        Ok(command.process_group(0).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?)
    }

    fn command(&self, program: &str) -> Result<Command> {
        let (mut command, owner) = (Command::new(program), self.folder.path().metadata()?);
        command
            .uid(owner.uid())
            .gid(owner.gid())
            .current_dir(&self.folder)
            .env("TMPDIR", self.folder.path())
            .stdin(Stdio::null());
        Ok(command)
    }

    fn data(&self) -> PathBuf {
        self.folder.path().join("data")
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

pub(crate) fn free_port() -> Result<u16> {
    Ok(std::net::TcpListener::bind("127.0.0.1:0")?.local_addr()?.port())
}

/// One that belongs to a user whom the servers will run as.
pub(crate) fn own_folder() -> Result<TempDir> {
    let folder = tempfile::tempdir()?;
    if folder.path().metadata()?.uid() == 0 {
        std::os::unix::fs::chown(&folder, Some(NOBODY), Some(NOBODY))?;
    }
    Ok(folder)
}
