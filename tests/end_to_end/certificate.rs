//! The manual's certbot command, against pebble, for a server that runs as a user of its own.

use crate::support::program::{Background, ok, path, run};
use crate::support::seal::sealed_with_users;
use crate::support::{ZONE, in_checkout, wait_until};

const AS_SERVICE: &str = "setpriv --reuid resurvey --regid resurvey --clear-groups \
    --inh-caps +net_bind_service --ambient-caps +net_bind_service /var/lib/bin/resurvey";

#[test]
#[ignore = "needs more users than one namespace has; scripts/test runs it by itself"]
fn a_certificate_is_issued_and_renewed() {
    sealed_with_users(|| {
        ok(&format!(
            "set -e; umask 022; mkdir etc; cp -r /etc/. etc 2>/dev/null || true; mount --bind etc /etc
             mount -t tmpfs -o mode=755 lib /var/lib; mount -t tmpfs log /var/log
             echo resurvey:x:900:900::/var/lib/resurvey:/bin/false >> /etc/passwd; echo resurvey:x:900: >> /etc/group
             install -D '{}' /var/lib/bin/resurvey; install -d /etc/resurvey /etc/letsencrypt
             install -d -o resurvey -g resurvey -m 750 /var/lib/resurvey
             {AS_SERVICE} zone init {ZONE} --address 127.53.0.53 --dir /var/lib/resurvey/zone
             openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out ca.pem \
                 -subj /CN=pebble -addext subjectAltName=IP:127.0.0.1
             echo '{{\"pebble\": {{\"listenAddress\": \"127.0.0.1:14000\", \"managementListenAddress\": \"127.0.0.1:15000\",
                 \"certificate\": \"ca.pem\", \"privateKey\": \"key.pem\"}}}}' > pebble.json
             printf 'server = https://127.0.0.1:14000/dir\nagree-tos\nregister-unsafely-without-email\nnon-interactive\n' \
                 > /etc/letsencrypt/cli.ini",
            path()
        ));
        let serve = |flags: &str| {
            let files = "--dir /var/lib/resurvey/zone --db /var/lib/resurvey/resurvey.db";
            let server = Background::start(&format!(
                "env -C / {AS_SERVICE} serve {files} --web 127.53.0.53:443 {flags}"
            ));
            server.wait_for("Serving");
            server
        };
        let pebble = Background::start(
            "env PEBBLE_VA_NOSLEEP=1 PEBBLE_WFE_NONCEREJECT=0 PEBBLE_AUTHZREUSE=0 pebble -config pebble.json -dnsserver 127.53.0.53:53",
        );
        pebble.wait_for("ACME directory");
        // The root of a timer has another directory, and may have a strict umask.
        let as_root = |line: &str| {
            ok(&format!(
                "export REQUESTS_CA_BUNDLE=$PWD/ca.pem no_proxy='*'; cd /; umask 077; {line}"
            ))
        };
        let manual = std::fs::read_to_string(in_checkout("docs/browser-test.md")).unwrap();
        let from = |start: &str, end: &str| {
            let rest = &manual[manual.find(start).unwrap()..];
            rest[..rest.find(end).unwrap()].to_owned()
        };

        let plain = serve("");
        as_root(&from("certbot certonly", "```"));
        drop(plain);
        let _server = serve(&from("--tls-cert /etc", "\n"));
        ok("curl -sSf --noproxy '*' --cacert ca.pem https://127.0.0.1:15000/roots/0 > root.pem");
        let served = || {
            let curl = "curl -sSf --noproxy '*' --cacert root.pem --connect-to ::127.53.0.53:443 -o /dev/null";
            let serial = run(&format!(
                "{curl} -w '%{{certs}}' https://any.test.{ZONE}/ | grep -im1 serial"
            ));
            serial.stdout
        };
        let first = served();
        assert!(!first.is_empty());
        as_root("certbot renew --force-renewal --no-random-sleep-on-renew");
        wait_until("the new certificate is served", || {
            ![&*first, ""].contains(&&*served())
        });
    });
}
