//! When a shard lets work gather, so that one system call carries more of it.
//!
//! Replies that trickle in each cost a wake-up, a receive and a send. While the server has a queue,
//! a connection's low-water mark is raised instead, so that several replies share a wake-up.

use nfsload_rpc::fs::Operation;

use crate::settings::Batching;
use crate::shard_plan::ShardPlan;
use crate::transport::{ConnectionId, Transport};

/// One call in this many is a sample of the latency.
pub(super) const SAMPLE_EVERY: u32 = 8;
/// The most of a connection's calls that gather. A reply waits for half of them on average.
const GATHERED_SHARE: f64 = 0.05;
/// However the replies come, no more than this share is added to the latency.
const MOST_ADDED_SHARE: f64 = 0.019;
/// With the latency at this multiple of the idle one, half of the window waits at the server.
const QUEUEING: f64 = 2.0;
/// What gathers must fit the socket's buffer.
const MOST_BYTES: f64 = (128 << 10) as f64;
/// Below this, the timer of a review costs more than a mark saves.
const SHORTEST_REVIEW_NS: u64 = 200_000;
/// At each review, old samples keep this much of their weight.
const FADING: f64 = 0.875;

#[derive(Debug, Clone, Copy, Default)]
struct Mean {
    sum: f64,
    count: f64,
}

impl Mean {
    fn add(&mut self, sum: f64, count: f64) {
        (self.sum, self.count) = (self.sum + sum, self.count + count);
    }

    fn value(self) -> Option<f64> {
        (self.count > 1e-3).then(|| self.sum / self.count)
    }

    fn fade(&mut self) {
        *self = self.value().map_or_else(Self::default, |_| Self {
            sum: FADING * self.sum,
            count: FADING * self.count,
        });
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct Mark {
    /// 0 unless it is raised.
    bytes: usize,
    last_read_ns: u64,
    /// Since it was lowered for a server that had stalled: how many replies it can have held.
    overdue: f64,
}

/// Lazy waking, for `--batch auto`.
#[derive(Debug, Default)]
pub(super) struct Moderation {
    idle_service_ns: f64,
    /// One for each connection, or none while it is off.
    marks: Vec<Mark>,
    /// Service times by operation, then by lane.
    services: Vec<Mean>,
    reply_bytes: Mean,
    /// Since the last review: the replies, and what was added to them in all.
    replies: usize,
    added_ns: f64,
    /// What may still be added, summed over calls.
    credit_ns: f64,
    share: f64,
    review_ns: u64,
    /// From the last review to the next, which bounds how long a mark holds a reply.
    gap_ns: u64,
    is_any_raised: bool,
    /// The replies of the read in progress.
    pub(super) unaccounted: usize,
}

impl Moderation {
    pub(super) fn new(plan: &ShardPlan, idle_service_ns: u64) -> Self {
        let may_gather =
            plan.batching == Batching::Auto && GATHERED_SHARE * plan.depth as f64 >= 2.0;
        if !may_gather || idle_service_ns == 0 {
            return Self { review_ns: u64::MAX, ..Self::default() };
        }
        Self {
            idle_service_ns: idle_service_ns as f64,
            marks: vec![Mark::default(); plan.most_connections()],
            services: vec![Mean::default(); Operation::COUNT + plan.lanes.len()],
            share: 2.0 * MOST_ADDED_SHARE,
            ..Self::default()
        }
    }

    #[inline]
    pub(super) fn is_on(&self) -> bool {
        !self.marks.is_empty()
    }

    #[inline]
    pub(super) fn is_due(&self, now_ns: u64) -> bool {
        now_ns >= self.review_ns
    }

    /// Replies below a mark wake nobody, so a review must.
    #[inline]
    pub(super) fn wake_ns(&self) -> u64 {
        if self.is_any_raised { self.review_ns } else { u64::MAX }
    }

    #[inline(never)]
    pub(super) fn sample(&mut self, op: Operation, lane: usize, service_ns: u64) {
        self.services[op as usize].add(service_ns as f64, 1.0);
        self.services[Operation::COUNT + lane].add(service_ns as f64, 1.0);
    }

    #[inline]
    pub(super) fn received(&mut self, bytes: usize) {
        self.reply_bytes.sum += bytes as f64;
    }

    /// Ends a read. Returns how long its replies waited for the mark, in all.
    #[inline]
    pub(super) fn answered(&mut self, id: ConnectionId, now_ns: u64) -> f64 {
        let replies = std::mem::take(&mut self.unaccounted);
        let Some(mark) = self.marks.get_mut(id) else { return 0.0 };
        let period_ns = now_ns.saturating_sub(std::mem::replace(&mut mark.last_read_ns, now_ns));
        // They came evenly, and the last would have awaited a wake-up anyway.
        let gathered = if mark.bytes > 0 { replies.saturating_sub(1) as f64 / 2.0 } else { 0.0 };
        let waiting = gathered.max(std::mem::take(&mut mark.overdue).min(replies as f64));
        // A review would have ended any longer wait for the mark.
        let period_ns = period_ns.min(2 * self.gap_ns);
        let added_ns = waiting * period_ns as f64;
        (self.replies, self.added_ns) = (self.replies + replies, self.added_ns + added_ns);
        added_ns
    }

    /// Sets each mark for the calls that are in flight on its connection.
    #[inline(never)]
    pub(super) fn review(
        &mut self,
        in_flight: impl Iterator<Item = usize>,
        transport: &mut impl Transport,
        now_ns: u64,
    ) {
        // The bound is to hold for each procedure and each target, so the fastest decides.
        let least = |means: &[Mean]| {
            means.iter().filter_map(|it| it.value()).reduce(f64::min).unwrap_or(0.0)
        };
        let latency_ns = least(&self.services);
        let has_queue =
            least(&self.services[Operation::COUNT..]) >= QUEUEING * self.idle_service_ns;
        self.settle(latency_ns);
        let (reply_bytes, gap_ns) =
            (self.reply_bytes.value().unwrap_or(0.0), latency_ns as u64 / 2);
        let is_wanted = has_queue && self.credit_ns > 0.0 && gap_ns >= SHORTEST_REVIEW_NS;
        self.is_any_raised = false;
        for ((id, mark), calls) in self.marks.iter_mut().enumerate().zip(in_flight) {
            let replies = (self.share * calls as f64).min(MOST_BYTES / reply_bytes).floor();
            let is_stalled = now_ns.saturating_sub(mark.last_read_ns) > gap_ns / 2;
            let gathers = is_wanted && !is_stalled && replies >= 2.0;
            let bytes = if gathers { ((replies - 0.5) * reply_bytes) as usize } else { 0 };
            // Each change takes a system call.
            if bytes.abs_diff(mark.bytes) > mark.bytes / 16 && transport.set_low_water(id, bytes) {
                let held = if is_stalled { mark.bytes as f64 / reply_bytes } else { 0.0 };
                (mark.overdue, mark.bytes) = (held, bytes);
            }
            self.is_any_raised |= mark.bytes > 0;
        }
        self.services.iter_mut().chain([&mut self.reply_bytes]).for_each(Mean::fade);
        self.gap_ns = gap_ns.max(SHORTEST_REVIEW_NS);
        self.review_ns = now_ns + self.gap_ns;
    }

    /// Holds what was added against what was allowed, and steers the one to just under the other.
    fn settle(&mut self, latency_ns: f64) {
        let (replies, added_ns) =
            (std::mem::take(&mut self.replies) as f64, std::mem::take(&mut self.added_ns));
        let earned_ns = replies * MOST_ADDED_SHARE * latency_ns;
        self.reply_bytes.count += replies;
        // Credit from a slow spell is not to be spent in a fast one.
        if replies > 0.0 {
            self.credit_ns = (self.credit_ns + earned_ns - added_ns).min(8.0 * earned_ns);
            let step =
                if self.credit_ns < 4.0 * earned_ns && added_ns > earned_ns { 0.95 } else { 1.01 };
            self.share = (step * self.share).clamp(GATHERED_SHARE / 16.0, GATHERED_SHARE);
        }
    }

    /// For a connection that has closed.
    pub(super) fn forget(&mut self, id: ConnectionId) {
        self.marks.get_mut(id).into_iter().for_each(|mark| *mark = Mark::default());
    }

    /// Lowers every mark, for good.
    pub(super) fn end(&mut self, transport: &mut impl Transport) {
        for (id, _) in self.marks.drain(..).enumerate().filter(|(_, mark)| mark.bytes > 0) {
            transport.set_low_water(id, 0);
        }
        (self.review_ns, self.is_any_raised) = (u64::MAX, false);
    }
}

/// Keeps queued calls back, for `--batch TIME`.
#[derive(Debug, Default)]
pub(super) struct Hold {
    pub(super) length_ns: u64,
    until_ns: Option<u64>,
}

impl Hold {
    pub(super) fn new(batching: Batching) -> Self {
        match batching {
            Batching::UpTo(length) => Self { length_ns: length.as_nanos() as u64, until_ns: None },
            Batching::Auto => Self::default(),
        }
    }

    /// When the queued calls must go, unless that is now. `may_grow` is whether others could join.
    #[inline]
    pub(super) fn until_ns(&mut self, now_ns: u64, may_grow: impl FnOnce() -> bool) -> Option<u64> {
        if self.length_ns > 0 {
            let until_ns = self.until_ns.unwrap_or(now_ns + self.length_ns);
            self.until_ns = (now_ns < until_ns && may_grow()).then_some(until_ns);
        }
        self.until_ns
    }
}
