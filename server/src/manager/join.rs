//! Judging a Join Request (the profile, section 6.2). The public-key work is done here, before the
//! group is locked; `admission` then checks what may have changed since, and commits.

use std::sync::Arc;

use keyfold_protocol::ace::{
    CredsFilter, ErrorId, GroupInfo, JoinHints, JoinRequest, KeyResponse, ProofInput,
};
use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::{Role, Roles};
use sha2::{Digest, Sha256};

use super::admission::Application;
use super::{Access, Manager, Refusal, control, paths};
use crate::store::{Control, Member};
use crate::workers::Stage;

const CHALLENGE_LEN: usize = 8;
const MAX_CNONCE_LEN: usize = 64;

pub(crate) struct Joined {
    pub(crate) response: KeyResponse,
    /// Whether the device was a member already.
    pub(crate) again: bool,
    pub(crate) member: Member,
    pub(crate) control: Option<Control>,
}

/// A proof of possession that holds, and that must not have been used before.
pub(super) struct Proof {
    pub(super) challenge: Vec<u8>,
    pub(super) digest: Vec<u8>,
}

impl Manager {
    pub(crate) async fn join(
        self: &Arc<Self>,
        access: &Access,
        payload: &[u8],
    ) -> Result<Joined, Refusal> {
        if payload.is_empty() {
            return Err(self.hint(access, None).await?);
        }
        let (manager, standing, payload) = (self.clone(), access.clone(), payload.to_vec());
        let checked = self.workers.run(Stage::Finishing, move || {
            let request = JoinRequest::decode(&payload)?;
            let application = manager.check(&standing, &request)?;
            let member_key = application.offer.as_ref().map(|offer| offer.credential.public_key());
            let (source, allowed) = (standing.caller.address, manager.rules.control_networks());
            let check = |uri| control::check_uri(uri, &standing.group.name, source, allowed);
            let control = request.control_uri.as_deref().map(check).transpose()?;
            let own_proof = manager.prove(&standing.group, &application.cnonce, member_key)?;
            Ok(Box::new((request.get_creds, application, control, own_proof)))
        });
        let (get_creds, application, control, own_proof) = *match checked.await {
            Err(Refusal::Malformed(reason)) => return Err(self.hint(access, Some(reason)).await?),
            checked => checked?,
        };
        let admitted =
            self.within_allowance(access, self.admit(access.group.id, application)).await?;
        let (group, profile) = (&*admitted.group, &admitted.member.profile);

        let mut response = self.key_response(group)?;
        paths::set_path(&mut response, group, admitted.tree.as_deref(), admitted.member.id);
        response.sender_id = profile.sender_id().cloned();
        response.policies = Some(super::distribution::policies(group));
        response.manager = Some(own_proof);
        if let Some(filter) = get_creds {
            let filter = match filter {
                CredsFilter::All => CredsFilter::relevant_to(profile.roles),
                filter => filter,
            };
            let mut peers = self.peers(group, &filter).await?;
            peers.retain(|peer| Some(&peer.sender_id) != profile.sender_id());
            response.peers = Some(peers);
        }
        Ok(Joined { response, again: admitted.again, member: admitted.member, control })
    }

    /// The 4.00 that tells a device what the group takes. Its challenge belongs to the device, not
    /// to the channel, since some clients open a channel for each request.
    pub(super) async fn hint(
        &self,
        access: &Access,
        reason: Option<String>,
    ) -> Result<Refusal, Refusal> {
        let challenge: [u8; CHALLENGE_LEN] = rand::random();
        self.store.set_challenge(access.caller.device, &challenge).await?;
        let (name, parameters) = (&access.group.name, &access.group.parameters);
        let info =
            GroupInfo::of(name, parameters, self.identities.of_group(parameters).credential());
        Ok(Refusal::Hinted(Box::new(JoinHints { info, challenge: Some(challenge.into()) }), reason))
    }

    /// [`Refusal::Malformed`] stands for every error that is answered with hints.
    fn check(&self, access: &Access, request: &JoinRequest) -> Result<Application, Refusal> {
        let roles = check_scope(access, request)?;
        if !access.group.active {
            return Err(ErrorId::GroupInactive.into());
        }
        let scope = request.scope.clone().unwrap_or_default();
        let cnonce = match &request.cnonce {
            None if roles.sends() => return Err(malformed("cnonce is missing")),
            cnonce => check_cnonce(cnonce.as_deref().unwrap_or_default())?.to_vec(),
        };
        let (offer, proof) = match roles.sends() {
            true => self
                .check_offer(access, request, &scope, &cnonce)
                .map(|(c, p)| (Some(c.into()), p))?,
            false => (None, None),
        };
        Ok(Application {
            caller: access.caller.clone(),
            roles,
            offer,
            proof,
            scope,
            cnonce,
            key_hierarchy: request.key_hierarchy,
            control_uri: request.control_uri.clone(),
        })
    }

    fn check_offer(
        &self,
        access: &Access,
        request: &JoinRequest,
        scope: &[u8],
        cnonce: &[u8],
    ) -> Result<(Credential, Option<Proof>), Refusal> {
        let current = access.member.as_ref().and_then(|member| member.profile.sender.as_ref());
        let offered = request.client_cred.as_deref();
        let offered = offered.ok_or_else(|| malformed("client_cred is missing"))?;
        let Some(evidence) = &request.client_cred_verify else {
            return match current {
                Some(sender) if offered.is_empty() || offered == sender.credential => {
                    Ok((eligible(access, &sender.credential)?, None))
                }
                _ => Err(malformed("client_cred_verify is missing")),
            };
        };
        let credential = eligible(access, offered)?;
        if !evidence.is_empty() {
            let proof = self.check_proof(access, &credential, scope, cnonce, evidence)?;
            return Ok((credential, Some(proof)));
        }
        let key = credential.public_key().agreement_coordinate();
        let proven = [access.caller.proven_key.as_ref(), current.map(|sender| &sender.public_key)];
        if proven.into_iter().flatten().any(|proven| *proven == key) {
            return Ok((credential, None));
        }
        Err(invalid_proof("the proof is empty, and the handshake did not use this key"))
    }

    pub(super) fn check_proof(
        &self,
        access: &Access,
        credential: &Credential,
        scope: &[u8],
        cnonce: &[u8],
        evidence: &[u8],
    ) -> Result<Proof, Refusal> {
        let challenge = access.challenge.clone();
        let challenge = challenge.ok_or_else(|| malformed("the device has no challenge yet"))?;
        let (parameters, key) = (&access.group.parameters, credential.public_key());
        let input = ProofInput::client(scope, &challenge, cnonce);
        input
            .check(parameters, evidence, key, self.identities.of_group(parameters).key())
            .map_err(|_| invalid_proof("the proof of possession does not match the credential"))?;
        // Not over the evidence, since anyone can turn one ECDSA signature into another.
        let digest = Sha256::new().chain_update(input.as_bytes()).chain_update(key.x()).finalize();
        Ok(Proof { challenge, digest: digest[..8].to_vec() })
    }
}

fn check_scope(access: &Access, request: &JoinRequest) -> Result<Roles, Refusal> {
    let scope = request.scope_entry()?;
    let roles = scope.roles;
    if scope.group != access.group.name {
        Err(malformed("the scope names another group"))
    } else if roles.is_empty() || roles.sends() && roles.has(Role::Monitor) {
        Err(malformed("the scope must ask for requester, responder, both, or monitor alone"))
    } else if !access.granted.covers(roles) {
        Err(beyond_grant(roles, access.granted))
    } else if roles.has(Role::Verifier) {
        Err(malformed("a verifier does not join the group"))
    } else {
        Ok(roles)
    }
}

pub(super) fn check_cnonce(cnonce: &[u8]) -> Result<&[u8], Refusal> {
    match cnonce.len() {
        0..=MAX_CNONCE_LEN => Ok(cnonce),
        _ => Err(Refusal::Malformed(format!("cnonce is longer than {MAX_CNONCE_LEN} bytes"))),
    }
}

/// Parses a credential, and checks that its format and key suit the group.
pub(super) fn eligible(access: &Access, bytes: &[u8]) -> Result<Credential, Refusal> {
    let refuse = |reason: String| Refusal::Named(ErrorId::IncompatibleCredential, reason);
    let credential = Credential::parse(bytes).map_err(|error| refuse(error.to_string()))?;
    access.group.parameters.check_credential(&credential).map_err(|e| refuse(e.to_string()))?;
    super::trust::check_validity(&credential).map_err(|why| refuse(why.to_string()))?;
    Ok(credential)
}

pub(super) fn beyond_grant(asked: Roles, granted: Roles) -> Refusal {
    Refusal::Forbidden(match granted.is_empty() {
        true => "the device has no grant to join this group".into(),
        false => format!("the device asked to be {asked}, and is granted only {granted}"),
    })
}

pub(super) fn invalid_proof(reason: &str) -> Refusal {
    Refusal::Named(ErrorId::InvalidProof, reason.into())
}

fn malformed(reason: &str) -> Refusal {
    Refusal::Malformed(reason.into())
}
