//! Each setting that `grade` advises is applied, as it was printed, to the real program.

use std::collections::BTreeSet;

use crate::support::lab::{UNBOUND, address_of, reconfigure};
use crate::support::program::{json, ok};
use crate::support::seal::in_lab_with;
use crate::support::{ZONE, in_checkout};

/// Puts a fault in the firewall, and not in the configuration.
const DROPS_LARGE: &str = "nft";

/// BIND 9.20 reads no file of root keys unless it is told to.
const LABS_KEYS: &str = "bindkeys-file \"/etc/bind/bind.keys\";";

/// A resolver of the lab, its program's key and title in the advice, and its faults: each a cause or
/// a check, with the lines that bring it about.
type Faults = (
    &'static str,
    &'static str,
    &'static str,
    &'static [(&'static str, &'static [&'static str])],
);

const FAULTS: [Faults; 7] = [
    (
        "unbound-spare",
        "unbound",
        "Unbound",
        &[
            ("validation-broken", &["trust-anchor-file: \"retired.ds\""]),
            ("validation-off", &["module-config: \"iterator\""]),
            ("permissive", &["val-permissive-mode: yes"]),
            ("no-tcp", &["do-tcp: no"]),
            ("large-udp-dropped", &[DROPS_LARGE]),
            ("small-udp-limit", &["max-udp-size: 512"]),
            ("bogus", &["val-override-date: -1"]),
            ("expired-signature", &["val-override-date: -1"]),
            (
                "cache-ignores-cd",
                &[
                    "module-config: \"iterator\"",
                    "forward-zone: name: . forward-addr: 127.53.1.1",
                ],
            ),
            ("checking_disabled", &["ignore-cd-flag: yes"]),
            (
                "nsec3_iterations",
                &["val-nsec3-keysize-iterations: \"1024 500 2048 500 4096 500\""],
            ),
            ("aggressive_nsec", &["aggressive-nsec: no"]),
            ("largest_udp_reply", &[]),
            ("qname_minimisation", &["qname-minimisation: no"]),
            (
                "source_ports",
                &[
                    "outgoing-port-avoid: 0-65535",
                    "outgoing-port-permit: 20000-20063",
                ],
            ),
            (
                "client_subnet",
                &[
                    "module-config: \"subnetcache validator iterator\"",
                    "send-client-subnet: 127.53.0.53",
                ],
            ),
        ],
    ),
    (
        "bind",
        "bind",
        "BIND",
        &[
            (
                "validation-broken",
                &["include \"../retired.anchor\";", LABS_KEYS],
            ),
            (
                "validation-off",
                &["dnssec-validation no;", "include \"/dev/null\";", LABS_KEYS],
            ),
            ("large-udp-dropped", &[DROPS_LARGE, "max-udp-size 4096;"]),
            ("small-udp-limit", &["max-udp-size 512;"]),
            (
                "algorithms",
                &[
                    "disable-algorithms \".\" { ED25519; };",
                    "disable-ds-digests \".\" { SHA-384; };",
                ],
            ),
            ("bogus", &["dnssec-accept-expired yes;"]),
            ("expired-signature", &["dnssec-accept-expired yes;"]),
            (
                "changed-data-ecdsa",
                &["disable-algorithms \".\" { ECDSAP256SHA256; };"],
            ),
            ("aggressive_nsec", &["synth-from-dnssec no;"]),
            ("largest_udp_reply", &["max-udp-size 4096;"]),
            ("qname_minimisation", &["qname-minimization off;"]),
            (
                "source_ports",
                &["use-v4-udp-ports { range 21000 21255; };"],
            ),
        ],
    ),
    (
        "knot",
        "knot-resolver",
        "Knot Resolver 5",
        &[
            ("validation-off", &["trust_anchors.remove('.')"]),
            ("large-udp-dropped", &[DROPS_LARGE, "net.bufsize(4096)"]),
            ("small-udp-limit", &["net.bufsize(512)"]),
            ("largest_udp_reply", &["net.bufsize(4096)"]),
            ("qname_minimisation", &["option('NO_MINIMIZE',true)"]),
        ],
    ),
    (
        "powerdns",
        "powerdns-recursor",
        "PowerDNS Recursor 4",
        &[
            ("validation-off", &["dnssec=process-no-validate"]),
            ("validates-on-request", &["dnssec=process"]),
            ("strips-signatures", &["dnssec=off"]),
            (
                "large-udp-dropped",
                &[DROPS_LARGE, "udp-truncation-threshold=4096"],
            ),
            ("small-udp-limit", &["udp-truncation-threshold=512"]),
            ("nsec3_iterations", &["nsec3-max-iterations=2500"]),
            ("aggressive_nsec", &["aggressive-nsec-cache-size=0"]),
            ("largest_udp_reply", &["udp-truncation-threshold=4096"]),
            ("qname_minimisation", &["qname-minimization=no"]),
            (
                "source_ports",
                &["udp-source-port-min=22000", "udp-source-port-max=22255"],
            ),
            (
                "client_subnet",
                &["edns-subnet-allow-list=0.0.0.0/0", "ecs-add-for=0.0.0.0/0"],
            ),
        ],
    ),
    (
        "dnsmasq",
        "dnsmasq",
        "dnsmasq",
        &[
            ("validation-off", &["server=127.53.1.2"]),
            ("validates-on-request", &["server=127.53.5.1"]),
            ("large-udp-dropped", &[DROPS_LARGE, "edns-packet-max=4096"]),
            ("small-udp-limit", &["edns-packet-max=512"]),
            ("filters-queries", &["filterwin2k"]),
            (
                "expired-signature",
                &[
                    "dnssec",
                    "dnssec-no-timecheck",
                    "server=127.53.1.2",
                    "conf-file=/usr/share/dnsmasq-base/trust-anchors.conf",
                ],
            ),
            ("largest_udp_reply", &["edns-packet-max=4096"]),
            ("source_ports", &["server=127.53.0.53", "query-port=5300"]),
            ("client_subnet", &["server=127.53.0.53", "add-subnet=24"]),
        ],
    ),
    (
        "resolved",
        "systemd-resolved",
        "systemd-resolved",
        &[
            ("cache-ignores-cd", &[]),
            ("accepts-some-forgeries", &["DNSSEC=yes"]),
        ],
    ),
    (
        "dnsdist-truncating",
        "dnsdist",
        "dnsdist",
        &[
            ("forces-tcp", &[]),
            ("do-dropped", &["addAction(DNSSECRule(),DropAction())"]),
        ],
    ),
];

/// The settings that the lab cannot take.
const UNTRIED: [&str; 15] = [
    // Only `audit` prints it, and the guide to auditing applies it.
    "signed_domains unbound",
    // Loopback is the own network of both. The tests of closing use these options with others.
    "open-resolver unbound",
    "open-resolver bind",
    // Its resolvers are on loopback, where this is no problem. The settings are those of
    // largest_udp_reply.
    "amplification unbound",
    "amplification bind",
    "amplification knot-resolver",
    "amplification powerdns-recursor",
    "amplification dnsmasq",
    // They need port 53 of every address, or of the stub's.
    "reply-from-elsewhere unbound",
    "no-tcp systemd-resolved",
    // They are the settings of expired-signature and changed-data-ecdsa.
    "future-signature unbound",
    "future-signature dnsmasq",
    "changed-data-rsasha512 bind",
    // It is for a later version.
    "algorithms powerdns-recursor",
    // It is one argument of a line, and not a line.
    "client_subnet dnsdist",
];

/// Debian 11's dnsmasq ignores its size limit, as the advice says. Its dnsdist is not recognised, and
/// its BIND delivers two forgeries that no setting mends.
const NOT_FOR_BULLSEYE: [&str; 5] = [
    "bind changed-data-ecdsa",
    "dnsmasq large-udp-dropped",
    "dnsmasq largest_udp_reply",
    "dnsdist forces-tcp",
    "dnsdist do-dropped",
];

/// The lines to set, and the texts whose lines are to be removed.
fn changes_in(step: &str) -> [Vec<&str>; 2] {
    let mut changes = [Vec::new(), Vec::new()];
    let mut verb = None;
    for (index, part) in step.split('`').enumerate() {
        let before = part.trim_end().to_lowercase();
        match index % 2 {
            1 => verb
                .into_iter()
                .for_each(|verb: usize| changes[verb].push(part)),
            _ if before.ends_with("set") => verb = Some(0),
            _ if before.ends_with("remove") => verb = Some(1),
            _ if part != " and " && part != ", " => verb = None,
            _ => {}
        }
    }
    changes
}

/// Puts a line in place of the one with the same key, or else where such lines go.
fn set(lines: &mut Vec<String>, line: &str) {
    let key = |line: &str| line.trim().split([' ', '=', '(']).next().map(String::from);
    // Knot Resolver's calls add up.
    let is_call = line.starts_with("trust_anchors") || line.starts_with("option(");
    match lines
        .iter()
        .position(|other| key(other) == key(line) && !is_call)
    {
        Some(place) => lines[place] = line.into(),
        None if lines[0] == "options {" => lines.insert(1, line.into()),
        None => lines.push(line.into()),
    }
}

#[test]
fn every_setting_that_the_lab_can_take_is_tried() {
    let remedies = std::fs::read_to_string(in_checkout("advice/remedies.toml")).unwrap();
    let remedies: toml::Table = remedies.parse().unwrap();
    let mut advised = BTreeSet::new();
    for (key, texts) in &remedies {
        for (_, program, ..) in FAULTS {
            let step = texts.get(program).and_then(toml::Value::as_str);
            if step.is_some_and(|step| !changes_in(step).concat().is_empty()) {
                advised.insert(format!("{key} {program}"));
            }
        }
    }
    let tried = FAULTS.iter().flat_map(|(_, program, _, faults)| {
        faults
            .iter()
            .map(move |(key, _)| format!("{key} {program}"))
    });
    assert_eq!(advised, tried.chain(UNTRIED.map(String::from)).collect());
}

#[test]
fn what_is_printed_makes_the_fault_go_away() {
    in_lab_with("protection", || {
        // The files that the advice names hold the lab's root key.
        ok("cd $LAB_DIR && mount -t tmpfs lab /var/lib/unbound && cp root.ds /var/lib/unbound/root.key &&
            mount --bind root.dnsmasq /usr/share/dnsmasq-base/trust-anchors.conf &&
            sed s/static-ds/initial-ds/ root.anchor > bind.keys && mount --bind bind.keys /etc/bind/bind.keys &&
            awk '{ printf \"trust-anchors { . static-ds %s %s %s \\\"%s\\\"; };\", $5, $6, $7, $8 }' retired.ds > retired.anchor");
        std::thread::scope(|scope| {
            for faults in FAULTS {
                scope.spawn(move || {
                    faults
                        .3
                        .iter()
                        .for_each(|&(key, lines)| mend(faults, key, lines))
                });
            }
        });
        a_stripping_upstream_is_changed_and_not_validated_over();
    });
}

fn mend((name, program, title, _): Faults, key: &str, fault: &[&str]) {
    let suite = crate::versions::suite();
    if suite.as_deref() == Some("bullseye")
        && NOT_FOR_BULLSEYE.contains(&&*format!("{program} {key}"))
    {
        return;
    }
    let address = address_of(name);
    let table = format!("ip t{}", address.replace('.', "_"));
    let file = format!("{}/{name}.conf", std::env::var("LAB_DIR").unwrap());
    let original = std::fs::read(&file).unwrap();
    let restore = || {
        ok(&format!("nft 'table {table}; delete table {table}'"));
        std::fs::write(&file, &original).unwrap();
    };
    let has_started = std::panic::catch_unwind(|| {
        let settings = fault.iter().filter(|&&line| line != DROPS_LARGE);
        reconfigure(name, |lines| settings.for_each(|line| set(lines, line)));
    });
    if fault.contains(&DROPS_LARGE) {
        let rule = format!("ip saddr {address} udp sport 53 udp length > 1480 drop");
        ok(&format!(
            "nft 'table {table} {{ chain only {{ type filter hook input priority 0; {rule}; }}; }}'"
        ));
    }
    let is_check = !key.contains('-') && key != "permissive";
    let is_extended = is_check || ["cache-ignores-cd", "changed-data-ecdsa"].contains(&key);
    let flags = if is_extended { "--extended" } else { "" };
    // A case's remedy stands under the cause that it shows.
    let is_case = ["expired-signature", "changed-data-ecdsa"].contains(&key);
    let cause = if is_case {
        "accepts-some-forgeries"
    } else {
        key
    };
    let grade = format!("resurvey grade {address} --zone {ZONE} --timeout 1 {flags}");
    let remedy = || {
        let graded = json(&grade).remove(0);
        let mut advice = graded["advice"].as_array().unwrap().iter();
        let found = match is_check {
            true => Some(&graded["verdicts"][key])
                .filter(|found| !found.is_null())
                .or_else(|| panic!("{graded:#}")),
            false => advice.find(|found| found["cause"] == cause),
        };
        (
            found
                .and_then(|found| found["remedy"].as_str())
                .map(String::from),
            graded,
        )
    };

    // Other versions lack some of the settings that bring the faults about.
    let is_other_version = suite.is_some_and(|suite| suite != "bookworm");
    if is_other_version && (has_started.is_err() || remedy().0.is_none()) {
        println!("{name} cannot be given the fault {key}");
        return restore();
    }
    let (printed, graded) = remedy();
    let printed = printed.unwrap_or_else(|| panic!("{name} has no {key}: {graded:#}"));
    let (_, step) = printed.split_once(&format!("{title}: ")).expect(&printed);
    let step = step.split(" (YAML): ").next().unwrap();
    for other in ["BIND: ", "dnsmasq: ", "Knot Resolver 5: ", "Recursor 4: "] {
        assert!(
            !printed.contains(other) || format!("{title}: ").ends_with(other),
            "{printed}"
        );
    }
    let [to_set, to_remove] = changes_in(step);
    reconfigure(name, |lines| {
        if step.contains("in place of any fixed anchor") {
            lines.retain(|line| !line.contains("retired."));
        }
        lines.retain(|line| !to_remove.iter().any(|text| line.contains(text)));
        to_set.iter().for_each(|line| set(lines, line));
    });
    let (left, graded) = remedy();
    assert_eq!(left, None, "{name}, {key}: {graded:#}");
    assert!(
        is_check || graded["protection"] == "protected",
        "{name}, {key}: {graded:#}"
    );

    restore();
}

fn a_stripping_upstream_is_changed_and_not_validated_over() {
    for name in ["dnsmasq-to-off", "dnsmasq-validating-off"] {
        let grade = format!("resurvey grade {} --zone {ZONE}", address_of(name));
        let text = ok(&grade);
        assert!(
            text.contains("upstream") && text.contains("`server=`"),
            "{text}"
        );
        assert!(
            !text.contains("validation on") && !text.contains("`dnssec`"),
            "{text}"
        );
        reconfigure(name, |lines| set(lines, &format!("server={UNBOUND}")));
        ok(&format!("{grade} --require protected"));
    }
}
