//! A client of the HTTP API, for the commands that work through it.

use std::net::IpAddr;
use std::time::Duration;

use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use reqwest::{Certificate, Method, RequestBuilder, Response, StatusCode, Url};
use serde_json::Value;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Long enough for the verification of a large audit log, during which the server says nothing.
const SILENCE_TIMEOUT: Duration = Duration::from_mins(30);

pub(crate) type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    /// Nothing was sent.
    #[error("{0}")]
    Invalid(String),
    #[error("cannot reach the server at {server}: {cause}")]
    Unreachable { server: String, cause: String },
    /// The request may have been carried out.
    #[error("the connection to {server} broke off: {cause}")]
    Broken { server: String, cause: String },
    /// `problem` is the problem details of RFC 9457.
    #[error("{}", problem["detail"].as_str().unwrap_or(status.as_str()))]
    Refused { status: StatusCode, problem: Value },
    #[error("{server} answered {status}, but not as Keyfold does; check the URL")]
    Foreign { server: String, status: StatusCode },
}

#[derive(Clone)]
pub(crate) struct ApiClient {
    http: reqwest::Client,
    base: Url,
    headers: HeaderMap,
}

impl ApiClient {
    /// `authorities` is PEM. If it is given, no other certificate authority is trusted.
    pub(crate) fn new(url: &str, authorities: Option<&[u8]>) -> Result<Self> {
        let base = Url::parse(url.trim())
            .ok()
            .filter(|url| ["http", "https"].contains(&url.scheme()) && url.username().is_empty());
        let mut base = base.filter(|url| url.password().is_none()).ok_or_else(|| {
            Error::Invalid("the server's URL must be http://HOST:PORT or https://HOST:PORT".into())
        })?;
        let root = base.path().trim_end_matches('/').trim_end_matches("/api/v1").to_owned();
        base.set_path(&root);
        base.set_query(None);

        let mut builder = (reqwest::Client::builder().redirect(reqwest::redirect::Policy::none()))
            .connect_timeout(CONNECT_TIMEOUT)
            .read_timeout(SILENCE_TIMEOUT);
        if is_loopback(&base) {
            builder = builder.no_proxy();
        }
        if let Some(pem) = authorities {
            let found = Certificate::from_pem_bundle(pem).ok().filter(|found| !found.is_empty());
            let none = || Error::Invalid("the CA file holds no certificate in PEM".into());
            builder = builder.tls_certs_only(found.ok_or_else(none)?);
        } else if base.scheme() == "http" {
            // The system's authorities take time to load, and a container may have none.
            builder = builder.tls_certs_only([]);
        }
        let http = builder.build().map_err(|error| Error::Invalid(root_cause(&error)))?;
        Ok(Self { http, base, headers: HeaderMap::new() })
    }

    pub(crate) fn with_token(self, token: &str) -> Result<Self> {
        self.with_secret(AUTHORIZATION.as_str(), &format!("Bearer {}", token.trim()))
    }

    /// Sends this header with every request.
    pub(crate) fn with_secret(mut self, header: &'static str, secret: &str) -> Result<Self> {
        let mut value = HeaderValue::from_str(secret)
            .map_err(|_| Error::Invalid("the token must be one line of text".into()))?;
        value.set_sensitive(true);
        self.headers.insert(header, value);
        Ok(self)
    }

    /// The server's URL, without a slash at its end.
    pub(crate) fn server(&self) -> String {
        self.base.as_str().trim_end_matches('/').into()
    }

    /// `path` is the segments after `/api/v1`. They may hold any name.
    pub(crate) fn request(&self, method: Method, path: &[&str]) -> Result<RequestBuilder> {
        // A URL drops these, and would then name something else.
        let vanishes =
            |name: &str| ["", ".", ".."].contains(&name) || name.contains(char::is_control);
        if let Some(name) = path.iter().find(|name| vanishes(name)) {
            return Err(Error::Invalid(format!("{name:?} cannot be a name")));
        }
        let mut url = self.base.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(["api", "v1"]).extend(path);
        }
        Ok(self.http.request(method, url).headers(self.headers.clone()))
    }

    pub(crate) async fn get(&self, path: &[&str]) -> Result<Value> {
        self.call(self.request(Method::GET, path)?).await
    }

    pub(crate) async fn post(&self, path: &[&str], body: &Value) -> Result<Value> {
        self.call(self.request(Method::POST, path)?.json(body)).await
    }

    /// The answer's JSON, or null if it has no content.
    pub(crate) async fn call(&self, request: RequestBuilder) -> Result<Value> {
        self.read(self.send(request).await?).await
    }

    /// A successful response, with its body still to be read.
    pub(crate) async fn send(&self, request: RequestBuilder) -> Result<Response> {
        let response = request.send().await.map_err(|error| self.failure(&error))?;
        match response.status() {
            status if status.is_success() => Ok(response),
            status => match self.read(response).await? {
                problem if problem["detail"].is_string() => Err(Error::Refused { status, problem }),
                _ => Err(Error::Foreign { server: self.server(), status }),
            },
        }
    }

    pub(crate) async fn read(&self, response: Response) -> Result<Value> {
        let status = response.status();
        if status == StatusCode::NO_CONTENT {
            return Ok(Value::Null);
        }
        let body = response.bytes().await.map_err(|error| self.failure(&error))?;
        serde_json::from_slice(&body).map_err(|_| Error::Foreign { server: self.server(), status })
    }

    pub(crate) fn failure(&self, error: &reqwest::Error) -> Error {
        let (server, cause) = (self.server(), root_cause(error));
        match error.is_connect() {
            true => Error::Unreachable { server, cause },
            false => Error::Broken { server, cause },
        }
    }
}

fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

/// The layers above it say only that a request failed.
fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
