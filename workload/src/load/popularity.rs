//! Which working file is next, in constant time.

use std::ops::Range;

use rand::{Rng, RngCore};
use rand_distr::Zipf;

use crate::definition::Popularity;

/// A number below `bound`, with a bias of under 2^-32.
#[inline]
pub(super) fn below(random: &mut impl RngCore, bound: u64) -> u64 {
    ((u128::from(random.next_u64()) * u128::from(bound)) >> 64) as u64
}

/// Weighted choice among a few classes, without a branch to mispredict.
pub(super) struct Weights {
    inner_ends: Box<[u64]>,
}

impl Weights {
    pub(super) fn new(weights: &[f64]) -> Self {
        let total: f64 = weights.iter().sum();
        let ends = weights.iter().scan(0.0, |end, weight| {
            *end += weight;
            Some((*end / total * 2f64.powi(53)) as u64)
        });
        Self { inner_ends: ends.take(weights.len() - 1).collect() }
    }

    #[inline]
    pub(super) fn choose(&self, random: &mut impl RngCore) -> usize {
        if self.inner_ends.is_empty() {
            return 0;
        }
        let position = random.next_u64() >> 11;
        self.inner_ends.iter().filter(|&&end| end <= position).count()
    }
}

/// Draws from the ranks `first`, `first + stride`, … with the weights that they have in the whole
/// working set. A draw is a position in that list.
pub(super) struct Chooser {
    first: u32,
    stride: u32,
    distribution: Distribution,
    /// The part of the whole set's popularity that these ranks hold.
    pub(super) mass: f64,
}

enum Distribution {
    Groups { weights: Weights, positions: Box<[Range<u32>]> },
    Zipf(Zipf<f64>),
}

impl Chooser {
    /// Zipf's weights can't be split, so they are always drawn from the whole set.
    pub(super) fn new(popularity: Popularity, working_files: u32, first: u32, stride: u32) -> Self {
        let group_weights: Vec<f64> = match popularity {
            Popularity::Zipf { exponent } => {
                let zipf =
                    Zipf::new(working_files.into(), exponent).expect("the exponent was checked");
                return Self {
                    first: 0,
                    stride: 1,
                    distribution: Distribution::Zipf(zipf),
                    mass: 1.0,
                };
            }
            Popularity::Uniform => vec![1.0],
            Popularity::PoissonGroups { groups, mean } => (1..=groups.min(working_files))
                .scan(1.0, |weight, k| {
                    *weight *= mean / f64::from(k);
                    Some(*weight)
                })
                .collect(),
        };
        let groups = group_weights.len() as u64;
        let start_of = |group: usize| (group as u64 * u64::from(working_files) / groups) as u32;
        let position_from = |rank: u32| rank.saturating_sub(first).div_ceil(stride);
        let (mut weights, mut positions) = (Vec::new(), Vec::new());
        for (group, weight) in group_weights.iter().enumerate() {
            let ranks = start_of(group)..start_of(group + 1);
            let ours = position_from(ranks.start)..position_from(ranks.end);
            if !ours.is_empty() {
                weights.push(weight * ours.len() as f64 / ranks.len() as f64);
                positions.push(ours);
            }
        }
        let mass = weights.iter().sum::<f64>() / group_weights.iter().sum::<f64>();
        let distribution =
            Distribution::Groups { weights: Weights::new(&weights), positions: positions.into() };
        Self { first, stride, distribution, mass }
    }

    #[inline]
    pub(super) fn rank_at(&self, position: u32) -> u32 {
        self.first + position * self.stride
    }

    /// The positions of some equally popular files.
    #[inline(always)]
    pub(super) fn group(&self, random: &mut impl Rng) -> Range<u32> {
        match &self.distribution {
            Distribution::Groups { weights, positions } => {
                positions[weights.choose(random)].clone()
            }
            Distribution::Zipf(zipf) => zipf_group(zipf, random),
        }
    }

    #[inline(always)]
    pub(super) fn rank(&self, random: &mut impl Rng) -> u32 {
        let group = self.group(random);
        self.rank_at(group.start + below(random, (group.end - group.start).into()) as u32)
    }
}

#[inline(never)]
fn zipf_group(zipf: &Zipf<f64>, random: &mut impl Rng) -> Range<u32> {
    let position = random.sample(zipf) as u32 - 1;
    position..position + 1
}
