//! The Group OSCORE engine, through its public interface.

#![cfg(test)]

mod bad_input;
mod certificates;
mod checker;
mod epochs;
mod external;
mod modes;
mod setup;
mod support;
mod synchronisation;
