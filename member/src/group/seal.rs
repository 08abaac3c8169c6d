//! Content that is protected by itself, for the whole group (docs/oscon.md).

use alloc::vec::Vec;
use core::time::Duration;

use keyfold_protocol::group::{ProtectError, Refusal};
use keyfold_protocol::oscon::{Content, Context, Form, Replays, Sealed, Sender};
use keyfold_protocol::oscore::Sequence;

use super::changes;
use crate::{GroupId, Member, Result};

impl Member {
    /// Makes an OSCON object, which members can open until the next rekey. Store what there is to
    /// store before the object leaves the device (invariant 2).
    pub fn seal(
        &mut self,
        now: Duration,
        group: GroupId,
        form: Form,
        content: &Content,
    ) -> Result<Vec<u8>> {
        self.acting(now, |member| {
            let now = member.cx.io.now;
            let held = member.membership(group)?;
            held.check_sending(now)?;
            let own = held.context.sender().cloned().ok_or(ProtectError::Silent)?;
            let sequence = &mut Sequence::new(held.lease(1));
            let (parameters, material) = (held.context.parameters(), held.context.material());
            let sender = Sender { id: &own.id, key: own.identity.key(), sequence };
            Ok(Context { parameters, material }.seal(form, sender, content)?)
        })
    }

    /// Checks an object, and records it so that it opens only once. Store that before acting on it.
    /// If its Gid or sender is unknown, [`Self::look_up`] may help.
    pub fn open(&mut self, now: Duration, group: GroupId, sealed: &Sealed) -> Result<Content> {
        self.acting(now, |member| {
            let (now, id) = (member.cx.io.now, sealed.sender_id());
            let held = member.membership(group)?;
            held.check_receiving(now)?;
            let context = &held.context;
            let (parameters, material) = (context.parameters(), context.material());
            if *sealed.gid() != material.gid {
                return Err(Refusal::UnknownGid(sealed.gid().clone()).into());
            }
            let own = context.sender().filter(|own| own.id == *id);
            let peer = context.peer(id).filter(|_| held.hears(id)).map(|(theirs, _)| theirs);
            let credential = own.map(|own| own.identity.credential()).or(peer);
            let key = credential.ok_or_else(|| Refusal::UnknownSender(id.clone()))?.public_key();
            let mut replays = match held.replays.as_slice() {
                [] => Replays::default(),
                stored => Replays::decode(stored)?,
            };
            let content = Context { parameters, material }.open(sealed, key, &mut replays)?;
            held.replays = replays.encode();
            held.changes |= changes::KEY;
            Ok(content)
        })
    }
}
