//! Members as an operator sees them, with what each has received.

use keyfold_protocol::group::Epoch;
use time::OffsetDateTime;

use super::members::MemberRow;
use super::{Db, GroupId, Member, Profile, Result, Window};

pub(crate) struct MemberStatus {
    pub(crate) device: String,
    pub(crate) profile: Profile,
    pub(crate) joined_at: OffsetDateTime,
    pub(crate) delivered_epoch: Epoch,
    pub(crate) delivered_at: OffsetDateTime,
    pub(crate) behind: bool,
    /// The newest epoch that is known to have arrived.
    pub(crate) confirmed_epoch: Option<Epoch>,
    /// Whether that is `delivered_epoch`.
    pub(crate) confirmed: bool,
    /// The newest epoch for which the evidence is a protected exchange, not a bare ACK.
    pub(crate) protected_epoch: Epoch,
    pub(crate) protected_at: OffsetDateTime,
    /// The newest epoch whose notification got an ACK, and when.
    pub(crate) acknowledged: Option<(Epoch, OffsetDateTime)>,
    /// `observe`, `control_uri`, `multicast` or `none`.
    pub(crate) served_by: String,
    pub(crate) control_uri: Option<String>,
    /// Attempts to reach it that have failed in a row.
    pub(crate) failures: u32,
    pub(crate) sender_id_in_doubt: bool,
}

/// Which members are wanted, by what they have.
#[derive(Clone, Copy)]
pub(crate) enum Having {
    Any,
    /// Those that are behind or, if false, the others.
    Behind(bool),
    /// Those whose newest epoch is before this one.
    Before(i64),
}

impl Db {
    /// In order of device name.
    pub(crate) async fn member_statuses(
        &mut self,
        group: GroupId,
        having: Having,
        window: &Window<String>,
    ) -> Result<Vec<MemberStatus>> {
        let (behind, before) = match having {
            Having::Any => (None, i64::MAX),
            Having::Behind(behind) => (Some(behind), i64::MAX),
            Having::Before(epoch) => (None, epoch),
        };
        let query = sqlx::query!(
            r#"SELECT d.name, m AS "member!: MemberRow", m.joined_at, v.epoch AS "epoch!",
                      v.time AS "time!", v.behind AS "behind!", v.confirmed_epoch,
                      v.confirmed AS "confirmed!", v.protected_epoch AS "protected_epoch!",
                      coalesce(r.exchanged_at, m.joined_at) AS "protected_at!",
                      r.acknowledged_epoch AS "acknowledged_epoch?",
                      r.acknowledged_at AS "acknowledged_at?",
                      EXISTS (SELECT FROM members_in_doubt WHERE member_id = m.id) AS "in_doubt!",
                      (SELECT way FROM services WHERE member_id = m.id) AS "served_by!",
                      (SELECT max(control_uri) FROM observations WHERE member_id = m.id) AS uri,
                      (SELECT max(failures) FROM observations WHERE member_id = m.id) AS failures
               FROM members m JOIN devices d ON d.id = m.device_id
                    JOIN deliveries v ON v.member_id = m.id
                    LEFT JOIN receipts r ON r.member_id = m.id
               WHERE v.group_id = $1 AND d.name > $2
                 AND ($4::boolean IS NULL OR v.behind = $4) AND v.epoch < $5
               ORDER BY d.name LIMIT $3"#,
            group.0,
            window.after.as_deref().unwrap_or_default(),
            window.limit,
            behind,
            before,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        rows.map(|row| {
            Ok(MemberStatus {
                device: row.name,
                profile: Member::try_from(row.member)?.profile,
                joined_at: row.joined_at,
                delivered_epoch: super::epoch(row.epoch),
                delivered_at: row.time,
                behind: row.behind,
                confirmed_epoch: row.confirmed_epoch.map(super::epoch),
                confirmed: row.confirmed,
                protected_epoch: super::epoch(row.protected_epoch),
                protected_at: row.protected_at,
                acknowledged: row.acknowledged_epoch.map(super::epoch).zip(row.acknowledged_at),
                served_by: row.served_by,
                sender_id_in_doubt: row.in_doubt,
                control_uri: row.uri,
                failures: row.failures.unwrap_or(0) as u32,
            })
        })
        .collect()
    }
}
