//! Rekeys by multicast: the member's side of docs/multicast-rekeying.md.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use keyfold_protocol::ace;
use keyfold_protocol::coap::{Code, Message, Packet, Uri};
use keyfold_protocol::group::{Header, Mode, Refusal};
use keyfold_protocol::lkh::{self, Applied, MANAGER_SENDER_ID, Rekeyed};

use super::Shared;
use crate::net::{Ear, Subscription};
use crate::{Ending, Error, Result, resolve};

/// Many members miss the same announcement, so they do not all ask at once.
const CATCH_UP_SPREAD: Duration = Duration::from_secs(1);

impl Shared {
    /// Listens at the group's `control_group_uri`, wherever that moves, for ever.
    pub(super) async fn hear_announcements(self: &Arc<Self>) {
        let (mut uri, mut _subscription) = (None, None);
        loop {
            let changed = self.changed.notified();
            let wanted = self.with(|held| Ok(held.control_group_uri.clone())).ok().flatten();
            if wanted != uri {
                uri = wanted;
                _subscription = None;
                if let Some(uri) = &uri {
                    _subscription = Box::pin(self.subscribe(uri)).await;
                }
            }
            changed.await;
        }
    }

    /// A member that cannot listen never confirms, and so is served point to point.
    async fn subscribe(self: &Arc<Self>, uri: &str) -> Option<Subscription> {
        let subscribe = async {
            let uri = Uri::parse(uri).map_err(|_| Error::Incomplete("a valid control_group_uri"));
            let address = resolve(&uri?).await?;
            self.device.options.network.subscribe(address, Arc::<Self>::downgrade(self))
        };
        let failed =
            |reason: &Error| tracing::warn!(group = self.name, %reason, "no multicast rekeys");
        subscribe.await.inspect_err(failed).ok()
    }

    fn read_announcement(&self, outer: &Message) -> Result<Applied> {
        self.with(|held| {
            let (request, incoming) = held.context.unprotect_request(outer, held.now())?;
            // Every member knows the root key: only the manager's signature tells a forgery.
            let origin = incoming.origin();
            if !origin.is_manager || origin.mode != Mode::Group {
                return Err(Refusal::Invalid("it is not the manager's announcement").into());
            }
            if request.code == Code::DELETE {
                return Err(Error::Ended(Ending::Deleted));
            }
            match &held.path {
                Some(path) => Ok(path.apply(held.epoch(), &request.payload, &mut rand::rng())?),
                None => Ok(Applied::Missed),
            }
        })
    }

    async fn take_announcement(&self, rekeyed: Rekeyed) -> Result<()> {
        let Rekeyed { mut keys, path, confirm_after } = rekeyed;
        let announced = keys.material.epoch;
        keys.mgt_key_material = Some(path.encode());
        self.install(keys).await?;
        tokio::time::sleep(confirm_after).await;
        // A later epoch has its own confirmation.
        if self.with(|held| Ok(held.epoch()))? != announced {
            return Ok(());
        }
        let answer = self.call(lkh::confirmation(&self.name, announced)).await?;
        match ace::decode_num(&answer.payload)? > announced {
            true => self.fetch_key().await,
            false => Ok(()),
        }
    }
}

impl Ear for Shared {
    fn hear(self: Arc<Self>, _: SocketAddr, datagram: &[u8]) {
        let Ok(Packet { message, .. }) = Packet::decode(datagram) else { return };
        // The group's own traffic may share the address, and its replay windows must not move here.
        if !claims_manager(&message) || self.device.options.network.loses() {
            return;
        }
        match self.read_announcement(&message) {
            Ok(Applied::Rekeyed(rekeyed)) => {
                tokio::spawn(async move {
                    if self.take_announcement(*rekeyed).await.is_err() {
                        self.nudged.notify_one();
                    }
                });
            }
            Err(Error::Ended(ending)) => _ = self.end(ending),
            Ok(Applied::Missed) | Err(Error::Malformed(_)) => self.nudged.notify_one(),
            // Anyone can send this, so it gets one paced look-up at a time.
            Err(Error::Dropped(refusal @ Refusal::UnknownGid(_))) => {
                if let Ok(alone) = self.catching_up.clone().try_acquire_owned() {
                    tokio::spawn(async move {
                        tokio::time::sleep(CATCH_UP_SPREAD.mul_f64(rand::random())).await;
                        self.mend(&refusal).await;
                        drop(alone);
                    });
                }
            }
            Ok(Applied::Old | Applied::OtherPart) | Err(_) => {}
        }
    }
}

pub(super) fn claims_manager(outer: &Message) -> bool {
    let sender = Header::parse(outer).ok().and_then(|header| header.sender);
    sender.is_some_and(|id| id.as_bytes() == MANAGER_SENDER_ID)
}
