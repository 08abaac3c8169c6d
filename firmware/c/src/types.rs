//! What crosses the boundary. These comments become those of the header.

use core::ffi::{c_char, c_int, c_void};

/// The longest datagram that is taken. The manager is asked for blocks of 512 bytes.
pub const KEYFOLD_MAX_DATAGRAM: usize = 640;
/// The length of the credential that `keyfold_credential` makes.
pub const KEYFOLD_CREDENTIAL_LEN: usize = 85;

/// Roles, to be combined with `|`.
pub const KEYFOLD_REQUESTER: u8 = 2;
pub const KEYFOLD_RESPONDER: u8 = 4;
pub const KEYFOLD_MONITOR: u8 = 8;

/// CoAP's methods, and some response codes. Any other is `class << 5 | detail`.
pub const KEYFOLD_GET: u8 = 1;
pub const KEYFOLD_POST: u8 = 2;
pub const KEYFOLD_PUT: u8 = 3;
pub const KEYFOLD_DELETE: u8 = 4;
pub const KEYFOLD_CHANGED: u8 = 0x44;
pub const KEYFOLD_CONTENT: u8 = 0x45;
pub const KEYFOLD_BAD_REQUEST: u8 = 0x80;
pub const KEYFOLD_NOT_FOUND: u8 = 0x84;
pub const KEYFOLD_METHOD_NOT_ALLOWED: u8 = 0x85;

/// The outcome of a call, or the reason for an event. Those marked "stops" end the member as a
/// power cut would, and `keyfold_start` takes it up again from flash.
#[repr(u8)]
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Ok,
    /// A pointer is null, or a value is out of range.
    BadArgument,
    /// The member is stopped, was started twice, or was called from a callback.
    BadState,
    /// The device's key is not on P-256, or does not match its credential.
    BadKey,
    /// A credential is malformed, or of a kind that the build leaves out.
    BadCredential,
    /// Stops. The memory that was given is used up.
    NoMemory,
    /// Stops. `random` failed.
    NoRandom,
    /// Stops. The flash failed, or a later release has written it.
    FlashFailed,
    /// Stops. The records do not fit into half of the flash.
    FlashFull,
    /// Stops. There is a fault in this library.
    Internal,
    /// The flash had decayed. It was erased, and the member joins anew.
    FlashDamaged,
    /// The manager does not answer.
    NoAnswer,
    /// The manager asks to wait.
    Busy,
    /// The manager refused. The event's `message` has its code.
    Refused,
    /// There is no secure channel: the device is not enrolled, or the manager's credential is wrong.
    NoChannel,
    /// The group needs an algorithm or a format that this device or build lacks.
    Unsuitable,
    /// The device is not in that group, or no longer.
    NotMember,
    /// The group is inactive.
    Inactive,
    /// The group's key has expired, and the manager has not given a new one.
    Expired,
    /// The device lacks the role, or the group lacks the mode.
    NotAllowed,
    /// A table is full, or a datagram is too long.
    Limit,
    /// A message is a replay, or its sender must first answer a challenge.
    NotFresh,
    /// A message is malformed or forged, or is of another group or sender.
    NotAuthentic,
    /// Anything else.
    Failed,
}

/// An IP address and a UDP port.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Address {
    /// IPv6, or IPv4 as ::ffff:a.b.c.d.
    pub ip: [u8; 16],
    /// In the host's byte order.
    pub port: u16,
    /// The interface of a link-local address.
    pub scope: u32,
}

/// The device's P-256 key: either `private_key`, or else `public_key` with `sign` and `agree`.
///
/// The callbacks get the `context` of the configuration. They return 1 with the answer written, -1
/// for a failure, or 0 for "not yet": the same question then comes again at each `keyfold_poll`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Key {
    /// 32 bytes.
    pub private_key: *const u8,
    /// 65 bytes: 4, x and y.
    pub public_key: *const u8,
    /// ECDSA: from a SHA-256 hash, the 64 bytes of r and s.
    pub sign: Option<
        unsafe extern "C" fn(context: *mut c_void, hash: *const u8, signature: *mut u8) -> c_int,
    >,
    /// ECDH: from a public key of 65 bytes, the 32 bytes of x.
    pub agree: Option<
        unsafe extern "C" fn(context: *mut c_void, peer: *const u8, shared: *mut u8) -> c_int,
    >,
}

/// A region of NOR flash for the member alone. Each callback is complete when it returns true.
///
/// Never copy its content to another device, or put an older content back: nonces would repeat.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Flash {
    /// An even number of pages. 16 KiB suit a group with 32 peers.
    pub size: u32,
    pub page_size: u32,
    /// A power of two up to 32. Writes are aligned to it, and none is repeated before an erasure.
    pub write_size: u32,
    pub read: Option<
        unsafe extern "C" fn(context: *mut c_void, offset: u32, bytes: *mut u8, len: usize) -> bool,
    >,
    pub write: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            offset: u32,
            bytes: *const u8,
            len: usize,
        ) -> bool,
    >,
    /// Sets the page at `offset` to 0xff.
    pub erase: Option<unsafe extern "C" fn(context: *mut c_void, offset: u32) -> bool>,
}

/// What the member needs. Only `memory` and `context` must outlive `keyfold_start`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Config {
    pub manager: Address,
    /// What `keyfold identity show` prints, as bytes.
    pub manager_credential: *const u8,
    pub manager_credential_len: usize,
    pub key: Key,
    /// The credential that is enrolled. Null stands for that of `keyfold_credential`.
    pub credential: *const u8,
    pub credential_len: usize,
    /// The most roles that the device takes of those that it is granted.
    pub roles: u8,
    /// The most groups that it is in at once. Zero stands for 1.
    pub max_groups: u8,
    /// The most credentials that it holds for each group. Zero stands for 32. Others are fetched
    /// when they are needed.
    pub max_peers: u16,
    /// The longest request that it takes, as a whole datagram. Zero stands for 256 bytes, of which
    /// the protection takes up to 100. Anyone can make it hold about seven times this.
    pub max_request: u16,
    /// The longest answer that it takes from the manager. Zero stands for 1,024 bytes. Credentials
    /// are fetched ahead only if all that it lacks fit, at about 100 bytes each.
    pub max_answer: u16,
    /// All the memory that the member uses, apart from the caller's stack.
    pub memory: *mut c_void,
    pub memory_len: usize,
    pub flash: Flash,
    /// Given to each callback.
    pub context: *mut c_void,
    /// Milliseconds on a clock that does not go back or wrap. It may start anew at each boot.
    pub now: Option<unsafe extern "C" fn(context: *mut c_void) -> u64>,
    /// Bytes that nobody can predict, and that differ at each boot.
    pub random:
        Option<unsafe extern "C" fn(context: *mut c_void, bytes: *mut u8, len: usize) -> bool>,
    /// Sends a datagram, always from the same port. A failure counts as a loss.
    pub send: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            to: *const Address,
            datagram: *const u8,
            len: usize,
        ),
    >,
}

/// A CoAP request or response.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Message {
    pub code: u8,
    /// Of a request: `/light` or `/light?level=3&fade`. Percent escapes are as in a URI.
    pub path: *const c_char,
    pub has_content_format: bool,
    pub content_format: u16,
    pub payload: *const u8,
    pub payload_len: usize,
}

/// What names a member within a group.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct SenderId {
    pub len: u8,
    pub bytes: [u8; 7],
}

/// What has happened. Ignore the kinds that you do not know.
#[repr(u8)]
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum EventKind {
    /// Nothing is left to do. Poll again after a datagram, an answer of the key, or `wait_ms`.
    Idle,
    /// An authentic, fresh request: `group`, `epoch`, `message`, `from`, `sender` and `pairwise`.
    /// `keyfold_respond` may answer it before the next poll.
    Request,
    /// A response to `keyfold_send`: `ticket`, and the fields of a request but for `group`.
    Response,
    /// The device is in `group`, and something of it may be new: `epoch`, `roles`, `active`, `peers`,
    /// and its own ID as `sender`.
    Member,
    /// The device is out of `group`, whose keys are erased. It waits for another grant.
    Ended,
    /// Something has failed, and will be tried again: `reason`, and perhaps `group`.
    Setback,
    /// A datagram was not delivered: `from` and `reason`.
    Dropped,
}

/// Its pointers are never null, and last until the next `keyfold_poll` or until the member stops.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Event {
    pub kind: EventKind,
    pub reason: Status,
    pub wait_ms: u32,
    pub group: *const c_char,
    pub epoch: u64,
    pub roles: u8,
    pub active: bool,
    pub peers: usize,
    pub ticket: u32,
    pub message: Message,
    pub from: Address,
    pub sender: SenderId,
    pub pairwise: bool,
}
