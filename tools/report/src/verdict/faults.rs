//! Whether faults held the load back, which a wider window would not mend.

use super::Evidence;
use super::limit::SHORTFALL;
use crate::number::fraction;

/// How long a call holds its place in the window, at least, by default.
const TIMEOUT_NS: u64 = 1_000_000_000;
const JUKEBOX_WAIT_NS: u64 = 5_000_000;

impl Evidence<'_> {
    pub(super) fn faults_explain_limit(&self) -> bool {
        let measured = self.measured;
        let down_ns = measured.outages.iter().map(|outage| outage.length_ns).sum();
        let retries = self.incidents("jukebox_retry") + self.incidents("grace_retry");
        let held_ns = (self.calls.timed_out.saturating_mul(TIMEOUT_NS))
            .saturating_add(retries.saturating_mul(JUKEBOX_WAIT_NS));
        let places = self.conditions.processes.map_or(self.conditions.window as u64, u64::from);
        let lost = fraction(down_ns, measured.elapsed_ns)
            + fraction(held_ns, measured.elapsed_ns) / places.max(1) as f64;
        // A closed loop has no shortfall to compare with, so there they must cost half its time.
        let missed = if self.is_paced() { self.shortfall() } else { 1.0 };
        lost >= SHORTFALL.max(missed / 2.0)
    }
}

#[cfg(test)]
mod tests {
    use nfsload_engine::Outage;
    use nfsload_rpc::fs::Op;

    use crate::Limit;
    use crate::fixture::{Case, SECOND_NS, all_taking};

    /// A fifth of the calls go unsent, and the server answers the rest as fast as when idle.
    fn limit_with(fault: impl FnOnce(&mut Case)) -> Limit {
        let mut case = Case::paced();
        (case.measured.unsent, case.measured.service) = (25_000, all_taking(12_800_000));
        case.measured.idle_service_ns = Some(12_800_000);
        fault(&mut case);
        case.point().limited_by
    }

    #[test]
    fn the_window_is_not_blamed_for_what_faults_cost() {
        for (scale, limit) in [(1, Limit::Window), (20, Limit::Server)] {
            let (address, length_ns) = ([10, 0, 0, 1].into(), scale * SECOND_NS / 10);
            let outage = Outage { target: 0, address, start_ns: 0, length_ns, ended: true };
            assert_eq!(limit_with(|case| case.measured.outages.push(outage)), limit);
            assert_eq!(limit_with(|case| case.outcomes(Op::Read).timed_out = scale * 10), limit);
            for kind in ["jukebox_retry", "grace_retry"] {
                let retries = [(kind.into(), scale * 2_000)];
                assert_eq!(limit_with(|case| case.measured.incidents = retries.into()), limit);
            }
        }
    }
}
