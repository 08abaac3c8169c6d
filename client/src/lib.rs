//! A Group OSCORE member for Keyfold and other Group Managers. docs/member.md is its manual.
//!
//! A [`Member`] is one device. It joins groups, and each [`Group`] sends, serves and follows
//! rekeys. Beneath it, a [`Connection`] carries any request to the manager. A [`Fleet`] is many
//! members in one process. A [`verifier::Verifier`] checks signatures from outside a group.
//!
//! What a member does is decided by the state machine of `keyfold-member`. This crate gives it
//! sockets, a clock and a state directory.

mod backoff;
mod connection;
mod engine;
mod error;
mod fleet;
mod group;
mod join;
mod member;
mod net;
mod store;
pub mod verifier;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use backoff::Backoff;
pub use connection::{Access, Connection, Edhoc, Observation, Renewal};
pub use error::{Dropped, Ending, Error, Result};
pub use fleet::{Fleet, Simulated};
pub use group::{Group, Listen, MAX_PAYLOAD, Observer, Reply, Request, Responses, Server, Status};
pub use join::{Changes, GroupKey, JoinOptions, Rekeying};
pub use keyfold_protocol as protocol;
pub use member::{Member, Options};
pub use net::{Interface, Network, resolve};
pub use store::Store;

/// State is stored before it is used, so a panic elsewhere leaves nothing half done.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Seconds since 1970.
fn unix_time() -> u64 {
    std::time::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_secs())
}
