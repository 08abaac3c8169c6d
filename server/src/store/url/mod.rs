//! `--database-url`, which means what it means to `psql`.
//!
//! sqlx knows one host and no channel binding, and trusts public authorities beside any that it is
//! given. So Keyfold reaches the server and logs in by itself, and a relay within the process hands
//! the session to sqlx. Section numbers are those of the manual of PostgreSQL 15.

mod certificate;
mod defaults;
mod dial;
mod login;
mod parse;
mod relay;
mod scram;
mod target;
mod tls;
mod wire;

use anyhow::Context;
use sqlx::postgres::{PgConnectOptions, PgSslMode};

use self::target::Target;

/// Nothing is connected yet. No error quotes the URL, because it may hold passwords.
pub(crate) fn parse_url(url: &str) -> anyhow::Result<PgConnectOptions> {
    let mut given = parse::parameters(url).context("--database-url is not a Postgres URL")?;
    let target = defaults::complete(&mut given, |name| std::env::var(name).ok())
        .and_then(|()| Target::new(given))
        .context("cannot use --database-url")?;

    let mut options = PgConnectOptions::new_without_pgpass()
        .ssl_mode(PgSslMode::Disable)
        .database(&target.database);
    if let Some(capacity) = target.statement_cache {
        options = options.statement_cache_capacity(capacity);
    }
    let Some((folder, host)) = target.plain_socket() else {
        return relay::start(target, options).context("cannot make a socket for the database");
    };
    let password = target.password(host, &target.database).unwrap_or_default();
    Ok(options.socket(folder).port(host.port).username(&target.user).password(&password))
}
