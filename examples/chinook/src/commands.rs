//! The use cases. Each returns what to print, and can be run again after a conflict.

use std::collections::HashMap;
use std::fmt::Write;

use anyhow::{Context, Result, ensure};
use holdfast::SaveReport;
use holdfast::prelude::*;
use rust_decimal::Decimal;

use crate::domain::{Album, Artist, Invoice, Line, Playlist, Quantity, Track};

pub async fn totals(store: &Store) -> Result<String> {
    let invoices = store.repository::<Invoice>().all().await?;
    let lines: usize = invoices.iter().map(|invoice| invoice.lines().len()).sum();
    let total: Decimal = invoices.iter().map(|invoice| invoice.total()).sum();
    Ok(format!("{} invoices, {lines} lines, total {total:.2}", invoices.len()))
}

pub async fn show(store: &Store, id: Id<Invoice>) -> Result<String> {
    let invoice = store.repository().get(id).await?;
    let sold = Track::spec(|track| track.id.is_in(invoice.lines().iter().map(Line::track)));
    let artists = store.repository().list(Artist::with_track(sold).into()).await?;
    let names: HashMap<_, _> =
        artists.iter().flat_map(|artist| artist.tracks()).map(|track| (track.id(), track.name())).collect();
    let name = |line: &Line| names.get(&line.track()).copied().unwrap_or_default();
    let width = invoice.lines().iter().map(|line| name(line).chars().count()).fold("Name".len(), usize::max);

    let place: Vec<_> = invoice.billing().city().into_iter().chain(invoice.billing().country()).collect();
    let mut table = format!(
        "Invoice {id} of {}, customer {}, {}\n\n",
        invoice.date().date(),
        invoice.customer(),
        place.join(", ")
    );
    writeln!(table, " Line  Track  {:width$}   Price  Quantity    Amount", "Name")?;
    for line in invoice.lines() {
        let (id, track, name) = (line.id(), line.track(), name(line));
        let (price, quantity, amount) = (line.unit_price(), line.quantity(), line.amount());
        writeln!(table, "{id:5}  {track:5}  {name:width$}  {price:6.2}  {quantity:8}  {amount:8.2}")?;
    }
    write!(table, "{:>label$}  {:8.2}", "Total", invoice.total(), label = width + 32)?;
    Ok(table)
}

pub async fn add_line(
    store: &Store,
    invoice: Id<Invoice>,
    track: Id<Track>,
    quantity: Quantity,
) -> Result<String> {
    let price = find_track(store, track).await?.1.unit_price();
    let mut work = store.unit_of_work();
    let line = work.get(invoice).await?.add_line(track, price, quantity);
    let report = work.save_changes().await?;
    Ok(format!("added line {}; {}", report.stored_id(line), outcome(work.get(invoice).await?, &report)))
}

pub async fn set_quantity(
    store: &Store,
    invoice: Id<Invoice>,
    line: Id<Line>,
    quantity: Quantity,
) -> Result<String> {
    edit_invoice(store, invoice, |invoice| invoice.set_quantity(line, quantity)).await
}

pub async fn remove_line(store: &Store, invoice: Id<Invoice>, line: Id<Line>) -> Result<String> {
    edit_invoice(store, invoice, |invoice| invoice.remove_line(line)).await
}

pub async fn playlist_add(store: &Store, playlist: Id<Playlist>, track: Id<Track>) -> Result<String> {
    find_track(store, track).await?;
    let mut work = store.unit_of_work();
    work.get(playlist).await?.add(track);
    Ok(written(&work.save_changes().await?))
}

pub async fn playlist_remove(store: &Store, playlist: Id<Playlist>, track: Id<Track>) -> Result<String> {
    let mut work = store.unit_of_work();
    work.get(playlist).await?.remove(track)?;
    Ok(written(&work.save_changes().await?))
}

pub async fn move_track(store: &Store, track: Id<Track>, album: Id<Album>) -> Result<String> {
    let (mut artist, _) = find_track(store, track).await?;
    let artists = store.repository();
    let has_album = Artist::spec(|artist| artist.albums.any(|candidate| candidate.id.eq(album)));
    ensure!(artists.any(has_album).await?, "Album {album} does not exist");
    artist.move_track(track, album)?;
    artists.save(&mut artist).await?;
    Ok(artist.last_save().map(written).unwrap_or_default())
}

pub async fn artists_in(store: &Store, playlist: Id<Playlist>) -> Result<String> {
    let ids = artist_ids(store, Track::on(playlist)).await?;
    ensure!(
        !ids.is_empty() || store.repository().exists(playlist).await?,
        holdfast::Error::not_found(playlist)
    );
    Ok(ids)
}

pub async fn find_artists(store: &Store, text: &str) -> Result<String> {
    artist_ids(store, Track::spec(|track| track.name.contains(text))).await
}

pub async fn resave(store: &Store) -> Result<String> {
    let mut work = store.unit_of_work();
    work.all::<Invoice>().await?.into_iter().for_each(|invoice| invoice.touch());
    work.all::<Playlist>().await?.into_iter().for_each(|playlist| playlist.touch());
    work.all::<Artist>().await?.into_iter().for_each(|artist| artist.touch());
    Ok(written(&work.save_changes().await?))
}

async fn edit_invoice(
    store: &Store,
    id: Id<Invoice>,
    edit: impl FnOnce(&mut Invoice) -> Result<(), ChildError>,
) -> Result<String> {
    let mut work = store.unit_of_work();
    edit(work.get(id).await?).with_context(|| format!("Invoice {id}"))?;
    let report = work.save_changes().await?;
    Ok(outcome(work.get(id).await?, &report))
}

async fn artist_ids(store: &Store, track: Spec<Track>) -> Result<String> {
    let artists = store.repository().list(Artist::with_track(track).into()).await?;
    Ok(artists.iter().map(|artist| artist.id().to_string()).collect::<Vec<_>>().join("\n"))
}

/// A track is reached through the artist that owns it.
async fn find_track(store: &Store, id: Id<Track>) -> Result<(Tracked<Artist>, Track)> {
    let artist =
        store.repository().first(Artist::with_track(Track::spec(|track| track.id.eq(id))).into()).await?;
    let track = artist.iter().flat_map(|artist| artist.tracks()).find(|track| track.id() == id).cloned();
    artist.zip(track).with_context(|| format!("Track {id} does not exist"))
}

fn outcome(invoice: &Invoice, report: &SaveReport) -> String {
    format!("total {:.2}; {}", invoice.total(), written(report))
}

fn written(report: &SaveReport) -> String {
    match report.rows_written() {
        1 => "1 row written".into(),
        rows => format!("{rows} rows written"),
    }
}
