//! Acting on tokens and channels that have expired. Refusals do not wait for this: each request is
//! judged by the clock (invariant 6).

use std::sync::Arc;
use std::time::Duration;

use keyfold_protocol::coap::{Code, Message};
use tokio::sync::mpsc;

use super::{Channels, Wanted};
use crate::coap::{Route, Transport};
use crate::manager::Manager;
use crate::store::{self, ServerId, Stranded};

const INTERVAL: Duration = Duration::from_millis(500);

pub(crate) struct Expiry {
    pub(crate) manager: Arc<Manager>,
    pub(crate) channels: Arc<Channels>,
    pub(crate) transport: Arc<Transport>,
    pub(crate) server: ServerId,
}

impl Expiry {
    pub(crate) async fn run(self) {
        let mut was_failing = false;
        loop {
            tokio::time::sleep(INTERVAL).await;
            let outcome = self.sweep().await;
            if let (Err(error), false) = (&outcome, was_failing) {
                tracing::warn!(%error, "cannot act on expired tokens and channels");
            }
            was_failing = outcome.is_err();
        }
    }

    async fn sweep(&self) -> store::Result<()> {
        self.manager.end_expired_tokens().await?;
        let mut db = self.manager.db().await?;
        if !db.has_expired_channels().await? {
            return Ok(());
        }
        self.channels.forget(&db.delete_expired_channels().await?);
        let stranded = db.take_stranded(self.server).await?;
        drop(db);
        self.dismiss(stranded).await
    }

    /// Ends observations with 4.01 (RFC 9200, section 5.10.3), so that members make new channels.
    async fn dismiss(&self, mut stranded: Vec<Stranded>) -> store::Result<()> {
        let route = |observer: &Stranded| Route::new(observer.peer, observer.local);
        stranded.retain(|observer| self.transport.owns(route(observer)));
        let wanted = stranded.iter().map(|o| (o.channel, Wanted { term: o.term, overtake: true }));
        let mut channels = self.channels.hold_for_sending(&wanted.collect()).await?;
        // There is nothing more to do for one that does not hear this: its next request tells it.
        let (unwatched, _) = mpsc::unbounded_channel();
        for observer in &stranded {
            let Some(held) = channels.get_mut(&observer.channel) else { continue };
            if let Ok(message) = held.protect(observer.request, Message::new(Code::UNAUTHORIZED)) {
                let _ =
                    self.transport.send(route(observer), observer.token, message, None, &unwatched);
            }
        }
        Ok(())
    }
}
