//! How long calls are awaited, and how often they are sent again.

use nfsload_rpc::fs::Op;

use crate::protocol::Call;
use crate::shard_plan::ShardPlan;

/// Set-up is not what `--timeout` is for, so it waits at least this long.
pub(super) const SET_UP_NS: u64 = 8_000_000_000;
/// Over a reliable transport, a silent target gets this many connections before set-up gives it up.
const SET_UP_TRIES: u64 = 3;
/// Set-up over any other has to get through, whatever is lost.
const SET_UP_RESEND_NS: u64 = 500_000_000;
const SET_UP_RESENDS: u8 = 30;

#[derive(Clone, Copy)]
pub(super) struct TimeoutPolicy {
    timeouts_ns: [u64; Op::COUNT],
    pub(super) shortest_ns: u64,
    pub(super) longest_ns: u64,
    pub(super) resends: u8,
}

impl TimeoutPolicy {
    pub(super) fn for_load(plan: &ShardPlan, is_reliable: bool) -> Self {
        Self::new(plan.timeouts_ns, if is_reliable { 0 } else { plan.retries })
    }

    pub(super) fn for_set_up(plan: &ShardPlan, is_reliable: bool) -> Self {
        let each_try = |timeout_ns: u64| (timeout_ns / SET_UP_TRIES).max(SET_UP_NS);
        match is_reliable {
            true => Self::new(plan.timeouts_ns.map(each_try), 0),
            false => Self::new([SET_UP_RESEND_NS; Op::COUNT], SET_UP_RESENDS),
        }
    }

    fn new(timeouts_ns: [u64; Op::COUNT], resends: u8) -> Self {
        let shortest_ns = timeouts_ns.into_iter().fold(u64::MAX, u64::min);
        let longest_ns = timeouts_ns.into_iter().fold(0, u64::max) * (u64::from(resends) + 1);
        Self { timeouts_ns, shortest_ns, longest_ns, resends }
    }

    /// How long a target may answer nothing before set-up gives it up.
    pub(super) fn silence_ns(&self) -> u64 {
        if self.resends > 0 { self.longest_ns } else { SET_UP_TRIES * self.longest_ns }
    }

    /// How long a call may take, with all its resends.
    pub(super) fn total_ns<S>(&self, call: &Call<S>) -> u64 {
        self.timeouts_ns[call.ticket.op as usize] * (u64::from(self.resends) + 1)
    }

    pub(super) fn last_sent_ns<S>(&self, call: &Call<S>) -> u64 {
        self.deadline_ns(call) - self.timeouts_ns[call.ticket.op as usize]
    }

    /// When the call is next sent again, or given up.
    pub(super) fn deadline_ns<S>(&self, call: &Call<S>) -> u64 {
        call.sent_ns + self.timeouts_ns[call.ticket.op as usize] * (u64::from(call.resends) + 1)
    }
}
