//! What a request that succeeds gets back.

use axum::Json;
use axum::http::header::ETAG;
use axum::response::{IntoResponse, Response};
use holdfast::history::{Entries, Entry, EntryKind};
use holdfast::{Cursor, CursorPage, Difference, Snapshot, Tracked};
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

#[derive(Serialize)]
pub struct ChangePage {
    items: Vec<Change>,
    next_cursor: Option<String>,
}

#[derive(Serialize)]
struct Change {
    version: u64,
    time: String,
    kind: &'static str,
    differences: Option<Vec<ChangedField>>,
}

#[derive(Serialize)]
struct ChangedField {
    path: String,
    before: Option<String>,
    after: Option<String>,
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

impl From<Entries> for ChangePage {
    fn from(page: Entries) -> Self {
        Self {
            items: page.items().iter().map(Change::from).collect(),
            next_cursor: page.next().map(Cursor::to_string),
        }
    }
}

impl From<&Entry> for Change {
    fn from(entry: &Entry) -> Self {
        let kind = match entry.kind() {
            EntryKind::Added => "placed",
            EntryKind::Removed => "cancelled",
            _ => "changed",
        };
        let differences = entry.differences().map(|all| all.iter().map(ChangedField::from).collect());
        Self { version: entry.version().get(), time: format!("{:?}", entry.time()), kind, differences }
    }
}

impl From<&Difference> for ChangedField {
    fn from(difference: &Difference) -> Self {
        let [before, after] = [difference.before(), difference.after()].map(|value| value.map(Into::into));
        Self { path: difference.path().into(), before, after }
    }
}

impl IntoResponse for ChangePage {
    fn into_response(self) -> Response {
        Json(self).into_response()
    }
}
