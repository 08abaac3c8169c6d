//! New keys for a device's channels, at an operator's request.

use super::{Manager, Result, devices};
use crate::bus::Hint;
use crate::store::{Actor, Renewals};

impl Manager {
    pub(crate) async fn renew_channels(
        &self,
        actor: &Actor,
        name: &str,
        new_ids: bool,
    ) -> Result<Renewals> {
        let mut tx = self.store.begin().await?;
        let device = devices::lock(&mut tx, name).await?;
        let (renewals, groups) = tx.request_renewal(device.id, new_ids).await?;
        let event = actor.did("channel.renewal_requested").device(name).with("new_ids", new_ids);
        tx.record(&[event.with("updating", renewals.updating).with("ended", renewals.ended)])
            .await?;
        tx.commit().await?;
        groups.into_iter().for_each(|group| self.bus.publish(Hint::Group(group)));
        Ok(renewals)
    }
}
