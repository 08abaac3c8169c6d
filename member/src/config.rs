//! What a device's maker decides.

use alloc::vec::Vec;
use core::net::SocketAddr;
use core::time::Duration;

use keyfold_protocol::ace::InputMaterial;
use keyfold_protocol::coap::BlockSize;
use keyfold_protocol::cose::PrivateKey;
use keyfold_protocol::credential::{Credential, CredentialError, Identity};
use keyfold_protocol::edhoc::{Method, Suite, Transfer};
use keyfold_protocol::group::{Policy, Roles};
use keyfold_protocol::kudos;
use keyfold_protocol::oscore::Material;

/// Makes a self-signed certificate.
pub type Certify = fn(PrivateKey) -> Result<Identity, CredentialError>;

/// How a member reaches its manager, and how it behaves in all its groups.
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    pub manager: SocketAddr,
    pub access: Access,
    pub limits: Limits,
    pub policy: Policy,
    /// What the keys of the channel to the manager may go through before they are renewed.
    pub channel_limits: kudos::Limits,
    /// Whether the device has storage. Without any, it must join anew at each start.
    pub durable: bool,
    /// Whether to follow rekeys in the background. Without it, call `refresh`.
    pub follow: bool,
    /// Whether to observe `active` as well as the key. Otherwise it is read at each refresh.
    pub observe_active: bool,
    /// Whether to fetch peers' credentials before they are needed, which keeps the group working
    /// while the manager is down. Otherwise each is fetched with its owner's first message.
    pub prefetch_credentials: bool,
    /// A response to a multicast request waits for a random part of this (RFC 7252, section 8.2).
    pub leisure: Duration,
    /// The largest block, for a link or a buffer that is known to be too small for 1,152 bytes.
    pub block_size: BlockSize,
    /// Whether `now` counts from 1970. A key that comes with `exp` alone can then expire too.
    pub clock_is_date: bool,
    /// For [`GroupKey::Generate`] in a group that takes X.509.
    pub certify: Option<Certify>,
}

impl Config {
    /// For a small device that stores its state and follows rekeys.
    pub fn new(manager: SocketAddr, access: Access) -> Self {
        Self {
            manager,
            access,
            limits: Limits::SMALL,
            policy: Policy::default(),
            channel_limits: kudos::Limits::default(),
            durable: true,
            follow: true,
            observe_active: true,
            prefetch_credentials: true,
            leisure: Duration::from_millis(100),
            block_size: BlockSize::MAX,
            clock_is_date: false,
            certify: None,
        }
    }
}

/// The caps on everything that a member keeps. Nothing is allocated before it is needed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Memberships. A further join fails.
    pub groups: usize,
    /// Credentials in each group. Past this one makes room, and is fetched again when needed.
    pub peers: usize,
    /// The bytes of a message that is put together from blocks. A longer one is refused.
    pub body: usize,
    /// A longer payload to another member goes in blocks, where blocks are allowed.
    pub payload: usize,
    /// Messages that wait for a key, a credential or a [`KeyHolder`](crate::KeyHolder).
    pub parked: usize,
    /// Received messages that are remembered, to tell a retransmission. The oldest makes room.
    pub remembered: usize,
    /// The bytes of the replies that are kept with them.
    pub remembered_bytes: usize,
    /// Messages that await an ACK or their turn. A further one is sent once, and at once.
    pub in_flight: usize,
    /// Requests to other members whose responses are wanted. The oldest makes room.
    pub exchanges: usize,
    /// Members that observe this one. A further one gets a plain response.
    pub observers: usize,
    /// The application's open calls and observations at the manager. A further one fails.
    pub calls: usize,
    /// Datagrams, and events that datagrams cause, which have not been polled. More are lost.
    pub queue: usize,
}

impl Limits {
    /// For a lamp or a switch.
    pub const SMALL: Self = Self {
        groups: 2,
        peers: 32,
        body: 2048,
        payload: 512,
        parked: 4,
        remembered: 8,
        remembered_bytes: 512,
        in_flight: 8,
        exchanges: 2,
        observers: 2,
        calls: 4,
        queue: 16,
    };

    /// For a gateway.
    pub const LARGE: Self = Self {
        groups: 1 << 12,
        peers: 1 << 20,
        body: 16 << 20,
        payload: 4096,
        parked: 32,
        remembered: 1024,
        remembered_bytes: 1 << 18,
        in_flight: 1 << 14,
        exchanges: 1 << 18,
        observers: 1024,
        calls: 1 << 18,
        queue: 1 << 15,
    };
}

/// How a device authenticates to its manager.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Access {
    Edhoc(Edhoc),
    /// An OSCORE secret that the operator enrolled. Key updates replace it in storage. Without
    /// storage, each start runs KUDOS without forward secrecy.
    PreShared(Material),
    /// What has become of a pre-shared secret in storage.
    Stored,
    /// What an Authorization Server issued under the OSCORE profile of ACE (RFC 9203).
    Token {
        access_token: Vec<u8>,
        material: InputMaterial,
    },
}

/// The device's side of an EDHOC handshake.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Edhoc {
    pub identity: Identity,
    /// The manager's credential for this method and suite. No other is accepted.
    pub manager: Credential,
    pub method: Method,
    pub suite: Suite,
    pub transfer: Transfer,
    /// Whether message_3 travels with the first request (RFC 9668), which saves a round trip.
    pub combined: bool,
}

impl Edhoc {
    /// Method 3 with suite 2, by reference, with the combined request.
    pub fn new(identity: Identity, manager: Credential) -> Self {
        let (method, suite) = (Method::StaticStatic, Suite::CcmP256);
        Self { identity, manager, method, suite, transfer: Transfer::ByReference, combined: true }
    }
}

/// What a device asks for when it joins.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct JoinOptions {
    /// Requester, responder, both, or monitor alone.
    pub roles: Roles,
    pub key: GroupKey,
    /// Whether to have keys sent to [its own address](crate::Member::set_own_address), instead of
    /// observing them.
    pub control: bool,
    /// Whether to take rekeys by multicast too, where the group offers that.
    pub key_hierarchy: bool,
}

impl Default for JoinOptions {
    fn default() -> Self {
        Self {
            roles: Roles::SENDERS,
            key: GroupKey::Generate,
            control: false,
            key_hierarchy: false,
        }
    }
}

/// The key with which a member signs and agrees on pairwise keys.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum GroupKey {
    /// A new one that suits the group.
    Generate,
    /// The key of the handshake. It needs no proof, so a join takes two round trips.
    Edhoc,
    Given(Identity),
}
