//! The web server's certificate, which is read again when its files change.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use anyhow::{Context, Result, anyhow, ensure};
use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::server::ParsedCertificate;
use tokio_rustls::rustls::{self, ServerConfig};
use tracing::{info, warn};

use crate::input::text;
use crate::sync::lock;

/// A certificate chain and its key, in PEM files.
pub struct Certificate {
    files: [PathBuf; 2],
    domain: String,
    loaded: Mutex<(TlsAcceptor, [Option<SystemTime>; 2])>,
}

impl Certificate {
    pub fn open(chain: PathBuf, key: PathBuf, domain: &str) -> Result<Self> {
        let files = [chain, key];
        let times = modified(&files);
        Ok(Self {
            loaded: Mutex::new((read(&files, domain)?, times)),
            files,
            domain: domain.into(),
        })
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        lock(&self.loaded).0.clone()
    }

    pub fn reload_if_changed(&self) {
        let times = modified(&self.files);
        let mut loaded = lock(&self.loaded);
        if std::mem::replace(&mut loaded.1, times) == times {
            return;
        }
        match read(&self.files, &self.domain) {
            Ok(acceptor) => {
                loaded.0 = acceptor;
                info!("Read the certificate again.");
            }
            Err(error) => warn!("The earlier certificate stays in use: {error:#}"),
        }
    }
}

fn modified(files: &[PathBuf; 2]) -> [Option<SystemTime>; 2] {
    files
        .each_ref()
        .map(|file| file.metadata().ok()?.modified().ok())
}

fn read([chain_file, key_file]: &[PathBuf; 2], domain: &str) -> Result<TlsAcceptor> {
    let [chain_name, key_name] = [chain_file, key_file].map(|file| text::display(file));
    let pem = text::read(chain_file)?;
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    let chain = chain.with_context(|| format!("{chain_name} holds a damaged certificate"))?;
    ensure!(
        !chain.is_empty(),
        "{chain_name} holds no certificate in PEM format"
    );
    let key = text::read(key_file)?;
    crate::input::digests::forget(key_file);
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes())
        .map_err(|_| anyhow!("{key_name} holds no private key in PEM format"))?;
    if !covers(&chain[0], domain) || !covers(&chain[0], &format!("any.{domain}")) {
        warn!(
            "{chain_name} is not for both {domain} and *.{domain}, so browsers cannot take the test."
        );
    }
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    let config = ServerConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key)
        .with_context(|| format!("{chain_name} and {key_name} do not make a usable pair"))?;
    Ok(Arc::new(config).into())
}

fn covers(certificate: &CertificateDer, name: &str) -> bool {
    let both = ParsedCertificate::try_from(certificate)
        .ok()
        .zip(ServerName::try_from(name).ok());
    both.is_some_and(|(parsed, name)| rustls::client::verify_server_name(&parsed, &name).is_ok())
}
