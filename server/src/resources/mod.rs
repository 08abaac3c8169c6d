//! The CoAP resources. They translate between messages and the manager, and decide nothing.

pub(crate) mod authz_info;
mod discovery;
mod grants;
mod group;
mod observe;
mod refusal;
mod target;

use std::sync::Arc;

use keyfold_protocol::ace::NamesRequest;
use keyfold_protocol::coap::{Code, ContentFormat, Message, OptionNumber, Token};
use keyfold_protocol::oscore::Binding;

pub(crate) use refusal::unavailable;
pub(crate) use target::Target;

use crate::bus::Bus;
use crate::coap::Route;
use crate::delivery::{Delivered, Delivery};
use crate::manager::{self, Access, Caller, Manager, Operation, Refusal};
use crate::store::{self, ChannelId, Standing};

pub(crate) struct Resources {
    manager: Arc<Manager>,
    delivery: Arc<Delivery>,
    directory: discovery::Directory,
    pub(crate) grants: Arc<grants::OwnGrants>,
}

/// Where a protected request came from.
#[derive(Clone)]
pub(crate) struct Origin {
    pub(crate) caller: Caller,
    pub(crate) channel: ChannelId,
    pub(crate) route: Route,
    pub(crate) token: Token,
    pub(crate) binding: Binding,
    /// The request's Block2 option.
    pub(crate) block: Option<u32>,
    /// The response's Partial IV is no lower.
    pub(crate) sequence: u64,
}

/// Leave to serve one request.
pub(crate) enum Permit<'a> {
    Public,
    Names,
    Grants,
    Token,
    Group(Box<Access>, Operation<'a>),
}

pub(crate) struct Reply {
    pub(crate) message: Message,
    /// Set if the message holds a group's key.
    pub(crate) delivers: Option<Delivered>,
    /// Set if the request shows that the member has a key.
    pub(crate) confirms: Option<Delivered>,
}

impl From<Message> for Reply {
    fn from(message: Message) -> Self {
        Self { message, delivers: None, confirms: None }
    }
}

impl Resources {
    pub(crate) fn new(manager: Arc<Manager>, delivery: Arc<Delivery>, bus: &Bus) -> Self {
        let grants = grants::OwnGrants::new(manager.clone(), bus.clone());
        Self { manager, delivery, directory: discovery::Directory::new(bus.subscribe()), grants }
    }

    pub(crate) fn manager(&self) -> &Manager {
        &self.manager
    }

    /// Serves a request that needs no channel, or says that it does.
    pub(crate) async fn public(&self, request: &Message) -> store::Result<Message> {
        Ok(match request.path().unwrap_or_default()[..] {
            ["ace-group", ..] | ["grants"] | [".well-known", "kudos"] => {
                Message::new(Code::UNAUTHORIZED)
            }
            [".well-known", "core"] if request.code != Code::GET => {
                Message::new(Code::METHOD_NOT_ALLOWED)
            }
            [".well-known", "core"] => match negotiate(request, None, ContentFormat::LINK_FORMAT) {
                Some(refusal) => refusal,
                None => self.directory.discover(&self.manager, request).await?,
            },
            _ => Message::new(Code::NOT_FOUND),
        })
    }

    /// Asks the manager whether a protected request may be served. If not, gives the response.
    pub(crate) async fn permit<'a>(
        &self,
        origin: &Origin,
        target: &'a Target,
        standing: Standing,
    ) -> Result<Permit<'a>, Message> {
        let Some(operation) = target.operation() else {
            return target.elsewhere();
        };
        match manager::authorize(&origin.caller, standing, operation) {
            Ok(access) => Ok(Permit::Group(Box::new(access), operation)),
            Err(refusal) => Err(self.refuse(origin, target.group(), operation, refusal).await),
        }
    }

    /// Serves a whole protected request.
    pub(crate) async fn serve(
        &self,
        origin: &Origin,
        permit: Permit<'_>,
        request: &Message,
    ) -> Reply {
        match permit {
            Permit::Public => self.public(request).await.unwrap_or_else(unavailable).into(),
            Permit::Token => Box::pin(self.update_rights(origin, request)).await.into(),
            Permit::Grants => {
                Box::pin(self.grants.get(origin, request)).await.unwrap_or_else(unavailable).into()
            }
            Permit::Names => {
                self.names(request).await.unwrap_or_else(|why| refusal::response(&why)).into()
            }
            Permit::Group(access, operation) => {
                match self.in_group(origin, &access, operation, request).await {
                    Ok(reply) => reply,
                    Err(refusal) => {
                        let group = Some(access.group().name.as_str());
                        self.refuse(origin, group, operation, refusal).await.into()
                    }
                }
            }
        }
    }

    pub(crate) fn delivery(&self) -> &Arc<Delivery> {
        &self.delivery
    }

    async fn names(&self, request: &Message) -> Result<Message, Refusal> {
        let format = ContentFormat::ACE_GROUPCOMM;
        if let Some(refusal) = negotiate(request, Some(format), format) {
            return Ok(refusal);
        }
        let names = self.manager.names(&NamesRequest::decode(&request.payload)?.0).await?;
        Ok(Message::new(Code::CONTENT).with_body(format, names.encode()))
    }
}

/// The 4.15 or 4.06 for a request that does not suit a resource. One that names no format passes.
fn negotiate(
    request: &Message,
    takes: Option<ContentFormat>,
    gives: ContentFormat,
) -> Option<Message> {
    if takes.zip(request.content_format()).is_some_and(|(takes, sent)| takes != sent) {
        Some(Message::new(Code::UNSUPPORTED_CONTENT_FORMAT))
    } else if request.options.uint(OptionNumber::ACCEPT).is_some_and(|a| a != u32::from(gives.0)) {
        Some(Message::new(Code::NOT_ACCEPTABLE))
    } else {
        None
    }
}
