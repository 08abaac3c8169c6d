//! What one side supports, and the choice of a cipher suite (RFC 9528, section 6.3).

use alloc::vec::Vec;

use super::{Error, Method, Suite};
use crate::credential::Identity;

/// One side of any number of handshakes.
#[derive(Clone, Debug)]
pub struct Party {
    profiles: Vec<Profile>,
    pub(super) understood: &'static [i64],
}

/// A method and a cipher suite, with the identity that we use for them. Its key is on the curve
/// that [`Suite::curve`] names for our role.
#[derive(Clone, Debug)]
pub struct Profile {
    pub method: Method,
    pub suite: Suite,
    pub identity: Identity,
}

impl Party {
    /// An Initiator lists its profiles in order of preference, and keeps to the first one's method.
    pub fn new(profiles: Vec<Profile>) -> Self {
        Self { profiles, understood: &[] }
    }

    /// Names the EAD labels that the caller handles. Any other critical item ends a handshake.
    #[must_use]
    pub fn understanding(self, labels: &'static [i64]) -> Self {
        Self { understood: labels, ..self }
    }

    pub fn profiles(&self) -> &[Profile] {
        &self.profiles
    }

    /// The Initiator's choice, and SUITES_I. That list keeps every suite that we like better, which
    /// is how the Responder notices a forged SUITES_R.
    pub(super) fn propose(&self, suites_r: Option<&[i64]>) -> Result<(&Profile, Vec<i64>), Error> {
        let first = self.profiles.first().ok_or(Error::Misuse("there is no profile"))?;
        let mut suites_i = Vec::new();
        for profile in self.with_method(first.method.id()) {
            suites_i.push(profile.suite.id());
            if suites_r.is_none_or(|suites| suites.contains(&profile.suite.id())) {
                return Ok((profile.checked(profile.method.initiator_signs())?, suites_i));
            }
        }
        Err(Error::NoCommonSuite)
    }

    /// The Responder's choice. The selected suite, the last, must be the first that we support.
    pub(super) fn accept(&self, method: i64, suites_i: &[i64]) -> Result<&Profile, Error> {
        let find = |suite: &i64| self.with_method(method).find(|p| p.suite.id() == *suite);
        let supported: Vec<_> = match suites_i.iter().find_map(find) {
            Some(profile) if suites_i.last() == Some(&profile.suite.id()) => {
                return profile.checked(profile.method.responder_signs());
            }
            Some(preferred) => [preferred.suite.id()].into(),
            None => self.with_method(method).map(|profile| profile.suite.id()).collect(),
        };
        match supported.is_empty() {
            true => Err(Error::UnsupportedMethod(method)),
            false => Err(Error::WrongSuite { supported }),
        }
    }

    fn with_method(&self, method: i64) -> impl Iterator<Item = &Profile> {
        self.profiles.iter().filter(move |profile| profile.method.id() == method)
    }
}

impl Profile {
    fn checked(&self, signs: bool) -> Result<&Self, Error> {
        match self.suite.suits(self.identity.credential(), signs) {
            _ if !self.suite.is_available() => Err(Error::Misuse("the build leaves the suite out")),
            true => Ok(self),
            false => Err(Error::Misuse("our key does not suit the method and the cipher suite")),
        }
    }
}
