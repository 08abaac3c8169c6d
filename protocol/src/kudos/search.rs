//! Finding the keys that open a message.

use alloc::vec::Vec;

use super::Channel;
use super::id_update::Ids;
use super::key_update::{Nonces, update};
use super::limits::{Wear, count};
use crate::oscore::{Context, Error, KudosField, Malformed};

/// The keys that opened a message.
pub(super) enum Source {
    Working,
    Retained,
    /// Those of an update, which the message confirms.
    Next {
        nonces: Option<Nonces>,
        ids: Ids,
        context: Context,
    },
    /// The peer's CTX_TEMP, from the working or pre-shared secret or else from the `parent` update.
    Temporary {
        peer: KudosField,
        parent: Option<Nonces>,
        ids: Ids,
    },
}

impl Channel {
    /// Tries `open` with each context that the peer could have used: a few, however hostile the
    /// message. It changes nothing but a replay window or the count of failures.
    pub(super) fn search<T>(
        &mut self,
        kudos: Option<KudosField>,
        open: impl FnMut(&mut Context) -> Result<T, Error>,
    ) -> Result<(T, Source), Error> {
        let mut trial = Trial { open, miss: Error::UnknownContext };
        let found = match kudos {
            Some(_) if !self.policy.update_keys => return Err(Malformed::Kudos.into()),
            Some(peer) if !peer.is_convergent() => self.search_temporary(peer, &mut trial)?,
            _ => self.search_lasting(kudos, &mut trial)?,
        };
        found.ok_or(trial.miss)
    }

    fn search_lasting<T>(
        &mut self,
        kudos: Option<KudosField>,
        trial: &mut Trial<impl FnMut(&mut Context) -> Result<T, Error>>,
    ) -> Result<Option<(T, Source)>, Error> {
        // A downgrade is refused before any key is tried, since it does not count as a failure.
        if self.state.offer.is_some() && kudos.is_some_and(KudosField::is_stateless) {
            self.state.parent(true)?;
        }
        let usable = self.wear() < Wear::Expired;
        if usable && let Some(opened) = trial.run(&mut self.context)? {
            return Ok(Some((opened, Source::Working)));
        }
        let retained = self.retained.as_mut().filter(|_| kudos.is_none() && usable);
        if let Some(retained) = retained
            && let Some(opened) = trial.run(&mut retained.context)?
        {
            return Ok(Some((opened, Source::Retained)));
        }

        let mut updates = Vec::new();
        self.state
            .candidates
            .iter()
            .rev()
            .for_each(|candidate| updates.push(Some(candidate.nonces)));
        if let (Some(own), Some(peer)) = (self.state.offer, kudos) {
            updates.push(Some(Nonces { own, peer }));
            // After simultaneous starts, the peer's nonce went into the keys without its `z` bit.
            updates.push(Some(Nonces { own, peer: peer.divergent() }));
        }
        if usable && self.state.id_update.is_some() {
            updates.push(None);
        }
        for &nonces in &updates {
            let material = self.state.material_after(nonces)?;
            let possible = self.possible_ids(nonces.is_some_and(Nonces::is_stateless));
            for &ids in possible.iter().flatten() {
                if nonces.is_none() && ids == self.state.ids() {
                    continue;
                }
                let mut context = self.derive(material.clone(), ids)?;
                if let Some(opened) = trial.run(&mut context)? {
                    return Ok(Some((opened, Source::Next { nonces, ids, context })));
                }
            }
        }

        if !usable {
            trial.miss = Error::Expired;
        } else if trial.miss == Error::Decryption && count(&mut self.state.usage.failures) {
            self.revisions.suggest();
        }
        Ok(None)
    }

    fn search_temporary<T>(
        &self,
        peer: KudosField,
        trial: &mut Trial<impl FnMut(&mut Context) -> Result<T, Error>>,
    ) -> Result<Option<(T, Source)>, Error> {
        if self.state.spent.contains(&peer) {
            return Err(Error::Replay);
        }
        // The peer may have confirmed an update, unknown to us, and be starting the next.
        let candidates = self.state.candidates.iter().filter(|_| !peer.is_stateless());
        for parent in [None].into_iter().chain(candidates.map(|candidate| Some(candidate.nonces))) {
            let material = match parent {
                None => self.state.parent(peer.is_stateless())?.clone(),
                Some(_) => self.state.material_after(parent)?,
            };
            let material = update(&material, peer.as_bytes(), &[])?;
            for &ids in self.possible_ids(peer.is_stateless()).iter().flatten() {
                if let Some(opened) = trial.run(&mut self.derive(material.clone(), ids)?)? {
                    return Ok(Some((opened, Source::Temporary { peer, parent, ids })));
                }
            }
        }
        Ok(None)
    }

    /// The pre-shared IDs go only with new keys from the pre-shared secret. With the working
    /// secret they could bring back a context whose replay window is gone.
    fn possible_ids(&self, stateless: bool) -> [Option<Ids>; 3] {
        let working = self.state.ids();
        let next = self.state.next_ids();
        let pre_shared = self.state.bootstrap_ids().filter(|ids| stateless && *ids != working);
        [Some(working), next, pre_shared]
    }
}

struct Trial<F> {
    open: F,
    /// What to report if no context fits.
    miss: Error,
}

impl<T, F: FnMut(&mut Context) -> Result<T, Error>> Trial<F> {
    /// `None` if the message is not for this context.
    fn run(&mut self, context: &mut Context) -> Result<Option<T>, Error> {
        match (self.open)(context) {
            Err(Error::UnknownContext) => Ok(None),
            Err(Error::Decryption) => {
                self.miss = Error::Decryption;
                Ok(None)
            }
            result => result.map(Some),
        }
    }
}
