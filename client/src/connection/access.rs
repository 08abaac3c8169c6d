//! The ways in: how a channel to the manager comes about.

use keyfold_protocol::ace::InputMaterial;
use keyfold_protocol::cose::{Curve, PrivateKey};
use keyfold_protocol::credential::{Credential, Identity};
use keyfold_protocol::edhoc::{Method, Suite, Transfer};
use keyfold_protocol::oscore::Material;

use crate::engine::fingerprint;

/// How a device authenticates to its manager.
#[derive(Clone, Debug)]
pub enum Access {
    Edhoc(Edhoc),
    /// An OSCORE secret that the operator enrolled, as the device holds it. A state directory takes
    /// it over, and key updates replace it there. With a store in memory, each start runs KUDOS
    /// without forward secrecy.
    PreShared(Material),
    /// What has become of the pre-shared secret with this [`Access::fingerprint`] in the state
    /// directory. For forward secrecy, use this and erase every other copy of the secret.
    Stored(String),
    /// What an Authorization Server issued under the OSCORE profile of ACE (RFC 9203).
    Token {
        access_token: Vec<u8>,
        material: InputMaterial,
    },
}

impl Access {
    /// The name of a pre-shared secret.
    pub fn fingerprint(&self) -> Option<String> {
        match self {
            Self::PreShared(material) => Some(fingerprint(material)),
            Self::Stored(fingerprint) => Some(fingerprint.clone()),
            Self::Edhoc(_) | Self::Token { .. } => None,
        }
    }

    pub(crate) fn for_member(&self) -> keyfold_member::Access {
        match self.clone() {
            Self::Edhoc(Edhoc { identity, manager, method, suite, transfer, combined }) => {
                let mut edhoc = keyfold_member::Edhoc::new(identity, manager);
                (edhoc.method, edhoc.suite) = (method, suite);
                (edhoc.transfer, edhoc.combined) = (transfer, combined);
                keyfold_member::Access::Edhoc(edhoc)
            }
            Self::PreShared(material) => keyfold_member::Access::PreShared(material),
            Self::Stored(_) => keyfold_member::Access::Stored,
            Self::Token { access_token, material } => {
                keyfold_member::Access::Token { access_token, material }
            }
        }
    }
}

/// The device's side of an EDHOC handshake.
#[derive(Clone, Debug)]
pub struct Edhoc {
    pub identity: Identity,
    /// The manager's credential for this method and suite. No other is accepted.
    pub manager: Credential,
    pub method: Method,
    pub suite: Suite,
    pub transfer: Transfer,
    /// Whether message_3 travels with the first request (RFC 9668), which saves a round trip.
    pub combined: bool,
}

impl Edhoc {
    /// Method 3 with suite 2, by reference, with the combined request.
    pub fn new(identity: Identity, manager: Credential) -> Self {
        let keyfold_member::Edhoc { identity, manager, method, suite, transfer, combined, .. } =
            keyfold_member::Edhoc::new(identity, manager);
        Self { identity, manager, method, suite, transfer, combined }
    }

    /// A new key in a CCS, with a random `kid`. The defaults need [`Curve::P256`].
    pub fn generate_identity(curve: Curve) -> Identity {
        let key = PrivateKey::generate(curve, &mut rand::rng());
        Identity::with_ccs(key, None, Some(&rand::random::<[u8; 4]>()), None)
    }
}
