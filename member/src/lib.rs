//! A member of Group OSCORE groups, as one state machine without I/O. docs/member.md is its manual.
//!
//! Datagrams, the time and randomness go into a [`Member`]. After each call, its driver
//!
//! 1. stores each [`Member::poll_write`], and says so with [`Member::written`];
//! 2. sends each [`Member::poll_transmit`];
//! 3. acts on each [`Member::poll_event`];
//! 4. waits for a datagram, or until [`Member::poll_timeout`].
//!
//! No datagram or event comes out while anything is left to store, so no order of these calls can
//! repeat a nonce (invariant 2). Every `now` is the time since any one moment, on a clock that does
//! not go back.

#![no_std]

extern crate alloc;

mod backoff;
mod config;
mod connection;
mod error;
mod event;
mod grants;
mod group;
mod io;
mod key_holder;
mod link;
mod member;
mod requests;
mod storage;
mod talk;
mod time;

pub use backoff::Backoff;
pub use config::{Access, Certify, Config, Edhoc, GroupKey, JoinOptions, Limits};
pub use connection::Renewal;
pub use error::{Ending, Error, Result};
pub use event::{Event, GroupId, Status, Ticket};
pub use key_holder::KeyHolder;
pub use keyfold_protocol as protocol;
pub use link::{Arrival, Route, Serves, Socket, Transmit, refusal};
pub use member::Member;
pub use storage::{Part, Saved, Write};
pub use talk::{Destination, Request};
