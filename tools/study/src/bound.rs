//! An upper limit on the client's part of a mean latency.

use serde::{Deserialize, Serialize};

use crate::Estimate;

/// The mean latency of one trial, and the part of it that passed inside the client.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Split {
    pub latency_us: f64,
    pub client_us: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Bound {
    pub latency_us: Estimate,
    /// What was seen to pass inside the client.
    pub inside_us: Estimate,
    /// No more than the mean of `latency_us`, at which it rules nothing out.
    pub at_most_us: f64,
    /// Of the mean of `latency_us`.
    pub at_most_percent: f64,
}

impl Bound {
    /// Takes one entry a round, with `None` for a trial that can't be used.
    ///
    /// A client also changes the time outside itself, by how it spreads and batches calls. So its
    /// part is its latency less the shortest outside time of any setting. Whichever setting that
    /// truly is, its own interval covers it, so the largest upper end needs no correction for
    /// the number of settings.
    pub fn of(chosen: &[Split], others: &[Vec<Option<Split>>]) -> Option<Self> {
        let latency_us = Estimate::of(chosen.iter().map(|split| split.latency_us))?;
        let inside_us = Estimate::of(chosen.iter().map(|split| split.client_us))?;
        let excess = |(ours, other): (&Split, &Option<Split>)| {
            other.map(|other| ours.latency_us - (other.latency_us - other.client_us))
        };
        let at_most_us = others
            .iter()
            .filter_map(|other| Estimate::of(chosen.iter().zip(other).filter_map(excess)))
            .map(Estimate::high)
            .fold(inside_us.high(), f64::max)
            .min(latency_us.mean);
        let at_most_percent = 100.0 * (at_most_us / latency_us.mean);
        Some(Self { latency_us, inside_us, at_most_us, at_most_percent })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The server drifts from round to round, which pairing must cancel.
    fn rounds(outside_us: f64, client_us: f64) -> Vec<Split> {
        let split = |drift_us| Split { latency_us: outside_us + drift_us + client_us, client_us };
        [-40.0, 0.0, 40.0].map(split).into()
    }

    #[test]
    fn the_bound_is_the_time_inside_and_what_another_setting_saves_outside() {
        let other = |outside_us| rounds(outside_us, 70.0).into_iter().map(Some).collect();
        for (others, at_most_us) in [
            (vec![], 20.0),
            (vec![other(500.0), vec![None; 3]], 20.0),
            (vec![other(500.0), other(150.0)], 50.0),
        ] {
            let bound = Bound::of(&rounds(180.0, 20.0), &others).unwrap();
            assert_eq!((bound.at_most_us, bound.at_most_percent), (at_most_us, at_most_us / 2.0));
        }
    }

    #[test]
    fn scatter_widens_it_up_to_the_whole_latency() {
        let bound = |spread_us: f64| {
            let split = |client_us| Split { latency_us: 100.0, client_us };
            Bound::of(&[10.0 - spread_us, 10.0 + spread_us].map(split), &[]).unwrap().at_most_us
        };
        assert!((bound(1.0) - 22.706).abs() < 1e-3);
        assert_eq!(bound(9.0), 100.0);
        let scattered = [(50.0, 1.0), (150.0, 99.0)]
            .map(|(latency_us, client_us)| Split { latency_us, client_us });
        let whole = Bound::of(&scattered, &[]).unwrap();
        assert_eq!((whole.at_most_us, whole.at_most_percent), (100.0, 100.0));
        assert_eq!(Bound::of(&rounds(180.0, 20.0)[..1], &[]), None);
    }
}
