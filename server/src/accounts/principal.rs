//! What an operator may do. The API and the dashboard both ask [`Principal::may`], and nothing else.

use serde::{Deserialize, Serialize};

use super::Proof;
use crate::store::Actor;

/// An authenticated user or API token.
#[derive(Clone, Debug)]
pub(crate) struct Principal {
    pub(crate) actor: Actor,
    pub(crate) role: Role,
    /// The names of the only groups that it may see and change. `None` stands for all.
    pub(crate) groups: Option<Vec<String>>,
    pub(crate) proof: Proof,
}

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Deserialize,
    Serialize,
    sqlx::Type,
    utoipa::ToSchema,
)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
#[schema(as = AccountRole)]
pub(crate) enum Role {
    Auditor,
    Operator,
    Administrator,
}

/// What an action needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Permission {
    /// To read. A list shows only the principal's groups.
    Read,
    /// To read what spans all groups.
    ReadAll,
    /// To change one of the principal's groups, or to add something that is in no group.
    Operate,
    /// To make a change that may reach into any group.
    OperateAll,
    /// To change who is trusted: accounts, Authorization Servers and certificate authorities.
    Administer,
}

impl Principal {
    /// `group` is the group that the action names, if it names one.
    pub(crate) fn may(&self, permission: Permission, group: Option<&str>) -> bool {
        let covered = match (&self.groups, permission) {
            (None, _) => true,
            (Some(own), Permission::Read | Permission::Operate) => {
                group.is_none_or(|group| own.iter().any(|name| name == group))
            }
            (Some(_), _) => false,
        };
        covered
            && match permission {
                Permission::Read | Permission::ReadAll => true,
                Permission::Operate | Permission::OperateAll => self.role != Role::Auditor,
                Permission::Administer => self.role == Role::Administrator,
            }
    }

    /// The user's or the token's own name.
    pub(crate) fn name(&self) -> &str {
        self.actor.name.split_once(':').map_or(&self.actor.name, |(_, name)| name)
    }

    /// The groups to which lists must be cut down, or `None` for all.
    pub(crate) fn scope(&self) -> Option<&[String]> {
        self.groups.as_deref()
    }
}
