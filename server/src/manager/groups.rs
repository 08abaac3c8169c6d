//! What operators do to groups.

use keyfold_protocol::coap::uri::{Host, Uri};
use keyfold_protocol::group::Parameters;

use super::change::{Cause, GroupChange};
use super::{DescriptionEdit, Error, Expected, Manager, Result, group_version, names};
use crate::store::{Actor, Description, Group, GroupRecord, Policy, Tx};

const DAY: u32 = 86_400;
const MAX_SECONDS: u32 = 3650 * DAY;
const MAX_STALE_SETS: u32 = 10_000;

pub(crate) struct NewGroup {
    pub(crate) name: String,
    pub(crate) description: DescriptionEdit,
    pub(crate) parameters: Parameters,
    pub(crate) policy: Policy,
    pub(crate) control_group_uri: Option<String>,
}

/// The settings that can change while a group runs.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
pub(crate) struct GroupEdit {
    pub(crate) active: bool,
    pub(crate) policy: Policy,
    pub(crate) control_group_uri: Option<String>,
}

/// The last three are the defaults of the Group Manager's profile (sections 6.3 and 14.1).
impl Default for Policy {
    fn default() -> Self {
        Self {
            rekey_on_join: true,
            key_lifetime: 30 * DAY,
            rekey_interval: None,
            check_interval: 3600,
            expiration_delta: 0,
            stale_sets: 3,
        }
    }
}

impl Manager {
    pub(crate) async fn create_group(&self, actor: &Actor, new: &NewGroup) -> Result<GroupRecord> {
        names::check_group_name(&new.name)?;
        let description = new.description.apply(&Description::default())?;
        check_policy(&new.policy)?;
        check_control_group_uri(new.control_group_uri.as_deref(), &new.name, &new.parameters)?;
        let mut tx = self.store.begin().await?;
        let mut inserted = tx.insert_groups(&[&new.name], &new.parameters, &new.policy).await?;
        let Some(group) = inserted.pop() else {
            return Err(Error::Conflict(format!("a group named {:?} exists already", new.name)));
        };
        tx.describe_groups(&[(&group, &description)]).await?;
        let mut change = GroupChange::creating(group, actor);
        change.group.control_group_uri = new.control_group_uri.clone();
        Ok(GroupRecord { group: self.commit_one(tx, change).await?.group, description })
    }

    /// The description is read after the group, so an edit in between can only make the version
    /// stale, never the other way round.
    pub(crate) async fn described(&self, group: Group) -> Result<GroupRecord> {
        Ok(GroupRecord { description: self.db().await?.group_description(group.id).await?, group })
    }

    pub(crate) async fn group(&self, name: &str) -> Result<Group> {
        self.db().await?.group(name).await?.ok_or_else(|| Error::no_group(name))
    }

    /// Applies `edit` to the settings as they are under the group's lock. A new key lifetime counts
    /// from the next key.
    pub(crate) async fn edit_group(
        &self,
        actor: &Actor,
        name: &str,
        expected: &Expected,
        text: &DescriptionEdit,
        edit: impl FnOnce(&mut GroupEdit),
    ) -> Result<GroupRecord> {
        let mut tx = self.store.begin().await?;
        let mut change = open(&mut tx, name, actor).await?;
        expected.check(name, &group_version(&change.group))?;
        let described = tx.group_description(change.group.id).await?;
        let description = text.apply(&described)?;
        let Group { active, policy, control_group_uri, .. } = change.group.clone();
        let before = GroupEdit { active, policy, control_group_uri };
        let mut after = before.clone();
        edit(&mut after);
        if after == before && description == described {
            return Ok(GroupRecord { group: change.group, description });
        }
        check_policy(&after.policy)?;
        check_control_group_uri(
            after.control_group_uri.as_deref(),
            name,
            &change.group.parameters,
        )?;
        (change.group.active, change.group.policy) = (after.active, after.policy);
        change.group.control_group_uri = after.control_group_uri.clone();
        change.group.revision += 1;
        if after.active != before.active {
            let action = if after.active { "group.activated" } else { "group.deactivated" };
            change.record(actor.did(action));
        }
        if after != (GroupEdit { active: after.active, ..before.clone() }) {
            let (from, to) = (serde_json::json!(before), serde_json::json!(after));
            change.record(actor.did("group.changed").with("from", from).with("to", to));
        }
        if description != described {
            tx.describe_groups(&[(&change.group, &description)]).await?;
            let (from, to) = (serde_json::json!(described), serde_json::json!(description));
            change.record(actor.did("group.changed").with("from", from).with("to", to));
        }
        Ok(GroupRecord { group: self.commit_one(tx, change).await?.group, description })
    }

    pub(crate) async fn rekey(&self, actor: &Actor, name: &str) -> Result<Group> {
        let mut tx = self.store.begin().await?;
        let mut change = open(&mut tx, name, actor).await?;
        change.rekey(Cause::Operator);
        Ok(self.commit_one(tx, change).await?.group)
    }

    /// Removes every member and erases the key. The name is free again; the Gids never are.
    pub(crate) async fn delete_group(
        &self,
        actor: &Actor,
        name: &str,
        expected: &Expected,
    ) -> Result<()> {
        let mut tx = self.store.begin().await?;
        // So that none gives anything in a later group of this name. Tokens are locked before groups.
        tx.date_tokens_before_now().await?;
        let mut change = open(&mut tx, name, actor).await?;
        expected.check(name, &group_version(&change.group))?;
        for (device_name, member) in tx.members(change.group.id).await? {
            change.remove(&device_name, &member, Cause::GroupDeleted);
        }
        tx.delete_all_grants(change.group.id).await?;
        change.group.deleted = true;
        change.record(actor.did("group.deleted"));
        self.commit_one(tx, change).await?;
        Ok(())
    }
}

impl GroupChange {
    /// Gives a group that was just inserted its first key.
    pub(super) fn creating(group: Group, actor: &Actor) -> Self {
        let mut change = Self::of_locked(group, actor);
        change.rekey(Cause::Creation);
        change.record(actor.did("group.created"));
        change
    }
}

/// Starts a change to the group with this name.
pub(super) async fn open(tx: &mut Tx, name: &str, actor: &Actor) -> Result<GroupChange> {
    let group = tx.group(name).await?.ok_or_else(|| Error::no_group(name))?;
    GroupChange::open(tx, group.id, actor).await?.ok_or_else(|| Error::no_group(name))
}

/// RFC 9594, section 4.3.1.
fn check_control_group_uri(uri: Option<&str>, group: &str, parameters: &Parameters) -> Result<()> {
    let Some(uri) = uri else { return Ok(()) };
    names::check_text("control_group_uri", uri)?;
    let fault = match Uri::parse(uri) {
        Err(error) => format!("is not a CoAP URI: {error}"),
        Ok(uri) if uri.scheme != "coap" || !is_multicast(&uri.host) => {
            "must be coap:// with a multicast IP address".into()
        }
        Ok(uri) if !uri.path.iter().any(|segment| segment == group) => {
            "must have the group's name in its path, as in /ace-group/NAME".into()
        }
        Ok(uri) if uri.path == ["ace-group", group, "node"] => {
            "cannot have the path /ace-group/NAME/node, which is for a control_uri".into()
        }
        Ok(_) if parameters.group_mode.is_none() => "needs the group mode".into(),
        Ok(_) => return Ok(()),
    };
    Err(Error::Invalid(format!("control_group_uri {fault}")))
}

fn is_multicast(host: &Host) -> bool {
    matches!(host, Host::Ip { address, .. } if address.is_multicast())
}

fn check_policy(policy: &Policy) -> Result<()> {
    let bounds = [
        ("key_lifetime", Some(policy.key_lifetime), 2..=MAX_SECONDS),
        ("rekey_interval", policy.rekey_interval, 1..=MAX_SECONDS),
        ("check_interval", Some(policy.check_interval), 1..=MAX_SECONDS),
        ("expiration_delta", Some(policy.expiration_delta), 0..=MAX_SECONDS),
        ("stale_sets", Some(policy.stale_sets), 2..=MAX_STALE_SETS),
    ];
    for (name, value, range) in bounds {
        if value.is_some_and(|value| !range.contains(&value)) {
            let (low, high) = range.into_inner();
            return Err(Error::Invalid(format!("{name} must be from {low} to {high}")));
        }
    }
    Ok(())
}
