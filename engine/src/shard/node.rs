//! One lane's traffic to one of its target's addresses, and when that was an outage.

use std::net::IpAddr;

/// Silence this long is an outage, even if no connection failed.
const OUTAGE_NS: u64 = 1_000_000_000;
/// A reply that comes within this time of a call is taken for its answer.
const PROMPT_NS: u64 = 250_000_000;

pub(super) struct Node {
    pub(super) lane: usize,
    pub(super) address: IpAddr,
    pub(super) is_data_server: bool,
    pub(super) connections: usize,
    pub(super) connections_up: usize,
    pub(super) measured_calls: u64,
    /// Whether it had no connection up and failed to give one, and nothing has been heard since.
    pub(super) has_refused: bool,
    wait: Option<Wait>,
}

/// The time since the first call after the last reply. An older call that is still open shows
/// only that its own reply was lost, as long as others can be sent.
#[derive(Clone, Copy)]
struct Wait {
    since_ns: u64,
    last_call_ns: u64,
    /// The latest stretch in which nothing was asked.
    idle_ns: (u64, u64),
    /// Whether more would have been asked, if that had been possible.
    is_held_up: bool,
}

impl Wait {
    fn starting(now_ns: u64) -> Self {
        let idle_ns = (now_ns, now_ns);
        Self { since_ns: now_ns, last_call_ns: now_ns, idle_ns, is_held_up: false }
    }

    /// A server that answers at once after an idle stretch may have been well all through it.
    fn is_outage(&self, now_ns: u64) -> bool {
        let (idle_start_ns, idle_end_ns) = self.idle_ns;
        let is_prompt = !self.is_held_up && now_ns < idle_end_ns + PROMPT_NS;
        (if is_prompt { idle_start_ns } else { now_ns }) >= self.since_ns + OUTAGE_NS
    }
}

impl Node {
    pub(super) fn new(lane: usize, address: IpAddr) -> Self {
        let (connections, connections_up, measured_calls) = (0, 0, 0);
        Self {
            lane,
            address,
            is_data_server: false,
            connections,
            connections_up,
            measured_calls,
            has_refused: false,
            wait: None,
        }
    }

    pub(super) fn of_a_data_server(lane: usize, address: IpAddr) -> Self {
        Self { is_data_server: true, ..Self::new(lane, address) }
    }

    #[inline]
    pub(super) fn asked(&mut self, now_ns: u64) {
        let wait = self.wait.get_or_insert(Wait::starting(now_ns));
        if now_ns >= wait.last_call_ns + PROMPT_NS {
            wait.idle_ns = (wait.last_call_ns, now_ns);
        }
        wait.last_call_ns = now_ns;
    }

    /// Nothing more can be sent to it until it answers.
    #[inline]
    pub(super) fn holds_up(&mut self, now_ns: u64) {
        self.wait.get_or_insert(Wait::starting(now_ns)).is_held_up = true;
    }

    /// Returns the start of the outage that this reply ends, if it ends one.
    #[inline]
    pub(super) fn heard(&mut self, now_ns: u64) -> Option<u64> {
        let was_down = std::mem::take(&mut self.has_refused) && self.connections_up <= 1;
        self.wait.take().filter(|wait| was_down || wait.is_outage(now_ns)).map(|wait| wait.since_ns)
    }

    /// The start of the outage that it is in.
    pub(super) fn down_since_ns(&self, now_ns: u64) -> Option<u64> {
        let is_down = |wait: &Wait| self.connections_up == 0 || now_ns >= wait.since_ns + OUTAGE_NS;
        self.wait.filter(is_down).map(|wait| wait.since_ns)
    }

    pub(super) fn discount_silence(&mut self, now_ns: u64) {
        if let Some(wait) = self.wait.as_mut().filter(|_| self.connections_up > 0) {
            *wait = Wait { is_held_up: wait.is_held_up, ..Wait::starting(now_ns) };
        }
    }

    pub(super) fn end_phase(&mut self) {
        (self.wait, self.measured_calls) = (None, 0);
    }
}
