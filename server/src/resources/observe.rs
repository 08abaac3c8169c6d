//! Starting and cancelling observations (RFC 7641).

use keyfold_protocol::coap::{Code, Message, Observe};

use super::{Origin, Reply, Resources};
use crate::manager::{Access, Refusal};
use crate::store::{Observed, Registration};

impl Resources {
    /// Acts on the Observe option of a request that is being answered with `reply`.
    pub(super) async fn observe(
        &self,
        origin: &Origin,
        access: &Access,
        resource: Observed,
        request: &Message,
        mut reply: Reply,
    ) -> Result<Reply, Refusal> {
        let member = access.member()?.id;
        let quiet = request.suppresses(Code::CONTENT);
        match request.observe() {
            None => {}
            Some(Observe::Deregister) => {
                self.delivery.cancel(member, resource, origin.token).await?
            }
            Some(Observe::Register) => {
                let registration = Registration {
                    member,
                    resource,
                    channel: origin.channel,
                    peer: origin.route.peer(),
                    local: origin.route.local(),
                    token: origin.token,
                    request: origin.binding,
                    block: origin.block,
                    quiet,
                    sequence: origin.sequence,
                };
                self.delivery.register(access.group(), &registration).await?;
                reply.message = reply.message.with_sequence(0);
            }
        }
        Ok(reply)
    }
}
