//! axum's extractors, with problem details for their refusals.

use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use serde::de::DeserializeOwned;

use super::problem::{Problem, Result};

pub(super) struct Path<T>(pub(super) T);
pub(super) struct Query<T>(pub(super) T);
/// A JSON body.
pub(super) struct Body<T>(pub(super) T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Path<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        refuse_nul(parts.uri.path())?;
        let path = axum::extract::Path::from_request_parts(parts, state).await;
        path.map(|path| Self(path.0)).map_err(|no| Problem::new(no.status(), no.body_text()))
    }
}

impl<S: Send + Sync, T: DeserializeOwned> FromRequestParts<S> for Query<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        refuse_nul(parts.uri.query().unwrap_or_default())?;
        let query = axum::extract::Query::try_from_uri(&parts.uri);
        query.map(|query| Self(query.0)).map_err(|no| Problem::new(no.status(), no.body_text()))
    }
}

impl<S: Send + Sync, T: DeserializeOwned> FromRequest<S> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self> {
        let body = axum::Json::from_request(request, state).await;
        body.map(|body| Self(body.0)).map_err(|no| Problem::new(no.status(), no.body_text()))
    }
}

/// Postgres cannot even compare text that has a NUL.
pub(crate) fn refuse_nul(encoded: &str) -> Result<()> {
    match encoded.contains("%00") {
        true => Err(Problem::new(StatusCode::BAD_REQUEST, "the URL contains a NUL character")),
        false => Ok(()),
    }
}

/// Reads a field of bytes in hex, of either case.
pub(crate) fn hex_field(name: &str, text: &str) -> Result<Vec<u8>> {
    hex::decode(text.trim())
        .map_err(|error| Problem::invalid(format!("{name} is not hex: {error}")))
}
