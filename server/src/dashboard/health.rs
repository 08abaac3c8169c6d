//! The health of all the groups that a visitor may see. It costs too much to read for each page.

use std::collections::BTreeMap;
use std::sync::Arc;

use keyfold_admin_ui::{Text, Tone};

use super::cache::Cache;
use super::visit::Visit;
use crate::audit::findings::{Finding, FindingKind, Severity};
use crate::http::problem::Result;
use crate::store::{self, Bucket, Store, Window};

pub(super) type Scope = Option<Vec<String>>;

/// Every key has the scope in it, so no one gets an answer that was computed for more groups.
#[derive(Default)]
pub(super) struct Caches {
    health: Cache<Scope, Health>,
    /// Also by the rest of the filter.
    pub(super) findings: Cache<(Scope, String), Vec<Finding>>,
    /// Also by the length of a bucket.
    pub(super) activity: Cache<(Scope, u32), Vec<Bucket>>,
}

/// By the name of the group.
pub(super) struct Health(pub(super) BTreeMap<String, Condition>);

#[derive(Clone, Copy, Default)]
pub(super) struct Condition {
    pub(super) state: State,
    pub(super) members: i64,
    /// Members that lack the current key.
    pub(super) behind: i64,
}

/// From the best to the worst.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum State {
    #[default]
    Healthy,
    /// Some members lack the key, but not yet for long.
    Rekeying,
    Attention,
    Critical,
}

impl Health {
    pub(super) async fn of(visit: &Visit) -> Result<Arc<Self>> {
        visit
            .caches
            .health
            .get(visit.scope(), Self::read(visit.app.store.clone(), visit.scope()))
            .await
    }

    pub(super) fn count(&self, is_counted: impl Fn(State) -> bool) -> usize {
        self.0.values().filter(|condition| is_counted(condition.state)).count()
    }

    async fn read(store: Store, scope: Scope) -> store::Result<Self> {
        let (mut db, all) = (store.snapshot().await?, Window { after: None, limit: i64::MAX });
        let groups = db.group_summaries(scope.as_deref(), &all).await?.into_iter().map(|group| {
            (group.name, Condition { members: group.member_count.into(), ..Condition::default() })
        });
        let mut groups = BTreeMap::from_iter(groups);
        for found in db.count_findings_by_group(scope.as_deref()).await? {
            let Some(group) = found.group.and_then(|name| groups.get_mut(&name)) else { continue };
            let is_behind = found.kind == FindingKind::MemberBehind.name();
            group.behind += if is_behind { found.count } else { 0 };
            group.state = group.state.max(match Severity::of(found.urgency) {
                Severity::Critical => State::Critical,
                Severity::Warning => State::Attention,
                Severity::Info if is_behind => State::Rekeying,
                Severity::Info => State::Healthy,
            });
        }
        Ok(Self(groups))
    }
}

impl State {
    pub(super) fn look(self) -> (Tone, &'static str) {
        match self {
            Self::Healthy => (Tone::Good, "Healthy"),
            Self::Rekeying => (Tone::Busy, "Rekeying"),
            Self::Attention => (Tone::Warning, "Needs attention"),
            Self::Critical => (Tone::Critical, "Critical"),
        }
    }

    pub(super) fn badge(self) -> Text {
        let (tone, word) = self.look();
        Text::badge(tone, word)
    }
}
