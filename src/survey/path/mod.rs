//! Do probes get out, and replies back? Control probes vouch for what was sent before them.
//!
//! ```text
//!             too many are lost,      one comes
//!             or replies have a gap   back soon             the loss is the same
//!  Watching ─────────────▶ Waiting ─────────▶ Testing ─────────────────────────▶ Watching
//!     │                       │ one comes        │ it was the rate, or an outage
//!     │ this host             │ back later       │
//!     └─ cannot send ▶ Blocked ┴─────────────────┴─▶ rewind, perhaps more slowly
//! ```
//!
//! In all but Watching the survey is paused, and only controls are sent. They go to several
//! networks, and if just one of those is silent, the survey goes on without it.

mod elsewhere;
mod gaps;
mod loss;
mod pace;

use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ipnet::Ipv4Net;
use tracing::{debug, info, warn};

use self::elsewhere::{covering, silent_network};
pub use self::gaps::{Gap, GapTest};
use self::loss::{LossTest, lost_among};
use self::pace::{Incident, Pace, Reaction};
use crate::input::AddressSet;
use crate::scan::{Control, Controls, PathRecord, Purpose, Traffic, Walk};
use crate::store::ShardSettings;
use crate::sync::lock;
use crate::text::{self, grouped, percent};

/// Outside pauses, at most one packet in this many is a control probe.
const PACKETS_PER_CONTROL: u64 = 100;
/// While anything is sent, a control goes this often, or more seldom if the controls that are left
/// must last `RATIONED_FOR`.
const INTERVAL: Duration = Duration::from_secs(1);
const RATIONED_FOR: Duration = Duration::from_secs(30);
/// When nothing has been sent for this long, deferred results get a control of their own.
const LULL: Duration = Duration::from_secs(3);
/// If fewer hosts than this fall silent, they may simply have gone.
const FEWEST_HOSTS: u64 = 3;
/// How long sending may be held up before it counts as a fault.
const LONGEST_BLOCK: Duration = Duration::from_secs(1);
/// The least and the most time between controls while none comes back.
const WAITING_INTERVALS: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(30)];
/// If no control came back for this long in a pause, there was an outage.
const OUTAGE: Duration = Duration::from_millis(2500);
/// How many controls measure the loss in a pause, and then the fewest that will do.
const TEST_CONTROLS: usize = 40;
const FEWEST_TEST_CONTROLS: usize = 10;
/// How long a pause lasts if its silence may only mean that some hosts have gone.
const LONGEST_DOUBTFUL_PAUSE: Duration = Duration::from_secs(20);
/// Fewer responders than this may all have gone while the survey was stopped.
const MANY_HOSTS: u64 = 100;
/// The lengths of pauses add up until the survey has worked for this long.
const RECOVERED: Duration = Duration::from_secs(60);

/// What the survey is doing.
pub struct Situation {
    pub traffic: Traffic,
    /// Whether the survey has nothing more to send.
    pub is_ending: bool,
    /// The time of the latest result that waits for a control.
    pub deferred_until: Option<Instant>,
    /// Since when, and why, a sender cannot send.
    pub blocked: Option<(Instant, String)>,
    pub gap: Option<Gap>,
    /// Whether the second look has begun, and whether every pass is over.
    pub has_looked: bool,
    pub scan_is_over: bool,
}

/// Why the survey cannot go on from where it is.
pub enum Setback {
    /// The survey goes back to the last checkpoint that a control vouches for.
    Rewind,
    GiveUp(String),
}

/// Judges the control probes of one shard. The monitor outlasts rewinds.
pub struct PathMonitor {
    pub controls: Arc<Mutex<Controls>>,
    pub record: PathRecord,
    /// Whatever was seen before this time can be believed.
    pub vouched_until: Instant,
    /// The gap that was last probed again.
    pub last_gap: Option<Gap>,
    pub heeds_gaps: bool,
    may_pause: bool,
    walk: Arc<Walk>,
    looks_began: Option<Instant>,
    has_had_answer: bool,
    loss: LossTest,
    pace: Pace,
    pause: Option<Pause>,
    /// How long earlier pauses took, and when the last ended.
    paused_for: (Duration, Instant),
    patience: Duration,
    /// What `record` has counted, and how many controls have been noted.
    counted: (Traffic, u64),
    noted: u64,
    packets_vouched: u64,
    /// How many packets the last step saw, and when that number last grew.
    packets_seen: u64,
    last_traffic: Instant,
}

struct Pause {
    began: Instant,
    cause: String,
    gap: Option<Gap>,
    phase: Phase,
    /// Where the pause's lost controls went.
    lost: Vec<Ipv4Addr>,
}

enum Phase {
    Blocked,
    Waiting {
        since: Instant,
    },
    Testing {
        since: Instant,
        controls: Vec<Control>,
    },
}

impl PathMonitor {
    /// Without `may_pause` the monitor only measures the loss.
    pub fn new(settings: &ShardSettings, walk: Arc<Walk>, may_pause: bool, now: Instant) -> Self {
        let controls = Controls::new(&settings.controls, !settings.no_controls, now);
        Self {
            controls: Arc::new(Mutex::new(controls)),
            record: PathRecord::default(),
            vouched_until: now,
            last_gap: None,
            heeds_gaps: may_pause && !settings.no_controls,
            may_pause,
            walk,
            looks_began: None,
            has_had_answer: false,
            loss: LossTest::default(),
            pace: Pace::new(settings.rate, settings.fixed_rate, now),
            pause: None,
            paused_for: (Duration::ZERO, now),
            patience: settings.patience(),
            counted: Default::default(),
            noted: 0,
            packets_vouched: 0,
            packets_seen: 0,
            last_traffic: now,
        }
    }

    /// Prepares the monitor for a shard that goes on from its stored checkpoint.
    pub fn restart(&mut self, record: PathRecord) {
        let mut controls = lock(&self.controls);
        controls.restart();
        self.counted = (Traffic::default(), controls.sent);
        self.noted = controls.judged;
        self.record = record;
        self.packets_vouched = record.packets;
        self.pause = None;
        self.looks_began = None;
        self.loss.clear();
    }

    pub fn rate(&self) -> u64 {
        self.pace.rate
    }

    pub fn is_paused(&self) -> bool {
        self.pause.is_some()
    }

    /// The gap that the survey has stopped for, and must probe again.
    pub fn take_gap(&mut self) -> Option<Gap> {
        let gap = self.pause.as_mut()?.gap.take()?;
        self.last_gap = Some(gap);
        Some(gap)
    }

    pub fn note(&mut self, control: Control) {
        self.noted += 1;
        self.has_had_answer |= control.is_answered;
        self.record.looks_vouched |= control.is_answered
            && self
                .looks_began
                .is_some_and(|began| control.sent_at >= began);
        match (&mut self.pause, control.purpose) {
            (Some(pause), Purpose::Paused) => {
                pause
                    .lost
                    .extend((!control.is_answered).then_some(control.address));
                if let Phase::Testing { since, controls } = &mut pause.phase {
                    controls.extend((control.sent_at >= *since).then_some(control));
                }
            }
            (None, Purpose::Paused) => {}
            (Some(_), _) => _ = self.loss.add(control),
            (None, _) if self.loss.add(control) => self.vouch(control.sent_at),
            (None, _) => {}
        }
    }

    fn vouch(&mut self, until: Instant) {
        let mut controls = self.loss.clear();
        controls.retain(|control| control.follows_probes);
        self.record.controls_counted += controls.len() as u64;
        self.record.controls_lost += lost_among(&controls) as u64;
        self.packets_vouched = self.record.packets;
        self.vouched_until = self.vouched_until.max(until);
    }

    fn go_on_unvouched(&mut self, now: Instant) {
        self.record.unvouched += self.record.packets - self.packets_vouched;
        self.vouch(now);
    }

    /// Brings `record` up to date.
    pub fn count(&mut self, traffic: Traffic) {
        let sent = lock(&self.controls).sent;
        let (traffic_before, sent_before) = std::mem::replace(&mut self.counted, (traffic, sent));
        self.record.packets += traffic.packets - traffic_before.packets;
        self.record.controls_sent = (self.record.controls_sent + sent).saturating_sub(sent_before);
    }

    /// Takes in the latest controls, and asks for more. The main loop calls this several times a
    /// second.
    pub fn step(&mut self, situation: Situation, now: Instant) -> Option<Setback> {
        if situation.traffic.packets > self.packets_seen {
            self.last_traffic = now;
        }
        self.packets_seen = situation.traffic.packets;
        self.count(situation.traffic);
        self.looks_began = self.looks_began.or(situation.has_looked.then_some(now));
        let controls = self.controls.clone();
        let controls = &mut lock(&controls);
        if situation.has_looked && !situation.scan_is_over {
            self.record.silent_networks = self.record.silent_networks.max(controls.silent.count());
        }
        let Some(mut pause) = self.pause.take() else {
            self.watch(controls, situation, now);
            return None;
        };
        let step = self.wait(&mut pause, controls, &situation, now);
        let is_over = matches!(step, Step::NobodyLeft)
            || now - pause.began >= LONGEST_DOUBTFUL_PAUSE.min(self.patience);
        if is_over
            && matches!(step, Step::Stay | Step::NobodyLeft)
            && self.give_up_on_hosts(&pause, controls, now)
        {
            return None;
        }
        let paused_for = self.paused_for.0 + (now - pause.began);
        if !matches!(step, Step::Stay) {
            self.paused_for = (paused_for, now);
        }
        let cause = &pause.cause;
        let setback = match step {
            Step::Stay if paused_for < self.patience => None,
            Step::Stay => Some(Setback::GiveUp(format!(
                "{cause}, for {}",
                text::duration(paused_for)
            ))),
            Step::NobodyLeft => Some(Setback::GiveUp(format!(
                "{cause}, and no address is left to send one to (--control names one)"
            ))),
            Step::Repeat(incident) if self.must_repeat(incident, pause.began, now) => {
                Some(Setback::Rewind)
            }
            Step::Repeat(_) | Step::GoOn => {
                self.vouch(now);
                return None;
            }
        };
        self.pause = Some(pause);
        setback
    }

    /// Ends a pause in which no control came back, if the controls cannot show that the fault is
    /// here: they all went to one network, or to a few hosts that have not answered since the start.
    fn give_up_on_hosts(&mut self, pause: &Pause, controls: &mut Controls, now: Instant) -> bool {
        let before = self
            .loss
            .doubtful
            .iter()
            .filter(|control| !control.is_answered);
        let lost = before
            .map(|control| control.address)
            .chain(pause.lost.iter().copied());
        let Some(network) = covering(lost)
            .filter(|_| matches!(pause.phase, Phase::Waiting { .. }) && !controls.has_named())
        else {
            return false;
        };
        let targets = self.walk.addresses();
        let inside =
            AddressSet::from_ranges([(network.network().into(), network.broadcast().into())]);
        if !self.has_had_answer && controls.hosts_heard < MANY_HOSTS {
            warn!(
                "Going on: the few hosts that answered before no longer do. They may have gone, or the path may be down. --control would tell."
            );
            controls.forget(Ipv4Net::default());
            controls.hosts_heard = 0;
        } else if 2 * targets.within(&inside).len() <= targets.len() {
            warn!(
                "Going on: {network} has stopped answering. No other network has answered yet, so the path may be down. --control would tell."
            );
            self.leave_alone(network, controls, now);
        } else {
            return false;
        }
        controls.cancel();
        self.record.lost_controls_unexplained = true;
        self.loss.doubtful.clear();
        self.go_on_unvouched(now);
        true
    }

    /// Stops asking a network that may be blocking the survey. Its silence would also make gaps.
    fn leave_alone(&mut self, network: Ipv4Net, controls: &mut Controls, now: Instant) {
        controls.forget(network);
        controls.silent.add(network, now);
        self.heeds_gaps = false;
    }

    /// Takes the controls to silent networks out of a pause's test, and out of the doubt before it.
    /// Returns whether a network of the targets was among those.
    fn set_aside_silent(
        &mut self,
        test: &mut Vec<Control>,
        controls: &mut Controls,
        now: Instant,
    ) -> bool {
        let mut has_found = false;
        while let Some(network) = silent_network(test) {
            if network.prefix_len() == 32 && controls.is_named(network.addr()) {
                warn!(
                    "{} has stopped answering, so it is no longer used as a control.",
                    network.addr()
                );
                controls.forget(network);
            } else {
                warn!(
                    "{network} has stopped answering, while other networks answer. It may be blocking the survey, so its addresses get one probe each and nothing more."
                );
                self.leave_alone(network, controls, now);
                has_found = true;
            }
            for list in [&mut *test, &mut self.loss.doubtful] {
                list.retain(|control| !network.contains(&control.address));
            }
        }
        has_found
    }

    fn is_idle(&self, controls: &Controls) -> bool {
        controls.is_idle() && controls.judged == self.noted
    }

    fn watch(&mut self, controls: &mut Controls, situation: Situation, now: Instant) {
        if now > self.paused_for.1 + RECOVERED {
            self.paused_for.0 = Duration::ZERO;
        }
        if self.pace.rise(now) {
            info!(
                "Speeding up to {} packets a second.",
                grouped(self.pace.rate)
            );
        }
        let is_telling = controls.has_named() || controls.hosts_heard >= FEWEST_HOSTS;
        if self.loss.is_alarmed() && !(is_telling && self.may_pause) {
            self.go_on_unvouched(now);
        }
        let waiting = Phase::Waiting { since: now };
        let blocked =
            (situation.blocked.clone()).filter(|&(since, _)| now >= since + LONGEST_BLOCK);
        let trouble = match (blocked, situation.gap) {
            (Some((_, cause)), _) => {
                Some((format!("probes cannot leave ({cause})"), Phase::Blocked))
            }
            _ if self.loss.is_alarmed() => {
                let hint = match controls.hosts_heard == 0 && controls.last_answered.is_none() {
                    true => ", and no address of --control has ever answered",
                    false => "",
                };
                Some((format!("control probes do not come back{hint}"), waiting))
            }
            (_, Some(gap)) => {
                let probes = grouped(gap.probes as u64);
                Some((
                    format!("{probes} probes in a row got no reply, or only SERVFAIL"),
                    waiting,
                ))
            }
            _ => None,
        };
        let Some((cause, phase)) = trouble else {
            return self.request_control(controls, &situation, now);
        };
        warn!("Paused: {cause}. What is in doubt will be measured again.");
        self.pause = Some(Pause {
            began: now,
            cause,
            gap: situation.gap,
            phase,
            lost: Vec::new(),
        });
    }

    fn request_control(&mut self, controls: &mut Controls, situation: &Situation, now: Instant) {
        let available = controls.available(Purpose::Timed) as u32;
        let spare =
            (self.record.packets / PACKETS_PER_CONTROL).saturating_sub(self.record.controls_sent);
        let last = self.loss.doubtful.last();
        let is_suspicious = last.is_some_and(|last| Some(last.sent_at) > controls.last_answered);
        let is_idle = self.is_idle(controls);
        let is_ending = situation.deferred_until > Some(self.vouched_until)
            && (situation.is_ending || now > self.last_traffic + LULL);
        if available == 0
            || (is_ending && spare == 0 && !is_suspicious && !self.loss.would_alarm_at_end())
        {
            if is_idle {
                self.go_on_unvouched(now);
            }
        } else if is_ending {
            if is_idle {
                controls.request(Purpose::Final);
            }
        } else if now >= controls.last_sent + INTERVAL.max(RATIONED_FOR / available)
            && !controls.has_requests()
            // One control is kept for the end of the survey.
            && (is_suspicious || (spare > 1 && controls.has_traffic_since_last(situation.traffic)))
        {
            controls.request(Purpose::Timed);
        }
    }

    fn wait(
        &mut self,
        pause: &mut Pause,
        controls: &mut Controls,
        situation: &Situation,
        now: Instant,
    ) -> Step {
        let available = controls.available(Purpose::Paused);
        match &pause.phase {
            Phase::Blocked if situation.blocked.is_none() => return Step::Repeat(Incident::Local),
            Phase::Blocked => {}
            &Phase::Waiting { since } if controls.last_answered > Some(since) => {
                if controls.last_answered > Some(since + OUTAGE) || available < FEWEST_TEST_CONTROLS
                {
                    return Step::Repeat(Incident::Outage);
                }
                (0..TEST_CONTROLS.min(available)).for_each(|_| controls.request(Purpose::Paused));
                pause.phase = Phase::Testing {
                    since: now,
                    controls: Vec::new(),
                };
            }
            Phase::Waiting { .. } if available == 0 && self.is_idle(controls) => {
                return match self.loss.is_alarmed() {
                    true => Step::NobodyLeft,
                    false => Step::Repeat(Incident::Outage),
                };
            }
            &Phase::Waiting { since } => {
                let [least, most] = WAITING_INTERVALS;
                // When few controls are left, each wait is as long as all the waits before it.
                let interval = match available < TEST_CONTROLS {
                    true => ((now - since) / 2).max(least),
                    false => ((now - since) / 5).clamp(least, most),
                };
                if available > 0 && !controls.has_requests() && now >= controls.last_sent + interval
                {
                    controls.request(Purpose::Paused);
                }
            }
            Phase::Testing { controls: test, .. } if self.is_idle(controls) => {
                let mut test = test.clone();
                if self.set_aside_silent(&mut test, controls, now) {
                    pause.gap = None;
                }
                // The path has failed again.
                if test
                    .iter()
                    .rev()
                    .take(FEWEST_TEST_CONTROLS)
                    .all(|control| !control.is_answered)
                {
                    pause.phase = Phase::Waiting {
                        since: now - OUTAGE.min(now - pause.began),
                    };
                    controls.last_answered = None;
                    return Step::Stay;
                }
                if test.iter().filter(|control| control.is_typical).count() >= FEWEST_TEST_CONTROLS
                {
                    test.retain(|control| control.is_typical);
                }
                return self.conclude(&test, pause.gap.is_some());
            }
            Phase::Testing { .. } => {}
        }
        Step::Stay
    }

    /// Compares the loss during the pause with the loss at full rate.
    fn conclude(&mut self, test: &[Control], has_gap: bool) -> Step {
        self.loss.learn(test);
        let doubtful = &self.loss.doubtful;
        let lost = lost_among(doubtful);
        debug!(
            lost,
            of = doubtful.len(),
            lost_in_pause = lost_among(test),
            of_pause = test.len(),
            "compared the loss"
        );
        let mut amid_traffic = doubtful
            .iter()
            .rev()
            .filter(|control| control.purpose == Purpose::Mixed);
        let has_recovered = (0..3).all(|_| {
            amid_traffic
                .next()
                .is_some_and(|control| control.is_answered)
        });
        // Loss that the rate causes lets some controls through. One unbroken run of losses is an
        // outage.
        let runs = doubtful.chunk_by(|one, next| one.is_answered == next.is_answered);
        let is_scattered = runs.filter(|run| !run[0].is_answered).count() > 1;
        match self.loss.is_explained() {
            true if !has_gap => {
                if let lost @ 1.. = lost_among(test) {
                    let loss = percent(lost as f64 / test.len() as f64);
                    info!(
                        "Going on: {loss} of {} controls were lost even in the pause, so the rate is not the cause.",
                        test.len()
                    );
                }
                Step::GoOn
            }
            false if is_scattered && !has_recovered => Step::Repeat(Incident::Loss {
                delivered: (doubtful.len() - lost + 1) as f64 / (doubtful.len() + 2) as f64,
            }),
            _ => Step::Repeat(Incident::Outage),
        }
    }

    fn must_repeat(&mut self, incident: Incident, began: Instant, now: Instant) -> bool {
        match self.pace.react(incident, began, now) {
            Reaction::Repeat => info!("The path works again."),
            Reaction::RepeatSlower => {
                let rate = self.pace.rate;
                warn!(
                    "Loss grows with the rate. Slowing down to {} packets a second.",
                    grouped(rate)
                );
                self.record.lowest_rate = Some(
                    self.record
                        .lowest_rate
                        .map_or(rate, |lowest| lowest.min(rate)),
                );
                self.loss.is_strict = true;
            }
            Reaction::PutUpWithIt => {
                warn!(
                    "Loss grows with the rate, which may not be lowered. Going on, so the coverage will be low."
                );
                self.loss.put_up_with_loss();
                self.heeds_gaps = false;
                return false;
            }
        }
        self.record.rewinds += 1;
        true
    }
}

/// What the monitor decides after a look at a pause.
enum Step {
    Stay,
    GoOn,
    Repeat(Incident),
    NobodyLeft,
}
