//! Between bytes and a packet, whose header the caller has seen to be whole and of version 1.

#[cfg(not(keyfold_small))]
mod lite;
#[cfg(any(keyfold_small, test))]
mod small;

#[cfg(not(keyfold_small))]
pub(super) use lite::{decode, encode_head};
#[cfg(keyfold_small)]
pub(super) use small::{decode, encode_head};
