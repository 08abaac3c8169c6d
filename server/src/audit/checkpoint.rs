//! Signed statements of how far the chain had come, to be kept outside the database.

use keyfold_protocol::cose::{CoseMessage, Curve, Headers, PrivateKey, SignAlg};
use keyfold_protocol::credential::Identity;
use minicbor::bytes::ByteVec;
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use utoipa::ToSchema;

use super::Audit;
use crate::manager::{Error, Result};
use crate::store::{self, Mark, Store};

const EXTERNAL_DATA: &[u8] = b"keyfold audit checkpoint";

/// Only `signed` counts. The other fields repeat it for people.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Checkpoint {
    position: Option<i64>,
    link: Option<String>,
    #[serde(default, with = "time::serde::rfc3339::option")]
    time: Option<OffsetDateTime>,
    /// A COSE_Sign1 of the CBOR array [position, link, seconds since 1970], in hex.
    signed: String,
}

pub(super) async fn signer(store: &Store) -> store::Result<Identity> {
    let key = PrivateKey::generate(Curve::Ed25519, &mut rand::rng());
    let candidate = Identity::with_ccs(key, Some("keyfold audit"), None, Some(SignAlg::EdDsa.id()));
    store.db().await?.manager_key("audit checkpoint", &candidate).await
}

impl Audit {
    /// Covers every record that is committed.
    pub(crate) async fn checkpoint(&self) -> Result<Checkpoint> {
        self.link_all().await?;
        self.sign_head().await?.ok_or_else(|| {
            Error::Conflict("the ends of the audit chain were altered; verify the log".into())
        })
    }

    /// A log that is collected elsewhere thus keeps checkpoints with no further set-up.
    pub(super) async fn log_checkpoint(&self) -> store::Result<bool> {
        match self.sign_head().await? {
            Some(Checkpoint { position: Some(0), .. }) => {}
            Some(Checkpoint { position, signed, .. }) => {
                tracing::info!(position, signed, "audit checkpoint");
            }
            None => tracing::error!("the ends of the audit chain were altered"),
        }
        Ok(false)
    }

    /// What a checkpoint vouches for. `None` if this installation did not sign it.
    pub(super) fn open_checkpoint(&self, checkpoint: &Checkpoint) -> Result<Option<Mark>> {
        let message = (hex::decode(checkpoint.signed.trim()).ok())
            .and_then(|bytes| CoseMessage::decode(&bytes, None).ok())
            .ok_or_else(|| {
                Error::Invalid("the checkpoint's \"signed\" is not a COSE_Sign1 in hex".into())
            })?;
        let payload = message.verify_signature(self.signer.key().public_key(), EXTERNAL_DATA).ok();
        let content = payload.and_then(|bytes| minicbor::decode::<(i64, ByteVec, i64)>(bytes).ok());
        Ok(content.map(|(position, link, _)| Mark { position, link: link.into() }))
    }

    /// `None` if the head is not one that Keyfold wrote.
    async fn sign_head(&self) -> store::Result<Option<Checkpoint>> {
        let mut db = self.store.db().await?;
        let key = db.chain_key().await?;
        let chain = db.chain(&key).await?;
        if !chain.authentic {
            return Ok(None);
        }
        let (Mark { position, link }, time) = (chain.head, OffsetDateTime::now_utc());
        let content = (position, ByteVec::from(link.clone()), time.unix_timestamp());
        let signed = minicbor::to_vec(content).ok().and_then(|payload| {
            CoseMessage::sign1(Headers::default(), self.signer.key(), EXTERNAL_DATA, &payload).ok()
        });
        Ok(Some(Checkpoint {
            position: Some(position),
            link: Some(hex::encode(link)),
            time: Some(time.truncate_to_second()),
            signed: hex::encode(signed.ok_or(store::Error::Damaged("checkpoint key"))?.encode()),
        }))
    }
}
