//! `keyfold demo`.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::builder::BoolishValueParser;
use clap::{Args, Command, FromArgMatches};

use super::Settings;
use super::serve::{start_logging, stop_on_signal};

#[derive(Args)]
pub(super) struct Demo {
    /// A directory for the demo alone. Each start erases the last demo's data in it.
    #[arg(long, value_name = "DIR", default_value = "demo-data")]
    data_dir: PathBuf,

    /// The UDP address for devices.
    #[arg(long, env = "KEYFOLD_COAP", value_name = "ADDR:PORT", default_value = "127.0.0.1:5683")]
    coap: SocketAddr,

    /// The TCP address for the dashboard and the API.
    #[arg(long, env = "KEYFOLD_HTTP", value_name = "ADDR:PORT", default_value = "127.0.0.1:8080")]
    http: SocketAddr,

    /// Serve HTTP without TLS on an address that is not loopback.
    #[arg(long, env = "KEYFOLD_ALLOW_PLAIN_HTTP", value_parser = BoolishValueParser::new())]
    allow_plain_http: bool,

    /// Becomes an administrator's API token.
    #[arg(long, env = "KEYFOLD_BOOTSTRAP_TOKEN", hide = true)]
    bootstrap_token: Option<String>,
}

impl Demo {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        // The environment may name a real server's database, key or backups, so it is not read.
        let flags = Settings::augment_args(Command::new("demo")).mut_args(|flag| flag.env(None));
        let defaults = Settings::from_arg_matches(&flags.try_get_matches_from(["demo"])?)?;
        let Self { data_dir, coap, http, allow_plain_http, bootstrap_token } = self;
        let settings =
            Settings { data_dir, coap, http, allow_plain_http, bootstrap_token, ..defaults };
        start_logging(settings.log_format, "warn,sqlx=error");
        crate::demo::run(settings, stop_on_signal()?).await
    }
}
