//! Control probes: the ordinary probe, sent again to an address that is known to answer it.

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use ipnet::Ipv4Net;
use tracing::warn;

use super::responders::{MOST_PER_HOST, Responders, SilentNetworks};
use crate::input::AddressSet;

/// One control is mixed in after so many packets.
const SPACING: u64 = 150;
/// Beyond the first hundred, so many a second are enough at any rate.
const PER_SECOND: f64 = 50.0;
const FIRST: f64 = 100.0;
/// The least time between controls that were requested.
const REQUEST_INTERVAL: Duration = Duration::from_millis(50);
/// The least time between controls to one address of `--control`.
const NAMED_INTERVAL: Duration = Duration::from_millis(100);
/// After so many, an address of `--control` that never answers is given up, if others do.
const NAMED_TRIES: u32 = 3;
/// How many responders mixed controls leave for the others.
const RESERVE: usize = 64;
/// An address of `--control` counts as this many controls that are left.
const PLENTY: usize = 1024;
/// How many of the latest lost controls a pause keeps away from.
const LOSSES_KEPT: usize = 16;

/// Why a control was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// So many packets have gone since the last.
    Mixed,
    /// So much time has.
    Timed,
    /// Nothing more will be sent until it is back.
    Final,
    /// The survey is paused.
    Paused,
}

/// One control probe.
#[derive(Clone, Copy, Debug)]
pub struct Control {
    pub address: Ipv4Addr,
    pub purpose: Purpose,
    pub sent_at: Instant,
    /// Probes were sent since the control before it.
    pub follows_probes: bool,
    /// Its host was chosen as those of mixed controls are, so their losses compare.
    pub is_typical: bool,
    pub is_answered: bool,
}

/// How much a survey has sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    pub probes: u64,
    /// With the queries of grading.
    pub packets: u64,
}

/// Chooses whom to ask and when, and matches the replies.
pub struct Controls {
    named: Vec<Named>,
    responders: Responders,
    pub silent: SilentNetworks,
    latest_losses: VecDeque<Ipv4Addr>,
    /// How many controls the present pause has had.
    sent_in_pause: u64,
    awaited: VecDeque<Awaited>,
    requested: VecDeque<Purpose>,
    pub is_on: bool,
    pub hosts_heard: u64,
    pub sent: u64,
    pub judged: u64,
    pub last_sent: Instant,
    /// When the latest control that came back was sent.
    pub last_answered: Option<Instant>,
    traffic_at_last: Traffic,
    started: Instant,
}

struct Named {
    address: Ipv4Addr,
    last_sent: Option<Instant>,
    has_answered: bool,
    losses: u32,
}

struct Awaited {
    /// How many it has had, with this one. `None` for an address of `--control`.
    count: Option<usize>,
    control: Control,
}

impl Controls {
    pub fn new(named: &[Ipv4Addr], is_on: bool, now: Instant) -> Self {
        let named = named.iter().filter(|_| is_on).map(|&address| Named {
            address,
            last_sent: None,
            has_answered: false,
            losses: 0,
        });
        Self {
            named: named.collect(),
            responders: Default::default(),
            silent: SilentNetworks::default(),
            latest_losses: VecDeque::new(),
            sent_in_pause: 0,
            awaited: VecDeque::new(),
            requested: VecDeque::new(),
            is_on,
            hosts_heard: 0,
            sent: 0,
            judged: 0,
            last_sent: now,
            last_answered: None,
            traffic_at_last: Traffic::default(),
            started: now,
        }
    }

    /// Notes an address that has just answered.
    pub fn hear(&mut self, address: Ipv4Addr) {
        self.silent.note_answer(address);
        if self.is_on && !self.is_named(address) && !self.responders.has_asked(address) {
            self.hosts_heard += 1;
            self.responders.keep(address, 0);
        }
    }

    /// Sends no more controls to the hosts that are known in a network.
    pub fn forget(&mut self, network: Ipv4Net) {
        self.named.retain(|named| !network.contains(&named.address));
        self.responders.forget(network);
    }

    /// Whether this is an address of `--control`.
    pub fn is_named(&self, address: Ipv4Addr) -> bool {
        self.named.iter().any(|named| named.address == address)
    }

    pub fn has_named(&self) -> bool {
        !self.named.is_empty()
    }

    /// How many more could be sent for a purpose, or at least a thousand.
    pub fn available(&self, purpose: Purpose) -> usize {
        self.responders.controls_left(Self::most_for(purpose)) + PLENTY * self.named.len()
    }

    /// A responder's last control is kept for pauses.
    fn most_for(purpose: Purpose) -> usize {
        match purpose {
            Purpose::Mixed => 2,
            Purpose::Timed | Purpose::Final => MOST_PER_HOST - 1,
            Purpose::Paused => MOST_PER_HOST,
        }
    }

    /// Has one sent soon, whatever the traffic.
    pub fn request(&mut self, purpose: Purpose) {
        self.requested.push_back(purpose);
    }

    pub fn has_requests(&self) -> bool {
        !self.requested.is_empty()
    }

    /// Whether none is to be sent or to come back.
    pub fn is_idle(&self) -> bool {
        self.requested.is_empty() && self.awaited.is_empty()
    }

    pub fn has_traffic_since_last(&self, traffic: Traffic) -> bool {
        traffic != self.traffic_at_last
    }

    /// The address for a control that is due, which is none of `batch`. It counts as sent.
    pub fn take(
        &mut self,
        traffic: Traffic,
        now: Instant,
        excluded: &AddressSet,
        batch: &[Ipv4Addr],
    ) -> Option<Ipv4Addr> {
        let is_due = traffic.packets >= self.traffic_at_last.packets + SPACING
            && (self.sent as f64) < FIRST + PER_SECOND * (now - self.started).as_secs_f64();
        let purpose = match self.requested.front() {
            Some(&purpose) if now >= self.last_sent + REQUEST_INTERVAL => purpose,
            None if is_due => Purpose::Mixed,
            _ => return None,
        };
        self.named.retain(|named| !excluded.contains(named.address));
        let chosen = std::iter::from_fn(|| self.choose(purpose, now))
            .find(|(address, _)| !excluded.contains(*address) && !batch.contains(address));
        if chosen.is_some() || self.named.is_empty() {
            self.requested.pop_front();
        }
        let (address, count) = chosen?;
        let is_typical = !self.is_for_elsewhere(purpose);
        self.sent_in_pause = match purpose {
            Purpose::Paused => self.sent_in_pause + 1,
            _ => 0,
        };
        let control = Control {
            address,
            purpose,
            sent_at: now,
            follows_probes: traffic.probes != self.traffic_at_last.probes,
            is_typical,
            is_answered: false,
        };
        self.awaited.push_back(Awaited { count, control });
        self.sent += 1;
        self.last_sent = now;
        self.traffic_at_last = traffic;
        Some(address)
    }

    /// In a pause, one control in four goes to the user's choice or far from those that were lost, so
    /// that trouble in one network is not taken for trouble here.
    fn is_for_elsewhere(&self, purpose: Purpose) -> bool {
        purpose == Purpose::Paused && self.sent_in_pause.is_multiple_of(4)
    }

    /// A new responder, or else the user's own choice, or else one that has been asked least.
    fn choose(&mut self, purpose: Purpose, now: Instant) -> Option<(Ipv4Addr, Option<usize>)> {
        let is_for_elsewhere = self.is_for_elsewhere(purpose);
        if is_for_elsewhere
            && self.sent_in_pause.is_multiple_of(8)
            && let Some(named) = self.take_named(now)
        {
            return Some((named, None));
        }
        let first_choice = match is_for_elsewhere {
            true => self.responders.take_farthest(&self.latest_losses),
            false => self.responders.take_new(),
        };
        if first_choice.is_none()
            && purpose != Purpose::Paused
            && let Some(named) = self.take_named(now)
        {
            return Some((named, None));
        }
        let reserve = if purpose == Purpose::Mixed {
            RESERVE
        } else {
            0
        };
        match first_choice.or_else(|| self.responders.take_again(Self::most_for(purpose), reserve))
        {
            Some((address, count)) => Some((address, Some(count))),
            None => Some((self.take_named(now)?, None)),
        }
    }

    fn take_named(&mut self, now: Instant) -> Option<Ipv4Addr> {
        let named =
            (self.named.iter_mut().min_by_key(|named| named.last_sent)).filter(|named| {
                named
                    .last_sent
                    .is_none_or(|last| now >= last + NAMED_INTERVAL)
            })?;
        named.last_sent = Some(now);
        Some(named.address)
    }

    /// Notes the reply to a control. Returns whether a control was waiting for it.
    pub fn answer(&mut self, address: Ipv4Addr) -> bool {
        let mut awaited = self.awaited.iter_mut().rev();
        let Some(awaited) =
            awaited.find(|one| one.control.address == address && !one.control.is_answered)
        else {
            return false;
        };
        awaited.control.is_answered = true;
        self.last_answered = self.last_answered.max(Some(awaited.control.sent_at));
        if let Some(named) = self.named.iter_mut().find(|named| named.address == address) {
            named.has_answered = true;
        }
        true
    }

    /// This host's routes forbid the address, so its control shows nothing.
    pub fn withdraw(&mut self, address: Ipv4Addr) {
        self.named.retain(|named| named.address != address);
        if let Some(place) = self
            .awaited
            .iter()
            .rposition(|one| one.control.address == address)
            && let Some(Awaited { control, .. }) = self.awaited.remove(place)
        {
            self.sent -= 1;
            self.requested.push_front(match control.purpose {
                Purpose::Mixed => Purpose::Timed,
                purpose => purpose,
            });
        }
    }

    /// The oldest control, once it is back or was sent before `deadline`.
    pub fn judge(&mut self, deadline: Option<Instant>) -> Option<Control> {
        loop {
            let is_over = |one: &mut Awaited| {
                one.control.is_answered || Some(one.control.sent_at) <= deadline
            };
            let Awaited { count, control } = self.awaited.pop_front_if(is_over)?;
            let address = control.address;
            if !control.is_answered {
                self.latest_losses.truncate(LOSSES_KEPT);
                self.latest_losses.push_front(address);
            }
            match count {
                Some(count) if control.is_answered => self.responders.keep(address, count),
                // It may have gone, and then its next control would be lost too.
                Some(count) => self.responders.keep(address, count.max(MOST_PER_HOST - 1)),
                None if !control.is_answered && self.is_mistaken(address) => continue,
                None => {}
            }
            self.judged += 1;
            return Some(control);
        }
    }

    /// Whether an address of `--control` has never answered, while others have.
    fn is_mistaken(&mut self, address: Ipv4Addr) -> bool {
        let others_answer = self.hosts_heard > 0 || self.last_answered.is_some();
        let Some(named) = self.named.iter_mut().find(|named| named.address == address) else {
            return true;
        };
        if named.has_answered || !others_answer {
            return false;
        }
        named.losses += 1;
        if named.losses == NAMED_TRIES {
            warn!("{address} does not answer, so it is no longer used as a control.");
            self.named.retain(|named| named.address != address);
        }
        true
    }

    /// Gives up on those that are under way, and on their hosts.
    pub fn cancel(&mut self) {
        self.requested.clear();
        self.awaited.clear();
    }

    /// Forgets those that are under way, as their socket closes.
    pub fn restart(&mut self) {
        self.requested.clear();
        self.traffic_at_last = Traffic::default();
        for Awaited { count, control } in std::mem::take(&mut self.awaited) {
            count
                .into_iter()
                .for_each(|count| self.responders.keep(control.address, count));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn no_host_gets_more_than_four_however_often_it_is_heard_and_no_excluded_one_any() {
        let start = Instant::now();
        let mut controls = Controls::new(&[], true, start);
        let excluded = "192.0.2.7".parse().unwrap();
        let mut asked = HashMap::<_, usize>::new();
        for step in 1..200 {
            controls.hear(Ipv4Addr::new(192, 0, 2, step % 10));
            controls.request(Purpose::Paused);
            let now = start + Duration::from_secs(step.into());
            if let Some(address) = controls.take(Traffic::default(), now, &excluded, &[]) {
                *asked.entry(address.octets()[3]).or_default() += 1;
                assert!(controls.answer(address) && !controls.answer(address));
                assert!(controls.judge(None).unwrap().is_answered);
            }
        }
        let others = (0..10).filter(|&host| host != 7);
        assert_eq!(asked, others.map(|host| (host, 4)).collect());
    }

    #[test]
    fn a_named_address_that_never_answers_counts_only_while_nobody_else_does() {
        let start = Instant::now();
        let mut controls = Controls::new(&[Ipv4Addr::new(192, 0, 2, 1)], true, start);
        let mut now = start;
        let mut lose_one = |controls: &mut Controls| {
            now += Duration::from_secs(1);
            controls.request(Purpose::Timed);
            controls.take(Traffic::default(), now, &AddressSet::default(), &[]);
            controls.judge(Some(now)).is_some()
        };
        assert!((0..5).all(|_| lose_one(&mut controls)));
        controls.hosts_heard = 1;
        assert!(!(0..3).any(|_| lose_one(&mut controls)) && !controls.has_named());
    }
}
