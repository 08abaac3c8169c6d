//! Keyfold's member for programs in C, as a static library. include/keyfold.h is generated from
//! `exports.rs` and `types.rs`.

#![no_std]
#![allow(clippy::missing_safety_doc, reason = "each pointer is as the header describes it")]

extern crate alloc;

mod device;
#[allow(unsafe_code)]
mod exports;
#[allow(unsafe_code)]
mod jump;
mod path;
#[allow(unsafe_code)]
mod port;
#[allow(unsafe_code)]
mod runtime;
mod status;
mod types;

pub use exports::*;
pub use types::*;
