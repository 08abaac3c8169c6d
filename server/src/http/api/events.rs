//! Audit records as server-sent events. An event's ID is its record's position in the chain.
//! Authentication ends the stream when its principal's rights change.

use std::convert::Infallible;

use axum::Extension;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use futures_util::{StreamExt, stream};
use utoipa_axum::routes;

use crate::accounts::{Permission, Principal};
use crate::audit::{Change, MAX_FOLLOWERS};
use crate::http::App;
use crate::http::extract::Query;
use crate::http::problem::{Problem, Result};
use crate::http::routes::Routes;

pub(super) fn routes() -> Routes {
    Routes::new().add(Permission::Read, routes!(stream_events))
}

#[derive(serde::Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
struct Start {
    /// The event ID to go on from. The header Last-Event-ID overrides it.
    #[param(minimum = 0)]
    after: Option<i64>,
}

/// Audit records as they are committed, on any server.
#[utoipa::path(
    get,
    path = "/events",
    params(Start),
    responses((status = 200, body = String, content_type = "text/event-stream"))
)]
async fn stream_events(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Query(Start { after }): Query<Start>,
    headers: HeaderMap,
) -> Result<impl IntoResponse> {
    let resumed = headers.get("last-event-id").filter(|id| !id.is_empty());
    let after = resumed.map(|id| id.to_str().ok()?.parse().ok()).or(after.map(Some)).map(|id| {
        let detail = "the event ID is not one that this stream gave";
        id.filter(|id| *id >= 0).ok_or_else(|| Problem::new(StatusCode::BAD_REQUEST, detail))
    });
    let follower = app.audit.follow(after.transpose()?).await?.ok_or_else(|| {
        let detail = format!("this server already has {MAX_FOLLOWERS} event streams");
        Problem::new(StatusCode::TOO_MANY_REQUESTS, detail)
    })?;
    // Gives the client an ID to resume from, even if nothing happens before it is cut off.
    let ready = notice("ready", follower.position());
    // A failure of the database ends the stream too, and the client resumes.
    let changes = stream::unfold((follower, who), async |(mut follower, who)| {
        let changes = follower.next().await.ok()??;
        let events: Vec<_> = changes.into_iter().filter_map(|c| event(&who, c)).collect();
        Some((stream::iter(events), (follower, who)))
    });
    let events = stream::iter([ready]).chain(changes.flatten()).map(Ok::<_, Infallible>);
    // The header asks a reverse proxy not to hold events back.
    Ok(([("x-accel-buffering", "no")], Sse::new(events).keep_alive(KeepAlive::default())))
}

/// `None` if `who` may not see it.
fn event(who: &Principal, change: Change) -> Option<Event> {
    match change {
        Change::Reset(position) => Some(notice("reset", position)),
        Change::Record(position, record) => {
            let group = record.group.as_deref();
            let needs = if group.is_some() { Permission::Read } else { Permission::ReadAll };
            let event = Event::default().id(position.to_string());
            who.may(needs, group).then(|| event.json_data(&*record).ok())?
        }
    }
}

fn notice(name: &str, position: i64) -> Event {
    Event::default().event(name).id(position.to_string()).data("{}")
}
