//! Runs the real binary.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use holdfast_tests::Db;
use tempfile::TempDir;

/// The binary, working in `folder`, with none of the developer's own settings.
pub fn orders(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_orders"));
    command.args(arguments.split(' ')).current_dir(folder).stdin(Stdio::null());
    for variable in ["DATABASE_URL", "DATABASE_SCHEMA", "MIGRATION_DIR", "RUST_LOG"] {
        command.env_remove(variable);
    }
    command
}

/// Asks until `is_so`, for half a minute at the most.
pub fn wait_until(what: &str, mut is_so: impl FnMut() -> Result<bool>) -> Result<()> {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !is_so()? {
        ensure!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
    Ok(())
}

/// A running `orders serve`, which is killed when this is dropped.
pub struct Instance {
    pub address: SocketAddr,
    pub process: Child,
    pub folder: TempDir,
}

impl Instance {
    pub fn start(db: &Db) -> Result<Self> {
        Self::start_with(Some(db.url()))
    }

    /// Two that start, and so migrate, at the same time.
    pub fn start_two(db: &Db) -> Result<[Self; 2]> {
        let [first, second] = std::thread::scope(|scope| {
            [(); 2].map(|()| scope.spawn(|| Self::start(db))).map(|starting| starting.join().unwrap())
        });
        Ok([first?, second?])
    }

    pub fn start_with(url: Option<&str>) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let process = orders(folder.path(), "serve --listen 127.0.0.1:0")
            .envs(url.map(|url| ("DATABASE_URL", url)))
            .stdout(Stdio::piped())
            .stderr(File::create(folder.path().join("log"))?)
            .spawn()?;
        let mut instance = Self { address: ([127, 0, 0, 1], 0).into(), process, folder };
        let mut line = String::new();
        BufReader::new(instance.process.stdout.as_mut().unwrap()).read_line(&mut line)?;
        let address = line.trim_end().strip_prefix("listening on http://");
        instance.address =
            address.with_context(|| format!("it did not start: {}", instance.log()))?.parse()?;
        Ok(instance)
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    pub fn wait_for_log(&self, text: &str) -> Result<()> {
        wait_until(&format!("the log says `{text}`"), || Ok(self.log().contains(text)))
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}
