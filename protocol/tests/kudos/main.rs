//! Key updates, ID updates and usage limits, through the public interface.

#![allow(clippy::unwrap_used)]

mod bad_input;
mod deadlocks;
mod examples;
mod id_update;
mod limits;
mod modes;
mod peer;
mod policy;
mod simulation;
