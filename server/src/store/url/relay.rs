//! A socket on which sqlx is given sessions that are already logged in.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use sqlx::postgres::PgConnectOptions;
use subtle::ConstantTimeEq;
use tokio::net::UnixListener;
use tokio::time::{sleep, timeout};

use super::dial::{Dialler, Request};
use super::target::Target;
use super::wire::{self, Failure, Stream};

const BUFFER: usize = 32 << 10;
const INTRODUCTION: Duration = Duration::from_secs(10);

/// Serves until the process ends. Other processes can reach the socket, so sqlx shows a random
/// ticket in place of a user's name.
pub(super) fn start(target: Target, options: PgConnectOptions) -> io::Result<PgConnectOptions> {
    let ticket = hex::encode(rand::random::<[u8; 32]>());
    let (folder, on_disk) = if cfg!(target_os = "linux") {
        // The abstract namespace needs no writable folder, and leaves nothing behind.
        (PathBuf::from(format!("\0keyfold-{:032x}", rand::random::<u128>())), None)
    } else {
        let folder = tempfile::tempdir()?;
        (folder.path().to_owned(), Some(folder))
    };
    let listener = UnixListener::bind(folder.join(format!(".s.PGSQL.{}", options.get_port())))?;
    let options = options.socket(folder).username(&ticket);
    let shared = Arc::new((Dialler::new(target), ticket));
    tokio::spawn(async move {
        let _kept = on_disk;
        loop {
            let Ok((near, _)) = listener.accept().await else {
                sleep(Duration::from_millis(100)).await;
                continue;
            };
            let shared = shared.clone();
            tokio::spawn(async move { carry(Box::new(near), &shared.0, &shared.1).await });
        }
    });
    Ok(options)
}

/// Whatever ends a session, sqlx sees its connection closed.
async fn carry(mut near: Stream, dialler: &Dialler, ticket: &str) -> Option<()> {
    let startup = timeout(INTRODUCTION, wire::receive_untagged(&mut near)).await.ok()?.ok()?;
    let session = match request(&startup, ticket) {
        Some(request) => dialler.open(&request).await,
        None => Err(Failure::refused("this socket is for Keyfold alone")),
    };
    let session = match session {
        Ok(session) => session,
        Err(failure) => return wire::send(&mut near, &failure.encode()).await.ok(),
    };
    wire::send(&mut near, &session.greeting).await.ok()?;
    // The end of either direction ends both: a server that has vanished never closes its half.
    let ((from_near, mut to_near), (from_far, mut to_far)) =
        (tokio::io::split(near), tokio::io::split(session.stream));
    let mut from_near = tokio::io::BufReader::with_capacity(BUFFER, from_near);
    let mut from_far = tokio::io::BufReader::with_capacity(BUFFER, from_far);
    tokio::select! {
        _ = tokio::io::copy_buf(&mut from_near, &mut to_far) => None,
        _ = tokio::io::copy_buf(&mut from_far, &mut to_near) => None,
    }
}

/// From the body of a StartupMessage.
fn request<'a>(startup: &'a [u8], ticket: &str) -> Option<Request<'a>> {
    let words: Vec<_> = str::from_utf8(startup.get(4..)?).ok()?.split('\0').collect();
    let mut settings: Vec<_> = words.chunks_exact(2).map(|pair| (pair[0], pair[1])).collect();
    let value = |key| settings.iter().find(|(name, _)| *name == key).map(|(_, value)| *value);
    let (shown, database) = (value("user")?, value("database")?);
    // The target has the user and the options, PGOPTIONS included.
    settings.retain(|(name, _)| !["", "user", "options"].contains(name));
    bool::from(shown.as_bytes().ct_eq(ticket.as_bytes())).then_some(Request { database, settings })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_ticket_gets_a_session() {
        let startup = b"\0\x03\0\0user\0ticket\0database\0keys\0options\0-c a=b\0\0";
        assert_eq!(request(startup, "ticket").unwrap().settings, [("database", "keys")]);
        assert!(request(startup, "another").is_none());
        assert!(request(b"\0", "ticket").is_none());
    }
}
