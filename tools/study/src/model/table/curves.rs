//! Where one curve of a table ends and the next starts.

use std::collections::BTreeMap;

/// A row that has a load and a latency.
pub(super) struct Point<'a> {
    pub(super) load: f64,
    pub(super) latency: f64,
    /// What stands between it and the point above.
    pub(super) gap: Gap,
    /// The words in its other columns.
    pub(super) label: Vec<&'a str>,
}

#[derive(Clone, Copy)]
pub(super) enum Gap {
    None,
    Blank,
    Text,
    /// Other headings, or the same under a title.
    Headings,
}

/// The places of each curve's points.
pub(super) fn curves(points: &[Point<'_>]) -> Vec<Vec<usize>> {
    let runs = runs(points);
    if runs.len() > 1 { runs } else { labelled(points).unwrap_or(runs) }
}

fn runs(points: &[Point<'_>]) -> Vec<Vec<usize>> {
    let falls = points.windows(2).filter(|it| it[1].load < it[0].load).count();
    let is_rising = 2 * falls < points.len();
    // In the order in which a curve's load rises.
    let pair =
        |at: usize| if is_rising { [at - 1, at] } else { [at, at - 1] }.map(|at| &points[at]);
    let turns = |at: usize| pair(at)[1].load < pair(at)[0].load;
    let eases = |at: usize| pair(at)[1].latency < 0.8 * pair(at)[0].latency;
    // Past saturation a curve folds back too, but only a little, and its latency keeps rising.
    let restarts =
        |at: usize| turns(at) && (eases(at) || pair(at)[1].load < 0.6 * pair(at)[0].load);
    let goes_on = |from: usize, steps: usize| {
        from > 0 && from + steps <= points.len() && !(from..from + steps).any(turns)
    };
    let mut runs = vec![vec![0]];
    for (at, point) in points.iter().enumerate().skip(1) {
        let starts = match point.gap {
            Gap::Headings => true,
            Gap::Text => restarts(at) || goes_on(at + 1, 1) && (turns(at) || eases(at)),
            Gap::Blank => turns(at) && goes_on(at + 1, 1),
            Gap::None => restarts(at) && goes_on(at.saturating_sub(2), 2) && goes_on(at + 1, 2),
        };
        match runs.last_mut() {
            Some(run) if !starts => run.push(at),
            _ => runs.push(vec![at]),
        }
    }
    runs
}

/// Rows of several curves may alternate, with a column that names each.
fn labelled(points: &[Point<'_>]) -> Option<Vec<Vec<usize>>> {
    let mut by_label = BTreeMap::<_, Vec<_>>::new();
    for (at, point) in points.iter().enumerate() {
        by_label.entry(&point.label).or_default().push(at);
    }
    let mut curves: Vec<_> = by_label.into_values().collect();
    curves.sort();
    // Labels that follow each other as the load rises, such as "ok" and "overloaded", are remarks.
    let alternate = curves.windows(2).all(|it| it[0].last() > it[1].get(1));
    (alternate && curves.iter().all(|curve| curve.len() >= 3)).then_some(curves)
}
