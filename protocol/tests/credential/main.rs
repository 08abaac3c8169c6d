//! Credentials, through their public interface.

#![cfg(test)]

mod ccs;
mod certificates;
mod chains;
mod maker;
mod properties;
