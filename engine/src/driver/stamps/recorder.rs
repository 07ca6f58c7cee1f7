//! From a call's four times to the client's error.

use std::ops::{Range, RangeInclusive};
use std::time::{SystemTime, UNIX_EPOCH};

use super::tracker::{CallTimes, ReplyTimes};
use crate::clock::now_ns;
use crate::stats::Stamps;

/// Time has been set if the clocks are this much further apart than the readings allow.
const STEP_NS: i64 = 500;

#[derive(Default)]
pub(crate) struct StampRecorder {
    stamps: Stamps,
    /// The hand-over times of the calls that count.
    window_ns: Range<u64>,
    /// The kernel's clock less ours. Both are slewed alike, so it changes only if time is set.
    offset_ns: i64,
    offset_since_ns: u64,
}

impl StampRecorder {
    pub(crate) fn start(&mut self, window_ns: Range<u64>) {
        self.window_ns = window_ns;
    }

    pub(crate) fn finish(&mut self) -> Stamps {
        self.window_ns = 0..0;
        std::mem::take(&mut self.stamps)
    }

    pub(super) fn check_clock(&mut self) {
        let bounds = offset_bounds_ns();
        if !(bounds.start() - STEP_NS..=bounds.end() + STEP_NS).contains(&self.offset_ns) {
            let tries = (0..16).map(|_| offset_bounds_ns());
            let best = tries.min_by_key(|it| it.end() - it.start()).unwrap_or(bounds);
            (self.offset_ns, self.offset_since_ns) = (best.start().midpoint(*best.end()), now_ns());
        }
    }

    pub(super) fn record(&mut self, call: &CallTimes, reply: &ReplyTimes) {
        if self.window_ns.contains(&call.handed_over_ns) && self.compare(call, reply).is_none() {
            self.stamps.unstamped += 1;
        }
    }

    fn compare(&mut self, call: &CallTimes, reply: &ReplyTimes) -> Option<()> {
        let (start_ns, end_ns) = (call.handed_over_ns, reply.seen_ns);
        let ours = |kernel_ns: u64| kernel_ns.saturating_add_signed(-self.offset_ns);
        let left_ns = ours(call.departure.software_ns?);
        // A stamp from before the hand-over is another call's.
        if call.was_resent || start_ns < self.offset_since_ns || left_ns < start_ns {
            return None;
        }
        // The stamp of a batch's end can be later than the reply to its first call.
        let stamped_ns = ours(reply.arrival.software_ns?).min(end_ns).max(start_ns);
        let left_ns = left_ns.min(stamped_ns);
        let came_ns = if reply.is_exact {
            stamped_ns
        } else {
            ours(reply.after_ns).clamp(left_ns, stamped_ns)
        };
        // The card's span lies within the kernel's, unless its ends are from two cards' clocks.
        let on_the_wire_ns = Option::zip(reply.arrival.hardware_ns, call.departure.hardware_ns)
            .and_then(|(came_ns, left_ns)| came_ns.checked_sub(left_ns))
            .filter(|&span_ns| reply.is_exact && span_ns <= came_ns - left_ns);
        let error_ns = |came_ns: u64| {
            end_ns.saturating_sub(start_ns + on_the_wire_ns.unwrap_or(came_ns - left_ns))
        };
        let stamps = &mut self.stamps;
        stamps.send_error.record(left_ns - start_ns, 1);
        stamps.receive_error.record(end_ns.saturating_sub(came_ns), 1);
        stamps.call_error.record(error_ns(came_ns), 1);
        stamps.call_error_as_stamped.record(error_ns(stamped_ns), 1);
        stamps.bounded += u64::from(!reply.is_exact);
        stamps.hardware |= on_the_wire_ns.is_some();
        Some(())
    }
}

fn offset_bounds_ns() -> RangeInclusive<i64> {
    let (before_ns, wall, after_ns) = (now_ns(), SystemTime::now(), now_ns());
    let wall_ns = wall.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as i64;
    wall_ns - after_ns as i64..=wall_ns - before_ns as i64
}
