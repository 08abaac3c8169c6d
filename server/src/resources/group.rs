//! `/ace-group/NAME` and all beneath it (RFC 9594, section 4; the profile, sections 6 to 9).

use keyfold_protocol::ace::{
    self, CredentialUpdate, CredsFilter, KeyResponse, ManagerProofRequest, RenewalResponse,
};
use keyfold_protocol::coap::{Code, ContentFormat, Message, OptionNumber};
use keyfold_protocol::lkh::confirmed_epoch;

use super::{Origin, Reply, Resources, negotiate};
use crate::delivery::Delivered;
use crate::manager::{Access, Operation, Refusal};
use crate::store::{Member, Observed};

impl Resources {
    pub(super) async fn in_group(
        &self,
        origin: &Origin,
        access: &Access,
        operation: Operation<'_>,
        request: &Message,
    ) -> Result<Reply, Refusal> {
        use Operation::*;
        let format = match operation {
            GetActive | GetNum | FetchStaleIds => ContentFormat::CBOR,
            _ => ContentFormat::ACE_GROUPCOMM,
        };
        // Clients disagree on the format of a bare number, so any is taken.
        let takes =
            Some(format).filter(|_| operation != FetchStaleIds && !request.payload.is_empty());
        if let Some(refusal) = negotiate(request, takes, format) {
            return Ok(refusal.into());
        }
        let (manager, payload) = (&self.manager, &request.payload[..]);
        let content = |body: Vec<u8>| match body.is_empty() {
            true => Reply::from(Message::new(Code::CONTENT)),
            false => Message::new(Code::CONTENT).with_body(format, body).into(),
        };
        let key =
            |response| Ok::<_, Refusal>(keyed(Code::CONTENT, access, access.member()?, response));
        // The rare changes are boxed, or every request's future would have room for a transaction.
        let mut reply = match operation {
            Join => self.join(origin, access, payload).await?,
            GetKey => key(&manager.group_key(access).await?)?,
            GetNode(_) => {
                manager.end_doubt(access).await?;
                key(&manager.node_key(access).await?)?
            }
            GetActive => content(ace::encode_active(access.group().active)),
            GetNum => Reply {
                confirms: Delivered::confirmed_by(request, access),
                ..content(ace::encode_num(access.group().epoch))
            },
            GetPolicies => content(manager.policies(access).encode()),
            GetVerificationData => content(manager.verification_data(access)?.encode().to_vec()),
            GetCreds => content(manager.creds(access, &CredsFilter::All).await?.encode()),
            FetchCreds => {
                let filter = CredsFilter::decode(payload)?;
                let found = manager.creds(access, &filter).await?;
                let by_id = matches!(filter, CredsFilter::Select { include: true, ids, .. } if !ids.is_empty());
                content(if by_id && found.peers.is_empty() {
                    ace::NO_MATCH.into()
                } else {
                    found.encode()
                })
            }
            GetManagerCredential => content(manager.manager_credential(access)?.encode()),
            FetchManagerCredential => {
                let cnonce = ManagerProofRequest::decode(payload)?.cnonce;
                content(manager.manager_credential_over(access, &cnonce)?.encode())
            }
            FetchStaleIds => {
                content(manager.stale_ids(access, ace::decode_num(payload)?).await?.encode())
            }
            RenewSenderId(_) | Leave(_) if !payload.is_empty() => {
                return Err(Refusal::Malformed("this request takes no payload".into()));
            }
            RenewSenderId(_) => {
                match Box::pin(manager.renew_sender_id(access, confirmed_epoch(request))).await? {
                    RenewalResponse::Rekeyed(key) => {
                        keyed(Code::CHANGED, access, access.member()?, &key)
                    }
                    body => {
                        Message::new(Code::CHANGED).with_body(format, body.encode().to_vec()).into()
                    }
                }
            }
            Leave(_) => {
                Box::pin(manager.leave(access)).await?;
                Message::new(Code::DELETED).into()
            }
            UpdateCredential(_) => {
                let update = CredentialUpdate::decode(payload)?;
                Box::pin(manager.update_credential(access, update)).await?;
                Message::new(Code::CHANGED).into()
            }
        };
        // A device that has had no Join Response may ask for the key, to see whether it got in.
        let may_be_unanswered = match operation {
            GetKey | GetNode(_) => request.observe().is_none(),
            _ => operation == Join,
        };
        if !may_be_unanswered {
            reply.confirms = reply.confirms.or(Delivered::at_join(access));
        }
        match operation {
            GetKey => self.observe(origin, access, Observed::Group, request, reply).await,
            GetNode(_) => self.observe(origin, access, Observed::Node, request, reply).await,
            GetActive => self.observe(origin, access, Observed::Active, request, reply).await,
            _ => Ok(reply),
        }
    }

    async fn join(
        &self,
        origin: &Origin,
        access: &Access,
        payload: &[u8],
    ) -> Result<Reply, Refusal> {
        let joined = self.manager.join(access, payload).await?;
        self.delivery
            .joined(access.group().id, &joined, origin.channel, origin.route.local())
            .await?;
        let code = if joined.again { Code::CHANGED } else { Code::CREATED };
        let mut reply = keyed(code, access, &joined.member, &joined.response);
        for segment in ["ace-group", &access.group().name, "nodes", &origin.caller.name] {
            reply.message.options.add(OptionNumber::LOCATION_PATH, segment);
        }
        Ok(reply)
    }
}

fn keyed(code: Code, access: &Access, member: &Member, response: &KeyResponse) -> Reply {
    let (group, epoch) = (access.group().id, response.material.epoch);
    let body = std::mem::take(&mut *response.encode());
    Reply {
        message: Message::new(code).with_body(ContentFormat::ACE_GROUPCOMM, body),
        delivers: (epoch > member.first_epoch).then_some(Delivered {
            group,
            member: member.id,
            epoch,
        }),
        confirms: None,
    }
}
