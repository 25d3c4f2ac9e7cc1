//! Every failure, as the problem details of RFC 9457.

use axum::Json;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use holdfast::{Error, Id, Violation, Violations};
use serde::Serialize;

use crate::domain::Order;

#[derive(Debug)]
pub struct Problem {
    status: StatusCode,
    detail: String,
    violations: Violations,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self { status, detail: detail.into(), violations: Violations::new() }
    }

    pub fn bad_request(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }

    pub fn no_such_address() -> Self {
        Self::new(StatusCode::NOT_FOUND, "there is nothing at this address")
    }

    pub fn no_such_method() -> Self {
        Self::new(StatusCode::METHOD_NOT_ALLOWED, "the Allow header lists the methods of this address")
    }

    /// A failure that is not the client's, who is told nothing of the cause. The log gets the error's own
    /// message, but not its source, which may quote a row.
    fn logged(error: &Error, status: StatusCode, detail: &str) -> Self {
        tracing::error!(kind = error.name(), %error, "a request failed");
        Self::new(status, detail)
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        match error {
            Error::Cursor(_) => Self::bad_request(error.to_string()),
            Error::NotFound(_) => Self::new(StatusCode::NOT_FOUND, error.to_string()),
            Error::UniqueViolation(taken) if taken.columns() == ["name"] => {
                Self::new(StatusCode::CONFLICT, "another order has this name")
            }
            Error::Conflict(_) => {
                Self::new(StatusCode::CONFLICT, "others keep changing the order; try again")
            }
            Error::Stale(_) => Self::new(StatusCode::PRECONDITION_FAILED, error.to_string()),
            Error::Invalid(violations) => violations.into(),
            Error::KeyReused(_) => Self::new(StatusCode::UNPROCESSABLE_ENTITY, error.to_string()),
            Error::TooLarge(_) => {
                Self::new(StatusCode::UNPROCESSABLE_ENTITY, "this involves too many orders for one request")
            }
            Error::Contention(_) | Error::PoolTimeout(_) | Error::Connection(_) | Error::ReadOnly(_) => {
                Self::logged(&error, StatusCode::SERVICE_UNAVAILABLE, "nothing was changed; try again")
            }
            Error::OutcomeUnknown(_) => Self::logged(
                &error,
                StatusCode::SERVICE_UNAVAILABLE,
                "the change may or may not have been made",
            ),
            _ => Self::logged(&error, StatusCode::INTERNAL_SERVER_ERROR, "the server's log has the cause"),
        }
    }
}

impl From<Violations> for Problem {
    fn from(violations: Violations) -> Self {
        Self { status: StatusCode::UNPROCESSABLE_ENTITY, detail: violations.to_string(), violations }
    }
}

impl From<Violation> for Problem {
    fn from(violation: Violation) -> Self {
        Violations::from(violation).into()
    }
}

#[derive(Serialize)]
struct Details<'a> {
    r#type: &'a str,
    title: &'a str,
    status: u16,
    detail: &'a str,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    errors: Vec<BrokenRule<'a>>,
}

#[derive(Serialize)]
struct BrokenRule<'a> {
    /// Not always the request's own order: a scaled one can break a rule too.
    #[serde(skip_serializing_if = "Option::is_none")]
    order: Option<&'a Id<Order>>,
    path: &'a str,
    message: &'a str,
}

impl<'a> From<&'a Violation> for BrokenRule<'a> {
    fn from(violation: &'a Violation) -> Self {
        let order = violation.aggregate().and_then(|aggregate| aggregate.id());
        Self { order, path: violation.path(), message: violation.message() }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let details = Details {
            r#type: "about:blank",
            title: self.status.canonical_reason().unwrap_or_default(),
            status: self.status.as_u16(),
            detail: &self.detail,
            errors: self.violations.iter().map(BrokenRule::from).collect(),
        };
        (self.status, [(CONTENT_TYPE, "application/problem+json")], Json(details)).into_response()
    }
}
