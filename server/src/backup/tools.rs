//! Running `pg_dump` and `pg_restore`.

use std::ffi::OsString;
use std::fs::File;
use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, ensure};
use reqwest::Url;
use sqlx::postgres::PgConnectOptions;
use tokio::process::Command;

use crate::postgres::client_program;

/// The Postgres client programs, aimed at one database.
#[derive(Clone)]
pub(crate) struct Tools {
    /// A URL or a name. It holds no password, since other users can read a process's arguments.
    database: String,
    environment: Vec<(&'static str, OsString)>,
    /// The server's major version.
    version: u32,
}

impl Tools {
    /// `url` is what the operator gave, or `None` for the private cluster.
    pub(crate) async fn new(url: Option<&str>, options: &PgConnectOptions) -> anyhow::Result<Self> {
        let version = crate::store::server_version(options).await?;
        let Some(url) = url else {
            let environment = vec![
                ("PGHOST", options.get_socket().cloned().unwrap_or_default().into()),
                ("PGPORT", options.get_port().to_string().into()),
                ("PGUSER", options.get_username().into()),
            ];
            let database = options.get_database().unwrap_or_default().into();
            return Ok(Self { database, environment, version });
        };
        let mut url = Url::parse(url).context("--database-url is not a Postgres URL")?;
        let decode = |text: &str| {
            percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned()
        };
        let query = url.query().unwrap_or_default().to_owned();
        let (secret, open): (Vec<_>, Vec<_>) =
            query.split('&').partition(|p| p.starts_with("password="));
        let password =
            secret.last().and_then(|pair| pair.strip_prefix("password=")).or(url.password());
        let environment =
            Vec::from_iter(password.map(|password| ("PGPASSWORD", decode(password).into())));
        // This fails only for a URL that cannot have a password.
        let _ = url.set_password(None);
        url.set_query(Some(&*open.join("&")).filter(|query| !query.is_empty()));
        Ok(Self { database: url.into(), environment, version })
    }

    pub(super) async fn dump(&self, into: File) -> anyhow::Result<()> {
        run(self.command("pg_dump")?.arg("--format=custom").stdout(into)).await.map(drop)
    }

    /// Loads a backup into the empty database, wholly or not at all.
    pub(crate) async fn restore(&self, file: &Path) -> anyhow::Result<()> {
        let mut command = self.command("pg_restore")?;
        command.args(["--single-transaction", "--no-comments"]).stdin(File::open(file)?);
        run(&mut command).await.map(drop)
    }

    fn command(&self, name: &str) -> anyhow::Result<Command> {
        let mut command = Command::new(client_program(name, Some(self.version))?);
        command.args(["--no-password", "--no-owner", "--no-acl", "--dbname", &self.database]);
        command.envs(self.environment.iter().cloned()).stdin(Stdio::null());
        Ok(command)
    }
}

/// The SQL that would load one table of a backup.
pub(super) async fn table_data(file: &Path, table: &str) -> anyhow::Result<String> {
    let mut command = Command::new(client_program("pg_restore", None)?);
    command.args(["--data-only", "--file=-", "--table", table]);
    run(command.stdin(File::open(file)?).stdout(Stdio::piped())).await
}

async fn run(command: &mut Command) -> anyhow::Result<String> {
    let output =
        command.stderr(Stdio::piped()).kill_on_drop(true).spawn()?.wait_with_output().await?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
