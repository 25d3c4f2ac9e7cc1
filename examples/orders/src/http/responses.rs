//! What a request that succeeds gets back.

use axum::Json;
use axum::http::header::ETAG;
use axum::response::{IntoResponse, Response};
use holdfast::{Cursor, CursorPage, Snapshot, Tracked};
use serde::Serialize;

use super::headers::etag;
use crate::domain::Order;

/// An order, with its version as the `ETag`.
pub struct Tagged(pub Snapshot<Order>);

#[derive(Serialize)]
pub struct OrderPage {
    items: Vec<Snapshot<Order>>,
    next_cursor: Option<String>,
}

impl IntoResponse for Tagged {
    fn into_response(self) -> Response {
        (self.0.version().map(|version| [(ETAG, etag(version))]), Json(self.0)).into_response()
    }
}

impl From<CursorPage<Order>> for OrderPage {
    fn from(page: CursorPage<Order>) -> Self {
        Self {
            items: page.items().iter().map(Tracked::snapshot).collect(),
            next_cursor: page.next().map(Cursor::to_string),
        }
    }
}

impl IntoResponse for OrderPage {
    fn into_response(self) -> Response {
        Json(self).into_response()
    }
}
