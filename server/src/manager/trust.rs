//! Which initiator of a handshake gets a channel, and why another does not.

use std::net::SocketAddr;

use keyfold_protocol::credential::{ChainError, Credential};
use keyfold_protocol::edhoc::{Error, IdCred, UnverifiedMessage3, VerifiedMessage3};
use time::OffsetDateTime;

use super::{Manager, fingerprint};
use crate::store::{self, Actor, Candidate, CredentialQuery, DeviceId, Event};
use crate::workers::Stage;

const MAX_QUOTED_CHARS: usize = 200;

/// Why a device that holds its key gets no channel, in words for an installer.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Distrust {
    #[error("the device is not enrolled: enrol its credential, or open the enrolment window")]
    NotEnrolled,
    #[error("the device is not enrolled, and its certificate is not accepted: {0}")]
    Chain(ChainError),
    #[error(
        "an operator rejected the device; it can ask again once the enrolment window is opened"
    )]
    Rejected,
    #[error("an operator revoked this key")]
    Revoked(DeviceId, String),
    #[error("the list of pending devices is full: approve or reject some")]
    ListFull,
    #[error("the certificate expired at {0}")]
    Expired(OffsetDateTime),
    #[error("the certificate is not valid until {0}")]
    NotYetValid(OffsetDateTime),
}

impl Manager {
    /// Finds the enrolled device that sent a message_3. A failure is recorded with its cause, which
    /// the initiator is not told.
    pub(crate) async fn authenticate(
        &self,
        message: UnverifiedMessage3,
        peer: SocketAddr,
    ) -> store::Result<Result<(Candidate, VerifiedMessage3), Error>> {
        let claimed = message.id_cred().clone();
        let mut candidates = self.candidates(&claimed).await?;
        let unknown = match &claimed {
            IdCred::Value(sent) if candidates.is_empty() => Some(sent.clone()),
            _ => None,
        };
        let tried: Vec<_> = candidates.iter().map(|(_, c)| c.clone()).chain(unknown).collect();
        let verified = self.workers.run(Stage::Finishing, move || message.verify(&tried)).await;
        // A revoked device that has proved its key is found by that key, below.
        candidates.retain(|(device, _)| !device.revoked);
        let mut event = describe(failure(peer), &claimed);
        let verified = match verified {
            Ok(verified) => verified,
            Err(mut error) => {
                let is_mismatch =
                    matches!(error, Error::Authentication | Error::UnsuitableCredential);
                if is_mismatch && candidates.is_empty() && !matches!(claimed, IdCred::Value(_)) {
                    // It only shares its kid with a revoked device.
                    error = Error::UnknownCredential;
                }
                if let [(device, _)] = &candidates[..] {
                    event = event.device(&device.name);
                }
                self.note_refusal(None, event.with("reason", explain(&error))).await;
                return Ok(Err(error));
            }
        };
        let (device, distrust) = match candidates.iter().position(|(_, c)| c == verified.peer()) {
            None => (None, self.consider(verified.peer(), peer).await?),
            Some(at) => {
                let (device, credential) = candidates.swap_remove(at);
                let Err(distrust) = check_validity(&credential) else {
                    return Ok(Ok((device, verified)));
                };
                event = event.device(&device.name);
                (Some(device.id), Some(distrust))
            }
        };
        if let Some(distrust) = distrust {
            let event = event.with("reason", distrust.to_string());
            match distrust {
                Distrust::Revoked(device, name) => {
                    let proof = "a handshake that proved its key came";
                    self.note_revoked(device, event.device(&name), proof, peer).await;
                }
                _ => self.note_refusal(device, event).await,
            }
        }
        Ok(Err(Error::UntrustedCredential))
    }

    /// Records a handshake that failed before its initiator had said who it is.
    pub(crate) async fn note_failed_handshake(&self, error: &Error, peer: SocketAddr) {
        self.note_refusal(None, failure(peer).with("reason", explain(error))).await;
    }

    /// The devices that an initiator may be, each with its credential.
    async fn candidates(&self, claimed: &IdCred) -> store::Result<Vec<(Candidate, Credential)>> {
        let query = match claimed {
            IdCred::Kid(kid) => CredentialQuery::Kid(kid),
            IdCred::Thumbprint(hash) => CredentialQuery::Thumbprint(hash),
            IdCred::Value(sent) => {
                CredentialQuery::PublicKey(sent.public_key().agreement_coordinate())
            }
        };
        let devices = self.store.devices_by_credential(query).await?;
        let with_credential = |device: Candidate| {
            let enrolled = device.credential.as_deref()?;
            let credential = match claimed {
                IdCred::Value(sent) if sent.as_bytes() == enrolled => sent.clone(),
                _ => Credential::parse(enrolled).ok()?,
            };
            Some((device, credential))
        };
        Ok(devices.into_iter().filter_map(with_credential).collect())
    }
}

/// A certificate counts only within its dates. A CCS has none.
pub(super) fn check_validity(credential: &Credential) -> Result<(), Distrust> {
    match credential.validity() {
        Some(v) if unix_now() > v.not_after => Err(Distrust::Expired(instant(v.not_after))),
        Some(v) if unix_now() < v.not_before => Err(Distrust::NotYetValid(instant(v.not_before))),
        _ => Ok(()),
    }
}

/// When a channel that was authenticated with this credential ends.
pub(crate) fn end_of(credential: &Credential) -> Option<OffsetDateTime> {
    credential.validity().map(|validity| instant(validity.not_after.saturating_add(1)))
}

/// A stranger's text, made fit for a list or a record.
pub(crate) fn printable(text: &str) -> String {
    let visible = |c: char| if c.is_control() { char::REPLACEMENT_CHARACTER } else { c };
    text.chars().take(MAX_QUOTED_CHARS).map(visible).collect()
}

pub(super) fn unix_now() -> u64 {
    OffsetDateTime::now_utc().unix_timestamp().try_into().unwrap_or(0)
}

/// A time in seconds since 1970. One beyond the calendar becomes its last second.
pub(super) fn instant(seconds: u64) -> OffsetDateTime {
    let time = seconds.try_into().ok().and_then(|s| OffsetDateTime::from_unix_timestamp(s).ok());
    time.unwrap_or(time::macros::datetime!(9999-12-31 23:59:59 UTC))
}

fn failure(peer: SocketAddr) -> Event {
    Actor::stranger(peer).did("handshake.failed")
}

/// Adds what lets an installer tell which device this was.
fn describe(event: Event, claimed: &IdCred) -> Event {
    match claimed {
        IdCred::Kid(kid) => event.with("kid", printable(&hex::encode(kid))),
        IdCred::Thumbprint(hash) => event.with("x5t", hex::encode(hash)),
        IdCred::Value(sent) => event
            .with("fingerprint", fingerprint(sent.as_bytes()))
            .with("subject", sent.subject().map(printable)),
    }
}

fn explain(error: &Error) -> String {
    let words = match error {
        Error::UnknownCredential => {
            "no enrolled device has the kid or x5t that was named: enrol the device, or have it \
             send its whole credential"
        }
        Error::UntrustedCredential => {
            "the device has an enrolled key, but sent another credential than the enrolled one: \
             enrol the one that it sends"
        }
        Error::Authentication => {
            "the device's key does not match the credential: it may have been reset or swapped, \
             or enrolled with another device's credential"
        }
        Error::UnsuitableCredential => {
            "the credential's key is of the wrong type for the EDHOC method and cipher suite that \
             the device chose"
        }
        Error::Decryption => {
            "the device's last message does not decrypt: it may hold a wrong credential for this \
             Group Manager"
        }
        Error::Reported(said) => {
            return format!(
                "the device gave up, often for want of this Group Manager's credential: {}",
                printable(&said.to_string())
            );
        }
        other => return other.to_string(),
    };
    words.into()
}
