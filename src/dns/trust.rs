//! Which certificates are believed, and the TLS handshake that checks them.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{CertificateDer, ServerName, UnixTime};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::client::{
    Resumption, verify_server_cert_signed_by_trust_anchor, verify_server_name,
};
use tokio_rustls::rustls::crypto::{
    WebPkiSupportedAlgorithms, aws_lc_rs, verify_tls12_signature, verify_tls13_signature,
};
use tokio_rustls::rustls::server::ParsedCertificate;
use tokio_rustls::rustls::{
    self, CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
};
use tracing::debug;

use crate::clock::Millis;

/// A certificate that ends within this time should have been renewed.
const SOON: Duration = Duration::from_secs(14 * 86_400);

/// By default the system's roots, which are read when they are first needed.
#[derive(Default)]
pub struct TrustedRoots {
    verifier: OnceLock<Arc<Verifier>>,
}

#[derive(Debug)]
struct Verifier {
    roots: RootCertStore,
    /// The user's own. A server may show one of these as it is.
    given: Vec<CertificateDer<'static>>,
    algorithms: WebPkiSupportedAlgorithms,
}

/// The check of one server's certificate, and what it found.
#[derive(Debug)]
pub(super) struct Handshake {
    verifier: Arc<Verifier>,
    pub host: String,
    /// The address that the certificate must be for, in place of the host.
    advertiser: Option<IpAddr>,
    error: OnceLock<rustls::Error>,
    end: OnceLock<UnixTime>,
}

impl TrustedRoots {
    /// Only the certificates in the text of a PEM file. `source` names that file in errors.
    pub fn from_pem(text: &str, source: &str) -> Result<Self> {
        let damaged = || format!("{source} holds a damaged certificate");
        let given: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(text.as_bytes()).collect();
        let given = given.with_context(damaged)?;
        ensure!(
            !given.is_empty(),
            "{source} holds no certificate in PEM format"
        );
        let mut roots = RootCertStore::empty();
        for certificate in &given {
            roots.add(certificate.clone()).with_context(damaged)?;
        }
        Ok(Self {
            verifier: Verifier::new(roots, given).into(),
        })
    }

    pub(super) fn handshake(&self, host: &str, advertiser: Option<IpAddr>) -> Arc<Handshake> {
        let verifier = (self.verifier).get_or_init(|| Verifier::new(system_roots(), Vec::new()));
        Arc::new(Handshake {
            verifier: verifier.clone(),
            host: host.into(),
            advertiser,
            error: OnceLock::new(),
            end: OnceLock::new(),
        })
    }
}

impl Handshake {
    /// `protocols` are offered by ALPN.
    pub fn config(self: &Arc<Self>, protocols: &[&str]) -> io::Result<ClientConfig> {
        let mut config = ClientConfig::builder_with_provider(aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()
            .map_err(io::Error::other)?
            .dangerous()
            .with_custom_certificate_verifier(self.clone())
            .with_no_client_auth();
        config.alpn_protocols = protocols.iter().map(|&name| name.into()).collect();
        // A resumed session shows no certificate.
        config.resumption = Resumption::disabled();
        Ok(config)
    }

    /// An error of the kind `InvalidData` says what is wrong with the server's TLS. Any other is the
    /// connection's.
    pub async fn secure(
        self: &Arc<Self>,
        connection: TcpStream,
        protocols: &[&str],
    ) -> io::Result<TlsStream<TcpStream>> {
        let name = ServerName::try_from(self.host.clone())
            .map_err(|_| unusable("no certificate can have its name"))?;
        let connector = TlsConnector::from(Arc::new(self.config(protocols)?));
        connector.connect(name, connection).await.map_err(|error| {
            let cause = error.get_ref().and_then(|cause| cause.downcast_ref());
            cause.map(|cause| self.explain(cause)).unwrap_or(error)
        })
    }

    /// Why the certificate was refused, if it was.
    pub fn certificate_error(&self) -> Option<io::Error> {
        self.error.get().map(|error| self.explain(error))
    }

    /// When the certificate or one of its issuers ends, if that is soon.
    pub fn certificate_end(&self) -> Option<Millis> {
        self.end.get().map(|end| end.as_secs() as Millis * 1000)
    }

    fn explain(&self, error: &rustls::Error) -> io::Error {
        unusable(in_words(error, &self.host, self.advertiser))
    }
}

impl Verifier {
    fn new(roots: RootCertStore, given: Vec<CertificateDer<'static>>) -> Arc<Self> {
        Arc::new(Self {
            roots,
            given,
            algorithms: aws_lc_rs::default_provider().signature_verification_algorithms,
        })
    }

    fn verify(
        &self,
        shown: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        now: UnixTime,
    ) -> Result<(), rustls::Error> {
        use rustls::Error::InvalidCertificate;
        let parsed = ParsedCertificate::try_from(shown)?;
        let is_given = self.given.iter().any(|given| given == shown);
        let Self {
            roots, algorithms, ..
        } = self;
        match verify_server_cert_signed_by_trust_anchor(
            &parsed,
            roots,
            intermediates,
            now,
            algorithms.all,
        ) {
            // Its dates are checked before either of these.
            Err(InvalidCertificate(fault))
                if is_given
                    && (is_an_authority(&fault) || fault == CertificateError::UnknownIssuer) => {}
            outcome => outcome?,
        }
        match verify_server_name(&parsed, name) {
            // By default, openssl puts no name where clients look for one.
            Err(InvalidCertificate(CertificateError::NotValidForNameContext {
                presented, ..
            })) if is_given && presented.is_empty() => {}
            outcome => outcome?,
        }
        Ok(())
    }
}

impl ServerCertVerifier for Handshake {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let name = self.advertiser.map_or(name.clone(), ServerName::from);
        let verify = |time| self.verifier.verify(shown, intermediates, &name, time);
        verify(now).inspect_err(|error| _ = self.error.set(error.clone()))?;
        // A second check, as it would go later, gives the end of whichever certificate ends first.
        let later = UnixTime::since_unix_epoch(Duration::from_secs(now.as_secs()) + SOON);
        if let Err(rustls::Error::InvalidCertificate(CertificateError::ExpiredContext {
            not_after,
            ..
        })) = verify(later)
        {
            self.end.get_or_init(|| not_after);
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.verifier.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.verifier.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.verifier.algorithms.supported_schemes()
    }
}

fn is_an_authority(fault: &CertificateError) -> bool {
    matches!(fault, CertificateError::Other(other) if other.to_string().contains("CaUsedAsEndEntity"))
}

/// The server is there, but cannot be asked, so it gets no grade.
pub(super) fn unusable(cause: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, cause.into())
}

fn system_roots() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    let found = rustls_native_certs::load_native_certs();
    found
        .errors
        .iter()
        .for_each(|error| debug!(%error, "cannot read one of the system's certificates"));
    let (added, ignored) = roots.add_parsable_certificates(found.certs);
    debug!(added, ignored, "read the system's root certificates");
    roots
}

fn in_words(error: &rustls::Error, host: &str, advertiser: Option<IpAddr>) -> String {
    use CertificateError::*;
    match error {
        rustls::Error::InvalidCertificate(fault) => match fault {
            UnknownIssuer => {
                "its certificate is from an unknown authority; --ca-file names a private one".into()
            }
            NotValidForName | NotValidForNameContext { .. } => match advertiser {
                Some(address) => format!("its certificate lacks {address}, the address of the resolver that advertises it"),
                None => format!("its certificate is not for {host}; --tls-name gives another name"),
            },
            Expired | ExpiredContext { .. } => "its certificate has expired".into(),
            NotValidYet | NotValidYetContext { .. } => "its certificate is not valid yet".into(),
            BadSignature => "its certificate has a wrong signature".into(),
            fault if is_an_authority(fault) => {
                "its certificate is an authority's (CA:TRUE), and is trusted only if --ca-file holds that very one".into()
            }
            other => format!("its certificate is not valid: {other}"),
        },
        rustls::Error::InvalidMessage(_) => "it does not speak TLS on this port".into(),
        other => format!("the TLS handshake failed: {other}"),
    }
}
