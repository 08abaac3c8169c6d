//! Findings that an event raises, and that no other table shows.

use std::time::Duration;

use super::{Db, DeviceId, GroupId, Result};

/// There is at most one of each kind for a group and a device.
pub(crate) struct Alarm {
    /// The name of a kind of finding.
    pub(crate) kind: &'static str,
    /// 0 for critical, 1 for a warning and 2 for information.
    pub(crate) urgency: i32,
    pub(crate) group: Option<GroupId>,
    pub(crate) device: Option<DeviceId>,
    pub(crate) amount: Option<i64>,
    pub(crate) reason: Option<String>,
    /// From when it was last raised. `None` if it stands until it is cleared.
    pub(crate) lasts: Option<Duration>,
}

impl Db {
    pub(crate) async fn raise_alarm(&mut self, alarm: &Alarm) -> Result<()> {
        let query = sqlx::query!(
            "INSERT INTO alarms (kind, urgency, group_id, device_id, amount, reason, ends_at)
             VALUES ($1, $2, $3, $4, $5, $6, now() + make_interval(secs => $7))
             ON CONFLICT (kind, coalesce(group_id, 0), coalesce(device_id, 0)) DO UPDATE SET
                 urgency = excluded.urgency, time = excluded.time, amount = excluded.amount,
                 reason = excluded.reason, ends_at = excluded.ends_at",
            alarm.kind,
            alarm.urgency,
            alarm.group.map(|group| group.0),
            alarm.device.map(|device| device.0),
            alarm.amount,
            alarm.reason,
            alarm.lasts.map(|lasts| lasts.as_secs_f64()),
        );
        query.execute(self.sql()).await?;
        Ok(())
    }

    /// False if there was none.
    pub(crate) async fn clear_alarm(
        &mut self,
        kind: &str,
        group: Option<GroupId>,
        device: Option<DeviceId>,
    ) -> Result<bool> {
        let query = sqlx::query!(
            "DELETE FROM alarms
             WHERE kind = $1 AND coalesce(group_id, 0) = $2 AND coalesce(device_id, 0) = $3",
            kind,
            group.map_or(0, |group| group.0),
            device.map_or(0, |device| device.0),
        );
        Ok(query.execute(self.sql()).await?.rows_affected() > 0)
    }
}
