//! Whether the server has changed, so that its trials no longer belong on one curve.

use crate::peak::sample::Sample;

/// A noisy host seldom spoils so many trials running.
const RUN: usize = 3;

/// The latest trials are all far on the other side of the limit from where earlier ones put them.
pub(super) fn has_drifted(samples: &[Sample]) -> bool {
    let Some((earlier, latest)) = samples.split_last_chunk::<RUN>() else { return false };
    let from = |rate: f64| earlier.iter().filter(move |old| old.ops_per_sec >= rate);
    let up_to = |rate: f64| earlier.iter().filter(move |old| old.ops_per_sec <= rate);
    let is_slower = |new: &Sample| {
        new.is_far_over()
            && from(new.ops_per_sec).filter(|old| old.passes()).count() >= 2
            && !up_to(new.ops_per_sec).any(Sample::is_far_over)
    };
    let is_faster = |new: &Sample| {
        new.is_far_under()
            && up_to(new.ops_per_sec).filter(|old| old.is_far_over()).count() >= RUN
            && !from(new.ops_per_sec).any(Sample::is_far_under)
    };
    latest.iter().all(is_slower) || latest.iter().all(is_faster)
}
