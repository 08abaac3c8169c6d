//! Work with the device's private key, which may be in a secure element that answers later.

use alloc::boxed::Box;
use core::task::Poll;
use core::time::Duration;

use keyfold_protocol::Secret;
use keyfold_protocol::cose::{CryptoError, KeyOperation, PrivateKey};
use keyfold_protocol::group::{ProtectError, Unsigned};

use crate::io::{Io, pop, take};
use crate::link::Envelope;
use crate::{Error, Event, GroupId, Member, Result};

/// Whatever holds a key that was given to the member as [`PrivateKey::external`].
pub trait KeyHolder {
    /// After `Pending`, the next call has the same operation.
    fn perform(&mut self, operation: &KeyOperation) -> Poll<Result<Secret, CryptoError>>;
}

pub(crate) struct Question {
    key: PrivateKey,
    operation: KeyOperation,
    pub(crate) asker: Asker,
}

/// What goes on with the answer.
pub(crate) enum Asker {
    Handshake,
    Proof(GroupId),
    Agreement(GroupId),
    Message(Box<(Unsigned, Envelope)>),
    /// It is no longer wanted, but the holder may be at work on it.
    Nobody,
}

impl Io {
    pub(crate) fn ask(&mut self, key: &PrivateKey, operation: KeyOperation, asker: Asker) {
        self.questions.push(Question { key: key.clone(), operation, asker });
    }

    pub(crate) fn withdraw(&mut self, is_meant: fn(&Asker, GroupId) -> bool, group: GroupId) {
        for question in self.questions.iter_mut().filter(|asked| is_meant(&asked.asker, group)) {
            question.asker = Asker::Nobody;
        }
        let mut is_first = true;
        self.questions.retain(|asked| {
            core::mem::take(&mut is_first) || !matches!(asked.asker, Asker::Nobody)
        });
    }

    /// Sends a group-mode message as soon as it is signed.
    pub(crate) fn sign_and_send(
        &mut self,
        key: &PrivateKey,
        unsigned: Unsigned,
        envelope: Envelope,
    ) -> Result<()> {
        if !key.is_external() {
            let signature = key.perform(unsigned.operation());
            return self.send_signed(unsigned, signature, envelope);
        }
        if self.questions.len() >= self.limits.parked {
            return Err(Error::Full("parked messages"));
        }
        let operation = unsigned.operation().clone();
        self.ask(key, operation, Asker::Message((unsigned, envelope).into()));
        Ok(())
    }

    fn send_signed(
        &mut self,
        unsigned: Unsigned,
        signature: Result<Secret, CryptoError>,
        envelope: Envelope,
    ) -> Result<()> {
        let signed = signature.and_then(|signature| unsigned.finish(&signature));
        self.send(envelope, signed.map_err(ProtectError::Crypto)?)
    }
}

impl Member {
    /// Puts what waits for an external key to its `holder`. Call it with the other polls, and
    /// whenever the holder may have an answer.
    pub fn poll_key(&mut self, now: Duration, holder: &mut dyn KeyHolder) {
        self.set_time(now);
        while let Some(question) = self.cx.io.questions.first()
            && let Poll::Ready(answer) = holder.perform(&question.operation)
            && let Some(question) = pop(&mut self.cx.io.questions)
        {
            self.take_answer(question, answer);
            self.advance();
        }
    }

    /// Answers a question to a key in memory, if there is one.
    #[inline(never)]
    pub(crate) fn use_own_key(&mut self) -> bool {
        let questions = &mut self.cx.io.questions;
        let Some(question) = take(questions, |asked| !asked.key.is_external()) else {
            return false;
        };
        let answer = question.key.perform(&question.operation);
        self.take_answer(question, answer);
        true
    }

    fn take_answer(&mut self, question: Question, answer: Result<Secret, CryptoError>) {
        let Self { cx, groups, .. } = self;
        match question.asker {
            Asker::Handshake => cx.connection.take_proof(answer, &cx.config, &mut cx.io),
            Asker::Proof(id) => {
                if let Some(group) = groups.get_mut(usize::from(id.0)) {
                    group.take_proof(answer, cx);
                }
            }
            Asker::Agreement(id) => {
                let held = groups.get_mut(usize::from(id.0)).and_then(|group| group.held.as_mut());
                if let (Some(held), KeyOperation::Agree(peer), Ok(shared)) =
                    (held, question.operation, answer)
                {
                    held.context.set_agreement(&peer, shared);
                }
            }
            Asker::Message(message) => {
                let (unsigned, envelope) = *message;
                if let Err(error) = cx.io.send_signed(unsigned, answer, envelope) {
                    cx.io.report(Event::Setback { group: None, error });
                }
            }
            Asker::Nobody => {}
        }
    }
}
