//! The settings of devices' channels.

use clap::{Args, value_parser};

use crate::audit::Retention;

#[derive(Args, Clone, Copy)]
pub(crate) struct ChannelSettings {
    /// How long a channel's keys may serve, such as 365d.
    #[arg(long, env = "KEYFOLD_CHANNEL_MAX_AGE", value_name = "TIME", default_value = "forever")]
    pub(crate) channel_max_age: Retention,

    /// How many of the manager's messages a channel's keys may protect.
    #[arg(long, env = "KEYFOLD_CHANNEL_MAX_MESSAGES", value_name = "COUNT")]
    #[arg(default_value = "1048576", value_parser = value_parser!(u32).range(16..=1 << 20))]
    pub(crate) channel_max_messages: u32,

    /// How many failed decryptions they may go through. With an 8-byte tag it is 16384 at most.
    #[arg(long, env = "KEYFOLD_CHANNEL_MAX_FAILURES", value_name = "COUNT")]
    #[arg(default_value = "1048576", value_parser = value_parser!(u32).range(16..=1 << 20))]
    pub(crate) channel_max_failures: u32,

    /// With more CoAP requests than this under way, new handshakes are put off with 5.03.
    #[arg(long, env = "KEYFOLD_MAX_BACKLOG", value_name = "COUNT", default_value = "4096")]
    #[arg(value_parser = value_parser!(u32).range(1..=16_384))]
    pub(crate) max_backlog: u32,
}
