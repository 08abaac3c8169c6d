//! Errors as problem details (RFC 9457). Every HTTP error becomes a response here.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::{accounts, manager, store};

pub(crate) type Result<T> = std::result::Result<T, Problem>;

#[derive(Debug)]
pub(crate) struct Problem {
    pub(crate) status: StatusCode,
    pub(crate) detail: String,
}

/// Problem details (RFC 9457).
#[derive(serde::Serialize, utoipa::ToSchema)]
#[schema(as = Problem)]
pub(super) struct Details {
    r#type: &'static str,
    title: &'static str,
    status: u16,
    /// The cause, in plain words.
    detail: String,
}

impl Problem {
    pub(crate) fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self { status, detail: detail.into() }
    }

    /// The database is away, or takes no changes.
    pub(super) fn unavailable(fault: Option<store::Fault>) -> Self {
        let detail =
            fault.map_or("the database is not available".into(), |fault| fault.to_string());
        Self::new(StatusCode::SERVICE_UNAVAILABLE, detail)
    }

    /// A request that is well-formed, with a value that cannot be used.
    pub(crate) fn invalid(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, detail)
    }
}

impl From<manager::Error> for Problem {
    fn from(error: manager::Error) -> Self {
        match error {
            manager::Error::Invalid(detail) => Self::invalid(detail),
            manager::Error::NotFound(detail) => Self::new(StatusCode::NOT_FOUND, detail),
            manager::Error::Conflict(detail) => Self::new(StatusCode::CONFLICT, detail),
            manager::Error::Stale(detail) => Self::new(StatusCode::PRECONDITION_FAILED, detail),
            manager::Error::Store(error) => error.into(),
        }
    }
}

impl From<accounts::Error> for Problem {
    fn from(error: accounts::Error) -> Self {
        let status = match error {
            accounts::Error::Invalid(_) => StatusCode::UNPROCESSABLE_ENTITY,
            accounts::Error::NotFound(_) => StatusCode::NOT_FOUND,
            accounts::Error::Conflict(_) => StatusCode::CONFLICT,
            accounts::Error::Unproven(_) => StatusCode::UNAUTHORIZED,
            accounts::Error::Throttled => StatusCode::TOO_MANY_REQUESTS,
            accounts::Error::Busy => StatusCode::SERVICE_UNAVAILABLE,
            accounts::Error::Store(error) => return error.into(),
        };
        Self::new(status, error.to_string())
    }
}

impl From<store::Error> for Problem {
    fn from(error: store::Error) -> Self {
        tracing::warn!(%error, "cannot serve an operator");
        match error {
            store::Error::Witness(_) | store::Error::Unjournaled(_) => {
                Self::new(StatusCode::SERVICE_UNAVAILABLE, error.to_string())
            }
            store::Error::Damaged(_) => {
                Self::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string())
            }
            _ if error.is_about_encoding() => Self::invalid(
                "the database's encoding lacks a letter of this text; restore a backup into a \
                 database with the encoding UTF8",
            ),
            _ => Self::unavailable(error.fault()),
        }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let title = self.status.canonical_reason().unwrap_or_default();
        let body = Details {
            title,
            status: self.status.as_u16(),
            detail: self.detail,
            r#type: "about:blank",
        };
        let content_type = [(header::CONTENT_TYPE, "application/problem+json")];
        let mut response = (self.status, content_type, axum::Json(body)).into_response();
        let extra = match self.status {
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
            StatusCode::TOO_MANY_REQUESTS => Some((header::RETRY_AFTER, "60")),
            StatusCode::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, "2")),
            _ => None,
        };
        response
            .headers_mut()
            .extend(extra.map(|(name, text)| (name, HeaderValue::from_static(text))));
        response
    }
}
