//! The functions that C calls. Every pointer is null, or is valid as the header describes it.

use alloc::vec::Vec;
use core::ffi::c_char;

use keyfold_flash::Geometry;
use keyfold_member::protocol::coap::{self, BlockSize, Code, OptionNumber};
use keyfold_member::protocol::cose::{Curve, PrivateKey, PublicKey};
use keyfold_member::protocol::credential::{Credential, Identity};
use keyfold_member::protocol::group::{self, Roles};
use keyfold_member::{Access, Arrival, Destination, Edhoc};
use sha2::{Digest, Sha256};

use crate::device::Device;
use crate::port::{Holder, Port, bytes, text};
use crate::{
    Address, Config, Event, KEYFOLD_CREDENTIAL_LEN, Key, Message, SenderId, Status, path, runtime,
};

/// Writes the `KEYFOLD_CREDENTIAL_LEN` bytes that the operator enrols for this key. They are
/// public, and always the same. The member must be stopped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn keyfold_credential(key: *const Key, credential: *mut u8) -> Status {
    // SAFETY: see the top of this file.
    runtime::with_scratch(&mut || unsafe {
        let (made, _) = identity(given(key)?, &[])?;
        let output = credential.cast::<[u8; KEYFOLD_CREDENTIAL_LEN]>();
        let made = made.credential().as_bytes().try_into().map_err(|_| Status::Internal)?;
        put(output, made)
    })
}

/// Starts the member from what the flash holds. From then on it joins what it is granted, and
/// follows rekeys and moves, as long as it is polled.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn keyfold_start(config: *const Config) -> Status {
    // SAFETY: see the top of this file.
    unsafe {
        let Ok(config) = given(config) else { return Status::BadArgument };
        runtime::start(config.memory.cast(), config.memory_len, &mut || {
            let port = Port::new(config)?;
            let flash = config.flash;
            let geometry = Geometry::new(flash.size, flash.page_size, flash.write_size);
            let roles = Roles::from_bits(config.roles.into()).filter(|roles| !roles.is_empty());
            let (geometry, roles) = geometry.zip(roles).ok_or(Status::BadArgument)?;

            let (own, key) =
                identity(&config.key, bytes(config.credential, config.credential_len)?)?;
            let manager = bytes(config.manager_credential, config.manager_credential_len)?;
            let manager = Credential::parse(manager).map_err(|_| Status::BadCredential)?;
            let owner = [own.credential().as_bytes(), manager.as_bytes()];
            let owner = Sha256::digest(owner.concat());
            let access = Access::Edhoc(Edhoc::new(own, manager));
            let mut settings = keyfold_member::Config::new(config.manager.into(), access);
            let or = |given: u16, usual| if given == 0 { usual } else { usize::from(given) };
            settings.limits.groups = or(config.max_groups.into(), 1);
            settings.limits.peers = or(config.max_peers, 32);
            settings.limits.body = or(config.max_answer, 1024);
            settings.limits.remembered = 4;
            settings.block_size = BlockSize::fitting(512);
            let max_request = or(config.max_request, 256);
            Device::new(Holder { port, key }, geometry, &owner, settings, roles, max_request)
        })
    }
}

/// Stops the member and wipes its memory. The flash is always up to date.
#[unsafe(no_mangle)]
pub extern "C" fn keyfold_stop() -> Status {
    runtime::stop()
}

/// Takes a datagram, and whether it came to a multicast address. Poll afterwards.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn keyfold_receive(
    from: *const Address,
    multicast: bool,
    datagram: *const u8,
    len: usize,
) -> Status {
    runtime::with_device(&mut |device| {
        // SAFETY: see the top of this file.
        let (from, datagram) = unsafe { ((*given(from)?).into(), bytes(datagram, len)?) };
        let arrival = if multicast { Arrival::multicast(from) } else { Arrival::unicast(from) };
        device.receive(arrival, datagram);
        Ok(())
    })
}

/// Stores and sends what is due, and gives the next event. Repeat it until that is
/// `KEYFOLD_EVENT_KIND_IDLE`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn keyfold_poll(event: *mut Event) -> Status {
    runtime::with_device(&mut |device| {
        // SAFETY: see the top of this file.
        unsafe {
            put(event, Event::NONE)?;
            put(event, device.poll()?)
        }
    })
}

/// Answers the request that the latest poll gave, in pairwise mode if the group has it. The next
/// poll sends the response, unless the request asked for none.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn keyfold_respond(response: *const Message) -> Status {
    runtime::with_device(&mut |device| {
        // SAFETY: see the top of this file.
        device.respond(&unsafe { message(given(response)?, false) }?)
    })
}

/// Makes a request, which the next poll sends: to all of the group at `to` if `peer` is null, and
/// else in pairwise mode. Responses to the latest two requests come as events with that `ticket`,
/// which may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn keyfold_send(
    group: *const c_char,
    to: *const Address,
    peer: *const SenderId,
    request: *const Message,
    ticket: *mut u32,
) -> Status {
    // SAFETY: see the top of this file.
    runtime::with_device(&mut |device| unsafe {
        let mut destination = Destination::new((*given(to)?).into());
        if let Some(SenderId { len, bytes }) = peer.as_ref() {
            let id = bytes.get(..usize::from(*len)).and_then(group::SenderId::new);
            destination.peer = Some(id.ok_or(Status::BadArgument)?);
        }
        let sent = device.send(text(group)?, destination, message(given(request)?, true)?)?;
        if ticket.is_null() { Ok(()) } else { put(ticket, sent) }
    })
}

/// How many bytes of `memory` have been needed since the latest start, gaps included.
#[unsafe(no_mangle)]
pub extern "C" fn keyfold_memory_peak() -> usize {
    runtime::peak()
}

/// A few words for a log. The text is static.
#[unsafe(no_mangle)]
pub extern "C" fn keyfold_status_text(status: u8) -> *const c_char {
    crate::status::text(status).as_ptr()
}

unsafe fn given<'a, T>(pointer: *const T) -> Result<&'a T, Status> {
    // SAFETY: see the top of this file.
    unsafe { pointer.as_ref() }.ok_or(Status::BadArgument)
}

unsafe fn put<T>(output: *mut T, value: T) -> Result<(), Status> {
    // SAFETY: see the top of this file.
    (!output.is_null()).then(|| unsafe { output.write(value) }).ok_or(Status::BadArgument)
}

/// Without a `credential` it makes a CCS, whose `kid` lets EDHOC refer to it. Devices are enrolled
/// under that CCS, so it must never change.
///
/// The member takes even a key in memory for an external one, and so writes no copy of it to flash.
unsafe fn identity(key: &Key, credential: &[u8]) -> Result<(Identity, PrivateKey), Status> {
    // SAFETY: see the top of this file.
    let key = unsafe {
        if key.private_key.is_null() {
            PublicKey::from_sec1(bytes(key.public_key, 65)?).map(PrivateKey::external)
        } else {
            PrivateKey::from_bytes(Curve::P256, bytes(key.private_key, 32)?)
        }
    };
    let key = key.map_err(|_| Status::BadKey)?;
    let credential = match credential {
        [] => Credential::new_ccs(key.public_key(), None, key.public_key().x().get(..4), None),
        given => Credential::parse(given).map_err(|_| Status::BadCredential)?,
    };
    let identity = Identity::new(PrivateKey::external(key.public_key().clone()), credential);
    Ok((identity.map_err(|_| Status::BadKey)?, key))
}

unsafe fn message(given: &Message, is_request: bool) -> Result<coap::Message, Status> {
    let mut message = coap::Message::new(Code(given.code));
    if !(if is_request { message.code.is_request() } else { message.code.is_response() }) {
        return Err(Status::BadArgument);
    }
    // SAFETY: see the top of this file.
    unsafe {
        message.payload = Vec::from(bytes(given.payload, given.payload_len)?);
        if is_request {
            path::read(text(given.path)?, &mut message.options).ok_or(Status::BadArgument)?;
        }
    }
    if given.has_content_format {
        message.options.set_uint(OptionNumber::CONTENT_FORMAT, given.content_format.into());
    }
    Ok(message)
}
