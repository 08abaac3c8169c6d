//! How far a pre-shared device without KUDOS has counted.
//!
//! After a restart, Echo starts the replay window wherever the device is. If the device has lost
//! its counter meanwhile, its old requests would lie above that window, and be taken for new.

use keyfold_protocol::coap::Code;
use keyfold_protocol::kudos::Support;
use keyfold_protocol::oscore::{Binding, Error, VerifiedRequest};

use super::{Channels, Held, Opened};
use crate::manager::Incident;
use crate::store::{self, Origin};

/// Requests that only read are noted once in this many.
const READS_PER_NOTE: u64 = 64;

impl Channels {
    /// Lets a new request through, once its number is durable if it may change something.
    pub(super) async fn count(
        &self,
        mut held: Held,
        request: VerifiedRequest,
    ) -> store::Result<Opened> {
        let number = request.binding.partial_iv.value();
        let only_reads = matches!(request.message.code, Code::GET | Code::FETCH);
        if held.has_lasting_count() && (!only_reads || number >= held.state.noted + READS_PER_NOTE)
        {
            self.store.db().await?.note_peer_sequence(held.id(), number).await?;
            held.state.noted = number;
        }
        Ok(Opened::Request(held, request))
    }

    /// Whether a request that answers Echo has a number that the device had reached before.
    pub(super) async fn has_gone_back(&self, held: &Held, request: Binding) -> store::Result<bool> {
        if !held.has_lasting_count() {
            return Ok(false);
        }
        let reached = self.store.db().await?.peer_sequence(held.id()).await?;
        Ok(reached.is_some_and(|reached| request.partial_iv.value() <= reached))
    }
}

impl Held {
    /// The refusal of a replay. Only a pre-shared device cannot simply make a new channel.
    pub(super) fn refuse_replay(&mut self) -> Opened {
        let state = &mut *self.state;
        if state.origin != Origin::PreShared {
            return Opened::Refused(Error::Replay);
        }
        state.may_repeat = true;
        let incident = Incident::Repeated(state.owner.device, state.owner.name.clone());
        Opened::Incident(Error::Replay, incident)
    }

    /// KUDOS brings new keys, under which a device may count from 0.
    fn has_lasting_count(&self) -> bool {
        self.state.origin == Origin::PreShared && self.state.keys.state().peer() == Support::None
    }
}
