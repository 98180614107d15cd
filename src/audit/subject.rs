//! All that was measured of one resolver, or of one endpoint that a resolver advertises.

use std::net::IpAddr;

use super::observation::Observation;
use crate::dns::Name;
use crate::dns::evidence::Exchange;
use crate::grade::Grade;
use crate::grade::access::Access;
use crate::grade::domains::Answer;
use crate::input::Resolver;

/// The purposes of the audit's own exchanges.
pub const VALIDATION: &str = "signed domain";
pub const AUTHORITY: &str = "own domain";
pub const DISCOVERY: &str = "discovery";
pub const FROM_OUTSIDE: &str = "from outside";

/// One resolver or endpoint.
pub struct Subject {
    pub resolver: Resolver,
    /// The place of the subject that advertises this one.
    pub advertiser: Option<usize>,
    /// The resolvers of one ISP, or of none, are taken for one service.
    pub isp: Option<String>,
    pub address: Option<IpAddr>,
    pub access: Option<Access>,
    /// The grade, which has a verdict, or why there is none that the clauses can go by.
    pub grade: Result<Box<Grade>, Observation>,
    /// Whether the root zone validates. This is not asked with a private zone.
    pub root: Option<Answer>,
    /// With a private zone, what was seen to be wrong outside it.
    pub fault_at_root: Option<&'static str>,
    pub signed_domains: Vec<(Name, Answer)>,
    /// For each of the operator's zones, whether the server is an authority for it.
    pub own_domains: Vec<(Name, Answer)>,
    pub outside: Option<FromOutside>,
    pub exchanges: Vec<Exchange>,
    /// What is worth saying beside the clauses.
    pub notes: Vec<String>,
}

/// A resolver as a stranger finds it.
pub struct FromOutside {
    /// Where and when it was asked, in words that follow "asked".
    pub place: String,
    /// The access, or why that is not known.
    pub access: Result<Access, String>,
    /// It gave no reply, at a time when nothing shows that it served its clients.
    pub may_have_been_down: bool,
}

impl Subject {
    pub fn new(resolver: Resolver, grade: Result<Box<Grade>, Observation>) -> Self {
        Self {
            resolver,
            advertiser: None,
            isp: None,
            address: None,
            access: None,
            grade,
            root: None,
            fault_at_root: None,
            signed_domains: Vec::new(),
            own_domains: Vec::new(),
            outside: None,
            exchanges: Vec::new(),
            notes: Vec::new(),
        }
    }

    pub fn resolves(&self) -> bool {
        self.access == Some(Access::Open)
    }

    pub fn exchanges_for(&self, purpose: &str) -> impl Iterator<Item = &Exchange> {
        self.exchanges
            .iter()
            .filter(move |exchange| exchange.purpose == purpose)
    }
}
