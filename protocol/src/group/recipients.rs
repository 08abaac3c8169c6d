use alloc::boxed::Box;
use core::num::NonZeroUsize;

use super::window::Window;
use super::{History, SenderId};
use crate::collections::Lru;
use crate::cose::AeadKey;

/// The Recipient Contexts of one epoch, made on demand and capped (section 2.6.1.2).
#[derive(Debug)]
pub(super) struct Recipients {
    contexts: Lru<SenderId, Recipient>,
    max: NonZeroUsize,
    /// How the window of the next new context starts.
    history: History,
}

/// The state for one peer.
#[derive(Debug)]
pub(super) struct Recipient {
    pub(super) window: Window,
    keys: Option<Box<Keys>>,
}

/// Each is derived when it is first needed. A small build derives it for each message.
#[derive(Debug, Default)]
pub(super) struct Keys {
    pub(super) group: Option<AeadKey>,
    pub(super) pairwise_from: Option<AeadKey>,
    pub(super) pairwise_to: Option<AeadKey>,
}

impl Recipient {
    fn run<T>(&mut self, work: impl FnOnce(&Window, &mut Keys) -> T) -> T {
        match cfg!(keyfold_small) {
            true => work(&self.window, &mut Keys::default()),
            false => work(&self.window, self.keys.get_or_insert_default()),
        }
    }
}

impl Recipients {
    pub(super) fn new(max: NonZeroUsize, history: History) -> Self {
        // A bounded cache would allocate for its whole capacity at once.
        Self { contexts: Lru::unbounded(), max, history }
    }

    /// Runs `work` on the context of `id`. Only success keeps a new context or counts as a use, so
    /// a forgery pushes nobody out.
    pub(super) fn with<T, E>(
        &mut self,
        id: &SenderId,
        work: impl FnOnce(&Window, &mut Keys) -> Result<T, E>,
    ) -> Result<T, E> {
        if let Some(recipient) = self.contexts.peek_mut(id) {
            let result = recipient.run(work)?;
            self.contexts.promote(id);
            return Ok(result);
        }
        let mut recipient = Recipient { window: Window::new(self.history), keys: None };
        let result = recipient.run(work)?;
        if self.contexts.len() >= self.max.get() {
            self.contexts.pop_lru();
            self.history = History::Unknown;
        }
        self.contexts.put(id.clone(), recipient);
        Ok(result)
    }

    pub(super) fn get(&mut self, id: &SenderId) -> Option<&mut Recipient> {
        self.contexts.peek_mut(id)
    }

    pub(super) fn remove(&mut self, id: &SenderId) {
        if self.contexts.pop(id).is_some() {
            self.history = History::Unknown;
        }
    }

    /// Forgets the pairwise keys shared with `peer`, or with everyone, and keeps the windows.
    pub(super) fn forget_pairwise_keys(&mut self, peer: Option<&SenderId>) {
        let forget = |recipient: &mut Recipient| {
            if let Some(keys) = &mut recipient.keys {
                (keys.pairwise_from, keys.pairwise_to) = (None, None);
            }
        };
        match peer {
            Some(id) => self.get(id).into_iter().for_each(forget),
            None => self.contexts.iter_mut().map(|(_, recipient)| recipient).for_each(forget),
        }
    }
}

/// The value in `slot`, which `make` provides the first time.
pub(super) fn cached<T, E>(
    slot: &mut Option<T>,
    make: impl FnOnce() -> Result<T, E>,
) -> Result<&T, E> {
    match slot {
        Some(value) => Ok(value),
        None => Ok(slot.insert(make()?)),
    }
}
