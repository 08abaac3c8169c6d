//! Joining a group (draft-ietf-ace-key-groupcomm-oscore-21, section 6).

use keyfold_protocol::ace::{
    CredsFilter, JoinHints, JoinRequest, KeyResponse, ProofInput, ScopeEntry,
};
use keyfold_protocol::coap::{Code, ContentFormat, Message, OptionNumber};
use keyfold_protocol::cose::{Curve, PrivateKey};
use keyfold_protocol::credential::{
    CertificateKind, CertificateTemplate, Credential, CredentialFormat, Identity, Validity,
};
use keyfold_protocol::group::Roles;

use crate::group::{Admission, State};
use crate::member::{CONTROL_PORT, Device};
use crate::{Access, Error, Group, Member, Result, control, lock};

/// 9999-12-31, which RFC 5280 (section 4.1.2.5) reads as no end.
const NO_EXPIRY: u64 = 253_402_300_799;

/// What a device asks for when it joins.
#[derive(Clone, Debug)]
pub struct JoinOptions {
    /// Requester, responder, both, or monitor alone.
    pub roles: Roles,
    pub key: GroupKey,
    pub rekeying: Rekeying,
    /// Whether to take rekeys by multicast too, where the group offers that.
    pub key_hierarchy: bool,
}

impl Default for JoinOptions {
    fn default() -> Self {
        let (key, rekeying) = Default::default();
        Self { roles: Roles::SENDERS, key, rekeying, key_hierarchy: false }
    }
}

/// The key with which a member signs and agrees on pairwise keys.
#[derive(Clone, Debug, Default)]
pub enum GroupKey {
    /// A new one that suits the group, in a CCS or a self-signed certificate.
    #[default]
    Generate,
    /// The key of the handshake. It needs no proof, so a join takes two round trips.
    Edhoc,
    Given(Identity),
}

/// How a new key reaches the member point to point.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Rekeying {
    #[default]
    Observe,
    /// The manager sends a request to the member's `control_uri`.
    Control,
}

impl Member {
    /// Joins a group, or joins it again with a new Sender ID, which ends the earlier handle.
    pub async fn join(&self, name: &str, options: &JoinOptions) -> Result<Group> {
        let _alone = self.device.proving.lock().await;
        // Invariant 2: the handle that is being replaced must not learn, and use, the new Sender ID.
        let outgoing = lock(&self.groups.joined).get(name).cloned();
        let _unchanged = match &outgoing {
            Some(group) => Some(group.freeze_sender().await),
            None => None,
        };
        let began_at = outgoing.as_ref().and_then(|group| group.status().epoch);
        let mut admission = Box::pin(self.device.apply(name, options)).await?;
        let Device { store, options, .. } = &*self.device;
        let mut groups = lock(&self.groups.joined);
        let before = match groups.remove(name) {
            Some(group) => Some(group.retire()),
            // Joining is also the way out of a damaged file: the new Sender ID has used no nonce.
            None => State::load(store, name, options.policy).ok().flatten(),
        };
        if let (Some(began_at), Some(before)) = (began_at, &before) {
            admission.catch_up_with(before, began_at);
        }
        let state = State::admitted(store, name, admission, before, options.policy)?;
        let group = Group::start(self.device.clone(), name, state, false);
        groups.insert(name.into(), group.clone());
        Ok(group)
    }
}

impl Device {
    pub(crate) async fn apply(&self, name: &str, options: &JoinOptions) -> Result<Admission> {
        let roles = options.roles;
        let scope = ScopeEntry { group: name.into(), roles }.encode();
        let cnonce: [u8; 8] = rand::random();
        let proven = match roles.sends() {
            true => Some(self.prove(name, &options.key, &scope, &cnonce, true).await?),
            false => None,
        };
        let (identity, evidence) = proven.unzip();
        let control_uri = match options.rekeying {
            Rekeying::Observe => None,
            Rekeying::Control => {
                let own = self.connection.own_address()?;
                self.store.write(CONTROL_PORT, &own.port())?;
                Some(control::uri(own, name))
            }
        };
        let request = JoinRequest {
            scope: Some(scope),
            get_creds: self.options.prefetch_credentials.then_some(CredsFilter::All),
            client_cred: identity.as_ref().map(|own| own.credential().as_bytes().into()),
            cnonce: Some(cnonce.into()),
            client_cred_verify: evidence,
            control_uri: control_uri.clone(),
            key_hierarchy: options.key_hierarchy,
        };
        let post = Message::request(Code::POST, &["ace-group", name]);
        let post = post.with_body(ContentFormat::ACE_GROUPCOMM, request.encode());
        let response = self.connection.call(post).await?;

        let keys = KeyResponse::decode(&response.payload)?;
        let parameters = keys.parameters.ok_or(Error::Incomplete("the group's algorithms"))?;
        let proof = keys.manager.as_ref().ok_or(Error::Incomplete("kdc_cred"))?;
        let manager = proof.verify(&parameters, &cnonce, identity.as_ref().map(Identity::key))?;
        let node = response.options.all(OptionNumber::LOCATION_PATH).last();
        let node = node.and_then(|node| str::from_utf8(node).ok());
        let node = node.ok_or(Error::Incomplete("a node name"))?.into();
        let again = response.code == Code::CHANGED;
        Ok(Admission { node, roles, identity, manager, control_uri, keys, again })
    }

    /// The identity to present, and the evidence that this device holds its key. Only a Join
    /// Request may lean on the handshake.
    pub(crate) async fn prove(
        &self,
        group: &str,
        key: &GroupKey,
        scope: &[u8],
        cnonce: &[u8],
        joining: bool,
    ) -> Result<(Identity, Vec<u8>)> {
        let handshake = match self.connection.access() {
            Access::Edhoc(edhoc) => Some(&edhoc.identity),
            _ => None,
        };
        let chosen = match (key, handshake) {
            (GroupKey::Generate, _) => None,
            (GroupKey::Given(identity), _) => Some(identity.clone()),
            (GroupKey::Edhoc, None) => return Err(Error::Unsuitable("there is no EDHOC key")),
            (GroupKey::Edhoc, Some(own)) => Some(match own.credential().format() {
                CredentialFormat::Ccs => in_ccs(own.key().clone()),
                CredentialFormat::X509 => own.clone(),
            }),
        };
        if let Some((chosen, proven)) = chosen.as_ref().zip(handshake)
            && joining
            && chosen.key().public_key() == proven.key().public_key()
        {
            return Ok((chosen.clone(), Vec::new()));
        }

        let JoinHints { info, challenge } = self.hints(group).await?;
        let challenge = challenge.ok_or(Error::Incomplete("kdcchallenge"))?;
        let identity = match chosen {
            Some(identity) => identity,
            None => {
                let wanted = info.signature(group).or(info.key_agreement(group));
                let wanted = wanted.ok_or(Error::Incomplete("sign_info and ecdh_info"))?;
                let curve = wanted.curve.and_then(Curve::from_id);
                let format = wanted.credential_format.and_then(CredentialFormat::from_id);
                let unknown =
                    Error::Unsuitable("the group's curve or credential format is unknown");
                curve.zip(format).ok_or(unknown).and_then(generate)?
            }
        };
        let input = ProofInput::client(scope, &challenge, cnonce);
        let evidence = match info.dh_credential(group).filter(|_| info.signature(group).is_none()) {
            Some(manager) => input.mac(identity.key(), Credential::parse(manager)?.public_key())?,
            None => input.sign(identity.key())?,
        };
        Ok((identity, evidence))
    }

    /// The 4.00 to an empty Join Request tells the group's algorithms and the challenge.
    async fn hints(&self, group: &str) -> Result<JoinHints> {
        let empty = Message::request(Code::POST, &["ace-group", group]);
        let response = self.connection.request(empty).await?;
        match (response.code, response.content_format()) {
            (Code::BAD_REQUEST, Some(ContentFormat::ACE_GROUPCOMM)) => {
                Ok(JoinHints::decode(&response.payload)?)
            }
            _ => Err(Error::of_response(&response)),
        }
    }
}

fn generate((curve, format): (Curve, CredentialFormat)) -> Result<Identity> {
    // An Ed25519 key agrees on keys too, and can also sign its certificate and OSCON objects.
    let curve = if curve == Curve::X25519 { Curve::Ed25519 } else { curve };
    let key = PrivateKey::generate(curve, &mut rand::rng());
    let certificate = CertificateTemplate {
        common_name: "member",
        validity: Validity { not_before: 0, not_after: NO_EXPIRY },
        kind: CertificateKind::EndEntity,
    };
    match format {
        CredentialFormat::Ccs => Ok(in_ccs(key)),
        CredentialFormat::X509 => Ok(certificate.self_signed(key, &mut rand::rng())?),
    }
}

/// With `alg`, which some peers insist on.
fn in_ccs(key: PrivateKey) -> Identity {
    let alg = key.curve().sign_alg().map(|alg| alg.id());
    Identity::with_ccs(key, None, None, alg)
}
