//! What a destructive command would cause, in words.

use serde_json::Value;

use super::pages::Pages;
use super::{Call, fill, items};
use crate::cli::render::{cell, count};

#[derive(Clone, Copy)]
pub(super) enum Impact {
    /// Each `{name}` in it is an argument.
    Stated(&'static str),
    /// The same, and `{members}` counts the group's members.
    Group(&'static str),
    /// What is done to the device, as a verb.
    Device(&'static str),
    Eviction,
    /// Only one that takes a role from a member is destructive.
    Grant,
}

impl Impact {
    /// `None` if nothing would be lost.
    pub(super) async fn describe(self, call: &Call) -> anyhow::Result<Option<String>> {
        let Call { api, input, .. } = call;
        let (group, device) = (input.text("group"), input.text("device"));
        Ok(Some(match self {
            Self::Stated(text) => fill(text, &[&input.all]),
            Self::Group(text) => {
                let members = count(&api.get(&["groups", group]).await?["member_count"], "member");
                fill(&text.replace("{members}", &members), &[&input.all])
            }
            Self::Device(verb) => {
                let impact = api.get(&["devices", device, "impact"]).await?;
                let groups = &impact["rekeyed_groups"];
                match items(groups).len() {
                    0 => format!("This {verb} {device}, which is a member of no group."),
                    number => format!(
                        "This {verb} {device}, and rekeys {} ({}) with {}.",
                        count(number, "group"),
                        cell("", groups),
                        count(&impact["rekeyed_devices"], "other device"),
                    ),
                }
            }
            Self::Eviction => {
                let members = Pages::all(api, &["groups", group, "members"]).await?;
                let named = &input.all["devices"];
                let is_named = |member: &&Value| items(named).contains(&member["device"]);
                let rekey = match members.iter().filter(is_named).count() {
                    0 => "No member is evicted".into(),
                    evicted => format!(
                        "It evicts {}, and rekeys {}",
                        count(evicted, "member"),
                        count(members.len() - evicted, "other"),
                    ),
                };
                format!("This withdraws the grants of {} in {group}. {rekey}.", cell("", named))
            }
            Self::Grant => {
                let shown = api.get(&["devices", device]).await?;
                let place = items(&shown["groups"]).iter().find(|place| place["group"] == group);
                let held = place.map_or(&[][..], |place| items(&place["roles"]));
                let kept = items(&input.all["roles"]);
                let Some(lost) = held.iter().find(|role| !kept.contains(role)) else {
                    return Ok(None);
                };
                let lost = cell("", lost);
                format!("{device} is a {lost} in {group}. This evicts it, and rekeys the group.")
            }
        }))
    }
}
