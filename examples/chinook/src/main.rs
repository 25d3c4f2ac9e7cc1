//! The Chinook sample database, unmodified, as aggregates on SQLite, PostgreSQL or MySQL.

mod commands;
mod domain;
mod schema;

use std::io::Write;
use std::process::ExitCode;

use anyhow::Context;
use clap::{Parser, Subcommand};
use domain::{Album, Invoice, Line, Playlist, Track};
use holdfast::migrations::{Cli, Migrations};
use holdfast::{Id, retry};

/// Reads and edits the Chinook database at DATABASE_URL.
#[derive(Parser)]
#[command(name = "chinook")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Clone, Subcommand)]
enum Command {
    /// Load every invoice and add them up
    Totals,
    /// Show an invoice and its lines
    Show { invoice: Id<Invoice> },
    /// Add a line at the track's price
    #[command(allow_negative_numbers = true)]
    AddLine { invoice: Id<Invoice>, track: Id<Track>, quantity: i32 },
    /// Change the quantity of a line
    #[command(allow_negative_numbers = true)]
    SetQuantity { invoice: Id<Invoice>, line: Id<Line>, quantity: i32 },
    /// Remove a line
    RemoveLine { invoice: Id<Invoice>, line: Id<Line> },
    /// Put a track on a playlist
    PlaylistAdd { playlist: Id<Playlist>, track: Id<Track> },
    /// Take a track off a playlist
    PlaylistRemove { playlist: Id<Playlist>, track: Id<Track> },
    /// Move a track to another album of its artist
    MoveTrack { track: Id<Track>, album: Id<Album> },
    /// List the artists that have a track on a playlist
    ArtistsIn { playlist: Id<Playlist> },
    /// List the artists that have a track whose name contains exactly TEXT
    FindArtists {
        #[arg(allow_hyphen_values = true)]
        text: String,
    },
    /// Load everything, take it mutably, and save it
    Resave,
    /// Compare the mappings with the live schema
    Check {
        /// Report as JSON
        #[arg(long)]
        json: bool,
    },
    /// Print a Mermaid diagram of the aggregates
    Diagram,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let command = match Arguments::try_parse() {
        Ok(arguments) => arguments.command,
        Err(error) => {
            let _ = error.print();
            return ExitCode::from(u8::from(error.use_stderr()));
        }
    };
    if let Command::Check { .. } | Command::Diagram = command {
        let store = schema::store(&std::env::var("DATABASE_URL").unwrap_or_default());
        return Cli::from_env().run(store, Migrations::new()).await;
    }
    match run(command).await {
        Ok(output) if output.is_empty() => ExitCode::SUCCESS,
        Ok(output) => {
            // A reader that stops early, as `head` does, is no error.
            let _ = writeln!(std::io::stdout(), "{output}");
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

async fn run(command: Command) -> anyhow::Result<String> {
    let url = std::env::var("DATABASE_URL").context("set DATABASE_URL to a Chinook database")?;
    let store = schema::store(&url).connect(url).await?;
    retry(|| async {
        match command.clone() {
            Command::Totals => commands::totals(&store).await,
            Command::Show { invoice } => commands::show(&store, invoice).await,
            Command::AddLine { invoice, track, quantity } => {
                commands::add_line(&store, invoice, track, quantity.try_into()?).await
            }
            Command::SetQuantity { invoice, line, quantity } => {
                commands::set_quantity(&store, invoice, line, quantity.try_into()?).await
            }
            Command::RemoveLine { invoice, line } => commands::remove_line(&store, invoice, line).await,
            Command::PlaylistAdd { playlist, track } => commands::playlist_add(&store, playlist, track).await,
            Command::PlaylistRemove { playlist, track } => {
                commands::playlist_remove(&store, playlist, track).await
            }
            Command::MoveTrack { track, album } => commands::move_track(&store, track, album).await,
            Command::ArtistsIn { playlist } => commands::artists_in(&store, playlist).await,
            Command::FindArtists { text } => commands::find_artists(&store, &text).await,
            Command::Resave => commands::resave(&store).await,
            Command::Check { .. } | Command::Diagram => Ok(String::new()),
        }
    })
    .await
}
