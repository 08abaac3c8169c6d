//! Making a state machine from the client's options and a state directory.

use std::net::SocketAddr;
use std::ops::Deref;
use std::sync::{Arc, Mutex};

use keyfold_member::{Config, Limits, Member};
use keyfold_protocol::cose::PrivateKey;
use keyfold_protocol::credential::{
    CertificateKind, CertificateTemplate, CredentialError, Identity, Validity,
};
use rand::{Rng, TryCryptoRng, TryRng};
use tokio::runtime::Handle;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use super::{Document, Engine, State, keep_time};
use crate::net::Socket;
use crate::{Access, Options, Result, Store};

/// 9999-12-31, which RFC 5280 (section 4.1.2.5) reads as no end.
const NO_EXPIRY: u64 = 253_402_300_799;

/// The application's hold on an engine, which stops when the last one goes.
pub(crate) struct Device {
    pub(crate) engine: Arc<Engine>,
    pub(crate) options: Options,
    /// Whether it is this that keeps others in the process from the store.
    has_claim: bool,
    _timer: AbortOnDropHandle<()>,
}

impl Device {
    pub(crate) fn start(
        socket: Arc<Socket>,
        manager: SocketAddr,
        access: Access,
        store: Store,
        options: Options,
        has_claim: bool,
    ) -> Result<Arc<Self>> {
        if has_claim {
            store.claim()?;
        }
        let state = State {
            member: member(manager, &access, &store, &options),
            watches: Vec::new(),
            changes: None,
            unsent: None,
            ports: Default::default(),
            own_ports: Vec::new(),
            labels: 0,
            waiting: Default::default(),
            ears: Default::default(),
            uses_control: false,
            due: None,
            is_closed: false,
        };
        let engine = Arc::new_cyclic(|itself| Engine {
            manager,
            access,
            store,
            network: options.network.clone(),
            follows: options.follow,
            runtime: Handle::current(),
            origin: (Instant::now(), std::time::UNIX_EPOCH.elapsed().unwrap_or_default()),
            wake: Arc::default(),
            state: Mutex::new(state),
            itself: itself.clone(),
        });
        engine.port_for(&mut engine.state(), socket);
        let timer = tokio::spawn(keep_time(Arc::downgrade(&engine), engine.wake.clone()));
        Ok(Arc::new(Self { engine, options, has_claim, _timer: AbortOnDropHandle::new(timer) }))
    }
}

impl Deref for Device {
    type Target = Engine;

    fn deref(&self) -> &Engine {
        &self.engine
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        let mut state = self.state();
        state.member.end_leisure();
        state.send_all();
        state.is_closed = true;
        drop(state);
        if self.has_claim {
            self.store.release();
        }
    }
}

fn member(manager: SocketAddr, access: &Access, store: &Store, options: &Options) -> Member {
    let name = access.fingerprint().filter(|_| store.is_durable());
    let stored = name.map(|name| Document::new(store, &name).load()).transpose();
    // With a damaged file the groups go on working, and each request says what is wrong.
    let access = if stored.is_ok() { access.for_member() } else { keyfold_member::Access::Stored };
    let mut config = Config::new(manager, access);
    config.limits = Limits::LARGE;
    config.certify = Some(certify);
    (config.durable, config.clock_is_date) = (store.is_durable(), true);
    (config.policy, config.channel_limits) = (options.policy, options.channel_limits);
    (config.follow, config.observe_active) = (options.follow, options.observe_active);
    (config.prefetch_credentials, config.leisure) = (options.prefetch_credentials, options.leisure);
    let mut member = Member::new(config, SystemRandom);
    if let Ok(Some((lease, state))) = stored {
        _ = member.restore_channel(lease, state);
    }
    member
}

fn certify(key: PrivateKey) -> Result<Identity, CredentialError> {
    let certificate = CertificateTemplate {
        common_name: "member",
        validity: Validity { not_before: 0, not_after: NO_EXPIRY },
        kind: CertificateKind::EndEntity,
    };
    certificate.self_signed(key, &mut rand::rng())
}

/// The generator of whichever thread asks, which itself cannot move between threads.
struct SystemRandom;

impl TryRng for SystemRandom {
    type Error = std::convert::Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Self::Error> {
        Ok(rand::rng().next_u32())
    }

    fn try_next_u64(&mut self) -> Result<u64, Self::Error> {
        Ok(rand::rng().next_u64())
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Self::Error> {
        rand::rng().try_fill_bytes(bytes)
    }
}

impl TryCryptoRng for SystemRandom {}
