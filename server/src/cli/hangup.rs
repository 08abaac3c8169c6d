//! SIGHUP never ends a server, nor a program that it has started.
//!
//! A handler would protect the server alone: a closing terminal signals the whole process group, and
//! `initdb` or `pg_dump` would die of it. So the signal is blocked, which threads and children
//! inherit, and one thread that starts nothing takes it. Postgres sets its own mask.

use std::thread;

use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};
use vmm_sys_util::signal::{block_signal, unblock_signal};

const HANGUP: SignalKind = SignalKind::hangup();

/// The process's runtime. It must be made before any other thread, and before the settings are
/// read, which can take time. Commands other than the server end with their terminal, as usual.
pub(super) fn runtime() -> std::io::Result<Runtime> {
    let is_server =
        std::env::args_os().nth(1).is_some_and(|word| word == "serve" || word == "demo");
    if !is_server {
        return Runtime::new();
    }
    // This fails only if it is blocked already.
    _ = block_signal(HANGUP.as_raw_value());
    let runtime = Runtime::new()?;
    // Tokio's handler stays for the life of the process, and serves whoever listens later.
    drop(runtime.block_on(async { signal(HANGUP) })?);
    thread::Builder::new().name("hangup".into()).spawn(|| {
        _ = unblock_signal(HANGUP.as_raw_value());
        loop {
            thread::park();
        }
    })?;
    Ok(runtime)
}
