//! Runs the binary on the real Chinook scripts, and checks its writes with triggers and plain SQL.

use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::Result;
use holdfast_tests::{Db, Engine, on_chinook};
use sea_orm::ConnectionTrait;

struct Chinook(Db);

impl Chinook {
    async fn load(db: Db) -> Result<Self> {
        let script = Path::new(&std::env::var("CHINOOK_DIR")?).join(db.engine().pick(
            "sqlite.sql",
            "postgres.sql",
            "mysql.sql",
        ));
        db.connection().execute_unprepared(&std::fs::read_to_string(script)?).await?;
        let chinook = Self(db);
        for (table, label) in [
            ("Invoice", "InvoiceId"),
            ("InvoiceLine", "InvoiceLineId"),
            ("Playlist", "PlaylistId"),
            ("PlaylistTrack", "TrackId"),
            ("Artist", "ArtistId"),
            ("Album", "AlbumId"),
            ("Track", "TrackId"),
        ] {
            chinook.0.audit(&chinook.spell(table), &chinook.spell(label)).await?;
        }
        Ok(chinook)
    }

    /// Turns Pascal case into snake case on PostgreSQL.
    fn spell(&self, text: &str) -> String {
        if self.0.engine() != Engine::Postgres {
            return text.to_owned();
        }
        let previous = " ".chars().chain(text.chars());
        let starts_word = |(letter, previous): (char, char)| letter.is_uppercase() && previous.is_lowercase();
        text.chars()
            .zip(previous)
            .flat_map(|pair| starts_word(pair).then_some('_').into_iter().chain(pair.0.to_lowercase()))
            .collect()
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_chinook"));
        command
            .args(arguments.split(' '))
            .env("DATABASE_URL", self.0.url())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    /// Checks what a successful command prints, and which rows it writes.
    async fn succeeds(&self, arguments: &str, printed: &str, written: &[&str]) -> Result<()> {
        let output = self.command(arguments).output()?;
        assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
        assert_eq!(String::from_utf8(output.stdout)?.trim_end(), printed);
        let actual: Vec<_> = self.0.written().await?.iter().map(|entry| self.spell(entry)).collect();
        assert_eq!(actual, written.iter().map(|entry| self.spell(entry)).collect::<Vec<_>>());
        Ok(())
    }

    async fn refuses(&self, arguments: &str, message: &str) -> Result<()> {
        let output = self.command(arguments).output()?;
        let printed = String::from_utf8(output.stderr)?;
        assert!(printed.contains(message), "{arguments}: {printed}");
        assert_eq!(output.status.code(), Some(1));
        assert_eq!(self.0.written().await?, [""; 0]);
        Ok(())
    }

    async fn rows(&self, query: &str) -> Result<Vec<String>> {
        self.0.rows(&self.spell(query)).await
    }
}

const INVOICE_1: &str = "\
Invoice 1 of 2021-01-01, customer 2, Stuttgart, Germany

 Line  Track  Name                Price  Quantity    Amount
    1      2  Balls to the Wall    0.99         1      0.99
    2      4  Restless and Wild    0.99         1      0.99
                                            Total      1.98";

async fn everything_loads_and_saves_back_untouched(db: Db) -> Result<()> {
    let chinook = Chinook::load(db).await?;
    chinook.succeeds("totals", "412 invoices, 2240 lines, total 2328.60", &[]).await?;
    chinook.succeeds("show 1", INVOICE_1, &[]).await?;
    chinook.succeeds("resave", "0 rows written", &[]).await
}

async fn an_edit_writes_the_line_and_the_invoice(db: Db) -> Result<()> {
    let chinook = Chinook::load(db).await?;
    let invoice = "UPDATE Invoice 1";
    let added = "added line 2241; total 7.95; 2 rows written";
    chinook.succeeds("add-line 1 2820 3", added, &["INSERT InvoiceLine 2241", invoice]).await?;
    let line = "SELECT InvoiceId, TrackId, UnitPrice, Quantity FROM InvoiceLine WHERE InvoiceLineId = 2241";
    assert_eq!(chinook.rows(line).await?, ["1|2820|1.99|3"]);

    chinook.succeeds("set-quantity 1 2241 3", "total 7.95; 0 rows written", &[]).await?;
    chinook
        .succeeds("remove-line 1 2241", "total 1.98; 2 rows written", &["DELETE InvoiceLine 2241", invoice])
        .await?;
    // SQLite stores this total as an integer.
    chinook
        .succeeds("set-quantity 1 2 99", "total 99.00; 2 rows written", &[invoice, "UPDATE InvoiceLine 2"])
        .await?;
    chinook.succeeds("totals", "412 invoices, 2240 lines, total 2425.62", &[]).await?;
    let untouched = "SELECT InvoiceDate, BillingAddress FROM Invoice WHERE InvoiceId = 1";
    assert_eq!(chinook.rows(untouched).await?, ["2021-01-01 00:00:00|Theodor-Heuss-Straße 34"]);
    Ok(())
}

async fn bad_input_is_refused_with_no_write(db: Db) -> Result<()> {
    let chinook = Chinook::load(db).await?;
    for (arguments, message) in [
        ("add-line 1 1 0", "a quantity must be at least 1"),
        ("set-quantity 1 1 -2", "a quantity must be at least 1"),
        ("add-line 1 1 many", "invalid value 'many'"),
        ("add-line 1 1 2000000000", "holds only 8 digits before the decimal point"),
        ("show 413", "Invoice 413 does not exist"),
        ("add-line 1 9999 1", "Track 9999 does not exist"),
        ("set-quantity 1 3 2", "Invoice 1: there is no Line 3 here"),
        ("remove-line 1 3", "Invoice 1: there is no Line 3 here"),
        ("playlist-add 99 1", "Playlist 99 does not exist"),
        ("playlist-add 1 9999", "Track 9999 does not exist"),
        ("playlist-remove 2 1", "track 1 is not on playlist 2"),
        ("move-track 1 2", "track 1 and album 2 belong to different artists"),
        ("move-track 1 999", "Album 999 does not exist"),
    ] {
        chinook.refuses(arguments, message).await?;
    }
    Ok(())
}

async fn sixteen_processes_add_lines_to_one_invoice(db: Db) -> Result<()> {
    let chinook = Chinook::load(db).await?;
    let started = (1..=16).map(|track| chinook.command(&format!("add-line 1 {track} 1")).spawn());
    for process in started.collect::<Result<Vec<_>, _>>()? {
        let output = process.wait_with_output()?;
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
    let invoice = "SELECT Total, (SELECT count(*) FROM InvoiceLine WHERE InvoiceId = 1) FROM Invoice WHERE InvoiceId = 1";
    assert_eq!(chinook.rows(invoice).await?, ["17.82|18"]);
    Ok(())
}

async fn a_link_or_a_move_is_one_row(db: Db) -> Result<()> {
    let chinook = Chinook::load(db).await?;
    let links = "SELECT count(*) FROM PlaylistTrack WHERE PlaylistId = 1";
    assert_eq!(chinook.rows(links).await?, ["3290"]);
    chinook.succeeds("playlist-remove 1 7", "1 row written", &["DELETE PlaylistTrack 7"]).await?;
    assert_eq!(chinook.rows(links).await?, ["3289"]);
    chinook.succeeds("playlist-add 1 7", "1 row written", &["INSERT PlaylistTrack 7"]).await?;
    chinook.succeeds("playlist-add 1 7", "0 rows written", &[]).await?;

    chinook.succeeds("move-track 1 4", "1 row written", &["UPDATE Track 1"]).await?;
    assert_eq!(
        chinook.rows("SELECT AlbumId, GenreId, Bytes FROM Track WHERE TrackId = 1").await?,
        ["4|1|11170334"]
    );
    chinook.succeeds("move-track 1 4", "0 rows written", &[]).await
}

async fn specifications_find_the_same_artists_as_plain_sql(db: Db) -> Result<()> {
    let chinook = Chinook::load(db).await?;
    for playlist in [1, 2, 17] {
        let query = "SELECT DISTINCT ArtistId FROM Album JOIN Track USING (AlbumId) JOIN PlaylistTrack USING (TrackId)";
        let expected = chinook.rows(&format!("{query} WHERE PlaylistId = {playlist} ORDER BY 1")).await?;
        assert_eq!(expected.is_empty(), playlist == 2);
        chinook.succeeds(&format!("artists-in {playlist}"), &expected.join("\n"), &[]).await?;
    }
    chinook.refuses("artists-in 99", "Playlist 99 does not exist").await?;

    let tracks =
        chinook.rows("SELECT ArtistId, Name FROM Album JOIN Track USING (AlbumId) ORDER BY 1").await?;
    for text in ["Love", "love", "LOVE", "%", "_", "\\", "é", "É", "'", "-", "?"] {
        let named =
            tracks.iter().filter_map(|row| row.split_once('|')).filter(|(_, name)| name.contains(text));
        let mut expected: Vec<_> = named.map(|(artist, _)| artist).collect();
        expected.dedup();
        chinook.succeeds(&format!("find-artists {text}"), &expected.join("\n"), &[]).await?;
    }
    Ok(())
}

async fn check_passes_until_a_column_is_dropped(db: Db) -> Result<()> {
    let chinook = Chinook::load(db).await?;
    let passed = chinook.command("check").output()?;
    assert!(passed.status.success(), "{}", String::from_utf8(passed.stdout)?);
    chinook.0.sql(&chinook.spell("ALTER TABLE Track DROP COLUMN Composer")).await?;
    let failed = chinook.command("check").output()?;
    assert_eq!(failed.status.code(), Some(1));
    assert!(
        String::from_utf8(failed.stdout)?
            .to_lowercase()
            .starts_with("error: track.composer: the column is missing\n")
    );
    Ok(())
}

on_chinook!(
    check_passes_until_a_column_is_dropped,
    specifications_find_the_same_artists_as_plain_sql,
    everything_loads_and_saves_back_untouched,
    an_edit_writes_the_line_and_the_invoice,
    bad_input_is_refused_with_no_write,
    sixteen_processes_add_lines_to_one_invoice,
    a_link_or_a_move_is_one_row,
);
