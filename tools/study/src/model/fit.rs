//! Fits the model to a curve, and finds how far each parameter can move, with the others refitted,
//! before the fit gets worse than chance explains.

use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, FisherSnedecor};

use super::solver::{Solution, Solver};
use super::{Parameter, Parameters, Sample};

const FEWEST_LOADS: usize = 3;
const MOST_SAMPLES: usize = 1_000;
/// No measured latency is better than this, however well it happens to fit.
const LEAST_NOISE: f64 = 0.005;
/// Stands in where there are no more points than parameters.
const UNKNOWN_NOISE: f64 = 0.05;
/// The ratio of a range's ends up to which it determines its parameter.
const WIDEST_RANGE: f64 = 2.0;
/// The most error with which the disks may be left out. On few points an F test accepts anything.
const GOOD_ERROR: f64 = 0.05;
/// Above this, the ranges describe a model that doesn't describe the server.
const POOR_ERROR: f64 = 0.1;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fit {
    /// One for each parameter that was not given.
    pub ranges: Vec<Range>,
    /// The root mean square of the relative errors.
    pub rms_error: f64,
    /// The processor and the delay fit as well without disks, so those were left out.
    pub without_disks: bool,
    /// Over the parameters that were found to fit.
    pub saturation_low_ops_per_sec: f64,
    /// `None` is no bound.
    pub saturation_high_ops_per_sec: Option<f64>,
}

impl Fit {
    /// Such a fit determines no parameter.
    pub fn is_poor(&self) -> bool {
        self.rms_error > POOR_ERROR
    }
}

/// The values that fit, with 95% confidence. `None` is no bound.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Range {
    pub parameter: Parameter,
    pub low: Option<f64>,
    pub high: Option<f64>,
    pub determined: bool,
}

/// The parameters that are not `free` keep their `given` values.
pub fn fit(
    samples: &[Sample],
    given: Parameters,
    free: &[Parameter],
) -> Result<(Parameters, Fit), String> {
    check(samples)?;
    let solver = Solver::new(samples);
    let mut search = Search::new(&solver, given, free.to_vec());
    // One slow disk can pass for the processor, so disks must earn their place.
    let (of_disks, others): (Vec<_>, Vec<_>) = free.iter().partition(|free| free.is_of_disks());
    let rms_error = |squares: f64| (squares / samples.len() as f64).sqrt();
    let (mut doubts_disks, mut without_disks) = (false, false);
    if of_disks.len() == 3 {
        let plain = Parameters { disk_us: 0.0, disks: 1.0, cache_bytes: 0.0, ..given };
        let plain = Search::new(&solver, plain, others);
        doubts_disks = plain.best().squares <= search.most_squares(of_disks.len());
        without_disks = doubts_disks && rms_error(plain.best().squares) <= GOOD_ERROR;
        if without_disks {
            search = plain;
        }
    }
    let Solution { parameters, squares } = search.best();
    let saturation = parameters.saturation_ops_per_sec();
    if saturation <= solver.highest_load {
        return Err(format!(
            "the model would saturate at {saturation:.0} op/s, but the data reaches {:.0}; change \
             or leave out the parameters that you gave, or leave out the highest load",
            solver.highest_load
        ));
    }
    let mut saturations = vec![saturation];
    let ranges = free.iter().map(|&parameter| search.range(parameter, &mut saturations)).collect();
    let highest = saturations.iter().copied().fold(0.0, f64::max);
    let mut fit = Fit {
        ranges,
        rms_error: rms_error(squares),
        without_disks,
        saturation_low_ops_per_sec: saturations.into_iter().fold(saturation, f64::min),
        saturation_high_ops_per_sec: (highest < 100.0 * solver.highest_load).then_some(highest),
    };
    let is_poor = fit.is_poor();
    for range in &mut fit.ranges {
        range.determined &= !(is_poor || doubts_disks && range.parameter.is_of_disks());
    }
    Ok((parameters, fit))
}

fn check(samples: &[Sample]) -> Result<(), String> {
    let is_sane = |value: f64| (1e-6..=1e12).contains(&value);
    if let Some(odd) = samples.iter().find(|it| !is_sane(it.ops_per_sec) || !is_sane(it.latency_us))
    {
        return Err(format!(
            "{:?} op/s at {:?} µs can't be a point of a curve; correct it or leave it out",
            odd.ops_per_sec, odd.latency_us
        ));
    }
    let mut loads: Vec<_> = samples.iter().map(|sample| sample.ops_per_sec).collect();
    loads.sort_by(f64::total_cmp);
    loads.dedup();
    match (loads.len(), samples.len()) {
        (loads @ ..FEWEST_LOADS, _) => Err(format!(
            "a fit needs at least {FEWEST_LOADS} different loads, and there are {loads}; about \
             ten, from a light load to near saturation, are best"
        )),
        (_, count) if count > MOST_SAMPLES => {
            Err(format!("{count} points are too many for a fit; keep {MOST_SAMPLES} at most"))
        }
        _ => Ok(()),
    }
}

struct Search<'a> {
    solver: &'a Solver<'a>,
    free: Vec<Parameter>,
    starts: Vec<Parameters>,
    /// Where the starts led, the best first.
    minima: Vec<Solution>,
}

impl<'a> Search<'a> {
    fn new(solver: &'a Solver<'a>, given: Parameters, free: Vec<Parameter>) -> Self {
        let mut starts = Vec::new();
        for guess in guesses(solver, given.touched_bytes) {
            let start = free.iter().fold(given, |start, &p| start.with(p, guess.get(p)));
            if !starts.contains(&start) {
                starts.push(start);
            }
        }
        let mut minima: Vec<_> = starts.iter().map(|&start| solver.descend(start, &free)).collect();
        minima.sort_by(|a, b| a.squares.total_cmp(&b.squares));
        minima[0] = solver.descend(minima[0].parameters, &free);
        Self { solver, free, starts, minima }
    }

    fn best(&self) -> Solution {
        self.minima[0]
    }

    /// The worst fit that an F test would accept, with so many more parameters held.
    fn most_squares(&self, held: usize) -> f64 {
        let (squares, held) = (self.best().squares, held as f64);
        let residual_freedom = self.solver.samples.len() as f64 - self.free.len() as f64;
        let allowance = |variance: f64, freedom| {
            let f = FisherSnedecor::new(held, freedom).expect("both are positive");
            held * variance * f.inverse_cdf(0.95)
        };
        let known = |noise: f64| allowance(noise * noise, 1e3);
        if residual_freedom < 1.0 {
            return squares + known(UNKNOWN_NOISE).max(allowance(squares, 1.0));
        }
        squares + allowance(squares / residual_freedom, residual_freedom).max(known(LEAST_NOISE))
    }

    fn range(&self, parameter: Parameter, saturations: &mut Vec<f64>) -> Range {
        let [low, high] = [-1.0, 1.0].map(|direction| {
            let is_fitted = self.free.contains(&parameter);
            is_fitted.then(|| self.bound(parameter, direction, saturations)).flatten()
        });
        // There is no server with less than one disk.
        let low = low.or((parameter == Parameter::Disks && high.is_some()).then_some(1.0));
        let determined = low.zip(high).is_some_and(|(low, high)| high <= WIDEST_RANGE * low);
        Range { parameter, low, high, determined }
    }

    /// The nearest value in `direction` that was found not to fit.
    fn bound(&self, parameter: Parameter, direction: f64, seen: &mut Vec<f64>) -> Option<f64> {
        let most_squares = self.most_squares(1);
        let others: Vec<_> = self.free.iter().copied().filter(|&p| p != parameter).collect();
        let mut refit = |start: Parameters, value: f64| {
            let found = self.solver.descend(start.with(parameter, value), &others);
            let fitting = (found.squares <= most_squares).then_some(found.parameters);
            fitting.inspect(|fitting| seen.push(fitting.saturation_ops_per_sec()))
        };
        let fitting = self.minima.iter().filter(|minimum| minimum.squares <= most_squares);
        let reach = |parameters: &Parameters| direction * parameters.get(parameter);
        let mut inner =
            fitting.map(|it| it.parameters).max_by(|a, b| reach(a).total_cmp(&reach(b)))?;
        let (least, most) = self.solver.bounds(parameter, inner.touched_bytes);
        let mut step = 0.05 * direction;
        let mut outer = loop {
            let value = (inner.get(parameter) * step.exp()).clamp(least, most);
            // A descent from nearby can stall, and would then make the range look narrow.
            let mut starts = [inner].into_iter().chain(self.starts.iter().copied());
            match starts.find_map(|start| refit(start, value)) {
                Some(_) if value == least && direction < 0.0 || value == most => return None,
                Some(found) => (inner, step) = (found, 2.0 * step),
                None => break value,
            }
        };
        for _ in 0..5 {
            let middle = (inner.get(parameter) * outer).sqrt();
            match refit(inner, middle) {
                Some(found) => inner = found,
                None => outer = middle,
            }
        }
        Some(outer)
    }
}

/// Either stage may be the one that saturates, and the cache may fill at any load.
fn guesses(solver: &Solver<'_>, touched_bytes: f64) -> Vec<Parameters> {
    let (load, mut guesses) = (solver.highest_load, Vec::new());
    for (cpu, disk) in [(0.9, 0.3), (0.3, 0.9), (0.9, 0.02)] {
        for cached in [0.05, 0.25, 0.5, 0.8] {
            for disk_us in [0.5 * solver.least_us, solver.most_us] {
                let busy_disks = |disk_us: f64| load * (1.0 - cached) * disk_us / 1e6;
                let disks = (busy_disks(disk_us) / disk).clamp(1.5, 5e3);
                guesses.push(Parameters {
                    service_us: cpu * 1e6 / load,
                    delay_us: solver.least_us / 2.0,
                    disk_us: disk_us.min(disk * disks / busy_disks(1.0)),
                    disks,
                    cache_bytes: cached * load * touched_bytes,
                    touched_bytes,
                });
            }
        }
    }
    guesses
}
