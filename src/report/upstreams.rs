//! The resolvers behind a survey's forwarders, as rows.

use crate::analysis::overview::Overview;
use crate::analysis::upstreams::{Upstream, Upstreams};
use crate::input::holders::Holder;
use crate::output::grades::holder_columns;
use crate::output::{Columns, columns};

/// An upstream, with the holder of its address.
pub struct UpstreamRow<'a>(Upstream, Option<&'a Holder>);

impl<'a> UpstreamRow<'a> {
    pub fn all(upstreams: &'a Upstreams, overview: &'a Overview) -> impl Iterator<Item = Self> {
        let all = upstreams.0.iter();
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
