//! The command line, in processes of its own.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};

use anyhow::Result;
use holdfast_tests::{Db, Engine, on_every_engine};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{history, tables};

struct Project {
    folder: TempDir,
    url: String,
}

impl Project {
    fn new(url: &str, files: &[(&str, &str)]) -> Result<Self> {
        let project = Self { folder: tempfile::tempdir()?, url: url.into() };
        std::fs::create_dir(project.folder.path().join("migrations"))?;
        files.iter().try_for_each(|(name, text)| project.write(&format!("migrations/{name}"), text))?;
        Ok(project)
    }

    fn write(&self, path: &str, text: &str) -> Result<()> {
        Ok(std::fs::write(self.folder.path().join(path), text)?)
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_subject"));
        command.args(arguments.split_whitespace()).current_dir(&self.folder).env("DATABASE_URL", &self.url);
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// What it printed, progress first, once it has ended with this code.
    fn ends(&self, code: i32, arguments: &str) -> Result<String> {
        ended(code, self.command(arguments).spawn()?)
    }

    fn json(&self, code: i32, arguments: &str) -> Result<Value> {
        Ok(serde_json::from_str(self.ends(code, &format!("{arguments} --json"))?.lines().last().unwrap())?)
    }
}

fn ended(code: i32, child: Child) -> Result<String> {
    let output = child.wait_with_output()?;
    let printed = String::from_utf8([output.stderr, output.stdout].concat())?;
    assert_eq!(output.status.code(), Some(code), "{printed}");
    Ok(printed)
}

const FILES: [(&str, &str); 4] = [
    ("m1.up.sql", "CREATE TABLE a (n int)"),
    ("m1.down.sql", "DROP TABLE a"),
    ("m2.up.sql", "INSERT INTO a VALUES (1)"),
    ("m2.down.sql", "DELETE FROM a"),
];

async fn commands_report_progress_and_json_and_fail_with_a_code(db: Db) -> Result<()> {
    let project = Project::new(db.url(), &FILES)?;
    assert_eq!(
        project.json(0, "status")?["migrations"][1],
        json!({ "name": "m2", "state": "pending", "applied_at": null })
    );
    assert_eq!(project.ends(0, "up --dry-run -n 1")?, "-- m1\nCREATE TABLE a (n int);\n\n");
    assert_eq!(project.json(1, "check")?["errors"][0]["table"], "account");
    assert_eq!(tables(&db).await?, "");

    let printed = project.ends(0, "up -n 1 -v")?;
    assert!(printed.starts_with("applying m1\n") || printed.contains("\napplying m1\n"), "{printed}");
    assert!(
        printed.contains("  CREATE TABLE a (n int)\n") && printed.ends_with(" ms\napplied 1 migration\n"),
        "{printed}"
    );
    assert_eq!(project.json(0, "")?["steps"][0]["name"], "m2");
    assert_eq!(project.ends(0, "up")?, "nothing to do\n");

    project.write("migrations/m2.up.sql", "INSERT INTO a VALUES (2)")?;
    assert!(project.json(1, "up")?["error"].as_str().unwrap().starts_with("`m2` was edited"));
    assert!(project.ends(1, "status")?.contains("\nedited "));
    assert_eq!(project.ends(0, "resolve m2 --applied")?, "m2 is now applied\n");
    Ok(())
}

async fn a_newer_release_is_a_warning_even_in_the_middle_of_a_migration(db: Db) -> Result<()> {
    let (older, newer) = (Project::new(db.url(), &FILES[..2])?, Project::new(db.url(), &FILES)?);
    newer.ends(0, "up")?;
    for command in ["up", "status"] {
        assert!(older.ends(0, command)?.starts_with("warning: the database has `m2`"));
    }
    newer.write("migrations/m3.sql", "-- holdfast: no-transaction\nINSERT INTO absent VALUES (1)")?;
    newer.ends(1, "up")?;
    assert!(newer.ends(1, "status")?.contains("`m3` is half-applied"));
    for command in ["up", "status"] {
        assert!(older.ends(0, command)?.contains("warning: the database has `m3`"));
    }
    // With a migration of its own to apply, it has to stop.
    older.write("migrations/m1b.sql", "INSERT INTO a VALUES (3)")?;
    for command in ["up", "status"] {
        assert!(older.ends(1, command)?.contains("`m3` is half-applied"));
    }
    Ok(())
}

async fn destructive_commands_refuse_without_a_terminal_unless_told_yes(db: Db) -> Result<()> {
    let project = Project::new(db.url(), &FILES)?;
    project.ends(0, "up")?;
    for command in ["down", "fresh", "refresh", "reset"] {
        assert!(project.ends(1, command)?.ends_with("pass --yes to go ahead\n"));
    }
    assert_eq!(history(&db).await?, "m1 m2");
    for (command, printed) in [
        ("down", "reverted 1 migration"),
        ("fresh", "applied 2 migrations"),
        ("refresh", "applied 2 migrations"),
        ("reset", "reverted 2 migrations"),
    ] {
        assert_eq!(project.ends(0, &format!("{command} --yes"))?.lines().last(), Some(printed));
    }
    Ok(())
}

async fn eight_runners_all_succeed_and_apply_each_migration_once(db: Db) -> Result<()> {
    let index = format!(
        "-- holdfast: no-transaction\nCREATE INDEX {} i ON a (n)",
        db.engine().pick("", "CONCURRENTLY", "")
    );
    let project = Project::new(db.url(), &[FILES[0], FILES[2], ("m3.sql", &index)])?;
    let runners: Result<Vec<_>, _> = (0..8).map(|_| project.command("up").spawn()).collect();
    let printed: Result<String> = runners?.into_iter().map(|runner| ended(0, runner)).collect();
    assert_eq!(printed?.matches("applying").count(), 3);
    assert_eq!(
        (history(&db).await?, db.rows("SELECT n FROM a").await?),
        ("m1 m2 m3".into(), vec!["1".into()])
    );
    Ok(())
}

async fn a_wait_has_a_limit_and_a_killed_runner_frees_the_lock(db: Db) -> Result<()> {
    let second = "WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c LIMIT 300000) SELECT count(*) FROM c;";
    let slow = db.engine().pick(second, "SELECT pg_sleep(0.1);", "DO SLEEP(0.1);").repeat(1_000);
    let stuck = Project::new(db.url(), &[("m1.up.sql", &slow)])?;
    let mut holder = stuck.command("up -v").spawn()?;
    let mut progress = BufReader::new(holder.stderr.take().unwrap()).lines();
    progress.find(|line| line.as_ref().is_ok_and(|line| line.starts_with(&format!("  {}", &slow[..10]))));

    let project = Project::new(db.url(), &FILES)?;
    let timed_out = project.ends(1, "up --lock-timeout 1");
    holder.kill()?;
    holder.wait()?;
    let held_by = format!(
        "the migration lock, which is held by {}",
        db.engine().pick("the process", "server process", "the server's connection")
    );
    let printed = timed_out?;
    assert!(
        printed.contains(&format!("waiting for {held_by}"))
            && printed.contains(&format!("error: waited 1s for {held_by}")),
        "{printed}"
    );
    if db.engine() == Engine::MySql {
        project.ends(0, "resolve m1 --pending")?;
    }
    project.ends(0, "up")?;
    assert_eq!(history(&db).await?, "m1 m2");
    Ok(())
}

async fn generate_up_and_check_agree(db: Db) -> Result<()> {
    let project = Project::new(db.url(), &[])?;
    assert!(project.ends(0, "generate accounts")?.starts_with("wrote migrations/m20"));
    assert!(project.ends(1, "generate again")?.contains("_accounts` is not applied"));
    project.ends(0, "up")?;
    assert_eq!(project.ends(0, "check")?, "0 errors, 0 warnings\n");
    assert_eq!(project.json(0, "generate again")?, json!({ "files": [], "notes": [], "stops": [] }));
    Ok(())
}

on_every_engine!(
    commands_report_progress_and_json_and_fail_with_a_code,
    a_newer_release_is_a_warning_even_in_the_middle_of_a_migration,
    destructive_commands_refuse_without_a_terminal_unless_told_yes,
    eight_runners_all_succeed_and_apply_each_migration_once,
    a_wait_has_a_limit_and_a_killed_runner_frees_the_lock,
    generate_up_and_check_agree,
);

#[test]
fn settings_come_from_flags_or_a_dot_env_and_looking_creates_no_file() -> Result<()> {
    let project = Project::new("", &FILES)?;
    assert!(project.ends(0, "diagram")?.starts_with("flowchart LR\n"));
    project.write(".env", "DATABASE_URL=postgres://me:se'cret@localhost/db\n")?;
    assert_eq!(
        project.ends(1, "up")?,
        "error: the line of DATABASE_URL in .env is malformed; put its value in single quotes\n"
    );
    project.write(".env", "\u{feff}# local\r\nDATABASE_URL=sqlite://one.db\r\n")?;
    let exists = |file| project.folder.path().join(file).exists();
    for (code, command) in [(0, "status"), (1, "check"), (0, "up --dry-run"), (0, "up -u sqlite://two.db")] {
        project.ends(code, command)?;
    }
    assert_eq!((exists("one.db"), exists("two.db")), (false, true));
    project.ends(0, "up")?;
    assert!(exists("one.db"));
    Ok(())
}

holdfast_tests::needs_postgres! {
    [] fn postgres_is_migrated_where_the_schema_flag_says() {
        holdfast_tests::run(Engine::Postgres, |db| async move {
            let schema = db.rows("SELECT current_schema()::text").await?.concat();
            Project::new(&std::env::var("HOLDFAST_TEST_POSTGRES_URL")?, &FILES)?.ends(0, &format!("up -s {schema}"))?;
            assert_eq!(history(&db).await?, "m1 m2");
            Ok(())
        });
    }
}

#[cfg(unix)]
#[test]
fn on_a_terminal_a_destructive_command_asks_first() -> Result<()> {
    use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};

    let project = Project::new("sqlite://app.db", &FILES)?;
    project.ends(0, "up")?;
    for (answer, code, ending) in
        [("\n", 1, "error: nothing was changed\n"), ("y\n", 0, "reverted 1 migration\n")]
    {
        let keyboard = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY)?;
        grantpt(&keyboard).and_then(|()| unlockpt(&keyboard))?;
        let terminal = std::fs::File::open(ptsname(&keyboard, Vec::new())?.into_string()?)?;
        let mut keyboard = std::fs::File::from(keyboard);
        keyboard.write_all(answer.as_bytes())?;
        let printed = ended(code, project.command("down").stdin(terminal).spawn()?)?;
        assert!(
            printed.starts_with("This reverts the last migration of sqlite://app.db")
                && printed.ends_with(ending),
            "{printed}"
        );
    }
    Ok(())
}
