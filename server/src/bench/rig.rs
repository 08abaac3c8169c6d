//! The server under test: a child process with a scratch directory.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use keyfold_protocol::credential::Credential;
use reqwest::Method;
use reqwest::header::CONTENT_TYPE;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;
use tokio::process::{Child, Command};
use tokio::time::sleep;

use super::usage::{self, Cpu};
use crate::api_client::ApiClient;

const ANY_PORT: &str = "127.0.0.1:0";
/// The one setting that the server takes from the environment.
const BACKLOG: &str = "KEYFOLD_MAX_BACKLOG";
const POLL: Duration = Duration::from_millis(5);
/// No datagram for this long is taken as the end of the traffic.
const QUIET: Duration = Duration::from_millis(300);
/// How long anything may take before the benchmark fails.
pub(super) const PATIENCE: Duration = Duration::from_secs(300);

pub(super) struct Rig {
    pub(super) api: ApiClient,
    pub(super) coap: SocketAddr,
    server: Running,
    launch: Launch,
}

struct Launch {
    scratch: TempDir,
    database_url: Option<String>,
    token: String,
}

struct Running {
    child: Child,
    coap: String,
    http: String,
}

impl Rig {
    pub(super) async fn start(within: &Path, database_url: Option<&str>) -> anyhow::Result<Self> {
        let launch = Launch {
            scratch: tempfile::Builder::new().prefix("keyfold-bench.").tempdir_in(within)?,
            database_url: database_url.map(String::from),
            token: hex::encode(rand::random::<[u8; 32]>()),
        };
        let server = launch.run(ANY_PORT, ANY_PORT).await?;
        let api = ApiClient::new(&format!("http://{}", server.http), None)?;
        Ok(Self { api: api.with_token(&launch.token)?, coap: server.coap.parse()?, server, launch })
    }

    /// Returns how long the new process took to be ready, with its private Postgres.
    pub(super) async fn restart(&mut self) -> anyhow::Result<Duration> {
        self.stop().await?;
        let began = Instant::now();
        self.server = self.launch.run(&self.server.coap, &self.server.http).await?;
        self.page("/readyz").await?;
        Ok(began.elapsed())
    }

    /// The server stops its private Postgres.
    pub(super) async fn stop(&mut self) -> anyhow::Result<()> {
        if let Some(pid) = self.server.child.id().and_then(|pid| Pid::from_raw(pid as i32)) {
            kill_process(pid, Signal::TERM)?;
        }
        let status = self.server.child.wait().await?;
        ensure!(status.success(), "the server ended with {status}: {}", self.launch.last_words());
        Ok(())
    }

    pub(super) fn cpu(&self) -> anyhow::Result<Cpu> {
        let file = fs::read_to_string(self.launch.scratch.path().join("postgres/postmaster.pid"));
        Cpu::read(self.pid()?, file.ok().and_then(|text| text.lines().next()?.parse().ok()))
    }

    pub(super) fn peak_megabytes(&self) -> anyhow::Result<f64> {
        usage::peak_megabytes(self.pid()?)
    }

    /// The manager's credential for EDHOC method 3 with suite 2.
    pub(super) async fn credential(&self) -> anyhow::Result<Credential> {
        let identity = self.api.get(&["identity"]).await?;
        let mut offered = identity["credentials"].as_array().into_iter().flatten();
        let found = offered.find(|one| one["method"] == 3 && one["suite"] == 2);
        let text = found.and_then(|one| one["credential"].as_str()).context("no credential")?;
        Ok(Credential::parse(&hex::decode(text)?)?)
    }

    /// Imports rows of name, credential and group. Each device may send and respond.
    pub(super) async fn import(&self, rows: &[[String; 3]]) -> anyhow::Result<()> {
        let lines = rows.iter().map(|[name, credential, group]| {
            format!("{name},\"{credential}\",{group},requester responder\n")
        });
        let list = format!("name,credential,group,roles\n{}", lines.collect::<String>());
        let request = self.api.request(Method::POST, &["devices", "import"])?;
        self.api.call(request.header(CONTENT_TYPE, "text/csv").body(list)).await?;
        Ok(())
    }

    pub(super) async fn epoch(&self, group: &str) -> anyhow::Result<u64> {
        self.api.get(&["groups", group]).await?["epoch"].as_u64().context("the group has no epoch")
    }

    pub(super) async fn rekey(&self, group: &str) -> anyhow::Result<()> {
        self.api.call(self.api.request(Method::POST, &["groups", group, "rekey"])?).await?;
        Ok(())
    }

    /// The body at any path, which may have a query.
    pub(super) async fn page(&self, path: &str) -> anyhow::Result<String> {
        let (client, request) = self.api.request(Method::GET, &[])?.build_split();
        let mut request = request?;
        *request.url_mut() = request.url().join(path)?;
        let response = self.api.send(reqwest::RequestBuilder::from_parts(client, request)).await;
        Ok(response.with_context(|| format!("cannot read {path}"))?.text().await?)
    }

    /// The sum of the samples that start with any of `names`.
    pub(super) async fn metric(&self, names: &[&str]) -> anyhow::Result<f64> {
        let text = self.page("/metrics").await?;
        let lines = text.lines().filter(|line| names.iter().any(|name| line.starts_with(name)));
        let values = lines.filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok());
        Ok(values.fold(0.0, |sum, value| sum + value))
    }

    /// Waits until the traffic has ended and the audit log is linked, so that all the work of one
    /// step is counted with it.
    pub(super) async fn settle(&self) -> anyhow::Result<()> {
        let mut before = -1.0;
        wait_until("the server is idle", QUIET, async || {
            let datagrams = self.metric(&["keyfold_datagrams_total"]).await?;
            let chain = self.api.get(&["audit", "chain"]).await?;
            let is_quiet = std::mem::replace(&mut before, datagrams) == datagrams;
            Ok(is_quiet && chain["unlinked_since"].is_null())
        })
        .await
    }

    fn pid(&self) -> anyhow::Result<u32> {
        self.server.child.id().context("the server has ended")
    }
}

impl Launch {
    async fn run(&self, coap: &str, http: &str) -> anyhow::Result<Running> {
        let mut command = Command::new(std::env::current_exe()?);
        // The environment may name a real server's database, key or backups.
        let names = std::env::vars_os().map(|(name, _)| name);
        for name in names.filter(|name| name.as_encoded_bytes().starts_with(b"KEYFOLD_")) {
            command.env_remove(name);
        }
        command.env_remove("RUST_LOG").env_remove("CREDENTIALS_DIRECTORY");
        command.envs(std::env::var_os(BACKLOG).map(|value| (BACKLOG, value)));
        command.env("KEYFOLD_BOOTSTRAP_TOKEN", &self.token);
        command.envs(self.database_url.iter().map(|url| ("KEYFOLD_DATABASE_URL", url)));
        command.args(["serve", "--log-format", "json", "--coap", coap, "--http", http]);
        command.args(["--multicast-interface", "lo", "--multicast-hops", "1"]);
        command.args(["--multicast-grace", "600", "--data-dir"]).arg(self.scratch.path());
        let log = File::create(self.scratch.path().join("log"))?;
        let mut child = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(log).spawn()?;
        loop {
            let log = self.log();
            let mut records = log.lines().filter_map(|l| serde_json::from_str::<Value>(l).ok());
            if let Some(ready) = records.find(|record| record["message"] == "ready") {
                let address = |key: &str| ready[key].as_str().unwrap_or_default().into();
                return Ok(Running { child, coap: address("coap"), http: address("http") });
            }
            if child.try_wait()?.is_some() {
                bail!("the server does not start: {}", self.last_words());
            }
            sleep(POLL).await;
        }
    }

    fn log(&self) -> String {
        fs::read_to_string(self.scratch.path().join("log")).unwrap_or_default()
    }

    fn last_words(&self) -> String {
        self.log().lines().last().unwrap_or_default().into()
    }
}

pub(super) async fn wait_until(
    what: &str,
    pause: Duration,
    mut holds: impl AsyncFnMut() -> anyhow::Result<bool>,
) -> anyhow::Result<()> {
    let began = Instant::now();
    while !holds().await? {
        ensure!(began.elapsed() < PATIENCE, "gave up waiting until {what}");
        sleep(pause).await;
    }
    Ok(())
}
