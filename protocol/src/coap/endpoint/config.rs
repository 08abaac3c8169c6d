use core::time::Duration;

/// MAX_LATENCY (RFC 7252, section 4.8.2).
const MAX_LATENCY: Duration = Duration::from_secs(100);

/// The transmission parameters (RFC 7252, section 4.8) and the caps of an endpoint's tables.
#[derive(Clone, Debug)]
pub struct EndpointConfig {
    pub ack_timeout: Duration,
    /// ACK_RANDOM_FACTOR, as the most that is added to the first timeout: 50 stands for 1.5.
    pub ack_random_percent: u8,
    pub max_retransmit: u8,
    /// How long a confirmable request waits for its response before it gets an empty ACK.
    pub ack_delay: Duration,
    /// Received messages that the application has yet to answer. Past this, requests get 5.03.
    pub max_open: usize,
    /// Answered messages remembered for deduplication. Past this, the oldest are forgotten.
    pub max_remembered: usize,
    /// The total size of the replies stored for deduplication.
    pub max_remembered_bytes: usize,
    /// Confirmable messages awaiting an ACK. Past this, sending fails.
    pub max_in_flight: usize,
    /// Peers with a Message ID counter. Past this, the longest idle restarts at a random ID.
    pub max_peers: usize,
}

impl Default for EndpointConfig {
    fn default() -> Self {
        Self {
            ack_timeout: Duration::from_secs(2),
            ack_random_percent: 50,
            max_retransmit: 4,
            ack_delay: Duration::from_secs(1),
            max_open: 1 << 15,
            max_remembered: 1 << 17,
            max_remembered_bytes: 32 << 20,
            max_in_flight: 1 << 18,
            max_peers: 1 << 18,
        }
    }
}

impl EndpointConfig {
    /// MAX_TRANSMIT_WAIT: by then a confirmable message has been acknowledged or has timed out.
    pub fn max_transmit_wait(&self) -> Duration {
        self.longest_wait(u32::from(self.max_retransmit) + 1)
    }

    /// EXCHANGE_LIFETIME. It never falls below the standard's, which the peer may be using.
    pub fn exchange_lifetime(&self) -> Duration {
        let span = self.longest_wait(self.max_retransmit.into());
        (span + 2 * MAX_LATENCY + self.ack_timeout).max(Duration::from_secs(247))
    }

    pub(super) fn first_timeout(&self, random: u32) -> Duration {
        let spread = self.ack_timeout * self.ack_random_percent.into() / 100;
        self.ack_timeout + spread * (random % 1025) / 1024
    }

    fn longest_wait(&self, attempts: u32) -> Duration {
        self.first_timeout(1024) * (2u32.saturating_pow(attempts) - 1)
    }
}
