//! EDHOC, through its public interface.

#![cfg(test)]

mod external;
mod handshakes;
mod pair;
mod properties;
mod refusals;
mod traces;
mod transport;
mod vectors;
