//! What a method and a path ask for.

use keyfold_protocol::coap::{Code, Message};

use super::{Permit, authz_info, grants};
use crate::manager::Operation;

const METHODS: [Code; 4] = [Code::GET, Code::POST, Code::FETCH, Code::DELETE];

pub(crate) struct Target {
    method: Code,
    path: Vec<String>,
}

impl Target {
    pub(crate) fn of(request: &Message) -> Self {
        // Postgres cannot even compare text that has a NUL, and no name has one.
        let path = request.path().filter(|path| !path.iter().any(|segment| segment.contains('\0')));
        let path = path.unwrap_or_default().into_iter().map(String::from).collect();
        Self { method: request.code, path }
    }

    /// The name of the group that the path leads into.
    pub(crate) fn group(&self) -> Option<&str> {
        match &self.path[..] {
            [root, group, ..] if root == "ace-group" => Some(group),
            _ => None,
        }
    }

    pub(super) fn operation(&self) -> Option<Operation<'_>> {
        self.operation_for(self.method)
    }

    /// What becomes of a request that is no operation on a group.
    pub(super) fn elsewhere(&self) -> Result<Permit<'_>, Message> {
        let code = match &self.path[..] {
            [root] if root == "ace-group" && self.method == Code::FETCH => {
                return Ok(Permit::Names);
            }
            [root] if root == "ace-group" => Code::METHOD_NOT_ALLOWED,
            path if path == grants::PATH && self.method == Code::GET => return Ok(Permit::Grants),
            path if path == grants::PATH => Code::METHOD_NOT_ALLOWED,
            path if path == authz_info::PATH => return Ok(Permit::Token),
            _ if self.group().is_none() => return Ok(Permit::Public),
            _ if METHODS.into_iter().any(|method| self.operation_for(method).is_some()) => {
                Code::METHOD_NOT_ALLOWED
            }
            _ => Code::NOT_FOUND,
        };
        Err(Message::new(code))
    }

    fn operation_for(&self, method: Code) -> Option<Operation<'_>> {
        self.group()?;
        let rest: Vec<&str> = self.path.iter().skip(2).map(String::as_str).collect();
        Some(match (method, &rest[..]) {
            (Code::POST, []) => Operation::Join,
            (Code::GET, []) => Operation::GetKey,
            (Code::GET, ["active"]) => Operation::GetActive,
            (Code::GET, ["verif-data"]) => Operation::GetVerificationData,
            (Code::GET, ["creds"]) => Operation::GetCreds,
            (Code::FETCH, ["creds"]) => Operation::FetchCreds,
            (Code::GET, ["kdc-cred"]) => Operation::GetManagerCredential,
            (Code::FETCH, ["kdc-cred"]) => Operation::FetchManagerCredential,
            (Code::FETCH, ["stale-sids"]) => Operation::FetchStaleIds,
            (Code::GET, ["policies"]) => Operation::GetPolicies,
            (Code::GET, ["num"]) => Operation::GetNum,
            (Code::GET, ["nodes", node]) => Operation::GetNode(node),
            (Code::POST, ["nodes", node]) => Operation::RenewSenderId(node),
            (Code::DELETE, ["nodes", node]) => Operation::Leave(node),
            (Code::POST, ["nodes", node, "cred"]) => Operation::UpdateCredential(node),
            _ => return None,
        })
    }
}
