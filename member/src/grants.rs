//! Joining whatever the manager has granted, so that one firmware serves every room.

use alloc::vec::Vec;
use core::time::Duration;

use keyfold_protocol::ace::ScopeEntry;
use keyfold_protocol::coap::{Code, Message, OptionNumber};
use keyfold_protocol::group::{Role, Roles};

use crate::connection::{Call, Owner};
use crate::error::successful;
use crate::group::{Application, Job, Step, needs};
use crate::time::{HOUR, Millis, SECOND, Timer, of_seconds};
use crate::{Backoff, Event, JoinOptions, Member, Result};

/// RFC 7252, section 5.10.5.
const DEFAULT_MAX_AGE: u32 = 60;

pub(crate) struct Grants {
    /// `None` unless they are followed.
    options: Option<JoinOptions>,
    /// Empty while they are in doubt.
    granted: Vec<ScopeEntry>,
    /// When to register again.
    ask: Timer,
    backoff: Backoff,
}

impl Default for Grants {
    fn default() -> Self {
        Self { options: None, granted: Vec::new(), ask: Timer::OFF, backoff: Backoff::default() }
    }
}

impl Grants {
    pub(crate) fn deadline(&self) -> Millis {
        self.ask.0
    }

    /// A membership has ended, and its grant may have gone with it.
    pub(crate) fn doubt(&mut self) {
        if self.options.is_some() {
            (self.granted, self.ask) = (Vec::new(), Timer(0));
        }
    }
}

impl Member {
    /// From now on, joins each group in which the device is granted any of `options.roles`, with
    /// those, or else as a monitor if it is granted that. It keeps asking, with growing pauses,
    /// while the manager does not know the device.
    pub fn follow_grants(&mut self, now: Duration, options: JoinOptions) {
        self.acting(now, |member| {
            member.cx.grants.options = Some(options);
            member.cx.grants.doubt();
        });
    }

    pub(crate) fn take_grants(&mut self, result: Result<Message>) {
        let (grants, io) = (&mut self.cx.grants, &mut self.cx.io);
        let read = successful(result).and_then(|response| {
            let max_age = response.options.uint(OptionNumber::MAX_AGE).unwrap_or(DEFAULT_MAX_AGE);
            Ok((ScopeEntry::decode_all(&response.payload)?, of_seconds(max_age.into())))
        });
        match read {
            Ok((granted, max_age)) => {
                let max_age = max_age.clamp(SECOND, 24 * HOUR);
                grants.ask.0 = io.now + max_age - io.up_to(max_age / 4);
                // Only the group's own resources can end a membership.
                for group in &mut self.groups {
                    let Some(held) = &group.held else { continue };
                    if !granted.iter().any(|g| g.group == group.name && g.roles.covers(held.roles))
                    {
                        group.nudge(needs::NODE);
                    }
                }
                (grants.granted, grants.backoff) = (granted, Backoff::default());
            }
            Err(error) => {
                (grants.granted, grants.ask.0) = (Vec::new(), grants.backoff.after(&error, io));
                io.report(Event::Setback { group: None, error });
            }
        }
    }

    #[inline(never)]
    pub(crate) fn follow_up_grants(&mut self) {
        let cx = &mut self.cx;
        let Some(wanted) = cx.grants.options.as_ref().map(|options| options.roles) else { return };
        if cx.grants.ask.fires(cx.io.now) {
            // A late notification of the old observation would cancel the new request.
            cx.connection.cancel(Owner::Grants, &mut cx.io);
            let request = Message::request(Code::GET, &["grants"]);
            cx.connection.start(Call::observing(Owner::Grants, Owner::Grants, request, &cx.io));
        }
        let (granted, now) = (core::mem::take(&mut cx.grants.granted), cx.io.now);
        self.groups.iter_mut().for_each(|group| _ = group.timers.join.fires(now));
        for grant in &granted {
            let Some(roles) = choose(grant.roles, wanted) else { continue };
            let Ok(id) = self.place(&grant.group) else { continue };
            let group = &mut self.groups[usize::from(id.0)];
            if group.is_idle()
                && group.held.as_ref().is_none_or(|held| held.roles != roles)
                && let Some(options) = self.cx.grants.options.clone()
            {
                let application = Application::new(JoinOptions { roles, ..options }, true);
                group.commands.push(Job::new(Step::Apply(application), None));
            }
        }
        self.cx.grants.granted = granted;
    }
}

fn choose(granted: Roles, wanted: Roles) -> Option<Roles> {
    let sending = Roles::from_bits((granted.bits() & wanted.bits() & Roles::SENDERS.bits()).into());
    sending
        .filter(|roles| roles.sends())
        .or(granted.has(Role::Monitor).then_some(Role::Monitor.into()))
}
