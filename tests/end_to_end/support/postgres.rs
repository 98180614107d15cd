//! A real Postgres server for one sealed test. Its Unix socket works across network namespaces.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use super::program::{copy_made_once, ok};

static VERSION: LazyLock<String> = LazyLock::new(|| {
    ok("ls -d /usr/lib/postgresql/*/bin/initdb | cut -d / -f 5 | sort -V | tail -n 1")
        .trim()
        .into()
});

/// Postgres will not run as root, so its programs get a user namespace in which they are not.
fn as_user(line: &str) -> String {
    format!(
        "unshare --map-user=1000 --map-group=1000 /usr/lib/postgresql/{}/bin/{line}",
        *VERSION
    )
}

pub struct Postgres {
    directory: tempfile::TempDir,
}

impl Postgres {
    pub fn start() -> Self {
        let server = Self {
            directory: tempfile::tempdir().unwrap(),
        };
        let init = "initdb -D data -U test -A trust -E UTF8 --no-locale --no-sync --wal-segsize=1";
        copy_made_once(
            &format!("postgres-{}", *VERSION),
            &as_user(init),
            &server.directory(),
        );
        server.resume();
        server
    }

    fn tool(&self, line: &str) {
        ok(&format!("cd {} && {}", self.directory(), as_user(line)));
    }

    pub fn resume(&self) {
        self.start_with("-c listen_addresses=");
    }

    fn start_with(&self, settings: &str) {
        let directory = self.directory.path().display();
        self.tool(&format!(
            "pg_ctl -D data -l log -w -o \"-k {directory} {settings} -c fsync=off\" start"
        ));
    }

    /// Stops it as a power cut would.
    pub fn crash(&self) {
        self.tool("pg_ctl -D data -m immediate stop");
    }

    /// From now on, the password in the URLs is checked.
    pub fn require_password(&self) {
        let directory = self.directory.path().display();
        self.tool(&format!(
            "psql -h {directory} -U test postgres -c \"ALTER ROLE test PASSWORD 'secret'\""
        ));
        std::fs::write(
            format!("{directory}/data/pg_hba.conf"),
            "local all all scram-sha-256\n",
        )
        .unwrap();
        self.tool("pg_ctl -D data -m fast stop");
        self.resume();
    }

    /// From now on it also listens on loopback, with NAME.pem and NAME.key of this directory.
    pub fn listen_with_tls(&self, name: &str) {
        let data = format!("{}/data", self.directory());
        ok(&format!(
            "cp {name}.pem {data}/server.crt; install -m 600 {name}.key {data}/server.key"
        ));
        self.tool("pg_ctl -D data -m fast stop");
        self.start_with("-c listen_addresses=127.0.0.1 -c ssl=on");
    }

    /// Where its Unix socket is.
    pub fn directory(&self) -> String {
        self.directory.path().display().to_string()
    }

    /// The URL of a new, empty database, quoted for the shell.
    pub fn database(&self) -> String {
        self.database_in("UTF8")
    }

    pub fn database_in(&self, encoding: &str) -> String {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let directory = self.directory.path().display();
        let name = format!("db{}", COUNT.fetch_add(1, Ordering::Relaxed));
        self.tool(&format!(
            "createdb -h {directory} -U test -T template0 -E {encoding} {name}"
        ));
        format!("'postgres://test:secret@localhost/{name}?host={directory}'")
    }
}

/// Runs a sealed test twice: with the `--db` flag for SQLite, and with the one for Postgres.
pub fn on_both_databases(test: impl Fn(&str)) {
    test("--db both.db");
    let postgres = Postgres::start();
    test(&format!("--db {}", postgres.database()));
}
