//! Which server a command talks to, and as whom.

use anyhow::Context;
use clap::{Args, ValueHint};
use reqwest::header::SET_COOKIE;
use reqwest::{Method, Url};
use serde_json::{Value, json};

use super::spec::Input;
use crate::api_client::ApiClient;
use crate::cli::exit::Exit;
use crate::cli::terminal;

#[derive(Args)]
#[command(next_help_heading = "Common options")]
pub(super) struct Access {
    /// The server
    #[arg(long, global = true, env = "KEYFOLD_URL", default_value = "http://127.0.0.1:8080")]
    url: String,

    /// A file with the API token. Without it, the token is KEYFOLD_TOKEN
    #[arg(long, global = true, value_name = "FILE", value_hint = ValueHint::FilePath)]
    token_file: Option<String>,

    /// Use this user's password instead of a token
    #[arg(long = "user", global = true, value_name = "NAME", conflicts_with = "token_file")]
    login: Option<String>,

    /// Trust only these authorities, in PEM, for the server's TLS certificate
    #[arg(long, global = true, env = "KEYFOLD_CA_FILE", value_name = "FILE")]
    #[arg(value_hint = ValueHint::FilePath)]
    ca_file: Option<String>,

    /// Print JSON
    #[arg(long, global = true)]
    pub(super) json: bool,

    /// Ask for no confirmation
    #[arg(long, short, global = true)]
    pub(super) yes: bool,
}

impl Access {
    pub(super) async fn connect(&self) -> anyhow::Result<ApiClient> {
        let api = self.stranger(&self.url)?;
        if let Some(name) = &self.login {
            let password = terminal::password(&format!("Password of {name}"))?;
            let body = json!({ "name": name, "password": *password });
            return Ok(start_session(api, "login", &body).await?.0);
        }
        let variable = |name| std::env::var(name).ok().filter(|value| !value.trim().is_empty());
        let token = match (&self.token_file, variable("KEYFOLD_TOKEN")) {
            (Some(path), _) => terminal::read_text(path)?,
            (None, Some(token)) => token,
            (None, None) => {
                terminal::read_text(&variable("KEYFOLD_TOKEN_FILE").ok_or_else(|| {
                    Exit::Denied
                        .because("set KEYFOLD_TOKEN, or give --token-file FILE or --user NAME")
                })?)?
            }
        };
        Ok(api.with_token(&token)?)
    }

    /// Ends the login, if [`Self::connect`] made one.
    pub(super) async fn disconnect(&self, api: &ApiClient) {
        if self.login.is_some() {
            log_out(api).await;
        }
    }

    /// The link names its server, unless `--url` does because a proxy stands between.
    pub(super) async fn set_up(&self, input: Input, has_url: bool) -> anyhow::Result<Value> {
        let link = Url::parse(input.text("link")).ok().and_then(|link| {
            let (_, token) = link.query_pairs().find(|(key, _)| key == "token")?;
            Some((link.origin().ascii_serialization(), token.into_owned()))
        });
        let (origin, token) = link.ok_or_else(|| {
            Exit::Usage.because("give the whole link, which ends in /setup?token=...")
        })?;
        let mut body = Value::Object(input.sent);
        body["token"] = token.into();
        let api = self.stranger(if has_url { &self.url } else { &origin })?;
        let (api, user) = start_session(api, "setup", &body).await?;
        log_out(&api).await;
        Ok(user)
    }

    fn stranger(&self, url: &str) -> anyhow::Result<ApiClient> {
        let authorities = self.ca_file.as_deref().map(terminal::read).transpose()?;
        Ok(ApiClient::new(url, authorities.as_deref())?)
    }
}

/// A client that is logged in, and its user.
async fn start_session(
    api: ApiClient,
    route: &str,
    body: &Value,
) -> anyhow::Result<(ApiClient, Value)> {
    let response = api.send(api.request(Method::POST, &[route])?.json(body)).await?;
    let cookies = response.headers().get_all(SET_COOKIE).iter();
    let cookies = cookies.filter_map(|cookie| cookie.to_str().ok()?.split(';').next());
    let cookies = Vec::from_iter(cookies).join("; ");
    let mut user = api.read(response).await?;
    let csrf = user.as_object_mut().and_then(|user| user.remove("csrf_token"));
    let csrf = csrf.as_ref().and_then(Value::as_str).context("the server gave no login")?;
    Ok((api.with_secret("cookie", &cookies)?.with_secret("x-csrf-token", csrf)?, user))
}

/// The command itself may have ended the login, and one that is left over expires.
async fn log_out(api: &ApiClient) {
    _ = api.post(&["logout"], &json!({})).await;
}
