//! Compiles a program against the `holdfast` that cargo built for these tests, so that no dependency is built again.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use anyhow::{Context, Result, ensure};

/// Compiles only with the features that the tests turn on.
const PROBE: &str = "pub use holdfast::{migrations, outbox::NatsPublisher, sea_orm::sqlx, testing};";

/// Each of these leaves less code to generate or to link.
const QUICK: [&str; 4] = ["-Cpanic=abort", "-Cdebug-assertions=off", "-Cstrip=symbols", "-Ccodegen-units=1"];

/// Builds of other features and other sources may lie beside it. One that is newer than that of these tests has the
/// same sources, so the newest that the compiler takes will do.
static LIBRARY: LazyLock<Option<PathBuf>> = LazyLock::new(|| {
    let is_library = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        name.starts_with("libholdfast-") && name.ends_with(".rlib")
    };
    let mut libraries =
        Vec::from_iter(dependencies().read_dir().ok()?.flatten().map(|it| it.path()).filter(is_library));
    libraries.sort_by_key(|path| path.metadata().and_then(|file| file.modified()).ok());
    let folder = tempfile::tempdir().ok()?;
    let probe = folder.path().join("probe.rs");
    std::fs::write(&probe, PROBE).ok()?;
    libraries.into_iter().rfind(|library| {
        succeed(compiler(library, &probe).args(["--crate-type", "lib", "--emit", "metadata"])).is_ok()
    })
});

fn dependencies() -> PathBuf {
    std::env::current_exe().unwrap().parent().unwrap().to_owned()
}

fn is_installed(program: &str) -> bool {
    succeed(Command::new(program).arg("--version")).is_ok()
}

/// Clippy is the compiler with more lints.
fn compiler(library: &Path, source: &Path) -> Command {
    let mut command = Command::new(if is_installed("clippy-driver") { "clippy-driver" } else { "rustc" });
    command
        .arg(source)
        .args(["--edition", "2024", "-D", "warnings", "--out-dir"])
        .arg(source.parent().unwrap());
    command.arg("-L").arg(format!("dependency={}", dependencies().display()));
    command.arg("--extern").arg(format!("holdfast={}", library.display()));
    command
}

/// Builds the program, which can name no other crate than `holdfast`, and returns its path.
pub fn build(main: &Path) -> Result<PathBuf> {
    let library = LIBRARY.as_ref().context("the tests' build of holdfast was not found")?;
    succeed(compiler(library, main).args(QUICK))?;
    Ok(main.with_extension(std::env::consts::EXE_EXTENSION))
}

/// Fails if rustfmt is installed and would change the module or one below it.
pub fn check_format(module: &Path) -> Result<()> {
    if is_installed("rustfmt") {
        let defaults = tempfile::NamedTempFile::new()?;
        let mut command = Command::new("rustfmt");
        succeed(
            command.args(["--check", "--edition", "2024", "--config-path"]).args([defaults.path(), module]),
        )?;
    }
    Ok(())
}

pub fn succeed(command: &mut Command) -> Result<()> {
    let output = command.output()?;
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    ensure!(output.status.success(), "{:?} failed:\n{stdout}{stderr}", command.get_program());
    Ok(())
}
