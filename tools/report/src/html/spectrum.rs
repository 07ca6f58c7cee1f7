//! Latency by percentile.

use nfsload_study::percentile::fewest_calls;

use super::chart::{Axis, Chart, DataPoint};
use crate::{EncodedHistogram, Latency, Point};

/// 99.999% has five nines.
const MOST_NINES: u32 = 5;
const STEPS_A_NINE: u32 = 10;

pub(super) const HELP: &str = "The time within which a share of the operations ended. Latency \
    counts from when an operation was due, and service time from when it was sent. A line ends \
    where fewer than ten operations lie beyond it.";

pub(super) fn chart() -> Chart {
    Chart::new(Axis::new("Percentile", "nines"), Axis::latency("Time"))
}

pub(super) fn of_latency(point: &Point) -> Vec<DataPoint> {
    // A later version's operations are left out of `ops`, and the rest are not the whole.
    let is_whole = point.operations().map(|(_, op)| op.ok).sum::<u64>() == point.calls.ok;
    of(point.operations().map(|(_, op)| &op.histogram), point.latency_us.filter(|_| is_whole))
}

pub(super) fn of_service(point: &Point) -> Vec<DataPoint> {
    of([&point.service_histogram], point.service_us)
}

fn of<'a>(
    parts: impl IntoIterator<Item = &'a EncodedHistogram>,
    summary: Option<Latency>,
) -> Vec<DataPoint> {
    let Some((all, summary)) = EncodedHistogram::sum(parts).zip(summary) else { return Vec::new() };
    // Not from the minimum, which would squeeze the tail into a corner.
    let nines = (1..=MOST_NINES * STEPS_A_NINE).map(|it| f64::from(it) / f64::from(STEPS_A_NINE));
    let quantile = |nines: f64| 1.0 - 0.1_f64.powf(nines);
    let datum = |nines: f64| {
        let us = all.value_at_quantile(quantile(nines)) as f64 / 1e3;
        // A histogram's bucket may end above the largest sample in it.
        DataPoint::new(nines, us.min(summary.max))
    };
    nines.take_while(|&nines| all.len() >= fewest_calls(quantile(nines))).map(datum).collect()
}

#[cfg(test)]
mod tests {
    use nfsload_engine::Samples;

    use super::*;

    #[test]
    fn a_spectrum_has_the_percentiles_of_its_parts_together_as_far_as_the_calls_support() {
        let spectrum = |calls: u64| {
            let samples = |us: std::ops::Range<u64>| us.map(|us| us * 1_000).collect::<Samples>();
            let parts =
                [1..calls / 2, calls / 2..calls + 1].map(|us| EncodedHistogram::of(&samples(us)));
            serde_json::to_value(of(&parts, Latency::of(&samples(1..calls + 1)))).unwrap()
        };
        for (calls, data) in [(9, 0), (999, 19), (1_000, 20), (10_000, 30), (1_300_000, 50)] {
            assert_eq!(spectrum(calls).as_array().unwrap().len(), data, "{calls} calls");
        }
        let found = spectrum(10_000);
        for (index, us) in [(0, 2_057.0), (9, 9_000.0), (19, 9_900.0), (29, 9_990.0)] {
            assert!((found[index]["y"].as_f64().unwrap() / us - 1.0).abs() < 0.002, "{found}");
        }
    }
}
