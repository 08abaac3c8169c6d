//! `keyfold serve`.

use std::io::IsTerminal;

use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tracing_subscriber::EnvFilter;

use super::Settings;
use super::exit::Exit;
use super::settings::LogFormat;

const DEFAULT_FILTER: &str = "info,sqlx=warn";

pub(super) async fn run(settings: &Settings) -> anyhow::Result<()> {
    start_logging(settings.log_format, DEFAULT_FILTER);
    let outcome = serve(settings).await;
    // A collector of JSON lines would drop the usual report, and with it the cause.
    if let (Err(error), LogFormat::Json) = (&outcome, settings.log_format) {
        tracing::error!("{error:#}");
        std::process::exit(Exit::of(error) as i32);
    }
    outcome
}

async fn serve(settings: &Settings) -> anyhow::Result<()> {
    crate::demo::take_over(&settings.data_dir)?;
    crate::server::run(settings, stop_on_signal()?).await
}

pub(super) fn start_logging(format: LogFormat, default_filter: &str) {
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| default_filter.into());
    let logs = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr);
    // Reporting that a line could not be written would panic, once the terminal has gone.
    let logs = logs.log_internal_errors(false);
    match format {
        LogFormat::Text => {
            logs.with_ansi(std::io::stderr().is_terminal()).with_target(false).init()
        }
        LogFormat::Json => logs.json().flatten_event(true).init(),
    }
}

/// A token that SIGTERM or Ctrl-C cancels.
pub(super) fn stop_on_signal() -> std::io::Result<CancellationToken> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let stop = CancellationToken::new();
    let trigger = stop.clone();
    tokio::spawn(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        trigger.cancel();
    });
    Ok(stop)
}
