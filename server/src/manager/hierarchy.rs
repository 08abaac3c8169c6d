//! Keeping a group's key hierarchy in step with its epochs (docs/multicast-rekeying.md).

use std::time::Duration;

use keyfold_protocol::coap::{Code, ContentFormat, Kind, Message, Packet, Token, Uri};
use keyfold_protocol::group::{GroupContext, History, Policy, Role, Sender, SenderId, Setup};
use keyfold_protocol::lkh::{self, Change, MANAGER_SENDER_ID, Notice, PART_LIMIT, Tree};

use super::Manager;
use crate::store::{self, Announcement, Group, MemberId, Tx};

/// Confirmations are spread so that they come at about 100 a second.
const SPREAD_PER_MEMBER: Duration = Duration::from_millis(10);
const LONGEST_SPREAD: Duration = Duration::from_secs(600);

const DAMAGED: store::Error = store::Error::Damaged("key for announcements");

/// What one change to a group means for its tree.
pub(super) struct TreeChange<'a> {
    /// The group as it was locked, with the outgoing key.
    pub(super) before: &'a Group,
    pub(super) after: &'a Group,
    pub(super) entering: Vec<MemberId>,
    pub(super) leaving: Vec<MemberId>,
    /// Whether the database has gone back in time.
    pub(super) restored: bool,
}

impl Manager {
    /// Stores the group's next tree, and what is to be multicast. It is protected here, because
    /// this transaction erases the outgoing key (invariant 7), and sent once that commits
    /// (invariant 1).
    pub(super) async fn write_tree(
        &self,
        tx: &mut Tx,
        old: Option<Tree>,
        mut change: TreeChange<'_>,
    ) -> store::Result<Option<Tree>> {
        let TreeChange { before, after, restored, .. } = change;
        // Invariant 2: a restored database no longer knows which Partial IVs were used.
        let announces = old.is_some() && !restored;
        if after.deleted {
            if announces {
                // The profile, section 10.
                self.announce(tx, before, vec![Message::new(Code::DELETE)]).await?;
            }
            tx.delete_key_tree(after.id).await?;
            return Ok(None);
        }
        let mut tree = old.unwrap_or_default();
        let ids = |members: &[MemberId]| Vec::from_iter(members.iter().copied().map(tree_id));
        let (joined, left) = (ids(&change.entering), ids(&change.leaving));
        if restored {
            tree.reset(&mut rand::rng());
            tx.take_announcements(after.id).await?;
        }
        if after.epoch == before.epoch {
            left.iter().for_each(|member| tree.remove(*member));
            for member in joined {
                tree.add(member, &mut rand::rng());
            }
        } else {
            let spread = (SPREAD_PER_MEMBER * tree.len() as u32).min(LONGEST_SPREAD);
            let notice = Notice {
                material: self.store.key_material(after)?,
                exp: after.expires_at.unix_timestamp().try_into().ok(),
                exi: after.policy.key_lifetime.into(),
                stale_ids: tx.stale_ids(after.id, before.epoch, before.epoch).await?,
                spread_ms: spread.as_millis() as u32,
            };
            let moves = Change { joined: &joined, left: &left };
            let news = tree.rekey(moves, &notice, &mut rand::rng()).map_err(|_| DAMAGED)?;
            if announces {
                self.announce_epoch(tx, &change, &news, spread).await?;
            }
        }
        if tree.is_empty() || after.control_group_uri.is_none() {
            tx.delete_key_tree(after.id).await?;
            return Ok(None);
        }
        change.entering.retain(|member| tree.contains(tree_id(*member)));
        tx.save_key_tree(after, &tree, &change.entering, &change.leaving).await?;
        Ok(Some(tree))
    }

    async fn announce_epoch(
        &self,
        tx: &mut Tx,
        TreeChange { before, after, .. }: &TreeChange<'_>,
        news: &lkh::Announcement,
        spread: Duration,
    ) -> store::Result<()> {
        let mut parts = news.parts(PART_LIMIT);
        // Only a message on a member's own channel can tell it of another address, and one that
        // has missed a version must catch up in any case.
        let skips = after.epoch.0 > before.epoch.0 + 1;
        if parts.is_empty() || skips || after.control_group_uri != before.control_group_uri {
            parts = news.summons().into_iter().collect();
        } else {
            let wait = spread + Duration::from_secs(self.rules.multicast_grace.into());
            tx.await_confirmations(after.id, after.epoch, wait.as_secs_f64()).await?;
        }
        let post = |part| Message::new(Code::POST).with_body(ContentFormat::CBOR, part);
        self.announce(tx, before, parts.into_iter().map(post).collect()).await
    }

    /// Protects requests under the key of `group`, for its `control_group_uri`.
    async fn announce(
        &self,
        tx: &mut Tx,
        group: &Group,
        requests: Vec<Message>,
    ) -> store::Result<()> {
        let Some(uri) = group.control_group_uri.clone().filter(|_| !requests.is_empty()) else {
            return Ok(());
        };
        let target = Uri::parse(&uri).map_err(|_| store::Error::Damaged("control_group_uri"))?;
        let numbers = tx.announcement_numbers(requests.len()).await?;
        let identity = self.identities.of_group(&group.parameters);
        let id = SenderId::new(&MANAGER_SENDER_ID).ok_or(DAMAGED)?;
        let setup = Setup {
            parameters: group.parameters,
            material: self.store.key_material(group)?,
            manager: identity.credential().clone(),
            sender: Some(Sender { id, identity: identity.clone(), roles: Role::Requester.into() }),
            history: History::Fresh,
            policy: Policy::default(),
        };
        let mut context = GroupContext::new(setup, &mut rand::rng()).map_err(|_| DAMAGED)?;
        let mut datagrams = Vec::new();
        for (mut request, number) in requests.into_iter().zip(numbers) {
            target.to_options().iter().for_each(|(n, value)| request.options.add(n, value));
            context.lease(number..number + 1);
            let (message, _) = context.protect_group_request(&request).map_err(|_| DAMAGED)?;
            let token = Token::new(&(number as u32).to_be_bytes()).unwrap_or_default();
            let packet = Packet { kind: Kind::NonConfirmable, id: number as u16, token, message };
            datagrams.push(packet.encode());
        }
        tx.add_announcement(group.id, &Announcement { uri, datagrams }).await
    }
}

pub(super) fn tree_id(member: MemberId) -> lkh::MemberId {
    lkh::MemberId(member.0 as u64)
}
