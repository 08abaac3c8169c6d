//! The key hierarchy of docs/multicast-rekeying.md.

mod rekeying;
mod secrecy;
mod world;
