//! Who is in a group, and who was.

use std::collections::HashMap;

use keyfold_protocol::group::{Epoch, Roles, SenderId};

use super::{Db, DeviceId, Error, Grants, GroupId, InEpoch, Result, Tx, column};

/// One stay of a device in a group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct MemberId(pub(crate) i64);

#[derive(Clone, Debug)]
pub(crate) struct Member {
    pub(crate) id: MemberId,
    pub(crate) device: DeviceId,
    /// Its Join Response held this epoch's key, which therefore needs no receipt.
    pub(crate) first_epoch: Epoch,
    pub(crate) profile: Profile,
}

/// What a member's latest Join Request, and any renewal since, made of it.
#[derive(Clone, Debug)]
pub(crate) struct Profile {
    pub(crate) roles: Roles,
    /// `None` for a monitor.
    pub(crate) sender: Option<Sender>,
    pub(crate) scope: Vec<u8>,
    pub(crate) cnonce: Vec<u8>,
}

impl Profile {
    pub(crate) fn sender_id(&self) -> Option<&SenderId> {
        self.sender.as_ref().map(|sender| &sender.id)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Sender {
    pub(crate) id: SenderId,
    pub(crate) credential: Vec<u8>,
    /// The coordinate of the credential's key that key agreement uses.
    pub(crate) public_key: Vec<u8>,
}

/// A profile to be stored.
pub(crate) struct Put<'a> {
    pub(crate) at: InEpoch,
    pub(crate) device: DeviceId,
    pub(crate) profile: &'a Profile,
    /// Whether the request came over a token's channel.
    pub(crate) by_token: bool,
    /// Where the request came from. A member's latest 24 are kept.
    pub(crate) source: [u8; SOURCE_LEN],
}

pub(crate) const SOURCE_LEN: usize = 18;

impl Db {
    pub(crate) async fn member(
        &mut self,
        group: GroupId,
        device: DeviceId,
    ) -> Result<Option<Member>> {
        let query = sqlx::query_scalar!(
            r#"SELECT m AS "m!: MemberRow" FROM members m
               WHERE group_id = $1 AND device_id = $2 AND left_at IS NULL"#,
            group.0,
            device.0,
        );
        query.fetch_optional(self.sql()).await?.map(Member::try_from).transpose()
    }

    /// Every member of a group, with its device's name.
    pub(crate) async fn members(&mut self, group: GroupId) -> Result<Vec<(String, Member)>> {
        let query = sqlx::query!(
            r#"SELECT d.name, m AS "member!: MemberRow"
               FROM members m JOIN devices d ON d.id = m.device_id
               WHERE m.group_id = $1 AND m.left_at IS NULL"#,
            group.0,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        rows.map(|row| Ok((row.name, row.member.try_into()?))).collect()
    }

    /// For each group, device and public key that it offers, in order: its grant, its membership, and
    /// whether another member uses that key.
    pub(crate) async fn applicants(
        &mut self,
        applicants: &[(GroupId, DeviceId, Option<&[u8]>)],
    ) -> Result<Vec<(Grants, Option<Member>, bool)>> {
        let query = sqlx::query!(
            r#"SELECT r.operator_roles, r.token_roles,
                      (SELECT m FROM members m WHERE group_id = a.group_id AND device_id = a.device_id
                                                 AND left_at IS NULL) AS "member: MemberRow",
                      (SELECT device_id <> a.device_id FROM members
                       WHERE group_id = a.group_id AND public_key = a.public_key AND left_at IS NULL
                      ) AS key_taken
               FROM unnest($1::bigint[], $2::bigint[], $3::bytea[])
                    WITH ORDINALITY a (group_id, device_id, public_key, n)
                    LEFT JOIN LATERAL (
                        SELECT operator_roles, token_roles FROM current_grants
                        WHERE group_id = a.group_id AND device_id = a.device_id LIMIT 1) r ON true
               ORDER BY a.n"#,
            &column(applicants, |(group, ..)| group.0),
            &column(applicants, |(_, device, _)| device.0),
            &column(applicants, |(.., key)| *key) as _,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        rows.map(|row| {
            let member = row.member.map(Member::try_from).transpose()?;
            let grants = Grants::read(row.operator_roles, row.token_roles)?;
            Ok((grants, member, row.key_taken == Some(true)))
        })
        .collect()
    }
}

impl Tx {
    /// Adds members, or updates the profiles of those that are members already. Returns each
    /// one's ID and its latest sources, in order.
    pub(crate) async fn put_members(
        &mut self,
        members: &[Put<'_>],
    ) -> Result<Vec<(MemberId, Vec<u8>)>> {
        if members.is_empty() {
            return Ok(Vec::new());
        }
        let senders = &column(members, |put| put.profile.sender.as_ref());
        let query = sqlx::query!(
            "WITH used AS (
                 UPDATE grants SET used = true WHERE ctid = ANY(ARRAY(
                     SELECT g.ctid FROM unnest($1::bigint[], $3::bigint[]) n (group_id, device_id),
                          LATERAL (SELECT ctid FROM grants WHERE NOT used
                                      AND group_id = n.group_id AND device_id = n.device_id
                                   FOR NO KEY UPDATE SKIP LOCKED) g)))
             INSERT INTO members (joined_at, group_id, first_epoch, device_id, roles, sender_id,
                                  credential, public_key, scope, cnonce, by_token, sources)
             SELECT clock_timestamp(), *
             FROM unnest($1::bigint[], $2::bigint[], $3::bigint[], $4::smallint[], $5::bytea[],
                         $6::bytea[], $7::bytea[], $8::bytea[], $9::bytea[], $10::boolean[],
                         $11::bytea[])
             ON CONFLICT (group_id, device_id) WHERE left_at IS NULL DO UPDATE SET
                 roles = excluded.roles, sender_id = excluded.sender_id,
                 credential = excluded.credential, public_key = excluded.public_key,
                 scope = excluded.scope, cnonce = excluded.cnonce, by_token = excluded.by_token,
                 sources = substring(excluded.sources || members.sources
                                     FOR 24 * length(excluded.sources))
             RETURNING id, group_id, device_id, sources",
            &column(members, |put| put.at.group.0),
            &column(members, |put| put.at.epoch),
            &column(members, |put| put.device.0),
            &column(members, |put| i16::from(put.profile.roles.bits())),
            &column(senders, |sender| sender.map(|s| s.id.as_bytes())) as _,
            &column(senders, |sender| sender.map(|s| &s.credential[..])) as _,
            &column(senders, |sender| sender.map(|s| &s.public_key[..])) as _,
            &column(members, |put| &put.profile.scope[..]) as _,
            &column(members, |put| &put.profile.cnonce[..]) as _,
            &column(members, |put| put.by_token),
            &column(members, |put| &put.source[..]) as _,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        let mut ids: HashMap<_, _> =
            rows.map(|m| ((m.group_id, m.device_id), (MemberId(m.id), m.sources))).collect();
        let found = members.iter().map(|put| ids.remove(&(put.at.group.0, put.device.0)));
        found.collect::<Option<_>>().ok_or(Error::Damaged("member"))
    }

    /// Ends stays, each with its cause. Its epoch is the last one whose key it may hold.
    ///
    /// One that observes its node and has a `control_uri` is told in only one way (the profile,
    /// section 10): by the observation, unless that is failing.
    pub(crate) async fn end_members(&mut self, ends: &[(InEpoch, MemberId, &str)]) -> Result<()> {
        if ends.is_empty() {
            return Ok(());
        }
        sqlx::query!(
            "WITH spared AS (
                 DELETE FROM observations WHERE id = ANY(ARRAY(
                     SELECT CASE node.failures WHEN 0 THEN control.id ELSE node.id END
                     FROM observations node JOIN observations control USING (member_id)
                     WHERE member_id = ANY($2) AND node.resource = 'node'
                       AND control.resource = 'control' FOR UPDATE SKIP LOCKED)))
             UPDATE members m
             SET left_at = clock_timestamp(), last_epoch = e.epoch, left_cause = e.cause
             FROM unnest($1::bigint[], $2::bigint[], $3::text[]) e (epoch, id, cause)
             WHERE m.id = e.id",
            &column(ends, |(at, ..)| at.epoch),
            &column(ends, |(_, member, _)| member.0),
            &column(ends, |(.., cause)| *cause) as _,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}

/// The leading columns of a row as one value, so that any query can return a member.
#[derive(Debug, sqlx::Type)]
#[sqlx(type_name = "members")]
pub(super) struct MemberRow {
    id: i64,
    group_id: i64,
    device_id: i64,
    roles: i16,
    sender_id: Option<Vec<u8>>,
    credential: Option<Vec<u8>>,
    public_key: Option<Vec<u8>>,
    scope: Vec<u8>,
    cnonce: Vec<u8>,
    first_epoch: i64,
}

impl TryFrom<MemberRow> for Member {
    type Error = Error;

    fn try_from(row: MemberRow) -> Result<Self> {
        let sender = match (row.sender_id, row.credential, row.public_key) {
            (Some(id), Some(credential), Some(public_key)) => {
                Some(Sender { id: super::sender_id(&id)?, credential, public_key })
            }
            _ => None,
        };
        let roles = super::roles(row.roles)?;
        Ok(Self {
            id: MemberId(row.id),
            device: DeviceId(row.device_id),
            first_epoch: super::epoch(row.first_epoch),
            profile: Profile { roles, sender, scope: row.scope, cnonce: row.cnonce },
        })
    }
}
