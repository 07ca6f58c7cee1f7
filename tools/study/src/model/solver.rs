//! One descent to a local least sum of squares. Parameters and errors are both logarithmic, which
//! keeps the former positive and the latter relative.

use levenberg_marquardt::{LeastSquaresProblem, LevenbergMarquardt};
use nalgebra::{DMatrix, DVector, Dyn, Owned};

use super::{Parameter, Parameters, Sample};

const STEP: f64 = 1e-7;

#[derive(Debug, Clone, Copy)]
pub(super) struct Solution {
    pub(super) parameters: Parameters,
    pub(super) squares: f64,
}

/// The data, and its scale.
pub(super) struct Solver<'a> {
    pub(super) samples: &'a [Sample],
    pub(super) highest_load: f64,
    pub(super) least_us: f64,
    pub(super) most_us: f64,
}

impl<'a> Solver<'a> {
    pub(super) fn new(samples: &'a [Sample]) -> Self {
        let latencies = samples.iter().map(|sample| sample.latency_us);
        Self {
            samples,
            highest_load: samples.iter().map(|sample| sample.ops_per_sec).fold(0.0, f64::max),
            least_us: latencies.clone().fold(f64::INFINITY, f64::min),
            most_us: latencies.fold(0.0, f64::max),
        }
    }

    /// Beyond these, a parameter is as good as zero or infinite.
    pub(super) fn bounds(&self, parameter: Parameter, touched_bytes: f64) -> (f64, f64) {
        let all_bytes = touched_bytes * self.highest_load;
        match parameter {
            Parameter::Disks => (1.0, 1e4),
            Parameter::CacheBytes => (1e-5 * all_bytes, 2.0 * all_bytes),
            _ => (1e-4 * self.least_us.min(1e6 / self.highest_load), 1e3 * self.most_us),
        }
    }

    pub(super) fn descend(&self, start: Parameters, free: &[Parameter]) -> Solution {
        let logs = DVector::from_iterator(free.len(), free.iter().map(|&p| start.get(p).ln()));
        let mut descent = Descent { solver: self, start, free, logs };
        if !free.is_empty() {
            let method = LevenbergMarquardt::new().with_tol(1e-7).with_scale_diag(false);
            descent = method.with_stepbound(0.1).with_patience(25).minimize(descent).0;
        }
        let parameters = descent.parameters(&descent.logs);
        Solution { parameters, squares: self.errors(&parameters).map(|error| error * error).sum() }
    }

    fn errors(&self, parameters: &Parameters) -> impl Iterator<Item = f64> {
        let error = |sample: &Sample| {
            (parameters.latency_us(sample.ops_per_sec, finite_stretch) / sample.latency_us).ln()
        };
        self.samples.iter().map(error)
    }
}

/// Goes on along its tangent past saturation, so that a descent finds its way back from there.
fn finite_stretch(utilization: f64) -> f64 {
    const LEAST_IDLE: f64 = 1e-5;
    match 1.0 - utilization {
        idle if idle >= LEAST_IDLE => 1.0 / idle,
        idle => (2.0 - idle / LEAST_IDLE) / LEAST_IDLE,
    }
}

struct Descent<'a> {
    solver: &'a Solver<'a>,
    start: Parameters,
    free: &'a [Parameter],
    logs: DVector<f64>,
}

impl Descent<'_> {
    fn parameters(&self, logs: &DVector<f64>) -> Parameters {
        self.free.iter().zip(logs).fold(self.start, |parameters, (&parameter, log)| {
            let (least, most) = self.solver.bounds(parameter, parameters.touched_bytes);
            parameters.with(parameter, log.exp().max(least).min(most))
        })
    }

    /// With rows of zeros, if the method would otherwise have fewer equations than unknowns.
    fn errors(&self, logs: &DVector<f64>) -> DVector<f64> {
        let parameters = self.parameters(logs);
        let errors = self.solver.errors(&parameters).chain(std::iter::repeat(0.0));
        let rows = self.solver.samples.len().max(self.free.len());
        DVector::from_iterator(rows, errors.take(rows))
    }
}

impl LeastSquaresProblem<f64, Dyn, Dyn> for Descent<'_> {
    type ResidualStorage = Owned<f64, Dyn>;
    type JacobianStorage = Owned<f64, Dyn, Dyn>;
    type ParameterStorage = Owned<f64, Dyn>;

    fn set_params(&mut self, logs: &DVector<f64>) {
        self.logs.copy_from(logs);
    }

    fn params(&self) -> DVector<f64> {
        self.logs.clone()
    }

    fn residuals(&self) -> Option<DVector<f64>> {
        Some(self.errors(&self.logs))
    }

    fn jacobian(&self) -> Option<DMatrix<f64>> {
        let here = self.errors(&self.logs);
        let column = |index: usize| {
            let mut moved = self.logs.clone();
            moved[index] += STEP;
            (self.errors(&moved) - &here) / STEP
        };
        Some(DMatrix::from_columns(&(0..self.free.len()).map(column).collect::<Vec<_>>()))
    }
}
