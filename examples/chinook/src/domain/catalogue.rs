//! Narrow views of single rows, for looking things up. They have no methods that change them.

use holdfast::prelude::*;
use rust_decimal::Decimal;

use super::{Album, Artist, Track};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Id<Track>)]
pub struct TrackListing {
    id: Id<TrackListing>,
    name: String,
    unit_price: Decimal,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Id<Album>)]
pub struct AlbumListing {
    id: Id<AlbumListing>,
    artist: Id<Artist>,
}
