//! The Responder's steps (RFC 9528, section 5).

use alloc::vec::Vec;

use rand_core::CryptoRng;

use super::proof::{Claim, Prover};
use super::reader::Reader;
use super::schedule::{self, Hash, Label, Stage};
use super::{
    EadItem, Error, IdCred, Method, Party, Profile, Session, Suite, Transfer, ead, identifier,
    suite,
};
use crate::cbor;
use crate::cose::{PrivateKey, PublicKey};
use crate::credential::Credential;
use crate::oscore::Id;

impl Party {
    /// Starts a handshake as the Responder. No private key is used until the reply.
    pub fn read_message_1(&self, message: &[u8]) -> Result<ReceivedMessage1, Error> {
        let mut reader = Reader::message(message)?;
        let method = reader.int()?;
        let suites_i = suite::read_list(&mut reader)?;
        let g_x = reader.bytes()?;
        let c_i = identifier::read_connection(&mut reader)?;
        let profile = self.accept(method, &suites_i)?;
        if !profile.suite.allows(c_i) {
            return Err(Error::IdentifierTooLong);
        }
        Ok(ReceivedMessage1 {
            ead: ead::parse(reader.rest(), self.understood)?,
            g_x: PublicKey::from_x(profile.suite.ephemeral_curve(), g_x)
                .map_err(Error::EphemeralKey)?,
            profile: profile.clone(),
            understood: self.understood,
            c_i,
            hash: schedule::hash(message),
        })
    }
}

/// An acceptable message_1, from anyone.
#[derive(Debug)]
pub struct ReceivedMessage1 {
    profile: Profile,
    understood: &'static [i64],
    g_x: PublicKey,
    c_i: Id,
    ead: Vec<EadItem>,
    hash: Hash,
}

impl ReceivedMessage1 {
    pub fn initiator_id(&self) -> Id {
        self.c_i
    }

    pub fn ead(&self) -> &[EadItem] {
        &self.ead
    }

    /// How the Initiator would like to get our credential.
    pub fn requested_transfer(&self) -> Transfer {
        match self.ead.iter().any(|item| item.is(EadItem::CREDENTIAL_BY_VALUE)) {
            true => Transfer::ByValue,
            false => Transfer::ByReference,
        }
    }

    /// Makes message_2. `c_r` differs from C_I, and from the identifier of each of our other
    /// handshakes and OSCORE contexts (RFC 9668, section 4.1.2). Six bytes fit every suite.
    pub fn reply(
        self,
        c_r: Id,
        transfer: Transfer,
        ead: &[EadItem],
        rng: &mut impl CryptoRng,
    ) -> Result<(AwaitingMessage3, Vec<u8>), Error> {
        let Self { profile: Profile { method, suite, identity }, understood, g_x, c_i, .. } = self;
        if c_r == c_i || !suite.allows(c_r) {
            return Err(Error::Misuse("C_R is the same as C_I, or too long for an OSCORE ID"));
        }
        let y = PrivateKey::generate(suite.ephemeral_curve(), rng);
        let g_y = y.public_key().x();
        let first = Stage::first(&self.hash, g_y, &y.agree(&g_x)?);
        let draft =
            Prover::responder(method, suite, c_r).draft(&first, &identity, &g_x, transfer, ead)?;
        let (plaintext, stage) =
            draft.finish(&first, &identity.key().perform(&draft.operation)?)?;
        let content = [g_y, &first.apply_keystream(&plaintext)?].concat();
        let y = (!method.initiator_signs()).then_some(y);
        let next = AwaitingMessage3 { method, suite, understood, c_i, c_r, y, stage };
        Ok((next, cbor::encode(|e| e.bytes(&content))))
    }
}

/// What the Responder keeps between messages. Its size does not depend on what the peer sent.
#[derive(Debug)]
pub struct AwaitingMessage3 {
    method: Method,
    suite: Suite,
    understood: &'static [i64],
    c_i: Id,
    c_r: Id,
    /// Kept only for an Initiator with a static Diffie-Hellman key.
    y: Option<PrivateKey>,
    stage: Stage,
}

impl AwaitingMessage3 {
    /// Decrypts message_3. An error message in its place gives [`Error::Reported`].
    pub fn read_message_3(self, message: &[u8]) -> Result<UnverifiedMessage3, Error> {
        let plaintext = self.stage.open(self.suite, Label::Key3, message)?;
        let claim = Prover::initiator(self.method, self.suite).read(plaintext, self.understood)?;
        Ok(UnverifiedMessage3 { state: self, claim })
    }
}

/// A decrypted message_3, whose sender is not yet known.
#[derive(Debug)]
pub struct UnverifiedMessage3 {
    state: AwaitingMessage3,
    claim: Claim,
}

impl UnverifiedMessage3 {
    pub fn id_cred(&self) -> &IdCred {
        &self.claim.id_cred
    }

    pub fn ead(&self) -> &[EadItem] {
        &self.claim.ead
    }

    /// Tries in turn the credentials that the caller trusts for [`Self::id_cred`], at one
    /// public-key operation each.
    pub fn verify<'a>(
        self,
        candidates: impl IntoIterator<Item = &'a Credential>,
    ) -> Result<VerifiedMessage3, Error> {
        let Self { state, claim } = self;
        let (peer, stage) = claim.verify(&state.stage, state.y.as_ref(), candidates)?;
        let session = Session::new(state.suite, &stage, state.c_r, state.c_i, peer)?;
        Ok(VerifiedMessage3 { session, stage })
    }
}

/// The Initiator is authenticated.
#[derive(Debug)]
pub struct VerifiedMessage3 {
    session: Session,
    stage: Stage,
}

impl VerifiedMessage3 {
    /// The candidate whose private key the Initiator has proved to hold.
    pub fn peer(&self) -> &Credential {
        self.session.peer()
    }

    /// Makes message_4.
    pub fn reply(self, ead: &[EadItem]) -> Result<(Session, Vec<u8>), Error> {
        let message = self.stage.seal(self.session.suite(), Label::Key4, &ead::encode(ead))?;
        Ok((self.session, message))
    }

    /// For the combined request, where the protected response confirms the keys.
    pub fn without_message_4(self) -> Session {
        self.session
    }
}
