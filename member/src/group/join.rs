//! Joining a group, and replacing a credential (draft-ietf-ace-key-groupcomm-oscore-21, sections 6
//! and 9.4).

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;

use keyfold_protocol::Secret;
use keyfold_protocol::ace::{
    CredentialUpdate, CredsFilter, JoinHints, JoinRequest, KeyResponse, ProofError, ProofInput,
    ScopeEntry,
};
use keyfold_protocol::coap::{Code, ContentFormat, Message, OptionNumber, TransferError};
use keyfold_protocol::cose::{CryptoError, Curve, KeyOperation, PrivateKey};
use keyfold_protocol::credential::{Credential, CredentialFormat, Identity};
use keyfold_protocol::group::Epoch;

use super::{Group, Job, Membership, Step, changes, needs};
use crate::connection::{Call, Owner, Restart};
use crate::error::successful;
use crate::key_holder::Asker;
use crate::member::Context;
use crate::{Access, Error, GroupKey, JoinOptions, Result, Saved};

/// With less room than this, credentials are fetched after the join, so that it cannot fail on them.
const ROOM_FOR_CREDENTIALS: usize = 1 << 20;
/// Once for each step down in the size of blocks.
const MAX_RESTARTS: u8 = 2;

pub(crate) struct Application {
    pub(super) is_join: bool,
    /// Whether it takes the place of a Sender ID that was lost.
    pub(super) is_turn: bool,
    options: JoinOptions,
    stage: Stage,
    cnonce: [u8; 8],
    identity: Option<Identity>,
    control_uri: Option<String>,
    /// The epoch that the member held when it began.
    began_at: Option<Epoch>,
    restarts: u8,
    /// Whether the member was without a Sender ID of its own before it replaced its credential.
    was_displaced: bool,
}

/// What an application waits for.
enum Stage {
    Hints,
    /// The key's part in the evidence: a signature, or the secret for a MAC over this.
    Evidence(Option<ProofInput>),
    Verdict,
    /// The secret with which to check the manager's MAC in this Join Response.
    Agreement(Message),
}

impl Application {
    pub(crate) fn new(options: JoinOptions, is_join: bool) -> Box<Self> {
        let (stage, cnonce, identity, control_uri) = (Stage::Hints, [0; 8], None, None);
        let (is_turn, began_at, restarts) = (false, None, 0);
        Box::new(Self {
            is_join,
            is_turn,
            options,
            stage,
            cnonce,
            identity,
            control_uri,
            began_at,
            restarts,
            was_displaced: false,
        })
    }

    /// A join on the terms that a member has.
    pub(super) fn again(held: &Membership) -> Box<Self> {
        let own = held.context.sender().map(|sender| sender.identity.clone());
        let options = JoinOptions {
            roles: held.roles,
            key: own.map_or(GroupKey::Generate, GroupKey::Given),
            control: held.control_uri.is_some(),
            key_hierarchy: held.key_hierarchy,
        };
        let mut application = Self::new(options, true);
        application.is_turn = true;
        application
    }
}

impl Group {
    /// Makes the first request. Only a Join Request may lean on the handshake for its proof.
    pub(super) fn apply(&mut self, application: &mut Application, cx: &mut Context) -> Result<()> {
        if !application.is_join {
            application.options.roles = self.membership()?.roles;
        }
        application.began_at = self.held.as_deref().map(Membership::epoch);
        application.cnonce = cx.io.nonce();
        if !application.options.roles.sends() {
            return match application.is_join {
                true => self.post(application, None, cx),
                false => Err(Error::Unsuitable("a monitor has no credential in the group")),
            };
        }
        let handshake = match &cx.config.access {
            Access::Edhoc(edhoc) => Some(&edhoc.identity),
            _ => None,
        };
        application.identity = match (&application.options.key, handshake) {
            (GroupKey::Generate, _) => None,
            (GroupKey::Given(identity), _) => Some(identity.clone()),
            (GroupKey::Edhoc, None) => return Err(Error::Unsuitable("there is no EDHOC key")),
            (GroupKey::Edhoc, Some(own)) => Some(match own.credential().format() {
                CredentialFormat::Ccs => in_ccs(own.key().clone()),
                CredentialFormat::X509 => own.clone(),
            }),
        };
        if let Some((chosen, proven)) = application.identity.as_ref().zip(handshake)
            && application.is_join
            && chosen.key().public_key() == proven.key().public_key()
        {
            return self.post(application, Some(Vec::new()), cx);
        }
        if cfg!(not(feature = "group-keys")) {
            return Err(Error::LEFT_OUT);
        }
        // The 4.00 to an empty Join Request tells the group's algorithms and the challenge.
        application.stage = Stage::Hints;
        cx.connection.start(Call::new(Owner::Step(self.id), self.request(Code::POST, &[]), &cx.io));
        Ok(())
    }

    /// Takes a response. True if the application goes on.
    pub(super) fn take_verdict(
        &mut self,
        application: &mut Application,
        result: Result<Message>,
        cx: &mut Context,
    ) -> Result<bool> {
        if cfg!(feature = "group-keys") && matches!(application.stage, Stage::Hints) {
            return self.take_hints(application, result?, cx).map(|()| true);
        }
        if cfg!(feature = "group-keys") && !application.is_join {
            let is_refused = result.as_ref().is_ok_and(|response| !response.code.is_success());
            let held = self.membership()?;
            held.set_displaced(!is_refused || application.was_displaced);
            self.judge(result, false, cx)?;
            let identity = application.identity.take().ok_or(Error::NotJoined)?;
            return self.membership()?.change_sender(|own| own.identity = identity).map(|()| false);
        }
        match successful(result) {
            Err(Error::Transfer(TransferError::Changed)) if application.restarts < MAX_RESTARTS => {
                application.restarts += 1;
                self.apply(application, cx).map(|()| true)
            }
            response => self.take_admission(application, response?, None, cx),
        }
    }

    /// Takes the private key's answer.
    #[inline(never)]
    pub(crate) fn take_proof(&mut self, answer: Result<Secret, CryptoError>, cx: &mut Context) {
        let Some(mut job) = self.job.take() else { return };
        let Job { step: Step::Apply(application), .. } = &mut job else { return };
        let progress = answer.map_err(|error| ProofError::Key(error).into()).and_then(|answer| {
            let evidence = match core::mem::replace(&mut application.stage, Stage::Verdict) {
                Stage::Agreement(response) => {
                    return self.take_admission(application, response, Some(answer), cx);
                }
                _ if cfg!(not(feature = "group-keys")) => return Err(Error::LEFT_OUT),
                Stage::Evidence(Some(input)) => input.mac_with(&answer)?,
                _ => answer.expose().into(),
            };
            self.post(application, Some(evidence), cx).map(|()| true)
        });
        self.go_on(job, progress, cx);
    }

    fn take_hints(
        &mut self,
        application: &mut Application,
        response: Message,
        cx: &mut Context,
    ) -> Result<()> {
        let format = response.content_format();
        if response.code != Code::BAD_REQUEST || format != Some(ContentFormat::ACE_GROUPCOMM) {
            return Err(Error::of_response(response));
        }
        let (JoinHints { info, challenge }, name) =
            (JoinHints::decode(&response.payload)?, &self.name);
        let challenge = challenge.ok_or(Error::Incomplete("kdcchallenge"))?;
        let identity = match application.identity.take() {
            Some(identity) => identity,
            None => {
                let wanted = info.signature(name).or(info.key_agreement(name));
                let wanted = wanted.ok_or(Error::Incomplete("sign_info and ecdh_info"))?;
                let format = wanted.credential_format.and_then(CredentialFormat::from_id);
                generate(wanted.curve.and_then(Curve::from_id), format, cx)?
            }
        };
        let input = ProofInput::client(&self.scope(application), &challenge, &application.cnonce);
        let (operation, stage) =
            match info.dh_credential(name).filter(|_| info.signature(name).is_none()) {
                Some(manager) => (agree_with(manager)?, Stage::Evidence(Some(input))),
                None => (KeyOperation::Sign(input.as_bytes().into()), Stage::Evidence(None)),
            };
        cx.io.ask(identity.key(), operation, Asker::Proof(self.id));
        (application.identity, application.stage) = (Some(identity), stage);
        Ok(())
    }

    fn post(
        &mut self,
        application: &mut Application,
        evidence: Option<Vec<u8>>,
        cx: &mut Context,
    ) -> Result<()> {
        application.stage = Stage::Verdict;
        let client_cred =
            application.identity.as_ref().map(|own| own.credential().as_bytes().into());
        let cnonce = application.cnonce.to_vec();
        let (request, body, restart) = if application.is_join || cfg!(not(feature = "group-keys")) {
            let control_uri = application.options.control.then(|| self.control_uri(cx));
            application.control_uri = control_uri.transpose()?;
            let request = JoinRequest {
                scope: Some(self.scope(application)),
                get_creds: joins_with_credentials(cx).then_some(CredsFilter::All),
                client_cred,
                cnonce: Some(cnonce),
                client_cred_verify: evidence,
                control_uri: application.control_uri.clone(),
                key_hierarchy: application.options.key_hierarchy && cfg!(feature = "key-hierarchy"),
            };
            (self.request(Code::POST, &[]), request.encode(), Restart::ByOwner)
        } else {
            // If this is cut short, nobody knows which credential the manager has. A join mends that.
            let held = self.membership()?;
            application.was_displaced = held.displaced;
            held.set_displaced(true);
            let node = held.node.clone();
            let (client_cred, client_cred_verify) = client_cred.zip(evidence).unwrap_or_default();
            let update = CredentialUpdate { client_cred, cnonce, client_cred_verify };
            (self.request(Code::POST, &["nodes", &node, "cred"]), update.encode(), Restart::Never)
        };
        let request = request.with_body(ContentFormat::ACE_GROUPCOMM, body);
        cx.connection.start(Call::with(Owner::Step(self.id), request, restart, &cx.io));
        Ok(())
    }

    #[inline(never)]
    fn take_admission(
        &mut self,
        application: &mut Application,
        response: Message,
        shared: Option<Secret>,
        cx: &mut Context,
    ) -> Result<bool> {
        let keys = KeyResponse::decode(&response.payload)?;
        let parameters = keys.parameters.ok_or(Error::Incomplete("the group's algorithms"))?;
        let proof = keys.manager.as_ref().ok_or(Error::Incomplete("kdc_cred"))?;
        if let (None, None, Some(own)) = (parameters.group_mode, &shared, &application.identity) {
            cx.io.ask(own.key(), agree_with(&proof.credential)?, Asker::Proof(self.id));
            application.stage = Stage::Agreement(response);
            return Ok(true);
        }
        let manager = proof.verify_with(&parameters, &application.cnonce, shared.as_ref())?;
        let node = response.options.all(OptionNumber::LOCATION_PATH).last();
        let node = node.and_then(|node| str::from_utf8(node).ok());
        let node = node.ok_or(Error::Incomplete("a node name"))?;
        let mut saved = Saved::new(node.into(), application.options.roles, manager, keys);
        (saved.identity, saved.control_uri) =
            (application.identity.take(), application.control_uri.take());
        saved.key_hierarchy = application.options.key_hierarchy;
        let again = response.code == Code::CHANGED;
        succeed(&mut saved, self.held.as_deref(), application.began_at, again);
        let is_complete = saved.keys.peers.is_some();
        let mut held = Membership::new(saved, &cx.config, &mut cx.io)?;
        if let Some(old) = self.held.take().filter(|_| !is_complete) {
            held.inherit_peers(&old);
        }
        held.changes = changes::STORED | changes::STATUS;
        self.hold(held, cx);
        self.needs = needs::STALE_IDS | needs::OBSERVE;
        self.needs |= if is_complete { 0 } else { needs::CREDENTIALS };
        Ok(false)
    }

    fn scope(&self, application: &Application) -> Vec<u8> {
        ScopeEntry { group: self.name.clone(), roles: application.options.roles }.encode()
    }
}

impl Membership {
    fn inherit_peers(&mut self, old: &Self) {
        if self.context.material().gid == old.context.material().gid {
            for (id, credential, roles) in old.context.peers() {
                _ = self.context.add_peer(id.clone(), credential.clone(), roles);
            }
            self.unvetted = old.unvetted;
        }
    }
}

/// Carries over what the membership before a join has done with the same key or Sender ID. With
/// `again`, the manager had the device as a member already.
pub(super) fn succeed(
    new: &mut Saved,
    old: Option<&Membership>,
    began_at: Option<Epoch>,
    again: bool,
) {
    // A member that has lost its state has lost its replay windows.
    new.heard = again;
    let Some(old) = old else { return };
    let keys = &mut new.keys;
    // A newer key may have come while the Join Response was on its way. Going back, and then
    // forward again, would forget what was heard under it.
    if Some(old.epoch()) > began_at.max(Some(keys.material.epoch)) {
        keys.material = old.context.material().clone();
        (keys.peers, keys.mgt_key_material) = (None, old.path.clone());
    }
    // Invariant 2, also with a manager that hands out the same Sender ID again.
    if old.sender_id() == keys.sender_id.as_ref() {
        new.leased = old.leased;
    }
    if old.context.material().gid == keys.material.gid {
        (new.heard, new.replays) = (old.heard, old.replays.clone());
    } else if keys.material.epoch > old.epoch() {
        new.heard = false;
    }
}

fn joins_with_credentials(cx: &Context) -> bool {
    cx.config.prefetch_credentials && cx.io.limits.body >= ROOM_FOR_CREDENTIALS
}

fn agree_with(credential: &[u8]) -> Result<KeyOperation> {
    Ok(KeyOperation::Agree(Credential::parse(credential)?.public_key().clone()))
}

fn generate(
    curve: Option<Curve>,
    format: Option<CredentialFormat>,
    cx: &mut Context,
) -> Result<Identity> {
    const UNKNOWN: Error = Error::Unsuitable("the group's curve or credential format is unknown");
    // An Ed25519 key agrees on keys too, and can also sign its certificate and OSCON objects.
    let curve = curve.map(|curve| if curve == Curve::X25519 { Curve::Ed25519 } else { curve });
    let curve = curve.filter(|curve| curve.is_available()).ok_or(UNKNOWN)?;
    let key = PrivateKey::generate(curve, &mut cx.io.rng);
    match (format, cx.config.certify) {
        (Some(CredentialFormat::Ccs), _) => Ok(in_ccs(key)),
        (Some(CredentialFormat::X509), Some(certify)) => Ok(certify(key)?),
        _ => Err(UNKNOWN),
    }
}

/// With `alg`, which some peers insist on.
fn in_ccs(key: PrivateKey) -> Identity {
    let alg = key.curve().sign_alg().map(|alg| alg.id());
    Identity::with_ccs(key, None, None, alg)
}
