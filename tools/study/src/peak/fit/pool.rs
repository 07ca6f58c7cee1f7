//! All the trials of a fitted search, and what they show together.

use super::bounds;
use super::outliers::without_outliers;
use crate::peak::curve::Curve;
use crate::peak::load::Trials;
use crate::peak::sample::Sample;
use crate::peak::{Cause, Load, Request, Search, Side};

#[derive(Default)]
pub(super) struct Pool<'a> {
    /// In the order first tried.
    pub(super) loads: Vec<Trials<'a>>,
    /// In the order run.
    pub(super) samples: Vec<Sample>,
}

pub(super) struct View {
    /// With the sides that the pooled trials give.
    pub(super) path: Vec<Load>,
    /// `None` until a trial has met the limit.
    pub(super) curve: Option<Curve>,
    /// The lowest rate that failed for a reason that no curve describes.
    pub(super) ceiling: f64,
}

impl<'a> Pool<'a> {
    pub(super) fn trials(&mut self, search: &'a Search, request: Request) -> &mut Trials<'a> {
        let index = self.loads.iter().position(|trials| trials.request == request);
        let index = index.unwrap_or_else(|| {
            let mut trials = Trials::new(search, request.ops_per_sec);
            trials.request = request;
            self.loads.push(trials);
            self.loads.len() - 1
        });
        &mut self.loads[index]
    }

    pub(super) fn view(&self, search: &Search) -> View {
        let loads = || self.loads.iter().filter_map(|trials| Some((trials, trials.load()?)));
        let is_wall = |load: &Load| {
            load.ratio.is_none()
                && matches!(load.cause, Some(Cause::Errors | Cause::NoRoom | Cause::Client))
        };
        let walls = loads().filter(|(_, load)| is_wall(load)).map(|(_, load)| load.ops_per_sec);
        let ceiling = walls.fold(f64::INFINITY, f64::min);
        let mut samples = self.samples.clone();
        samples.retain(|one| one.ops_per_sec < ceiling);
        if ceiling.is_finite() {
            samples.push(Sample { ops_per_sec: ceiling, ratio: f64::INFINITY, weight: 1.0 });
        }
        let mut path: Vec<_> = loads().map(|(_, load)| load).collect();
        let Some(mut curve) = Curve::fit(search, &samples) else {
            return View { path, curve: None, ceiling };
        };
        let usual = without_outliers(&curve, &samples);
        if usual.len() < samples.len() {
            curve = Curve::fit(search, &usual).unwrap_or(curve);
        }
        curve.peak = curve.peak.min(ceiling);
        let low = bounds::low(&curve, &usual, &samples).unwrap_or(0.0);
        let high = bounds::high(&curve, &usual).map_or(ceiling, |high| high.min(ceiling));
        for (load, (trials, _)) in path.iter_mut().zip(loads()) {
            (load.side, load.cause) = match load.ops_per_sec {
                rate if rate >= high => (Side::Over, load.cause.or(trials.blame())),
                rate if rate <= low => (Side::Under, None),
                _ => (Side::Unsure, None),
            };
        }
        View { path, curve: Some(curve), ceiling }
    }
}
