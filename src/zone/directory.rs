//! The zone directory: `zone.toml`, two keys, and the records for the parent.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use hickory_proto::dnssec::DigestType;
use hickory_proto::dnssec::rdata::DS;
use serde::{Deserialize, Serialize};

use super::keys::{self, KEY_SIGNING, Key, ZONE_SIGNING};
use crate::dns::{self, Name};
use crate::log::OrLog;

pub const TTL: u32 = 3600;

const FORMAT: i64 = 1;
const SETTINGS_FILE: &str = "zone.toml";
const KEY_FILES: [&str; 2] = ["ksk.pem", "zsk.pem"];
/// A longer name would push the test answers out of their ranges of size.
const LONGEST_ZONE: usize = 100;

/// What `zone.toml` holds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    format: i64,
    zone: String,
    /// Where resolvers reach the server.
    pub addresses: Vec<IpAddr>,
    /// Who is scanning, and how to opt out.
    pub contact: Option<String>,
}

/// A zone's settings and keys, loaded.
pub struct Directory {
    pub zone: Name,
    pub settings: Settings,
    pub(super) key_signing: Arc<Key>,
    pub(super) zone_signing: Arc<Key>,
}

impl Settings {
    pub fn new(zone: &Name, mut addresses: Vec<IpAddr>, contact: Option<String>) -> Self {
        addresses.sort();
        addresses.dedup();
        Self {
            format: FORMAT,
            zone: dns::show_name(zone),
            addresses,
            contact,
        }
    }

    fn read(path: &Path) -> Result<Self> {
        let read = || {
            let table: toml::Table = crate::input::text::decode(fs::read(path)?)?
                .parse()
                .map_err(one_line)?;
            let format = table
                .get("format")
                .and_then(toml::Value::as_integer)
                .unwrap_or(0);
            ensure!(
                format <= FORMAT,
                "its format is {format}, and this resurvey reads up to {FORMAT}: upgrade resurvey"
            );
            table.try_into().map_err(one_line)
        };
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    /// The zone, if all the settings are usable.
    fn check(&self) -> Result<Name> {
        let zone = dns::parse_name(&self.zone)?;
        ensure!(
            !zone.is_root() && !zone.is_wildcard(),
            "the zone must be a name that its parent can delegate"
        );
        ensure!(
            zone.len() <= LONGEST_ZONE,
            "the zone's name must be under {LONGEST_ZONE} characters"
        );
        ensure!(
            (1..=8).contains(&self.addresses.len()),
            "the zone needs from 1 to 8 addresses"
        );
        for address in &self.addresses {
            ensure!(
                !address.is_unspecified() && !address.is_multicast(),
                "{address} is not an address that resolvers can ask"
            );
        }
        let contact = self
            .contact
            .as_deref()
            .map_or(1, |contact| contact.trim().len());
        ensure!(
            (1..=255).contains(&contact),
            "the contact must be from 1 to 255 bytes long"
        );
        Ok(zone)
    }
}

impl Directory {
    pub const DELEGATION_FILE: &str = "delegation.zone";

    /// Whether a file is the settings or the delegation of a zone, beside its keys.
    pub fn has_file(path: &Path) -> bool {
        let names = [SETTINGS_FILE, Self::DELEGATION_FILE];
        names.iter().any(|name| path.ends_with(name)) && path.with_file_name(KEY_FILES[0]).exists()
    }

    /// Writes a zone directory. Keys that are there stay, and so does the contact unless a new one
    /// is given.
    pub fn init(path: &Path, mut settings: Settings) -> Result<Self> {
        let zone = settings.check()?;
        let settings_path = path.join(SETTINGS_FILE);
        if settings_path.exists() {
            let earlier = Settings::read(&settings_path)?;
            ensure!(
                earlier.check()? == zone,
                "{} holds the zone {}: choose another --dir",
                path.display(),
                earlier.zone
            );
            settings.contact = settings.contact.or(earlier.contact);
        } else {
            fs::create_dir_all(path)
                .with_context(|| format!("cannot create {}", path.display()))?;
            for file in KEY_FILES
                .map(|file| path.join(file))
                .into_iter()
                .filter(|file| !file.exists())
            {
                write_key(&file).with_context(|| format!("cannot write {}", file.display()))?;
            }
        }
        let directory = Self::with_keys(path, settings)?;
        crate::files::replace(
            &settings_path,
            toml::to_string(&directory.settings)?.as_bytes(),
        )?;
        crate::files::replace(
            &path.join(Self::DELEGATION_FILE),
            directory.delegation()?.as_bytes(),
        )?;
        Ok(directory)
    }

    /// A zone with new keys that are written nowhere.
    pub fn in_memory(settings: Settings) -> Result<Self> {
        let new_key = |flags| Key::from_pem(keys::generate_pem()?.as_bytes(), flags).map(Arc::new);
        Ok(Self {
            zone: settings.check()?,
            settings,
            key_signing: new_key(KEY_SIGNING)?,
            zone_signing: new_key(ZONE_SIGNING)?,
        })
    }

    pub fn exists(path: &Path) -> bool {
        path.join(SETTINGS_FILE).exists()
    }

    pub fn open(path: &Path) -> Result<Self> {
        ensure!(
            Self::exists(path),
            "{} has no {SETTINGS_FILE}: run `resurvey zone init`, or give --dir",
            path.display()
        );
        Self::with_keys(path, Settings::read(&path.join(SETTINGS_FILE))?)
    }

    fn with_keys(path: &Path, settings: Settings) -> Result<Self> {
        let read_key = |file: &str, flags| {
            let file = path.join(file);
            let key = fs::read(&file)
                .map_err(anyhow::Error::from)
                .and_then(|pem| Key::from_pem(&pem, flags).map(Arc::new));
            key.with_context(|| format!("cannot read the key {}", file.display()))
        };
        Ok(Self {
            zone: settings
                .check()
                .with_context(|| path.join(SETTINGS_FILE).display().to_string())?,
            settings,
            key_signing: read_key(KEY_FILES[0], KEY_SIGNING)?,
            zone_signing: read_key(KEY_FILES[1], ZONE_SIGNING)?,
        })
    }

    /// One name server per address: `ns1`, `ns2` and so on.
    pub(super) fn name_servers(&self) -> Result<Vec<(Name, IpAddr)>> {
        let numbered = (1..).zip(&self.settings.addresses);
        numbered
            .map(|(number, &address)| {
                Ok((self.zone.prepend_label(format!("ns{number}"))?, address))
            })
            .collect()
    }

    pub fn ds(&self) -> Result<DS> {
        self.key_signing.ds(&self.zone, DigestType::SHA256)
    }

    /// The NS, glue and DS records for the parent zone.
    pub fn delegation(&self) -> Result<String> {
        let zone = self.zone.to_ascii();
        let ds = self.ds()?;
        let mut text = String::new();
        for (name, address) in self.name_servers()? {
            let name = name.to_ascii();
            let kind = if address.is_ipv4() { "A" } else { "AAAA" };
            text += &format!("{zone} {TTL} IN NS {name}\n{name} {TTL} IN {kind} {address}\n");
        }
        let algorithm = u8::from(ds.algorithm());
        let digest = data_encoding::HEXUPPER.encode(ds.digest());
        Ok(text
            + &format!(
                "{zone} {TTL} IN DS {} {algorithm} {} {digest}\n",
                ds.key_tag(),
                u8::from(ds.digest_type())
            ))
    }
}

fn write_key(path: &Path) -> Result<()> {
    let pem = keys::generate_pem()?;
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let mut file = options.write(true).create_new(true).open(path)?;
    // Half a key would never be replaced.
    file.write_all(pem.as_bytes())
        .and_then(|()| file.sync_all())
        .inspect_err(|_| _ = fs::remove_file(path).or_log("cannot remove half a key"))?;
    Ok(())
}

fn one_line(error: toml::de::Error) -> anyhow::Error {
    anyhow!("{}", error.message().replace('\n', ", "))
}
