//! A device's membership of one group.

mod seal;
mod send;
mod serve;
mod status;

use std::sync::Arc;
use std::time::Duration;

use keyfold_member::{GroupId, Ticket};
use keyfold_protocol::group::{Epoch, Refusal, Roles, SenderId};
pub use send::{MAX_PAYLOAD, Reply, Responses};
pub use serve::{Listen, Observer, Request, Server};
pub use status::Status;

use crate::engine::{Device, Pending, Watch};
use crate::{Error, GroupKey, Result};

/// A handle on a membership. Clones are cheap.
#[derive(Clone)]
pub struct Group {
    device: Arc<Device>,
    watch: Arc<Watch>,
}

impl Group {
    pub fn status(&self) -> Status {
        self.watch.status(&self.device.state())
    }

    /// The members whose credentials are held.
    pub fn peers(&self) -> Result<Vec<(SenderId, Roles)>> {
        let state = self.device.state();
        Ok(state.member.peers(self.watch.id()?).map(|(id, roles)| (id.clone(), roles)).collect())
    }

    /// Waits until the status satisfies `condition`, and returns it.
    pub async fn wait_for(&self, mut condition: impl FnMut(&Status) -> bool) -> Status {
        loop {
            let changed = self.watch.changed.notified();
            let status = self.status();
            if condition(&status) {
                return status;
            }
            changed.await;
        }
    }

    /// Waits until this member holds `epoch` or a later one.
    pub async fn reaches(&self, epoch: Epoch) -> Result<()> {
        let status = self.wait_for(|now| now.ended.is_some() || now.epoch >= Some(epoch)).await;
        status.ended.map_or(Ok(()), |ending| Err(Error::Ended(ending)))
    }

    /// Asks the manager for the current key, whether the group is active, and who is new.
    pub async fn refresh(&self) -> Result<()> {
        self.start(|member, now, id| member.refresh(now, id))?.done().await
    }

    /// Has the follower catch up at once, as when the network has come back.
    pub fn nudge(&self) {
        _ = self.with(|member, now, id| {
            member.nudge(now, id);
            Ok(())
        });
    }

    /// Takes a new Sender ID. The member does this by itself before its sequence numbers run out.
    pub async fn renew_sender_id(&self) -> Result<()> {
        self.start(|member, now, id| member.renew_sender_id(now, id))?.done().await
    }

    /// Replaces this member's key and credential in the group.
    pub async fn replace_credential(&self, key: &GroupKey) -> Result<()> {
        let key = key.for_member();
        self.start(|member, now, id| member.replace_credential(now, id, key))?.done().await
    }

    /// Leaves the group, and erases its keys once the manager has agreed.
    pub async fn leave(&self) -> Result<()> {
        self.start(|member, now, id| member.leave(now, id))?.done().await
    }

    pub(crate) fn new(device: Arc<Device>, watch: Arc<Watch>) -> Self {
        Self { device, watch }
    }

    /// Asks the manager for what a message needs. Whether that helped shows when it is tried again.
    async fn look_up(&self, refusal: &Refusal) -> Result<()> {
        self.start(|member, now, id| Ok(member.look_up(now, id, refusal)))?.done().await
    }

    fn with<T>(
        &self,
        action: impl FnOnce(&mut keyfold_member::Member, Duration, GroupId) -> keyfold_member::Result<T>,
    ) -> Result<T> {
        self.device
            .step(|state, now| action(&mut state.member, now, self.watch.id()?).map_err(Error::of))
    }

    fn start(
        &self,
        start: impl FnOnce(
            &mut keyfold_member::Member,
            Duration,
            GroupId,
        ) -> keyfold_member::Result<Ticket>,
    ) -> Result<Pending> {
        Pending::start(&self.device, |state, now| {
            start(&mut state.member, now, self.watch.id()?).map_err(Error::of)
        })
    }
}
