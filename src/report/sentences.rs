//! The figures of `analysis` in words, which the text and the page share.

use strum::VariantArray;

use crate::analysis::coverage::Coverage;
use crate::analysis::inside::Tally;
use crate::analysis::protection::{ProtectionLevel, ProtectionShares};
use crate::analysis::summary::Counters;
use crate::scan::Looks;
use crate::text::{counted, grouped, listed, percent};

impl ProtectionShares {
    /// The commonest causes that need mending, each with its count.
    pub fn commonest_faults(&self, most: usize) -> Option<String> {
        let faults = self.causes().into_iter();
        let faults = faults.filter(|(cause, _)| cause.needs_mending()).take(most);
        let words = faults.map(|(cause, amount)| format!("{cause} ({})", grouped(amount.count)));
        Some(Vec::from_iter(words).join(", ")).filter(|text| !text.is_empty())
    }

    /// Who is protected, in a sentence or two.
    pub fn headline(&self) -> Option<String> {
        let measured = self.measured();
        let [by_count, by_weight] = self.protected();
        let Some(by_count) = by_count else {
            return (self.not_measured > 0)
                .then(|| "Protection was not measured in this run.".into());
        };
        let protected = self.get(ProtectionLevel::Protected).count;
        let verb = match protected == 1 || measured.count == 1 {
            true => "protects its",
            false => "protect their",
        };
        let mut text = format!(
            "{} of {} {verb} clients from forged answers ({})",
            grouped(protected),
            counted(measured.count, "graded resolver", "graded resolvers"),
            percent(by_count)
        );
        if let Some(share) = by_weight {
            text += &format!(", with {} of the weight", percent(share));
            if let unweighted @ 1.. = measured.count - measured.weighted {
                let have = counted(unweighted, "resolver has", "resolvers have");
                text += &format!(" ({have} no weight)");
            }
        }
        let others = ProtectionLevel::VARIANTS[1..].iter().filter_map(|&level| {
            let count = self.get(level).count;
            (count > 0).then(|| format!("{} {}", grouped(count), level.label().to_lowercase()))
        });
        Some(match Vec::from_iter(others) {
            others if others.is_empty() => text + ".",
            others => format!("{text}. The rest: {}.", listed(&others)),
        })
    }
}

impl Coverage {
    pub fn describe(&self) -> String {
        /// With a wider interval than this, the estimate would mislead.
        const WIDE: f64 = 0.25;
        let [estimate, low, high] = [self.estimate, self.low, self.high].map(percent);
        let between = format!("Coverage: between {low} and {high} of the responders were found");
        let mut sentences = vec![match self.wide_because {
            Some(reason) => format!("{between}. No more is known, because {reason}."),
            None if self.high - self.low > WIDE => {
                format!("{between} (95% interval). The second look is too small to say more.")
            }
            None => format!(
                "Coverage: about {estimate} of the responders were found (95% interval: {low} to {high})."
            ),
        }];
        sentences.extend(self.found_by_second_look.map(|found| {
            format!(
                "A second look at one address in {} found {}.",
                Looks::ONE_IN,
                counted(found, "more responder", "more responders")
            )
        }));
        if self.known_missed > 0 {
            sentences.push(format!(
                "The server heard of {} whose replies never came.",
                grouped(self.known_missed)
            ));
        }
        sentences.join(" ")
    }
}

impl Counters {
    /// Those that are not among the caveats, in a sentence.
    pub fn describe(&self) -> String {
        let mut parts = vec![
            counted(self.probes_sent, "probe sent", "probes sent"),
            counted(self.controls_sent, "control", "controls"),
            counted(self.duplicates, "duplicate reply", "duplicate replies"),
            counted(self.strays, "stray", "strays"),
            format!("{} dropped by the kernel", grouped(self.kernel_drops)),
        ];
        if self.looks_sent > 0 {
            parts.insert(
                2,
                format!("{} for the second look", grouped(self.looks_sent)),
            );
        }
        parts.extend(
            self.dnskey_fetchers
                .map(|count| format!("{} fetched DNSKEY", counted(count, "address", "addresses"))),
        );
        parts.join(", ") + "."
    }
}

impl Tally {
    pub fn interval_text(&self) -> Option<String> {
        let (low, high) = self.interval()?;
        Some(format!("{} to {}", percent(low), percent(high)))
    }

    pub fn isp_resolvers_text(&self) -> Option<String> {
        let (own, known) = self.isp_resolvers();
        (known > 0).then(|| format!("{} of {}", grouped(own), grouped(known)))
    }
}
