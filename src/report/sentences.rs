//! The figures of `analysis` in words, which the text and the page share.

use crate::analysis::coverage::Coverage;
use crate::analysis::inside::Tally;
use crate::analysis::isps::WeightedShare;
use crate::analysis::protection::{ProtectionLevel, ProtectionShares};
use crate::analysis::summary::Counters;
use crate::grade::Cause;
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

    /// The resolvers that the shares are of, in words.
    pub fn subject(&self) -> String {
        let known = self.known().count;
        match self.unknown() {
            0 => counted(known, "graded resolver", "graded resolvers"),
            _ => counted(known, "resolver with a verdict", "resolvers with a verdict"),
        }
    }

    /// Why there is no share, if there is none.
    pub fn lack_of_share(&self) -> Option<String> {
        match (self.known().count, self.unknown(), self.not_measured) {
            (1.., ..) | (0, 0, 0) => None,
            (0, 0, _) => Some("Protection was not measured in this run.".into()),
            (0, 1, _) => {
                Some("The one graded resolver has no verdict, so there is no share.".into())
            }
            (0, all, _) => Some(format!(
                "None of the {} graded resolvers has a verdict, so there is no share.",
                grouped(all)
            )),
        }
    }

    /// Who is protected, in a few sentences.
    pub fn headline(&self) -> Option<String> {
        let known = self.known();
        let [Some(by_count), by_weight] = self.protected() else {
            return self.lack_of_share();
        };
        let protected = self.get(ProtectionLevel::Protected).count;
        let verb = match protected == 1 || known.count == 1 {
            true => "protects its",
            false => "protect their",
        };
        let mut text = format!(
            "{} of {} {verb} clients from forged answers ({})",
            grouped(protected),
            self.subject(),
            percent(by_count)
        );
        if let Some(share) = by_weight {
            text += &format!(", with {} of the weight", percent(share));
            if let unweighted @ 1.. = known.count - known.weighted {
                let have = counted(unweighted, "resolver has", "resolvers have");
                text += &format!(" ({have} no weight)");
            }
        }
        let others = ProtectionLevel::KNOWN[1..].iter().filter_map(|&level| {
            let count = self.get(level).count;
            (count > 0).then(|| format!("{} {}", grouped(count), level.label().to_lowercase()))
        });
        text += &match Vec::from_iter(others) {
            others if others.is_empty() => ".".into(),
            others => format!(". The rest: {}.", listed(&others)),
        };
        text.extend(self.left_out().map(|sentence| format!(" {sentence}")));
        Some(text)
    }

    /// How many the shares leave out for want of a verdict.
    pub fn left_out(&self) -> Option<String> {
        let unknown =
            Some(self.get(ProtectionLevel::Unknown)).filter(|unknown| unknown.count > 0)?;
        let weight = unknown
            .weight_share_of(self.measured())
            .filter(|_| self.known().count > 0);
        Some(format!(
            "That leaves out {} whose protection is not known{}.",
            grouped(unknown.count),
            weight.map_or(String::new(), |share| format!(
                ", with {} of all the weight",
                percent(share)
            ))
        ))
    }

    /// What a cause means, and how many have it that count in no share.
    pub fn cause_remark(&self, cause: Cause) -> String {
        let [all, known] = self.with_cause(cause);
        match all.count - known.count {
            0 => cause.summary().into(),
            more => format!(
                "{} (and {} without a verdict)",
                cause.summary(),
                grouped(more)
            ),
        }
    }
}

impl WeightedShare {
    pub fn describe(self) -> String {
        let rest = match self.covered < 1.0 {
            true => format!(
                ", among the ISPs that have a verdict, which have {} of the weight",
                percent(self.covered)
            ),
            false => String::new(),
        };
        format!("By weight it is {}{rest}.", percent(self.share))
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
