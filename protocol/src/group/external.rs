//! Working with a private key that is [elsewhere](crate::cose::PrivateKey::external), and answers
//! later.

use super::GroupContext;
use crate::Secret;
use crate::coap::Message;
use crate::cose::{CryptoError, KeyOperation, PublicKey, SIGNATURE_LEN};

/// A message in group mode that lacks only its signature. It has taken its sequence number.
#[derive(Debug)]
pub struct Unsigned {
    pub(super) message: Message,
    pub(super) operation: KeyOperation,
    /// What hides the signature (section 4.2).
    pub(super) keystream: Secret,
}

impl Unsigned {
    pub fn operation(&self) -> &KeyOperation {
        &self.operation
    }

    /// The message to send, given the answer to [`Self::operation`].
    pub fn finish(mut self, signature: &Secret) -> Result<Message, CryptoError> {
        if signature.expose().len() != SIGNATURE_LEN {
            return Err(CryptoError::Length);
        }
        let pairs = signature.expose().iter().zip(self.keystream.expose());
        self.message.payload.extend(pairs.map(|(byte, mask)| byte ^ mask));
        Ok(self.message)
    }
}

/// What a call failed for want of.
#[derive(Debug)]
#[non_exhaustive]
pub enum Wanted {
    /// The Diffie-Hellman secret shared with this key. Give it to
    /// [`GroupContext::set_agreement`], and repeat the call.
    Agreement(PublicKey),
    /// The signature of an Echo challenge, in a group without the pairwise mode. Send it as that of
    /// [`Refusal::NeedsEcho`](super::Refusal::NeedsEcho), and do not repeat the call.
    Challenge(Unsigned),
}

impl GroupContext {
    /// With an external key, ask this after each error of protecting or verifying. If it gives
    /// something, that is the cause, whatever the error says.
    pub fn take_wanted(&mut self) -> Option<Wanted> {
        self.wanted.take().map(|wanted| *wanted)
    }

    /// Keeps the secret that this member's key shares with `peer`, for as long as both stay.
    pub fn set_agreement(&mut self, peer: &PublicKey, shared: Secret) {
        let holders = self.peers.values_mut().filter(|held| held.credential.public_key() == peer);
        holders.for_each(|holder| holder.shared = Some(shared.clone()));
    }
}
