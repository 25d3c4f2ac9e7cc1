//! The models and their mappings.
//!
//! Chinook spells its names in snake case on PostgreSQL and in Pascal case elsewhere, so the same
//! declarations are made twice. The models list only the columns that this program needs, and saves
//! leave the others alone.

use holdfast::{SqlStore, SqlStoreBuilder};

macro_rules! model {
    ($module:ident in $table:tt, $case:tt { $($fields:tt)* }) => {
        pub mod $module {
            use sea_orm::entity::prelude::*;

            #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
            #[sea_orm(table_name = $table, rename_all = $case)]
            pub struct Model { $($fields)* }

            #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
            pub enum Relation {}

            impl ActiveModelBehavior for ActiveModel {}
        }
    };
}

macro_rules! schema {
    ($module:ident, $case:tt, $invoice:tt, $line:tt, $playlist:tt, $link:tt, $artist:tt, $album:tt, $track:tt) => {
        mod $module {
            use holdfast::{SqlStoreBuilder, mapping};

            use crate::domain::{Address, Album, Artist, Invoice, Line, Playlist, Track};

            model!(invoice in $invoice, $case {
                #[sea_orm(primary_key)]
                pub invoice_id: i32,
                pub customer_id: i32,
                pub invoice_date: DateTime,
                pub billing_city: Option<String>,
                pub billing_country: Option<String>,
                pub total: Decimal,
            });

            model!(invoice_line in $line, $case {
                #[sea_orm(primary_key)]
                pub invoice_line_id: i32,
                pub invoice_id: i32,
                pub track_id: i32,
                pub unit_price: Decimal,
                pub quantity: i32,
            });

            mapping! {
                struct InvoiceMapping;
                Invoice => invoice::Model {
                    id: invoice_id,
                    customer: customer_id,
                    date: invoice_date,
                    billing: Address prefixed billing_ { city, country },
                    total,
                    lines: children(Line by invoice_id),
                }
                Line => invoice_line::Model { id: invoice_line_id, track: track_id, unit_price, quantity }
            }

            model!(playlist in $playlist, $case {
                #[sea_orm(primary_key)]
                pub playlist_id: i32,
                pub name: Option<String>,
            });

            model!(playlist_track in $link, $case {
                #[sea_orm(primary_key, auto_increment = false)]
                pub playlist_id: i32,
                #[sea_orm(primary_key, auto_increment = false)]
                pub track_id: i32,
            });

            mapping! {
                struct PlaylistMapping;
                Playlist => playlist::Model {
                    id: playlist_id,
                    name,
                    tracks: rows(playlist_track::Model by playlist_id => track_id),
                }
            }

            model!(artist in $artist, $case {
                #[sea_orm(primary_key)]
                pub artist_id: i32,
                pub name: Option<String>,
            });

            model!(album in $album, $case {
                #[sea_orm(primary_key)]
                pub album_id: i32,
                pub title: String,
                pub artist_id: i32,
            });

            model!(track in $track, $case {
                #[sea_orm(primary_key)]
                pub track_id: i32,
                pub name: String,
                pub album_id: Option<i32>,
                pub media_type_id: i32,
                pub composer: Option<String>,
                pub milliseconds: i32,
                pub unit_price: Decimal,
            });

            mapping! {
                struct ArtistMapping;
                Artist => artist::Model { id: artist_id, name, albums: children(Album by artist_id) }
                Album => album::Model { id: album_id, title, tracks: children(Track by album_id) }
                Track => track::Model { id: track_id, name, media_type: media_type_id, composer, milliseconds, unit_price }
            }

            pub fn register(store: SqlStoreBuilder) -> SqlStoreBuilder {
                store.map(InvoiceMapping).map(PlaylistMapping).map(ArtistMapping)
            }
        }
    };
}

schema!(
    snake,
    "snake_case",
    "invoice",
    "invoice_line",
    "playlist",
    "playlist_track",
    "artist",
    "album",
    "track"
);
schema!(
    pascal,
    "PascalCase",
    "Invoice",
    "InvoiceLine",
    "Playlist",
    "PlaylistTrack",
    "Artist",
    "Album",
    "Track"
);

pub fn store(url: &str) -> SqlStoreBuilder {
    let register = if url.trim_start().starts_with("postgres") { snake::register } else { pascal::register };
    register(SqlStore::builder()).max_connections(1)
}
