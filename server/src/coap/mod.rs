//! The CoAP door: from datagrams to whole requests, and from responses back to datagrams.

mod protected;
mod route;
mod service;
mod socket;
mod transport;

pub(crate) use route::Route;
pub(crate) use service::Service;
pub(crate) use transport::{Finished, Transport};
