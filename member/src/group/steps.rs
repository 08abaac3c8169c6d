//! What a member asks of its manager, and in which order (draft-ietf-ace-key-groupcomm-oscore-21,
//! sections 9 and 11).

use alloc::boxed::Box;
use alloc::vec::Vec;

use keyfold_protocol::ace::{self, CredsFilter};
use keyfold_protocol::coap::{Code, ContentFormat, Message, OptionNumber};
use keyfold_protocol::group::{Epoch, Gid, Roles, SenderId};
use keyfold_protocol::lkh;

use super::{Application, Group, needs};
use crate::connection::{Call, Owner};
use crate::member::Context;
use crate::talk::Need;
use crate::time::{NEVER, duration};
use crate::{Error, Result, Ticket};

/// A step, and who waits for it.
pub(crate) struct Job {
    pub(super) step: Step,
    /// `None` for what the member does by itself.
    pub(super) ticket: Option<Ticket>,
    /// Whether a refresh waited when it began, and so fails with it.
    pub(super) is_awaited: bool,
    /// The latest parked message when it began.
    pub(super) parked: u32,
    /// How often it has started over.
    pub(super) tries: u8,
}

pub(crate) enum Step {
    StaleIds,
    /// With the epoch that was held before, and the unknown Gid that is the cause, if one is.
    Node(Epoch, Option<Gid>),
    ObserveKey,
    Active {
        observes: bool,
    },
    /// Of all whom this member may hear and does not know.
    Credentials,
    Senders(Vec<SenderId>),
    Confirm,
    /// A join, or the replacement of a credential.
    Apply(Box<Application>),
    Renew {
        ends_replacement: bool,
        /// Whether an earlier request was answered with a new key, and no Sender ID.
        is_repeated: bool,
    },
    Leave,
}

impl Job {
    pub(crate) fn new(step: Step, ticket: Option<Ticket>) -> Self {
        Self { step, ticket, is_awaited: false, parked: 0, tries: 0 }
    }

    pub(super) fn is_join(&self) -> bool {
        matches!(&self.step, Step::Apply(application) if application.is_join)
    }

    pub(super) fn report(&self, result: Result<()>, cx: &mut Context) {
        if let Some(ticket) = self.ticket {
            cx.io.done(ticket, result);
        }
    }
}

impl Group {
    pub(super) fn next_job(&mut self, may_prove: bool, cx: &mut Context) -> Option<Job> {
        let is_free = |job: &Job| may_prove || !matches!(job.step, Step::Apply(_));
        let job = match self.commands.first() {
            Some(command) if is_free(command) => crate::io::pop(&mut self.commands)?,
            _ => Job::new(self.next_step(may_prove, cx)?, None),
        };
        Some(Job { is_awaited: !self.refreshes.is_empty(), parked: cx.parked.serial, ..job })
    }

    fn next_step(&mut self, may_prove: bool, cx: &mut Context) -> Option<Step> {
        let held = self.held.as_deref()?;
        let (config, is_awaited) = (&cx.config, !self.refreshes.is_empty());
        let is_due = is_awaited || !self.timers.retry.is_set();
        // Needs that come to nothing are dropped, so that what is left shows what is to be done.
        let is_full = self.needs != 0 && held.context.peers().count() >= cx.io.limits.peers;
        let is_reached = self.needs != 0 && self.is_reached_by_control(cx);
        for (need, is_moot) in [
            (needs::STALE_IDS, held.unvetted.is_none()),
            (
                needs::CREDENTIALS,
                !config.prefetch_credentials || is_full && held.unvetted.is_none(),
            ),
            (needs::OBSERVE_KEY, !config.follow || is_reached),
            (needs::OBSERVE_ACTIVE, !config.follow || !config.observe_active),
            (needs::CONFIRM, held.epoch() != self.announced),
        ] {
            self.needs &= if is_moot { !need } else { !0 };
        }
        let mut take = |need: u8| {
            let is_needed = is_due && self.needs & need != 0;
            self.needs &= if is_needed { !need } else { !0 };
            is_needed
        };

        let may_look_up = !self.timers.look_up.is_set();
        let gid = cx.parked.needs(self.id, self.looked_up).find_map(|need| match need {
            Need::Key(gid) if may_look_up => Some(gid.clone()),
            _ => None,
        });
        let mut senders = Vec::new();
        for need in cx.parked.needs(self.id, self.looked_up) {
            match need {
                Need::Credential(id) if may_look_up && !senders.contains(id) => {
                    senders.push(id.clone())
                }
                _ => {}
            }
        }
        if take(needs::STALE_IDS) || held.unvetted.is_some() && !senders.is_empty() {
            self.needs &= !needs::STALE_IDS;
            return Some(Step::StaleIds);
        }
        if take(needs::NODE) || gid.is_some() {
            return Some(Step::Node(held.epoch(), gid));
        }
        if !senders.is_empty() {
            return Some(Step::Senders(senders));
        }
        if take(needs::OBSERVE_KEY) {
            return Some(Step::ObserveKey);
        }
        let observes = take(needs::OBSERVE_ACTIVE);
        if take(needs::ACTIVE) || observes {
            return Some(Step::Active { observes });
        }
        let wants_id = held.active && (held.displaced || held.is_worn());
        let may_ask = is_due && (config.follow || is_awaited) && !self.timers.join.is_set();
        if wants_id && may_ask {
            return match held.displaced {
                true => may_prove.then(|| Step::Apply(Application::again(held))),
                false => Some(Step::Renew { ends_replacement: false, is_repeated: false }),
            };
        }
        if take(needs::CREDENTIALS) {
            return Some(Step::Credentials);
        }
        if take(needs::CONFIRM) && cfg!(feature = "key-hierarchy") {
            return Some(Step::Confirm);
        }
        if self.needs == 0 && self.sound_since == NEVER {
            self.sound_since = cx.io.now;
        }
        let retry_after = duration(self.timers.join.0.saturating_sub(cx.io.now));
        let is_mute = wants_id && held.displaced;
        self.end_refreshes(&if is_mute { Err(Error::Busy { retry_after }) } else { Ok(()) }, cx);
        None
    }

    pub(super) fn begin(&mut self, mut job: Job, cx: &mut Context) {
        match self.ask(&mut job.step, cx) {
            Ok(()) => self.job = Some(job),
            Err(error) => self.conclude(job, Err(error), cx),
        }
    }

    pub(super) fn ask(&mut self, step: &mut Step, cx: &mut Context) -> Result<()> {
        if let Step::Apply(application) = step {
            return self.apply(application, cx);
        }
        self.membership()?;
        let Some(held) = self.held.as_deref() else { return Ok(()) };
        let node = |method| self.request(method, &["nodes", &held.node]);
        let fetch = |include, roles: &[Roles], ids: &mut dyn Iterator<Item = &SenderId>| {
            let filter = CredsFilter::encode_select(include, roles, ids);
            let request = self.request(Code::FETCH, &["creds"]);
            request.with_body(ContentFormat::ACE_GROUPCOMM, filter)
        };
        let (request, observer) = match step {
            Step::StaleIds => {
                let since = ace::encode_num(held.unvetted.unwrap_or_default());
                let request = self.request(Code::FETCH, &["stale-sids"]);
                (request.with_body(ContentFormat::CBOR, since), None)
            }
            Step::Node(..) => (node(Code::GET), None),
            Step::ObserveKey => (self.request(Code::GET, &[]), Some(Owner::Key(self.id))),
            Step::Active { observes } => {
                (self.request(Code::GET, &["active"]), observes.then_some(Owner::Active(self.id)))
            }
            Step::Credentials => {
                let filter = CredsFilter::relevant_to(held.roles);
                let roles =
                    if let CredsFilter::Select { roles, .. } = &filter { &roles[..] } else { &[] };
                let known = || held.context.peers().map(|(id, ..)| id).chain(held.sender_id());
                (fetch(known().next().is_none(), roles, &mut known()), None)
            }
            Step::Senders(ids) => (fetch(true, &[], &mut ids.iter()), None),
            Step::Confirm if cfg!(feature = "key-hierarchy") => {
                (lkh::confirmation(&self.name, self.announced), None)
            }
            Step::Renew { is_repeated: true, .. } if cfg!(feature = "group-keys") => {
                let (mut request, have) = (node(Code::POST), lkh::confirmation("", held.epoch()));
                let query = have.options.get(OptionNumber::URI_QUERY).unwrap_or_default();
                request.options.add(OptionNumber::URI_QUERY, query);
                (request, None)
            }
            Step::Renew { .. } => (node(Code::POST), None),
            Step::Leave => (node(Code::DELETE), None),
            Step::Confirm | Step::Apply(_) => return Err(Error::LEFT_OUT),
        };
        cx.connection.start(match observer {
            Some(observer) => Call::observing(Owner::Step(self.id), observer, request, &cx.io),
            None => Call::new(Owner::Step(self.id), request, &cx.io),
        });
        Ok(())
    }

    /// A request for the group's resource, or for one below it.
    pub(super) fn request(&self, method: Code, below: &[&str]) -> Message {
        Message::request(method, &[&["ace-group", self.name.as_str()], below].concat())
    }
}
