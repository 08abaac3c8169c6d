//! The OpenAPI description, made from the route table.

use utoipa::OpenApi;
use utoipa::openapi::security::{ApiKey, ApiKeyValue, Http, HttpAuthScheme, SecurityScheme};

use super::{api, browser};

#[derive(OpenApi)]
#[openapi(
    info(title = "Keyfold", description = "The operators' API of a Group Manager for Group OSCORE."),
    servers((url = "/api/v1")),
    security(("token" = []), ("login" = [])),
    components(schemas(super::problem::Details))
)]
struct Base;

pub(crate) fn description() -> utoipa::openapi::OpenApi {
    let (_, routes) = api::routes().merge(api::open_routes()).split();
    let mut description = Base::openapi().merge_from(routes);
    description.info.license = None;
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    let cookie = SecurityScheme::ApiKey(ApiKey::Cookie(ApiKeyValue::new(browser::COOKIE)));
    let components = description.components.get_or_insert_default();
    components.add_security_scheme("token", bearer);
    components.add_security_scheme("login", cookie);
    description
}
