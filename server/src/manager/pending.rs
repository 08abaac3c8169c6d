//! Devices that ask to be enrolled. One that an authority certified, or that comes while the
//! enrolment window is open, waits on a list and gets nothing until an operator approves it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use keyfold_protocol::credential::{ChainError, Credential};
use keyfold_protocol::group::Roles;
use time::{Duration, OffsetDateTime};

use super::change::GroupChange;
use super::trust::{Distrust, check_validity, printable, unix_now};
use super::{
    Authenticator, Error, Manager, NewDevice, Result, devices, fingerprint, grants, issuers,
};
use crate::store::{self, Actor, Authority, Db, Device};

/// Counted apart, so that strangers at an open window cannot crowd out certified devices.
const MAX_UNCERTIFIED: i64 = 1000;
const MAX_CERTIFIED: i64 = 10_000;
const MAX_WINDOW_SECONDS: u32 = 24 * 3600;
const MAX_APPROVALS: usize = 1000;
/// A waiting device that keeps asking costs one write in this time (invariant 9).
const SIGHTING_INTERVAL: Duration = Duration::minutes(5);

/// What a pending device is to become.
pub(crate) struct Approval {
    pub(crate) pending: i64,
    pub(crate) name: String,
    pub(crate) location: Option<String>,
    /// By the name of the group.
    pub(crate) grants: BTreeMap<String, Roles>,
}

impl Manager {
    /// Considers an unknown device that has proved possession of its key, and says why it gets no
    /// channel. `None` if it is on the list, which tells the operator all there is to tell.
    pub(crate) async fn consider(
        &self,
        credential: &Credential,
        peer: SocketAddr,
    ) -> store::Result<Option<Distrust>> {
        let mut db = self.db().await?;
        let holders = db.key_holders(&[credential.public_key().agreement_coordinate()]).await?;
        if let Some(holder) = holders.into_iter().find(|holder| holder.revoked) {
            return Ok(Some(Distrust::Revoked(holder.id, holder.name)));
        }
        if let Some(sighting) = db.sighting(credential).await? {
            if sighting.rejected {
                return Ok(Some(Distrust::Rejected));
            }
            if OffsetDateTime::now_utc() - sighting.last_seen > SIGHTING_INTERVAL {
                db.renew_sighting(credential, peer).await?;
            }
            return Ok(None);
        }
        let authority = match certifier(&mut db, credential).await? {
            Ok(authority) => Ok(authority),
            // Not broken, only not vouched for.
            Err(ChainError::NotACertificate) => Err(Distrust::NotEnrolled),
            Err(why @ (ChainError::UnknownIssuer | ChainError::UnsupportedAlgorithm)) => {
                Err(Distrust::Chain(why))
            }
            Err(why) => return Ok(Some(Distrust::Chain(why))),
        };
        // First without the lock, which even a transaction that adds nothing would pay a write for.
        if let Some(obstacle) = obstacle(&mut db, &authority).await? {
            return Ok(Some(obstacle));
        }
        drop(db);
        let mut tx = self.store.begin().await?;
        tx.lock_pending_list().await?;
        if let Some(obstacle) = obstacle(&mut tx, &authority).await? {
            return Ok(Some(obstacle));
        }
        let authority = authority.ok();
        if tx.insert_pending(credential, authority.as_ref().map(|a| a.id), peer).await? {
            let event = (Actor::stranger(peer).did("device.pending"))
                .with("fingerprint", fingerprint(credential.as_bytes()))
                .with("subject", credential.subject().map(printable))
                .with("authority", authority.map(|authority| authority.name));
            tx.record(&[event]).await?;
            tx.commit().await?;
        }
        Ok(None)
    }

    /// Returns when it closes. Devices that were rejected may ask again.
    pub(crate) async fn open_enrolment(
        &self,
        actor: &Actor,
        seconds: u32,
    ) -> Result<Option<OffsetDateTime>> {
        if !(1..=MAX_WINDOW_SECONDS).contains(&seconds) {
            let limit = format!("the window can be open for 1 to {MAX_WINDOW_SECONDS} seconds");
            return Err(Error::Invalid(limit));
        }
        let mut tx = self.store.begin().await?;
        let closes_at = tx.set_enrolment_window(Some(seconds)).await?;
        tx.forget_rejected().await?;
        tx.record(&[actor.did("enrolment.opened").with("seconds", seconds)]).await?;
        tx.commit().await?;
        Ok(closes_at)
    }

    /// Devices that wait already stay on the list.
    pub(crate) async fn close_enrolment(&self, actor: &Actor) -> Result<()> {
        let mut tx = self.store.begin().await?;
        tx.lock_pending_list().await?;
        if tx.enrolment_window().await?.is_some() {
            tx.set_enrolment_window(None).await?;
            tx.record(&[actor.did("enrolment.closed")]).await?;
        }
        Ok(tx.commit().await?)
    }

    /// The device stays off the list until the window is next opened.
    pub(crate) async fn reject(&self, actor: &Actor, pending: i64) -> Result<()> {
        let mut tx = self.store.begin().await?;
        let credential = tx.reject_pending(pending).await?.ok_or_else(|| not_pending(pending))?;
        let event = actor.did("device.rejected").with("fingerprint", fingerprint(&credential));
        tx.record(&[event]).await?;
        Ok(tx.commit().await?)
    }

    /// Enrols all of them, with their grants, or none.
    pub(crate) async fn approve(&self, actor: &Actor, all: &[Approval]) -> Result<Vec<Device>> {
        if !(1..=MAX_APPROVALS).contains(&all.len()) {
            return Err(Error::Invalid(format!("approve 1 to {MAX_APPROVALS} devices at once")));
        }
        let mut tx = self.store.begin().await?;
        // Two operators who approve overlapping sets would otherwise wait for each other's rows.
        tx.lock_pending_list().await?;
        let (mut enrolled, mut events) = (Vec::new(), Vec::new());
        for Approval { pending, name, location, .. } in all {
            let bytes = tx.take_pending(*pending).await?.ok_or_else(|| not_pending(*pending))?;
            let credential =
                Credential::parse(&bytes).map_err(|_| store::Error::Damaged("credential"))?;
            check_validity(&credential).map_err(|why| Error::Invalid(format!("{name}: {why}")))?;
            let authenticator = Authenticator::Edhoc(credential);
            let new = NewDevice { name: name.clone(), location: location.clone(), authenticator };
            enrolled.push(devices::enrol(&mut tx, actor, &new).await?);
            events.push(actor.did("device.approved").device(name));
        }

        let names: BTreeSet<&str> =
            all.iter().flat_map(|a| a.grants.keys()).map(|n| &**n).collect();
        names.iter().try_for_each(|name| super::names::check_group_name(name))?;
        let mut groups = BTreeMap::new();
        for group in tx.groups_named(&Vec::from_iter(names)).await? {
            if GroupChange::open(&mut tx, group.id, actor).await?.is_some() {
                groups.insert(group.name, group.id);
            }
        }
        for (approval, device) in all.iter().zip(&enrolled) {
            for (group, roles) in &approval.grants {
                let id = *groups.get(group).ok_or_else(|| Error::no_group(group))?;
                grants::check_roles(*roles)?;
                tx.put_grant(id, device.id, *roles).await?;
                events.push(grants::granted(actor, &device.name, *roles).group(group));
            }
        }
        tx.record(&events).await?;
        tx.commit().await?;
        Ok(enrolled)
    }
}

async fn certifier(
    db: &mut Db,
    credential: &Credential,
) -> store::Result<Result<Authority, ChainError>> {
    if credential.validity().is_none() {
        return Ok(Err(ChainError::NotACertificate));
    }
    let authorities = db.authorities(&issuers::ALL).await?;
    let anchors: Vec<_> =
        authorities.iter().filter_map(|a| Credential::parse(&a.certificate).ok()).collect();
    Ok(credential.validate_chain(&anchors, unix_now()).and_then(|anchor| {
        let authority = authorities.into_iter().find(|a| a.certificate == anchor.as_bytes());
        authority.ok_or(ChainError::UnknownIssuer)
    }))
}

/// What keeps a device off the list. Without an authority, it needs the window.
async fn obstacle(
    db: &mut Db,
    authority: &Result<Authority, Distrust>,
) -> store::Result<Option<Distrust>> {
    let limit = match authority {
        Ok(_) => MAX_CERTIFIED,
        Err(_) if db.enrolment_window().await?.is_some() => MAX_UNCERTIFIED,
        Err(why) => return Ok(Some(why.clone())),
    };
    Ok((db.count_pending(authority.is_ok()).await? >= limit).then_some(Distrust::ListFull))
}

fn not_pending(id: i64) -> Error {
    Error::NotFound(format!("no device is pending with the id {id}"))
}
