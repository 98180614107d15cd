use std::collections::HashMap;

use clap::Parser;
use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::output::{Format, Rows, columns};
use crate::testing::{damaged, seeded};

#[derive(Parser)]
struct Command {
    #[command(flatten)]
    flags: ListFlags,
    #[command(flatten)]
    selection: SelectionFlags,
}

fn flags(line: &str) -> ListFlags {
    let command = Command::parse_from(["test"].into_iter().chain(line.split_whitespace()));
    command.flags.with(&command.selection)
}

fn reports() -> FileWarnings {
    FileWarnings::new(Path::new("list"))
}

fn document(bytes: impl Into<Vec<u8>>) -> Result<Document> {
    Document::new(bytes.into(), None, None, &reports())
}

fn entries_in(bytes: Vec<u8>) -> Result<Vec<Entry>, String> {
    let list = parse(&document(bytes).unwrap(), &flags(""), &mut reports());
    let list = list.map_err(|error| error.to_string())?;
    Ok(list.0.iter().collect())
}

/// The entries, with `@` for `192.0.2.` here and in the text, and then how many rows were rejected.
fn shown(text: &str, line: &str) -> String {
    let document = document(text.replace('@', "192.0.2.")).unwrap();
    let (entries, account) = match parse(&document, &flags(line), &mut reports()) {
        Ok(list) => list,
        Err(error) => return format!("error: {error:#}"),
    };
    let show = |entry: Entry| {
        let weight = entry.weight.map(|weight| weight.to_string());
        let asn = entry.asn.map(|asn| format!("AS{asn}"));
        let parts = [
            &Some(entry.resolver.to_string()),
            &entry.isp,
            &entry.network,
            &weight,
            &asn,
            &entry.country,
        ];
        parts
            .into_iter()
            .flatten()
            .cloned()
            .collect::<Vec<_>>()
            .join("|")
    };
    let rejected = (account.rejected > 0).then(|| format!("-{}", account.rejected));
    entries
        .iter()
        .map(show)
        .chain(rejected)
        .collect::<Vec<_>>()
        .join(" ")
        .replace("192.0.2.", "@")
}

const SHAPES: &[(&str, &str)] = &[
    // Plain lists.
    (
        "@1\n @2:5353 # lab, was @9\n\n@3#54\n@4#old\n[2001:db8::1]\n@1",
        "@1 @2:5353 @3:54 @4 2001:db8::1",
    ),
    (
        "@1 Example Net, Inc.\n@2\tother\n@3,third\n@4 ; was @9",
        "@1 @2 @3 @4",
    ),
    ("; @9\n// @8\n#@7\n@1\n@2", "@1 @2"),
    ("; @9\n; @8\n@1", "@1"),
    ("@1\n@2\n@3, @4\n@5 replaces @9", "@1 @2 @3 @4 -1"),
    ("```\n\"@1\"\n'@2'\n@3/32\n@4,\n```", "@1 @2 @3 @4"),
    ("- @1\n- @2", "@1 @2"),
    ("@1\n@0/24\n@300\n192.0.2.l\nword\n@2:0\n@3 : 54", "@1 -6"),
    (
        "dns.example.net\nns-1.example.net:54\n@1",
        "dns.example.net ns-1.example.net:54 @1",
    ),
    ("Resolvers\ndns.example.net", "dns.example.net"),
    (
        "search a.example\nnameserver @1 # x\nnameserver fe80::1%lo\nnameserver\nsortlist @9\n; nameserver @8",
        "@1 fe80::1%lo -1",
    ),
    ("@1 - first\n@2 - 9\n@3 lab-2", "@1 @3 -1"),
    // Titles are never looked up, and a mistyped first row is never a title.
    ("Knoten\n@1", "@1"),
    ("resolvers.txt\n@1", "@1"),
    ("ip.src\n@1", "@1"),
    ("Resolvers by ISP\n@1 Example Net", "@1"),
    ("Stand 21.12.2026\n@1", "@1"),
    ("192.0.2\n@1", "@1 -1"),
    ("@300,A\n@1,B", "@1 -1"),
    ("2001:db8::g\n@1", "@1 -1"),
    ("ip\n@300\n@1", "@1 -1"),
    ("sdns://dns.example.net\n@1", "@1 -1"),
    ("dns_1.example.net:99999\n@1", "@1 -1"),
    ("ISP A,DNS: @1\nISP B,@2", "@2 -1"),
    // What a line denies is not taken.
    (
        "@1 is alive\n@2 is unreachable\n@3 # once excluded",
        "@1 @3 -1",
    ),
    ("ip,enabled\n@1,true\n@2,false", "@1 -1"),
    (
        "ip,status,dnssec,timeout\n@1,new,no,5\n@2,seen,yes,2",
        "@1 @2",
    ),
    (r#"[{"ip":"@1","place":{"state":"Ohio"}}]"#, "@1"),
    (
        "ISP,IP\nA,@1\n\nNetwork,IP\nmobile,@2",
        "error: line 4 is the header of another table; give each table a file or a sheet of its own",
    ),
    // Other programs' output.
    ("saddr,daddr,sport,dport\n@1,@9,53,40000", "@1"),
    (
        "ip_address,name,as_number,as_org,country_code,version\n@1,a.example,64500,\"A, B\",na,9.1.1.1",
        "@1|A, B|AS64500|NA",
    ),
    (
        "\"ip\",\"port\",\"hostname\",\"asn\",\"geo\"\n\"@1\",5353,\"a.example\",1,\"ZZ\"\n\"\",53,\"b.example\",1,\"\"",
        "@1:5353|AS1|ZZ -1",
    ),
    ("#masscan\nopen udp 53 @1 1700000000\n# end", "@1"),
    (
        "{\"ip\":\"@1\",\"weight\":1.234}\n{\"ip\":\n{\"isp\":\"A\",\"ip\":\"@2\"}",
        "@1|1.234 @2|A -1",
    ),
    (
        "[\n {\n  \"ip\": \"@1\"\n },\n {\"ip\": \"@2\"}\n]",
        "@1 @2",
    ),
    ("[\"@1\", \"@2\"]", "@1 @2"),
    ("```json\n// ours\n{\"ip\":\"@1\"}\n```", "@1"),
    ("```json\n{\"all\": [{\"ip\":\"@1\"}]}\n```", "@1"),
    // Spreadsheets.
    (
        "ip,users\n@1,１２．５\n@2,about 7\n@3,some",
        "@1|12.5 @2 @3",
    ),
    (
        "Resolvers, December;;;\n;;;\nISP;Network;IP Address;Weight\nA;Mobile;192.000.002.010;1200,5\n;;;",
        "@10|A|wireless|1200.5",
    ),
    (
        "sep=;\nWho;;How\nisp;ip;users\nname;v4;thousands\nA;@1;5\nTotal;;5",
        "@1|A|5 -2",
    ),
    ("Exported from,@9\n\nISP,IP\nA,@1", "@1|A -1"),
    (
        "ISP, IP, Type\n\"A, \"\"B\"\"\" , \"@1\", Campus\n\"C\nD\",@2,Data Center",
        "@1|A, \"B\"|campus @2|C D|hosting",
    ),
    ("isp,ip\n\"A,@1\nB\",@2\nC #3,@3", "@1|\"A @2|B\" @3|C #3"),
    ("ISP,IP,Users\nA,\"@1,\n@2, @3\",9", "@1|A|3 @2|A|3 @3|A|3"),
    ("\"@1,\n@2\",A", "@1 @2"),
    (
        "ip,note,isp\n@1,\"was @9,\n@8, then moved\nagain\",A\n@2,,B",
        "@1|A @2|B",
    ),
    // Under a heading for addresses, other cells may look like any kind of file.
    (
        "ip,banner\n@1,<html>\n@2,a has address b\n@3,x -> [y]",
        "@1 @2 @3",
    ),
    (
        "note\tip\nserver=a\t@1\n$TTL 5\t@2\ninetnum: x\t@3",
        "@1 @2 @3",
    ),
    ("#,ISP,IP\n1,A,@1\n#2,B,@2", "@1|A -1"),
    ("# ip,isp\n@1,A", "@1|A"),
    (";ip;isp\n;@1;A", "@1|A"),
    ("| ISP | DNS |\n|:---|---|\n| A | `@1` |", "@1|A"),
    ("ip isp weight\n@1 A 5\n@2 B C 5", "@1|A|5 -1"),
    (
        "ISP      Type    IP address\nA B      home    @1\nC                @2",
        "@1|A B|residential @2|C",
    ),
    ("ISP\tAddress\tKnoten\nA\t1 Main St\t@1", "@1|A"),
    ("ISP,Hostname\nA,a.example\nB,tbd", "a.example|A -1"),
    ("ISP,Resolvers,Weight\nA,\"@1, @2\",10", "@1|A|5 @2|A|5"),
    (
        "ISP,Primary DNS,Secondary DNS\nA,@1,@2\nB,@3,",
        "@1|A @2|A @3|B",
    ),
    ("ip,IP 2\n@1,@2", "@1 @2"),
    ("ip,network\n@1,@0/24", "@1"),
    ("ip,isp\n@1,A\nip,isp\n@2,B\n@1,C", "@1|A @2|B"),
    (
        "ip,isp,weight\n@1,A, Inc.,5\n@2,B,1200,5\n@3,C,-1\n@4,D,inf\n@5,E,n/a\n@6",
        "@3|C @4|D @5|E @6 -2",
    ),
    (
        "ip,weight\n@1,1200,5\n@2,7,5",
        "error: it lists no resolver",
    ),
    ("ip;weight\n@1;1.200\n@2;3,5", "@1|1200 @2|3.5"),
    ("ip\tweight\n@1\t1,200\n@2\t1,000,000", "@1|1200 @2|1000000"),
    (
        "ip,asn,country\n@1,\"64,500\",Germany\n@2,AS7 Example,de",
        "@1|AS64500 @2|AS7|DE",
    ),
];

#[test]
fn every_shape_of_list_is_read() {
    let wrong: Vec<_> = SHAPES
        .iter()
        .map(|&(text, wanted)| (text, wanted, shown(text, "")))
        .filter(|case| case.1 != case.2)
        .collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn an_ambiguous_list_names_the_flag_that_settles_it() {
    for (text, line, settled) in [
        (
            "Resolver,Forwarder IP\n@1,@2",
            "--address-column forwarder_ip",
            "@2",
        ),
        ("@1 @2\n@3 @4", "--address-column 1", "@1 @3"),
        (
            "ip;weight\n@1;1.200\n@2;5",
            "--decimal comma",
            "@1|1200 @2|5",
        ),
        ("ip,weight\n@1,\"1,200\"", "--decimal point", "@1|1200"),
        (
            "ip,users,queries\n@1,5,6",
            "--weight-column queries",
            "@1|6",
        ),
        ("ip,company,owner\n@1,A,B", "--isp-column none", "@1"),
        ("@1,open\n@2,closed", "--column 2=state", "@1 -1"),
        ("a.example. A @1", "--address-column 3", "@1"),
    ] {
        let message = shown(text, "");
        assert!(
            message.starts_with("error") && message.contains(line.split(' ').next().unwrap()),
            "{text}: {message}"
        );
        assert_eq!(shown(text, line), settled);
    }
    assert_eq!(
        shown("A,@1,5", "--isp-column 1 --weight-column 3"),
        "@1|A|5"
    );
    assert!(
        shown("ip,isp\n@1,A", "--weight-column 3")
            .contains("no column '3', only 1 ('ip') and 2 ('isp')")
    );
}

#[test]
fn weights_come_in_any_order_and_add_up() {
    let read = |text: &str, line| {
        weights::parse(
            &document(text.replace('@', "192.0.2.")).unwrap(),
            &flags(line).for_weights(),
            &mut reports(),
        )
    };
    let wanted = HashMap::from([
        ("192.0.2.1".parse().unwrap(), 12.0),
        ("192.0.2.2".parse().unwrap(), 0.0),
    ]);
    for text in [
        "@1 5\n@2\t0\n@1   7 # again\n@3",
        "     12 @1\n      0 @2",
        "@1,12\n@2,0\n@3,-1",
        "Client;N\n@1;4,5\n@2;0\n@1;7,5",
        "asn,address,query volume\n1,@1,12\n1,@2,0",
        "{\"address\":\"@1\",\"queries\":12}\n{\"address\":\"@2\",\"queries\":0}",
    ] {
        assert_eq!(
            read(text, "--address-column other").unwrap(),
            wanted,
            "{text}"
        );
    }
    assert!(
        read("@1 3 12\n@2 4 0", "")
            .unwrap_err()
            .to_string()
            .contains("--weights-columns")
    );
    assert_eq!(
        read("@1 3 12\n@2 4 0", "--weights-columns 1,3").unwrap(),
        wanted
    );
    assert!(read("@1\n@2", "").is_err());
}

#[test]
fn a_survey_takes_blocks_and_ranges_but_only_its_own_port() {
    let text = "192.0.2.0/31\n192.0.2.4 - 192.0.2.6\n192.0.2.8:54\n192.0.2.10:53\n2001:db8::/32\na.example\n\
                192.0.2.20 - 30\n192.0.2.64 255.255.255.192";
    let read = |port| {
        parse_targets(&document(text).unwrap(), &flags(""), port, &mut reports())
            .unwrap()
            .0
            .to_string()
    };
    assert_eq!(
        read(53),
        "192.0.2.0-192.0.2.1 192.0.2.4-192.0.2.6 192.0.2.10 192.0.2.64-192.0.2.127"
    );
    assert_eq!(
        read(54),
        "192.0.2.0-192.0.2.1 192.0.2.4-192.0.2.6 192.0.2.8 192.0.2.64-192.0.2.127"
    );
}

#[test]
fn a_block_without_its_end_is_rejected_whichever_column_comes_first() {
    let text = "end,start\n192.0.2.3,192.0.2.0\n192.0.2.7,192.0.2.4\n,192.0.2.64";
    let (set, account) =
        parse_targets(&document(text).unwrap(), &flags(""), 53, &mut reports()).unwrap();
    assert_eq!((set.len(), account.rejected), (8, 1));
}

#[test]
fn a_host_beside_its_block_may_be_what_is_meant() {
    let text = document("subnet,dns\n192.0.2.0/24,192.0.2.9").unwrap();
    let read = |line| parse_targets(&text, &flags(line), 53, &mut reports());
    let error = read("").unwrap_err().to_string();
    assert!(error.contains("--address-column"), "{error}");
    assert_eq!(read("--address-column 2").unwrap().0.len(), 1);
}

fn entries() -> impl Strategy<Value = Vec<Entry>> {
    let details = (
        prop::option::of("[=@+]?[A-Zé中][a-z,;\"#|.]{0,6}( [A-Z][a-z,]{0,4})?"),
        prop::option::of(prop::sample::select(vec![
            "business",
            "wireless",
            "campus net",
        ])),
        prop::option::of((0..10_000_000u32).prop_map(|number| f64::from(number) / 1000.0)),
        prop::option::of(1..u32::MAX),
        prop::option::of("[A-Z]{2}"),
    );
    let resolver = prop_oneof![
        "10\\.0\\.[1-9]\\.[1-9](:54)?",
        "2001:db8::[1-9a-f]",
        "ns[1-9]\\.example\\.net"
    ];
    prop::collection::btree_map(resolver, details, 1..8).prop_map(|rows| {
        let entries = rows
            .into_iter()
            .map(|(resolver, (isp, network, weight, asn, country))| Entry {
                resolver: resolver.parse().unwrap(),
                isp,
                network: network.map(String::from),
                weight,
                asn,
                country,
                other_columns: None,
            });
        entries.collect()
    })
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn what_this_program_writes_it_reads(
        entries in entries(),
        format in prop::sample::select(vec![Format::Csv, Format::Json, Format::Text]),
        columns in Just(vec!["resolver", "descriptor", "isp", "network", "weight", "asn", "country"]).prop_shuffle(),
    ) {
        let mut out = Vec::new();
        let columns = columns.into_iter().map(|name| columns! { row: Value; name => row[name].clone(), });
        let mut rows = Rows::new(&mut out, format, columns.collect()).unwrap();
        for Entry { resolver, isp, network, weight, asn, country, .. } in &entries {
            rows.write(&json!({
                "resolver": resolver.to_string(), "descriptor": "Partial Validator[DNAME,TCP]",
                "isp": isp, "network": network, "weight": weight, "asn": asn, "country": country,
            })).unwrap();
        }
        rows.finish().unwrap();
        prop_assert_eq!(entries_in(out.clone()), Ok(entries), "{}", String::from_utf8_lossy(&out));
    }

    /// The `csv` crate is the independent writer.
    #[test]
    fn separator_quoting_and_title_make_no_difference(
        entries in entries(),
        separator in prop::sample::select(b",;\t|".to_vec()),
        quoting in prop::sample::select(vec![csv::QuoteStyle::Always, csv::QuoteStyle::Necessary]),
        title in prop::sample::select(vec!["", "DNS resolvers, by ISP; December\n\n", "Stand: 21.12.2026 08:00\n"]),
    ) {
        let mut writer = csv::WriterBuilder::new().delimiter(separator).quote_style(quoting).from_writer(Vec::from(title));
        writer.write_record([" Provider", "IP ADDRESS ", "Weight (users)"]).unwrap();
        for entry in &entries {
            let weight = entry.weight.map_or(String::new(), |weight| format!("{weight:.4}").replace('.', ","));
            writer.write_record([entry.isp.clone().unwrap_or_default(), entry.resolver.to_string(), weight]).unwrap();
        }
        let out = writer.into_inner().unwrap();
        let wanted: Vec<_> = entries.into_iter().map(|entry| Entry { network: None, asn: None, country: None, ..entry }).collect();
        prop_assert_eq!(entries_in(out.clone()), Ok(wanted), "{}", String::from_utf8_lossy(&out));
    }

    #[test]
    fn every_line_under_the_first_address_is_accounted_for(
        lines in prop::collection::vec("10\\.0\\.0\\.[0-9]{1,3}|[a-z0-9\"][a-z0-9.:/\" ,é-]{0,12}[a-z]", 0..30),
    ) {
        let document = document(format!("192.0.2.1\n{}", lines.join("\n"))).unwrap();
        let (_, account) = parse(&document, &flags(""), &mut reports()).unwrap();
        prop_assert_eq!(account.rows(), 1 + lines.len() as u64);
    }

    #[test]
    fn no_damage_causes_a_panic(bytes in damaged(SHAPES.iter().map(|(text, _)| text.replace('@', "192.0.2.").into()).collect())) {
        if let Ok(text) = document(bytes) {
            let _ = parse(&text, &flags(""), &mut reports());
            let _ = weights::parse(&text, &flags(""), &mut reports());
            let _ = parse_targets(&text, &flags(""), 53, &mut reports());
        }
    }
}
