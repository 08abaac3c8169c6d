//! What observers are told.

use keyfold_protocol::ace::{ErrorId, encode_active};
use keyfold_protocol::coap::{Code, ContentFormat, Message, OptionNumber, ResponsePlan};

use super::Delivered;
use crate::channel::{Channels, Held};
use crate::manager::{Manager, Rekeying};
use crate::store::{self, Group, Observation, Observed};

/// The notifications about one state of one group.
pub(super) struct Notifications<'a> {
    group: &'a Group,
    rekeying: Option<Rekeying>,
}

impl<'a> Notifications<'a> {
    /// Unseals the key only if one of `due` is owed it.
    pub(super) async fn new(
        manager: &Manager,
        group: &'a Group,
        due: &[Observation],
    ) -> store::Result<Self> {
        let needs_key = due.iter().any(|o| !o.ended && o.registration.resource != Observed::Active);
        let rekeying = if needs_key { Some(manager.rekeying(group).await?) } else { None };
        Ok(Self { group, rekeying })
    }

    /// The notification, or its first block, and what its arrival would deliver.
    pub(super) fn write(
        &mut self,
        to: &Observation,
        channels: &Channels,
        held: &mut Held,
    ) -> (Message, Option<Delivered>) {
        let (group, resource) = (self.group, to.registration.resource);
        // Invariant 4: one whose stay has ended is told so, and nothing else.
        if to.ended {
            let why =
                if group.deleted { ErrorId::GroupDeleted } else { ErrorId::MembershipTerminated };
            return (why.response(None), None);
        }
        let content = Message::new(Code::CONTENT).with_sequence(0);
        let Some(rekeying) = self.rekeying.as_mut().filter(|_| resource != Observed::Active) else {
            return (content.with_body(ContentFormat::CBOR, encode_active(group.active)), None);
        };
        let body = rekeying.encode(to.sender_id.as_ref().filter(|_| resource == Observed::Node));
        let mut message = content.with_body(ContentFormat::ACE_GROUPCOMM, body);
        if let Ok(plan) = ResponsePlan::of(&self.registration(to)) {
            message = channels.first_block(held, &plan.for_notifications(), message);
        }
        let member = to.registration.member;
        held.expect_delivery(
            &message,
            Some(Delivered { group: group.id, member, epoch: group.epoch }),
        );
        let delivers = held.completed_delivery(&message);
        (message, delivers)
    }

    /// The request as the observer will repeat it for later blocks.
    fn registration(&self, of: &Observation) -> Message {
        let path = ["ace-group", &self.group.name, "nodes", &of.device_name];
        let depth = if of.registration.resource == Observed::Node { 4 } else { 2 };
        let mut request = Message::request(Code::GET, &path[..depth]);
        if let Some(block) = of.registration.block {
            request.options.set_uint(OptionNumber::BLOCK2, block);
        }
        request
    }
}
