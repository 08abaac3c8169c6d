//! What stands around every request: a deadline for its body, and headers and a length for its
//! response.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, Version, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use futures_util::StreamExt;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;

use super::download::Spool;
use super::problem::Problem;

/// Each byte of a body earns this much more time, which makes 10 kB/s the slowest upload.
const TIME_PER_BYTE: Duration = Duration::from_micros(100);

const EVENT_STREAM: &str = "text/event-stream";

/// A handler that sets one of these keeps its own value.
const HEADERS: [(HeaderName, &str); 5] = [
    (header::CACHE_CONTROL, "no-store"),
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    ),
    // With "no-referrer", browsers would send our own forms with a null Origin.
    (header::REFERRER_POLICY, "same-origin"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::X_FRAME_OPTIONS, "DENY"),
];

#[derive(Clone)]
pub(super) struct Guards {
    pub(super) patience: Duration,
    pub(super) tls: bool,
    pub(super) spool: Spool,
    pub(super) stop: CancellationToken,
}

pub(super) async fn guard(State(guards): State<Guards>, request: Request, next: Next) -> Response {
    let is_late = Arc::new(AtomicBool::new(false));
    let has_chunks = request.version() > Version::HTTP_10;
    let mut response =
        next.run(request.map(|body| in_time(body, guards.patience, is_late.clone()))).await;
    if is_late.load(Ordering::Relaxed) {
        let detail = "the request's body came too slowly";
        response = Problem::new(StatusCode::REQUEST_TIMEOUT, detail).into_response();
    }
    if !has_chunks && !has_type(response.headers(), EVENT_STREAM) {
        response = guards.spool.give_length(response).await.into_response();
    }
    let strict = guards.tls.then_some((header::STRICT_TRANSPORT_SECURITY, "max-age=15552000"));
    for (name, value) in HEADERS.into_iter().chain(strict) {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    end_event_stream(response, guards.stop.cancelled_owned())
}

/// An event stream has no end of its own. Any other response is left to finish, since a download
/// that is cut short would look whole.
pub(super) fn end_event_stream(
    response: Response,
    end: impl Future<Output = ()> + Send + 'static,
) -> Response {
    match has_type(response.headers(), EVENT_STREAM) {
        true => response.map(|body| Body::from_stream(body.into_data_stream().take_until(end))),
        false => response,
    }
}

pub(crate) fn has_type(headers: &HeaderMap, media_type: &str) -> bool {
    headers
        .get(header::CONTENT_TYPE)
        .is_some_and(|v| v.as_bytes().starts_with(media_type.as_bytes()))
}

/// Only the time spent waiting for the client counts.
fn in_time(body: Body, patience: Duration, is_late: Arc<AtomicBool>) -> Body {
    if body.is_end_stream() {
        return body;
    }
    let start = (body.into_data_stream(), patience, is_late);
    Body::from_stream(futures_util::stream::try_unfold(start, move |state| async move {
        let ((mut chunks, left, is_late), asked) = (state, Instant::now());
        let chunk = timeout(left, chunks.next()).await.map_err(|elapsed| {
            is_late.store(true, Ordering::Relaxed);
            axum::Error::new(elapsed)
        })?;
        Ok::<_, axum::Error>(chunk.transpose()?.map(|chunk| {
            let earned = TIME_PER_BYTE * u32::try_from(chunk.len()).unwrap_or(u32::MAX);
            let left = (left.saturating_sub(asked.elapsed()) + earned).min(patience);
            (chunk, (chunks, left, is_late))
        }))
    }))
}
