//! The shard's measurement of itself, and of where its calls' time goes.
//!
//! A call is the client's until it leaves and from when its reply arrives. Neither moment is
//! stamped, but each lies within one turn of the loop. So every turn is accounted for, and a tick
//! every few milliseconds reads what takes a system call: the thread's usage, and one socket.

mod sockets;

pub(super) use self::sockets::Sample;
use self::sockets::SocketSampler;
use crate::clock::Usage;
use crate::driver::Telemetry;
use crate::shard_stats::{CallTime, ShardStats};
use crate::transport::ConnectionId;

/// With calls in flight no sleep is longer, or being stopped would look like awaiting the server.
const TICK_NS: u64 = 4_000_000;
/// Time off the CPU is a pause from this length on.
const PAUSE_NS: u64 = 1_000_000;

/// What happened in one turn of the loop.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Turn {
    /// The calls that were handed to the driver, when, and the sum of their send lags.
    pub(super) sent: usize,
    pub(super) sent_ns: u64,
    pub(super) lag_ns: u64,
    /// When the first and the last bytes were in hand, or 0 if none came.
    pub(super) first_read_ns: u64,
    pub(super) last_read_ns: u64,
    pub(super) read_bytes: usize,
    /// How long its replies had waited for a low-water mark, in all.
    pub(super) batched_ns: f64,
    /// Whether it did anything.
    pub(super) worked: bool,
}

impl Turn {
    #[inline]
    pub(super) fn read(&mut self, bytes: usize, now_ns: u64) {
        if self.first_read_ns == 0 {
            self.first_read_ns = now_ns;
        }
        self.last_read_ns = now_ns;
        self.read_bytes += bytes;
    }
}

/// A turn as the loop saw it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Span {
    pub(super) start_ns: u64,
    pub(super) end_ns: u64,
    /// Until when it was allowed to sleep.
    pub(super) sleep_until_ns: Option<u64>,
    /// The calls under way before and after the driver had its turn.
    pub(super) open: [usize; 2],
}

/// Running totals, of which the meter takes the difference.
#[derive(Debug, Clone, Copy, Default)]
struct Reading {
    now_ns: u64,
    usage: Usage,
    idle_correction_ns: i64,
    emulated_ns: [f64; 3],
    syscalls: u64,
    calls: u64,
}

/// Since the last tick.
#[derive(Debug, Clone, Copy, Default)]
struct Tick {
    start_ns: u64,
    usage: Usage,
    /// The account at its start.
    time: CallTime,
    /// By how much turns outlasted their time, where that was long enough for a pause, and the
    /// same summed over the calls under way.
    overstay_ns: u64,
    overstay_call_ns: f64,
    /// The time in which the driver may have slept, and the call time that is the client's if it
    /// never did.
    may_sleep_ns: u64,
    if_awake_ns: f64,
}

#[derive(Default)]
pub(super) struct Meter {
    spins: bool,
    start: Reading,
    tick: Tick,
    /// Replies that are not yet read arrived after this.
    last_read_ns: u64,
    read_bytes: u64,
    idle_polling_ns: u64,
    stats: ShardStats,
    sockets: SocketSampler,
}

impl Meter {
    pub(super) fn new(connections: usize, spins: bool) -> Self {
        Self { spins, sockets: SocketSampler::new(connections), ..Self::default() }
    }

    /// Forgets all that came before. `calls` is how many the shard has sent so far.
    pub(super) fn start(&mut self, driver: &dyn Telemetry, calls: u64, now_ns: u64) {
        self.start = Reading::of(driver, calls, now_ns);
        self.tick = Tick { start_ns: now_ns, usage: self.start.usage, ..Tick::default() };
        (self.last_read_ns, self.read_bytes, self.idle_polling_ns) = (now_ns, 0, 0);
        self.stats = ShardStats::default();
        self.sockets.restart();
    }

    #[inline]
    pub(super) fn next_tick_ns(&self) -> u64 {
        self.tick.start_ns + TICK_NS
    }

    #[inline]
    pub(super) fn account(&mut self, turn: &Turn, span: Span) {
        let Span { start_ns, end_ns, sleep_until_ns, open: [open, still_open] } = span;
        let overstay_ns = end_ns.saturating_sub(sleep_until_ns.unwrap_or(start_ns));
        if overstay_ns > PAUSE_NS {
            self.tick.overstay_ns += overstay_ns;
            self.tick.overstay_call_ns += open as f64 * overstay_ns as f64;
        }
        self.stats.time.total_ns += open as f64 * (end_ns - start_ns) as f64;
        if turn.worked {
            self.account_work(turn, span, open.saturating_sub(still_open));
        } else if sleep_until_ns.is_some() {
            self.tick.may_sleep_ns += end_ns - start_ns;
        } else {
            self.idle_polling_ns += end_ns - start_ns;
        }
        // A turn that found nothing may have been paused just after it looked.
        self.last_read_ns = match turn.first_read_ns {
            0 => sleep_until_ns.unwrap_or(start_ns).min(end_ns),
            first_read_ns => first_read_ns,
        };
    }

    fn account_work(&mut self, turn: &Turn, span: Span, answered: usize) {
        let between = |from_ns: u64, until_ns: u64| until_ns.saturating_sub(from_ns) as f64;
        let entered_ns = turn.sent_ns.max(span.start_ns);
        let [first_read_ns, last_read_ns] = match turn.first_read_ns {
            0 => [span.end_ns; 2],
            // A driver may stamp what it reports with a time before the turn.
            first_ns => [first_ns, turn.last_read_ns].map(|time_ns| time_ns.max(entered_ns)),
        };
        // Replies are taken to answer the oldest calls first.
        let old = span.open[0].saturating_sub(turn.sent);
        let old_answered = answered.min(old) as f64;
        let new_answered = answered as f64 - old_answered;
        // While older calls remain, replies came evenly and waited half the time. If none remains,
        // the server had long been done.
        let emptied = old_answered / old.max(1) as f64;
        let unread = old_answered * (1.0 + emptied * emptied) / 2.0;
        // A call leaves halfway through the sends of its turn.
        let in_driver = unread + (turn.sent as f64 + new_answered) / 2.0;

        let time = &mut self.stats.time;
        let staging_ns = turn.sent as f64 * between(span.start_ns, entered_ns);
        time.total_ns += (turn.lag_ns as f64 - staging_ns).max(0.0)
            - answered as f64 * between(last_read_ns, span.end_ns);
        time.answered += answered as u64;
        time.batched_ns += turn.batched_ns;
        time.client_ns += turn.lag_ns as f64
            + turn.batched_ns
            + unread * between(self.last_read_ns, entered_ns)
            + answered as f64 * between(first_read_ns, last_read_ns);
        let in_driver_ns = in_driver * between(entered_ns, first_read_ns);
        if span.sleep_until_ns.is_some() {
            self.tick.may_sleep_ns += first_read_ns - entered_ns;
            self.tick.if_awake_ns += in_driver_ns;
        } else {
            time.client_ns += in_driver_ns;
        }
        self.read_bytes += turn.read_bytes as u64;
    }

    /// A call was awaited from `sent_ns` to `until_ns`, in vain.
    #[cold]
    pub(super) fn unanswered(&mut self, sent_ns: u64, until_ns: u64) {
        self.stats.time.unanswered += 1;
        self.stats.time.unanswered_ns +=
            until_ns.saturating_sub(sent_ns.max(self.start.now_ns)) as f64;
    }

    pub(super) fn watched_connection(&self) -> ConnectionId {
        self.sockets.connection
    }

    /// `sample` is of the watched one of `connections`, if that is up and has a socket.
    #[cold]
    pub(super) fn tick(
        &mut self,
        driver: &dyn Telemetry,
        (sample, connections): (Option<Sample>, usize),
        now_ns: u64,
    ) {
        self.sockets.add(sample, self.reply_bytes());
        self.sockets.connection %= connections;
        self.close_tick(driver.usage(!self.spins), now_ns);
    }

    fn reply_bytes(&self) -> f64 {
        self.read_bytes as f64 / self.stats.time.answered.max(1) as f64
    }

    /// Divides the time without the CPU into sleep, which is nobody's fault, and the rest.
    fn close_tick(&mut self, usage: Usage, now_ns: u64) {
        let tick = self.tick;
        let used = usage.since(tick.usage);
        let without_cpu_ns = now_ns.saturating_sub(tick.start_ns).saturating_sub(used.cpu_ns);
        let paused_ns = tick.overstay_ns.min(without_cpu_ns);
        let off_cpu_ns = match self.spins {
            true => without_cpu_ns,
            false => used.queued_ns.clamp(paused_ns, without_cpu_ns),
        };
        let asleep = (without_cpu_ns - off_cpu_ns) as f64 / tick.may_sleep_ns.max(1) as f64;
        self.stats.time.client_ns += tick.if_awake_ns * (1.0 - asleep).max(0.0);
        self.stats.off_cpu_ns += off_cpu_ns;
        if paused_ns > PAUSE_NS {
            self.account_pause(paused_ns, now_ns);
        }
        self.tick = Tick { start_ns: now_ns, usage, time: self.stats.time, ..Tick::default() };
    }

    /// A pause may fall between a read and its stamp, and its replies take several turns to read.
    /// So they are taken to have come at the pace that the server has kept so far.
    fn account_pause(&mut self, paused_ns: u64, now_ns: u64) {
        let Tick { time: before, overstay_ns, overstay_call_ns, .. } = self.tick;
        let away_ns = (before.total_ns - before.client_ns).max(0.0) / before.answered.max(1) as f64;
        let (calls, pause_ns) = (overstay_call_ns / overstay_ns as f64, paused_ns as f64);
        let unread_ns = match pause_ns > away_ns {
            true => pause_ns - away_ns / 2.0,
            false => pause_ns * pause_ns / away_ns / 2.0,
        };
        let time = &mut self.stats.time;
        time.client_ns = time.client_ns.max(before.client_ns + calls * unread_ns);
        (self.stats.paused_ns, self.last_read_ns) = (self.stats.paused_ns + paused_ns, now_ns);
    }

    pub(super) fn stop(&mut self, driver: &dyn Telemetry, calls: u64, now_ns: u64) -> ShardStats {
        let (start, end) = (self.start, Reading::of(driver, calls, now_ns));
        self.close_tick(end.usage, now_ns);
        let mut stats = self.stats;
        stats.cpu_ns = end.usage.since(start.usage).cpu_ns;
        let idle_ns = (self.idle_polling_ns)
            .saturating_add_signed(end.idle_correction_ns - start.idle_correction_ns);
        stats.busy_ns = (stats.cpu_ns + stats.off_cpu_ns).saturating_sub(idle_ns);
        (stats.syscalls, stats.calls) = (end.syscalls - start.syscalls, end.calls - start.calls);
        let [held_ns, waited_ns, fetch_ns] =
            [0, 1, 2].map(|at| end.emulated_ns[at] - start.emulated_ns[at]);
        stats.time.client_ns = (stats.time.client_ns + waited_ns).min(stats.time.total_ns);
        (stats.time.emulated_ns, stats.time.emulated_fetch_ns) = (held_ns, fetch_ns);
        self.sockets.apportion(&mut stats.time);
        stats.tcp = self.sockets.totals();
        stats.tcp.min_rtt_ns = driver.min_round_trip_ns().unwrap_or(stats.tcp.min_rtt_ns);
        stats
    }

    /// Calls that were lost while measuring are given up only in the drain.
    pub(super) fn add_unanswered(&self, time: &mut CallTime) {
        (time.unanswered, time.unanswered_ns) =
            (self.stats.time.unanswered, self.stats.time.unanswered_ns);
    }
}

impl Reading {
    fn of(driver: &dyn Telemetry, calls: u64, now_ns: u64) -> Self {
        Self {
            now_ns,
            usage: driver.usage(true),
            idle_correction_ns: driver.idle_correction_ns(),
            emulated_ns: driver.emulated_ns(),
            syscalls: driver.syscalls(),
            calls,
        }
    }
}
