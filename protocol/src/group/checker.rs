use super::header::RequestId;
use super::object::{Common, Object, algorithm_of};
use super::{Gid, Header, Mode, Parameters, Refusal, SenderId, SetupError};
use crate::Secret;
use crate::coap::Message;
use crate::credential::Credential;
use crate::oscore::PartialIv;

/// Verifies who sent a group-mode message of one epoch, without being able to read it (section
/// 7.5). It keeps no state, so it accepts a replay.
///
/// The message's [`Header`] tells which checker and which credential to use.
#[derive(Clone, Debug)]
pub struct SignatureChecker {
    common: Common,
    gid: Gid,
    signature_encryption_key: Secret,
}

impl SignatureChecker {
    pub fn new(
        parameters: Parameters,
        gid: Gid,
        signature_encryption_key: Secret,
        manager: Credential,
    ) -> Result<Self, SetupError> {
        parameters.group_mode.ok_or(SetupError::NeedsGroupMode)?;
        Ok(Self { common: Common { parameters, manager }, gid, signature_encryption_key })
    }

    /// Checks that the holder of `sender` signed this request.
    pub fn check_request(&self, request: &Message, sender: &Credential) -> Result<(), Refusal> {
        let (mode, id) = Header::of_request(request)?;
        self.expect(mode, Some(&id.gid))?;
        self.verify(request, &id, (&id.sender, Some(id.partial_iv)), sender)
    }

    /// Checks that the holder of `sender` signed this response to the request with that header.
    ///
    /// A response to a pairwise request may name no sender. If it has its own Partial IV all the
    /// same, it cannot be checked, because the keystream depends on the Sender ID.
    pub fn check_response(
        &self,
        response: &Message,
        request: &Header,
        sender: &Credential,
    ) -> Result<(), Refusal> {
        let header = Header::of_response(response)?;
        let request = request.clone().into_request_id()?;
        self.expect(header.mode, header.gid.as_ref())?;
        let id = match (&header.sender, header.partial_iv) {
            (Some(id), _) => id,
            (None, None) => &request.sender,
            (None, Some(_)) => return Err(Refusal::Invalid("the response names no sender")),
        };
        self.verify(response, &request, (id, header.partial_iv), sender)
    }

    fn expect(&self, mode: Mode, gid: Option<&Gid>) -> Result<(), Refusal> {
        match gid {
            _ if mode != Mode::Group => Err(Refusal::ModeUnavailable(mode)),
            Some(gid) if *gid != self.gid => Err(Refusal::UnknownGid(gid.clone())),
            _ => Ok(()),
        }
    }

    fn verify(
        &self,
        outer: &Message,
        request: &RequestId,
        (sender, partial_iv): (&SenderId, Option<PartialIv>),
        credential: &Credential,
    ) -> Result<(), Refusal> {
        let (common, gid) = (&self.common, &self.gid);
        algorithm_of(outer, Mode::Group, &common.parameters)?;
        let object = Object { common, outer, request, gid, sender, credential, partial_iv };
        object.verify(&self.signature_encryption_key, &object.external_aad()).map(drop)
    }
}
