//! Verifying requests and responses (sections 7.2, 7.4, 8.4 and 8.6).

use alloc::boxed::Box;
use core::time::Duration;

use super::context::{EpochState, GroupContext};
use super::header::RequestId;
use super::object::{Object, algorithm_of};
use super::recipients::cached;
use super::send::Sealed;
use super::window::{Challenge, Verdict, Window};
use super::{
    Exchange, Gid, Header, Incoming, Mode, Origin, ProtectError, Refusal, Response, Role, SenderId,
    Synchronisation, Wanted,
};
use crate::coap::{Code, Message, OptionNumber};
use crate::cose::CryptoError;
use crate::oscore::{PartialIv, merge};

/// A received message, with what it claims or implies about itself.
#[derive(Clone, Copy)]
struct Claim<'a> {
    outer: &'a Message,
    mode: Mode,
    request: &'a RequestId,
    gid: &'a Gid,
    sender: &'a SenderId,
    partial_iv: Option<PartialIv>,
}

impl GroupContext {
    /// Verifies a request in either mode. Only an authentic one moves a replay window.
    pub fn unprotect_request(
        &mut self,
        outer: &Message,
        now: Duration,
    ) -> Result<(Message, Incoming), Refusal> {
        self.expire(now);
        let (mode, request) = Header::of_request(outer)?;
        let RequestId { gid, sender, partial_iv } = &request;
        let claim =
            Claim { outer, mode, request: &request, gid, sender, partial_iv: Some(*partial_iv) };
        let (message, origin, _) = self.open(claim)?;

        let method = self.synchronisation_with(&origin);
        let echo = message.options.get(OptionNumber::ECHO);
        let verdict = self.window(&request)?.admit(*partial_iv, method, echo, now);
        let is_current = origin.epoch == self.material().epoch;
        let mut incoming = Incoming { origin, request, nonce_free_in: None };
        match verdict {
            Verdict::Deliver { first_time } => {
                incoming.nonce_free_in = (first_time && is_current).then_some(self.generation);
                Ok((message, incoming))
            }
            Verdict::Baseline => Err(Refusal::Baseline),
            // Challenges end with their epoch (section 9).
            Verdict::Challenge(_) if !is_current => Err(Refusal::OldEpoch(incoming.origin.epoch)),
            Verdict::Challenge(open) => {
                let (sealed, sent) =
                    self.challenge(&mut incoming, open, now).map_err(Refusal::CannotChallenge)?;
                self.window(&incoming.request)?.challenged(incoming.request.partial_iv, sent);
                Err(self.refusal_with(sealed))
            }
        }
    }

    /// Verifies a response in either mode. After a refusal the exchange is as it was, and goes on.
    ///
    /// A 4.01 with an Echo option is a challenge: send the request again with that option, to that
    /// member alone, in pairwise mode if the group has it.
    pub fn unprotect_response(
        &mut self,
        outer: &Message,
        exchange: &mut Exchange,
        now: Duration,
    ) -> Result<Response, Refusal> {
        self.expire(now);
        let Header { mode, gid, sender, partial_iv } = Header::of_response(outer)?;
        let request = &exchange.request;
        let sender = sender.as_ref().or(exchange.target.as_ref().map(|(id, _)| id));
        let sender = sender.ok_or(Refusal::Invalid("the response names no sender"))?;
        let claim = Claim { outer, mode, request, gid: &request.gid, sender, partial_iv };
        let (message, origin, serial) = match (&gid, partial_iv) {
            (Some(gid), None) if *gid != request.gid => {
                Err(Refusal::Invalid("a response under new keys has no Partial IV"))
            }
            (Some(gid), _) => self.open(Claim { gid, ..claim }),
            (None, None) => self.open(claim),
            (None, Some(_)) => self.open_in_any_epoch(claim),
        }?;
        let response = Response { message, origin };
        exchange.admit(&response, serial, partial_iv)?;
        Ok(response)
    }

    /// A server need not name a new Gid in more than one response (section 7.3).
    fn open_in_any_epoch(&mut self, claim: Claim<'_>) -> Result<(Message, Origin, u64), Refusal> {
        if *claim.gid == self.material().gid {
            return self.open(claim);
        }
        let current = self.material().gid.clone();
        match self.open(Claim { gid: &current, ..claim }) {
            Err(Refusal::WrongKey) => {
                let retained = self.retained.as_ref().map(|(old, _)| old.keys.material.gid.clone());
                self.open(Claim { gid: retained.as_ref().unwrap_or(claim.gid), ..claim })
            }
            result => result,
        }
    }

    /// Authenticates and decrypts, and checks the sender's role. Also returns the sender's serial.
    fn open(&mut self, claim: Claim<'_>) -> Result<(Message, Origin, u64), Refusal> {
        let Claim { outer, mode, request, gid, sender, partial_iv } = claim;
        let is_request = outer.code.is_request();
        let EpochState { keys, recipients } = match &mut self.retained {
            _ if *gid == self.current.keys.material.gid => &mut self.current,
            Some((old, _)) if *gid == old.keys.material.gid => old,
            _ => {
                let unknown = || Refusal::UnknownGid(gid.clone());
                return Err(self.past_epoch(gid).map_or_else(unknown, Refusal::OldEpoch));
            }
        };
        let (common, own) = (&self.common, self.own.as_ref().map(|own| &own.sender));
        if mode == Mode::Pairwise && own.is_none() {
            return Err(Refusal::ModeUnavailable(mode));
        }
        let alg = algorithm_of(outer, mode, &common.parameters)?;
        if own.is_some_and(|own| own.id == *sender) {
            return Err(Refusal::OwnMessage);
        }
        if sender.as_bytes().len() > common.parameters.max_sender_id_len() {
            return Err(Refusal::Invalid("its kid is too long for a Sender ID"));
        }
        let peer =
            self.peers.get_mut(sender).ok_or_else(|| Refusal::UnknownSender(sender.clone()))?;
        let credential = peer.credential.clone();
        let object =
            Object { common, outer, request, gid, sender, credential: &credential, partial_iv };

        let message = recipients.with(sender, |window, derived| {
            if is_request {
                window.check(request.partial_iv)?;
            }
            let aad = object.external_aad();
            let (key, ciphertext) = match (mode, &keys.signature_encryption, own) {
                (Mode::Group, Some(hiding_key), _) => {
                    let ciphertext = object.verify(hiding_key, &aad)?;
                    (cached(&mut derived.group, || keys.group_key(sender))?, ciphertext)
                }
                (Mode::Pairwise, _, Some(own)) => {
                    let key = cached(&mut derived.pairwise_from, || {
                        let (theirs, shared) = peer.agree(&own.identity, &mut self.wanted)?;
                        keys.pairwise_key(sender, [theirs, own.identity.credential()], shared)
                    })?;
                    (key, outer.payload.as_slice())
                }
                _ => return Err(Refusal::ModeUnavailable(mode)),
            };
            let plaintext = object.decrypt((alg, key), &keys.common_iv, &aad, ciphertext)?;
            let message = merge(outer, plaintext.expose())?;
            let (role, has_right_code) = match is_request {
                true => (Role::Requester, message.code.is_request()),
                false => (Role::Responder, message.code.is_response()),
            };
            if !peer.roles.has(role) {
                return Err(Refusal::Forbidden { sender: sender.clone(), role });
            }
            has_right_code.then_some(message).ok_or(Refusal::Invalid("its inner code is wrong"))
        })?;
        let (is_manager, epoch) = (peer.is_manager, keys.material.epoch);
        let origin = Origin { sender: sender.clone(), credential, is_manager, mode, epoch };
        Ok((message, origin, peer.serial as u64))
    }

    fn synchronisation_with(&self, origin: &Origin) -> Synchronisation {
        let may_respond = self.sender().is_some_and(|own| own.roles.has(Role::Responder));
        match self.policy.synchronisation {
            _ if origin.is_manager => Synchronisation::BestEffort,
            Synchronisation::Echo if !may_respond => Synchronisation::Baseline,
            method => method,
        }
    }

    /// The protected 4.01 that asks for the `open` challenge, or for a new one.
    fn challenge(
        &mut self,
        incoming: &mut Incoming,
        open: Option<Challenge>,
        now: Duration,
    ) -> Result<(Sealed, Challenge), ProtectError> {
        let challenge = open.map_or_else(|| self.challenger.issue(now), Ok)?;
        let mut response = Message::new(Code::UNAUTHORIZED);
        response.options.add(OptionNumber::ECHO, challenge.echo);
        let mode = self.parameters().pairwise_mode.map_or(Mode::Group, |_| Mode::Pairwise);
        Ok((self.seal_response(&response, incoming, mode)?, challenge))
    }

    /// Hands a challenge over: signed if it needs that, or else for an external key to sign.
    fn refusal_with(&mut self, challenge: Sealed) -> Refusal {
        let is_external = self.sender().is_some_and(|own| own.identity.key().is_external());
        match challenge {
            Sealed::Unsigned(unsigned) if is_external => {
                self.wanted = Some(Box::new(Wanted::Challenge(unsigned)));
                Refusal::CannotChallenge(CryptoError::PrivateKey.into())
            }
            sealed => self.sign(sealed).map_or_else(Refusal::CannotChallenge, |challenge| {
                Refusal::NeedsEcho { challenge }
            }),
        }
    }

    /// The window for a request that has just been opened.
    fn window(&mut self, request: &RequestId) -> Result<&mut Window, Refusal> {
        let epoch = self.epochs_mut().find(|epoch| epoch.keys.material.gid == request.gid);
        let recipient = epoch.and_then(|epoch| epoch.recipients.get(&request.sender));
        let lost = || Refusal::UnknownSender(request.sender.clone());
        recipient.map(|recipient| &mut recipient.window).ok_or_else(lost)
    }
}
