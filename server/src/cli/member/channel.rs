//! `keyfold member renew-channel`.

use std::path::PathBuf;

use anyhow::Context;
use clap::Args;
use keyfold_client::{Connection, Network, Renewal};
use serde_json::json;

use super::profile::Profile;
use super::{output, patiently};

#[derive(Args)]
pub(crate) struct RenewChannel {
    /// The device's state directory.
    #[arg(long, value_name = "DIR")]
    state: PathBuf,
    /// Replace both sides' OSCORE IDs too.
    #[arg(long)]
    new_ids: bool,
    /// Replace the IDs alone.
    #[arg(long, requires = "new_ids")]
    keep_keys: bool,
}

impl RenewChannel {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let (store, profile) = Profile::open(&self.state)?;
        let address = profile.manager_address().await.context("the device has no manager yet")?;
        let access = profile.access(&store)?;
        let connection = Connection::new(address, access, store, &Network::default())?;
        let what = match (self.keep_keys, self.new_ids) {
            (true, _) => Renewal::Ids,
            (false, true) => Renewal::KeysAndIds,
            (false, false) => Renewal::Keys,
        };
        patiently(&connection, connection.renew(what)).await?;
        output::print(&json!({ "event": "renewed", "keys": !self.keep_keys, "ids": self.new_ids }))
    }
}
