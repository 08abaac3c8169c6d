//! The table of API routes. A route cannot be added without its permission and its description.

use axum::extract::rejection::RawPathParamsRejection;
use axum::extract::{RawPathParams, Request};
use axum::http::StatusCode;
use axum::middleware::{Next, from_fn};
use axum::{Extension, Router};
use utoipa::openapi::extensions::Extensions;
use utoipa::openapi::{ContentBuilder, OpenApi, Ref, ResponseBuilder};
use utoipa_axum::router::{OpenApiRouter, UtoipaMethodRouter, UtoipaMethodRouterExt};

use super::App;
use super::problem::{Problem, Result};
use crate::accounts::{Permission, Principal};

pub(super) struct Routes(OpenApiRouter<App>);

impl Routes {
    pub(super) fn new() -> Self {
        Self(OpenApiRouter::new())
    }

    /// Adds what `utoipa_axum::routes!` made of some handlers. If the path has a parameter `group`,
    /// the permission is needed in that group.
    pub(super) fn add(self, permission: Permission, mut route: UtoipaMethodRouter<App>) -> Self {
        describe(&mut route, Some(permission));
        let guard = move |Extension(who): Extension<Principal>,
                          path: std::result::Result<RawPathParams, RawPathParamsRejection>,
                          request: Request,
                          next: Next| async move {
            let path = path.map_err(|no| Problem::new(no.status(), no.body_text()))?;
            let group = path.iter().find_map(|(name, value)| (name == "group").then_some(value));
            require(&who, permission, group)?;
            Ok::<_, Problem>(next.run(request).await)
        };
        Self(self.0.routes(route.map(|methods| methods.route_layer(from_fn(guard)))))
    }

    /// Adds a route that needs no principal. It belongs in `api::open_routes`.
    pub(super) fn add_open(self, mut route: UtoipaMethodRouter<App>) -> Self {
        describe(&mut route, None);
        Self(self.0.routes(route))
    }

    pub(super) fn merge(self, other: Self) -> Self {
        Self(self.0.merge(other.0))
    }

    pub(super) fn split(self) -> (Router<App>, OpenApi) {
        self.0.split_for_parts()
    }
}

/// Adds what the descriptions of all routes have: the permission, and the shape of a failure.
fn describe(route: &mut UtoipaMethodRouter<App>, permission: Option<Permission>) {
    let problem = ContentBuilder::new().schema(Some(Ref::from_schema_name("Problem"))).build();
    let failure = ResponseBuilder::new().description("Why the request failed.");
    let failure = failure.content("application/problem+json", problem).build();
    for item in route.1.paths.values_mut() {
        let methods =
            [&mut item.get, &mut item.post, &mut item.put, &mut item.patch, &mut item.delete];
        for operation in methods.into_iter().flatten() {
            let needs = permission.map(|needed| [("x-permission", serde_json::json!(needed))]);
            operation.extensions = needs.map(Extensions::from_iter);
            operation.security = permission.is_none().then(Vec::new);
            operation.responses.responses.insert("default".into(), failure.clone().into());
        }
    }
}

/// Also for a handler whose request names a group elsewhere than in its path.
pub(crate) fn require(who: &Principal, permission: Permission, group: Option<&str>) -> Result<()> {
    if who.may(permission, group) {
        return Ok(());
    }
    let place = group.map(|group| format!(" in the group {group:?}")).unwrap_or_default();
    Err(Problem::new(StatusCode::FORBIDDEN, format!("{} may not do this{place}", who.actor.name)))
}
