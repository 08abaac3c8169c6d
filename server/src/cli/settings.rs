//! The server's settings. Each is a flag, an environment variable and a key in a TOML file, and they
//! count in that order.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use clap::builder::BoolishValueParser;
use clap::{Arg, Args, Command, Parser, ValueEnum, value_parser};

#[derive(Args)]
pub(crate) struct Settings {
    /// A TOML file of settings. Its keys are the flags' names, such as data_dir.
    #[arg(long, env = "KEYFOLD_CONFIG", value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,

    /// Where master.key and the private database are kept.
    #[arg(long, env = "KEYFOLD_DATA_DIR", value_name = "DIR", default_value = "data")]
    pub(crate) data_dir: PathBuf,

    /// The Postgres database. Without it, Keyfold runs a private one in the data directory.
    #[arg(long, env = "KEYFOLD_DATABASE_URL", value_name = "URL", hide_env_values = true)]
    pub(crate) database_url: Option<String>,

    /// The most connections to the database. Without it, 28 or as many as the database allows.
    #[arg(long, env = "KEYFOLD_DATABASE_CONNECTIONS", value_name = "COUNT")]
    #[arg(value_parser = value_parser!(u32).range(i64::from(crate::store::FEWEST_CONNECTIONS)..=1000))]
    pub(crate) database_connections: Option<u32>,

    /// The master key, if it is not the systemd credential master.key or DIR/master.key.
    #[arg(long, env = "KEYFOLD_MASTER_KEY", value_name = "FILE")]
    pub(crate) master_key: Option<PathBuf>,

    /// Where the witness and the journal of removals are kept, if not in DIR/witness. Best on a disk
    /// that is not restored with the database.
    #[arg(long, env = "KEYFOLD_WITNESS_DIR", value_name = "DIR")]
    pub(crate) witness_dir: Option<PathBuf>,

    /// The UDP address for devices. `[::]` serves IPv4 too.
    #[arg(long, env = "KEYFOLD_COAP", value_name = "ADDR:PORT", default_value = "[::]:5683")]
    pub(crate) coap: SocketAddr,

    /// The TCP address for operators.
    #[arg(long, env = "KEYFOLD_HTTP", value_name = "ADDR:PORT", default_value = "127.0.0.1:8080")]
    pub(crate) http: SocketAddr,

    /// How long audit records are kept, such as 400d.
    #[arg(long, env = "KEYFOLD_AUDIT_RETENTION", value_name = "TIME", default_value = "forever")]
    pub(crate) audit_retention: crate::audit::Retention,

    /// The certificate chain for HTTPS, in PEM. It is read again when it changes, and on SIGHUP.
    #[arg(long, env = "KEYFOLD_TLS_CERT", value_name = "FILE")]
    pub(crate) tls_cert: Option<PathBuf>,

    /// The private key of that certificate, in PEM.
    #[arg(long, env = "KEYFOLD_TLS_KEY", value_name = "FILE")]
    pub(crate) tls_key: Option<PathBuf>,

    /// Serve HTTP without TLS on an address that is not loopback.
    #[arg(long, env = "KEYFOLD_ALLOW_PLAIN_HTTP", value_parser = BoolishValueParser::new())]
    pub(crate) allow_plain_http: bool,

    /// The most HTTP connections at once.
    #[arg(long, env = "KEYFOLD_HTTP_CONNECTIONS", value_name = "COUNT", default_value = "512")]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    pub(crate) http_connections: u32,

    /// How long an HTTP client may take over a request's head, or pause in its body.
    #[arg(long, env = "KEYFOLD_HTTP_TIMEOUT", value_name = "SECONDS", default_value = "15")]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    pub(crate) http_timeout: u32,

    #[command(flatten)]
    pub(crate) rekeying: super::RekeyingSettings,

    #[command(flatten)]
    pub(crate) channels: super::ChannelSettings,

    /// Make backups into this folder, on a schedule.
    #[arg(long, env = "KEYFOLD_BACKUP_DIR", value_name = "DIR")]
    pub(crate) backup_dir: Option<PathBuf>,

    /// The time between scheduled backups.
    #[arg(long, env = "KEYFOLD_BACKUP_INTERVAL", value_name = "SECONDS", default_value = "86400")]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    pub(crate) backup_interval: u32,

    /// How many scheduled backups are kept.
    #[arg(long, env = "KEYFOLD_BACKUP_KEEP", value_name = "COUNT", default_value = "14")]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    pub(crate) backup_keep: u32,

    /// How log lines are written. RUST_LOG chooses which.
    #[arg(long, env = "KEYFOLD_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    pub(crate) log_format: LogFormat,

    /// Becomes an administrator's API token at the first start. Hidden, since other users can read
    /// a process's flags.
    #[arg(long, env = "KEYFOLD_BOOTSTRAP_TOKEN", hide = true)]
    pub(crate) bootstrap_token: Option<String>,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

/// Parses the command line. The values in a subcommand's `--config` file become the defaults of its
/// flags, so a new flag is a new key too, and is checked in the same way.
pub(super) fn parse<C: Parser>() -> anyhow::Result<C> {
    let mut matches = C::command().get_matches();
    if let Some((name, flags)) = matches.subcommand()
        && let Ok(Some(path)) = flags.try_get_one::<PathBuf>("config")
    {
        let mut command = C::command();
        for (key, value) in read(path).with_context(|| format!("in {}", path.display()))? {
            command =
                command.mut_subcommand(name, |subcommand| match has_flag(&subcommand, &key) {
                    true => subcommand.mut_arg(&key, |flag| flag.default_value(value)),
                    false => subcommand,
                });
        }
        matches = command.get_matches();
    }
    Ok(C::from_arg_matches(&matches)?)
}

fn read(path: &Path) -> anyhow::Result<Vec<(String, String)>> {
    let (text, encoding) = crate::text::decode(&std::fs::read(path)?);
    let known = Settings::augment_args(Command::new("settings"));
    let mut settings = Vec::<(String, String)>::new();
    for (written, value) in text.parse::<toml::Table>()? {
        let key = written.replace('-', "_");
        let mut flags = known.get_arguments().filter(|flag| flag.get_id() != "config");
        let keys: Vec<_> = known.get_arguments().skip(1).map(|f| f.get_id().as_str()).collect();
        let Some(flag) = flags.find(|flag| flag.get_id() == &key) else {
            bail!("{written:?} is not a setting; the settings are {}", keys.join(", "));
        };
        if settings.iter().any(|(earlier, _)| *earlier == key) {
            bail!("{key} is set twice");
        }
        let value = match value {
            // A wrong guess at the code page would name another directory.
            toml::Value::String(text)
                if encoding == encoding_rs::WINDOWS_1252 && !text.is_ascii() =>
            {
                bail!("{written} has letters outside ASCII, so the file must be saved as UTF-8")
            }
            toml::Value::String(text) => text,
            toml::Value::Integer(_) | toml::Value::Boolean(_) => value.to_string(),
            _ => bail!("{written} must be text, a number, true or false, not {}", value.type_str()),
        };
        // Tried alone, so that an error names the file and the key, not a flag that was not given.
        let alone = Arg::new(written).value_parser(flag.get_value_parser().clone());
        if let Err(error) = Command::new("file").arg(alone).try_get_matches_from(["", "--", &value])
        {
            let text = error.to_string();
            bail!(
                "{}",
                text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default()
            );
        }
        settings.push((key, value));
    }
    Ok(settings)
}

fn has_flag(command: &Command, key: &str) -> bool {
    command.get_arguments().any(|flag| flag.get_id() == key)
}
