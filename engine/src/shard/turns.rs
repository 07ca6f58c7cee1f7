//! The loop, and the kinds of phase that it runs.

use std::marker::PhantomData;

use nfsload_rpc::{Codec, Transport};
use nfsload_workload::{Load, Source};

use super::calls::Purpose;
use super::errand::Errand;
use super::halt::MAX_SLEEP_NS;
use super::lane::Lane;
use super::link::LinkState;
use super::meter::{Counters, Meter};
use super::nfs41::{Goal, has_sessions};
use super::node::Node;
use super::patience::{Patience, SET_UP_NS};
use super::stage::Supplies;
use super::traffic::{Listener, Traffic};
use super::{Halt, Pace, Shard, Unreachable};
use crate::driver::{Driver, WAKE_EARLY_NS, Wait};
use crate::measurement::AddressLoad;
use crate::settings::Poll;
use crate::stats::{Incident, Recorder, Timeline};

const SECOND_NS: u64 = 1_000_000_000;
/// A turn that overstays by this much means that the process was stopped.
const FROZEN_NS: u64 = 200_000_000;
/// More would overflow the socket buffers of many a server, and each loss costs a wait.
const UDP_ERRAND_CALLS: usize = 8;
/// How long calls in flight are awaited after a halt, or from a server that refuses to connect.
const LAST_WAIT_NS: u64 = 3 * SECOND_NS;
/// Asking for dropped datagrams takes a system call for each socket, so it is done once in an
/// interval, this long before its end.
const DROPS_LEAD_NS: u64 = 5_000_000;

pub(super) struct Phase<'a, C, S> {
    driver: &'a mut dyn Driver,
    pub(super) listener: Listener<'a, C, S>,
    pub(super) now_ns: u64,
    is_draining: bool,
    /// When each lane last had a session, in NFSv4.1.
    had_sessions_ns: u64,
    spins: bool,
    /// The driver's count of dropped datagrams, as far as it has been recorded.
    drops: u64,
}

impl<C: Codec, S: Source> Phase<'_, C, S> {
    /// Stages the calls due by `horizon_ns`.
    #[inline]
    pub(super) fn issue(&mut self, horizon_ns: u64) {
        let traffic = &mut self.listener.traffic;
        traffic.worked = false;
        if self.now_ns >= traffic.wire.chores_ns {
            traffic.do_chores(self.driver, self.now_ns);
        }
        let wire = &mut *traffic.wire;
        if has_sessions::<C>() && (wire.supplies.has_control_work || self.now_ns >= wire.control_ns)
        {
            // A drain must end, even if the server never lets a client finish its own business.
            if self.is_draining && wire.lanes.iter().all(|it| it.open_calls == it.control_calls) {
                (wire.supplies.has_control_work, wire.control_ns) = (true, u64::MAX);
            } else {
                wire.serve_clients(self.now_ns);
            }
        }
        traffic.counters.paused_ns += traffic.issue(self.now_ns, horizon_ns);
    }

    /// Enters the kernel once, and waits at most until `limit_ns`.
    #[inline]
    pub(super) fn turn(&mut self, limit_ns: u64) -> Result<(), Unreachable> {
        let traffic = &mut self.listener.traffic;
        traffic.flush(self.driver);
        let due_ns = traffic.paces.iter().map(Pace::wake_ns).min().unwrap_or(u64::MAX);
        // A parked call that is overdue waits for room, and only an event can make that.
        let parked = traffic
            .wire
            .lanes
            .iter()
            .filter_map(|lane| lane.parked.peek().map(|parked| parked.wake_ns));
        let wake_ns = parked
            .filter(|&wake_ns| wake_ns > self.now_ns)
            .chain([
                due_ns.saturating_sub(WAKE_EARLY_NS),
                traffic.wire.chores_ns,
                traffic.wire.control_ns,
                limit_ns,
            ])
            .fold(self.now_ns + MAX_SLEEP_NS, u64::min);
        let wait =
            if self.spins || wake_ns <= self.now_ns { Wait::Poll } else { Wait::Until(wake_ns) };
        traffic.frozen_after_ns = wake_ns.max(self.now_ns) + FROZEN_NS;

        self.driver.turn(wait, &mut self.listener).map_err(|error| Unreachable {
            target: self.listener.traffic.wire.lanes[0].target,
            reason: format!("the driver failed: {error}"),
        })?;
        let before_ns = std::mem::replace(&mut self.now_ns, self.driver.now_ns());
        let traffic = &mut self.listener.traffic;
        let overstay_ns = self.now_ns.saturating_sub(wake_ns.max(before_ns));
        if overstay_ns > FROZEN_NS {
            // A paced lane notices for itself, from its overdue calls.
            traffic.counters.paused_ns += if due_ns == u64::MAX { overstay_ns } else { 0 };
        } else if wait == Wait::Poll && !traffic.worked {
            traffic.counters.idle_polling_ns += self.now_ns - before_ns;
        }
        Ok(())
    }

    pub(super) fn open_calls(&self) -> usize {
        self.listener.traffic.wire.lanes.iter().map(|lane| lane.open_calls).sum()
    }

    fn has_failed(&self) -> bool {
        self.listener.traffic.sources.iter().any(|source| source.failure().is_some())
    }

    fn counters(&self) -> Counters {
        let traffic = &self.listener.traffic;
        Counters {
            now_ns: self.now_ns,
            idle_polling_ns: traffic.counters.idle_polling_ns + self.driver.idle_polling_ns(),
            syscalls: self.driver.syscalls(),
            calls: traffic.wire.supplies.sent().iter().sum(),
            ..traffic.counters
        }
    }

    /// Fails if a target has been out of reach for too long since `start_ns`.
    fn check_targets(&mut self, start_ns: u64) -> Result<(), Unreachable> {
        let wire = &self.listener.traffic.wire;
        for lane in &wire.lanes {
            let silent_ns = lane.silence.length_ns(self.now_ns).min(self.now_ns - start_ns);
            let reason = match &lane.connect_error {
                Some(error) if silent_ns > SET_UP_NS => {
                    format!("cannot connect: {error}")
                }
                _ if silent_ns > self.listener.traffic.patience.silence_ns() => {
                    format!("no reply for {} s", silent_ns / SECOND_NS)
                }
                _ => continue,
            };
            return Err(Unreachable { target: lane.target, reason });
        }
        let lack = |lane: usize| Some((wire.lanes[lane].target, wire.lack_of_sessions(lane)?));
        match (0..wire.lanes.len()).find_map(lack) {
            None => self.had_sessions_ns = self.now_ns,
            Some(_)
                if self.now_ns - self.had_sessions_ns
                    <= self.listener.traffic.patience.silence_ns() => {}
            Some((target, reason)) => return Err(Unreachable { target, reason }),
        }
        Ok(())
    }

    /// Sends nothing new, and waits for the calls in flight until they time out or hope is lost.
    fn drain(&mut self, halt: &Halt) -> Result<(), Unreachable> {
        let start_ns = self.now_ns;
        self.listener.traffic.paces.iter_mut().for_each(|pace| _ = pace.end(0));
        self.is_draining = true;
        while self.open_calls() > 0 {
            let is_gone = |lane: &Lane| lane.open_calls == 0 || lane.connect_error.is_some();
            let hopeless_ns = match self.listener.traffic.wire.lanes.iter().all(is_gone) {
                true => Some(start_ns),
                false => halt.time_ns(self.now_ns),
            };
            if hopeless_ns
                .is_some_and(|since_ns| self.now_ns > since_ns.max(start_ns) + LAST_WAIT_NS)
            {
                break;
            }
            self.issue(self.now_ns);
            if self.open_calls() > 0 {
                self.turn(u64::MAX)?;
            }
        }
        Ok(())
    }

    fn run_errands(&mut self, halt: &Halt) -> Result<(), Unreachable> {
        let start_ns = self.now_ns;
        while halt.time_ns(self.now_ns).is_none() {
            if self.has_failed() {
                halt.call(self.now_ns);
                break;
            }
            self.issue(self.now_ns);
            // A lane with no room was not asked for its calls, so it may not have finished.
            let traffic = &self.listener.traffic;
            let was_asked =
                |(lane, pace): (&Lane, &Pace)| !lane.roomy.is_empty() || pace.limit == 0;
            if self.open_calls() == 0
                && traffic.wire.lanes.iter().zip(&*traffic.paces).all(was_asked)
            {
                break;
            }
            self.turn(u64::MAX)?;
            self.check_targets(start_ns)?;
        }
        self.drain(halt)
    }

    fn record_drops(&mut self) {
        let earlier = std::mem::replace(&mut self.drops, self.driver.dropped_datagrams());
        if let Some(recorder) = &mut self.listener.traffic.recorder {
            recorder.incidents(Incident::SocketBufferDrop, self.drops.saturating_sub(earlier));
        }
    }

    /// Runs until the time that `end_of` picks from the timeline, which a halt may bring forward.
    fn run_until(&mut self, end_of: fn(&Timeline) -> u64, halt: &Halt) -> Result<u64, Unreachable> {
        let is_udp = self.listener.traffic.wire.plan.transport == Transport::Udp;
        let mut drops_recorded_until_ns = 0;
        self.drops = self.driver.dropped_datagrams();
        loop {
            if self.has_failed() {
                halt.call(self.now_ns);
            }
            let recorder =
                self.listener.traffic.recorder.as_deref_mut().expect("a load is recorded");
            if let Some(halt_ns) = halt.time_ns(self.now_ns) {
                recorder.cut_short(halt_ns);
            }
            recorder.advance_to(self.now_ns);
            let (end_ns, mut limit_ns) = (end_of(&recorder.timeline), recorder.interval_end_ns());
            if self.now_ns >= end_ns {
                return Ok(end_ns);
            }
            if is_udp && drops_recorded_until_ns < limit_ns {
                if self.now_ns + DROPS_LEAD_NS < limit_ns {
                    limit_ns -= DROPS_LEAD_NS;
                } else {
                    drops_recorded_until_ns = limit_ns;
                    self.record_drops();
                }
            }
            self.issue(self.now_ns);
            self.turn(limit_ns.min(end_ns))?;
        }
    }

    fn run_load(&mut self, halt: &Halt) -> Result<(), Unreachable> {
        let mut meter = Meter::new();
        let start_ns = self
            .listener
            .traffic
            .recorder
            .as_ref()
            .map_or(0, |recorder| recorder.timeline.start_ns);
        while self.now_ns < start_ns {
            self.turn(start_ns)?;
        }
        for lane in &mut self.listener.traffic.wire.lanes {
            lane.freed_ns = self.now_ns;
        }
        for node in self.listener.traffic.wire.nodes.iter_mut().filter(|node| node.links_up == 0) {
            node.holds_up(self.now_ns);
        }
        self.listener.traffic.purpose = Purpose::WarmUp;
        self.run_until(|timeline| timeline.measure_ns, halt)?;

        meter.start(self.counters());
        let wire = &mut *self.listener.traffic.wire;
        let sent_before = wire.supplies.sent();
        wire.fewest_slots = wire.usable_slots();
        self.listener.traffic.purpose = Purpose::Measured;
        self.listener.traffic.paces.iter_mut().for_each(|pace| pace.start_measuring(self.now_ns));
        let end_ns = self.run_until(|timeline| timeline.end_ns, halt)?;

        // Calls that fell due in the last instants still go out, if there is room.
        self.listener.traffic.paces.iter_mut().for_each(Pace::end_if_closed);
        self.issue(end_ns.saturating_sub(1));
        self.listener.traffic.flush(self.driver);
        let cost = meter.stop(self.counters(), self.spins);
        let sent = self.listener.traffic.wire.supplies.sent();
        let unsent = self.listener.traffic.paces.iter_mut().map(|pace| pace.end(end_ns)).sum();
        self.drain(halt)?;
        self.record_drops();

        let traffic = &mut self.listener.traffic;
        let recorder = traffic.recorder.as_deref_mut().expect("a load is recorded");
        (recorder.totals.unsent, recorder.totals.shards) = (unsent, vec![cost]);
        recorder.totals.wire_calls = Supplies::sent_between(&sent_before, &sent);
        let fewest_slots = traffic.wire.fewest_slots.min(traffic.wire.usable_slots());
        recorder.totals.slots = has_sessions::<C>().then_some(fewest_slots as u64);
        for node in &traffic.wire.nodes {
            let (target, address) = (traffic.wire.lanes[node.lane].target, node.address);
            if let Some(since_ns) = node.down_since_ns(self.now_ns) {
                recorder.outage(target, address, since_ns..self.now_ns, false);
            }
            let (connections, calls) = (node.links, node.measured_calls);
            recorder.totals.add_address(AddressLoad { target, address, connections, calls });
        }
        Ok(())
    }

    fn await_links(&mut self) -> Result<(), Unreachable> {
        let start_ns = self.now_ns;
        loop {
            self.issue(self.now_ns);
            let wire = &self.listener.traffic.wire;
            let on_first_try =
                wire.links.iter().any(|link| link.state != LinkState::Up && link.failures <= 1);
            let has_sessions = (0..wire.lanes.len())
                .all(|lane| wire.lack_of_sessions(lane).is_none())
                && (wire.clients_have_reached(Goal::Serve) || self.now_ns > start_ns + SET_UP_NS);
            if !on_first_try && has_sessions && wire.lanes.iter().all(|lane| lane.links_up > 0) {
                return self.drain(&Halt::default());
            }
            self.turn(u64::MAX)?;
            self.check_targets(start_ns)?;
        }
    }
}

impl<C: Codec> Shard<C> {
    /// Runs `work` as a phase. However that ends, every call ends with it.
    fn phase<S: Source>(
        &mut self,
        (sources, paces): (&mut [S], &mut [Pace]),
        recorder: Option<&mut Recorder>,
        inline_bytes: usize,
        work: impl FnOnce(&mut Phase<'_, C, S>) -> Result<(), Unreachable>,
    ) -> Result<(), Unreachable> {
        let spins = recorder.is_some() && self.wire.plan.poll == Poll::Spin;
        let patience = match recorder {
            Some(_) => Patience::for_load(&self.wire.plan),
            None => Patience::for_set_up(&self.wire.plan),
        };
        let traffic = Traffic {
            patience,
            wire: &mut self.wire,
            sources,
            paces,
            recorder,
            purpose: Purpose::Upkeep,
            inline_bytes,
            counters: Counters::default(),
            worked: false,
            frozen_after_ns: u64::MAX,
            codec: PhantomData,
        };
        let listener = Listener { readers: &mut self.readers, traffic };
        let now_ns = self.driver.now_ns();
        let mut phase = Phase {
            now_ns,
            driver: &mut *self.driver,
            listener,
            spins,
            drops: 0,
            is_draining: false,
            had_sessions_ns: now_ns,
        };
        // The first turn learns of the links that the server closed while the shard was idle.
        let outcome = phase.turn(0).and_then(|()| work(&mut phase));
        let traffic = &mut phase.listener.traffic;
        if traffic.wire.lanes.iter().any(|lane| lane.open_calls > 0) {
            traffic.expire(u64::MAX, phase.now_ns);
        }
        traffic.wire.lanes.iter_mut().for_each(|lane| lane.silence.since_ns = None);
        traffic.wire.links.iter_mut().for_each(|link| link.silence.since_ns = None);
        traffic.wire.nodes.iter_mut().for_each(Node::end_phase);
        outcome
    }

    pub(super) fn errand_phase(
        &mut self,
        mut errands: Vec<Errand<'_>>,
        inline_bytes: usize,
        work: impl FnOnce(&mut Phase<'_, C, Errand<'_>>) -> Result<(), Unreachable>,
    ) -> Result<(), Unreachable> {
        errands.resize_with(self.wire.lanes.len(), || Errand(None));
        let is_udp = self.wire.plan.transport == Transport::Udp;
        let limit = if is_udp { UDP_ERRAND_CALLS } else { usize::MAX };
        let pace = |errand: &Errand<'_>| Pace::limited(if errand.0.is_some() { limit } else { 0 });
        let mut paces: Vec<Pace> = errands.iter().map(pace).collect();
        self.phase((&mut errands, &mut paces), None, inline_bytes, work)
    }

    pub(super) fn await_links(&mut self) -> Result<(), Unreachable> {
        self.errand_phase(Vec::new(), 0, |phase| phase.await_links())
    }

    pub(super) fn drive_errands(
        &mut self,
        sources: &mut [Option<&mut dyn Source>],
        inline_bytes: usize,
        halt: &Halt,
    ) -> Result<(), Unreachable> {
        let errands = sources
            .iter_mut()
            .map(|source| Errand(source.as_mut().map(|source| &mut **source as _)));
        self.errand_phase(errands.collect(), inline_bytes, |phase| phase.run_errands(halt))
    }

    pub(super) fn drive_load(
        &mut self,
        loads: &mut [Load],
        paces: &mut [Pace],
        recorder: &mut Recorder,
        inline_bytes: usize,
        halt: &Halt,
    ) -> Result<(), Unreachable> {
        self.phase((loads, paces), Some(recorder), inline_bytes, |phase| phase.run_load(halt))
    }
}
