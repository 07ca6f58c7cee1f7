//! What holds calls up between the shard and the server, from samples of its sockets.
//!
//! One connection is watched for a few ticks, and then the next. A queue holds up all its calls only if
//! it lasts through them, since any busy connection has a queue at some moments.

use crate::driver::SocketState;
use crate::shard_stats::{CallTime, TcpTotals};
use crate::transport::ConnectionId;

const SAMPLES: usize = 5;
/// Hosts add less than this to a round trip, so more is a queue on the path.
const QUEUE_DELAY_NS: u64 = 500_000;
/// Half of what Linux starts with. A smaller window limits even the shortest path.
const SMALL_WINDOW_BYTES: u32 = 32 << 10;
/// A quarter of Linux's least retransmission timeout.
const RECOVERY_SILENCE_NS: u64 = 50_000_000;

#[derive(Debug, Clone, Copy, Default)]
pub(in crate::shard) struct Sample {
    pub now_ns: u64,
    pub socket: SocketState,
    pub in_flight: usize,
    /// The driver holds calls that the socket has not taken.
    pub is_sending: bool,
    /// Part of a reply has been read.
    pub is_within_reply: bool,
    /// Since the last whole reply.
    pub silence_ns: u64,
}

#[derive(Debug, Clone, Copy, Default)]
struct History {
    last: Option<SocketState>,
    widest_peer_window_bytes: u32,
}

#[derive(Default)]
pub(super) struct SocketSampler {
    histories: Vec<History>,
    pub(super) connection: ConnectionId,
    samples: [Sample; SAMPLES],
    taken: usize,
    /// Counts calls where it would hold nanoseconds: those seen, and those in each state.
    seen: CallTime,
    totals: TcpTotals,
    watches: u64,
}

impl SocketSampler {
    pub(super) fn new(connections: usize) -> Self {
        Self { histories: vec![History::default(); connections], ..Self::default() }
    }

    pub(super) fn restart(&mut self) {
        (self.seen, self.totals, self.watches) = Default::default();
    }

    pub(super) fn add(&mut self, sample: Option<Sample>, reply_bytes: f64) {
        if let Some(sample) = sample {
            self.samples[self.taken] = sample;
            self.taken += 1;
            if self.taken < SAMPLES {
                return;
            }
            self.count_segments(sample.socket);
            self.classify(reply_bytes);
        }
        (self.connection, self.taken) = ((self.connection + 1) % self.histories.len(), 0);
    }

    fn count_segments(&mut self, now: SocketState) {
        let history = &mut self.histories[self.connection];
        let widest = self.samples.iter().map(|sample| sample.socket.peer_window_bytes).max();
        history.widest_peer_window_bytes =
            history.widest_peer_window_bytes.max(widest.unwrap_or(0));
        // The counts of a new connection start again.
        let is_same = |last: &SocketState| last.bytes_acked <= now.bytes_acked;
        let last = history.last.replace(now).filter(is_same).unwrap_or(self.samples[0].socket);
        let rise =
            |count: fn(&SocketState) -> u32| u64::from(count(&now).wrapping_sub(count(&last)));
        let totals = &mut self.totals;
        totals.segments_out += rise(|it| it.segments_out);
        totals.segments_in += rise(|it| it.segments_in);
        totals.out_of_order += rise(|it| it.out_of_order);
        totals.retransmits += rise(|it| it.retransmits).saturating_sub(rise(|it| it.spurious));
        self.watches += 1;
        totals.min_rtt_ns += (now.min_rtt_ns as f64 - totals.min_rtt_ns) / self.watches as f64;
    }

    /// Shares out the watched connection's calls.
    fn classify(&mut self, reply_bytes: f64) {
        let (samples, seen) = (&self.samples, &mut self.seen);
        let [first, .., last] = samples;
        let always = |holds: &dyn Fn(&Sample) -> bool| samples.iter().all(holds);
        let mostly = |holds: &dyn Fn(&Sample) -> bool| {
            samples.iter().filter(|sample| holds(sample)).count() >= SAMPLES - 1
        };
        let least = |of: fn(&Sample) -> u64| samples.iter().map(of).min().unwrap_or(0);
        let rise = |of: fn(&SocketState) -> u64| of(&last.socket).saturating_sub(of(&first.socket));
        let length_ns = (last.now_ns - first.now_ns).max(1) as f64;
        let is_too_small = |window_bytes: u32, moved_bytes: u64| {
            let round_trip_bytes = moved_bytes as f64 * last.socket.min_rtt_ns as f64 / length_ns;
            window_bytes < SMALL_WINDOW_BYTES || round_trip_bytes >= f64::from(window_bytes) / 2.0
        };
        let calls = samples.iter().map(|it| it.in_flight).sum::<usize>() as f64 / SAMPLES as f64;
        seen.total_ns += calls;

        // Replies that the last turn left in the socket, and all behind them once they fill its
        // window. Datagrams can't be counted, so there a queue that never empties stands for that.
        let window_bytes = last.socket.receive_window_bytes.max(1).into();
        let mean_bytes = samples.iter().map(|it| f64::from(it.socket.unread_bytes)).sum::<f64>();
        let unread = match 2 * least(|it| it.socket.unread_bytes.into()) >= window_bytes {
            true => calls,
            false => calls.min(mean_bytes / SAMPLES as f64 / reply_bytes.max(1.0)),
        };
        if last.socket.is_udp {
            seen.client_ns += unread;
            return;
        }
        let (calls, received_bytes) = (calls - unread, rise(|it| it.bytes_received));
        let is_small = is_too_small(last.socket.receive_window_bytes, received_bytes);
        *if is_small { &mut seen.receive_buffer_ns } else { &mut seen.client_ns } += unread;

        let awaits_bytes = mostly(&|it| it.is_within_reply);
        let peer_window_bytes = self.histories[self.connection].widest_peer_window_bytes;
        let has_unsent = mostly(&|it| it.socket.unsent_bytes > 0);
        let awaits_peer = rise(|it| it.peer_window_limited_ns) > 0
            || !always(&|it| it.socket.peer_window_bytes >= peer_window_bytes / 2);
        let awaits_wire = awaits_bytes && received_bytes > 0 || has_unsent && !awaits_peer;
        let queue_ns = least(|it| it.socket.rtt_ns.saturating_sub(it.socket.min_rtt_ns));

        if mostly(&|it| it.is_sending)
            && rise(|it| it.send_buffer_limited_ns) as f64 > length_ns / 4.0
        {
            seen.send_buffer_ns += calls;
        } else if mostly(&|it| it.is_sending && it.socket.unsent_bytes == 0) {
            seen.client_ns += calls;
        } else if awaits_bytes && is_small {
            seen.receive_buffer_ns += calls;
        } else if has_unsent
            && awaits_peer
            && is_too_small(peer_window_bytes, rise(|it| it.bytes_acked))
        {
            seen.peer_buffer_ns += calls;
        } else if awaits_wire && queue_ns > QUEUE_DELAY_NS {
            seen.congested_ns += calls;
        } else if awaits_wire
            || last.silence_ns > RECOVERY_SILENCE_NS
            || mostly(&|it| it.socket.is_recovering)
        {
            seen.recovering_ns += calls;
        } else if received_bytes > 0 {
            // A round trip includes the wait for a reply to carry the ACK, which a few times the
            // longest silence bounds. The rest was spent in a queue by every call.
            let silence_ns = samples.iter().map(|it| it.silence_ns).max().unwrap_or(0);
            let queue_ns = queue_ns.saturating_sub(4 * silence_ns + QUEUE_DELAY_NS) as f64;
            let replies = received_bytes as f64 / reply_bytes.max(1.0);
            seen.congested_ns += calls.min(queue_ns * replies / length_ns);
        }
    }

    /// Divides the time that is not yet the client's as the sampled calls were divided.
    pub(super) fn apportion(&self, time: &mut CallTime) {
        let seen = &self.seen;
        let each_ns = (time.total_ns - time.client_ns) / seen.total_ns.max(f64::MIN_POSITIVE);
        let part = |calls: f64| if calls > 0.0 { calls * each_ns } else { 0.0 };
        time.client_ns += part(seen.client_ns);
        time.send_buffer_ns = part(seen.send_buffer_ns);
        time.receive_buffer_ns = part(seen.receive_buffer_ns);
        time.peer_buffer_ns = part(seen.peer_buffer_ns);
        time.congested_ns = part(seen.congested_ns);
        time.recovering_ns = part(seen.recovering_ns);
    }

    pub(super) fn totals(&self) -> TcpTotals {
        self.totals
    }
}
