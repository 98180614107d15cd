//! TLS that trusts only the user's own authorities. The driver would trust the system's beside
//! them, so it is given a local socket, and we relay between that and the server.

use std::path::Path;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use sqlx::{ConnectOptions, PgConnection};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UnixListener};
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::client::WebPkiServerVerifier;
use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use tokio_rustls::rustls::{
    self, CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
};

use crate::log::OrLog;

pub const PEM_MARK: &str = "-----BEGIN";

/// What the URL says about TLS, beside its mode.
#[derive(Clone)]
#[cfg_attr(not(target_os = "linux"), expect(dead_code))]
pub struct TlsFiles {
    /// The driver also takes the text of a certificate in place of a file's name, and so do we.
    pub roots: PathBuf,
    pub revocations: Option<PathBuf>,
    pub certificate_and_key: Option<(PathBuf, PathBuf)>,
    pub host_address: Option<String>,
}

/// The message that asks a server for TLS.
const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 4, 210, 22, 47];

/// Checks a certificate as libpq does.
#[derive(Debug)]
struct Verifier {
    usual: Arc<WebPkiServerVerifier>,
    /// The certificates that may be their own root.
    roots: Vec<CertificateDer<'static>>,
    checks_name: bool,
}

pub async fn connect(options: &PgConnectOptions, files: &TlsFiles) -> sqlx::Result<PgConnection> {
    let refused = |cause: String| sqlx::Error::InvalidArgument(cause);
    let checks_name = matches!(options.get_ssl_mode(), PgSslMode::VerifyFull);
    let config = config(files, checks_name).map_err(|error| refused(format!("{error:#}")))?;
    let host = options.get_host().trim_matches(['[', ']']);
    let name = ServerName::try_from(host.to_owned())
        .map_err(|_| refused("no certificate can have its name".into()))?;

    let address = files.host_address.as_deref().unwrap_or(host);
    let mut server = TcpStream::connect((address, options.get_port())).await?;
    server.set_nodelay(true)?;
    server.write_all(&SSL_REQUEST).await?;
    if server.read_u8().await? != b'S' {
        return Err(sqlx::Error::Tls("the server does not offer TLS".into()));
    }
    let handshake = TlsConnector::from(Arc::new(config)).connect(name, server);
    let mut server = handshake.await.map_err(|error| {
        match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(rustls::Error::InvalidCertificate(fault)) => refused(format!(
                "its certificate is not valid by {}: {fault}",
                shown(&files.roots)
            )),
            _ => error.into(),
        }
    })?;

    // The name is in no file system. Other processes can reach it, and are turned away.
    let directory = format!("\0resurvey-{:x}", fastrand::u64(..));
    let listener = UnixListener::bind(format!("{directory}/.s.PGSQL.{}", options.get_port()))?;
    let accept = async {
        loop {
            let (driver, _) = listener.accept().await?;
            if driver.peer_cred()?.pid() == Some(std::process::id() as i32) {
                let mut driver = driver;
                tokio::spawn(async move {
                    let relay = tokio::io::copy_bidirectional(&mut driver, &mut server);
                    relay.await.or_log("the connection to Postgres has ended");
                });
                return Ok(());
            }
        }
    };
    let local = options
        .clone()
        .socket(&directory)
        .ssl_mode(PgSslMode::Disable);
    tokio::try_join!(accept, local.connect()).map(|((), connection)| connection)
}

fn shown(source: &Path) -> String {
    match source.to_string_lossy() {
        text if text.contains(PEM_MARK) => "the text in the URL".into(),
        name => name.into(),
    }
}

/// The items of one kind in a PEM file, or in text that stands in place of a file's name.
fn read_pem<T: PemObject>(source: &Path) -> anyhow::Result<Vec<T>> {
    let items: Result<_, _> = match source.to_string_lossy() {
        text if text.contains(PEM_MARK) => T::pem_slice_iter(text.as_bytes()).collect(),
        _ => T::pem_file_iter(source).and_then(Iterator::collect),
    };
    let items = items.with_context(|| format!("cannot read {}", shown(source)));
    let items = Some(items?).filter(|items: &Vec<T>| !items.is_empty());
    items.with_context(|| format!("{} is not the PEM file that is needed", shown(source)))
}

fn config(files: &TlsFiles, checks_name: bool) -> anyhow::Result<ClientConfig> {
    let mut roots = read_pem::<CertificateDer>(&files.roots)?;
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(roots.iter().cloned());
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let mut usual = WebPkiServerVerifier::builder_with_provider(store.into(), provider.clone());
    if let Some(file) = &files.revocations {
        usual = usual
            .with_crls(read_pem(file)?)
            .enforce_revocation_expiration();
        // No list is consulted about a certificate that is its own root.
        roots.clear();
    }
    let usual = usual.build().with_context(|| match &files.revocations {
        Some(file) => format!(
            "cannot use {} with {}, which must be of version 2, as openssl makes it with a crlnumber",
            shown(&files.roots),
            shown(file)
        ),
        None => format!("{} holds no certificate", shown(&files.roots)),
    })?;
    let verifier = Verifier {
        usual,
        roots,
        checks_name,
    };
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    Ok(match &files.certificate_and_key {
        None => builder.with_no_client_auth(),
        Some((certificate, key)) => {
            let key = read_pem::<PrivateKeyDer>(key)?.swap_remove(0);
            builder.with_client_auth_cert(read_pem(certificate)?, key)?
        }
    })
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        use CertificateError::{NotValidForName, NotValidForNameContext, Other};
        let verdict = self
            .usual
            .verify_server_cert(certificate, intermediates, name, ocsp, now);
        let Err(rustls::Error::InvalidCertificate(fault)) = &verdict else {
            return verdict;
        };
        match fault {
            NotValidForName | NotValidForNameContext { .. } if !self.checks_name => {}
            // A self-signed certificate may be its own root. Its dates have been checked by now.
            Other(fault)
                if fault.to_string().contains("CaUsedAsEndEntity")
                    && self.roots.contains(certificate) =>
            {
                if self.checks_name {
                    rustls::client::verify_server_name(&certificate.try_into()?, name)?;
                }
            }
            _ => return verdict,
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.usual
            .verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.usual
            .verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}
