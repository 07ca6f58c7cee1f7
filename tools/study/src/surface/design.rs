//! D-optimal designs by Fedorov's exchange, from several seeded starts.

use nalgebra::DMatrix;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Grid;

/// Lets the exchange climb out of a start that doesn't determine every term.
const RIDGE: f64 = 1e-6;
const MOST_STARTS: usize = 40;
/// Multiplications, roughly. A large grid gets fewer starts.
const EFFORT: usize = 200_000_000;

impl Grid<'_> {
    /// The `count` different samples that best determine the quadratic, in order. Always the same.
    pub fn d_optimal(self, count: usize) -> Vec<usize> {
        let mut all: Vec<_> = (0..self.size()).collect();
        if count >= all.len() {
            return all;
        }
        let (rows, mut random) = (self.matrix(&all), Xoshiro256PlusPlus::seed_from_u64(1));
        let starts = (EFFORT / (rows.len() * count * count).max(1)).clamp(1, MOST_STARTS);
        let climb = |_| {
            let chosen = exchange(&rows, all.partial_shuffle(&mut random, count).0.to_vec());
            (information(&rows, &chosen).determinant(), chosen)
        };
        let best = (0..starts).map(climb).max_by(|a, b| a.0.total_cmp(&b.0));
        let (_, mut chosen) = best.expect("there is at least one start");
        chosen.sort_unstable();
        chosen
    }

    /// Up to `count` of the other samples, drawn evenly, on which to test a fit. Always the same.
    pub fn held_out(self, chosen: &[usize], count: usize) -> Vec<usize> {
        let mut rest: Vec<_> = (0..self.size()).filter(|at| !chosen.contains(at)).collect();
        rest.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(1));
        rest.truncate(count);
        rest.sort_unstable();
        rest
    }
}

fn information(rows: &DMatrix<f64>, chosen: &[usize]) -> DMatrix<f64> {
    let design = rows.select_rows(chosen);
    design.tr_mul(&design) + DMatrix::identity(rows.ncols(), rows.ncols()) * RIDGE
}

/// Makes the swap that raises the determinant most, until none does.
fn exchange(rows: &DMatrix<f64>, mut chosen: Vec<usize>) -> Vec<usize> {
    // Rounding could otherwise swap two equal designs for ever.
    for _ in 0..4 * chosen.len() {
        let Some(inverse) = information(rows, &chosen).try_inverse() else { break };
        let scaled = rows * inverse;
        let variance = scaled.component_mul(rows).column_sum();
        let covariance = &scaled * rows.select_rows(&chosen).transpose();
        let mut best = (1.0 + 1e-7, None);
        for new in (0..rows.nrows()).filter(|new| !chosen.contains(new)) {
            for (place, &old) in chosen.iter().enumerate() {
                let gain = (1.0 + variance[new]) * (1.0 - variance[old])
                    + covariance[(new, place)].powi(2);
                if gain > best.0 {
                    best = (gain, Some((place, new)));
                }
            }
        }
        let Some((place, new)) = best.1 else { break };
        chosen[place] = new;
    }
    chosen
}
