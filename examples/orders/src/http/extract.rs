//! axum's extractors, with a `Problem` in place of their plain-text rejections.

use axum::Json;
use axum::extract::{FromRequest, FromRequestParts, Path, Query, Request};
use axum::http::request::Parts;
use holdfast::{Id, Version};
use serde::de::DeserializeOwned;

use super::Problem;
use crate::domain::Order;

/// The `{id}` of the path.
pub struct OrderId(pub Id<Order>);

/// The `{id}` and the `{version}` of the path.
pub struct OrderVersion(pub Id<Order>, pub Version);

/// The query string.
pub struct Parameters<T>(pub T);

/// A JSON body.
pub struct Body<T>(pub T);

impl<S: Send + Sync> FromRequestParts<S> for OrderId {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        match Path::from_request_parts(parts, state).await {
            Ok(Path(id)) => Ok(Self(id)),
            Err(_) => Err(Problem::no_such_address()),
        }
    }
}

impl<S: Send + Sync> FromRequestParts<S> for OrderVersion {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let Path((id, number)) =
            Path::from_request_parts(parts, state).await.map_err(|_| Problem::no_such_address())?;
        Ok(Self(id, Version::new(number)))
    }
}

impl<S: Send + Sync, T: DeserializeOwned> FromRequestParts<S> for Parameters<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        match Query::try_from_uri(&parts.uri) {
            Ok(Query(parameters)) => Ok(Self(parameters)),
            Err(rejection) => Err(Problem::new(rejection.status(), rejection.body_text())),
        }
    }
}

impl<S: Send + Sync, T: DeserializeOwned> FromRequest<S> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        match Json::from_request(request, state).await {
            Ok(Json(body)) => Ok(Self(body)),
            Err(rejection) => Err(Problem::new(rejection.status(), rejection.body_text())),
        }
    }
}
