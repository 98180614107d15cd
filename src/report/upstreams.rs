//! The resolvers behind a survey's forwarders, as rows.

use crate::analysis::overview::Overview;
use crate::analysis::upstreams::{Upstream, UpstreamHolder, Upstreams};
use crate::input::holders::Holder;
use crate::output::grades::holder_columns;
use crate::output::{Columns, columns};
use crate::text::{counted, grouped};

/// An upstream, with the holder of its address.
pub struct UpstreamRow<'a>(Upstream, Option<&'a Holder>);

impl<'a> UpstreamRow<'a> {
    pub fn all(upstreams: &'a Upstreams, overview: &'a Overview) -> impl Iterator<Item = Self> {
        let all = upstreams.all.iter();
        all.map(|&upstream| Self(upstream, overview.reader.holder(upstream.address)))
    }

    pub fn columns() -> Columns<Self> {
        columns! { row: Self;
            "query_address" => row.0.address,
            "forwarders" => row.0.forwarders,
            "following" => row.0.forwarder_count().to_string(),
            "access" => row.0.access.to_string(),
            ..holder_columns().of_optional(|row: &Self| row.1),
        }
    }
}

impl Upstreams {
    /// How the forwarders divide between their own network's upstreams and those of third parties.
    pub fn describe_owners(&self) -> String {
        let sum = |count: fn(&UpstreamHolder) -> u64| self.holders.iter().map(count).sum::<u64>();
        let (own, other) = (
            sum(|holder| holder.own_network),
            sum(|holder| holder.third_party),
        );
        let unknown = match sum(|holder| holder.forwarders) - own - other {
            0 => String::new(),
            count => format!(" For {} that is not known.", grouped(count)),
        };
        let own = counted(own, "forwarder uses", "forwarders use");
        format!(
            "{own} an upstream in the same network, and {} a third party's.{unknown}",
            grouped(other)
        )
    }
}
