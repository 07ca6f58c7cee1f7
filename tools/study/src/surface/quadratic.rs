//! A full quadratic in the coded factors, fitted by least squares.

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::{Factor, Grid, Scale};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Term {
    /// Such as `1`, `depth`, `depth^2` or `depth * transport=udp`.
    pub name: String,
    pub coefficient: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Quadratic {
    pub terms: Vec<Term>,
}

impl Quadratic {
    /// `None` if the samples don't determine every term.
    pub fn fit(grid: Grid<'_>, measured: &[(usize, f64)]) -> Option<Self> {
        let names = grid.term_names();
        if measured.len() < names.len() {
            return None;
        }
        let (samples, peaks): (Vec<_>, Vec<_>) = measured.iter().copied().unzip();
        let svd = grid.matrix(&samples).svd(true, true);
        let tiny = 1e-9 * svd.singular_values.max();
        let solved = svd.solve(&DVector::from_vec(peaks), tiny).ok()?;
        let terms = names.into_iter().zip(&solved);
        let terms = terms.map(|(name, &coefficient)| Term { name, coefficient }).collect();
        (svd.singular_values.min() > tiny).then_some(Self { terms })
    }

    /// `None` where it falls to zero or below, which no peak does.
    pub fn predict(&self, grid: Grid<'_>, sample: usize) -> Option<f64> {
        Some(self.value(grid, sample)).filter(|&peak| peak > 0.0)
    }

    /// The mean of the absolute errors, each as a share of its measured peak.
    pub fn error_percent(&self, grid: Grid<'_>, measured: &[(usize, f64)]) -> Option<f64> {
        let error = |&(sample, peak): &(usize, f64)| (self.value(grid, sample) / peak - 1.0).abs();
        let sum: f64 = measured.iter().map(error).sum();
        (!measured.is_empty()).then(|| 100.0 * sum / measured.len() as f64)
    }

    fn value(&self, grid: Grid<'_>, sample: usize) -> f64 {
        self.terms.iter().zip(grid.row(sample)).map(|(term, x)| term.coefficient * x).sum()
    }
}

impl Grid<'_> {
    /// The terms of the quadratic. A fit needs as many samples.
    pub fn term_names(self) -> Vec<String> {
        let names = |(factor, _): (&Factor, usize)| match factor.scale {
            Scale::Categories => {
                factor.levels[1..].iter().map(|level| format!("{}={level}", factor.name)).collect()
            }
            _ => vec![factor.name.clone()],
        };
        let product = |one: &String, other: &String| match one == other {
            true => format!("{one}^2"),
            false => format!("{one} * {other}"),
        };
        self.expand(0, "1".to_owned(), names, product)
    }

    /// A row for each sample, and a column for each term.
    pub(super) fn matrix(self, samples: &[usize]) -> DMatrix<f64> {
        let values = samples.iter().flat_map(|&sample| self.row(sample));
        DMatrix::from_row_iterator(samples.len(), self.row(0).len(), values)
    }

    fn row(self, sample: usize) -> Vec<f64> {
        let values = |(factor, level): (&Factor, usize)| match factor.scale {
            Scale::Categories => {
                (1..factor.levels.len()).map(|at| f64::from(at == level)).collect()
            }
            _ => vec![factor.coded[level]],
        };
        self.expand(sample, 1.0, values, |one, other| one * other)
    }

    /// The constant, each factor's own columns, and their products. A square takes three levels.
    fn expand<T: Clone>(
        self,
        sample: usize,
        constant: T,
        columns: impl Fn((&Factor, usize)) -> Vec<T>,
        product: impl Fn(&T, &T) -> T,
    ) -> Vec<T> {
        let columns: Vec<_> = self.0.iter().zip(self.levels(sample)).map(columns).collect();
        let mut terms = [vec![constant], columns.concat()].concat();
        for (index, (factor, own)) in self.0.iter().zip(&columns).enumerate() {
            if factor.coded.len() > 2 {
                terms.push(product(&own[0], &own[0]));
            }
            for other in columns[index + 1..].iter().flatten() {
                terms.extend(own.iter().map(|one| product(one, other)));
            }
        }
        terms
    }
}
