//! A group's algorithms, by the names that the Group Manager's profile gives them.

use keyfold_protocol::cose::{AeadAlg, HkdfAlg, SignAlg};
use keyfold_protocol::credential::CredentialFormat;
use keyfold_protocol::group::{GroupMode, PairwiseMode, Parameters};
use serde::{Deserialize, Serialize};

use crate::http::problem::{Problem, Result};

#[derive(Serialize, utoipa::ToSchema)]
pub(crate) struct Algorithms {
    pub(crate) mode: Option<Mode>,
    /// In a pairwise-only group it only chooses the curve: X25519 for EdDSA, P-256 for ES256.
    pub(crate) sign_alg: Option<String>,
    pub(crate) gp_enc_alg: Option<String>,
    /// The AEAD of the pairwise mode.
    pub(crate) alg: Option<String>,
    pub(crate) hkdf: Option<String>,
    pub(crate) cred_fmt: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Mode {
    Both,
    Group,
    Pairwise,
}

const FORMATS: &[CredentialFormat] = &[CredentialFormat::Ccs, CredentialFormat::X509];

impl TryFrom<Algorithms> for Parameters {
    type Error = Problem;

    fn try_from(asked: Algorithms) -> Result<Self> {
        let signature = choose("sign_alg", asked.sign_alg, SignAlg::ALL, SignAlg::name)?;
        let encryption = choose("gp_enc_alg", asked.gp_enc_alg, AeadAlg::ALL, AeadAlg::name)?;
        let aead = choose("alg", asked.alg, AeadAlg::ALL, AeadAlg::name)?;
        let defaults = Self::new(signature.unwrap_or(SignAlg::EdDsa));
        let group_mode = defaults.group_mode.filter(|_| asked.mode != Some(Mode::Pairwise));
        let pairwise_mode = defaults.pairwise_mode.filter(|_| asked.mode != Some(Mode::Group));
        if group_mode.is_none() && encryption.is_some() {
            return Err(Problem::invalid(
                "gp_enc_alg is for the group mode, which this group lacks",
            ));
        }
        if pairwise_mode.is_none() && aead.is_some() {
            return Err(Problem::invalid("alg is for the pairwise mode, which this group lacks"));
        }
        let format = choose("cred_fmt", asked.cred_fmt, FORMATS, format_name)?;
        Ok(Self {
            hkdf: choose("hkdf", asked.hkdf, HkdfAlg::ALL, hkdf_name)?.unwrap_or(defaults.hkdf),
            credential_format: format.unwrap_or(defaults.credential_format),
            group_mode: group_mode.map(|mode| GroupMode {
                encryption: encryption.unwrap_or(mode.encryption),
                ..mode
            }),
            pairwise_mode: pairwise_mode
                .map(|mode| PairwiseMode { aead: aead.unwrap_or(mode.aead), ..mode }),
        })
    }
}

impl From<Parameters> for Algorithms {
    fn from(parameters: Parameters) -> Self {
        let (group, pairwise) = (parameters.group_mode, parameters.pairwise_mode);
        let by_curve = pairwise.map(|mode| mode.curve.sign_alg().unwrap_or(SignAlg::EdDsa));
        Self {
            mode: Some(match (group, pairwise) {
                (Some(_), Some(_)) => Mode::Both,
                (Some(_), None) => Mode::Group,
                (None, _) => Mode::Pairwise,
            }),
            sign_alg: group.map(|mode| mode.signature).or(by_curve).map(|alg| alg.name().into()),
            gp_enc_alg: group.map(|mode| mode.encryption.name().into()),
            alg: pairwise.map(|mode| mode.aead.name().into()),
            hkdf: Some(hkdf_name(parameters.hkdf).into()),
            cred_fmt: Some(format_name(parameters.credential_format).into()),
        }
    }
}

fn choose<T: Copy>(
    field: &str,
    asked: Option<String>,
    choices: &[T],
    name: fn(T) -> &'static str,
) -> Result<Option<T>> {
    let Some(asked) = asked else { return Ok(None) };
    let found = choices.iter().find(|choice| name(**choice).eq_ignore_ascii_case(&asked));
    found.copied().map(Some).ok_or_else(|| {
        let names: Vec<_> = choices.iter().copied().map(name).collect();
        Problem::invalid(format!("{field} cannot be {asked:?}; it is one of {}", names.join(", ")))
    })
}

fn hkdf_name(hkdf: HkdfAlg) -> &'static str {
    match hkdf {
        HkdfAlg::Sha256 => "SHA-256",
        HkdfAlg::Sha512 => "SHA-512",
    }
}

fn format_name(format: CredentialFormat) -> &'static str {
    match format {
        CredentialFormat::Ccs => "ccs",
        CredentialFormat::X509 => "x509",
    }
}
