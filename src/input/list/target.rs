//! What an address names, with the other cells of its row.

use std::net::IpAddr;

use anyhow::{Context, Result, bail, ensure};

use super::block::block;
use super::layout::{Layout, scheme};
use crate::input::table::names::Field;
use crate::input::table::{Row, cell};
use crate::input::{Resolver, parse_range};
use crate::text::quoted;

/// A reason that many sound rows may share, so they are counted and not listed.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct LeftOut(pub String);

/// One host, or many.
pub enum Target {
    Host(Resolver),
    Range(IpAddr, IpAddr),
}

/// `usual_port` is for a row that gives none.
pub fn read(text: &str, row: &Row, layout: &Layout, usual_port: u16) -> Result<Target> {
    let value = |field| layout.value(row, field);
    if let Some(port) = value(Field::ScannedPort).map(port_in).transpose()? {
        ensure!(
            port == usual_port,
            LeftOut(format!("on a port other than {usual_port}"))
        );
    }
    if cell::is_url(text) {
        return Ok(Target::Host(text.parse()?));
    }
    let mut extents = [Field::End, Field::Mask, Field::Count]
        .into_iter()
        .filter(|&field| layout.column(field).is_some());
    let first_extent = extents.clone().next();
    let extent = extents.find_map(|field| Some((field, value(field)?)));
    let range = match extent {
        _ if cell::has_block_mark(text)
            && !text.contains(['%', '#'])
            && cell::resembles_address(text) =>
        {
            Some(parse_range(text)?)
        }
        Some((field, cell)) => Some(block(text, field, cell)?),
        None => match first_extent {
            Some(field) => bail!("the block that starts at {} has no {field}", quoted(text)),
            None => None,
        },
    };
    let host = match range {
        Some((first, last)) if first != last => return Ok(Target::Range(first, last)),
        Some((only, _)) => &only.to_string(),
        None => text,
    };
    let port = value(Field::Port).map(port_in).transpose()?;
    let resolver = match value(Field::Protocol).map(|name| (name, scheme(name))) {
        None | Some((_, Some("udp"))) => {
            Resolver::parse_with_port(host, port.unwrap_or(usual_port), port)?
        }
        Some((_, Some(scheme @ ("tls" | "quic")))) => {
            Resolver::parse_with_port(&format!("{scheme}://{host}"), usual_port, port)?
        }
        Some((name, _)) => bail!(
            "{} is for {}; give a tls:// or https:// URL",
            quoted(text),
            quoted(name)
        ),
    };
    ensure!(
        resolver.ip().is_some() || cell::is_host_name(text),
        "{} is not an IP address or a full host name",
        quoted(text)
    );
    Ok(Target::Host(resolver))
}

fn port_in(cell: &str) -> Result<u16> {
    let number = cell
        .trim_end_matches("/udp")
        .trim_end_matches("/tcp")
        .trim_end_matches(".0");
    let port = number.parse().ok().filter(|&port| port != 0);
    port.with_context(|| format!("{} is not a port from 1 to 65535", quoted(cell)))
}
