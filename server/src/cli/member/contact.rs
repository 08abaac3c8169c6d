//! Reaching the manager as the device in a state directory, without joining a group.

use std::path::PathBuf;

use anyhow::{Context, ensure};
use clap::Args;
use keyfold_client::{Connection, Network, Store, resolve};
use keyfold_protocol::coap::Uri;

use super::enrol::is_same_manager;
use super::profile::{Manager, Profile, Psk, WayIn, read_binary};

#[derive(Args)]
pub(crate) struct Contact {
    /// A state directory that `keyfold member init` has made.
    #[arg(long, value_name = "DIR")]
    state: PathBuf,
    /// The manager, as coap://HOST:PORT. It is remembered, and so is the way in.
    #[arg(long, value_name = "URI")]
    manager: Option<String>,
    #[command(flatten)]
    way_in: WayInFlags,
}

/// What to remember of a manager, once it has answered.
pub(crate) struct Unsaved(Profile);

impl Contact {
    /// Sends nothing yet.
    pub(crate) async fn open(&self) -> anyhow::Result<(Connection, Store, Unsaved)> {
        let (store, mut profile) = Profile::open(&self.state)?;
        let (uri, address) = match &self.manager {
            Some(text) => {
                let uri = Uri::parse(text).with_context(|| format!("{text:?} is not a URI"))?;
                (uri.to_string(), resolve(&uri).await?)
            }
            None => {
                let uri = profile.manager.as_ref().map(|known| known.uri.clone());
                uri.zip(profile.manager_address().await).context("give --manager")?
            }
        };
        let way_in = self.way_in.or_remembered(profile.manager.as_ref())?;
        if let Some(known) = &profile.manager {
            ensure!(
                is_same_manager(known, &way_in, address),
                "the device has another manager, at {}: use one state directory for each",
                known.address
            );
        }
        profile.manager = Some(Manager { uri, address, way_in });
        let (access, network) = (profile.new_access(&store)?, Network::default());
        let connection = Connection::new(address, access, store.clone(), &network)?;
        Ok((connection, store, Unsaved(profile)))
    }
}

impl Unsaved {
    pub(crate) fn save(&self, store: &Store) -> anyhow::Result<()> {
        self.0.save(store)
    }
}

/// How a device authenticates.
#[derive(Args)]
pub(super) struct WayInFlags {
    /// Authenticate with EDHOC to the manager that has this credential.
    #[arg(long, value_name = "HEX", group = "way_in")]
    manager_credential: Option<String>,
    /// Authenticate with the pre-shared OSCORE secret in this JSON file.
    #[arg(long, value_name = "FILE", group = "way_in")]
    psk: Option<PathBuf>,
    /// Authenticate with the Authorization Server's CBOR response in this file.
    #[arg(long, value_name = "FILE", group = "way_in")]
    token: Option<PathBuf>,
}

impl WayInFlags {
    pub(super) fn or_remembered(&self, known: Option<&Manager>) -> anyhow::Result<WayIn> {
        Ok(match (&self.manager_credential, &self.psk, &self.token) {
            (Some(text), ..) => WayIn::ManagerCredential(text.trim().to_lowercase()),
            (_, Some(path), _) => WayIn::Psk(Psk::read(path)?),
            (.., Some(path)) => WayIn::Token(hex::encode(&*read_binary(path)?)),
            _ => {
                let known = known.context("give one of --manager-credential, --psk and --token")?;
                known.way_in.clone()
            }
        })
    }
}
