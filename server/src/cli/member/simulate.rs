//! `keyfold member simulate`: a fleet that takes commands on standard input.

use anyhow::{Context, bail};
use clap::Args;
use keyfold_client::{Fleet, resolve};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};

use super::enrol::{Wishes, group_uri};
use super::{output, profile};

#[derive(Args)]
pub(crate) struct Simulate {
    /// How many devices to run.
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    count: u32,
    /// The manager's credential for method 3 and suite 2.
    #[arg(long, value_name = "HEX")]
    manager_credential: String,
    #[command(flatten)]
    wishes: Wishes,
    /// coap://HOST:PORT/ace-group/NAME
    uri: String,
}

impl Simulate {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let (uri, group) = group_uri(&self.uri)?;
        let manager = profile::manager_credential(&self.manager_credential)?;
        let address = resolve(&uri).await?;
        let fleet = Fleet::new(self.count.try_into()?, address, &manager, &Fleet::options())?;
        let credentials =
            fleet.devices().iter().map(|one| hex::encode(one.credential().as_bytes()));
        output::print(&json!({ "credentials": credentials.collect::<Vec<_>>() }))?;

        let mut lines = BufReader::new(tokio::io::stdin()).lines();
        while let Some(line) = lines.next_line().await? {
            let answer = self.obey(&fleet, &group, &line).await;
            output::print(
                &answer.unwrap_or_else(|error| json!({ "error": format!("{error:#}") })),
            )?;
        }
        Ok(())
    }

    async fn obey(&self, fleet: &Fleet, group: &str, line: &str) -> anyhow::Result<Value> {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["join"] => {
                let results = fleet.join(group, &self.wishes.options()).await;
                let errors = results.iter().map(|one| one.as_ref().err().map(ToString::to_string));
                Ok(json!({ "errors": errors.collect::<Vec<_>>() }))
            }
            ["epochs"] => {
                let epochs = fleet.devices().iter().map(|one| one.epoch(group).map(|held| held.0));
                Ok(json!({ "epochs": epochs.collect::<Vec<_>>() }))
            }
            ["loss", index, percent] => {
                let device = index.parse().ok().and_then(|index: usize| fleet.devices().get(index));
                let device = device.context("there is no such device")?;
                let percent = percent.parse().ok().filter(|percent| *percent <= 100);
                let percent = percent.context("the loss must be from 0 to 100")?;
                device.set_loss(percent);
                if let (0, Ok(group)) = (percent, device.member().group(group)) {
                    group.nudge();
                }
                Ok(json!({ "loss": percent }))
            }
            _ => bail!("the commands are: join, epochs, loss INDEX PERCENT"),
        }
    }
}
