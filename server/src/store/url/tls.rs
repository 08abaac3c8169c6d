//! TLS to Postgres (section 34.19).

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, ensure};
use tokio::io::AsyncReadExt;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::crypto::{CryptoProvider, aws_lc_rs};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use tokio_rustls::rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, SupportedProtocolVersion, version};

use super::certificate::{Trust, Verifier};
use super::target::Given;
use super::wire::{self, Failure, Stream};

const VERSIONS: [&str; 4] = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"];

/// Its files are read for each connection, so they can be renewed while the server runs.
pub(super) struct Tls {
    /// `sslmode`.
    mode: &'static str,
    roots: Roots,
    revocation_file: Option<PathBuf>,
    revocation_folder: Option<PathBuf>,
    /// The client's certificate and key.
    identity: Option<(PathBuf, PathBuf)>,
    versions: Vec<&'static SupportedProtocolVersion>,
    sends_name: bool,
    is_direct: bool,
}

enum Roots {
    Unchecked,
    File(PathBuf),
    System,
    /// For `verify-full` with no `sslrootcert`. psql refuses that, but Keyfold always took it.
    SystemAndBundled,
}

impl Tls {
    pub(super) fn new(given: &mut Given) -> anyhow::Result<Self> {
        let root = given.text("sslrootcert");
        let mode = match root.as_deref() {
            Some("system") => {
                given.choice("sslmode", &["verify-full"]).context("with sslrootcert=system")?
            }
            _ => given.choice(
                "sslmode",
                &["prefer", "disable", "allow", "require", "verify-ca", "verify-full"],
            )?,
        };
        let roots = match (root, mode) {
            (Some(root), _) if root == "system" => Roots::System,
            (Some(root), _) => Roots::File(root.into()),
            (None, "verify-full") => Roots::SystemAndBundled,
            (None, "verify-ca") => anyhow::bail!("sslmode=verify-ca needs sslrootcert"),
            (None, _) => Roots::Unchecked,
        };
        let is_direct = given.choice("sslnegotiation", &["postgres", "direct"])? == "direct";
        ensure!(
            !is_direct || is_required(mode),
            "sslnegotiation=direct needs sslmode=require or stronger"
        );

        // It has no use unless the key is encrypted, which is refused when the key is read.
        given.text("sslpassword");
        let (certificate, key) = (given.text("sslcert"), given.text("sslkey"));
        ensure!(certificate.is_none() || key.is_some(), "sslcert needs sslkey");
        let may_identify = given.choice("sslcertmode", &["allow", "disable"])? == "allow";
        let identity = certificate.zip(key).filter(|_| may_identify);

        let lowest = given.choice("ssl_min_protocol_version", &VERSIONS)?;
        let highest = given.choice("ssl_max_protocol_version", &["TLSv1.3", "TLSv1.2"])?;
        let known = [("TLSv1.2", &version::TLS12), ("TLSv1.3", &version::TLS13)];
        let allowed = known.into_iter().filter(|(name, _)| (lowest..=highest).contains(name));
        let versions = Vec::from_iter(allowed.map(|(_, version)| version));
        ensure!(!versions.is_empty(), "ssl_min_protocol_version is above ssl_max_protocol_version");
        Ok(Self {
            mode,
            roots,
            revocation_file: given.text("sslcrl").map(PathBuf::from),
            revocation_folder: given.text("sslcrldir").map(PathBuf::from),
            identity: identity.map(|(certificate, key)| (certificate.into(), key.into())),
            versions,
            sends_name: given.choice("sslsni", &["1", "0"])? == "1",
            is_direct,
        })
    }

    /// Whether each attempt asks for TLS.
    pub(super) fn attempts(&self) -> &'static [bool] {
        match self.mode {
            "disable" => &[false],
            "allow" => &[false, true],
            "prefer" => &[true, false],
            _ => &[true],
        }
    }

    /// Also gives the server's certificate. There is none if the server has no TLS and need not.
    pub(super) async fn start(
        &self,
        mut stream: Stream,
        host: &str,
    ) -> Result<(Stream, Option<CertificateDer<'static>>), Failure> {
        if !self.is_direct {
            wire::send(&mut stream, &wire::untagged(&wire::SSL_REQUEST.to_be_bytes())).await?;
            match stream.read_u8().await? {
                b'S' => {}
                b'N' if !is_required(self.mode) => return Ok((stream, None)),
                b'N' => {
                    return Err(Failure::refused(format!(
                        "sslmode={}, and the server has no TLS",
                        self.mode
                    )));
                }
                _ => return Err(wire::not_postgres()),
            }
        }
        let config = self.config().map_err(|error| Failure::refused(format!("{error:#}")))?;
        let name = ServerName::try_from(host.to_owned())
            .map_err(|_| Failure::refused("no certificate can bear that name"))?;
        let stream = TlsConnector::from(Arc::new(config)).connect(name, stream).await?;
        let certificate =
            stream.get_ref().1.peer_certificates().and_then(|chain| chain.first().cloned());
        Ok((Box::new(stream), Some(certificate.ok_or_else(wire::not_postgres)?)))
    }

    fn config(&self) -> anyhow::Result<ClientConfig> {
        let provider = Arc::new(aws_lc_rs::default_provider());
        let verifier = Verifier {
            trust: self.trust(&provider)?,
            checks_name: self.mode == "verify-full",
            algorithms: provider.signature_verification_algorithms,
        };
        let builder = ClientConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&self.versions)?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let mut config = match &self.identity {
            Some((chain, key)) => {
                let key = provider
                    .key_provider
                    .load_private_key(private_key(key)?)
                    .context("in sslkey")?;
                let identity = CertifiedKey::new(read_pem("sslcert", chain)?, key);
                builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity)))
            }
            None => builder.with_no_client_auth(),
        };
        config.enable_sni = self.sends_name;
        config.alpn_protocols = Vec::from_iter(self.is_direct.then(|| b"postgresql".to_vec()));
        Ok(config)
    }

    fn trust(&self, provider: &Arc<CryptoProvider>) -> anyhow::Result<Option<Trust>> {
        let (mut store, mut named) = (RootCertStore::empty(), Vec::new());
        match &self.roots {
            Roots::Unchecked => return Ok(None),
            Roots::File(file) => named = read_pem("sslrootcert", file)?,
            Roots::System | Roots::SystemAndBundled => {
                store.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            }
        }
        if let Roots::SystemAndBundled = self.roots {
            store.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
        }
        store.add_parsable_certificates(named.iter().cloned());

        let mut revocations = Vec::new();
        if let Some(file) = &self.revocation_file {
            revocations = read_pem("sslcrl", file)?;
        }
        if let Some(folder) = &self.revocation_folder {
            for entry in fs::read_dir(folder).context("cannot read sslcrldir")? {
                revocations.extend(read_pem("sslcrldir", &entry?.path()).unwrap_or_default());
            }
            ensure!(!revocations.is_empty(), "sslcrldir has no revocation list");
        }
        Trust::new(store, named, revocations, provider.clone()).map(Some)
    }
}

fn is_required(mode: &str) -> bool {
    !matches!(mode, "disable" | "allow" | "prefer")
}

fn read_pem<T: PemObject>(parameter: &str, file: &Path) -> anyhow::Result<Vec<T>> {
    let shown = file.display();
    let text = fs::read(file).with_context(|| format!("cannot read the {parameter} {shown}"))?;
    let items = T::pem_slice_iter(&text).collect::<Result<Vec<_>, _>>().ok();
    items
        .filter(|items| !items.is_empty())
        .with_context(|| format!("{shown} is no {parameter} in PEM"))
}

fn private_key(file: &Path) -> anyhow::Result<PrivateKeyDer<'static>> {
    let shown = file.display();
    let bytes = fs::read(file).with_context(|| format!("cannot read the sslkey {shown}"))?;
    ensure!(
        !bytes.windows(9).any(|word| word == b"ENCRYPTED"),
        "the sslkey {shown} is encrypted, and Keyfold cannot honour sslpassword; give it the key in clear"
    );
    let key =
        PrivateKeyDer::from_pem_slice(&bytes).ok().or_else(|| PrivateKeyDer::try_from(bytes).ok());
    key.with_context(|| format!("{shown} is no sslkey in PEM or DER"))
}
