//! The CoAP layer through its public API, in virtual time.

#![cfg(test)]

mod blockwise;
mod endpoint;
mod lossy;
mod options;
mod parsers;
mod retransmission;
mod support;
mod transfer;
