//! ETag and If-Match (RFC 9110, sections 8.8.3 and 13.1.1).

use std::convert::Infallible;

use axum::Json;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderName, header};
use serde::{Deserialize, Deserializer};

use crate::manager::Expected;

pub(super) type Tagged<T> = ([(HeaderName, String); 1], Json<T>);

pub(super) fn tagged<T>(version: String, view: T) -> Tagged<T> {
    ([(header::ETAG, format!("\"{version}\""))], Json(view))
}

/// A version counts with or without its quotation marks, and also if a proxy that compresses has
/// marked it as weak.
impl<S: Send + Sync> FromRequestParts<S> for Expected {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        let tags: Vec<_> = (parts.headers.get_all(header::IF_MATCH).iter())
            .flat_map(|value| value.to_str().unwrap_or_default().split(','))
            .map(str::trim)
            .collect();
        let versions = tags.iter().map(|tag| tag.trim_start_matches("W/").trim_matches('"').into());
        Ok(Self((!tags.is_empty() && !tags.contains(&"*")).then(|| versions.collect())))
    }
}

/// For a field of a PATCH: null clears it, as in RFC 7396.
pub(super) fn null_as_empty<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(
    field: D,
) -> Result<Option<T>, D::Error> {
    Ok(Some(Option::deserialize(field)?.unwrap_or_default()))
}
