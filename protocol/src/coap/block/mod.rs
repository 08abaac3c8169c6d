//! Block-wise transfers (RFC 7959). They work on messages, so they serve inside OSCORE and outside.

mod client;
mod download;
mod option;
mod plan;
mod server;
mod upload;

use alloc::vec::Vec;

pub use client::{Transfer, TransferError};
pub use option::{Block, BlockError, BlockSize};
pub use plan::ResponsePlan;
pub use server::{BlockLimits, BlockServer, Incoming};
use zeroize::Zeroizing;

/// A body that may hold keys (invariant 7).
type Body = Zeroizing<Vec<u8>>;

/// Grows by hand, because a `Vec` that reallocates leaves its old bytes behind.
fn append(body: &mut Body, bytes: &[u8]) {
    let len = body.len() + bytes.len();
    if len > body.capacity() {
        let mut larger = Vec::with_capacity(len.next_power_of_two());
        larger.extend_from_slice(body);
        *body = larger.into();
    }
    body.extend_from_slice(bytes);
}
