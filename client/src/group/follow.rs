//! The one task of a membership, which keeps it current.

use std::sync::Arc;
use std::time::Duration;

use keyfold_protocol::ace::KeyResponse;
use keyfold_protocol::coap::{Code, Message, OptionNumber};
use tokio::time::{Instant, sleep, sleep_until};

use super::Shared;
use crate::{Backoff, Error, Observation, Result, control, unix_time};

const SOONEST_CHECK: u64 = 1;
const LATEST_CHECK: u64 = 24 * 3600;
/// A manager that answered for this long is not being hammered by the next attempt.
const STABLE: Duration = Duration::from_secs(30);

impl Shared {
    pub(super) async fn follow(self: Arc<Self>, resumed: bool) {
        let work = async {
            let (mut backoff, mut behind) = (Backoff::default(), resumed);
            loop {
                let began = Instant::now();
                let result = self.watch(std::mem::replace(&mut behind, true)).await;
                let was_observing = matches!(result, Err(Error::ObservationEnded));
                if result.is_ok() || was_observing && began.elapsed() > STABLE {
                    backoff = Backoff::default();
                }
                if let Err(reason) = result {
                    tracing::debug!(group = self.name, %reason, "lost touch with the manager");
                    tokio::select! {
                        () = sleep(backoff.after(&reason)) => {}
                        () = self.nudged.notified() => {}
                    }
                }
            }
        };
        tokio::select! {
            biased;
            _ = self.ended() => {}
            () = self.hear_announcements() => {}
            () = work => {}
        }
    }

    /// Registers, and takes notifications until it is time to check that they still come.
    async fn watch(&self, behind: bool) -> Result<()> {
        if behind {
            Box::pin(self.refresh()).await?;
        }
        let (mut keys, mut active) = Box::pin(self.register()).await?;
        loop {
            let check = self.next_check()?;
            tokio::select! {
                notified = next(&mut keys) => {
                    let (observation, first) = notified?;
                    Box::pin(async {
                        self.take_keys(self.judge_key(observation.complete(first).await)?).await
                    })
                    .await?;
                }
                notified = next(&mut active) => {
                    let (observation, first) = notified?;
                    self.set_active(&self.judge(Box::pin(observation.complete(first)).await)?)?;
                }
                () = sleep_until(check) => return Ok(()),
                () = self.nudged.notified() => return Ok(()),
            }
        }
    }

    /// The observations of the key and of `active`, as far as they are wanted and granted.
    async fn register(&self) -> Result<(Option<Observation<'_>>, Option<Observation<'_>>)> {
        let connection = &self.device.connection;
        let (mut keys, mut active) = (None, None);
        if !self.is_reached_by_control()? {
            let (first, observation) =
                self.judge_key(connection.observe(self.request(Code::GET, &[])).await)?;
            keys = granted(&first, observation);
            self.take_keys(first).await?;
        }
        if self.device.options.observe_active {
            let (first, observation) =
                self.judge(connection.observe(self.request(Code::GET, &["active"])).await)?;
            active = granted(&first, observation);
            self.set_active(&first)?;
        }
        Ok((keys, active))
    }

    async fn take_keys(&self, response: Message) -> Result<()> {
        let keys = KeyResponse::decode(&response.payload)?;
        let held = self.with(|held| Ok(held.epoch()))?;
        let skips = keys.material.epoch.0.saturating_sub(held.0) > 1;
        self.install(keys).await?;
        if skips { self.prefetch_credentials().await } else { Ok(()) }
    }

    /// Whether the manager was given a `control_uri` that is still this member's address.
    fn is_reached_by_control(&self) -> Result<bool> {
        let Some(given) = self.with(|held| Ok(held.control_uri.clone()))? else { return Ok(false) };
        Ok(given == control::uri(self.device.connection.own_address()?, &self.name))
    }

    /// By the group's policy, or halfway to the key's expiry, and spread out over the members.
    fn next_check(&self) -> Result<Instant> {
        let seconds = self.with(|held| {
            let left = held.expires.map_or(u64::MAX, |end| end.saturating_sub(unix_time()));
            let before_expiry = if left == 0 { STABLE.as_secs() } else { left / 2 };
            Ok(held.policies.key_update_check_interval.min(before_expiry))
        })?;
        let interval = Duration::from_secs(seconds.clamp(SOONEST_CHECK, LATEST_CHECK));
        Ok(Instant::now() + interval.mul_f64(rand::random_range(0.75..1.0)))
    }
}

/// A manager that declines to be observed is polled.
fn granted<'a>(first: &Message, observation: Observation<'a>) -> Option<Observation<'a>> {
    first.options.has(OptionNumber::OBSERVE).then_some(observation)
}

async fn next<'a, 'b>(
    observation: &'a mut Option<Observation<'b>>,
) -> Result<(&'a Observation<'b>, Message)> {
    let Some(observation) = observation else { return std::future::pending().await };
    let notification = observation.next().await?;
    Ok((observation, notification))
}
