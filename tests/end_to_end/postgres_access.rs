//! Reaching Postgres over TLS, beside what psql does, and through PgBouncer.

use crate::support::postgres::Postgres;
use crate::support::program::{Background, json, ok, refused, run};
use crate::support::seal::sealed;

const STORE: &str = "resurvey grade 127.0.0.9 --timeout 0.05 --db";

/// Makes NAME.pem and NAME.key for `localhost`, signed by itself or by another.
fn certify(name: &str, issuer: Option<&str>) {
    let signing = issuer.map_or(String::new(), |issuer| {
        format!("-CA {issuer}.pem -CAkey {issuer}.key -addext basicConstraints=CA:FALSE")
    });
    ok(&format!(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} \
         -addext subjectAltName=DNS:localhost -keyout {name}.key -out {name}.pem {signing}"
    ));
}

#[test]
fn security_settings_are_honoured_or_refused() {
    sealed(|| {
        let postgres = Postgres::start();
        certify("right", None);
        certify("wrong", None);
        certify("server", Some("right"));
        for certificate in ["server", "right"] {
            postgres.listen_with_tls(certificate);
            for (host, settings, connects) in [
                ("localhost", "sslmode=require", true),
                ("localhost", "sslmode=require&sslrootcert=right.pem", true),
                ("localhost", "sslmode=require&sslrootcert=wrong.pem", false),
                (
                    "localhost",
                    "sslmode=verify-full&sslrootcert=right.pem",
                    true,
                ),
                (
                    "localhost",
                    "sslmode=verify-full&sslrootcert=wrong.pem",
                    false,
                ),
                (
                    "localhost",
                    "sslmode=verify-full&sslrootcert=missing.pem",
                    false,
                ),
                ("127.0.0.1", "sslmode=verify-ca&sslrootcert=right.pem", true),
                (
                    "127.0.0.1",
                    "sslmode=verify-full&sslrootcert=right.pem",
                    false,
                ),
                (
                    "localhost",
                    "sslmode=require&channel_binding=require",
                    false,
                ),
                ("localhost", "sslmode=verify-ca", false),
                ("localhost", "gssencmode=require", false),
                ("localhost", "sslmod=require", false),
            ] {
                // The system trusts the right authority, which must not outweigh the user's file.
                let url = format!("'postgres://test@{host}/postgres?{settings}'");
                for command in ["psql -c 'SELECT 1'", STORE] {
                    let said = run(&format!("SSL_CERT_FILE=right.pem {command} {url}"));
                    assert_eq!(
                        said.status == Some(0),
                        connects,
                        "{certificate} {command} {url}: {}",
                        said.stderr
                    );
                }
            }
        }
        postgres.listen_with_tls("server");
        let url = "'postgres://test@localhost/postgres?sslrootcert=system'";
        ok(&format!("SSL_CERT_FILE=right.pem {STORE} {url}"));
        refused(
            &format!("SSL_CERT_FILE=wrong.pem {STORE} {url}"),
            "certificate",
        );
        refused(
            &format!("PGCHANNELBINDING=require {STORE} {url}"),
            "channel_binding",
        );
    });
}

#[test]
fn revocation_list_is_honoured() {
    sealed(|| {
        let postgres = Postgres::start();
        certify("root", None);
        certify("server", Some("root"));
        postgres.listen_with_tls("server");
        let authority = "openssl ca -config ca.conf -cert root.pem -keyfile root.key";
        let publish =
            format!("{authority} -gencrl -crldays 2 -md sha256 -out .postgresql/root.crl");
        ok(&format!(
            "set -e; mkdir .postgresql; cp root.pem .postgresql/root.crt; touch index; echo 01 > number
             printf '[ca]\\ndefault_ca=own\\n[own]\\ndatabase=index\\ncrlnumber=number\\n' > ca.conf; {publish}"
        ));
        let url = "'postgres://test@localhost/postgres?sslmode=verify-full'";
        let psql = format!(
            "PGSSLROOTCERT=root.pem PGSSLCRL=.postgresql/root.crl psql -c 'SELECT 1' {url}"
        );
        let store = format!("HOME=$PWD {STORE} {url}");
        ok(&format!("{psql} && {store}"));
        ok(&format!(
            "{authority} -md sha256 -revoke server.pem && {publish}"
        ));
        assert!(run(&psql).stderr.contains("certificate verify failed"));
        refused(&store, "Revoked");
        refused(
            &format!("PGSSLROOTCERT=root.pem PGSSLCRL=.postgresql/root.crl {STORE} {url}"),
            "Revoked",
        );
    });
}

#[test]
fn certificates_that_only_psql_takes_are_explained() {
    sealed(|| {
        let postgres = Postgres::start();
        certify("root", None);
        ok("echo basicConstraints=CA:FALSE > extensions
            openssl req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost -keyout old.key -out old.csr");
        for (extensions, modes, cause) in [
            (
                "",
                &["verify-full&sslrootcert=root.pem", "require", "prefer"][..],
                "X.509 version 1",
            ),
            (
                "-extfile extensions",
                &["verify-full&sslrootcert=root.pem"],
                "common name",
            ),
        ] {
            ok(&format!(
                "openssl x509 -req -in old.csr -CA root.pem -CAkey root.key -out old.pem {extensions}"
            ));
            // From version 3.2 on, openssl makes no certificates of version 1 without being told.
            ok(&format!(
                "test -n '{extensions}' || openssl x509 -in old.pem -text | grep -q 'Version: 1' ||
                 openssl req -x509v1 -in old.csr -CA root.pem -CAkey root.key -out old.pem"
            ));
            postgres.listen_with_tls("old");
            for mode in modes {
                let url = format!("'postgres://test@localhost/postgres?sslmode={mode}'");
                ok(&format!("psql -c 'SELECT 1' {url}"));
                refused(&format!("{STORE} {url}"), cause);
            }
        }
    });
}

#[test]
fn pgbouncer_works_in_session_mode_and_is_named_in_transaction_mode() {
    sealed(|| {
        let postgres = Postgres::start();
        let server = format!("host={} dbname=postgres user=test", postgres.directory());
        let settings = format!(
            "[databases]\nsession = {server}\ntransaction = {server} pool_mode=transaction\n\
             [pgbouncer]\nlisten_addr = 127.0.0.1\nauth_type = any\nunix_socket_dir =\n"
        );
        std::fs::write("pgbouncer.ini", settings).unwrap();
        let bouncer =
            Background::start("unshare --map-user=1000 --map-group=1000 pgbouncer pgbouncer.ini");
        bouncer.wait_for("process up");
        let url = |pool| format!("postgres://test@127.0.0.1:6432/{pool}");
        for _ in 0..2 {
            ok(&format!("{STORE} {}", url("session")));
            refused(
                &format!("{STORE} {}", url("transaction")),
                "transaction mode",
            );
        }
        assert_eq!(
            json(&format!("resurvey runs --db {}", url("session"))).len(),
            2
        );
    });
}
