use std::collections::BTreeSet;

use holdfast::prelude::*;

use super::Track;

/// Refers to its tracks, and owns only the links to them.
#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i32>)]
pub struct Playlist {
    id: Id<Playlist>,
    name: Option<String>,
    tracks: BTreeSet<Id<Track>>,
}

#[derive(Debug, thiserror::Error)]
#[error("track {track} is not on playlist {playlist}")]
pub struct NotListed {
    playlist: Id<Playlist>,
    track: Id<Track>,
}

impl Playlist {
    pub fn add(&mut self, track: Id<Track>) {
        self.tracks.insert(track);
    }

    pub fn remove(&mut self, track: Id<Track>) -> Result<(), NotListed> {
        if self.tracks.remove(&track) { Ok(()) } else { Err(NotListed { playlist: self.id, track }) }
    }

    /// Builds the set of links anew, with the same members.
    pub fn touch(&mut self) {
        self.tracks = self.tracks.iter().copied().collect();
    }
}
