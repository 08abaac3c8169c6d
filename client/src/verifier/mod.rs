//! Checking who signed a group message, without being able to read it. docs/signatures.md is the
//! manual.
//!
//! A [`Verifier`] learns what it needs from the manager, and checks a stream of datagrams. Beneath
//! it, a [`Claim`] is judged by [`Evidence`] from anywhere.

mod claim;
mod known;
mod lookup;
mod tap;
mod traffic;
mod verdict;

use std::collections::BTreeMap;
use std::net::SocketAddr;

use keyfold_protocol::group::{Epoch, Mode};

pub use claim::{Claim, Evidence, Signer};
use known::Known;
use lookup::{Pace, Question};
pub use tap::Tap;
use traffic::Traffic;
pub use verdict::{KEPT_EPOCHS, KEPT_FOR, Reason, Verdict};

use crate::{Connection, Result, Store};

/// A device with the verifier role (draft-ietf-ace-key-groupcomm-oscore-21, section 9.6). It never
/// holds a key that decrypts.
///
/// The manager does not tell verifiers of rekeys: call [`Self::follow`] now and then.
pub struct Verifier {
    connection: Connection,
    store: Store,
    groups: BTreeMap<String, Known>,
    pace: Pace,
    traffic: Traffic,
}

/// One UDP datagram.
#[derive(Clone, Debug)]
pub struct Datagram {
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub bytes: Vec<u8>,
}

impl Verifier {
    /// Starts from what `store` holds, and sends nothing yet.
    pub fn new(connection: Connection, store: Store) -> Result<Self> {
        let groups = Known::load_all(&store)?;
        Ok(Self { connection, store, groups, pace: Pace::new(), traffic: Traffic::new() })
    }

    /// The groups that it knows, each with the newest epoch that it has learned.
    pub fn groups(&self) -> impl Iterator<Item = (&str, Epoch)> {
        self.groups.iter().filter_map(|(name, known)| Some((name.as_str(), known.current()?)))
    }

    /// Judges the next datagram. The claim is `None` if it is no group message.
    pub async fn check(&mut self, datagram: &Datagram) -> (Option<Claim>, Verdict) {
        let mut claim = match Claim::read(&datagram.bytes) {
            Ok(claim) => claim,
            Err(verdict) => return (None, *verdict),
        };
        claim.request = self.traffic.request_of(&claim, datagram);
        if claim.header.mode == Mode::Pairwise && claim.gid().is_none() {
            let detail =
                "the response has no signature, and answers no group request that was seen";
            return (None, Verdict::unplaced(Reason::NotGroupOscore, detail));
        }
        let mut verdict = self.judge(&claim);
        // A new Gid first, and then perhaps a credential.
        let mut asked = None;
        while let Some(question) = Question::of(&claim, &verdict) {
            if asked.replace(question.clone()).as_ref() == Some(&question) {
                break;
            }
            let answer = self.look_up(question).await;
            verdict = self.judge(&claim);
            if let Err(obstacle) = answer {
                verdict.detail = format!("{} ({obstacle})", verdict.detail);
                break;
            }
        }
        self.traffic.note(&claim, datagram, &mut verdict);
        (Some(claim), verdict)
    }

    fn judge(&self, claim: &Claim) -> Verdict {
        claim.judge(self.groups.values().find_map(|known| known.evidence(claim)).as_ref())
    }
}
