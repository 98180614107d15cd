//! Keyed pseudonyms that keep prefixes: ipcrypt-pfx (draft-denis-ipcrypt).

use std::cell::RefCell;
use std::fs::File;
use std::io::Write;
use std::net::IpAddr;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use aws_lc_rs::hmac;
use data_encoding::{BASE32_DNSSEC, HEXLOWER, HEXLOWER_PERMISSIVE};
use ipcrypt_rs::IpcryptPfx;
use tracing::info;

use super::contents::Treatment;
use crate::files::PSEUDONYM_KEY_MARK;
use crate::input::text;
use crate::output::Cell;
use crate::output::page::anonymise::without_addresses;

pub const SCHEME: &str = "ipcrypt-pfx";

/// The pseudonyms of one key.
pub struct Pseudonyms {
    addresses: IpcryptPfx,
    labels: hmac::Key,
    /// The last addresses with their pseudonyms. A responder's three addresses are often one.
    last: RefCell<[String; 2]>,
}

impl Pseudonyms {
    /// Makes the key's file if it is absent.
    pub fn open(path: &Path) -> Result<Self> {
        if path != Path::new("-") && path.symlink_metadata().is_err() {
            make_key(path).with_context(|| format!("cannot make the key {}", path.display()))?;
            info!(
                "Made a new key in {}. Keep it secret, since it undoes the pseudonyms. Later datasets need it to join this one.",
                path.display()
            );
        }
        let text = text::read(path)?;
        let digits = String::from_iter(text::content_lines(&text).map(|(_, line)| line));
        Self::of_key(&digits)
            .with_context(|| format!("{} is no key for pseudonyms", text::display(path)))
    }

    fn of_key(digits: &str) -> Result<Self> {
        let key = HEXLOWER_PERMISSIVE.decode(digits.as_bytes()).ok();
        let key: [u8; 32] = key
            .and_then(|key| key.try_into().ok())
            .context("it must hold 64 hexadecimal digits")?;
        ensure!(key[..16] != key[16..], "its two halves must differ");
        Ok(Self {
            addresses: IpcryptPfx::new(key),
            labels: hmac::Key::new(hmac::HMAC_SHA256, &key),
            last: RefCell::default(),
        })
    }

    /// Datasets can be joined if they have the same.
    pub fn key_id(&self) -> String {
        self.label("")
    }

    fn label(&self, text: &str) -> String {
        BASE32_DNSSEC.encode(&hmac::sign(&self.labels, text.as_bytes()).as_ref()[..10])
    }

    fn of_addresses(&self, addresses: &str) -> String {
        let [last, pseudonyms] = &mut *self.last.borrow_mut();
        if last != addresses {
            let each = addresses
                .split(' ')
                .filter_map(|one| one.parse::<IpAddr>().ok());
            let each = each.map(|one| self.addresses.encrypt_ipaddr(one).to_string());
            *pseudonyms = Vec::from_iter(each).join(" ");
            addresses.clone_into(last);
        }
        pseudonyms.clone()
    }

    pub fn apply<'a>(&self, treatment: Treatment, cell: Cell<'a>) -> Cell<'a> {
        let Some(text) = cell.text() else {
            return cell;
        };
        match treatment {
            Treatment::Address => Cell::Text(self.of_addresses(&text).into()),
            Treatment::Label => Cell::Text(self.label(&text).into()),
            Treatment::Name => Cell::Text(without_addresses(&text).into()),
            Treatment::Text if may_hold_address(&text) => Cell::Null,
            Treatment::Text | Treatment::AsIs => cell,
        }
    }
}

fn make_key(path: &Path) -> Result<()> {
    let mut key = [0; 32];
    aws_lc_rs::rand::fill(&mut key)
        .ok()
        .context("there are no random numbers")?;
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let mut file = options.write(true).create_new(true).open(path)?;
    writeln!(
        file,
        "# {PSEUDONYM_KEY_MARK} ({SCHEME}). Keep it secret.\n{}",
        HEXLOWER.encode(&key)
    )?;
    Ok(file.sync_all()?)
}

/// Whether text from the network could spell an address. It errs on the side of yes: it is enough to
/// have escaped bytes, a long number, two colons, or four numbers in a row.
pub fn may_hold_address(text: &str) -> bool {
    const LONG_NUMBER: usize = 7;
    let has_digit = |part: &str| part.contains(|one: char| one.is_ascii_digit());
    if !has_digit(text) && text.is_ascii() && !text.contains(':') {
        return false;
    }
    let mut in_hexadecimal = text.split(|one: char| !one.is_ascii_hexdigit());
    !text.is_ascii()
        || text.contains('\\')
        || text.matches(':').count() > 1
        || in_hexadecimal.any(|run| run.len() >= LONG_NUMBER && has_digit(run))
        || has_four_numbers(text, u8::is_ascii_digit)
        || has_four_numbers(text, u8::is_ascii_hexdigit)
}

/// Four numbers with the same thing between each two. `9.18.28-1` is a version and its revision.
fn has_four_numbers(text: &str, is_digit: fn(&u8) -> bool) -> bool {
    let parts = Vec::from_iter(
        text.as_bytes()
            .chunk_by(|one, next| is_digit(one) == is_digit(next)),
    );
    parts
        .windows(7)
        .any(|row| is_digit(&row[0][0]) && row[1] == row[3] && row[3] == row[5])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_the_test_vectors_of_the_draft() {
        let key = "0123456789abcdeffedcba98765432101032547698badcfeefcdab8967452301";
        assert_eq!(
            Pseudonyms::of_key(key)
                .unwrap()
                .of_addresses("0.0.0.0 255.255.255.255 192.0.2.1 2001:db8::1"),
            "151.82.155.134 94.185.169.89 100.115.72.131 c180:5dd4:2587:3524:30ab:fa65:6ab6:f88"
        );
        assert!(Pseudonyms::of_key(&"0".repeat(64)).is_err());
    }

    #[test]
    fn knows_an_address_in_many_forms() {
        for text in [
            "dnsmasq at 192.0.2.77",
            "cpe-192-000-002-077.example",
            "77.2.0.192.in-addr.arpa",
            "ip192x0x2x77",
            "192000002077",
            "3221226061",
            "0xC000024D",
            "c0-00-02-4d",
            "c0 00 02 4d",
            "2001:db8::53",
            "2001-db8-1-2--53",
            r"\192\000\002M",
            "9.18.192.0.2.77",
        ] {
            assert!(may_hold_address(text), "{text}");
        }
        for text in [
            "dnsmasq-2.90",
            "9.18.28-1~deb12u2-Debian",
            "PowerDNS Recursor 4.8.4",
            "9.11.4-P2-RedHat-9.11.4-26.P2.el7_9.13",
            "algorithms.ECDSAP256SHA256",
            "changed-data-rsasha256",
            "1232",
            "2.53",
        ] {
            assert!(!may_hold_address(text), "{text}");
        }
    }
}
