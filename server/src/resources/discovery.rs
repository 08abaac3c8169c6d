//! `/.well-known/core` (RFC 6690), with the attributes of RFC 9594 and RFC 9668, section 6.

use keyfold_protocol::coap::{Link, Message, OptionNumber};
use keyfold_protocol::edhoc::{EadItem, Method, Suite, transport};
use keyfold_protocol::kudos;
use tokio::sync::Mutex;

use crate::bus::{Hint, Hints};
use crate::manager::Manager;
use crate::store;

/// The most groups in one answer. A filter on `href` reaches the others.
const MAX_GROUP_LINKS: usize = 200;
/// CCS and X.509.
const CREDENTIAL_TYPES: [u8; 2] = [1, 2];
/// kid, kccs, x5chain and x5t.
const ID_CRED_TYPES: [u8; 4] = [4, 14, 33, 34];

/// The names of the groups, kept in memory because anyone may ask for them (invariant 9).
pub(super) struct Directory(Mutex<(Option<Vec<String>>, Hints)>);

impl Directory {
    pub(super) fn new(hints: Hints) -> Self {
        Self(Mutex::new((None, hints)))
    }

    pub(super) async fn discover(
        &self,
        manager: &Manager,
        request: &Message,
    ) -> store::Result<Message> {
        let (names, hints) = &mut *self.0.lock().await;
        if std::iter::from_fn(|| hints.ready()).filter(|h| !matches!(h, Hint::Receipts(_))).count()
            > 0
        {
            *names = None;
        }
        let names = match names {
            Some(names) => names,
            None => names.insert(manager.db().await?.group_names().await?),
        };
        let prefix = (request.options.all(OptionNumber::URI_QUERY))
            .find_map(|query| query.strip_prefix(b"href=/ace-group/"))
            .map_or(&[][..], |pattern| pattern.strip_suffix(b"*").unwrap_or(pattern));
        let groups = names.iter().filter(|name| name.as_bytes().starts_with(prefix));
        let groups = groups
            .take(MAX_GROUP_LINKS)
            .map(|name| manager_link(&["ace-group", name], "ace.group").flag("obs"));
        let tokens = Link::new(super::authz_info::PATH).attribute("rt", "ace.ai");
        let kudos = Link::new(&kudos::PATH).attribute("rt", kudos::RESOURCE_TYPE).flag("osc");
        let grants = Link::new(super::grants::PATH).attribute("rt", "keyfold.grants");
        let grants = grants.flag("osc").flag("obs");
        let fixed =
            [edhoc_link(), kudos, tokens, grants, manager_link(&["ace-group"], "ace.groups")];
        Ok(Link::discover(request, fixed.into_iter().chain(groups)))
    }
}

fn manager_link(path: &[&str], interface: &str) -> Link {
    Link::new(path).attribute("rt", "core.osc.gm").attribute("if", interface).flag("osc")
}

fn edhoc_link() -> Link {
    let link = Link::new(transport::PATH).attribute("rt", "core.edhoc").flag("ed-r");
    let link = Method::ALL.iter().fold(link, |link, m| link.attribute("ed-method", m.id()));
    let link = Suite::ALL.iter().fold(link, |link, s| link.attribute("ed-csuite", s.id()));
    let link = CREDENTIAL_TYPES.iter().fold(link, |link, t| link.attribute("ed-cred-t", t));
    let link = ID_CRED_TYPES.iter().fold(link, |link, t| link.attribute("ed-idcred-t", t));
    // The request for a credential by value is honoured too, but its label is not registered.
    link.attribute("ed-ead", EadItem::PADDING).flag("ed-comb-req")
}
