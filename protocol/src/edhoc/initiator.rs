//! The Initiator's steps (RFC 9528, section 5).

use alloc::vec::Vec;

use rand_core::CryptoRng;

use super::proof::{Claim, Draft, Prover};
use super::reader::{self, Reader};
use super::schedule::{self, Hash, Label, Stage};
use super::{EadItem, Error, IdCred, Party, Profile, Session, Transfer, ead, identifier, suite};
use crate::cose::{KeyOperation, PrivateKey, PublicKey};
use crate::credential::Credential;
use crate::oscore::Id;
use crate::{Secret, cbor};

impl Party {
    /// Starts a handshake as the Initiator, and makes message_1. `suites_r` is what the Responder
    /// named in [`ErrorMessage::WrongSuite`](super::ErrorMessage::WrongSuite), if it has done so.
    pub fn initiate(
        &self,
        c_i: Id,
        suites_r: Option<&[i64]>,
        ead: &[EadItem],
        rng: &mut impl CryptoRng,
    ) -> Result<(AwaitingMessage2, Vec<u8>), Error> {
        let (profile, suites_i) = self.propose(suites_r)?;
        if !profile.suite.allows(c_i) {
            return Err(Error::Misuse("C_I is too long for an OSCORE ID"));
        }
        let x = PrivateKey::generate(profile.suite.ephemeral_curve(), rng);
        let head = cbor::encode(|e| {
            suite::write_list(e.i64(profile.method.id())?, &suites_i)?.bytes(x.public_key().x())
        });
        let message = [head, identifier::encode(c_i.as_bytes()), ead::encode(ead)].concat();
        let (profile, hash) = (profile.clone(), schedule::hash(&message));
        Ok((AwaitingMessage2 { profile, understood: self.understood, c_i, x, hash }, message))
    }
}

/// message_1 has been made.
#[derive(Debug)]
pub struct AwaitingMessage2 {
    profile: Profile,
    understood: &'static [i64],
    c_i: Id,
    x: PrivateKey,
    hash: Hash,
}

impl AwaitingMessage2 {
    /// Decrypts message_2. An error message in its place gives [`Error::Reported`].
    pub fn read_message_2(self, message: &[u8]) -> Result<UnverifiedMessage2, Error> {
        let Profile { method, suite, .. } = self.profile;
        let mut content = Reader::new(reader::ciphertext(message)?);
        let g_y = content.take(self.x.public_key().x().len())?;
        let peer_ephemeral = PublicKey::from_x(self.x.curve(), g_y).map_err(Error::EphemeralKey)?;
        let stage = Stage::first(&self.hash, g_y, &self.x.agree(&peer_ephemeral)?);
        let plaintext = stage.apply_keystream(content.rest())?;
        let c_r = identifier::read_connection(&mut Reader::new(&plaintext))?;
        if !suite.allows(c_r) {
            return Err(Error::IdentifierTooLong);
        }
        // Both directions of OSCORE would share a key and nonces (RFC 9668, section 4.1.3).
        if c_r == self.c_i {
            return Err(Error::SameIdentifiers);
        }
        let claim = Prover::responder(method, suite, c_r).read(plaintext, self.understood)?;
        Ok(UnverifiedMessage2 { state: self, g_y: peer_ephemeral, c_r, stage, claim })
    }
}

/// A decrypted message_2, whose sender is not yet known.
#[derive(Debug)]
pub struct UnverifiedMessage2 {
    state: AwaitingMessage2,
    g_y: PublicKey,
    c_r: Id,
    stage: Stage,
    claim: Claim,
}

impl UnverifiedMessage2 {
    /// C_R, which precedes message_3 or an error message in a CoAP request.
    pub fn responder_id(&self) -> Id {
        self.c_r
    }

    pub fn id_cred(&self) -> &IdCred {
        &self.claim.id_cred
    }

    pub fn ead(&self) -> &[EadItem] {
        &self.claim.ead
    }

    /// Tries in turn the credentials that the caller trusts for [`Self::id_cred`].
    pub fn verify<'a>(
        self,
        candidates: impl IntoIterator<Item = &'a Credential>,
    ) -> Result<VerifiedMessage2, Error> {
        let Self { state, g_y, c_r, stage, claim } = self;
        let (peer, stage) = claim.verify(&stage, Some(&state.x), candidates)?;
        let AwaitingMessage2 { profile, understood, c_i, .. } = state;
        Ok(VerifiedMessage2 { profile, understood, c_i, c_r, g_y, peer, stage })
    }
}

/// The Responder is authenticated, so it may learn who we are.
#[derive(Debug)]
pub struct VerifiedMessage2 {
    profile: Profile,
    understood: &'static [i64],
    c_i: Id,
    c_r: Id,
    g_y: PublicKey,
    peer: Credential,
    stage: Stage,
}

impl VerifiedMessage2 {
    /// Makes message_3.
    pub fn reply(
        self,
        transfer: Transfer,
        ead: &[EadItem],
    ) -> Result<(AwaitingMessage4, Vec<u8>), Error> {
        let key = self.profile.identity.key().clone();
        let draft = self.draft_reply(transfer, ead)?;
        let answer = key.perform(draft.operation())?;
        draft.finish(&answer)
    }

    /// As [`Self::reply`], for a private key that may be [elsewhere](PrivateKey::external).
    pub fn draft_reply(self, transfer: Transfer, ead: &[EadItem]) -> Result<DraftMessage3, Error> {
        let Profile { method, suite, identity } = &self.profile;
        let prover = Prover::initiator(*method, *suite);
        let draft = prover.draft(&self.stage, identity, &self.g_y, transfer, ead)?;
        Ok(DraftMessage3 { state: self, draft })
    }
}

/// message_3 waits for the one use of our private key.
#[derive(Debug)]
pub struct DraftMessage3 {
    state: VerifiedMessage2,
    draft: Draft,
}

impl DraftMessage3 {
    pub fn operation(&self) -> &KeyOperation {
        &self.draft.operation
    }

    /// Makes message_3 with the answer to [`Self::operation`].
    pub fn finish(self, answer: &Secret) -> Result<(AwaitingMessage4, Vec<u8>), Error> {
        let VerifiedMessage2 { profile, understood, c_i, c_r, peer, stage, .. } = self.state;
        let (plaintext, next) = self.draft.finish(&stage, answer)?;
        let message = stage.seal(profile.suite, Label::Key3, &plaintext)?;
        let session = Session::new(profile.suite, &next, c_i, c_r, peer)?;
        Ok((AwaitingMessage4 { session, understood, stage: next }, message))
    }
}

/// message_3 has been made. Whether the Responder accepts it is not yet known.
#[derive(Debug)]
pub struct AwaitingMessage4 {
    session: Session,
    understood: &'static [i64],
    stage: Stage,
}

impl AwaitingMessage4 {
    /// Checks message_4, and returns EAD_4 with the session.
    pub fn read_message_4(self, message: &[u8]) -> Result<(Session, Vec<EadItem>), Error> {
        let plaintext = self.stage.open(self.session.suite(), Label::Key4, message)?;
        Ok((self.session, ead::parse(&plaintext, self.understood)?))
    }

    /// For the combined request. The keys should not be stored until a protected response has
    /// confirmed them (RFC 9528, section 5.4.2).
    pub fn without_message_4(self) -> Session {
        self.session
    }
}
