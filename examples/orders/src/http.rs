//! The HTTP API. A handler turns a request into domain values, calls one use case, and returns its result.

mod extract;
mod headers;
mod problem;
mod requests;
mod responses;

use axum::Router;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::{get, post, put};
use extract::{Body, OrderId, OrderVersion, Parameters};
use headers::{IfMatch, RequestKey};
use holdfast::Store;
use problem::Problem;
use requests::{Amount, Listing, NewOrder};
use responses::{ChangePage, OrderPage, Tagged};

use crate::application;

const LARGEST_BODY: usize = 1024 * 1024;

/// Every route, on this store.
pub fn router(store: Store) -> Router {
    Router::new()
        .route("/orders", post(place).get(list))
        .route("/orders/{id}", get(show).delete(cancel))
        .route("/orders/{id}/history", get(changes))
        .route("/orders/{id}/versions/{version}", get(show_version))
        .route("/orders/{id}/quantity", put(change_quantity))
        .route("/orders/{id}/shipments", post(ship))
        .fallback(async || Problem::no_such_address())
        .method_not_allowed_fallback(async || Problem::no_such_method())
        .layer(DefaultBodyLimit::max(LARGEST_BODY))
        .with_state(store)
}

async fn place(
    State(store): State<Store>,
    RequestKey(key): RequestKey,
    Body(new): Body<NewOrder>,
) -> Result<impl IntoResponse, Problem> {
    let order = application::place(&store.repository(), new.into_order()?, key).await?;
    Ok((StatusCode::CREATED, [(header::LOCATION, format!("/orders/{}", order.id()))], Tagged(order)))
}

async fn list(
    State(store): State<Store>,
    Parameters(listing): Parameters<Listing>,
) -> Result<OrderPage, Problem> {
    let (label, cursor, size) = (listing.label()?, listing.cursor()?, listing.size()?);
    Ok(application::list(&store.repository(), label, cursor, size).await?.into())
}

async fn show(State(store): State<Store>, OrderId(id): OrderId) -> Result<Tagged, Problem> {
    Ok(Tagged(application::show(&store.repository(), id).await?))
}

async fn changes(
    State(store): State<Store>,
    OrderId(id): OrderId,
    Parameters(paging): Parameters<Listing>,
) -> Result<ChangePage, Problem> {
    Ok(application::changes(&store.history(), id, paging.cursor()?, paging.size()?).await?.into())
}

async fn show_version(
    State(store): State<Store>,
    OrderVersion(id, version): OrderVersion,
) -> Result<Tagged, Problem> {
    let order = application::show_version(&store.history(), id, version).await?;
    order
        .map(Tagged)
        .ok_or_else(|| Problem::new(StatusCode::NOT_FOUND, "the order has no such version on record"))
}

async fn change_quantity(
    State(store): State<Store>,
    OrderId(id): OrderId,
    IfMatch(expected): IfMatch,
    Body(amount): Body<Amount>,
) -> Result<Tagged, Problem> {
    Ok(Tagged(application::change_quantity(&store.repository(), id, &expected, amount.quantity()?).await?))
}

async fn ship(
    State(store): State<Store>,
    OrderId(id): OrderId,
    IfMatch(expected): IfMatch,
    Body(amount): Body<Amount>,
) -> Result<impl IntoResponse, Problem> {
    let order = application::ship(&store.repository(), id, &expected, amount.quantity()?).await?;
    Ok((StatusCode::CREATED, Tagged(order)))
}

async fn cancel(
    State(store): State<Store>,
    OrderId(id): OrderId,
    IfMatch(expected): IfMatch,
) -> Result<StatusCode, Problem> {
    application::cancel(&store.repository(), id, &expected).await?;
    Ok(StatusCode::NO_CONTENT)
}
