//! Connecting to Postgres as securely as its URL asks, or not at all.

#[cfg(target_os = "linux")]
mod tls;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use sqlx::{ConnectOptions, Connection, PgConnection, Row};

use self::tls::PEM_MARK;
use self::tls::TlsFiles;
use crate::log::OrLog;

/// Every query here walks an index. Tables grow faster than Postgres's statistics, which would
/// have it sort a whole run to fetch one page.
const SESSION: &str = "SET enable_sort = off; SET enable_bitmapscan = off; SET enable_seqscan = off; SET jit = off; \
    SET idle_in_transaction_session_timeout = '60s'; SET extra_float_digits = 3";

pub const SHARED_SESSIONS: &str = "a connection pooler shares our session with others, as PgBouncer does \
    in transaction mode; use pool_mode = session, or connect to Postgres itself";
/// How long a second connection may take, which a small pool may never give.
const SECOND_CONNECTION_WAIT: Duration = Duration::from_secs(1);

/// libpq's security parameters that the driver would pass over: each with its variable, and the
/// values that ask for nothing more than it does.
const UNSUPPORTED: [(&str, &str, &[&str]); 12] = [
    (
        "channel_binding",
        "PGCHANNELBINDING",
        &["disable", "prefer"],
    ),
    ("gssencmode", "PGGSSENCMODE", &["disable", "prefer"]),
    ("require_auth", "PGREQUIREAUTH", &[]),
    ("requirepeer", "PGREQUIREPEER", &[]),
    ("requiressl", "PGREQUIRESSL", &["0"]),
    ("service", "PGSERVICE", &[]),
    (
        "ssl_max_protocol_version",
        "PGSSLMAXPROTOCOLVERSION",
        &["TLSv1.3"],
    ),
    (
        "ssl_min_protocol_version",
        "PGSSLMINPROTOCOLVERSION",
        &["TLSv1", "TLSv1.1", "TLSv1.2"],
    ),
    ("sslcertmode", "PGSSLCERTMODE", &["allow"]),
    ("sslcrldir", "PGSSLCRLDIR", &[]),
    ("sslnegotiation", "PGSSLNEGOTIATION", &["postgres"]),
    ("sslpassword", "", &[]),
];
const SUPPORTED: [&str; 12] = [
    "sslmode",
    "ssl-mode",
    "sslrootcert",
    "ssl-root-cert",
    "ssl-ca",
    "sslcrl",
    "sslcert",
    "ssl-cert",
    "sslkey",
    "ssl-key",
    "sslsni",
    "sslcompression",
];

/// How rustls names a fault that psql overlooks, and what the user can do about it.
const CERTIFICATE_FAULTS: [(&str, &str); 4] = [
    (
        "UnsupportedCertVersion",
        "a certificate is of X.509 version 1, which psql accepts and resurvey cannot read; issue it again with a subjectAltName, which makes it version 3",
    ),
    (
        "not valid for any names",
        "the server's certificate has its name only as a common name (CN), which psql accepts and resurvey cannot; issue it again with a subjectAltName, or use sslmode=verify-ca with a root certificate",
    ),
    (
        "CaUsedAsEndEntity",
        "the server's certificate is marked as an authority's, which psql accepts; resurvey does only if sslrootcert is that very certificate and there is no revocation list, so issue it again with basicConstraints=CA:FALSE",
    ),
    (
        "UnknownRevocationStatus",
        "the revocation list, in sslcrl or ~/.postgresql/root.crl, is not from the authority of the server's certificate",
    ),
];

/// A TLS error in words, if it is one that would puzzle a user of psql.
pub fn explain_certificate(error: &sqlx::Error) -> Option<&'static str> {
    let text = error.to_string();
    let fault = CERTIFICATE_FAULTS
        .iter()
        .find(|(mark, _)| text.contains(mark));
    fault.map(|&(_, words)| words)
}

/// A server, and how to connect to it.
#[derive(Clone)]
pub struct Postgres {
    pub options: PgConnectOptions,
    /// Set if only the authorities of one file may be trusted.
    files: Option<TlsFiles>,
    has_own_sessions: Arc<AtomicBool>,
}

impl Postgres {
    /// No error repeats a value, which may be a password.
    pub fn new(url: &url::Url, options: PgConnectOptions) -> Result<Self> {
        let setting = |names: &[&str], variable: &str| {
            let given = url
                .query_pairs()
                .filter(|(key, _)| names.contains(&&**key))
                .last();
            let value = given.map(|(_, value)| value.into_owned());
            value
                .or_else(|| std::env::var(variable).ok())
                .filter(|value| !value.is_empty())
        };
        for (name, variable, harmless) in UNSUPPORTED {
            ensure!(
                setting(&[name], variable).is_none_or(|value| harmless.contains(&&*value)),
                "resurvey cannot do what the Postgres setting {name} asks for; sslmode=verify-full is the strictest that it has"
            );
        }
        let is_known = |key: &str| {
            SUPPORTED.contains(&key) || UNSUPPORTED.iter().any(|(name, ..)| *name == key)
        };
        ensure!(
            url.query_pairs()
                .all(|(key, _)| !key.to_ascii_lowercase().starts_with("ssl") || is_known(&key)),
            "the postgres:// URL has an ssl setting that does not exist; sslmode and sslrootcert do"
        );
        let given_mode =
            setting(&["sslmode", "ssl-mode"], "PGSSLMODE").map(|mode| mode.parse::<PgSslMode>());
        let given_mode = given_mode
            .transpose()
            .ok()
            .context("PGSSLMODE is no sslmode")?;

        // PgBouncer refuses this setting at the start of a session.
        let mut options = options
            .application_name("resurvey")
            .extra_float_digits(None);
        let by_default = |name: &str| {
            let file = std::env::home_dir()?.join(".postgresql").join(name);
            file.is_file().then_some(file)
        };
        let roots = setting(&["sslrootcert", "ssl-root-cert", "ssl-ca"], "PGSSLROOTCERT")
            .map(PathBuf::from)
            .or(by_default("root.crt"));
        let revocations = setting(&["sslcrl"], "PGSSLCRL").map(PathBuf::from);
        let is_local = options.get_socket().is_some() || options.get_host().starts_with('/');
        let mut files = None;
        match (roots, given_mode) {
            (Some(roots), None | Some(PgSslMode::VerifyFull)) if roots.as_os_str() == "system" => {
                options = options
                    .ssl_mode(PgSslMode::VerifyFull)
                    .ssl_root_cert_from_pem(Vec::new());
            }
            (Some(roots), _) if roots.as_os_str() == "system" => {
                bail!("sslrootcert=system needs sslmode=verify-full")
            }
            // As in libpq, `require` checks the issuer once it is given a root.
            (
                Some(roots),
                Some(mode @ (PgSslMode::Require | PgSslMode::VerifyCa | PgSslMode::VerifyFull)),
            ) if !is_local => {
                if matches!(mode, PgSslMode::Require) {
                    options = options.ssl_mode(PgSslMode::VerifyCa);
                }
                options = options.ssl_root_cert(&roots);
                if roots.to_string_lossy().contains(PEM_MARK) {
                    options =
                        options.ssl_root_cert_from_pem(roots.to_string_lossy().as_bytes().into());
                }
                let certificate = setting(&["sslcert", "ssl-cert"], "PGSSLCERT").map(PathBuf::from);
                let key = setting(&["sslkey", "ssl-key"], "PGSSLKEY").map(PathBuf::from);
                files = Some(TlsFiles {
                    roots,
                    revocations: revocations.clone().or(by_default("root.crl")),
                    certificate_and_key: certificate.zip(key),
                    host_address: setting(&["hostaddr"], "PGHOSTADDR"),
                });
            }
            // Anyone can get a certificate from the system's authorities, for a name of their own.
            (None, Some(PgSslMode::VerifyCa)) if !is_local => bail!(
                "sslmode=verify-ca needs the authority's certificate, in sslrootcert or ~/.postgresql/root.crt"
            ),
            _ => {}
        }
        let checks_revocations = cfg!(target_os = "linux") && files.is_some();
        let has_revocations = files.iter().any(|files| files.revocations.is_some());
        ensure!(
            checks_revocations || (revocations.is_none() && !has_revocations),
            "sslcrl and ~/.postgresql/root.crl are checked only on Linux, with a root certificate and an sslmode of require or stricter"
        );
        Ok(Self {
            options,
            files,
            has_own_sessions: Arc::default(),
        })
    }

    pub async fn connect(&self) -> sqlx::Result<PgConnection> {
        let mut connection = self.open().await?;
        // First, so that our settings do not reach other programs.
        if !self.has_own_sessions.load(Relaxed) {
            if self.shares_session(&mut connection).await? {
                return Err(sqlx::Error::InvalidArgument(SHARED_SESSIONS.into()));
            }
            self.has_own_sessions.store(true, Relaxed);
        }
        sqlx::raw_sql(SESSION).execute(&mut connection).await?;
        Ok(connection)
    }

    async fn open(&self) -> sqlx::Result<PgConnection> {
        #[cfg(target_os = "linux")]
        if let Some(files) = &self.files {
            return tls::connect(&self.options, files).await;
        }
        self.options.connect().await
    }

    /// Whether a second connection gets the same server process.
    async fn shares_session(&self, first: &mut PgConnection) -> sqlx::Result<bool> {
        let process = async |connection: &mut PgConnection| {
            let row = sqlx::raw_sql("SELECT pg_backend_pid()")
                .fetch_one(connection)
                .await?;
            row.try_get::<i32, _>(0)
        };
        let own = process(first).await?;
        let other = tokio::time::timeout(SECOND_CONNECTION_WAIT, async {
            let mut second = self.open().await?;
            let other = process(&mut second).await?;
            second.close().await.map(|()| other)
        });
        let other = other
            .await
            .ok()
            .and_then(|other| other.or_log("cannot open a second connection"));
        Ok(other == Some(own))
    }
}
