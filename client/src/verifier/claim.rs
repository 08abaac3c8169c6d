//! Judging one message (draft-ietf-core-oscore-groupcomm-28, section 7.5). Nothing here asks anyone.

use keyfold_protocol::coap::Packet;
use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::{
    Epoch, Gid, Header, Mode, Refusal, Role, Roles, SenderId, SignatureChecker,
};
use keyfold_protocol::lkh::MANAGER_SENDER_ID;

use super::{Reason, Verdict};

/// A datagram that looks like a group message. Nothing in it is authentic before it is judged.
#[derive(Clone, Debug)]
pub struct Claim {
    pub packet: Packet,
    pub header: Header,
    /// For a response, the header of its request.
    pub request: Option<Header>,
}

/// What is known of the group that has, or had, a claim's Gid.
pub struct Evidence {
    pub group: String,
    /// The epoch of that Gid.
    pub epoch: Epoch,
    /// `None` if the group has been deleted.
    pub current: Option<Epoch>,
    /// For `epoch` and those after it, in order, as far as their keys are kept.
    pub checkers: Vec<(Epoch, SignatureChecker)>,
    /// Every credential that the claim's Sender ID has had, the latest first.
    pub signers: Vec<Signer>,
}

/// A credential under one Sender ID.
#[derive(Clone, Debug)]
pub struct Signer {
    pub credential: Credential,
    pub roles: Roles,
    /// The last epoch in which members may accept it, once the ID or the credential is given up.
    pub last_epoch: Option<Epoch>,
    /// Whether its holder has left the group, or was evicted.
    pub removed: bool,
}

impl Signer {
    /// The Group Manager, if `id` is the one from which it announces rekeys.
    pub fn manager(id: &SenderId, credential: &Credential) -> Option<Self> {
        (id.as_bytes() == MANAGER_SENDER_ID).then(|| Self {
            credential: credential.clone(),
            roles: Role::Requester.into(),
            last_epoch: None,
            removed: false,
        })
    }
}

impl Claim {
    /// Reads a whole CoAP datagram. The error is the verdict on what is no group message.
    pub fn read(datagram: &[u8]) -> Result<Self, Box<Verdict>> {
        let foreign = |detail: String| Box::new(Verdict::unplaced(Reason::NotGroupOscore, detail));
        let packet = Packet::decode(datagram)
            .map_err(|error| foreign(format!("the datagram is not CoAP: {error}")))?;
        let header = Header::parse(&packet.message).map_err(|why| foreign(why.to_string()))?;
        let is_whole =
            header.gid.is_some() && header.sender.is_some() && header.partial_iv.is_some();
        if packet.message.code.is_request() && !is_whole {
            return Err(foreign(match header.mode {
                Mode::Group => "the request lacks its Gid, Sender ID or Partial IV".into(),
                Mode::Pairwise => "the request is protected with plain OSCORE".into(),
            }));
        }
        Ok(Self { packet, header, request: None })
    }

    pub fn is_request(&self) -> bool {
        self.packet.message.code.is_request()
    }

    /// The message's own Gid, or else its request's.
    pub fn gid(&self) -> Option<&Gid> {
        self.header.gid.as_ref().or_else(|| self.request.as_ref()?.gid.as_ref())
    }

    /// `evidence` is `None` if the Gid is unknown.
    pub fn judge(&self, evidence: Option<&Evidence>) -> Verdict {
        let verdict = match (self.header.mode, evidence) {
            (Mode::Pairwise, Some(_)) => Verdict::unplaced(
                Reason::PairwiseMode,
                "a message in pairwise mode has no signature: only its recipient can check it",
            ),
            (Mode::Pairwise, None) => Verdict::unplaced(
                Reason::PairwiseMode,
                "the message is in pairwise mode or plain OSCORE, and has no signature",
            ),
            _ if !self.is_request() && self.request.is_none() => Verdict::unplaced(
                Reason::MissingRequest,
                "a response can be checked only together with its request",
            ),
            (Mode::Group, Some(evidence)) => self.check(evidence),
            (Mode::Group, None) => {
                let gid = self.gid().map(Gid::to_string).unwrap_or_default();
                Verdict::unplaced(Reason::UnknownGid, format!("no known group has the Gid {gid}"))
            }
        };
        let epoch = verdict.epoch.or(evidence.map(|known| known.epoch));
        Verdict { group: evidence.map(|known| known.group.clone()), epoch, ..verdict }
    }

    fn check(&self, evidence: &Evidence) -> Verdict {
        let Some(id) = &self.header.sender else {
            return Verdict::unplaced(Reason::UnknownSender, "the response names no sender");
        };
        // A response with its own nonce need not name the newer Gid that it uses (section 7.3).
        let may_be_later = self.header.gid.is_none() && self.header.partial_iv.is_some();
        let checkers = || evidence.checkers.iter();
        let has_key = checkers().any(|(epoch, _)| *epoch == evidence.epoch);
        for (epoch, checker) in checkers().filter(|(e, _)| may_be_later || *e == evidence.epoch) {
            for signer in &evidence.signers {
                match self.verify(checker, &signer.credential) {
                    Ok(()) => return self.weigh(id, signer, *epoch, evidence.current),
                    Err(Refusal::WrongKey) => {}
                    Err(why) => return Verdict::unplaced(Reason::BadSignature, why),
                }
            }
        }
        let (reason, detail) = match evidence.current {
            None => (Reason::OldEpoch, "the group has been deleted, with its keys".into()),
            Some(current) if !has_key && current == evidence.epoch => {
                (Reason::BadSignature, "the group does not use the group mode".into())
            }
            _ if !has_key => {
                let epoch = evidence.epoch;
                (Reason::OldEpoch, format!("epoch {epoch} is over, and too old to be checked"))
            }
            _ if evidence.signers.is_empty() => {
                (Reason::UnknownSender, format!("no credential is known for Sender ID {id}"))
            }
            _ => (
                Reason::BadSignature,
                format!("it was signed with the wrong key for Sender ID {id}, or was altered"),
            ),
        };
        Verdict::unplaced(reason, detail)
    }

    fn verify(&self, checker: &SignatureChecker, signer: &Credential) -> Result<(), Refusal> {
        match self.request.as_ref().filter(|_| !self.is_request()) {
            Some(request) => checker.check_response(&self.packet.message, request, signer),
            None => checker.check_request(&self.packet.message, signer),
        }
    }

    /// Whether members would accept a message whose signature holds.
    fn weigh(&self, id: &SenderId, by: &Signer, epoch: Epoch, current: Option<Epoch>) -> Verdict {
        let role = if self.is_request() { Role::Requester } else { Role::Responder };
        let (reason, but) = match by.last_epoch {
            _ if by.removed => {
                (Some(Reason::RemovedSender), ", but its sender is no longer a member".into())
            }
            Some(last) if last < epoch => (
                Some(Reason::RemovedSender),
                format!(", but Sender ID {id} with that credential ended with epoch {last}"),
            ),
            _ if !by.roles.has(role) => {
                (Some(Reason::RoleViolation), format!(", but its sender is no {}", role.name()))
            }
            _ if current != Some(epoch) => {
                (Some(Reason::OldEpoch), format!(", but epoch {epoch} is over"))
            }
            Some(_) => (None, "; its sender has since taken a new Sender ID or key".into()),
            None => (None, String::new()),
        };
        Verdict {
            reason,
            detail: format!("the signature holds{but}"),
            group: None,
            epoch: Some(epoch),
            signer: Some(by.credential.clone()),
        }
    }
}
