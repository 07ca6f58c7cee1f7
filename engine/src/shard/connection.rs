//! One connection's state.

use crate::shard_plan::MAX_CALL_BYTES;
use crate::socket::Endpoint;
use crate::transport::SendQueue;

/// What a typical call takes, to size a queue for a whole window.
const USUAL_CALL_BYTES: usize = 256;
const MAX_QUEUE_BYTES: usize = 256 << 10;
const FIRST_BACK_OFF_NS: u64 = 5_000_000;
/// Bounds how much longer an outage can seem than it was.
const MAX_BACK_OFF_NS: u64 = 160_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Down {
        retry_ns: u64,
    },
    Connecting {
        deadline_ns: u64,
    },
    /// A server at its limit accepts a connection and then drops or ignores it, so none is
    /// trusted with load until it has answered a NULL.
    Pinging {
        xid: u32,
        deadline_ns: u64,
    },
    Up,
    /// What came on it made no sense, and it is about to be closed.
    Broken,
}

/// For how long an answer has been awaited.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Silence {
    pub(super) since_ns: Option<u64>,
}

impl Silence {
    #[inline]
    pub(super) fn asked(&mut self, now_ns: u64) {
        self.since_ns.get_or_insert(now_ns);
    }

    #[inline]
    pub(super) fn heard(&mut self, now_ns: u64, still_waiting: bool) {
        self.since_ns = still_waiting.then_some(now_ns);
    }

    pub(super) fn length_ns(&self, now_ns: u64) -> u64 {
        self.since_ns.map_or(0, |since_ns| now_ns.saturating_sub(since_ns))
    }
}

pub(super) struct Connection<A, Q> {
    pub(super) lane: usize,
    pub(super) node: usize,
    pub(super) endpoint: Endpoint,
    /// Whether it leads to a data server.
    pub(super) is_data: bool,
    pub(super) auth: A,
    pub(super) state: State,
    /// How often it has been lost since it last stayed up for a while.
    failures: u32,
    pub(super) up_since_ns: u64,
    pub(super) in_flight: usize,
    pub(super) silence: Silence,
    /// For how long calls that were given up have held credits.
    pub(super) overdue: Silence,
    pub(super) queue: Q,
    pub(super) queued_xids: Vec<u32>,
    pub(super) is_sending: bool,
    /// When the transport last stopped holding queued calls back, which is not the client's lag.
    pub(super) unblocked_ns: u64,
    pub(super) queue_was_full: bool,
    /// Whether it is in its lane's `offered`.
    pub(super) is_offered: bool,
    pub(super) write_verifier: Option<u64>,
}

impl<A, Q: SendQueue> Connection<A, Q> {
    pub(super) fn new(
        (lane, node): (usize, usize),
        endpoint: Endpoint,
        auth: A,
        queue: Q,
        depth: usize,
    ) -> Self {
        Self {
            lane,
            node,
            endpoint,
            is_data: false,
            auth,
            state: State::Down { retry_ns: 0 },
            failures: 0,
            up_since_ns: 0,
            in_flight: 0,
            silence: Silence::default(),
            overdue: Silence::default(),
            queue,
            queued_xids: Vec::with_capacity(depth),
            is_sending: false,
            unblocked_ns: 0,
            queue_was_full: false,
            is_offered: false,
            write_verifier: None,
        }
    }

    /// For WRITEs that carry up to `inline_bytes` each.
    pub(super) fn size_queue(&mut self, depth: usize, inline_bytes: usize) {
        let window_bytes = (depth * (USUAL_CALL_BYTES + inline_bytes)).min(MAX_QUEUE_BYTES);
        self.queue.reserve(window_bytes + MAX_CALL_BYTES + inline_bytes);
    }

    #[inline(always)]
    pub(super) fn queue_has_room(&self, inline_bytes: usize) -> bool {
        self.queue.has_room(MAX_CALL_BYTES + inline_bytes)
            && self.queued_xids.len() < self.queued_xids.capacity()
    }

    #[inline]
    pub(super) fn is_up(&self) -> bool {
        self.state == State::Up
    }

    /// Whether it is up, or on its first try since it was.
    pub(super) fn is_worth_awaiting(&self) -> bool {
        self.is_up() || self.failures <= 1
    }

    pub(super) fn came_up(&self) -> bool {
        matches!(self.state, State::Up | State::Broken)
    }

    /// Forgets its calls, and returns when to connect again.
    pub(super) fn go_down(&mut self, now_ns: u64) -> u64 {
        if self.came_up() && now_ns.saturating_sub(self.up_since_ns) > MAX_BACK_OFF_NS {
            self.failures = 0;
        }
        let retry_ns = match self.failures {
            0 => now_ns,
            failures => now_ns + (FIRST_BACK_OFF_NS << (failures - 1).min(16)).min(MAX_BACK_OFF_NS),
        };
        (self.state, self.failures) = (State::Down { retry_ns }, self.failures.saturating_add(1));
        (self.in_flight, self.is_sending, self.silence) = (0, false, Silence::default());
        self.overdue = Silence::default();
        self.queue.clear();
        self.queued_xids.clear();
        retry_ns
    }
}
