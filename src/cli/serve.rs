use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use futures_util::future::OptionFuture;
use ipnet::IpNet;
use tracing::info;

use super::flags::DatabaseFlag;
use super::status::Status;
use crate::input::holders::HolderTable;
use crate::input::{parse_ip, parse_socket_address};
use crate::serve::Server;
use crate::vantage::browser::{CHALLENGE_FILE, WebServer, WebSettings};
use crate::zone::Directory;
use crate::{dns, host};

/// Serve the probe zone, and record who asks
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  resurvey serve\n  resurvey serve --dir zone --listen 0.0.0.0 --listen ::\n  resurvey serve --web 0.0.0.0:443 --tls-cert fullchain.pem --tls-key privkey.pem --asn ip2asn.tsv"
)]
pub struct Serve {
    /// The zone's directory
    #[arg(long, default_value = super::zone::DEFAULT_DIRECTORY)]
    dir: PathBuf,
    /// Where to listen; may be repeated [default: the zone's addresses]
    #[arg(long, value_name = "IP[:PORT]", value_parser = parse_socket_address)]
    listen: Vec<SocketAddr>,
    #[command(flatten)]
    database: DatabaseFlag,
    #[command(flatten)]
    web: WebFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "The browser test")]
struct WebFlags {
    /// Also serve the test page of test.ZONE here; may be repeated
    #[arg(long, value_name = "IP:PORT")]
    web: Vec<SocketAddr>,
    /// Where browsers reach it; may be repeated [default: the address of --web, or for 0.0.0.0, ::
    /// or a proxy, the zone's]
    #[arg(long, value_name = "IP", requires = "web")]
    web_address: Vec<IpAddr>,
    /// Serve HTTPS with this PEM certificate, which is for test.ZONE and *.test.ZONE
    #[arg(long, value_name = "FILE", requires_all = ["web", "tls_key"])]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Believe X-Forwarded-For from this address or block; may be repeated
    #[arg(long, value_name = "IP[/LENGTH]", requires = "web", value_parser = parse_block)]
    trusted_proxy: Vec<IpNet>,
    /// A table of prefixes with their AS, organisation and country, to tell each visitor's ISP
    #[arg(long, value_name = "FILE", requires = "web")]
    asn: Option<PathBuf>,
}

impl WebFlags {
    fn bind(self, directory: &Directory, path: &Path) -> Result<Option<(WebServer, String)>> {
        let Some(port) = self.web.first().map(SocketAddr::port) else {
            return Ok(None);
        };
        ensure!(
            self.web.iter().all(|other| other.port() == port) && port != 0,
            "every --web needs one and the same port"
        );
        let (scheme, port) = match (&self.tls_cert, port) {
            _ if !self.trusted_proxy.is_empty() => ("", None),
            (Some(_), port) => ("https://", (port != 443).then_some(port)),
            (None, port) => ("http://", (port != 80).then_some(port)),
        };
        let settings = WebSettings {
            addresses: self.addresses(&directory.settings.addresses)?,
            holders: self
                .asn
                .as_deref()
                .map(HolderTable::read)
                .transpose()?
                .unwrap_or_default(),
            listen: self.web,
            tls: self.tls_cert.zip(self.tls_key),
            trusted_proxies: self.trusted_proxy,
            challenge_file: path.join(CHALLENGE_FILE),
        };
        let server = WebServer::bind(directory, settings)?;
        let port = port.map_or(String::new(), |port| format!(":{port}"));
        let url = format!("{scheme}{}{port}/", server.domain);
        Ok(Some((server, url)))
    }

    /// What the test's names lead to.
    fn addresses(&self, of_zone: &[IpAddr]) -> Result<Vec<IpAddr>> {
        let reached_at = |listen: &SocketAddr| {
            if !listen.ip().is_unspecified() {
                return vec![listen.ip()];
            }
            let is_alike = |address: &IpAddr| address.is_ipv4() == listen.is_ipv4();
            of_zone.iter().copied().filter(is_alike).collect()
        };
        let mut addresses = match (&self.web_address[..], &self.trusted_proxy[..]) {
            ([], []) => self.web.iter().flat_map(reached_at).collect(),
            ([], _) => of_zone.to_vec(),
            (given, _) => given.to_vec(),
        };
        addresses.sort();
        addresses.dedup();
        ensure!(
            !addresses.is_empty() && !addresses.iter().any(IpAddr::is_unspecified),
            "give --web-address the address at which browsers reach this host"
        );
        Ok(addresses)
    }
}

fn parse_block(text: &str) -> Result<IpNet> {
    text.parse().or_else(|_| parse_ip(text).map(IpNet::from))
}

impl Serve {
    pub async fn run(mut self) -> Result<Status> {
        let stop = host::stop_on_signal()?;
        let directory = Directory::open(&self.dir)?;
        if self.listen.is_empty() {
            self.listen.extend(
                directory
                    .settings
                    .addresses
                    .iter()
                    .map(|&address| SocketAddr::new(address, dns::PORT)),
            );
        }
        let zone = dns::show_name(&directory.zone);
        let web = self.web.bind(&directory, &self.dir)?;
        let mut server = Server::bind(directory, &self.listen)?;
        // The threads that record wake often, and would each time stop the one that answers.
        host::schedule_as_batch();
        let mut database = self.database.create().await?;
        let id = server.register(&mut database).await?;
        let addresses: Vec<String> = server
            .addresses()
            .iter()
            .map(SocketAddr::to_string)
            .collect();
        crate::log::show_times();
        let mut serve_web = None;
        if let Some((web, url)) = web {
            server.add_web_names(web.visits());
            serve_web = Some(web.run(self.database.create().await?, stop.clone()));
            info!("The browser test is at {url}");
        }
        info!(
            "Serving {zone} on {}, and recording in {}.",
            addresses.join(", "),
            database.location()
        );
        let serve_dns = async {
            let _stop_web = stop.clone().drop_guard();
            server.run(database, id, stop.clone()).await
        };
        let (dns, web) = tokio::join!(serve_dns, OptionFuture::from(serve_web));
        dns.and(web.transpose())?;
        Ok(Status::Done)
    }
}
