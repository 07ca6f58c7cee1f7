//! The loop that every phase runs.

use std::marker::PhantomData;

use nfsload_rpc::Codec;
use nfsload_workload::Source;

use super::calls::Purpose;
use super::halt::MAX_SLEEP_NS;
use super::lane::Lane;
use super::meter::{Meter, Span, Turn};
use super::nfs41::has_sessions;
use super::node::Node;
use super::patience::Patience;
use super::traffic::{Listener, Traffic};
use super::{Halt, Pace, Shard, Unreachable};
use crate::driver::{Driver, WAKE_EARLY_NS, Wait};
use crate::settings::Poll;
use crate::stats::Recorder;

/// A turn that overstays by this much means that the process was stopped.
const FROZEN_NS: u64 = 200_000_000;
/// How long calls in flight are awaited after a halt, or from a server that refuses to connect.
const LAST_WAIT_NS: u64 = 3_000_000_000;

pub(super) struct Phase<'a, C, S> {
    pub(super) driver: &'a mut dyn Driver,
    pub(super) listener: Listener<'a, C, S>,
    pub(super) now_ns: u64,
    is_draining: bool,
    /// When each lane last had a session, in NFSv4.1.
    pub(super) had_sessions_ns: u64,
    spins: bool,
    /// The driver's count of dropped datagrams, as far as it has been recorded.
    pub(super) drops: u64,
}

impl<C: Codec, S: Source> Phase<'_, C, S> {
    /// Stages the calls due by `horizon_ns`.
    #[inline]
    pub(super) fn issue(&mut self, horizon_ns: u64) {
        let traffic = &mut self.listener.traffic;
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
        traffic.issue(self.now_ns, horizon_ns);
    }

    /// Enters the kernel once, and waits at most until `limit_ns`.
    #[inline]
    pub(super) fn turn(&mut self, limit_ns: u64) -> Result<(), Unreachable> {
        let open = self.open_calls();
        let traffic = &mut self.listener.traffic;
        traffic.flush(self.driver);
        let is_metered = traffic.recorder.is_some();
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
                if is_metered && open > 0 { traffic.meter.next_tick_ns() } else { u64::MAX },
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
        let start_ns = std::mem::replace(&mut self.now_ns, self.driver.now_ns());
        let (end_ns, open) = (self.now_ns, [open, self.open_calls()]);
        let Listener { readers, traffic } = &mut self.listener;
        let turn = std::mem::take(&mut traffic.turn);
        if is_metered {
            let sleep_until_ns = (wait != Wait::Poll).then_some(wake_ns);
            traffic.meter.account(&turn, Span { start_ns, end_ns, sleep_until_ns, open });
            if end_ns >= traffic.meter.next_tick_ns() {
                traffic.meter.tick(self.driver, &traffic.wire.links, readers, end_ns);
            }
        }
        Ok(())
    }

    pub(super) fn open_calls(&self) -> usize {
        self.listener.traffic.wire.lanes.iter().map(|lane| lane.open_calls).sum()
    }

    pub(super) fn has_failed(&self) -> bool {
        self.listener.traffic.sources.iter().any(|source| source.failure().is_some())
    }

    /// Sends nothing new, and waits for the calls in flight until they time out or hope is lost.
    pub(super) fn drain(&mut self, halt: &Halt) -> Result<(), Unreachable> {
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
}

impl<C: Codec> Shard<C> {
    /// Runs `work` as a phase. However that ends, every call ends with it.
    pub(super) fn phase<S: Source>(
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
            meter: Meter::new(self.wire.links.len(), spins),
            wire: &mut self.wire,
            sources,
            paces,
            recorder,
            purpose: Purpose::Upkeep,
            inline_bytes,
            turn: Turn::default(),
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
}
