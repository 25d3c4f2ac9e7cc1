use holdfast::prelude::*;
use rust_decimal::Decimal;

use super::Playlist;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i32>)]
pub struct Artist {
    id: Id<Artist>,
    name: Option<String>,
    albums: Children<Album>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = Generated<i32>)]
pub struct Album {
    id: Id<Album>,
    title: String,
    tracks: Children<Track>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = Generated<i32>)]
pub struct Track {
    id: Id<Track>,
    name: String,
    media_type: Id<MediaType>,
    composer: Option<String>,
    milliseconds: u32,
    unit_price: Decimal,
}

/// This program only refers to them.
pub enum MediaType {}

impl holdfast::Identified for MediaType {
    type Key = i32;
}

#[derive(Debug, thiserror::Error)]
#[error("track {track} and album {album} belong to different artists")]
pub struct OtherArtist {
    track: Id<Track>,
    album: Id<Album>,
}

impl Artist {
    /// Has a track that satisfies `track`.
    pub fn with_track(track: Spec<Track>) -> Spec<Self> {
        Self::spec(|artist| artist.albums.any(|album| album.tracks.any(|_| track)))
    }

    pub fn tracks(&self) -> impl Iterator<Item = &Track> {
        self.albums.iter().flat_map(|album| &album.tracks)
    }

    pub fn move_track(&mut self, track: Id<Track>, album: Id<Album>) -> Result<(), OtherArtist> {
        let refusal = || OtherArtist { track, album };
        self.albums.get(album).ok_or_else(refusal)?;
        let moved =
            self.albums.iter_mut().find_map(|from| from.tracks.remove(track).ok()).ok_or_else(refusal)?;
        self.albums.get_mut(album).ok_or_else(refusal)?.tracks.insert(moved);
        Ok(())
    }

    /// Takes every album and track mutably and changes none.
    pub fn touch(&mut self) {
        self.albums.iter_mut().flat_map(|album| album.tracks.iter_mut()).for_each(drop);
    }
}

impl Track {
    pub fn on(playlist: Id<Playlist>) -> Spec<Self> {
        let that_playlist = Playlist::spec(|candidate| candidate.id.eq(playlist));
        Self::spec(|track| track.id.referenced_by(Playlist::fields().tracks, that_playlist))
    }
}
