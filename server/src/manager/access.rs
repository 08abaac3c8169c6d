//! Who may do what in a group (the profile, section 8.5). Devices are judged here and nowhere else.

use std::net::SocketAddr;

use keyfold_protocol::ace::ErrorId;
use keyfold_protocol::group::{Role, Roles};

use super::Refusal;
use crate::store::{Actor, ChannelId, DeviceId, Group, Member, Standing};

/// The authenticated device behind a request.
#[derive(Clone, Debug)]
pub(crate) struct Caller {
    pub(crate) device: DeviceId,
    pub(crate) name: String,
    pub(crate) address: SocketAddr,
    pub(crate) channel: ChannelId,
    /// Whether the channel was made from an access token.
    pub(crate) by_token: bool,
    /// The public key whose possession the channel's handshake proved.
    pub(crate) proven_key: Option<Vec<u8>>,
}

impl Caller {
    pub(crate) fn actor(&self) -> Actor {
        Actor::device(&self.name, self.address)
    }
}

/// A method on a resource of one group. Those on `nodes/NODENAME` carry that name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operation<'a> {
    Join,
    GetKey,
    GetActive,
    GetVerificationData,
    GetCreds,
    FetchCreds,
    GetManagerCredential,
    FetchManagerCredential,
    FetchStaleIds,
    GetPolicies,
    GetNum,
    GetNode(&'a str),
    RenewSenderId(&'a str),
    Leave(&'a str),
    UpdateCredential(&'a str),
}

impl Operation<'_> {
    /// The method and the path beneath the group.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Join => "POST",
            Self::GetKey => "GET",
            Self::GetActive => "GET active",
            Self::GetVerificationData => "GET verif-data",
            Self::GetCreds => "GET creds",
            Self::FetchCreds => "FETCH creds",
            Self::GetManagerCredential => "GET kdc-cred",
            Self::FetchManagerCredential => "FETCH kdc-cred",
            Self::FetchStaleIds => "FETCH stale-sids",
            Self::GetPolicies => "GET policies",
            Self::GetNum => "GET num",
            Self::GetNode(_) => "GET node",
            Self::RenewSenderId(_) => "POST node",
            Self::Leave(_) => "DELETE node",
            Self::UpdateCredential(_) => "POST node cred",
        }
    }
}

/// Permission for one operation, with the state by which it was given.
#[derive(Clone)]
pub(crate) struct Access {
    pub(super) caller: Caller,
    pub(super) group: Group,
    pub(super) granted: Roles,
    pub(super) member: Option<Member>,
    pub(super) challenge: Option<Vec<u8>>,
}

impl Access {
    pub(crate) fn group(&self) -> &Group {
        &self.group
    }

    pub(crate) fn member(&self) -> Result<&Member, Refusal> {
        self.member.as_ref().ok_or_else(|| ErrorId::MembersOnly.into())
    }
}

/// Invariant 6: `standing` was read for this very request.
pub(crate) fn authorize(
    caller: &Caller,
    standing: Standing,
    operation: Operation<'_>,
) -> Result<Access, Refusal> {
    use Operation::*;
    let Standing { group, grants, member, challenge, .. } = standing;
    let granted = grants.on_channel(caller.by_token);
    let group = group.ok_or(Refusal::NoGroup)?;
    // A member whose grant has just expired gets nothing while it awaits its eviction.
    let roles = member.as_ref().map(|m| m.profile.roles).filter(|roles| granted.covers(*roles));
    let is_verifier = member.is_none() && granted.has(Role::Verifier);
    match operation {
        Join if may_join(granted) => {}
        Join => {
            return Err(Refusal::Forbidden("the device has no grant to join this group".into()));
        }
        GetVerificationData | FetchManagerCredential if !is_verifier => {
            return Err(ErrorId::VerifiersOnly.into());
        }
        GetVerificationData | FetchManagerCredential if group.parameters.group_mode.is_none() => {
            return Err(ErrorId::NoSignatures.into());
        }
        GetVerificationData | FetchManagerCredential => {}
        GetCreds | FetchCreds if is_verifier => {}
        _ if roles.is_none() => return Err(ErrorId::MembersOnly.into()),
        GetNode(node) | RenewSenderId(node) | Leave(node) | UpdateCredential(node)
            if node != caller.name =>
        {
            return Err(Refusal::Forbidden("the node name is not this device's".into()));
        }
        RenewSenderId(_) | UpdateCredential(_) if !group.active => {
            return Err(ErrorId::GroupInactive.into());
        }
        RenewSenderId(_) | UpdateCredential(_) if !roles.is_some_and(Roles::sends) => {
            return Err(ErrorId::InconsistentRoles.into());
        }
        GetKey | GetActive | GetCreds | FetchCreds | GetManagerCredential | FetchStaleIds
        | GetPolicies | GetNum | GetNode(_) | RenewSenderId(_) | Leave(_) | UpdateCredential(_) => {
        }
    }
    Ok(Access { caller: caller.clone(), group, granted, member, challenge })
}

pub(super) fn may_join(granted: Roles) -> bool {
    granted.sends() || granted.has(Role::Monitor)
}
