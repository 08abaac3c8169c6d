//! The CoAP door: from datagrams to whole requests, and from responses back to datagrams.

mod protected;
mod service;
mod socket;
mod transport;

pub(crate) use service::Service;
pub(crate) use socket::Route;
pub(crate) use transport::{Finished, Transport};
