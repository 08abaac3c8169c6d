//! Content that is protected by itself, for the whole group (docs/oscon.md).

use keyfold_protocol::group::{ProtectError, Refusal};
use keyfold_protocol::oscon::{Content, Context, Form, Sealed, Sender};
use keyfold_protocol::oscore::Sequence;

use super::Group;
use crate::Result;

impl Group {
    /// Makes an OSCON object, which members can open until the next rekey.
    pub fn seal(&self, form: Form, content: &Content) -> Result<Vec<u8>> {
        self.shared.with(|held| {
            held.check_sending()?;
            let own = held.context.sender().cloned().ok_or(ProtectError::Silent)?;
            let sequence = &mut Sequence::new(held.lease(1)?);
            let (parameters, material) = (held.context.parameters(), held.context.material());
            let sender = Sender { id: &own.id, key: own.identity.key(), sequence };
            Ok(Context { parameters, material }.seal(form, sender, content)?)
        })
    }

    /// Checks an object, and records it so that it opens only once. Look at its form first: any
    /// member can have made one that is not signed.
    pub async fn open(&self, sealed: &Sealed) -> Result<Content> {
        let (shared, id) = (&self.shared, sealed.sender_id());
        let attempt = || {
            shared.with(|held| {
                held.check_receiving()?;
                let context = &held.context;
                let (parameters, material) = (context.parameters(), context.material());
                if *sealed.gid() != material.gid {
                    return Err(Refusal::UnknownGid(sealed.gid().clone()).into());
                }
                let own = context.sender().filter(|own| own.id == *id);
                let credential = own.map(|own| own.identity.credential());
                let credential = credential.or(context.peer(id).map(|(theirs, _)| theirs));
                let key =
                    credential.ok_or_else(|| Refusal::UnknownSender(id.clone()))?.public_key();
                let replays = &mut held.progress.replays;
                let content = Context { parameters, material }.open(sealed, key, replays)?;
                held.save()?;
                Ok(content)
            })
        };
        shared.mending(attempt).await
    }
}
