//! What members are told.

use keyfold_protocol::ace::{ErrorId, encode_active};
use keyfold_protocol::coap::{Code, ContentFormat, Message, OptionNumber, ResponsePlan, Uri};

use super::Delivered;
use super::order::Place;
use super::results::{Cargo, News};
use crate::channel::{Channels, Held};
use crate::manager::{Manager, Rekeying};
use crate::store::{self, Due, Group, Observed, Observer, Way};

/// The messages about one state of one group.
pub(super) struct Messages {
    group: Group,
    rekeying: Option<Rekeying>,
}

impl Messages {
    /// Unseals the key only if one of `due` is owed it. Those whose path is of another epoch by now
    /// are left to the look that this epoch brings about.
    pub(super) async fn new(
        manager: &Manager,
        group: Group,
        due: &mut Vec<Due>,
    ) -> store::Result<Self> {
        let needs_path = |to: &Due| to.in_tree && needs_key(to);
        let mut rekeying = None;
        if due.iter().any(needs_key) {
            let message = manager.rekeying(&group, due.iter().any(needs_path)).await?;
            due.retain(|to| !needs_path(to) || message.has_paths());
            rekeying = Some(message);
        }
        Ok(Self { group, rekeying })
    }

    pub(super) fn news(&self, to: &Due) -> News {
        news(&self.group, to)
    }

    /// The request for a `control_uri`, and what it holds.
    pub(super) fn request(&mut self, to: &Due, uri: &Uri) -> (Message, Cargo) {
        let key = Cargo::Key(self.delivered(to));
        let request = |code| Message { options: uri.to_options(), ..Message::new(code) };
        // Invariant 4: one whose stay has ended is told so, and nothing else.
        match self.rekeying.as_mut().filter(|_| needs_key(to)) {
            None => (request(Code::DELETE), Cargo::NoKey),
            Some(rekeying) => {
                let body = rekeying.request(to.member);
                (request(Code::POST).with_body(ContentFormat::ACE_GROUPCOMM, body), key)
            }
        }
    }

    /// The notification, or its first block, and what that holds.
    pub(super) fn notification(
        &mut self,
        (to, observer): (&Due, &Observer),
        place: Place,
        channels: &Channels,
        held: &mut Held,
    ) -> (Message, Cargo) {
        let group = &self.group;
        // Invariant 4, as above.
        if to.ended {
            let why =
                if group.deleted { ErrorId::GroupDeleted } else { ErrorId::MembershipTerminated };
            return (why.response(None), Cargo::NoKey);
        }
        let content = Message::new(Code::CONTENT).with_sequence(place.offset.into());
        let Some(rekeying) = self.rekeying.as_mut().filter(|_| needs_key(to)) else {
            let body = encode_active(group.active);
            return (content.with_body(ContentFormat::CBOR, body), Cargo::NoKey);
        };
        let sender_id = to.sender_id.as_ref().filter(|_| observer.resource == Observed::Node);
        let body = rekeying.notification(to.member, sender_id);
        let mut message = content.with_body(ContentFormat::ACE_GROUPCOMM, body);
        if let Ok(plan) = ResponsePlan::of(&self.registration(to, observer)) {
            message = channels.first_block(held, &plan.for_notifications(), message);
        }
        let whole = held.start_delivery(&message, self.delivered(to));
        (message, whole.map_or(Cargo::FirstBlock, Cargo::Key))
    }

    fn delivered(&self, to: &Due) -> Delivered {
        Delivered { group: self.group.id, member: to.member, epoch: self.group.epoch }
    }

    /// The request as the observer will repeat it for later blocks.
    fn registration(&self, of: &Due, observer: &Observer) -> Message {
        let mut path = vec!["ace-group", &self.group.name];
        path.extend(of.node_name.iter().flat_map(|name| ["nodes", name]));
        let mut request = Message::request(Code::GET, &path);
        if let Some(block) = observer.block {
            request.options.set_uint(OptionNumber::BLOCK2, block);
        }
        request
    }
}

pub(super) fn news(group: &Group, to: &Due) -> News {
    match &to.way {
        _ if to.ended => News::Removed,
        Way::Observe(observer) => News::Version(observer.resource.version(group)),
        Way::Control(_) => News::Version(group.epoch.0),
    }
}

fn needs_key(to: &Due) -> bool {
    !to.ended && !matches!(to.way, Way::Observe(Observer { resource: Observed::Active, .. }))
}
