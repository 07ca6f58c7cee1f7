//! The two figures that sum up a curve of latency against load.

use serde::{Deserialize, Serialize};

use crate::{Limit, Point};

/// Taken from the valid points only.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Curve {
    pub valid_points: usize,
    /// Within the latency limit, if there is one and any point meets it.
    pub peak_ops_per_sec: f64,
    /// The area under the curve from (0, 0) to the peak, over the peak.
    pub overall_response_time_us: f64,
    /// Some of that area comes from a rate that was not held.
    pub includes_saturation: bool,
    /// `None` if there is no limit.
    pub at_limit: Option<AtLimit>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AtLimit {
    pub latency_limit_us: f64,
    /// The highest throughput measured with a mean latency within the limit, if any was.
    pub ops_per_sec: Option<f64>,
    /// A higher load went over the limit. Otherwise the throughput is a lower bound.
    pub crossed: bool,
}

impl Curve {
    /// `None` if no point is valid.
    pub fn of(points: &[Point], latency_limit_us: Option<f64>) -> Option<Self> {
        let counts =
            |it: &&Point| it.valid && it.achieved_ops_per_sec > 0.0 && it.latency_us.is_some();
        let valid = || points.iter().filter(counts);
        let is_within = |it: &&Point| latency_limit_us.is_some_and(|limit| it.mean_us() <= limit);
        let by_rate =
            |a: &&Point, b: &&Point| a.achieved_ops_per_sec.total_cmp(&b.achieved_ops_per_sec);
        let best = valid().filter(is_within).max_by(by_rate);
        let peak = best.or_else(|| valid().max_by(by_rate))?;
        // Beyond the peak the curve folds back, and encloses no more area.
        let mut rising: Vec<_> =
            valid().filter(|it| it.offered_load() <= peak.offered_load()).collect();
        rising.sort_by(by_rate);
        let (mut area, mut last_ops_per_sec, mut last_us) = (0.0, 0.0, 0.0);
        for point in &rising {
            let (ops_per_sec, us) = (point.achieved_ops_per_sec, point.mean_us());
            area += (ops_per_sec - last_ops_per_sec) * (us + last_us) / 2.0;
            (last_ops_per_sec, last_us) = (ops_per_sec, us);
        }
        let is_higher =
            |it: &Point| best.is_none_or(|best| it.offered_load() >= best.offered_load());
        Some(Self {
            valid_points: valid().count(),
            peak_ops_per_sec: peak.achieved_ops_per_sec,
            overall_response_time_us: area / peak.achieved_ops_per_sec,
            includes_saturation: rising
                .iter()
                .any(|it| it.requested_ops_per_sec.is_some() && it.limited_by != Limit::Rate),
            at_limit: latency_limit_us.map(|latency_limit_us| AtLimit {
                latency_limit_us,
                ops_per_sec: best.map(|best| best.achieved_ops_per_sec),
                crossed: valid().any(|it| is_higher(it) && !is_within(&it)),
            }),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::Case;

    fn points(figures: &[(f64, f64, f64)]) -> Vec<Point> {
        let point = |&(requested, achieved, mean_us)| {
            let mut point = Case::paced().point();
            point.requested_ops_per_sec = Some(requested);
            point.achieved_ops_per_sec = achieved;
            point.latency_us.as_mut().unwrap().mean = mean_us;
            point
        };
        figures.iter().map(point).collect()
    }

    const RISING: [(f64, f64, f64); 3] = [(100., 100., 2.), (200., 200., 4.), (400., 400., 12.)];

    #[test]
    fn overall_response_time_is_the_area_over_the_peak_in_any_order() {
        let mut points = points(&RISING);
        for _ in 0..3 {
            let curve = Curve::of(&points, None).unwrap();
            // (100 + 300 + 1,600) / 400
            assert_eq!((curve.overall_response_time_us, curve.peak_ops_per_sec), (5.0, 400.0));
            assert_eq!(curve.at_limit, None);
            points.rotate_left(1);
        }
    }

    #[test]
    fn invalid_points_and_those_past_the_peak_add_nothing() {
        let mut points = points(&[&RISING[..], &[(500., 300., 90.), (600., 600., 1.)]].concat());
        points[4].valid = false;
        let curve = Curve::of(&points, Some(50.0)).unwrap();
        assert_eq!((curve.overall_response_time_us, curve.valid_points), (5.0, 4));
        assert_eq!(curve.at_limit.unwrap().ops_per_sec, Some(400.0));
        assert_eq!(Curve::of(&points[4..], Some(50.0)), None);
    }

    #[test]
    fn the_curve_ends_at_the_latency_limit() {
        let curve = Curve::of(&points(&RISING), Some(4.0)).unwrap();
        assert_eq!((curve.overall_response_time_us, curve.peak_ops_per_sec), (2.0, 200.0));
    }

    #[test]
    fn the_throughput_at_the_limit_was_measured_within_it() {
        for (limit_us, expected) in [
            (1.0, (None, true)),
            (4.0, (Some(200.0), true)),
            (11.9, (Some(200.0), true)),
            (50.0, (Some(400.0), false)),
        ] {
            let found = Curve::of(&points(&RISING), Some(limit_us)).unwrap().at_limit.unwrap();
            assert_eq!((found.ops_per_sec, found.crossed), expected, "{limit_us}");
        }
    }
}
