//! Protecting requests and responses (sections 7.1, 7.3, 8.3 and 8.5).

use alloc::vec::Vec;

use super::context::{EpochState, GroupContext, Own};
use super::header::RequestId;
use super::object::Object;
use super::recipients::cached;
use super::{Exchange, Incoming, Mode, Origin, ProtectError, Role, SenderId, Unsigned};
use crate::coap::{Message, OptionNumber};
use crate::oscore::{self, OscoreOption, PartialIv, split};

/// An encrypted message. In group mode it has yet to be signed.
#[allow(clippy::large_enum_variant, reason = "it is only ever returned")]
pub(super) enum Sealed {
    Whole(Message),
    Unsigned(Unsigned),
}

impl Sealed {
    fn unsigned(self) -> Result<Unsigned, ProtectError> {
        match self {
            Self::Unsigned(unsigned) => Ok(unsigned),
            Self::Whole(_) => Err(ProtectError::ModeUnavailable(Mode::Group)),
        }
    }
}

impl GroupContext {
    /// Protects a request that every member can read. To repeat it, send the same bytes again.
    pub fn protect_group_request(
        &mut self,
        request: &Message,
    ) -> Result<(Message, Exchange), ProtectError> {
        let (sealed, exchange) = self.seal_request(request, None)?;
        Ok((self.sign(sealed)?, exchange))
    }

    /// As [`Self::protect_group_request`], for a private key that may be elsewhere.
    pub fn draft_group_request(
        &mut self,
        request: &Message,
    ) -> Result<(Unsigned, Exchange), ProtectError> {
        let (sealed, exchange) = self.seal_request(request, None)?;
        Ok((sealed.unsigned()?, exchange))
    }

    /// Protects a request that only the member `to` can read.
    pub fn protect_pairwise_request(
        &mut self,
        request: &Message,
        to: &SenderId,
    ) -> Result<(Message, Exchange), ProtectError> {
        let (sealed, exchange) = self.seal_request(request, Some(to))?;
        Ok((self.sign(sealed)?, exchange))
    }

    /// Protects a response or a notification with the current keys, in either mode.
    ///
    /// The first response uses the request's nonce where that is safe, and then takes no sequence
    /// number. In pairwise mode the requester must be a peer still, under any Sender ID.
    pub fn protect_response(
        &mut self,
        response: &Message,
        incoming: &mut Incoming,
        mode: Mode,
    ) -> Result<Message, ProtectError> {
        let sealed = self.seal_response(response, incoming, mode)?;
        self.sign(sealed)
    }

    /// As [`Self::protect_response`] in group mode, for a private key that may be elsewhere.
    pub fn draft_group_response(
        &mut self,
        response: &Message,
        incoming: &mut Incoming,
    ) -> Result<Unsigned, ProtectError> {
        self.seal_response(response, incoming, Mode::Group)?.unsigned()
    }

    pub(super) fn sign(&self, sealed: Sealed) -> Result<Message, ProtectError> {
        match sealed {
            Sealed::Whole(message) => Ok(message),
            Sealed::Unsigned(unsigned) => {
                let key = self.sender().ok_or(ProtectError::Silent)?.identity.key();
                let signature = key.perform(unsigned.operation())?;
                Ok(unsigned.finish(&signature)?)
            }
        }
    }

    pub(super) fn seal_response(
        &mut self,
        response: &Message,
        incoming: &mut Incoming,
        mode: Mode,
    ) -> Result<Sealed, ProtectError> {
        if !response.code.is_response() {
            return Err(oscore::Error::WrongCode.into());
        }
        let to = (mode == Mode::Pairwise).then(|| self.find_again(&incoming.origin)).transpose()?;
        let generation = self.generation;
        let own = self.own_as(Role::Responder, mode)?;
        let parts = split(response)?;
        // Invariant 2: once, and only if no earlier process can have answered this request.
        let nonce_is_free =
            incoming.nonce_free_in.take() == Some(generation) && own.first_leased == Some(0);
        let partial_iv = if nonce_is_free { None } else { Some(own.sequence.take()?) };
        self.seal(parts, &incoming.request, partial_iv, to.as_ref())
    }

    fn seal_request(
        &mut self,
        request: &Message,
        to: Option<&SenderId>,
    ) -> Result<(Sealed, Exchange), ProtectError> {
        // Anyone could redirect it to a member that it was not meant for (section 9).
        let echoes = request.options.has(OptionNumber::ECHO);
        if echoes && to.is_none() && self.parameters().pairwise_mode.is_some() {
            return Err(ProtectError::EchoInGroupMode);
        }
        if !request.code.is_request() {
            return Err(oscore::Error::WrongCode.into());
        }
        let target = to.map(|id| match self.peers.get(id) {
            Some(peer) => Ok((id.clone(), peer.credential.clone())),
            None => Err(ProtectError::UnknownPeer(id.clone())),
        });
        let gid = self.material().gid.clone();
        let own = self.own_as(Role::Requester, mode_for(to))?;
        let (target, parts) = (target.transpose()?, split(request)?);
        let id = RequestId { gid, sender: own.sender.id.clone(), partial_iv: own.sequence.take()? };
        let protected = self.seal(parts, &id, Some(id.partial_iv), to)?;
        Ok((protected, Exchange::new(id, request, target)))
    }

    /// The Sender Context, if this member may send in that role and mode.
    fn own_as(&mut self, role: Role, mode: Mode) -> Result<&mut Own, ProtectError> {
        let own = self.own.as_mut().ok_or(ProtectError::Silent)?;
        if !own.sender.roles.has(role) {
            return Err(ProtectError::Forbidden(role));
        }
        self.common.parameters.aead(mode).ok_or(ProtectError::ModeUnavailable(mode))?;
        Ok(own)
    }

    /// The Sender ID that the sender of an earlier message has now.
    fn find_again(&self, origin: &Origin) -> Result<SenderId, ProtectError> {
        let same_id = self.peers.get_key_value(&origin.sender);
        let found = same_id
            .into_iter()
            .chain(self.peers.iter())
            .find(|(_, peer)| peer.credential.public_key() == origin.credential.public_key());
        found
            .map(|(id, _)| id.clone())
            .ok_or_else(|| ProtectError::UnknownPeer(origin.sender.clone()))
    }

    /// Protects a message for the member `to`, or else for the group.
    fn seal(
        &mut self,
        (mut outer, mut buffer): (Message, Vec<u8>),
        request: &RequestId,
        partial_iv: Option<PartialIv>,
        to: Option<&SenderId>,
    ) -> Result<Sealed, ProtectError> {
        let Self { common, own, peers, wanted, current: EpochState { keys, recipients }, .. } =
            self;
        let Own { sender, group_key, .. } = own.as_mut().ok_or(ProtectError::Silent)?;
        let (gid, credential, mode) =
            (&keys.material.gid, sender.identity.credential(), mode_for(to));
        let alg = common.parameters.aead(mode).ok_or(ProtectError::ModeUnavailable(mode))?;

        // A response always names its sender, and its Gid if that is not the request's. The client
        // can then follow any change, whichever responses it has missed (section 7.3).
        let names_gid = outer.code.is_request() || *gid != request.gid;
        let option = OscoreOption {
            partial_iv,
            kid_context: names_gid.then_some(gid.as_bytes()),
            kid: Some(sender.id.as_bytes()),
            group: mode == Mode::Group,
            ..OscoreOption::default()
        };
        outer.options.add(OptionNumber::OSCORE, option.encode().map_err(oscore::Error::from)?);

        let id = &sender.id;
        let object =
            Object { common, outer: &outer, request, gid, sender: id, credential, partial_iv };
        let aad = object.external_aad();
        if let Some(to) = to {
            let peer = peers.get_mut(to).ok_or_else(|| ProtectError::UnknownPeer(to.clone()))?;
            recipients.with(to, |_, derived| {
                let key = cached(&mut derived.pairwise_to, || {
                    let (theirs, shared) = peer.agree(&sender.identity, wanted)?;
                    keys.pairwise_key(id, [credential, theirs], shared)
                })?;
                object.encrypt((alg, key), &keys.common_iv, &aad, &mut buffer)
            })?;
            Ok(Sealed::Whole(Message { payload: buffer, ..outer }))
        } else {
            let hiding_key =
                keys.signature_encryption.as_ref().ok_or(ProtectError::ModeUnavailable(mode))?;
            let key = cached(group_key, || keys.group_key(id))?;
            object.encrypt((alg, key), &keys.common_iv, &aad, &mut buffer)?;
            let (operation, keystream) = object.signing(hiding_key, &aad, &buffer)?;
            let message = Message { payload: buffer, ..outer };
            Ok(Sealed::Unsigned(Unsigned { message, operation, keystream }))
        }
    }
}

fn mode_for(to: Option<&SenderId>) -> Mode {
    if to.is_some() { Mode::Pairwise } else { Mode::Group }
}
