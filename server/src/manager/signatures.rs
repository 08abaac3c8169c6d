//! Telling an operator who signed a captured message (docs/signatures.md).

use std::sync::Arc;
use std::time::Duration;

use keyfold_client::verifier::{Claim, Evidence, Reason, Signer};
use keyfold_protocol::group::SignatureChecker;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Manager, MessageFields, Result, fingerprint};
use crate::store::{self, SignatureKey};

const ERASE_EVERY: Duration = Duration::from_secs(600);

/// Who signed a message, or why it fails.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Verification {
    /// Whether a member with the right role signed it, in the group's current epoch.
    pub(crate) valid: bool,
    /// Null if it is valid. Otherwise `bad_signature`, `old_epoch`, `removed_sender`,
    /// `role_violation`, `unknown_gid`, `unknown_sender`, `pairwise_mode`, `missing_request` or
    /// `not_group_oscore`.
    pub(crate) reason: Option<&'static str>,
    /// The finding in plain words.
    pub(crate) detail: String,
    /// True also of an authentic message that is no longer valid.
    pub(crate) signature_holds: bool,
    pub(crate) group: Option<String>,
    pub(crate) epoch: Option<u64>,
    /// The group's epoch now.
    pub(crate) current_epoch: Option<u64>,
    /// The device that signed it. Null unless the signature holds.
    pub(crate) device: Option<String>,
    /// The device whose Sender ID the message bears, which anyone can write into one.
    pub(crate) claimed_device: Option<String>,
    /// Whether the Group Manager itself signed it, as it does its announcements.
    pub(crate) from_manager: bool,
    /// Of the credential under which the signature holds.
    pub(crate) fingerprint: Option<String>,
    /// Null if the datagram is not CoAP.
    pub(crate) message: Option<MessageFields>,
}

impl Manager {
    /// Checks a whole CoAP datagram. A response needs the datagram of its `request`. A group beyond
    /// `scope` is as unknown as one that does not exist.
    pub(crate) async fn verify(
        &self,
        scope: Option<&[String]>,
        message: &[u8],
        request: Option<&[u8]>,
    ) -> Result<Verification> {
        let (verdict, found) = match Claim::read(message) {
            Err(verdict) => (*verdict, None),
            Ok(mut claim) => {
                let asked = request.and_then(|datagram| Claim::read(datagram).ok());
                claim.request = asked.filter(Claim::is_request).map(|asked| asked.header);
                let found = self.evidence(scope, &claim).await?;
                let mut verdict = claim.judge(found.as_ref().map(|(evidence, _)| evidence));
                if verdict.reason == Some(Reason::MissingRequest) && request.is_some() {
                    verdict.detail = "what was given as its request is no group request".into();
                }
                (verdict, found)
            }
        };
        let (evidence, claimed_device) = found.unzip();
        let (claimed_device, signature_holds) =
            (claimed_device.flatten(), verdict.signer.is_some());
        Ok(Verification {
            valid: verdict.is_valid(),
            reason: verdict.reason.map(Reason::name),
            detail: verdict.detail,
            signature_holds,
            group: verdict.group,
            epoch: verdict.epoch.map(|epoch| epoch.0),
            current_epoch: evidence.and_then(|known| known.current).map(|epoch| epoch.0),
            device: claimed_device.clone().filter(|_| signature_holds),
            from_manager: signature_holds && claimed_device.is_none(),
            claimed_device,
            fingerprint: verdict.signer.map(|signer| fingerprint(signer.as_bytes())),
            message: MessageFields::read(message),
        })
    }

    /// Erases the keys of epochs that ended too long ago, for ever (invariant 7).
    pub(crate) async fn erase_old_signature_keys(self: Arc<Self>) {
        loop {
            if let Err(error) = async { self.db().await?.erase_old_signature_keys().await }.await {
                tracing::warn!(%error, "cannot erase old signature keys");
            }
            tokio::time::sleep(ERASE_EVERY).await;
        }
    }

    /// With the name of the device that has the claim's Sender ID.
    async fn evidence(
        &self,
        scope: Option<&[String]>,
        claim: &Claim,
    ) -> store::Result<Option<(Evidence, Option<String>)>> {
        let Some(gid) = claim.gid() else { return Ok(None) };
        let mut db = self.store.snapshot().await?;
        let found = db.epoch_of(gid).await?;
        let visible = found.filter(|(group, _)| scope.is_none_or(|own| own.contains(&group.name)));
        let Some((group, epoch)) = visible else { return Ok(None) };

        let manager = self.identities.of_group(&group.parameters).credential();
        let (mut device, mut signers) = (None, Vec::new());
        if let Some(id) = &claim.header.sender {
            (device, signers) = match db.signers(group.id, id).await? {
                Some((device, signers)) => (Some(device), signers),
                None => (None, Vec::from_iter(Signer::manager(id, manager))),
            };
        }
        let checker = |SignatureKey { epoch, gid, key }| {
            Some((epoch, SignatureChecker::new(group.parameters, gid, key, manager.clone()).ok()?))
        };
        let keys = db.signature_keys(&group, epoch).await?;
        let checkers = keys.into_iter().filter_map(checker).collect();
        let current = (!group.deleted).then_some(group.epoch);
        Ok(Some((Evidence { group: group.name, epoch, current, checkers, signers }, device)))
    }
}
