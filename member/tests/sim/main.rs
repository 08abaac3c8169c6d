//! Members and a small manager in virtual time, over links that delay and lose datagrams.

#![allow(clippy::unwrap_used)]

mod grants;
mod links;
mod manager;
mod node;
mod rooms;
mod sender_ids;
mod storage;
mod talk;
mod world;
