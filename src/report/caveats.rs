//! Whatever qualifies the figures of any run, in sentences.

use crate::analysis::diff::Comparison;
use crate::analysis::grade_counts::{Dimension, GradeCounts};
use crate::analysis::inside::Snapshot;
use crate::analysis::isps::IspNames;
use crate::analysis::overview::Overview;
use crate::clock;
use crate::grade::{Cause, Letter, Test};
use crate::store::Method;
use crate::text::{counted, listed_briefly};

/// How many ISPs a sentence names.
const NAMED: usize = 10;

impl Overview<'_> {
    /// What a reader must know before believing the figures.
    pub fn caveats(&self) -> Vec<String> {
        let mut notes = Vec::from_iter(
            self.run
                .is_simulated()
                .then(|| "The resolvers of this run are simulated.".to_owned()),
        );
        notes.extend(
            self.run.void.as_ref().map(|reason| {
                format!("This round is void, and its figures mean nothing: {reason}.")
            }),
        );
        match &self.survey {
            Some(summary) => notes.extend(summary.caveats()),
            None if self.run.finished_at.is_none() => notes.push("The run is unfinished.".into()),
            None => {}
        }
        let protection = &self.grade_counts.overall.protection;
        if protection.not_measured > 0 && protection.measured().count > 0 {
            let count = counted(protection.not_measured, "resolver was", "resolvers were");
            notes.push(format!(
                "{count} graded by a release that did not measure protection. Its shares leave them out."
            ));
        }
        notes.extend(self.grade_counts.signs_of_own_faults());
        if self.grade_counts.ungraded > 0 {
            let count = counted(self.grade_counts.ungraded, "resolver", "resolvers");
            notes.push(format!(
                "{count} could not be asked from this host, and count in no share."
            ));
        }
        notes.extend(
            self.inside
                .iter()
                .filter_map(Snapshot::caveat)
                .map(String::from),
        );
        notes.extend(self.inside.iter().filter_map(Snapshot::missing_isps));
        notes.extend(self.weights_without_resolvers());
        notes.extend(self.reader.inputs.isp_names.caveat());
        notes
    }

    fn weights_without_resolvers(&self) -> Option<String> {
        let isps = self
            .reader
            .inputs
            .isp_weights()
            .filter(|_| self.run.settings.method().is_none())?;
        let absent = isps
            .iter()
            .filter(|isp| self.grade_counts.group(Dimension::Isp, &isp.name).is_none());
        let names = Some(Vec::from_iter(absent.map(|isp| isp.name.clone())))
            .filter(|names| !names.is_empty())?;
        Some(format!(
            "No share counts {}, which --weights names and this run does not.",
            listed_briefly(names, NAMED)
        ))
    }
}

impl IspNames {
    /// Which names were taken to be one ISP's, where the user did not say so.
    pub fn caveat(&self) -> Option<String> {
        let pairs = self
            .replaced()
            .into_iter()
            .map(|(other, own)| format!("{other} as {own}"));
        let pairs = Some(Vec::from_iter(pairs)).filter(|pairs| !pairs.is_empty())?;
        Some(format!(
            "A network goes by the name of the ISP whose listed resolvers are in it: {}.",
            listed_briefly(pairs, NAMED)
        ))
    }
}

impl GradeCounts {
    /// A fault that nearly all resolvers share is more likely at the grader's end.
    fn signs_of_own_faults(&self) -> Vec<String> {
        const ENOUGH: u64 = 16;
        let with_tcp = |wanted: fn(Letter) -> bool| -> u64 {
            let all = self
                .ddds()
                .filter(|(ddd, _)| wanted(ddd.letters()[Test::Tcp.index()]));
            all.map(|(_, amount)| amount.count).sum()
        };
        let protection = &self.overall.protection;
        let lossy = protection.with_cause(Cause::LossyPath)[0].count;
        let mut notes = Vec::new();
        if with_tcp(Letter::passed) == 0 && with_tcp(Letter::failed) >= ENOUGH {
            notes.push("No resolver answered over TCP. A firewall at this end may be why, and then T4 and no-tcp are wrong.".into());
        }
        if lossy >= ENOUGH && 4 * lossy >= protection.measured().count {
            notes.push(
                "So many resolvers have lossy-path that the loss is likely at this end.".into(),
            );
        }
        notes
    }
}

impl Snapshot {
    fn missing_isps(&self) -> Option<String> {
        let isps = self
            .missing
            .iter()
            .map(|(name, &time)| format!("{name} (last on {})", clock::format_date(time)));
        (!self.missing.is_empty()).then(|| {
            let isps = listed_briefly(isps.collect(), NAMED);
            format!("{}: the figures lack {isps}, for want of recent results. --since gives a whole period.", self.method.title())
        })
    }

    fn caveat(&self) -> Option<&'static str> {
        let is_suspect = self.method == Method::Browser
            && !self.overall.is_too_few()
            && self.overall.protected() == 0;
        is_suspect.then_some(
            "No visitor of the browser test was protected. That is also what a zone without its DS looks like: run `resurvey doctor`.",
        )
    }
}

impl Comparison {
    /// What was not compared.
    pub fn caveat(&self) -> Option<String> {
        let [vantages, failing] =
            [self.unmatched_vantages, self.failing_untried].map(|count| count as u64);
        let sentences = [
            (vantages > 0).then(|| {
                let vantages = counted(vantages, "vantage point", "vantage points");
                format!("This leaves out {vantages} that only one of the runs has.")
            }),
            (failing > 0).then(|| {
                let resolvers = counted(failing, "resolver fails", "resolvers fail");
                format!(
                    "{resolvers} a case that only one of the runs tried, which counts as no change."
                )
            }),
        ];
        let sentences = Vec::from_iter(sentences.into_iter().flatten());
        (!sentences.is_empty()).then(|| sentences.join(" "))
    }
}
