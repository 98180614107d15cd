//! How the help is arranged: `-h` has the flags that most people need, and `--help` has all.

use clap::{Arg, Command};

/// For the commands whose flags would not fit one screen, those that `-h` shows.
const COMMON: [(&str, &str); 9] = [
    (
        "audit",
        "list standard zone signed-domain format html private-zone lines-for",
    ),
    ("grade", "list dry-run zone extended require db format"),
    (
        "watch",
        "list from-run system every once on-change metrics zone vantage db",
    ),
    (
        "survey",
        "zone db asn dry-run exclude sample rate tries resume",
    ),
    (
        "report",
        "db run server-db upstreams format html anonymise weights asn",
    ),
    ("trend", "by kind db format html anonymise weights asn"),
    ("resolvers", "port preset all verify format"),
    ("top", "port key limit view out asn html format"),
    ("ithi", "port summary output metrics exclude format"),
];

/// For the flags that several commands share.
const HEADINGS: [(&str, &str); 2] = [
    (
        "Grading",
        "names extended root-key-tag repeat evidence timeout",
    ),
    (
        "Sending",
        "rate source-address interface ipv4 ipv6 ca-file tls-name",
    ),
];

pub fn arrange(command: Command) -> Command {
    let common = COMMON.iter().find(|(name, _)| *name == command.get_name());
    let Some(&(_, common)) = common else {
        return command.mut_subcommands(arrange);
    };
    let examples = command.get_after_help().cloned().unwrap_or_default();
    let place = |flag: Arg| {
        let is_among = |names: &str| {
            flag.get_long()
                .is_some_and(|long| names.split(' ').any(|name| name == long))
        };
        let is_common = flag.is_positional() || is_among(common);
        let shared = HEADINGS.iter().find(|(_, names)| is_among(names));
        match shared.filter(|_| !is_common && flag.get_help_heading().is_none()) {
            Some(&(heading, _)) => flag.help_heading(heading),
            None => flag,
        }
        .hide_short_help(!is_common)
    };
    command
        .mut_args(place)
        .after_help(format!("{examples}\n\n--help lists more flags."))
        .after_long_help(examples)
}

#[test]
fn every_short_help_fits_one_screen_and_has_the_common_flags() {
    fn check(command: &mut Command) {
        let help = command.render_help().to_string();
        assert!(help.lines().count() <= 40, "{help}");
        let common = COMMON
            .iter()
            .filter(|(name, _)| *name == command.get_name());
        for flag in common.flat_map(|(_, flags)| flags.split(' ')) {
            assert!(help.contains(&format!(" --{flag} ")), "{flag} in {help}");
        }
        let children = command.get_subcommands_mut();
        children
            .filter(|child| child.get_name() != "help")
            .for_each(check);
    }
    let mut program = super::command();
    program.build();
    check(&mut program);
}
