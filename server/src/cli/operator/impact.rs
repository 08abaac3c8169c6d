//! What a destructive command would cause, in words.

use serde_json::Value;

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
    Replacement,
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
                removal(verb, device, &api.get(&["devices", device, "impact"]).await?)
            }
            Self::Replacement => {
                let impact = api.get(&["devices", device, "impact"]).await?;
                let inherited = impact.get("inherited_groups").unwrap_or(&impact["granted_groups"]);
                let grants = match items(inherited) {
                    [] => "no grants".into(),
                    _ => format!("its grants in {}", cell("", inherited)),
                };
                let removal = removal("revokes the present key of", device, &impact);
                format!("{removal} The new device gets {grants}.")
            }
            Self::Eviction => {
                let impact = preview(call).await?;
                let rekey = match items(&impact["evicted"]).len() {
                    0 => "No member is evicted".into(),
                    evicted => format!(
                        "It evicts {}, and rekeys {}",
                        count(evicted, "member"),
                        count(&impact["rekeyed_devices"], "other"),
                    ),
                };
                let named = cell("", &input.all["devices"]);
                format!("This withdraws the grants of {named} in {group}. {rekey}.")
            }
            Self::Grant => {
                let impact = preview(call).await?;
                let Some(lost) = items(&impact["lost_roles"]).first() else { return Ok(None) };
                let role = format!("a {} in {group}", cell("", lost));
                match items(&impact["evicted"]) {
                    [] => format!(
                        "An earlier Sender ID of {device} is still {role}. This rekeys the group."
                    ),
                    _ => format!("{device} is {role}. This evicts it, and rekeys the group."),
                }
            }
        }))
    }
}

fn removal(verb: &str, device: &str, impact: &Value) -> String {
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

/// The server's own answer to what the command would cause.
async fn preview(Call { api, input, .. }: &Call) -> anyhow::Result<Value> {
    let mut body = input.sent.clone();
    body.insert("dry_run".into(), true.into());
    Ok(api.call(input.request(api)?.json(&body)).await?["impact"].take())
}
