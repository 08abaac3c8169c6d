//! `keyfold member run`: a device that knows only where its manager is.

use std::path::PathBuf;

use anyhow::{Context, ensure};
use clap::Args;
use keyfold_client::{Member, Server, Status};
use keyfold_protocol::coap::Uri;
use serde_json::json;

use super::contact::WayInFlags;
use super::enrol::{Wishes, turn_to};
use super::listen::Serving;
use super::output;

#[derive(Args)]
pub(crate) struct Run {
    /// The device's state directory.
    #[arg(long, value_name = "DIR")]
    state: PathBuf,
    #[command(flatten)]
    way_in: WayInFlags,
    #[command(flatten)]
    wishes: Wishes,
    /// Print and answer the requests of its groups at this coap://HOST:PORT, as `listen` does.
    #[arg(long, value_name = "URI")]
    listen: Option<String>,
    #[command(flatten)]
    serving: Serving,
    /// The manager: coap://HOST:PORT
    uri: String,
}

impl Run {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let uri = Uri::parse(&self.uri).with_context(|| format!("{:?} is not a URI", self.uri))?;
        ensure!(uri.path.is_empty(), "the manager's URI has the form coap://HOST:PORT");
        let (store, mut profile, address) = turn_to(&self.state, &uri, &self.way_in, None).await?;
        let access = profile.new_access(&store)?;
        // A group whose file is damaged is joined again.
        let mut shown = Member::stored_groups(&store).unwrap_or_default();
        let member = Member::new(address, access, store.clone(), self.serving.options())?;
        let mut server = None;
        if let Some(uri) = &self.listen {
            let started = server.insert(member.serve(&self.serving.addresses(uri).await?)?);
            output::print(&json!({ "event": "listening", "address": started.local_address() }))?;
        }
        shown.iter().try_for_each(|status| output::print(&output::status(status)))?;

        let mut changes = member.follow_grants(&self.wishes.options())?;
        let (mut unsaved, mut resource) = (Some(profile), self.serving.answering.resource());
        loop {
            tokio::select! {
                biased;
                change = changes.next() => match change {
                    Ok(status) if shown.contains(&status) => {}
                    Ok(status) => {
                        if let Some(profile) = unsaved.take_if(|_| has_new_key(&status, &shown)) {
                            profile.save(&store)?;
                            member.connection().erase_other_secrets()?;
                        }
                        output::print(&output::status(&status))?;
                        shown.retain(|other| other.group != status.group);
                        shown.push(status);
                    }
                    Err(why) => {
                        output::print(&json!({ "event": "waiting", "reason": why.to_string() }))?;
                    }
                },
                Some(next) = async { Some(Server::next(server.as_mut()?).await) } => match next {
                    Ok(request) => resource.answer(request)?,
                    Err(dropped) => output::print(&output::dropped(&dropped))?,
                },
            }
        }
    }
}

/// That shows that the manager and the way in are the right ones to remember.
fn has_new_key(status: &Status, before: &[Status]) -> bool {
    let is_same = |old: &Status| old.gid == status.gid && old.sender_id == status.sender_id;
    status.ended.is_none() && !before.iter().any(is_same)
}
