//! Are more control probes lost than usual? This is Page's CUSUM test.

use crate::scan::{Control, Purpose};

/// The loss that is tolerated beyond the usual. The second value holds once the rate has proved to
/// cause loss.
const SLACK: f64 = 0.02;
const STRICT_SLACK: f64 = 0.003;
/// The rise in loss that the test is tuned to.
const RISE: f64 = 0.15;
/// Four losses in a row pass this threshold on a clean path. The threshold grows slowly, so that
/// chance does not pass it in a long run.
const THRESHOLD: f64 = 8.0;
/// At the end no more controls will come, so two losses in a row are enough.
const FINAL_THRESHOLD: f64 = 4.0;
/// This many controls without an alarm end a doubt.
const LONGEST_DOUBT: usize = 100;
/// How many controls the recent loss is averaged over.
const MEMORY: f64 = 200.0;

/// The test for unusual loss. It takes controls in the order in which they were sent.
#[derive(Default)]
pub struct LossTest {
    /// The controls since the last one that left no doubt.
    pub doubtful: Vec<Control>,
    /// The threshold that was passed.
    alarm: Option<f64>,
    pub is_strict: bool,
    score: f64,
    count: u64,
    /// How many controls were lost, and how many sent, of those that show the usual loss.
    usual: (usize, usize),
    recent: f64,
}

impl LossTest {
    /// Returns whether the control vouches for everything that was sent before it.
    pub fn add(&mut self, control: Control) -> bool {
        self.doubtful.push(control);
        self.count += 1;
        let is_final = control.purpose == Purpose::Final;
        let threshold = match is_final {
            true => FINAL_THRESHOLD,
            false => THRESHOLD + (self.count as f64 / 100.0).ln_1p(),
        };
        let before = self.score;
        self.score = self.next_score(before, control);
        if before.max(self.score) >= threshold {
            self.alarm.get_or_insert(threshold);
        }
        self.alarm.is_none()
            && control.is_answered
            && (self.score == 0.0 || is_final || self.doubtful.len() >= LONGEST_DOUBT)
    }

    pub fn is_alarmed(&self) -> bool {
        self.alarm.is_some()
    }

    /// Whether so many controls are lost that a final one would raise the alarm.
    pub fn would_alarm_at_end(&self) -> bool {
        self.score >= FINAL_THRESHOLD
    }

    fn next_score(&self, score: f64, control: Control) -> f64 {
        let (lost, sent) = self.usual;
        let usual = (lost as f64 / sent.max(1) as f64).min(self.recent);
        let slack = if self.is_strict { STRICT_SLACK } else { SLACK };
        let calm = (1.5 * usual + slack).min(0.95);
        let troubled = (calm + RISE).min(0.999);
        let odds = match control.is_answered {
            true => (1.0 - troubled) / (1.0 - calm),
            false => troubled / calm,
        };
        (score + odds.ln()).max(0.0)
    }

    /// Takes the loss among these controls as the usual loss.
    pub fn learn(&mut self, controls: &[Control]) {
        self.usual.0 += lost_among(controls);
        self.usual.1 += controls.len();
        self.recent = self.usual.0 as f64 / self.usual.1.max(1) as f64;
    }

    /// Takes the loss among the doubtful controls as the usual loss, since nothing can be done
    /// about it.
    pub fn put_up_with_loss(&mut self) {
        self.usual = (0, 0);
        self.learn(&self.doubtful.clone());
    }

    /// Whether the loss that is now known to be usual explains the alarm.
    pub fn is_explained(&self) -> bool {
        let threshold = self.alarm.unwrap_or(FINAL_THRESHOLD);
        let mut score = 0.0;
        self.doubtful.iter().all(|&control| {
            score = self.next_score(score, control);
            score < threshold
        })
    }

    /// Starts afresh, and returns the controls that were in doubt.
    pub fn clear(&mut self) -> Vec<Control> {
        self.score = 0.0;
        self.alarm = None;
        for control in &self.doubtful {
            self.recent += (f64::from(!control.is_answered) - self.recent) / MEMORY;
        }
        std::mem::take(&mut self.doubtful)
    }
}

pub fn lost_among(controls: &[Control]) -> usize {
    controls
        .iter()
        .filter(|control| !control.is_answered)
        .count()
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use super::*;

    fn control(is_answered: bool) -> Control {
        Control {
            address: [192, 0, 2, 1].into(),
            purpose: Purpose::Mixed,
            sent_at: Instant::now(),
            follows_probes: true,
            is_typical: true,
            is_answered,
        }
    }

    /// How many controls pass before an alarm, of at most so many.
    fn controls_until_alarm(test: &mut LossTest, loss: f64, most: usize) -> usize {
        let mut random = fastrand::Rng::with_seed(12);
        let is_calm = |_: &usize| {
            if test.add(control(random.f64() >= loss)) {
                test.clear();
            }
            !test.is_alarmed()
        };
        (0..most).take_while(is_calm).count()
    }

    #[test]
    fn an_outage_raises_the_alarm_at_once_and_slight_loss_does_not_in_a_day() {
        assert_eq!(controls_until_alarm(&mut LossTest::default(), 1.0, 100), 3);
        assert!(controls_until_alarm(&mut LossTest::default(), 0.3, 100) < 50);
        let day = 50 * 86_400;
        assert_eq!(
            controls_until_alarm(&mut LossTest::default(), 0.01, day),
            day
        );
    }

    #[test]
    fn loss_that_goes_on_in_a_pause_is_usual_and_hides_no_outage() {
        let mut test = LossTest::default();
        controls_until_alarm(&mut test, 0.2, 1000);
        assert!(test.is_alarmed() && !test.is_explained());
        test.learn(&Vec::from_iter((0..30).map(|count| control(count % 5 > 0))));
        assert!(test.is_explained());
        test.clear();
        assert_eq!(controls_until_alarm(&mut test, 0.2, 10_000), 10_000);
        assert!(controls_until_alarm(&mut test, 1.0, 100) < 50);
    }
}
