//! The OpenAPI description, made from the route table.

use utoipa::OpenApi;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};

#[derive(OpenApi)]
#[openapi(
    info(title = "Keyfold", description = "The operators' API of a Group Manager for Group OSCORE."),
    servers((url = "/api/v1")),
    security(("token" = [])),
    components(schemas(super::problem::Details))
)]
struct Base;

pub(super) fn describe(routes: utoipa::openapi::OpenApi) -> utoipa::openapi::OpenApi {
    let mut description = Base::openapi().merge_from(routes);
    description.info.license = None;
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    description.components.get_or_insert_default().add_security_scheme("token", bearer);
    description
}
