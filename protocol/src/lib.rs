//! The protocols of Keyfold, without I/O.
//!
//! Nothing here opens a socket or reads a clock: time and randomness are arguments. That keeps the
//! crate usable on a microcontroller, and lets tests run peers in virtual time.

#![no_std]

extern crate alloc;
#[cfg(test)]
extern crate std;

pub mod ace;
pub mod coap;
pub mod cose;
pub mod credential;
pub mod edhoc;
pub mod group;
pub mod kudos;
pub mod lkh;
pub mod oscon;
pub mod oscore;
pub mod provisional;

mod cbor;
mod secret;
mod wire;

pub use secret::Secret;
