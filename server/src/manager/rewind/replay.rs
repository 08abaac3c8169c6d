//! Making again the removals that a journal has and the database has lost.

use std::collections::{BTreeMap, HashMap, HashSet};

use keyfold_protocol::group::Roles;
use time::format_description::well_known::Rfc3339;

use crate::accounts::Role;
use crate::manager::change::{Cause, GroupChange};
use crate::manager::narrowing::Narrowing;
use crate::store::{self, Actor, DeviceId, Event, Grants, GroupId, Removal, Subject, Tx, User};
use crate::witness::Entry;

/// What is left to do in groups, and to say.
#[derive(Default)]
pub(super) struct Replay {
    /// Those that have lost grants.
    devices: HashSet<DeviceId>,
    /// The group's name and the device of each operator's grant that has shrunk.
    narrowed: HashSet<(String, DeviceId)>,
    deleted_groups: HashMap<String, GroupId>,
    /// Only what changed anything.
    pub(super) applied: Vec<String>,
    pub(super) events: Vec<Event>,
}

impl Replay {
    pub(super) async fn of(tx: &mut Tx, entries: &[Entry]) -> anyhow::Result<Self> {
        let mut replay = Self::default();
        if !entries.is_empty() {
            tx.adopt_removals(entries).await?;
        }
        let read = |entry: &Entry| Ok((entry.time, serde_json::from_value(entry.what.clone())?));
        let Ok(mut removals) = entries.iter().map(read).collect::<serde_json::Result<Vec<_>>>()
        else {
            anyhow::bail!("the journal was written by a newer Keyfold; run that release");
        };
        // Within one transaction, the cause comes before what followed from it.
        removals.sort_by_key(|(time, removal)| match removal {
            Removal::Key { .. } => (*time, 0),
            Removal::Device(_) | Removal::Group(_) | Removal::AuthorizationServer(_) => (*time, 1),
            _ => (*time, 2),
        });
        for (time, removal) in removals {
            if replay.apply(tx, &removal).await? {
                let (event, words) = describe(&removal);
                tracing::warn!(removal = words, "applied again from the journal");
                let time = time.format(&Rfc3339)?;
                replay.events.push(event.with("removal", words.clone()).with("made_at", time));
                replay.applied.push(words);
            }
        }
        Ok(replay)
    }

    /// Invariant 4: whoever is left without a grant goes, with the rekey of the locked group.
    pub(super) async fn evict(
        &self,
        tx: &mut Tx,
        changes: &mut BTreeMap<i64, GroupChange>,
    ) -> store::Result<()> {
        for id in self.deleted_groups.values() {
            let Some(change) = changes.get_mut(&id.0) else { continue };
            for (name, member) in tx.members(*id).await? {
                change.remove(&name, &member, Cause::GroupDeleted);
            }
            tx.delete_all_grants(*id).await?;
            change.group.deleted = true;
        }
        let devices = Vec::from_iter(self.devices.iter().copied());
        let memberships = tx.memberships_of(&devices).await?;
        // A token does not make up for what an operator took from a device's own channels.
        let narrowing = Narrowing::judge(tx.grant_uses(&memberships).await?, |now| {
            match now.has_own_channel
                && self.narrowed.contains(&(now.group_name.clone(), now.device))
            {
                true => Grants { token: Roles::NONE, ..now.grants },
                false => now.grants,
            }
        });
        for change in changes.values_mut().filter(|change| !change.group.deleted) {
            narrowing.stage(change, Cause::Rewind);
        }
        Ok(())
    }

    /// Whether it changed anything.
    async fn apply(&mut self, tx: &mut Tx, removal: &Removal) -> store::Result<bool> {
        Ok(match removal {
            Removal::Grant { group, .. } if self.deleted_groups.contains_key(group) => false,
            Removal::Grant { group, device, roles_left } => {
                let device = tx.limit_grant(group, device, *roles_left).await?;
                self.narrowed.extend(device.map(|device| (group.clone(), device)));
                self.lost_grants(device)
            }
            Removal::AccessTokens { group, device, until } => {
                self.lost_grants(tx.cut_off_tokens_until(group, device, *until).await?)
            }
            Removal::Device(device) => {
                let found = tx.lock_devices_of(device, None).await?;
                for id in &found {
                    tx.delete_device_and_grants(*id).await?;
                }
                self.lost_grants(found)
            }
            Removal::Key { device, key } => {
                let found = tx.lock_devices_of(device, key.as_deref()).await?;
                for id in &found {
                    tx.keep_for_revocation(*id).await?;
                    tx.delete_device_and_grants(*id).await?;
                }
                let was_enrolled = self.lost_grants(found);
                tx.bar_key_of(device, key.as_deref()).await? || was_enrolled
            }
            Removal::Group(group) => {
                let Some(id) = tx.group_of(group).await? else { return Ok(false) };
                self.deleted_groups.insert(group.name.clone(), id).is_none()
            }
            Removal::ApiToken(token) => tx.revoke_api_token_of(token).await?,
            Removal::User(user) => tx.delete_user_of(user).await?,
            Removal::Rights { user, role, groups, disabled } => {
                let Some(mut user) = tx.user_of(user).await? else { return Ok(false) };
                let has_changed = narrow(&mut user, *role, groups.as_deref(), *disabled);
                tx.save_user(&user, None).await?;
                tx.end_sessions(&user.name, 0).await?;
                has_changed
            }
            Removal::Password { user, digest } => {
                tx.end_sessions(&user.name, 0).await?;
                tx.withdraw_password(user, digest).await?
            }
            Removal::AuthorizationServer(server) => {
                let Some(id) = tx.authorization_server_of(server).await? else { return Ok(false) };
                let holders = tx.holders_of_tokens_from(&server.name).await?;
                tx.end_token_channels(&holders).await?;
                tx.delete_token_grants(&holders).await?;
                tx.delete_authorization_server(id).await?;
                self.lost_grants(holders);
                true
            }
            Removal::CertificateAuthority(authority) => tx.delete_authority_of(authority).await?,
        })
    }

    /// Whether there are any.
    fn lost_grants(&mut self, devices: impl IntoIterator<Item = DeviceId>) -> bool {
        let devices = Vec::from_iter(devices);
        self.devices.extend(&devices);
        !devices.is_empty()
    }
}

/// Leaves a user with what both states allow. False if that is all that it had.
fn narrow(user: &mut User, role: Role, groups: Option<&[String]>, disabled: bool) -> bool {
    let before = (user.role, user.groups.clone(), user.disabled);
    user.role = user.role.min(role);
    user.disabled |= disabled;
    if let Some(allowed) = groups {
        user.groups.get_or_insert_with(|| allowed.to_vec()).retain(|name| allowed.contains(name));
    }
    before != (user.role, user.groups.clone(), user.disabled)
}

fn describe(removal: &Removal) -> (Event, String) {
    let event = Actor::system().did("removal.applied_again");
    let about = |words: &str, subject: &Subject| format!("{words} {}", subject.name);
    match removal {
        Removal::Grant { group, device, roles_left } => {
            let verb = if *roles_left == 0 { "withdrew" } else { "narrowed" };
            (event.group(group).device(device), format!("{verb} the grant of {device} in {group}"))
        }
        Removal::AccessTokens { group, device, .. } if group.is_empty() => {
            (event.device(device), format!("cut off the access tokens of {device}"))
        }
        Removal::AccessTokens { group, device, .. } => {
            let words = format!("cut off the access tokens of {device} in {group}");
            (event.group(group).device(device), words)
        }
        Removal::Device(device) => {
            (event.device(&device.name), about("removed the device", device))
        }
        Removal::Key { device, .. } => {
            (event.device(&device.name), about("revoked the device", device))
        }
        Removal::Group(group) => (event.group(&group.name), about("deleted the group", group)),
        Removal::ApiToken(token) => (event, about("revoked the API token", token)),
        Removal::User(user) => (event, about("deleted the user", user)),
        Removal::Rights { user, disabled: true, .. } => (event, about("disabled the user", user)),
        Removal::Rights { user, .. } => (event, about("narrowed the rights of the user", user)),
        Removal::Password { user, .. } => {
            (event, format!("withdrew the password of {}, who needs a new one", user.name))
        }
        Removal::AuthorizationServer(server) => {
            (event, about("deleted the Authorization Server", server))
        }
        Removal::CertificateAuthority(authority) => {
            (event, about("deleted the certificate authority", authority))
        }
    }
}
