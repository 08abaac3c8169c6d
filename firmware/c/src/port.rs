//! The maker's callbacks and pointers, behind safe interfaces.

use core::convert::Infallible;
use core::ffi::{CStr, c_char, c_void};
use core::net::{IpAddr, Ipv6Addr, SocketAddr, SocketAddrV6};
use core::task::Poll;
use core::time::Duration;

use keyfold_flash::Error as FlashError;
use keyfold_member::KeyHolder;
use keyfold_member::protocol::Secret;
use keyfold_member::protocol::cose::{
    CryptoError, KeyOperation, PrivateKey, PublicKey, SIGNATURE_LEN,
};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::{Address, Config, Status, runtime};

/// A configuration whose callbacks can be called. Its other pointers are not used.
#[derive(Clone, Copy)]
pub(crate) struct Port(&'static Config);

// SAFETY: the header allows one thread at a time.
unsafe impl Send for Port {}

impl Port {
    /// The callbacks must be as the header describes them, for as long as the member runs.
    pub(crate) unsafe fn new(config: &Config) -> Result<Self, Status> {
        let Config { key, flash, now, random, send, .. } = config;
        let has_key = !key.private_key.is_null() || (key.sign.is_some() && key.agree.is_some());
        let has_flash = flash.read.is_some() && flash.write.is_some() && flash.erase.is_some();
        if !(has_key && has_flash && now.is_some() && random.is_some() && send.is_some()) {
            return Err(Status::BadArgument);
        }
        // It goes with the member's memory, as does everything that refers to it.
        Ok(Self(alloc::boxed::Box::leak((*config).into())))
    }

    pub(crate) fn now(self) -> Duration {
        // SAFETY: see `new`.
        Duration::from_millis(self.0.now.map_or(0, |now| unsafe { now(self.context()) }))
    }

    pub(crate) fn send(self, to: SocketAddr, datagram: &[u8]) {
        if let Some(send) = self.0.send {
            // SAFETY: see `new`.
            unsafe { send(self.context(), &to.into(), datagram.as_ptr(), datagram.len()) }
        }
    }

    fn context(self) -> *mut c_void {
        self.0.context
    }
}

impl keyfold_flash::Flash for Port {
    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), FlashError> {
        let (context, len) = (self.context(), bytes.len());
        // SAFETY: see `new`.
        done(
            self.0.flash.read.map(|read| unsafe { read(context, offset, bytes.as_mut_ptr(), len) }),
        )
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), FlashError> {
        let (context, len) = (self.context(), bytes.len());
        // SAFETY: see `new`.
        done(self.0.flash.write.map(|write| unsafe { write(context, offset, bytes.as_ptr(), len) }))
    }

    fn erase(&mut self, offset: u32) -> Result<(), FlashError> {
        // SAFETY: see `new`.
        done(self.0.flash.erase.map(|erase| unsafe { erase(self.context(), offset) }))
    }
}

fn done(outcome: Option<bool>) -> Result<(), FlashError> {
    if outcome == Some(true) { Ok(()) } else { Err(FlashError::Device) }
}

impl rand_core::TryRng for Port {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        rand_core::utils::next_word_via_fill(self)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        rand_core::utils::next_word_via_fill(self)
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        let (context, len) = (self.context(), bytes.len());
        // SAFETY: see `new`.
        match self.0.random.map(|random| unsafe { random(context, bytes.as_mut_ptr(), len) }) {
            Some(true) => Ok(()),
            _ => runtime::abandon(Status::NoRandom),
        }
    }
}

impl rand_core::TryCryptoRng for Port {}

/// The device's key, which is either here or behind the callbacks.
pub(crate) struct Holder {
    pub(crate) port: Port,
    pub(crate) key: PrivateKey,
}

impl KeyHolder for Holder {
    fn perform(&mut self, operation: &KeyOperation) -> Poll<Result<Secret, CryptoError>> {
        if !self.key.is_external() {
            return Poll::Ready(self.key.perform(operation));
        }
        let (Config { key, context, .. }, mut input) = (self.port.0, [4; 65]);
        let (callback, len) = match operation {
            KeyOperation::Sign(message) => {
                input[..32].copy_from_slice(&Sha256::digest(message));
                (key.sign, SIGNATURE_LEN)
            }
            KeyOperation::Agree(peer) => (write_point(peer, &mut input).and(key.agree), 32),
            _ => (None, 0),
        };
        let mut answer = Zeroizing::new([0; SIGNATURE_LEN]);
        // SAFETY: see `new`. Both buffers have room for either operation.
        match callback.map(|call| unsafe { call(*context, input.as_ptr(), answer.as_mut_ptr()) }) {
            Some(0) => Poll::Pending,
            Some(1) => Poll::Ready(Ok(answer[..len].into())),
            _ => Poll::Ready(Err(CryptoError::PrivateKey)),
        }
    }
}

fn write_point(key: &PublicKey, point: &mut [u8; 65]) -> Option<()> {
    point[1..33].copy_from_slice(key.x());
    point[33..].copy_from_slice(key.y()?);
    Some(())
}

impl From<SocketAddr> for Address {
    fn from(address: SocketAddr) -> Self {
        let (ip, scope) = match address {
            SocketAddr::V4(address) => (address.ip().to_ipv6_mapped(), 0),
            SocketAddr::V6(address) => (*address.ip(), address.scope_id()),
        };
        Self { ip: ip.octets(), port: address.port(), scope }
    }
}

impl From<Address> for SocketAddr {
    fn from(Address { ip, port, scope }: Address) -> Self {
        match Ipv6Addr::from(ip).to_canonical() {
            IpAddr::V6(ip) => SocketAddrV6::new(ip, port, 0, scope).into(),
            ip => Self::new(ip, port),
        }
    }
}

/// `start` must be null, or point to `len` bytes that stay as they are during `'a`.
pub(crate) unsafe fn bytes<'a>(start: *const u8, len: usize) -> Result<&'a [u8], Status> {
    match (start.is_null(), len) {
        (_, 0) => Ok(&[]),
        // SAFETY: as the caller promises.
        (false, ..=0xffff) => Ok(unsafe { core::slice::from_raw_parts(start, len) }),
        _ => Err(Status::BadArgument),
    }
}

/// As [`bytes`], for what ends in a zero byte.
pub(crate) unsafe fn text<'a>(start: *const c_char) -> Result<&'a [u8], Status> {
    // SAFETY: as the caller promises.
    (!start.is_null())
        .then(|| unsafe { CStr::from_ptr(start) }.to_bytes())
        .ok_or(Status::BadArgument)
}
