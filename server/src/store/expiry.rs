//! Channels that have outlived their token or certificate.

use std::net::SocketAddr;

use keyfold_protocol::coap::Token;
use keyfold_protocol::oscore::Binding;

use super::{ChannelId, Db, Error, Result, ServerId, Term};

/// A member that observes over a channel that has expired.
pub(crate) struct Stranded {
    pub(crate) channel: ChannelId,
    pub(crate) term: Term,
    pub(crate) peer: SocketAddr,
    pub(crate) local: SocketAddr,
    pub(crate) token: Token,
    pub(crate) request: Binding,
}

impl Db {
    pub(crate) async fn has_expired_channels(&mut self) -> Result<bool> {
        let query =
            sqlx::query_scalar!("SELECT id FROM channels WHERE expires_at <= now() LIMIT 1");
        Ok(query.fetch_optional(self.sql()).await?.is_some())
    }

    /// Ends members' observations over expired channels: those that `server` serves, and after two
    /// seconds anyone's. One whose eviction is still to come is left to hear of that instead.
    pub(crate) async fn take_stranded(&mut self, server: ServerId) -> Result<Vec<Stranded>> {
        let query = sqlx::query!(
            "DELETE FROM observations o USING channels c
             WHERE c.id = o.channel_id AND o.id IN (
                 SELECT o.id FROM channels c JOIN observations o ON o.channel_id = c.id
                      JOIN members m ON m.id = o.member_id AND m.left_at IS NULL
                 WHERE c.expires_at <= now()
                   AND (o.server = $1 OR c.expires_at < now() - interval '2 seconds')
                   AND NOT EXISTS (SELECT FROM access_tokens t WHERE t.device_id = c.device_id
                                     AND t.in_force AND t.expires_at <= now())
                 FOR UPDATE OF o SKIP LOCKED)
             RETURNING c.id, c.term, o.peer, o.local, o.token, o.request",
            server.0,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        let stranded = rows.map(|row| {
            Some(Stranded {
                channel: ChannelId(row.id),
                term: Term(row.term),
                peer: row.peer.parse().ok()?,
                local: row.local.parse().ok()?,
                token: Token::new(&row.token)?,
                request: super::observations::decode_binding(&row.request)?,
            })
        });
        stranded.collect::<Option<_>>().ok_or(Error::Damaged("observation"))
    }

    /// Deletes expired channels, and returns them. Each stays a few seconds for last words, and up
    /// to a minute while an observer has yet to acknowledge its eviction.
    pub(crate) async fn delete_expired_channels(&mut self) -> Result<Vec<ChannelId>> {
        let query = sqlx::query_scalar!(
            "DELETE FROM channels WHERE id IN (
                 SELECT id FROM channels c
                 WHERE expires_at < now() - interval '4 seconds'
                   AND (expires_at < now() - interval '1 minute'
                        OR NOT EXISTS (SELECT FROM observations WHERE channel_id = c.id))
                 FOR UPDATE SKIP LOCKED)
             RETURNING id"
        );
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(ChannelId).collect())
    }
}
