//! Follows `docs/scaffold.md`.

use anyhow::{Context, Result};
use holdfast_tests::{Db, on_engines};

use crate::project::Project;

on_engines!(the_manual_shows_what_the_command_prints_and_writes: [sqlite]);

/// The text of each block that opens with this word.
fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

async fn the_manual_shows_what_the_command_prints_and_writes(db: Db) -> Result<()> {
    let page = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/scaffold.md"))?;
    db.sql(&blocks(&page, "sql").concat()).await?;
    let project = Project::new(db.url())?;
    std::fs::copy(db.url().trim_start_matches("sqlite://"), project.path("shop.db"))?;

    let (sessions, excerpts) = (blocks(&page, "console"), blocks(&page, "rs"));
    assert_eq!((sessions.len(), excerpts.len()), (2, 2));
    for session in sessions {
        let (command, shown) = session.split_once('\n').context("a command")?;
        let printed = project.holdfast(command.trim_start_matches("$ holdfast ").split(' '))?;
        assert!(printed.succeeded && printed.stderr.is_empty(), "{printed:?}");
        assert!(printed.stdout.starts_with(shown), "{command} printed:\n{}", printed.stdout);
    }
    for excerpt in excerpts {
        let (path, code) = excerpt.split_once('\n').context("a path")?;
        let file = project.read(path.trim_start_matches("// "));
        assert!(file.contains(code), "{path} has:\n{file}");
    }
    Ok(())
}
