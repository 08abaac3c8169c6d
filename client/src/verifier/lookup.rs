//! What a verifier asks its manager (draft-ietf-ace-key-groupcomm-oscore-21, sections 9.3, 9.5.2,
//! 9.6 and 9.10).

use std::num::NonZeroUsize;
use std::time::Duration;

use keyfold_protocol::ace::{
    CredsFilter, CredsResponse, GroupName, ManagerProof, ManagerProofRequest, NamesRequest,
    NamesResponse, VerificationData,
};
use keyfold_protocol::coap::{Code, ContentFormat, Message};
use keyfold_protocol::group::{Epoch, Gid, SenderId};
use lru::LruCache;
use tokio::time::Instant;

use super::known::Known;
use super::{Claim, Reason, Verdict, Verifier};
use crate::{Backoff, Error, Result};

/// For how much longer than an answer should take the manager may be silent.
const PATIENCE: Duration = Duration::from_secs(5);
/// For all credentials of a group, from a manager that has just answered.
const PATIENCE_FOR_LIST: Duration = Duration::from_secs(60);
/// Anyone can cause a look-up. This many may come at once, and then one in each `SPACING`.
const BURST: u32 = 32;
const SPACING: Duration = Duration::from_millis(500);
/// For how long the same question is not asked again.
const REMEMBERED_FOR: Duration = Duration::from_secs(2);
const MAX_REMEMBERED: NonZeroUsize = NonZeroUsize::new(256).expect("it is not zero");

/// What the manager may know that would change a verdict.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Question {
    Gid(Gid),
    Sender(String, SenderId),
}

impl Question {
    pub(super) fn of(claim: &Claim, verdict: &Verdict) -> Option<Self> {
        match (verdict.reason?, &verdict.group) {
            (Reason::UnknownGid, _) => claim.gid().cloned().map(Self::Gid),
            // A signature also fails if its member has replaced its credential.
            (Reason::UnknownSender | Reason::BadSignature, Some(group)) => {
                Some(Self::Sender(group.clone(), claim.header.sender.clone()?))
            }
            _ => None,
        }
    }
}

/// Keeps strangers' messages from becoming a load on the manager.
pub(super) struct Pace {
    /// When the whole burst is available again.
    rested_at: Instant,
    answers: LruCache<Question, (Instant, Result<(), String>)>,
    backoff: Backoff,
    /// Set while the manager is taken to be out of reach, with the cause.
    pause: Option<(Instant, String)>,
}

impl Pace {
    pub(super) fn new() -> Self {
        let (answers, backoff) = (LruCache::new(MAX_REMEMBERED), Backoff::default());
        Self { rested_at: Instant::now(), answers, backoff, pause: None }
    }

    fn take_turn(&mut self, now: Instant) -> Result<(), String> {
        if let Some((_, cause)) = self.pause.as_ref().filter(|(until, _)| now < *until) {
            return Err(format!("the manager was not asked: {cause}"));
        }
        let rested_at = self.rested_at.max(now) + SPACING;
        if rested_at > now + SPACING * BURST {
            return Err("the manager was not asked: there were too many look-ups".into());
        }
        self.rested_at = rested_at;
        Ok(())
    }
}

impl Verifier {
    /// Learns a group's current epoch, and with a new one its members' credentials. If the manager
    /// says that this device is no verifier of such a group, its keys are erased (invariant 7).
    pub async fn follow(&mut self, group: &str) -> Result<Epoch> {
        let learned = self.learn(group).await;
        if let Err(Error::Refused { code: Code::FORBIDDEN | Code::NOT_FOUND, .. }) = learned
            && let Some(known) = self.groups.remove(group)
        {
            known.erase(&self.store)?;
        }
        learned
    }

    /// The groups that have these Gids now. With none, it shows whether the manager answers.
    pub async fn names(&mut self, gids: Vec<Gid>) -> Result<Vec<GroupName>> {
        let response = self.call(fetch(&["ace-group"], NamesRequest(gids).encode())).await?;
        Ok(NamesResponse::decode(&response.payload)?.0)
    }

    /// The error says why the question remains open.
    pub(super) async fn look_up(&mut self, question: Question) -> Result<(), String> {
        let now = Instant::now();
        match self.pace.answers.get(&question) {
            Some((at, answer)) if now < *at + REMEMBERED_FOR => return answer.clone(),
            _ => self.pace.take_turn(now)?,
        }
        let answer = match &question {
            Question::Gid(gid) => self.learn_gid(gid).await,
            Question::Sender(group, id) => self.learn_sender(group, id).await.map_err(unasked),
        };
        self.pace.answers.put(question, (Instant::now(), answer.clone()));
        answer
    }

    async fn learn_gid(&mut self, gid: &Gid) -> Result<(), String> {
        let named = self.names(vec![gid.clone()]).await.map_err(unasked)?;
        let Some(GroupName { name, .. }) = named.into_iter().find(|named| named.gid == *gid) else {
            return Err("it is another manager's, or of a past epoch that was not learned".into());
        };
        let followed = self.follow(&name).await;
        followed.map(drop).map_err(|error| format!("it is that of {name:?}, but {error}"))
    }

    async fn learn(&mut self, group: &str) -> Result<Epoch> {
        let get = |resource| Message::request(Code::GET, &["ace-group", group, resource]);
        let data = VerificationData::decode(&self.call(get("verif-data")).await?.payload)?;
        if let Some(known) = self.groups.get_mut(group).filter(|known| known.is_at(&data)) {
            if known.prune() {
                known.save(&self.store)?;
            }
            return Ok(data.epoch);
        }
        let cnonce = rand::random::<[u8; 8]>().to_vec();
        let body = ManagerProofRequest { cnonce: cnonce.clone() }.encode();
        let proof = self.call(fetch(&["ace-group", group, "kdc-cred"], body)).await?;
        let proof = ManagerProof::decode(&proof.payload)?;
        let manager = proof.verify(&data.parameters, &cnonce, None)?;
        let listed = self.call_within(PATIENCE_FOR_LIST, get("creds")).await?;
        let listed = CredsResponse::decode(&listed.payload)?;

        let known = self.groups.entry(group.into()).or_insert_with(|| Known::new(group));
        known.add_epoch(&data, &manager);
        known.take_all(listed.unwrap_or(CredsResponse { epoch: data.epoch, peers: Vec::new() }));
        known.prune();
        known.save(&self.store)?;
        Ok(data.epoch)
    }

    async fn learn_sender(&mut self, group: &str, id: &SenderId) -> Result<()> {
        let request = fetch(&["ace-group", group, "creds"], CredsFilter::only([id]).encode());
        let listed = CredsResponse::decode(&self.call(request).await?.payload)?;
        if let Some((known, listed)) = self.groups.get_mut(group).zip(listed)
            && known.take_some(listed)
        {
            known.save(&self.store)?;
        }
        Ok(())
    }

    async fn call(&mut self, request: Message) -> Result<Message> {
        self.call_within(PATIENCE, request).await
    }

    async fn call_within(&mut self, patience: Duration, request: Message) -> Result<Message> {
        let answer = self.connection.unless_silent(patience, self.connection.call(request)).await;
        let pace = &mut self.pace;
        match &answer {
            Ok(_) | Err(Error::Refused { .. }) => (pace.backoff, pace.pause) = Default::default(),
            Err(error) => {
                let until = Instant::now() + patience + pace.backoff.after(error);
                pace.pause = Some((until, error.to_string()));
            }
        }
        answer
    }
}

fn fetch(path: &[&str], body: Vec<u8>) -> Message {
    Message::request(Code::FETCH, path).with_body(ContentFormat::ACE_GROUPCOMM, body)
}

fn unasked(error: Error) -> String {
    format!("asking the manager failed: {error}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn look_ups_come_in_one_burst_and_then_at_a_steady_pace() {
        let mut pace = Pace::new();
        let start = Instant::now();
        let mut turns = |at| (0..1000).filter(|_| pace.take_turn(at).is_ok()).count();
        assert_eq!(turns(start), BURST as usize);
        assert_eq!(turns(start + 3 * SPACING), 3);
        assert_eq!(turns(start + 1000 * SPACING), BURST as usize);
    }
}
