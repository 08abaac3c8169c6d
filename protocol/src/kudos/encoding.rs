//! The stored form of a channel's state: a CBOR sequence that starts with its version.

use alloc::boxed::Box;
use alloc::vec::Vec;

use minicbor::Decoder;
use minicbor::data::Type;

use super::id_update::{IdUpdate, PeerOffer, Progress};
use super::key_update::Nonces;
use super::limits::Usage;
use super::state::Candidate;
use super::{State, Support};
use crate::Secret;
use crate::cbor::{self, Encoder, Written};
use crate::cose::{AeadAlg, HkdfAlg};
use crate::oscore::{Error, Id, KudosField, Material, ReplayWindow};

const VERSION: u8 = 1;
/// The stored number of each is its index.
const SUPPORT: [Support; 4] = [Support::None, Support::Full, Support::Stateless, Support::AnyMode];

impl State {
    /// The bytes to store. They hold the Master Secret.
    pub fn encode(&self) -> Secret {
        // A buffer that grew would leave copies of the secret behind (invariant 7).
        cbor::encode_within(2048, |e| self.write(e)).into()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Error> {
        let mut decoder = Decoder::new(bytes);
        Self::read(&mut decoder)
            .filter(|_| decoder.position() == bytes.len())
            .ok_or(Error::StoredState)
    }

    fn write<'e>(&self, e: &'e mut Encoder) -> Written<'e> {
        let Usage { messages, failures, kudos_messages } = self.usage;
        let peer = SUPPORT.iter().take_while(|support| **support != self.peer).count();
        write_material(e.u8(VERSION)?, &self.material)?;
        e.u64(self.origin)?.u64(self.born)?.u64(self.generation)?;
        e.u32(messages)?.u32(failures)?.u32(kudos_messages)?.u8(peer as u8)?;
        write_list(e, self.bootstrap.as_slice(), |e, material| write_material(e, material))?;
        write_list(e, self.offer.as_slice(), |e, offer| e.bytes(offer.as_bytes()))?;
        write_list(e, &self.candidates, |e, Candidate { nonces, leads, .. }| {
            e.bytes(nonces.own.as_bytes())?.bytes(nonces.peer.as_bytes())?.bool(*leads)
        })?;
        write_list(e, &self.spent, |e, nonce| e.bytes(nonce.as_bytes()))?;
        write_list(e, self.id_update.as_slice(), write_id_update)?;
        write_list(e, &self.used_ids, |e, id| e.bytes(id.as_bytes()))
    }

    fn read(d: &mut Decoder<'_>) -> Option<Self> {
        d.u8().ok().filter(|version| *version == VERSION)?;
        Some(Self {
            material: read_material(d)?,
            origin: d.u64().ok()?,
            born: d.u64().ok()?,
            generation: d.u64().ok()?,
            usage: Usage {
                messages: d.u32().ok()?,
                failures: d.u32().ok()?,
                kudos_messages: d.u32().ok()?,
            },
            peer: *SUPPORT.get(usize::from(d.u8().ok()?))?,
            bootstrap: read_list(d, read_material)?.pop().map(Box::new),
            offer: read_list(d, read_nonce)?.pop(),
            candidates: read_list(d, |d| {
                let nonces = Nonces { own: read_nonce(d)?, peer: read_nonce(d)? };
                Some(Candidate { nonces, leads: d.bool().ok()?, window: ReplayWindow::default() })
            })?,
            spent: read_list(d, read_nonce)?,
            id_update: read_list(d, read_id_update)?.pop(),
            used_ids: read_list(d, read_id)?,
        })
    }
}

fn write_material<'e>(e: &'e mut Encoder, material: &Material) -> Written<'e> {
    e.bytes(material.master_secret.expose())?.bytes(material.master_salt.expose())?;
    e.bytes(material.sender_id.as_bytes())?.bytes(material.recipient_id.as_bytes())?;
    match &material.id_context {
        Some(context) => e.bytes(context)?,
        None => e.null()?,
    };
    e.i64(material.aead.id())?.i64(material.hkdf.id())
}

fn read_material(d: &mut Decoder<'_>) -> Option<Material> {
    Some(Material {
        master_secret: d.bytes().ok()?.into(),
        master_salt: d.bytes().ok()?.into(),
        sender_id: read_id(d)?,
        recipient_id: read_id(d)?,
        id_context: match d.datatype().ok()? {
            Type::Null => d.null().ok().map(|()| None)?,
            _ => Some(d.bytes().ok()?.into()),
        },
        aead: AeadAlg::from_id(d.i64().ok()?)?,
        hkdf: HkdfAlg::from_id(d.i64().ok()?)?,
    })
}

fn write_id_update<'e>(e: &'e mut Encoder, update: &IdUpdate) -> Written<'e> {
    let Progress { sent, acks_sent, acks_received } = update.progress;
    write_list(e.bytes(update.own.as_bytes())?, update.peer.as_slice(), |e, peer| {
        e.bytes(peer.id.as_bytes())?.u64(peer.origin)?.u64(peer.place.0)?.u64(peer.place.1)
    })?;
    e.bool(update.in_use)?.u8(sent)?.u8(acks_sent)?.u8(acks_received)
}

fn read_id_update(d: &mut Decoder<'_>) -> Option<IdUpdate> {
    let read_offer = |d: &mut Decoder<'_>| {
        let (id, origin) = (read_id(d)?, d.u64().ok()?);
        Some(PeerOffer { id, origin, place: (d.u64().ok()?, d.u64().ok()?) })
    };
    Some(IdUpdate {
        own: read_id(d)?,
        peer: read_list(d, read_offer)?.pop(),
        in_use: d.bool().ok()?,
        progress: Progress {
            sent: d.u8().ok()?,
            acks_sent: d.u8().ok()?,
            acks_received: d.u8().ok()?,
        },
    })
}

fn read_id(d: &mut Decoder<'_>) -> Option<Id> {
    Id::new(d.bytes().ok()?)
}

fn read_nonce(d: &mut Decoder<'_>) -> Option<KudosField> {
    KudosField::from_bytes(d.bytes().ok()?).ok()
}

/// A count, then the items. An optional value is a list of at most one.
fn write_list<'e, T>(
    e: &'e mut Encoder,
    items: &[T],
    write: impl for<'a> Fn(&'a mut Encoder, &T) -> Written<'a>,
) -> Written<'e> {
    items.iter().try_fold(e.u64(items.len() as u64)?, write)
}

fn read_list<T>(
    d: &mut Decoder<'_>,
    read: impl Fn(&mut Decoder<'_>) -> Option<T>,
) -> Option<Vec<T>> {
    (0..d.u8().ok()?).map(|_| read(d)).collect()
}
