//! The certificate and key for HTTPS, read again when their files change or on SIGHUP.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{Interval, MissedTickBehavior};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ServerConfig, crypto};
use zeroize::Zeroizing;

const POLL: Duration = Duration::from_secs(2);

pub(super) struct Tls {
    files: Files,
    config: Arc<ServerConfig>,
    /// What was last tried. Contents are compared, since renewal tools swap links and keep times.
    tried: Option<Contents>,
    poll: Interval,
    hangup: Signal,
}

impl Tls {
    pub(super) fn load(certificate: &Path, key: &Path) -> anyhow::Result<Self> {
        let files = Files { certificate: certificate.into(), key: key.into() };
        let contents = files.read()?;
        let config = files.configure(&contents)?;
        let mut poll = tokio::time::interval(POLL);
        poll.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let hangup = signal(SignalKind::hangup())?;
        Ok(Self { files, config, tried: Some(contents), poll, hangup })
    }

    pub(super) fn acceptor(&self) -> TlsAcceptor {
        self.config.clone().into()
    }

    /// Waits for the next time to look, and looks. It may be cancelled.
    pub(super) async fn refresh(&mut self) {
        let is_forced = tokio::select! {
            _ = self.poll.tick() => false,
            _ = self.hangup.recv() => true,
        };
        let contents = self.files.read();
        if !is_forced && contents.as_ref().ok() == self.tried.as_ref() {
            return;
        }
        self.tried = contents.as_ref().ok().cloned();
        match contents.and_then(|contents| self.files.configure(&contents)) {
            Ok(config) => {
                self.config = config;
                tracing::info!("loaded the TLS certificate again");
            }
            Err(error) => tracing::warn!("keeping the old TLS certificate: {error:#}"),
        }
    }
}

struct Files {
    certificate: PathBuf,
    key: PathBuf,
}

type Contents = (Vec<u8>, Zeroizing<Vec<u8>>);

impl Files {
    fn read(&self) -> anyhow::Result<Contents> {
        let read = |path: &Path| {
            std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))
        };
        Ok((read(&self.certificate)?, Zeroizing::new(read(&self.key)?)))
    }

    fn configure(&self, (chain, key): &Contents) -> anyhow::Result<Arc<ServerConfig>> {
        let (chain_path, key_path) = (self.certificate.display(), self.key.display());
        let chain = CertificateDer::pem_slice_iter(chain).collect::<Result<Vec<_>, _>>();
        let chain = (chain.ok().filter(|chain| !chain.is_empty()))
            .with_context(|| format!("{chain_path} does not hold certificates in PEM"))?;
        // The parser's error is left out, because it may quote the key (invariant 7).
        let key = (PrivateKeyDer::from_pem_slice(key).ok())
            .with_context(|| format!("{key_path} does not hold an unencrypted key in PEM"))?;
        let provider = Arc::new(crypto::aws_lc_rs::default_provider());
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, key)
            .with_context(|| format!("cannot use {key_path} as the key of {chain_path}"))?;
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(Arc::new(config))
    }
}
