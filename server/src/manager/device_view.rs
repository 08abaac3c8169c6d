//! What operators are shown of a device. All of it is cut to the groups of a scope.

use keyfold_protocol::credential::{Credential, CredentialFormat};
use serde::Serialize;
use time::OffsetDateTime;
use utoipa::ToSchema;

use super::grants::role_names;
use super::{Error, Manager, Result, device_version, fingerprint};
use crate::store::{ChannelSummary, Description, DeviceRecord, Grants, Place, Predecessor};

#[derive(Serialize, ToSchema)]
pub(crate) struct DeviceView {
    pub(crate) name: String,
    #[serde(flatten)]
    pub(crate) description: Description,
    /// False once it is revoked.
    pub(crate) active: bool,
    /// `ccs`, `x509`, `psk`, or `token` if it is known only by its access tokens.
    pub(crate) kind: &'static str,
    pub(crate) credential: Option<String>,
    pub(crate) fingerprint: Option<String>,
    pub(crate) subject: Option<String>,
    pub(crate) groups: Vec<DeviceGroup>,
    pub(crate) channels: Vec<ChannelSummary>,
    /// The revoked devices that had this name before.
    pub(crate) replaces: Vec<ReplacedDevice>,
    /// The ETag, without its quotation marks.
    pub(crate) version: String,
    #[serde(with = "time::serde::rfc3339")]
    pub(crate) created_at: OffsetDateTime,
    #[serde(with = "time::serde::rfc3339::option")]
    pub(crate) revoked_at: Option<OffsetDateTime>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct DeviceGroup {
    pub(crate) group: String,
    /// The group's current epoch.
    pub(crate) epoch: u64,
    /// The roles that the device may take: those of `operator_grant` and `token_grant` together.
    pub(crate) granted: Vec<&'static str>,
    pub(crate) operator_grant: Vec<&'static str>,
    /// These count only on a channel that was made from the token.
    pub(crate) token_grant: Vec<&'static str>,
    pub(crate) member: bool,
    /// The roles that it has taken.
    pub(crate) roles: Vec<&'static str>,
    pub(crate) sender_id: Option<String>,
    pub(crate) delivered_epoch: Option<u64>,
    /// Whether it is a member, and `delivered_epoch` is before the group's epoch.
    pub(crate) behind: bool,
    /// Whether `delivered_epoch` is known to have arrived.
    pub(crate) confirmed: bool,
    #[serde(with = "time::serde::rfc3339::option")]
    pub(crate) joined_at: Option<OffsetDateTime>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct ReplacedDevice {
    pub(crate) fingerprint: Option<String>,
    #[serde(with = "time::serde::rfc3339")]
    pub(crate) revoked_at: OffsetDateTime,
}

/// What deleting, revoking or replacing a device would cause now.
#[derive(Serialize, ToSchema)]
pub(crate) struct Impact {
    /// The groups of which it is a member. Each would be rekeyed once.
    pub(crate) rekeyed_groups: Vec<RekeyedGroup>,
    /// How many other devices would get a new key, each counted once.
    pub(crate) rekeyed_devices: u64,
    /// The groups in which it has a grant.
    pub(crate) granted_groups: Vec<String>,
    /// The groups in which a replacement would get a grant. Left out if they are `granted_groups`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) inherited_groups: Option<Vec<String>>,
    pub(crate) channels: usize,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct RekeyedGroup {
    pub(crate) group: String,
    pub(crate) other_members: u32,
}

impl Manager {
    pub(crate) async fn device_view(
        &self,
        name: &str,
        scope: Option<&[String]>,
    ) -> Result<DeviceView> {
        let found = self.db().await?.devices_named(&[name]).await?;
        self.device_views(found, scope).await?.pop().ok_or_else(|| Error::no_device(name))
    }

    pub(crate) async fn device_views(
        &self,
        devices: Vec<DeviceRecord>,
        scope: Option<&[String]>,
    ) -> Result<Vec<DeviceView>> {
        let ids: Vec<_> = devices.iter().map(|device| device.id).collect();
        let mut db = self.db().await?;
        let mut places = db.places(&ids, scope).await?;
        let mut channels = db.channel_summaries(&ids, scope).await?;
        let mut predecessors = db.predecessors(&ids).await?;
        let views = devices.into_iter().map(|device| {
            let credential = device.credential.as_deref().and_then(|c| Credential::parse(c).ok());
            let places = places.remove(&device.id).unwrap_or_default();
            let predecessors = predecessors.remove(&device.id).unwrap_or_default();
            DeviceView {
                version: device_version(&device),
                active: device.revoked_at.is_none(),
                kind: match credential.as_ref().map(Credential::format) {
                    Some(CredentialFormat::Ccs) => "ccs",
                    Some(CredentialFormat::X509) => "x509",
                    None if device.has_key => "psk",
                    None => "token",
                },
                subject: credential.as_ref().and_then(Credential::subject).map(String::from),
                fingerprint: device.credential.as_deref().map(fingerprint),
                credential: device.credential.map(hex::encode),
                groups: places.into_iter().map(DeviceGroup::from).collect(),
                channels: channels.remove(&device.id).unwrap_or_default(),
                replaces: predecessors.into_iter().map(ReplacedDevice::from).collect(),
                name: device.name,
                description: device.description,
                created_at: device.created_at,
                revoked_at: device.revoked_at,
            }
        });
        Ok(views.collect())
    }

    pub(crate) async fn impact(&self, name: &str, scope: Option<&[String]>) -> Result<Impact> {
        let mut db = self.db().await?;
        let id = db.devices_named(&[name]).await?.pop().ok_or_else(|| Error::no_device(name))?.id;
        let places = db.places(&[id], scope).await?.remove(&id).unwrap_or_default();
        let rekeyed =
            places.iter().filter(|place| place.stay.is_some()).map(|place| RekeyedGroup {
                group: place.group.clone(),
                other_members: place.member_count.saturating_sub(1),
            });
        let granted = places.iter().filter(|place| place.grants != Grants::default());
        let (rekeyed_groups, granted_groups): (_, Vec<_>) =
            (rekeyed.collect(), granted.map(|place| place.group.clone()).collect());
        let inherited = db.grants_to_inherit(id).await?.into_iter().map(|grant| grant.group_name);
        let inherited: Vec<_> =
            inherited.filter(|g| scope.is_none_or(|own| own.contains(g))).collect();
        Ok(Impact {
            inherited_groups: Some(inherited).filter(|groups| *groups != granted_groups),
            rekeyed_groups,
            granted_groups,
            rekeyed_devices: db.fellow_members(id, scope).await?,
            channels: db.channel_summaries(&[id], scope).await?.get(&id).map_or(0, Vec::len),
        })
    }
}

impl From<Place> for DeviceGroup {
    fn from(place: Place) -> Self {
        let stay = place.stay.as_ref();
        Self {
            epoch: place.epoch.0,
            granted: role_names(place.grants.on_channel(true)),
            operator_grant: role_names(place.grants.operator),
            token_grant: role_names(place.grants.token),
            member: stay.is_some(),
            roles: stay.map(|stay| role_names(stay.roles)).unwrap_or_default(),
            sender_id: stay.and_then(|stay| stay.sender_id.as_ref()).map(ToString::to_string),
            delivered_epoch: stay.map(|stay| stay.delivered_epoch.0),
            behind: stay.is_some_and(|stay| stay.behind),
            confirmed: stay.is_some_and(|stay| stay.confirmed),
            joined_at: stay.map(|stay| stay.joined_at),
            group: place.group,
        }
    }
}

impl From<Predecessor> for ReplacedDevice {
    fn from(old: Predecessor) -> Self {
        Self { fingerprint: old.credential.as_deref().map(fingerprint), revoked_at: old.revoked_at }
    }
}
