//! `keyfold member init` and `keyfold member join`.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use clap::{Args, ValueEnum};
use keyfold_client::{
    Backoff, Edhoc, Error, Group, GroupKey, JoinOptions, Member, Network, Rekeying, Store, resolve,
};
use keyfold_protocol::coap::Uri;
use keyfold_protocol::group::Role;

use super::contact::WayInFlags;
use super::profile::{KeyFiles, Manager, Profile, WayIn};
use super::{PATIENCE, one_shot, output, patiently};

#[derive(Args)]
pub(crate) struct Init {
    /// The device's state directory. A device that is already there keeps its key and settings.
    #[arg(long, value_name = "DIR")]
    state: PathBuf,
    /// The EDHOC method, 0 to 3.
    #[arg(long, default_value_t = 3)]
    method: i64,
    /// The EDHOC cipher suite: 0, 2, 3 or 6.
    #[arg(long, default_value_t = 2)]
    suite: i64,
    /// Send the whole credential in each handshake, not a reference to it.
    #[arg(long)]
    by_value: bool,
    /// Finish each handshake before the first request, instead of combining the two.
    #[arg(long)]
    sequential: bool,
    #[command(flatten)]
    given: KeyFiles,
}

impl Init {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let Self { state, method, suite, by_value, sequential, given } = self;
        let profile = Profile { method, suite, by_value, sequential, manager: None };
        let (method, suite) = profile.edhoc()?;
        let curve = suite.curve(method.initiator_signs());
        let given = given.identity()?;
        let fits = given.as_ref().is_none_or(|given| given.key().curve() == curve);
        ensure!(fits, "this method and suite need a key on {}", curve.name());

        let store = Store::open(&state)?;
        let identity = match (store.identity()?, given) {
            (Some(held), Some(given)) if held.credential() != given.credential() => {
                bail!("{} already holds another device", state.display())
            }
            (Some(held), _) => held,
            (None, given) => {
                let identity = given.unwrap_or_else(|| Edhoc::generate_identity(curve));
                profile.save(&store)?;
                store.set_identity(&identity)?;
                identity
            }
        };
        output::print(&hex::encode(identity.credential().as_bytes()))
    }
}

#[derive(Args)]
pub(crate) struct Join {
    /// The device's state directory.
    #[arg(long, value_name = "DIR")]
    state: PathBuf,
    #[command(flatten)]
    way_in: WayInFlags,
    #[command(flatten)]
    wishes: Wishes,
    #[command(flatten)]
    given: KeyFiles,
    /// coap://HOST:PORT/ace-group/NAME
    uri: String,
}

impl Join {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let (uri, name) = group_uri(&self.uri)?;
        let mut options = self.wishes.options();
        if let Some(identity) = self.given.identity()? {
            ensure!(!self.wishes.same_key, "--same-key and --key exclude each other");
            options.key = GroupKey::Given(identity);
        }
        let (store, mut profile, address) =
            turn_to(&self.state, &uri, &self.way_in, Some(&name)).await?;
        let access = profile.new_access(&store)?;
        let member = Member::new(address, access, store.clone(), one_shot(Network::default()))?;
        let group = join(&member, &name, &options).await?;
        profile.save(&store)?;
        member.connection().erase_other_secrets()?;
        output::print(&output::status(&group.status()))
    }
}

/// Opens a state directory for a manager that is not saved yet.
pub(super) async fn turn_to(
    state: &Path,
    uri: &Uri,
    way_in: &WayInFlags,
    joining: Option<&str>,
) -> anyhow::Result<(Store, Profile, SocketAddr)> {
    let (store, mut profile) = Profile::open(state)?;
    let before = profile.manager.take();
    let way_in = way_in.or_remembered(before.as_ref())?;
    let address = resolve(uri).await?;
    if let Some(before) = before.filter(|before| !is_same_manager(before, &way_in, address)) {
        // Another manager would deny those groups, and the device would erase their keys.
        let mut groups = Member::stored_groups(&store)?.into_iter();
        if let Some(other) =
            groups.find(|held| held.ended.is_none() && Some(&*held.group) != joining)
        {
            let (other, at) = (other.group, before.address);
            bail!("the device is in {other:?} at {at}: use one state directory for each manager");
        }
    }
    profile.manager = Some(Manager { uri: uri.to_string(), address, way_in });
    Ok((store, profile, address))
}

/// Tries again while the manager is busy, unless that takes long.
pub(super) async fn join(member: &Member, name: &str, how: &JoinOptions) -> anyhow::Result<Group> {
    let group = patiently(member.connection(), async {
        let (mut backoff, began) = (Backoff::default(), tokio::time::Instant::now());
        loop {
            match member.join(name, how).await {
                Err(busy @ Error::Busy { retry_after })
                    if began.elapsed() + retry_after < PATIENCE =>
                {
                    tokio::time::sleep(backoff.after(&busy)).await;
                }
                result => return result,
            }
        }
    });
    group.await.with_context(|| format!("cannot join {name:?}"))
}

/// What a device asks for when it joins.
#[derive(Args)]
pub(super) struct Wishes {
    /// requester, responder, both, or monitor alone.
    #[arg(long, value_delimiter = ',', default_value = "requester,responder", value_parser = role)]
    roles: Vec<Role>,
    /// Use the EDHOC key in the group too, which saves a round trip.
    #[arg(long)]
    same_key: bool,
    /// How the manager delivers new keys point to point.
    #[arg(long, value_enum, default_value = "observe")]
    rekeying: Delivery,
    /// Take new keys by multicast too, where the group offers that.
    #[arg(long)]
    key_hierarchy: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Delivery {
    Observe,
    Control,
}

impl Wishes {
    pub(super) fn options(&self) -> JoinOptions {
        JoinOptions {
            roles: self.roles.iter().copied().collect(),
            key: if self.same_key { GroupKey::Edhoc } else { GroupKey::Generate },
            rekeying: match self.rekeying {
                Delivery::Observe => Rekeying::Observe,
                Delivery::Control => Rekeying::Control,
            },
            key_hierarchy: self.key_hierarchy,
        }
    }
}

/// The URI of a group at its manager, and the group's name.
pub(super) fn group_uri(text: &str) -> anyhow::Result<(Uri, String)> {
    let uri = Uri::parse(text).with_context(|| format!("{text:?} is not a URI"))?;
    match uri.path.as_slice() {
        [root, name] if root == "ace-group" => Ok((uri.clone(), name.clone())),
        _ => bail!("a group's URI has the form coap://HOST:PORT/ace-group/NAME"),
    }
}

pub(super) fn is_same_manager(known: &Manager, way_in: &WayIn, address: SocketAddr) -> bool {
    match (&known.way_in, way_in) {
        (WayIn::ManagerCredential(known), WayIn::ManagerCredential(given)) => known == given,
        _ => known.address == address,
    }
}

fn role(name: &str) -> Result<Role, &'static str> {
    let role = Role::from_name(name).filter(|role| *role != Role::Verifier);
    role.ok_or("a member's roles are requester, responder and monitor")
}
