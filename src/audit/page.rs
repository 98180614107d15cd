//! An audit as one page: first the results, and then the exchanges behind them.

use askama::Template;

use super::results::{Audit, Audited, ClauseResult};
use crate::clock;
use crate::output::page::frame::{Page, Section, label};
use crate::report::provenance;
use crate::store::Provenance;
use crate::text::printable;

/// The clauses of one resolver.
#[derive(Template)]
#[template(path = "clauses.html")]
struct Clauses {
    clauses: Vec<ClauseBlock>,
}

/// The exchanges of one resolver, clause by clause.
#[derive(Template)]
#[template(path = "exchanges.html")]
struct Exchanges {
    clauses: Vec<ClauseBlock>,
}

#[derive(Clone)]
struct ClauseBlock {
    anchor: String,
    name: String,
    result: &'static str,
    wording: String,
    source: String,
    reason: String,
    /// Each remedy's program, if it has one, and its text.
    steps: Vec<(&'static str, String)>,
    /// Each exchange's purpose, question and outcome.
    exchanges: Vec<[String; 3]>,
}

pub fn render(audit: &Audit) -> askama::Result<String> {
    let mut sections = Vec::new();
    let mut appendix = Vec::new();
    for (number, audited) in (1..).zip(&audit.resolvers) {
        let mut clauses =
            Vec::from_iter(audited.clauses.iter().map(|result| block(number, result)));
        let section = Section::new(
            format!("resolver-{number}"),
            label(&audited.title()),
            intro(audited),
        );
        sections.push(section.with(Clauses {
            clauses: clauses.clone(),
        }));
        clauses.retain(|clause| !clause.exchanges.is_empty());
        appendix.extend((!clauses.is_empty()).then(|| {
            let title = format!("Exchanges with {}", label(&audited.resolver.to_string()));
            let intro = "DO asks for signatures, and CD for no validation. AD marks an answer as validated, and SERVFAIL refuses it. A repeated exchange is shown once.";
            Section::new(format!("exchanges-{number}"), title, intro).with(Exchanges { clauses })
        }));
    }
    sections.extend(appendix);
    let standard = audit.standard;
    let page = Page {
        title: format!(
            "Audit against {}, {}",
            label(&standard.name),
            clock::format_date(audit.time)
        ),
        headline: printable(&audit.headline()).into(),
        lead: format!(
            "The clauses restate {}. They were tested from outside, with {}, at {}. A clause that passes says which part of it was seen. The results are about the resolvers, and do not judge their operator.",
            standard.full_title(),
            audit.names,
            clock::format(audit.time)
        ),
        tiles: Vec::new(),
        caveats: (audit.gaps().iter().chain(&audit.caveats()))
            .map(|caveat| printable(caveat).into())
            .collect(),
        sections,
        footer: provenance::made_by("Made", &[Provenance::of_program()]),
    };
    page.into_html(false)
}

fn intro(audited: &Audited) -> String {
    let verdict = audited
        .protection
        .map(|known| format!("Its protection from forged answers: {known}."));
    printable(&Vec::from_iter(verdict.into_iter().chain(audited.notes.clone())).join(" ")).into()
}

fn block(number: usize, result: &ClauseResult) -> ClauseBlock {
    let clause = result.clause;
    let steps = result.remedies().into_iter().flat_map(|remedy| {
        let general = ("What to change", remedy.general.clone());
        [general].into_iter().chain(remedy.steps.clone())
    });
    let exchanges = result.observations.iter().flat_map(|one| &one.exchanges);
    let exchanges = exchanges
        .map(|one| [&one.purpose, &one.asked, &one.came_back].map(|text| printable(text).into()));
    ClauseBlock {
        anchor: format!("exchanges-{number}-{}", clause.name),
        name: clause.name.clone(),
        result: result.word(),
        wording: clause.wording.clone(),
        source: clause.source.clone(),
        reason: printable(&result.reason).into(),
        steps: steps.collect(),
        exchanges: exchanges.collect(),
    }
}
