//! The manager's own key pairs. Each serves one purpose, and all servers share them.

use keyfold_protocol::cose::{Curve, HkdfAlg, PrivateKey, SignAlg};
use keyfold_protocol::credential::{
    CertificateKind, CertificateTemplate, CredentialFormat, Identity, Validity,
};
use keyfold_protocol::edhoc::{Method, Profile, Suite};
use keyfold_protocol::group::Parameters;

use crate::store::{Db, Store};

const SUBJECT: &str = "keyfold";

pub(crate) struct Identities {
    edhoc: Vec<Profile>,
    /// For each of [`SignAlg::ALL`].
    groups: [GroupKeys; 2],
}

/// One curve's credentials for use within groups.
struct GroupKeys {
    signing: Identity,
    certificate: Identity,
    /// For pairwise-only groups, with SHA-256 and with SHA-512.
    agreement: [Identity; 2],
}

impl Identities {
    /// Makes those that the database lacks.
    pub(super) async fn load(store: &Store) -> anyhow::Result<Self> {
        let db = &mut store.db().await?;
        let groups = [
            GroupKeys::load(db, SignAlg::EdDsa).await?,
            GroupKeys::load(db, SignAlg::Es256).await?,
        ];
        let mut edhoc = Vec::new();
        // Method 3 with suite 2, which constrained devices use, comes first.
        for &method in Method::ALL.iter().rev() {
            for suite in [Suite::CcmP256, Suite::LongCcmP256, Suite::CcmX25519, Suite::GcmX25519] {
                let (signs, curve) =
                    (method.responder_signs(), suite.curve(method.responder_signs()));
                let purpose =
                    format!("edhoc {} {}", if signs { "sign" } else { "dh" }, curve.name());
                // A kid below 24 takes one byte on the air.
                let kid = [2 * curve.id() as u8 + u8::from(signs)];
                let candidate = Identity::with_ccs(new_key(curve), Some(SUBJECT), Some(&kid), None);
                let identity = db.manager_key(&purpose, &candidate).await?;
                edhoc.push(Profile { method, suite, identity });
            }
        }
        Ok(Self { edhoc, groups })
    }

    pub(crate) fn edhoc(&self) -> &[Profile] {
        &self.edhoc
    }

    /// The manager's credential in groups with these parameters.
    pub(crate) fn of_group(&self, parameters: &Parameters) -> &Identity {
        let [edwards, p256] = &self.groups;
        let curve = (parameters.group_mode.map(|mode| mode.signature.curve()))
            .or(parameters.pairwise_mode.map(|mode| mode.curve));
        let keys = if curve == Some(Curve::P256) { p256 } else { edwards };
        match (parameters.credential_format, parameters.group_mode, parameters.hkdf) {
            (CredentialFormat::X509, _, _) => &keys.certificate,
            (CredentialFormat::Ccs, Some(_), _) => &keys.signing,
            (CredentialFormat::Ccs, None, HkdfAlg::Sha256) => &keys.agreement[0],
            (CredentialFormat::Ccs, None, HkdfAlg::Sha512) => &keys.agreement[1],
        }
    }
}

impl GroupKeys {
    async fn load(db: &mut Db, alg: SignAlg) -> anyhow::Result<Self> {
        let ccs = |curve, alg| Identity::with_ccs(new_key(curve), None, None, alg);
        let agreement = |hkdf| {
            let parameters = Parameters { hkdf, ..Parameters::new(alg) };
            let curve = parameters.pairwise_mode.map_or(alg.curve(), |mode| mode.curve);
            ccs(curve, parameters.key_agreement_id())
        };
        // Valid from the start of time, because many devices have no clock.
        let validity = Validity { not_before: 0, not_after: Validity::NO_EXPIRY };
        let template = CertificateTemplate {
            common_name: SUBJECT,
            validity,
            kind: CertificateKind::EndEntity,
        };
        let certificate = template.self_signed(new_key(alg.curve()), &mut rand::rng())?;
        let mut stored = async |purpose: &str, candidate: Identity| {
            db.manager_key(&format!("group {} {purpose}", alg.name()), &candidate).await
        };
        Ok(Self {
            signing: stored("sign", ccs(alg.curve(), Some(alg.id()))).await?,
            certificate: stored("x509", certificate).await?,
            agreement: [
                stored("dh-256", agreement(HkdfAlg::Sha256)).await?,
                stored("dh-512", agreement(HkdfAlg::Sha512)).await?,
            ],
        })
    }
}

fn new_key(curve: Curve) -> PrivateKey {
    PrivateKey::generate(curve, &mut rand::rng())
}
