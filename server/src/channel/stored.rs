//! A channel's keys as the database holds them, before sealing: a CBOR array that starts with the
//! version of its format.

use keyfold_protocol::Secret;
use keyfold_protocol::cose::{AeadAlg, HkdfAlg};
use keyfold_protocol::oscore::{Id, Material};
use minicbor::bytes::ByteSlice;

const VERSION: u8 = 1;

type Fields<'a> = (
    u8,
    &'a ByteSlice,
    &'a ByteSlice,
    &'a ByteSlice,
    &'a ByteSlice,
    Option<&'a ByteSlice>,
    i64,
    i64,
);

pub(crate) fn encode_new(material: &Material) -> Secret {
    let fields: Fields<'_> = (
        VERSION,
        material.master_secret.expose().into(),
        material.master_salt.expose().into(),
        material.sender_id.as_bytes().into(),
        material.recipient_id.as_bytes().into(),
        material.id_context.as_deref().map(Into::into),
        material.aead.id(),
        material.hkdf.id(),
    );
    // Sized ahead, so that growing leaves no copy of the secret behind. Writing to it cannot fail.
    let mut bytes = Vec::with_capacity(minicbor::len(fields));
    let _ = minicbor::encode(fields, &mut bytes);
    bytes.into()
}

pub(super) fn decode(stored: &Secret) -> Option<Material> {
    let Ok((VERSION, secret, salt, sender, recipient, id_context, aead, hkdf)) =
        minicbor::decode::<Fields<'_>>(stored.expose())
    else {
        return None;
    };
    Some(Material {
        master_secret: secret.to_vec().into(),
        master_salt: salt.to_vec().into(),
        sender_id: Id::new(sender)?,
        recipient_id: Id::new(recipient)?,
        id_context: id_context.map(|bytes| bytes.to_vec()),
        aead: AeadAlg::from_id(aead)?,
        hkdf: HkdfAlg::from_id(hkdf)?,
    })
}
