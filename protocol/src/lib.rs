//! The protocols of Keyfold, without I/O.
//!
//! Nothing here opens a socket or reads a clock: time and randomness are arguments. That keeps the
//! crate usable on a microcontroller, and lets tests run peers in virtual time.
//!
//! # A smaller build
//!
//! Every build has every algorithm, unless `RUSTFLAGS` has `--cfg keyfold_without="NAME"`:
//!
//! | Name | What is left out |
//! |---|---|
//! | `p256` | ES256 and ECDH on P-256 |
//! | `curve25519` | EdDSA and X25519 |
//! | `aes-gcm`, `chacha20` | Those AEAD algorithms |
//! | `other-ccm` | AES-CCM other than AES-CCM-16-64-128 |
//! | `sha512` | HKDF SHA-512 |
//! | `x509` | Certificates, with the types that issue and validate them |
//! | `proxy-uri` | Protecting a message with Proxy-Uri. Proxy-Scheme still serves |
//! | `id-update` | Updates of OSCORE IDs. A peer's offer is ignored |
//! | `tokens` | The types that check access tokens |
//!
//! What is left out is refused as unsupported, and its `from_id` gives `None`. With
//! `--cfg keyfold_small`, tables are sorted vectors and a peer's keys are derived for each message,
//! which suits some dozens of peers. A message may then have 16 options, and CBOR 16 levels.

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
mod collections;
mod secret;
mod wire;

pub use secret::Secret;
