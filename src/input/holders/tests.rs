use proptest::prelude::*;

use super::*;
use crate::testing::{damaged, seeded};

// fixtures/make.py writes these.
const GEOLITE2: &[u8] = include_bytes!("fixtures/geolite2.mmdb");
const IPINFO: &[u8] = include_bytes!("fixtures/ipinfo.mmdb");
const COUNTRY: &[u8] = include_bytes!("fixtures/country.mmdb");

/// Each gives 192.0.2.1 to AS 64500, with this name and country.
const SHAPES: [(&str, &str); 16] = [
    (
        "network,autonomous_system_number,autonomous_system_organization\n192.0.2.0/24,64500,\"A, B\"",
        "A, B|",
    ),
    (
        "network,country,country_code,asn,as_name,as_domain\n192.0.2.0/24,Namibia,NA,AS64500,A B,a.example",
        "A B|NA",
    ),
    (
        "start_ip,end_ip,asn,name,domain\n192.0.2.0,192.0.2.255,AS64500,A B,a.example",
        "A B|",
    ),
    (
        "Our table\n\nASN;End;Start\n64500;192.0.2.255;192.0.2.0",
        "|",
    ),
    (
        "192.0.2.0\t192.0.2.255\t64500\tUS\tA, B\n192.0.3.0\t192.0.3.255\t0\tNone\tNot routed",
        "A, B|US",
    ),
    ("192.0.2.0,192.0.2.255,64500,\"A B\"", "A B|"),
    ("192.0.2.0\t24\t64500_64501\n2001:db8::\t32\t7", "|"),
    ("192.0.2.0\t24\t64500,64501\n10.0.0.0\t8\t7", "|"),
    (
        "; IP-ASN32-DAT file\n; Original source: 203.0.113.9\n192.0.2.0/24\t64500",
        "|",
    ),
    ("192.0.2.0/24 64500\n10.0.0.0/8 7", "|"),
    ("192.0.2.0/24 AS64500 Example Net", "Example Net|"),
    ("% RIS dump\n64500\t192.0.2.0/24\t300", "|"),
    (
        "\"3221225984\",\"3221226239\",\"192.0.2.0/24\",\"64500\",\"A B\"",
        "A B|",
    ),
    ("{\"CIDR\":\"192.0.2.0/24\",\"ASN\":64500,\"Hits\":5}", "|"),
    (
        "AS | BGP Prefix | CC | AS Name\n64500 | 192.0.2.0/24 | us | A\x07B",
        "A\\007B|US",
    ),
    (
        "192.0.2.0/33\t1\n192.0.2.0/25\tx\n192.0.2.0/24\t64500\n10.0.0.0/8\t7",
        "|",
    ),
];

fn parse(bytes: impl AsRef<[u8]>) -> Result<HolderTable> {
    HolderTable::parse(
        bytes.as_ref().into(),
        &mut FileWarnings::new(Path::new("table")),
    )
}

fn holder_of(table: &HolderTable, address: &str) -> Option<String> {
    let Holder {
        asn,
        organisation,
        country,
    } = table.range(table.find(address.parse().unwrap())?).2.clone();
    Some(format!(
        "{}|{}|{}",
        asn.unwrap_or(0),
        organisation.unwrap_or_default(),
        country.unwrap_or_default()
    ))
}

#[test]
fn every_shape_of_table_is_read() {
    for (text, rest) in SHAPES {
        let table = parse(text).unwrap_or_else(|error| panic!("{text}: {error}"));
        assert_eq!(
            holder_of(&table, "192.0.2.1"),
            Some(format!("64500|{rest}")),
            "{text}"
        );
        assert_eq!(holder_of(&table, "192.0.3.1"), None, "{text}");
    }
}

#[test]
fn two_columns_of_addresses_are_a_range_only_if_their_headings_say_so() {
    let table = parse("ip,asn,dns_version\n192.0.2.9,64500,9.11.4.2").unwrap();
    assert_eq!(holder_of(&table, "192.0.2.9").unwrap(), "64500||");
    assert_eq!(holder_of(&table, "192.0.2.8"), None);
}

#[test]
fn a_set_of_origins_is_not_one_large_number() {
    assert_eq!(
        holder_of(&parse("192.0.2.0\t24\t112,113").unwrap(), "192.0.2.1").unwrap(),
        "112||"
    );
}

#[test]
fn grouped_thousands_are_one_number_or_none() {
    for (row, holder) in [
        ("192.0.2.0\t192.0.2.9\t13,335\tUS\tA", Some("13335|A|US")),
        ("192.0.2.0\t192.0.2.9\t65.001\tUS\tA", Some("65001|A|US")),
        ("192.0.2.0\t192.0.2.9\t3.320\tUS\tA", None),
        ("192.0.2.0,192.0.2.9,65,001,US,A", None),
    ] {
        let mark = if row.contains('\t') { "\t" } else { "," };
        let others = ["10.0.0.0", "10.0.0.9", "7", "US", "B\n"]
            .join(mark)
            .repeat(2);
        let table = parse(others + row).unwrap();
        assert_eq!(holder_of(&table, "192.0.2.1").as_deref(), holder, "{row}");
    }
    for row in ["192.0.2.0\t24\t65,001", "prefix;asn\n192.0.2.0/24;65,001"] {
        assert_eq!(
            holder_of(&parse(row).unwrap(), "192.0.2.1").unwrap(),
            "65001||"
        );
    }
}

#[test]
fn databases_of_another_writer_are_read() {
    let table = parse(GEOLITE2).unwrap();
    assert_eq!(
        holder_of(&table, "192.0.2.1").unwrap(),
        "64500|Example Net, Inc.|"
    );
    assert_eq!(
        holder_of(&table, "::ffff:192.0.2.200").unwrap(),
        "4200000000||"
    );
    assert_eq!(
        holder_of(&table, "2001:db8::1").unwrap(),
        "64502|Beispiel Netz|"
    );
    assert_eq!(holder_of(&table, "192.0.3.0"), None);
    assert_eq!(
        holder_of(&parse(IPINFO).unwrap(), "192.0.2.1").unwrap(),
        "64500|Example Net, Inc.|US"
    );
    assert_eq!(
        holder_of(&parse(COUNTRY).unwrap(), "192.0.2.1").unwrap(),
        "0||US"
    );
}

#[test]
fn other_files_are_refused() {
    for text in [
        "",
        "hello\nworld",
        "192.0.2.1\n192.0.2.2",
        "network,asn\n",
        "ip,isp\n192.0.2.1,Example",
    ] {
        assert!(parse(text).is_err(), "{text}");
    }
    assert!(parse("192.0.2.0\t24").is_err() && parse("192.0.2.0\t24.0\t64500").is_err());
    assert_eq!(HolderTable::default().find([192, 0, 2, 1].into()), None);
}

#[test]
fn the_reference_tables_read_as_stated() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases/inputs");
    for (file, address, holder) in [
        (
            "as-geolite2.csv",
            "192.0.2.1",
            Some("64500|Example Net, Inc.|"),
        ),
        (
            "as-ipinfo.csv",
            "192.0.2.1",
            Some("64500|Example Net, Inc.|US"),
        ),
        ("as-iptoasn.tsv", "192.0.2.1", Some("64500|EXAMPLE-NET|US")),
        ("as-iptoasn.tsv", "192.0.3.1", None),
        ("as-pfx2as.tsv", "192.0.2.1", Some("64500||")),
        ("as-pfx2as.tsv", "192.0.2.200", Some("64501||")),
        ("as-pyasn.dat", "192.0.2.1", Some("64500||")),
    ] {
        assert_eq!(
            holder_of(&HolderTable::read(&folder.join(file)).unwrap(), address).as_deref(),
            holder,
            "{file}"
        );
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    /// The ranges lie at either end of a space, or across the edge of a /16.
    #[test]
    fn the_narrowest_range_wins(
        ranges in prop::collection::vec((0..64u32, 0..64u32, 0..4u32), 0..12),
        base in prop::sample::select(vec![0, 0xffe0, u32::MAX - 63]),
        is_v4: bool,
    ) {
        let address = |offset: u32| match is_v4 {
            true => IpAddr::V4((base + offset).into()),
            false => IpAddr::V6((u128::MAX << 32 | u128::from(base + offset)).into()),
        };
        let ranges: Vec<_> = ranges.into_iter().map(|(a, b, asn)| (a.min(b), a.max(b), Holder::new(Some(asn), None, None))).collect();
        let table = HolderTable::from_ranges(ranges.iter().map(|(a, b, holder)| (address(*a), address(*b), holder.clone())).collect());
        for offset in 0..64 {
            let narrowest = ranges.iter().filter(|(a, b, _)| (*a..=*b).contains(&offset)).min_by_key(|(a, b, _)| (b - a, *a));
            let found = table.find(address(offset)).map(|index| table.range(index));
            prop_assert_eq!(found.map(|range| range.2), narrowest.map(|range| &range.2).filter(|holder| holder.asn.is_some()));
            prop_assert!(found.is_none_or(|(first, last, _)| (first..=last).contains(&address(offset))));
        }
    }

    #[test]
    fn no_damage_causes_a_panic(
        text in damaged(SHAPES.map(|(text, _)| text.into()).to_vec()),
        database in damaged([GEOLITE2, IPINFO, COUNTRY].map(Vec::from).to_vec()),
    ) {
        let _ = (parse(text), parse(database));
    }
}
