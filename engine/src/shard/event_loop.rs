//! The loop that every phase runs: [`EventLoop::issue`], then [`EventLoop::turn`].

use nfsload_workload::Source;

use super::batching::{Hold, Moderation};
use super::client::{RpcClient, Stack};
use super::halt::{Halt, MAX_SLEEP_NS};
use super::meter::{Meter, Sample, Span, Turn};
use super::pace::Pace;
use super::receive::Receiver;
use super::scheduler::Scheduler;
use super::timeout_policy::TimeoutPolicy;
use super::wake_lead::WakeLead;
use crate::driver::Wait;
use crate::protocol::{Protocol, Purpose};
use crate::settings::Poll;
use crate::shard_plan::PhaseSizes;
use crate::stats::Recorder;
use crate::transport::{Sizes, Transport};

/// A turn that overstays by this much means that the process was stopped.
const FROZEN_NS: u64 = 200_000_000;
/// How long calls in flight are awaited after a halt, or from a server that refuses to connect.
const LAST_WAIT_NS: u64 = 3_000_000_000;

/// A target stopped answering during work that can't go on without it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Unreachable {
    pub target: usize,
    pub reason: String,
}

pub(super) struct EventLoop<'a, K: Stack, S> {
    pub(super) scheduler: Scheduler<'a, K, S>,
    pub(super) protocol: &'a mut K::Protocol,
    pub(super) transport: &'a mut K::Transport,
    pub(super) now_ns: u64,
    /// When the protocol must next be polled.
    protocol_ns: u64,
    is_draining: bool,
    spins: bool,
    pub(super) hold: Hold,
    wake_lead: WakeLead,
    plaintext: Vec<u8>,
}

impl<K: Stack, S: Source> EventLoop<'_, K, S> {
    /// Runs the timers, and queues the protocol's own calls and then those due by `horizon_ns`.
    #[inline]
    pub(super) fn issue(&mut self, horizon_ns: u64) {
        let Self { scheduler, protocol, transport, now_ns, .. } = self;
        if *now_ns >= scheduler.client.timer_ns {
            scheduler.run_timers(protocol, transport, *now_ns);
        }
        // A drain must end, even if the server never lets the protocol finish its own business.
        let lanes = &scheduler.client.lanes;
        let is_over = self.is_draining && lanes.iter().all(|it| it.open_calls == it.control_calls);
        self.protocol_ns = if is_over { u64::MAX } else { protocol.poll(scheduler, *now_ns) };
        scheduler.issue(protocol, *now_ns, horizon_ns);
        if protocol.has_unsent() {
            self.protocol_ns = protocol.poll(scheduler, *now_ns);
        }
    }

    /// Sends what is queued, waits at most until `limit_ns`, and takes what has come.
    #[inline]
    pub(super) fn turn(&mut self, limit_ns: u64) -> Result<(), Unreachable> {
        let (start_ns, open) = (self.now_ns, self.open_calls());
        let held_until_ns = self.hold.until_ns(start_ns, || self.scheduler.batch_may_grow());
        if held_until_ns.is_none() {
            self.scheduler.flush(self.transport);
        }
        // Their time is counted when they leave, as send lag.
        let held = held_until_ns.map_or(0, |_| self.scheduler.queued_calls());
        let Scheduler { moderation, client, .. } = &mut self.scheduler;
        if moderation.is_due(start_ns) {
            let in_flight = client.connections.iter().map(|connection| connection.in_flight);
            moderation.review(in_flight, self.transport, start_ns);
        }
        let wake_ns = self.wake_ns(open, held_until_ns).min(limit_ns);
        let sleep_until_ns = (!self.spins && wake_ns > start_ns).then_some(wake_ns);
        let wait = sleep_until_ns.map_or(Wait::Poll, Wait::Until);
        let mut receiver = Receiver {
            scheduler: &mut self.scheduler,
            protocol: self.protocol,
            plaintext: &mut self.plaintext,
            frozen_after_ns: wake_ns.max(start_ns) + FROZEN_NS,
        };
        self.transport.turn(wait, &mut receiver).map_err(|error| Unreachable {
            target: self.scheduler.client.lanes[0].target,
            reason: format!("the driver failed: {error}"),
        })?;
        if let Some((lane, reason)) = self.protocol.failure() {
            let target = self.scheduler.client.lanes[*lane].target;
            return Err(Unreachable { target, reason: reason.clone() });
        }
        self.now_ns = self.transport.telemetry().now_ns();
        let open = [open, self.open_calls()].map(|calls| calls.saturating_sub(held));
        self.account(Span { start_ns, end_ns: self.now_ns, sleep_until_ns, open });
        Ok(())
    }

    #[inline]
    fn wake_ns(&mut self, open_calls: usize, held_until_ns: Option<u64>) -> u64 {
        let Scheduler { client, paces, recorder, meter, moderation, .. } = &self.scheduler;
        let due_ns = paces.iter().map(Pace::wake_ns).min().unwrap_or(u64::MAX);
        // Calls that fall due while others are held can't leave any sooner than those.
        let due_wake_ns = self.wake_lead.wake_ns(held_until_ns.unwrap_or(due_ns));
        let tick_ns =
            if recorder.is_some() && open_calls > 0 { meter.next_tick_ns() } else { u64::MAX };
        let parked = client.lanes.iter().filter_map(|lane| Some(lane.parked.peek()?.wake_ns));
        // A parked call that is overdue waits for room, and only an event can make that.
        (parked.filter(|&wake_ns| wake_ns > self.now_ns))
            .chain([due_wake_ns, moderation.wake_ns(), client.timer_ns, self.protocol_ns, tick_ns])
            .fold(self.now_ns + MAX_SLEEP_NS, u64::min)
    }

    #[inline]
    fn account(&mut self, span: Span) {
        let Scheduler { client, recorder, meter, turn, .. } = &mut self.scheduler;
        let turn = std::mem::take(turn);
        if recorder.is_none() {
            return;
        }
        if self.spins && !turn.worked {
            // It leaves the core to a sibling thread, such as one that takes our interrupts.
            std::hint::spin_loop();
        }
        meter.account(&turn, span);
        if span.end_ns >= meter.next_tick_ns() {
            let (id, telemetry) = (meter.watched_connection(), self.transport.telemetry());
            let connection = &client.connections[id];
            let socket = telemetry.socket_state(id).filter(|_| connection.is_up());
            let sample = socket.map(|socket| Sample {
                now_ns: span.end_ns,
                socket,
                in_flight: connection.in_flight,
                is_sending: connection.is_sending,
                is_within_reply: self.transport.is_within_reply(id),
                silence_ns: connection.silence.length_ns(span.end_ns),
            });
            meter.tick(telemetry, (sample, client.connections.len()), span.end_ns);
        }
    }

    pub(super) fn open_calls(&self) -> usize {
        self.scheduler.client.open_calls()
    }

    pub(super) fn has_failed(&self) -> bool {
        self.scheduler.sources.iter().any(|source| source.failure().is_some())
    }

    /// Sends nothing new, and waits for the calls in flight until they time out or hope is lost.
    pub(super) fn drain(&mut self, halt: &Halt) -> Result<(), Unreachable> {
        let start_ns = self.now_ns;
        self.scheduler.paces.iter_mut().for_each(|pace| _ = pace.end(0));
        self.scheduler.moderation.end(self.transport);
        self.is_draining = true;
        while self.open_calls() > 0 {
            let mut lanes = self.scheduler.client.lanes.iter();
            let are_gone = lanes.all(|lane| lane.open_calls == 0 || lane.connect_error.is_some());
            let hopeless_ns = if are_gone { Some(start_ns) } else { halt.time_ns(self.now_ns) };
            if hopeless_ns.is_some_and(|at_ns| self.now_ns > at_ns.max(start_ns) + LAST_WAIT_NS) {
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

/// A shard between phases.
pub(super) struct ShardState<K: Stack> {
    pub(super) protocol: K::Protocol,
    pub(super) transport: K::Transport,
    pub(super) client: RpcClient<K>,
}

impl<K: Stack> ShardState<K> {
    pub(super) fn size_buffers(&mut self, phase: PhaseSizes) {
        let RpcClient { plan, connections, data, inline_bytes, .. } = &mut self.client;
        *inline_bytes = phase.inline_bytes;
        let sizes = phase.on(plan.depth, plan.read_bytes);
        let pool = data.pool.as_ref().filter(|_| phase.inline_bytes == 0);
        self.transport.size_buffers(&Sizes { pool, ..sizes });
        connections.iter_mut().for_each(|it| it.size_queue(plan.depth, phase.inline_bytes));
    }

    /// Runs `work` as a phase. However that ends, every call ends with it.
    pub(super) fn phase<S: Source>(
        &mut self,
        (sources, paces): (&mut [S], &mut [Pace]),
        recorder: Option<&mut Recorder>,
        inline_bytes: usize,
        work: impl FnOnce(&mut EventLoop<'_, K, S>) -> Result<(), Unreachable>,
    ) -> Result<(), Unreachable> {
        let Self { protocol, transport, client } = self;
        let now_ns = transport.telemetry().now_ns();
        let spins = recorder.is_some() && client.plan.poll == Poll::Spin;
        let policy =
            if recorder.is_some() { TimeoutPolicy::for_load } else { TimeoutPolicy::for_set_up };
        let is_lazy = !spins && paces.iter().all(Pace::is_closed);
        let idle_service_ns =
            recorder.as_ref().filter(|_| is_lazy).map_or(0, |it| it.idle_service_ns);
        let hold =
            if recorder.is_some() { Hold::new(client.plan.batching) } else { Hold::default() };
        let scheduler = Scheduler {
            moderation: Moderation::new(&client.plan, idle_service_ns),
            timeouts: policy(&client.plan, K::Transport::IS_RELIABLE),
            meter: Meter::new(client.plan.most_connections(), spins),
            client,
            sources,
            paces,
            recorder,
            purpose: Purpose::Upkeep,
            inline_bytes,
            turn: Turn::default(),
        };
        let (protocol_ns, is_draining, plaintext) = (u64::MAX, false, Vec::new());
        let mut it = EventLoop {
            scheduler,
            protocol,
            transport,
            now_ns,
            protocol_ns,
            is_draining,
            spins,
            hold,
            wake_lead: WakeLead::new(),
            plaintext,
        };
        // The first turn learns of the connections that the server closed while the shard was idle.
        let outcome = it.turn(0).and_then(|()| work(&mut it));
        it.scheduler.moderation.end(it.transport);
        if it.open_calls() > 0 {
            it.scheduler.expire(it.protocol, u64::MAX, it.now_ns);
        }
        it.scheduler.client.end_phase();
        outcome
    }
}
