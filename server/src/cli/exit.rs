//! Exit statuses. docs/cli.md lists them, and scripts rely on them.

use std::process::ExitCode;

use reqwest::StatusCode;

use super::terminal;
use crate::api_client;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Exit {
    Failed = 1,
    Usage = 2,
    Unavailable = 3,
    Denied = 4,
    NotFound = 5,
    Refused = 6,
    Unconfirmed = 7,
    Tampered = 8,
    Undelivered = 9,
    Inconclusive = 10,
    /// What a shell reports of a process that SIGPIPE ended.
    ClosedPipe = 141,
}

/// An error with a status of its own.
#[derive(Debug, thiserror::Error)]
#[error("{1}")]
struct Stop(Exit, String);

impl Exit {
    pub(super) fn because(self, reason: impl Into<String>) -> anyhow::Error {
        Stop(self, reason.into()).into()
    }

    pub(super) fn of(error: &anyhow::Error) -> Self {
        use api_client::Error::{Broken, Foreign, Invalid, Refused, Unreachable};
        match (error.downcast_ref(), error.downcast_ref()) {
            (Some(Stop(exit, _)), _) => *exit,
            (_, Some(Invalid(_))) => Self::Usage,
            (_, Some(Unreachable { .. } | Broken { .. } | Foreign { .. })) => Self::Unavailable,
            (_, Some(Refused { status, .. })) => match *status {
                StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => Self::Denied,
                StatusCode::NOT_FOUND => Self::NotFound,
                StatusCode::TOO_MANY_REQUESTS => Self::Unavailable,
                status if status.is_server_error() => Self::Unavailable,
                _ => Self::Refused,
            },
            (None, None) => Self::Failed,
        }
    }
}

pub(super) fn report(error: &anyhow::Error) -> ExitCode {
    let exit = Exit::of(error);
    if exit != Exit::ClosedPipe {
        format!("error: {error:#}").lines().for_each(terminal::note);
    }
    ExitCode::from(exit as u8)
}
