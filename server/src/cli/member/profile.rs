//! What the commands remember from one run to the next, and the files that users give them.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use clap::Args;
use keyfold_client::{Access, Edhoc, Store, resolve};
use keyfold_protocol::ace::AccessInformation;
use keyfold_protocol::coap::Uri;
use keyfold_protocol::cose::PrivateKey;
use keyfold_protocol::credential::{Credential, Identity};
use keyfold_protocol::edhoc::{Method, Suite, Transfer};
use keyfold_protocol::oscore::{Id, Material};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

/// How long the manager's name may take to resolve.
const LOOK_UP: std::time::Duration = std::time::Duration::from_secs(2);
const DOCUMENT: &str = "profile";
const NOT_INITIALISED: &str = "the state directory has no device: run `keyfold member init` first";

#[derive(Serialize, Deserialize)]
pub(super) struct Profile {
    pub(super) method: i64,
    pub(super) suite: i64,
    pub(super) by_value: bool,
    pub(super) sequential: bool,
    pub(super) manager: Option<Manager>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Manager {
    pub(super) uri: String,
    /// For when its name cannot be looked up.
    pub(super) address: SocketAddr,
    pub(super) way_in: WayIn,
}

/// Bytes are in hex.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum WayIn {
    ManagerCredential(String),
    /// Only until the first join. It is never saved, since key updates could not erase it there.
    #[serde(skip)]
    Psk(Psk),
    /// The fingerprint of a pre-shared secret that the state directory has taken over.
    Stored(String),
    Token(String),
}

/// As it is enrolled through the HTTP API.
#[derive(Clone, Deserialize)]
pub(super) struct Psk {
    master_secret: String,
    #[serde(default)]
    master_salt: String,
    device_id: String,
    manager_id: String,
    id_context: Option<String>,
}

impl Profile {
    /// Takes a state directory that `init` has made.
    pub(super) fn open(state: &Path) -> anyhow::Result<(Store, Self)> {
        Self::load(&Store::read_only(state))?;
        let store = Store::open(state)?;
        Self::load(&store).map(|profile| (store, profile))
    }

    pub(super) fn load(store: &Store) -> anyhow::Result<Self> {
        store.read(DOCUMENT)?.context(NOT_INITIALISED)
    }

    pub(super) fn save(&self, store: &Store) -> anyhow::Result<()> {
        Ok(store.write(DOCUMENT, self)?)
    }

    pub(super) async fn manager_address(&self) -> Option<SocketAddr> {
        let manager = self.manager.as_ref()?;
        let look_up = async { resolve(&Uri::parse(&manager.uri).ok()?).await.ok() };
        let found = tokio::time::timeout(LOOK_UP, look_up).await;
        Some(found.ok().flatten().unwrap_or(manager.address))
    }

    pub(super) fn edhoc(&self) -> anyhow::Result<(Method, Suite)> {
        let method = Method::from_id(self.method).context("the EDHOC method must be 0 to 3")?;
        Ok((method, Suite::from_id(self.suite).context("the cipher suite must be 0, 2, 3 or 6")?))
    }

    /// For a way in that is about to be saved. Of a pre-shared secret, only the name stays here.
    pub(super) fn new_access(&mut self, store: &Store) -> anyhow::Result<Access> {
        let access = self.access(store)?;
        if let Some((manager, fingerprint)) = self.manager.as_mut().zip(access.fingerprint()) {
            manager.way_in = WayIn::Stored(fingerprint);
        }
        Ok(access)
    }

    pub(super) fn access(&self, store: &Store) -> anyhow::Result<Access> {
        match &self.manager.as_ref().context("the device has no manager yet")?.way_in {
            WayIn::ManagerCredential(text) => {
                let (method, suite) = self.edhoc()?;
                Ok(Access::Edhoc(Edhoc {
                    identity: store.identity()?.context(NOT_INITIALISED)?,
                    manager: manager_credential(text)?,
                    method,
                    suite,
                    transfer: if self.by_value { Transfer::ByValue } else { Transfer::ByReference },
                    combined: !self.sequential,
                }))
            }
            WayIn::Psk(psk) => psk.material().map(Access::PreShared),
            WayIn::Stored(fingerprint) => Ok(Access::Stored(fingerprint.clone())),
            WayIn::Token(text) => {
                let issued = AccessInformation::decode(&Zeroizing::new(hex::decode(text)?));
                let issued = issued.context("the token file is no Access Information")?;
                let material = issued.material.context("the token file has no input material")?;
                Ok(Access::Token { access_token: issued.access_token, material })
            }
        }
    }
}

impl Psk {
    pub(super) fn read(path: &Path) -> anyhow::Result<Self> {
        // The parser's own text may quote the secret (invariant 7).
        serde_json::from_slice(&read(path)?).map_err(|_| {
            let fields = "master_secret, master_salt, device_id and manager_id";
            anyhow!("{} must be a JSON object with {fields} in hex", path.display())
        })
    }

    pub(super) fn material(&self) -> anyhow::Result<Material> {
        let bytes = |name, text| hex::decode(text).map_err(|_| anyhow!("{name} is not hex"));
        let id = |name, text| Id::new(&bytes(name, text)?).context("an ID is over 7 bytes long");
        let secret = bytes("master_secret", &self.master_secret)?.into();
        let own = id("device_id", &self.device_id)?;
        Ok(Material {
            master_salt: bytes("master_salt", &self.master_salt)?.into(),
            id_context: self.id_context.as_ref().map(|id| bytes("id_context", id)).transpose()?,
            ..Material::new(secret, own, id("manager_id", &self.manager_id)?)
        })
    }
}

/// A key that was made elsewhere.
#[derive(Args)]
pub(crate) struct KeyFiles {
    /// A file with a private key: 32 bytes, raw or in hex.
    #[arg(long, value_name = "FILE", requires = "credential")]
    key: Option<PathBuf>,
    /// A file with that key's CCS, DER certificate or CBOR array of certificates, raw or in hex.
    #[arg(long, value_name = "FILE", requires = "key")]
    credential: Option<PathBuf>,
}

impl KeyFiles {
    pub(super) fn identity(&self) -> anyhow::Result<Option<Identity>> {
        let (Some(key), Some(credential)) = (&self.key, &self.credential) else { return Ok(None) };
        let in_file = |path: &Path| format!("in {}", path.display());
        let credential =
            Credential::parse(&read_binary(credential)?).with_context(|| in_file(credential))?;
        let key = PrivateKey::from_bytes(credential.public_key().curve(), &read_binary(key)?)
            .with_context(|| in_file(key))?;
        Ok(Some(Identity::new(key, credential)?))
    }
}

pub(super) fn manager_credential(text: &str) -> anyhow::Result<Credential> {
    let bytes = hex::decode(text.trim()).context("the manager's credential is not hex")?;
    Credential::parse(&bytes).context("the manager's credential cannot be read")
}

/// A file's bytes, which may be written in hex.
pub(super) fn read_binary(path: &Path) -> anyhow::Result<Zeroizing<Vec<u8>>> {
    let bytes = read(path)?;
    ensure!(!bytes.is_empty(), "{} is empty", path.display());
    Ok(hex::decode(bytes.trim_ascii()).map_or(bytes, Zeroizing::new))
}

pub(super) fn read(path: &Path) -> anyhow::Result<Zeroizing<Vec<u8>>> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(Zeroizing::new(bytes))
}
