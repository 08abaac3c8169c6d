//! What a device does that an operator must hear of, and the findings that it raises.

use std::net::SocketAddr;
use std::time::Duration;

use super::{Access, Manager};
use crate::audit::findings::{FindingKind, Severity};
use crate::store::{self, Actor, Alarm, DeviceId, Event, GroupId};

const HOUR: Duration = Duration::from_secs(3600);
const WEEK: Duration = Duration::from_secs(7 * 86_400);

/// Why a request under a pre-shared secret was refused.
pub(crate) enum Incident {
    /// It is authentic, and its sequence number was used before.
    Repeated(DeviceId, String),
    /// It has the Sender ID of this device alone, and does not decrypt.
    Undecryptable(String),
    /// It is authentic, under the secret of a revoked device.
    Revoked(DeviceId, String),
}

impl Manager {
    pub(crate) async fn note_incident(&self, incident: Incident, peer: SocketAddr) {
        let refused = |name: &str| Actor::stranger(peer).did("request.refused").device(name);
        match incident {
            Incident::Repeated(device, name) => {
                let reason = "the request's sequence number was used before: the device has lost \
                              its counter, or someone replays its messages";
                self.note_refusal(Some(device), refused(&name).with("reason", reason)).await;
                self.raise(alarm(FindingKind::CounterLost, Severity::Warning, device, WEEK)).await;
            }
            Incident::Undecryptable(name) => {
                let reason = "a request with the device's Sender ID does not decrypt: the device \
                              may have another secret, salt or ID Context than the enrolled one";
                self.note_refusal(None, refused(&name).with("reason", reason)).await;
            }
            Incident::Revoked(device, name) => {
                let event = refused(&name).with("reason", "an operator revoked this secret");
                let proof = "a request under its pre-shared secret came";
                self.note_revoked(device, event, proof, peer).await;
            }
        }
    }

    /// A request with a new sequence number has come from a pre-shared device.
    pub(crate) async fn note_counting(&self, device: DeviceId) -> store::Result<()> {
        let kind = FindingKind::CounterLost.name();
        self.refusals.forget_alarm(kind, device);
        self.db().await?.clear_alarm(kind, None, Some(device)).await.map(drop)
    }

    /// Records the refusal of a revoked device. The detail `revoked` keeps the record apart from
    /// those of a replacement, which has the same name.
    pub(crate) async fn note_revoked(
        &self,
        device: DeviceId,
        refusal: Event,
        proof: &str,
        peer: SocketAddr,
    ) {
        self.note_refusal(Some(device), refusal.with("revoked", true)).await;
        let alarm = alarm(FindingKind::RevokedDeviceReturned, Severity::Critical, device, WEEK);
        self.raise(Alarm { reason: Some(format!("{proof} from {}", peer.ip())), ..alarm }).await;
    }

    /// The finding outlasts the `wait`, so it stands while a patient device waits.
    pub(super) async fn note_overactive(&self, access: &Access, wait: Duration) {
        let (kind, device) = (FindingKind::JoiningTooOften, access.caller.device);
        let alarm = alarm(kind, Severity::Warning, device, wait + HOUR);
        self.raise(Alarm { group: Some(access.group.id), ..alarm }).await;
    }
}

/// For a member whose joins alternate `between` two of something.
pub(super) fn duplicate(group: GroupId, device: DeviceId, between: &str) -> Alarm {
    let alarm = alarm(FindingKind::DuplicateDevice, Severity::Critical, device, WEEK);
    Alarm { group: Some(group), reason: Some(between.into()), ..alarm }
}

fn alarm(kind: FindingKind, severity: Severity, device: DeviceId, lasts: Duration) -> Alarm {
    Alarm {
        kind: kind.name(),
        urgency: severity as i32,
        group: None,
        device: Some(device),
        amount: None,
        reason: None,
        lasts: Some(lasts),
    }
}
