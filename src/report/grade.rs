//! One resolver's grade, or one DDD string, as text.

use std::io::{self, Write};

use anstyle::{AnsiColor, Style};

use super::checks::write_remedy;
use crate::dns::Query;
use crate::grade::advice::{explain, usual_cause};
use crate::grade::cases::CaseSet;
use crate::grade::remedy::Remedy;
use crate::grade::{
    Cause, Ddd, Diagnosis, Finding, Grade, Protection, Reason, Test, TestResult, variety,
};
use crate::input::holders::ResolverOwner;
use crate::output::table::{HEADING, Table};
use crate::store::Graded;
use crate::text::{grouped, printable, wrapped};

const LEGEND: &str = "P passed, A passed and validated (AD flag), F failed, X failed with AD, T timed out, S skipped";

/// `repeats` are the strings of all its grades, if it had several.
pub fn write_text(
    out: &mut dyn Write,
    resolver: &str,
    grade: &Grade,
    repeats: &[Ddd],
) -> io::Result<()> {
    let style = style_of(grade.protection());
    writeln!(
        out,
        "{style}{}{style:#}",
        printable(&opening(resolver, grade))
    )?;
    super::cases::write_grade(out, grade)?;
    write_advice(out, grade)?;
    if let Some(checks) = &grade.checks {
        super::checks::write_problems(out, checks, &grade.programs)?;
    }

    let descriptor = grade.descriptor();
    writeln!(
        out,
        "\n{HEADING}By the rules of 2013: {descriptor}{HEADING:#}  {}",
        grade.ddd()
    )?;
    if repeats.len() > 1 {
        let note = match crate::grade::settle(repeats) {
            Some(_) => format!("Its repeats gave {}.", variety(repeats)),
            None => format!(
                "It is unstable, and this is only the last of its grades. They were {}.",
                variety(repeats)
            ),
        };
        writeln!(out, "{}", wrapped(&note, 2))?;
    }
    for (word, meaning) in explain(&descriptor, Some(grade)) {
        writeln!(out, "{}", wrapped(&format!("{word}: {meaning}"), 2))?;
    }
    // With checks and failed cases above, the tests that passed would make a third screen.
    let is_crowded = grade.checks.is_some() && !(grade.cases.failed & !CaseSet::FIRST).is_empty();
    let tests = grade
        .tests
        .iter()
        .filter(|result| !is_crowded || !result.letter.passed());
    write_tests(out, &Vec::from_iter(tests.cloned()))?;
    for note in untested(grade) {
        writeln!(out, "{}", wrapped(&note, 2))?;
    }
    grade
        .checks
        .iter()
        .try_for_each(|checks| super::checks::write_rest(out, checks))
}

/// Whether it protects its clients, and the main cause, in one sentence.
pub fn opening(resolver: &str, grade: &Grade) -> String {
    let main = |wanted: fn(Cause) -> bool| {
        let mut causes = grade.diagnoses.iter().map(|found| found.cause);
        causes.find(|&cause| wanted(cause)).map(Cause::summary)
    };
    let because = |otherwise| main(Cause::bears_on_protection).unwrap_or(otherwise);
    let sentence = match grade.protection {
        Ok(Protection::Protected) => match main(Cause::needs_mending) {
            Some(fault) => {
                format!("{resolver} protects its clients from forged answers, but {fault}.")
            }
            None => format!("{resolver} protects its clients from forged answers."),
        },
        Ok(Protection::Partial) => format!(
            "{resolver} lets some forged answers through: {}.",
            because("it delivered a forged name, and also refused one")
        ),
        Ok(Protection::Unprotected) => format!(
            "{resolver} gives its clients forged answers: {}.",
            because("it delivered a forged name every time")
        ),
        Ok(Protection::Broken) => format!(
            "{resolver} is broken, and nothing signed can be looked up: {}.",
            because("it rejects well signed names")
        ),
        Err(reason) => format!(
            "Whether the clients of {resolver} are safe from forged answers is not known, because {}.",
            main(|cause| cause == Cause::ReplyFromElsewhere)
                .map_or(reason.to_string(), String::from)
        ),
    };
    match grade.has(Cause::Intercepted) && grade.protection() != Some(Protection::Protected) {
        true => format!("{sentence} But {}.", Cause::Intercepted.summary()),
        false => sentence,
    }
}

fn write_advice(out: &mut dyn Write, grade: &Grade) -> io::Result<()> {
    let (faults, notes): (Vec<&Diagnosis>, _) = grade
        .diagnoses
        .iter()
        .partition(|found| found.cause.needs_mending());
    let has_problems = grade
        .checks
        .iter()
        .any(|checks| checks.problems().is_some());
    match grade.protection {
        Ok(Protection::Protected) if faults.is_empty() && !has_problems => {
            let verdict = match grade.has(Cause::LossyPath) {
                true => "Its replies were right, but some queries got none.",
                false => "It is healthy, and nothing needs changing.",
            };
            writeln!(out, "{verdict}")?;
        }
        Err(reason) if !grade.has(Cause::ReplyFromElsewhere) => {
            writeln!(out, "{}", wrapped(what_to_check(reason), 0))?;
        }
        _ => {}
    }
    for (title, diagnoses) in [("What to change", faults), ("Worth knowing", notes)] {
        if !diagnoses.is_empty() {
            writeln!(out, "\n{HEADING}{title}{HEADING:#}")?;
        }
        for diagnosis in diagnoses {
            let seen = format!("{}: {}", diagnosis.cause, diagnosis.seen);
            writeln!(out, "{}", wrapped(&printable(&seen), 2))?;
            write_remedy(out, &Remedy::for_cause(diagnosis, &grade.programs), 4)?;
        }
    }
    Ok(())
}

fn what_to_check(reason: Reason) -> &'static str {
    match reason {
        Reason::Silent => {
            "Check the address and the port, that the resolver is running, and any firewall on the \
             way. It is also silent while it waits for other servers: with --zone, check that \
             `resurvey serve` is running."
        }
        Reason::PortClosed => {
            "Check the address and the port, that the resolver is running, and any firewall on the way."
        }
        Reason::Refuses => "Add this host to its access list, or grade it from one of its clients.",
        Reason::NotRecursive => "Check the address.",
        Reason::FailsAll => {
            "Check that it can reach other servers. If it forwards, grade its upstream. With --zone, \
             check that `resurvey serve` is running."
        }
        Reason::Stopped | Reason::RepeatsDiffer => {
            "Grade it again. If that happens again, look for a rate limit or an upstream that fails."
        }
        Reason::GoodNameBlank | Reason::ForgedNameBlank => {
            "Grade it again with -vv, which shows each reply. It may filter the test names. With \
             --zone, `resurvey doctor --zone ZONE` checks the zone."
        }
        Reason::QueriesMissing
        | Reason::VisitUnfinished
        | Reason::GoodNameNotFetched
        | Reason::ForgedNameNotAsked
        | Reason::TurnedAway
        | Reason::FetchTooSlow
        | Reason::CachedWithCd
        | Reason::RepliesDisagree
        | Reason::SignaturesNotAsked => "Measure it again.",
        Reason::InventsAddresses => "Grade the resolver behind whatever makes the addresses up.",
        Reason::NamesRotted => "Grade it with --zone, or with names of your own in --names FILE.",
        Reason::ZoneInsecure | Reason::ZoneBogus => {
            "`resurvey doctor --zone ZONE` checks the zone's DS and signatures. If those are right, \
             check the resolver's clock."
        }
    }
}

fn write_tests(out: &mut dyn Write, tests: &[TestResult]) -> io::Result<()> {
    if tests.is_empty() {
        return Ok(());
    }
    writeln!(out)?;
    let mut table = Table::new(["", "", "Test", "Asked", "Came back", "Time"]).indented();
    let were_not_run =
        |a: &TestResult, b: &TestResult| [a.finding, b.finding] == [Finding::AfterFailure; 2];
    for results in tests.chunk_by(were_not_run) {
        match results {
            [first, .., last] => table.push([
                format!("{}-{}", first.test, last.test),
                first.letter.as_char().into(),
                "Not run".into(),
            ]),
            _ => results.iter().for_each(|result| table.push(cells(result))),
        }
    }
    table.write(out)?;
    writeln!(out, "\n  {LEGEND}")
}

fn cells(result: &TestResult) -> [String; 6] {
    let query = result.query.as_ref();
    [
        result.test.to_string(),
        result.letter.as_char().into(),
        result.test.title().into(),
        query.map_or(String::new(), Query::to_string),
        came_back(result),
        query.map_or(String::new(), |_| {
            format!("{:.1} ms", result.elapsed.as_secs_f64() * 1000.0)
        }),
    ]
}

/// A sentence for each test that rotted names left untested.
pub fn untested(grade: &Grade) -> Vec<String> {
    let sentence = |result: &TestResult| {
        let Finding::Rotted(last) = result.finding else {
            return None;
        };
        let all = result
            .rotted
            .iter()
            .map(|(query, rot)| (query, *rot))
            .chain([(result.query.as_ref()?, last)]);
        let reasons: Vec<String> = all.map(|(query, rot)| format!("{query}: {rot}")).collect();
        Some(format!(
            "{} ({}) went untested, because its test names no longer work. {}.",
            result.test,
            result.test.title(),
            reasons.join("; ")
        ))
    };
    grade.tests.iter().filter_map(sentence).collect()
}

/// A DDD string with no more than its letters to go by.
pub fn write_explanation(out: &mut dyn Write, ddd: Ddd) -> io::Result<()> {
    let descriptor = ddd.descriptor();
    writeln!(out, "{ddd}  {HEADING}{descriptor}{HEADING:#}")?;
    if !ddd.letters().is_empty() {
        writeln!(out)?;
        let mut table = Table::default().indented();
        for (test, letter) in Test::ALL.iter().zip(ddd.letters()) {
            table.push([
                test.to_string(),
                letter.as_char().into(),
                test.title().into(),
            ]);
        }
        table.write(out)?;
        writeln!(out, "\n  {LEGEND}")?;
    }
    let causes = descriptor
        .modifiers()
        .iter()
        .map(|&modifier| usual_cause(modifier));
    let causes = std::iter::once(None).chain(causes);
    for ((word, meaning), cause) in explain(&descriptor, None).into_iter().zip(causes) {
        writeln!(out, "\n{HEADING}{word}{HEADING:#}\n{}", wrapped(meaning, 2))?;
        if let Some(cause) = cause {
            let remedy = Remedy::for_key(cause.into(), &[]).general;
            writeln!(
                out,
                "{}",
                wrapped(&format!("What to change, most often: {remedy}"), 2)
            )?;
        }
    }
    let limit = "Letters do not show whether clients are safe from forged answers, or the cause of \
        a fault. `resurvey grade` tells both.";
    writeln!(out, "\n{}", wrapped(limit, 0))
}

fn style_of(protection: Option<Protection>) -> Style {
    let colour = match protection {
        Some(Protection::Protected) => AnsiColor::Green,
        Some(Protection::Partial) | None => AnsiColor::Yellow,
        Some(Protection::Unprotected | Protection::Broken) => AnsiColor::Red,
    };
    colour.on_default().bold()
}

fn came_back(result: &TestResult) -> String {
    let Some(reply) = result.reply else {
        return result.finding.to_string();
    };
    let transport = if reply.over_tcp { " over TCP" } else { "" };
    let size = grouped(reply.size as u64);
    match result.finding {
        Finding::Complete if result.query.is_none() => {
            format!("another test's reply had {size} bytes")
        }
        Finding::Complete if !result.test.wants_signatures() => format!("{size} bytes{transport}"),
        Finding::Complete if reply.authentic_data => format!("{size} bytes{transport}, validated"),
        Finding::Complete => format!("{size} bytes{transport}, signed, no AD"),
        finding => finding.to_string(),
    }
}

/// A resolver as a line of text names it.
pub fn with_vantage(resolver: &impl ToString, vantage: Option<&str>) -> String {
    let place = vantage.map_or(String::new(), |name| format!(" at {name}"));
    resolver.to_string() + &place
}

/// Where a grade was made from, and whose resolver it is, as far as that is known.
pub fn describe_vantage(graded: &Graded) -> Option<String> {
    let vantage = graded.vantage.as_ref()?;
    let mut text = format!("Graded from {}", vantage.name);
    text.extend(vantage.address.map(|address| format!(", at {address}")));
    text.extend(graded.entry.isp.as_ref().map(|isp| format!(" ({isp})")));
    let addresses = Vec::from_iter(graded.query_addresses.iter().map(ToString::to_string));
    if !addresses.is_empty() {
        text += &format!(
            ". Its look-ups are made by {}",
            crate::text::listed(&addresses)
        );
    }
    text.extend(vantage.resolver_owner.map(|owner| match owner {
        ResolverOwner::Isp => ", which belongs to the ISP",
        ResolverOwner::ThirdParty => ", which belongs to a third party",
        ResolverOwner::Mixed => ", which have more than one owner",
        ResolverOwner::Local => ", which is this network's own address",
    }));
    Some(text + ".")
}
