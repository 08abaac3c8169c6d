//! The Keyfold server and its command line. docs/architecture.md shows how the modules fit together.

mod accounts;
mod api_client;
mod audit;
mod backup;
mod bench;
mod bus;
mod channel;
mod cli;
mod clock;
mod cluster;
mod coap;
mod commissioning;
mod dashboard;
mod data_dir;
mod delivery;
mod demo;
mod first_start;
mod http;
mod key_file;
mod manager;
mod metrics;
mod postgres;
mod rate;
mod resources;
mod sequence_clock;
mod server;
mod spreadsheet;
mod storage;
mod store;
mod sync;
mod text;
mod witness;
mod workers;

pub use cli::main;
