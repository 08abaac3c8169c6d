//! Rekeys by multicast: the member's side of docs/multicast-rekeying.md.

use keyfold_protocol::coap::{Code, Message};
use keyfold_protocol::group::{Header, Mode, Refusal};
use keyfold_protocol::lkh::{Applied, MANAGER_SENDER_ID, Path, Rekeyed};

use super::{Group, needs};
use crate::member::Context;
use crate::time::{Millis, SECOND, duration, millis};
use crate::{Ending, Error, Member, Result};

/// Many members miss the same announcement, so they do not all ask at once.
const CATCH_UP_SPREAD: Millis = SECOND;

impl Member {
    /// Takes a request under the manager's Sender ID. False if no group expects one.
    pub(crate) fn take_announcement(&mut self, outer: &Message) -> bool {
        let Self { groups, cx, .. } = self;
        for group in groups.iter_mut().filter(|group| group.hears_announcements()) {
            match group.take_announcement(outer, cx) {
                Err(Error::Dropped(Refusal::UnknownGid(_))) => continue,
                Ok(()) | Err(Error::Dropped(_)) => {}
                Err(_) => group.nudge(needs::NODE),
            }
            return true;
        }
        // It may be under a key that was missed. Anyone can send it, so the look-ups are paced.
        let mut is_expected = false;
        for group in groups.iter_mut().filter(|group| group.hears_announcements()) {
            if !group.timers.ask.is_set() {
                let earliest = cx.io.now.max(group.asked_at + CATCH_UP_SPREAD);
                group.asked_at = earliest + cx.io.up_to(CATCH_UP_SPREAD);
                group.timers.ask.0 = group.asked_at;
            }
            is_expected = true;
        }
        is_expected
    }
}

impl Group {
    fn hears_announcements(&self) -> bool {
        self.held.as_ref().is_some_and(|held| held.control_group_uri.is_some())
    }

    fn take_announcement(&mut self, outer: &Message, cx: &mut Context) -> Result<()> {
        let held = self.membership()?;
        let (request, incoming) = held.context.unprotect_request(outer, duration(cx.io.now))?;
        // Every member knows the root key: only the manager's signature tells a forgery.
        let origin = incoming.origin();
        if !origin.is_manager || origin.mode != Mode::Group {
            return Err(Refusal::Invalid("it is not the manager's announcement").into());
        }
        if request.code == Code::DELETE {
            self.end(Ending::Deleted, cx);
            return Ok(());
        }
        let path = Path::decode(held.path.as_ref().map_or(&[], |path| path.expose()))?;
        match path.apply(held.epoch(), &request.payload, &mut cx.io.rng)? {
            Applied::Rekeyed(rekeyed) => {
                let Rekeyed { mut keys, path, confirm_after } = *rekeyed;
                // A later epoch has its own confirmation.
                self.announced = keys.material.epoch;
                self.timers.confirm.0 = cx.io.now + millis(confirm_after);
                keys.mgt_key_material = Some(path.encode());
                self.take_pushed(keys, cx)?;
            }
            Applied::Missed => self.nudge(needs::NODE),
            Applied::Old | Applied::OtherPart => {}
        }
        Ok(())
    }
}

pub(crate) fn claims_manager(outer: &Message) -> bool {
    let sender = Header::parse(outer).ok().and_then(|header| header.sender);
    sender.is_some_and(|id| id.as_bytes() == MANAGER_SENDER_ID)
}
