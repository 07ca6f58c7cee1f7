//! Whether the rate or the latency changed while measuring, by more than chance and enough to
//! matter. The method is described in `docs/statistics.md`.

use std::ops::Range;

use nfsload_engine::{SampleBatch, TrialStats};
use nfsload_study::shift::Shift;

use crate::Finding;
use crate::number::{rate, three_digits, time};

/// Batches are joined until they have this many calls on average.
const FEWEST_CALLS: u64 = 5;
/// No smaller factor between two levels matters.
const MATERIAL: f64 = 1.2;
/// Two stretches of T and U seconds must also differ, in logarithms, by this times √(1/T + 1/U):
/// three standard deviations on a host whose seconds scatter by 20%.
const HOST_NOISE: f64 = 0.6;
/// The least [`Shift::evidence`] that is significant. A queue's wandering seldom gives it.
const EVIDENCE: f64 = 36.0;
/// The same bound as [`HOST_NOISE`], as a multiple of the scatter of the run's own seconds.
const OWN_NOISE: f64 = 6.0;
/// A rate doesn't wander as a queue does, so at this multiple of that it needs no more evidence.
const CLEAR: f64 = 3.0;
/// Either way, the levels must be this many [`Figure::chance`] errors apart.
const FEWEST_ERRORS: f64 = 2.0;
/// A factor this large needs only this many.
const GROSS: f64 = 2.5;
const GROSS_ERRORS: f64 = 6.0;
/// That of M/M/1 at 90% load. More calls in flight are taken to be served side by side.
const LONGEST_QUEUE: f64 = 9.0;

#[derive(Clone, Copy, PartialEq)]
enum Figure {
    Rate,
    Latency,
}

/// One or more batches.
#[derive(Clone, Copy, Default)]
struct Part {
    start_seconds: f64,
    seconds: f64,
    calls: f64,
    latency_sum_us: f64,
}

struct Series {
    figure: Figure,
    parts: Vec<Part>,
    /// Of each part's level.
    logarithms: Vec<f64>,
}

/// Past saturation the latency grows by construction, so only the rate is judged.
pub(crate) fn unsteady(measured: &TrialStats, is_saturated: bool) -> Option<Finding> {
    let change = |figure| Series::of(measured, figure).change();
    let change =
        change(Figure::Rate).or_else(|| change(Figure::Latency).filter(|_| !is_saturated))?;
    let message = format!(
        "{change}. The figures are averages over both. If the server was still settling, raise \
         --warmup. Otherwise look for what changed then, on the server or on this host."
    );
    Some(Finding::new("unsteady", message))
}

impl Series {
    fn of(measured: &TrialStats, figure: Figure) -> Self {
        let (length_ns, batches) = match figure {
            Figure::Rate => measured.service.batches(),
            Figure::Latency => measured.latency().batches(),
        };
        let calls = |it: &SampleBatch| if figure == Figure::Rate { it.completed } else { it.count };
        let for_calls = (FEWEST_CALLS * batches.len() as u64).div_ceil(measured.completed.max(1));
        // A window's replies may come together, once in each service time. The mean would
        // count a backlog at the server too.
        let for_replies = measured.service.quantile_ns(0.1).div_ceil(length_ns.max(1));
        let each = for_calls.max(for_replies).max(1) as usize;
        let seconds = length_ns as f64 * each as f64 / 1e9;
        let part = |(index, joined): (usize, &[SampleBatch])| Part {
            start_seconds: index as f64 * seconds,
            seconds,
            calls: joined.iter().map(calls).sum::<u64>() as f64,
            latency_sum_us: joined.iter().map(|it| it.sum_ns / 1e3).sum(),
        };
        let parts = batches.chunks_exact(each).enumerate().map(part);
        // At first only the quick ones of the measured calls can have ended.
        let ramp_ns = measured.service.quantile_ns(0.99).min(measured.elapsed_ns / 4);
        let is_fair =
            |it: &Part| it.calls > 0.0 && it.start_seconds + seconds / 2.0 >= ramp_ns as f64 / 1e9;
        let parts: Vec<_> = parts.filter(|it| figure == Figure::Rate || is_fair(it)).collect();
        // So that a moment without replies is not infinitely low.
        let floor = if figure == Figure::Rate { figure.level(total(&parts)) / 20.0 } else { 1e-3 };
        let logarithms = parts.iter().map(|&part| (figure.level(part) + floor).ln()).collect();
        Self { figure, parts, logarithms }
    }

    /// In words, if there was one.
    fn change(&self) -> Option<String> {
        let shift = Shift::of(&self.logarithms)?;
        let own_noise = OWN_NOISE * self.scatter_of_seconds(&shift.residuals);
        let ops_per_sec = Figure::Rate.level(total(&self.parts));
        let differ = |sides: [Vec<usize>; 2]| {
            let parts = sides.each_ref().map(|side| total(side.iter().map(|&at| &self.parts[at])));
            let levels = parts.map(|part| self.figure.level(part));
            let [a, b] = sides.map(|side| {
                side.iter().map(|&at| self.logarithms[at]).sum::<f64>() / side.len() as f64
            });
            // A brief stall moves only one of the two kinds of mean.
            let size = (a - b).abs().min((levels[0] / levels[1]).ln().abs());
            let brevity = (1.0 / parts[0].seconds + 1.0 / parts[1].seconds).sqrt();
            let is_material = size > MATERIAL.ln().max(HOST_NOISE * brevity);
            let chances = parts.map(|part| self.figure.chance(part, ops_per_sec));
            let errors = size / chances[0].hypot(chances[1]);
            let is_gross = size > GROSS.ln() && errors > GROSS_ERRORS;
            let is_clear = self.figure == Figure::Rate && size > CLEAR * own_noise * brevity;
            let is_shaped = shift.evidence > EVIDENCE && size > own_noise * brevity;
            let is_significant = is_gross || (is_shaped || is_clear) && errors > FEWEST_ERRORS;
            (is_material && is_significant).then(|| levels.map(|level| self.figure.show(level)))
        };
        let name = if self.figure == Figure::Rate { "rate" } else { "mean latency" };
        let (step, count) = (&shift.step, self.parts.len());
        let rest = (0..count).filter(|at| !step.contains(at)).collect();
        if shift.is_step
            && let Some([inside, outside]) = differ([step.clone().collect(), rest])
        {
            let [from, until] = self.times(step);
            return Some(match (step.start == 0, step.end == count) {
                (true, _) => format!("The {name} went from {inside} to {outside}, {until} in"),
                (_, true) => format!("The {name} went from {outside} to {inside}, {from} in"),
                _ => format!("The {name} was {inside} from {from} to {until}, and else {outside}"),
            });
        }
        shift.extremes.into_iter().find_map(|stretches| {
            let [first, second] = differ(stretches.clone().map(Vec::from_iter))?;
            let [early, late] = stretches.map(|stretch| self.times(&stretch).join(" to "));
            Some(format!("The {name} drifted from {first} (at {early}) to {second} (at {late})"))
        })
    }

    /// The standard deviation of a second's mean, if seconds were independent.
    fn scatter_of_seconds(&self, residuals: &[f64]) -> f64 {
        let each = (1.0 / self.parts[0].seconds).round().clamp(1.0, residuals.len() as f64);
        let seconds = residuals.chunks_exact(each as usize);
        let count = seconds.len() as f64;
        let squares: f64 = seconds.map(|it| (it.iter().sum::<f64>() / each).powi(2)).sum();
        // The fit has used up two degrees of freedom.
        (squares / (count - 2.0).max(1.0) * each * self.parts[0].seconds).sqrt()
    }

    fn times(&self, stretch: &Range<usize>) -> [String; 2] {
        let (first, last) = (self.parts[stretch.start], self.parts[stretch.end - 1]);
        [first.start_seconds, last.start_seconds + last.seconds].map(|at| three_digits(at) + "s")
    }
}

impl Figure {
    fn level(self, part: Part) -> f64 {
        match self {
            Self::Rate => part.calls / part.seconds,
            Self::Latency => part.latency_sum_us / part.calls,
        }
    }

    /// The standard error of the level, as a share of it, in an M/M/1 queue that is as long.
    fn chance(self, part: Part, ops_per_sec: f64) -> f64 {
        let in_flight = part.latency_sum_us / 1e6 / part.seconds;
        match self {
            Self::Rate => 1.0 / (ops_per_sec * part.seconds).sqrt(),
            Self::Latency => 2.0 * (in_flight.min(LONGEST_QUEUE) + 1.0) / part.calls.sqrt(),
        }
    }

    fn show(self, level: f64) -> String {
        if self == Self::Rate { format!("{} op/s", rate(level)) } else { time(level) }
    }
}

fn total<'a>(parts: impl IntoIterator<Item = &'a Part>) -> Part {
    parts.into_iter().fold(Part::default(), |sum, part| Part {
        seconds: sum.seconds + part.seconds,
        calls: sum.calls + part.calls,
        latency_sum_us: sum.latency_sum_us + part.latency_sum_us,
        ..sum
    })
}
