//! The result of `nfsload surface`.

use nfsload_study::surface::{Factor, Grid, Quadratic};
use serde::{Deserialize, Serialize};

use crate::Peak;

const POOR_FIT_PERCENT: f64 = 25.0;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Surface {
    pub factors: Vec<Factor>,
    /// In the order measured.
    pub samples: Vec<Sample>,
    /// `None` if the samples with a peak don't determine it.
    pub fit: Option<Quadratic>,
    /// The mean absolute error on the samples fitted. `None` if there are no more of them than
    /// terms, when it would be 0 whatever they were.
    pub fit_error_percent: Option<f64>,
    /// The same on the samples held out.
    pub held_out_error_percent: Option<f64>,
    /// For every sample of the grid that has no settled peak, if there is a fit.
    pub predictions: Vec<Prediction>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sample {
    /// One for each factor.
    pub levels: Vec<String>,
    /// It tests the fit, and has no part in it.
    pub held_out: bool,
    pub peak: Option<Peak>,
    /// Why there is no `peak`.
    pub error: Option<String>,
    pub predicted_ops_per_sec: Option<f64>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Prediction {
    pub levels: Vec<String>,
    /// `None` where the fit falls to zero or below.
    pub ops_per_sec: Option<f64>,
}

impl Sample {
    pub fn ops_per_sec(&self) -> Option<f64> {
        self.peak.as_ref()?.found.ops_per_sec
    }

    pub(crate) fn settled_ops_per_sec(&self) -> Option<f64> {
        self.peak.as_ref()?.settled_ops_per_sec()
    }
}

impl Surface {
    pub(crate) fn predicts_poorly(&self) -> bool {
        self.held_out_error_percent.is_some_and(|error| error > POOR_FIT_PERCENT)
    }

    /// Takes each sample's place in the grid with its peak or its error.
    pub fn new(
        factors: &[Factor],
        results: &[(usize, Result<Peak, String>)],
        held_out: &[usize],
    ) -> Self {
        let grid = Grid(factors);
        let levels = |sample| grid.names(sample).into_iter().map(str::to_owned).collect();
        let (tested, fitted): (Vec<_>, Vec<_>) = (results.iter())
            .filter_map(|(at, result)| Some((*at, result.as_ref().ok()?.settled_ops_per_sec()?)))
            .partition(|(sample, _)| held_out.contains(sample));
        let fit = Quadratic::fit(grid, &fitted);
        let predict = |sample| fit.as_ref()?.predict(grid, sample);
        let error = |measured| fit.as_ref()?.error_percent(grid, measured);
        let sample = |(sample, result): &(usize, Result<Peak, String>)| Sample {
            levels: levels(*sample),
            held_out: held_out.contains(sample),
            peak: result.clone().ok(),
            error: result.clone().err(),
            predicted_ops_per_sec: predict(*sample),
        };
        let prediction = |at| Prediction { levels: levels(at), ops_per_sec: predict(at) };
        let mut is_wanted = vec![fit.is_some(); grid.size()];
        fitted.iter().chain(&tested).for_each(|&(sample, _)| is_wanted[sample] = false);
        Self {
            factors: factors.to_vec(),
            samples: results.iter().map(sample).collect(),
            fit_error_percent: error(&fitted).filter(|_| fitted.len() > grid.term_names().len()),
            held_out_error_percent: error(&tested),
            predictions: (0..grid.size()).filter(|&at| is_wanted[at]).map(prediction).collect(),
            fit,
        }
    }
}

#[cfg(test)]
mod tests {
    use nfsload_study::peak::{Cause, Outcome, Reason, Search};

    use super::*;

    /// The search ends on its first rate.
    fn peak_at(rate: f64) -> Peak {
        let mut search = Search::new(Some(1_000.0), None);
        search.start_ops_per_sec = rate;
        let found = search.run(|request| {
            let mut outcome = Outcome::new(request.ops_per_sec <= rate, Cause::Server, 1.0);
            outcome.mean_us = Some(1.0);
            Some(outcome)
        });
        Peak::new(search, found)
    }

    #[test]
    fn held_out_and_failed_samples_have_no_part_in_the_fit() {
        let values = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0];
        let factors =
            [Factor::new("a".into(), values.map(|v| v.to_string()).into(), Some(&values))];
        let mut results: Vec<_> = [(0, 100.0), (2, 300.0), (5, 600.0), (1, 250.0)]
            .map(|(sample, rate)| (sample, Ok(peak_at(rate))))
            .into();
        results.push((3, Err("exit code 1".into())));
        let surface = Surface::new(&factors, &results, &[1]);
        assert_eq!(surface.held_out_error_percent.map(f64::round), Some(20.0));
        assert_eq!(surface.fit_error_percent, None);
        let predicted = surface.predictions.iter().map(|at| at.ops_per_sec.unwrap().round());
        assert_eq!(predicted.collect::<Vec<_>>(), [400.0, 500.0]);
        let json = serde_json::to_string(&surface).unwrap();
        assert_eq!(serde_json::from_str::<Surface>(&json).unwrap(), surface);
        let text = crate::text::surface(&surface);
        assert!(text.contains("20.0%") && text.contains("exit code 1"), "{text}");
    }

    #[test]
    fn a_search_that_ran_out_of_time_or_drifted_has_no_part_in_the_fit() {
        let values = [1.0, 2.0, 3.0, 4.0];
        let factors =
            [Factor::new("a".into(), values.map(|v| v.to_string()).into(), Some(&values))];
        for (reason, remark) in [(Reason::Budget, "out of time"), (Reason::Drifted, "drifted")] {
            let mut peaks = [100.0, 200.0, 300.0, 50.0].map(peak_at);
            (peaks[3].found.reason, peaks[3].found.converged) = (reason, false);
            let results: Vec<_> = peaks.into_iter().map(Ok).enumerate().collect();
            let surface = Surface::new(&factors, &results, &[]);
            assert_eq!(surface.predictions[0].ops_per_sec.map(f64::round), Some(400.0));
            assert!(crate::text::surface(&surface).contains(remark));
        }
    }
}
