//! Response surfaces: which samples of a grid of settings to measure, and a quadratic through them.
//! This is Algorithm 1 and section 4 of the paper that [`crate::peak`] follows.
//!
//! A sample is a number: its place in the grid, in which the last factor changes fastest.

mod design;
mod quadratic;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub use self::quadratic::{Quadratic, Term};

/// How a factor's levels enter the fit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Scale {
    Linear,
    Log,
    /// They have no order.
    Categories,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Factor {
    pub name: String,
    pub levels: Vec<String>,
    pub scale: Scale,
    /// Each level's place from -1 to 1. Categories have none.
    pub coded: Vec<f64>,
}

impl Factor {
    /// `values` are the levels as finite numbers, all different, if they are numbers. They take
    /// the scale on which they are more evenly spaced.
    pub fn new(name: String, levels: Vec<String>, values: Option<&[f64]>) -> Self {
        let Some(values) = values else {
            return Self { name, levels, scale: Scale::Categories, coded: Vec::new() };
        };
        let logs: Vec<_> = values.iter().map(|value| value.ln()).collect();
        let [linear, log] = [values, &logs].map(code);
        let has_logs = log.iter().all(|place| place.is_finite());
        let is_log = has_logs && widest_gap(&log) < widest_gap(&linear) - 1e-9;
        let (scale, coded) = if is_log { (Scale::Log, log) } else { (Scale::Linear, linear) };
        Self { name, levels, scale, coded }
    }

    /// Different categories are as far apart as the ends of a range.
    fn distance(&self, one: usize, other: usize) -> f64 {
        match self.scale {
            Scale::Categories => 2.0 * f64::from(one != other),
            _ => self.coded[one] - self.coded[other],
        }
    }
}

fn code(values: &[f64]) -> Vec<f64> {
    let least = values.iter().copied().fold(f64::INFINITY, f64::min);
    let most = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    values.iter().map(|value| 2.0 * (value - least) / (most - least) - 1.0).collect()
}

fn widest_gap(places: &[f64]) -> f64 {
    let mut sorted = places.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted.windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, f64::max)
}

/// Every combination of the factors' levels. Each factor has at least two.
#[derive(Debug, Clone, Copy)]
pub struct Grid<'a>(pub &'a [Factor]);

impl<'a> Grid<'a> {
    pub fn size(self) -> usize {
        self.0.iter().map(|factor| factor.levels.len()).fold(1, usize::saturating_mul)
    }

    /// For each factor, the index of its level.
    fn levels(self, mut sample: usize) -> Vec<usize> {
        let mut levels = vec![0; self.0.len()];
        for (level, factor) in levels.iter_mut().zip(self.0).rev() {
            (*level, sample) = (sample % factor.levels.len(), sample / factor.levels.len());
        }
        levels
    }

    /// For each factor, its level.
    pub fn names(self, sample: usize) -> Vec<&'a str> {
        self.0.iter().zip(self.levels(sample)).map(|(factor, at)| &*factor.levels[at]).collect()
    }

    /// The peak of the nearest of the `known` samples, from which to start a search.
    pub fn seed(self, sample: usize, known: &[(usize, f64)]) -> Option<f64> {
        let here = self.levels(sample);
        let distance = |&(other, _): &(usize, f64)| -> f64 {
            let pairs = self.0.iter().zip(&here).zip(self.levels(other));
            pairs.map(|((factor, &one), other)| factor.distance(one, other).powi(2)).sum()
        };
        known.iter().min_by(|a, b| distance(a).total_cmp(&distance(b))).map(|&(_, peak)| peak)
    }
}
