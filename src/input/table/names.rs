//! What people call their columns.

/// A heading with one of these words may stand over addresses.
const ADDRESS_WORDS: &str = "ip ips ipv ipaddress ipaddr address addresses addr saddr resolver resolvers dns \
    dnsserver nameserver nameservers server servers host hosts hostname target targets prefix cidr range subnet \
    adresse adres dirección direccion endereço indirizzo résolveur serveur servidor адрес 地址 アドレス";
/// These are the resolver's own address, whatever other addresses stand beside them.
const SUREST: &str =
    "probeaddress saddr resolver resolvers resolverip resolveraddress resolveripaddress";
/// These may hold addresses, or what looks like them, but never the resolver's.
const NEVER: &str = "responseaddress queryaddress daddr version dnsversion gateway";
/// They tell a heading from its twin, and say nothing of what it is.
const ORDINALS: &str = "primary secondary tertiary preferred alternate alternative backup fallback first second third v";
const DIRECTIONS: &str = "src dst source";
const STARTS: &str = "start first from begin low min von début debut inicio network";
const ENDS: &str = "end last to stop high max bis fin broadcast";
/// As in `No. of subscribers`.
const COUNTING: &str = "no nr num number of total estimated anzahl nombre de";

/// What a column can hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumIter, strum::EnumString)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub enum Field {
    Address,
    /// The last address of a block.
    End,
    /// The mask or the prefix length of a block.
    Mask,
    /// How many addresses a block has.
    Count,
    Port,
    /// A port that a scanner saw, which need not be for DNS.
    ScannedPort,
    Protocol,
    /// Whether it is open or closed.
    State,
    Isp,
    Network,
    Weight,
    Asn,
    Country,
    /// Nothing that matters.
    None,
}

impl Field {
    /// The names, best first. Those on one line are as good as each other.
    fn names(self) -> &'static [&'static str] {
        match self {
            Self::Address | Self::End | Self::ScannedPort | Self::None => &[],
            Self::Mask => &[
                "mask netmask subnetmask networkmask maske netzmaske masque máscara prefixlength prefixlen masklength masklen",
                "cidr prefix length len bits",
            ],
            Self::Count => &[
                "addresses ips ipaddresses addresscount ipcount blocksize",
                "count size hosts value total anzahl",
            ],
            Self::Port => &["port dnsport resolverport serverport udpport"],
            Self::Protocol => &["protocol proto transport"],
            Self::State => &["state status portstate success open isopen alive enabled active"],
            Self::Isp => &[
                "isp ispname internetserviceprovider",
                "provider providername serviceprovider anbieter fai fournisseur proveedor provedor провайдер",
                "operator operatorname carrier licensee licenseename licenceholder licenseholder \
                 opérateur operateur operador betreiber",
                "asorg asname asorganization asorganisation autonomoussystemorganization asnname asdescription",
                "organisation organization org orgname organisationname organizationname company companyname owner",
            ],
            Self::Network => &[
                "networktype typeofnetwork nettype networkkind netztyp typederéseau tipodered",
                "network netz netzwerk réseau reseau",
                "connectiontype accesstype usagetype usertype servicetype",
                "type typ tipo kind category segment access",
            ],
            Self::Weight => &[
                "weight weights weighting gewicht gewichtung poids peso вес",
                "users usercount subscribers subscribercount subs customers clients population \
                 queries querycount queryvolume queriesperday qps volume requests traffic share marketshare \
                 nutzer kunden abonnés utilisateurs usuarios",
                "count hits",
            ],
            Self::Asn => &[
                "asn asnumber asnum asno autonomoussystemnumber originas originasn",
                "as autonomoussystem origin",
            ],
            Self::Country => &[
                "countrycode countryisocode countryid cc iso",
                "geo",
                "country land pays país pais",
            ],
        }
    }

    /// How well a heading names this field, if at all. 0 is best.
    pub fn rank(self, heading: &str) -> Option<usize> {
        let words = words(heading);
        let rank_of = |name: String| self.names().iter().position(|names| has(names, &name));
        let counted = words.iter().skip_while(|word| has(COUNTING, word));
        match self {
            Self::Address => {
                is_for_addresses(heading).then(|| usize::from(!has(SUREST, &stem(heading))))
            }
            Self::End => is_limit(heading, ENDS).then_some(0),
            _ => rank_of(words.concat()).or_else(|| rank_of(counted.cloned().collect())),
        }
    }
}

fn has(names: &str, name: &str) -> bool {
    names.split(' ').any(|known| known == name)
}

/// In lower case, without digits, punctuation or a unit in brackets.
fn words(heading: &str) -> Vec<String> {
    let name = heading[..heading.floor_char_boundary(200)]
        .split(['(', '['])
        .find(|part| !part.is_empty());
    let words = name
        .unwrap_or("")
        .split(|character: char| !character.is_alphabetic());
    words
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect()
}

pub fn has_word(heading: &str, some: &str) -> bool {
    words(heading).iter().any(|word| has(some, word))
}

/// Such as `end`, `Last IP` or `ipTo`.
fn is_limit(heading: &str, limits: &str) -> bool {
    let name = words(heading).concat();
    limits.split(' ').any(|limit| {
        let rest = name.strip_prefix(limit).or(name.strip_suffix(limit));
        rest.is_some_and(|rest| rest.is_empty() || has(ADDRESS_WORDS, rest))
    })
}

pub fn is_for_starts(heading: &str) -> bool {
    is_limit(heading, STARTS)
}

/// Such as `Primary` and `Secondary DNS`, or `IPv4` and `IPv6`.
pub fn are_twins(one: &str, other: &str) -> bool {
    let [stem, other_stem] = [one, other].map(|heading| stem(heading).replace("ipv", "ip"));
    let is_ordinal = |heading, stem: &str| stem.is_empty() && has_word(heading, ORDINALS);
    (stem == other_stem && is_for_addresses(one))
        || is_ordinal(one, &stem)
        || is_ordinal(other, &other_stem)
}

/// Whether two headings differ only in case, spaces and punctuation.
pub fn are_alike(one: &str, other: &str) -> bool {
    let letters = |text: &str| {
        text.to_lowercase()
            .replace(|character: char| !character.is_alphanumeric(), "")
    };
    !letters(one).is_empty() && letters(one) == letters(other)
}

fn stem(heading: &str) -> String {
    words(heading)
        .into_iter()
        .filter(|word| !has(ORDINALS, word))
        .collect()
}

pub fn is_never_for_addresses(heading: &str) -> bool {
    has(NEVER, &words(heading).concat())
}

/// Such as `failed`, under which a yes is bad news.
pub fn is_for_failures(heading: &str) -> bool {
    has(
        "error failed failure timeout timedout unreachable dead disabled",
        &words(heading).concat(),
    )
}

/// Its column says whether a host works, unless its cells show otherwise.
pub fn is_for_outcomes(heading: &str) -> bool {
    let outcomes = "status result outcome reachable responding responded responsive working ok";
    has(outcomes, &words(heading).concat()) || is_for_failures(heading)
}

/// It promises numbers, and not host names.
pub fn is_for_ip_addresses(heading: &str) -> bool {
    has("ip ipaddress", &stem(heading))
}

pub fn is_for_addresses(heading: &str) -> bool {
    (has_word(heading, ADDRESS_WORDS) || has(SUREST, &stem(heading)))
        && !is_never_for_addresses(heading)
}

/// Such as `ip.src` and `IP.Address`, which could pass for host names.
pub fn is_dotted_heading(text: &str) -> bool {
    text.split('.').all(|part| {
        [ADDRESS_WORDS, ORDINALS, DIRECTIONS]
            .iter()
            .any(|names| has(names, &part.to_ascii_lowercase()))
    })
}

/// A word of a title, which no column is named.
pub fn is_small_word(word: &str) -> bool {
    has(
        "of by for from the and in per our list",
        &word.to_lowercase(),
    )
}

/// A word by which a line seems to say that its address is not meant.
pub fn denial_in(line: &str) -> Option<&str> {
    let denials = "deny except nomatch exclude excluded unreachable disabled";
    let mut words = line
        .split([' ', '\t', ',', ';', '|'])
        .filter(|word| word.starts_with(char::is_alphabetic));
    words.find(|word| has(denials, &word.to_lowercase()))
}
