//! `keyfold member`: a device on the command line. docs/member.md is its manual.

mod channel;
mod contact;
mod enrol;
mod files;
mod listen;
mod output;
mod profile;
mod resource;
mod run;
mod send;
mod simulate;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::bail;
use clap::{Args, Subcommand};
use keyfold_client::{
    Connection, Error, Group, GroupKey, Interface, Member, Network, Options, Store,
};

pub(super) use contact::Contact;
use profile::Profile;

/// For how long a command that needs the manager bears its silence, or its being busy.
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Subcommand)]
pub(super) enum Command {
    /// Make the device's key, and print the credential to enrol.
    Init(enrol::Init),
    /// Join a group.
    Join(enrol::Join),
    /// Join whatever the device is granted, and follow changes, until stopped.
    Run(run::Run),
    /// Send a request to the group or to one member, and print the responses.
    Send(send::Send),
    /// Print the group's requests, answer them, and follow rekeys.
    Listen(listen::Listen),
    /// Join and listen as a device with a pre-shared secret that can store nothing.
    Stateless(listen::Stateless),
    /// Print what the device holds of each group.
    Status {
        /// The device's state directory.
        #[arg(long, value_name = "DIR")]
        state: PathBuf,
    },
    /// Leave a group, and erase its keys.
    Leave(Target),
    /// Take a new Sender ID, and optionally a new credential.
    Renew {
        #[command(flatten)]
        target: Target,
        /// Replace the credential too, by a new one unless --key names it.
        #[arg(long)]
        new_credential: bool,
        #[command(flatten)]
        given: profile::KeyFiles,
    },
    /// Give the channel to the manager new keys, without a handshake.
    RenewChannel(channel::RenewChannel),
    /// Protect a file for the whole group with OSCON.
    Seal(files::Seal),
    /// Check a sealed file, and write its content.
    Open(files::Open),
    /// Run many members in this process, with state in memory.
    Simulate(simulate::Simulate),
}

pub(super) async fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Init(init) => init.run(),
        Command::Join(join) => join.run().await,
        Command::Run(run) => run.run().await,
        Command::Send(send) => send.run().await,
        Command::Listen(listen) => listen.run().await,
        Command::Stateless(stateless) => stateless.run().await,
        Command::RenewChannel(renew) => renew.run().await,
        Command::Seal(seal) => seal.run().await,
        Command::Open(open) => open.run().await,
        Command::Simulate(simulate) => simulate.run().await,
        Command::Status { state } => {
            let store = Store::read_only(&state);
            Profile::load(&store)?;
            let groups = Member::stored_groups(&store)?;
            groups.iter().try_for_each(|status| output::print(&output::status(status)))
        }
        Command::Leave(target) => {
            let (member, group) = target.open(one_shot(Network::default())).await?;
            patiently(member.connection(), group.leave()).await?;
            output::print(&output::status(&group.status()))
        }
        Command::Renew { target, new_credential, given } => {
            let key = given.identity()?.map(GroupKey::Given);
            let (member, group) = target.open(one_shot(Network::default())).await?;
            patiently(member.connection(), group.refresh()).await?;
            match key.or(new_credential.then_some(GroupKey::Generate)) {
                Some(key) => patiently(member.connection(), group.replace_credential(&key)).await?,
                None => patiently(member.connection(), group.renew_sender_id()).await?,
            }
            output::print(&output::status(&group.status()))
        }
    }
}

/// One group of one device.
#[derive(Args)]
pub(super) struct Target {
    /// The device's state directory.
    #[arg(long, value_name = "DIR")]
    state: PathBuf,
    /// A group that the device has joined.
    #[arg(long, value_name = "NAME")]
    group: String,
}

impl Target {
    async fn open(&self, options: Options) -> anyhow::Result<(Member, Group)> {
        let (store, profile) = Profile::open(&self.state)?;
        let address = profile.manager_address().await;
        let address = address.ok_or_else(|| Error::NotJoined(self.group.clone()))?;
        let member = Member::new(address, profile.access(&store)?, store, options)?;
        let group = member.group(&self.group)?;
        Ok((member, group))
    }

    /// Opens the group with the newest key that can be had. The group works without its manager.
    async fn catch_up(&self, options: Options) -> anyhow::Result<(Member, Group)> {
        let (member, group) = self.open(options).await?;
        match member.connection().unless_silent(Duration::ZERO, group.refresh()).await {
            Ok(()) => {}
            Err(ended @ Error::Ended(_)) => return Err(ended.into()),
            Err(reason) => eprintln!("warning: could not catch up with the manager: {reason}"),
        }
        Ok((member, group))
    }
}

#[derive(Args)]
struct Multicast {
    /// The interface for multicast: its name, or for IPv4 its address.
    #[arg(long)]
    interface: Option<Interface>,
    /// How many links a multicast request may cross.
    #[arg(long, default_value_t = 1)]
    hops: u8,
}

impl Multicast {
    fn network(&self) -> Network {
        Network::new(self.interface.clone().unwrap_or_default(), self.hops)
    }
}

/// A process that is about to exit leaves no observation behind for the manager to serve.
fn one_shot(network: Network) -> Options {
    Options { network, follow: false, ..Options::default() }
}

async fn patiently<T>(
    connection: &Connection,
    call: impl Future<Output = Result<T, Error>>,
) -> anyhow::Result<T> {
    match connection.unless_silent(PATIENCE, call).await {
        Err(Error::NoAnswer) => bail!("the manager did not answer in {PATIENCE:?}"),
        result => Ok(result?),
    }
}
