//! When one lane's calls are due during a phase.

use nfsload_pacing::Schedule;

#[derive(Debug, Clone)]
pub struct Pace {
    pub(super) kind: Kind,
    /// Lowers the lane's window.
    pub(super) limit: usize,
    /// Whether a due call found no room at the last attempt.
    pub(super) is_blocked: bool,
    /// When room last came after that. Waiting until then was not the client's lateness.
    pub(super) unblocked_ns: u64,
}

#[derive(Debug, Clone)]
pub(super) enum Kind {
    /// A call is due as soon as there is room for it.
    Closed,
    /// Measuring has a schedule of its own, so that it starts without the warm-up's backlog.
    Open { current: Schedule, measured: Option<Schedule> },
    /// No further call is due.
    Over,
}

impl Pace {
    pub fn closed() -> Self {
        Self { kind: Kind::Closed, limit: usize::MAX, is_blocked: false, unblocked_ns: 0 }
    }

    /// A closed loop with at most `calls` in flight.
    pub fn limited(calls: usize) -> Self {
        Self { limit: calls, ..Self::closed() }
    }

    pub fn open(warm_up: Schedule, measured: Schedule) -> Self {
        Self { kind: Kind::Open { current: warm_up, measured: Some(measured) }, ..Self::closed() }
    }

    pub(super) fn start_measuring(&mut self) {
        if let Kind::Open { current, measured } = &mut self.kind
            && let Some(measured) = measured.take()
        {
            *current = measured;
        }
    }

    pub(super) fn end_if_closed(&mut self) {
        if matches!(self.kind, Kind::Closed) {
            self.kind = Kind::Over;
        }
    }

    /// Returns how many calls were due before `end_ns` and never sent.
    pub(super) fn end(&mut self, end_ns: u64) -> u64 {
        match std::mem::replace(&mut self.kind, Kind::Over) {
            Kind::Open { current, .. } => current.backlog_before(end_ns),
            _ => 0,
        }
    }

    /// When the lane must next be served even if nothing is heard.
    #[inline]
    pub(super) fn wake_ns(&self) -> u64 {
        match &self.kind {
            Kind::Open { current, .. } if !self.is_blocked => current.due_ns(),
            _ => u64::MAX,
        }
    }
}
