//! `ETag`, `If-Match` and `Idempotency-Key`.

use axum::extract::FromRequestParts;
use axum::http::header::IF_MATCH;
use axum::http::request::Parts;
use holdfast::{IdempotencyKey, Version};

use super::Problem;
use crate::application::Expected;

const LONGEST_KEY: usize = 255;

/// The `If-Match` header. Without one, any version will do.
pub struct IfMatch(pub Expected);

/// The `Idempotency-Key` header, if there is one.
pub struct RequestKey(pub Option<IdempotencyKey>);

pub fn etag(version: Version) -> String {
    format!("\"{version}\"")
}

impl<S: Send + Sync> FromRequestParts<S> for IfMatch {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let lines = parts.headers.get_all(IF_MATCH).iter().map(|line| line.to_str().unwrap_or_default());
        let tags: Vec<_> = lines.flat_map(|line| line.split(',')).map(str::trim).collect();
        match tags[..] {
            [] | ["*"] => Ok(Self(Expected::Any)),
            _ if tags.iter().all(|tag| is_tag(tag)) => {
                Ok(Self(Expected::OneOf(tags.into_iter().filter_map(version_in).collect())))
            }
            _ => Err(Problem::bad_request("If-Match must be * or ETags with their quotes, as in \"3\"")),
        }
    }
}

fn is_tag(text: &str) -> bool {
    let quoted = text.strip_prefix("W/").unwrap_or(text);
    quoted.len() >= 2 && quoted.starts_with('"') && quoted.ends_with('"')
}

/// `None` for a tag that this server never sends, such as a weak one, which therefore matches nothing.
fn version_in(tag: &str) -> Option<Version> {
    let version = Version::new(tag.trim_matches('"').parse().ok()?);
    (etag(version) == tag).then_some(version)
}

impl<S: Send + Sync> FromRequestParts<S> for RequestKey {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        match Vec::from_iter(parts.headers.get_all("idempotency-key"))[..] {
            [] => Ok(Self(None)),
            [key] if (1..=LONGEST_KEY).contains(&key.len()) => Ok(Self(Some(IdempotencyKey::new(key)))),
            _ => Err(Problem::bad_request(format!("send one Idempotency-Key of 1 to {LONGEST_KEY} bytes"))),
        }
    }
}
