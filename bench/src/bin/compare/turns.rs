//! Which measurements the targets need, and taking them in turns.

use crate::Result;
use crate::clients::{Client, Setup};
use crate::figures::{Figure, Figures};
use crate::loads::{GETATTR, Load};
use crate::targets::{Lacking, Target};

/// One client under one load.
pub(crate) struct Series {
    pub(crate) load: Load,
    pub(crate) client: Client,
    pub(crate) turns: Vec<Figures>,
}

impl Series {
    /// `None` unless every turn has the figure.
    pub(crate) fn sorted(&self, figure: Figure) -> Option<Vec<f64>> {
        let mut values: Vec<f64> =
            self.turns.iter().map(|turn| turn.get(figure)).collect::<Option<_>>()?;
        values.sort_by(f64::total_cmp);
        Some(values)
    }

    pub(crate) fn median(&self, figure: Figure) -> Option<f64> {
        self.sorted(figure).map(median)
    }

    /// The median of the ratios within each turn, which the machine's drift between turns leaves alone.
    pub(crate) fn over(&self, base: &Series, figure: Figure) -> Option<f64> {
        let turns = self.turns.iter().zip(&base.turns);
        let ratios = turns.map(|(ours, base)| Some(ours.get(figure)? / base.get(figure)?));
        ratios.collect::<Option<_>>().map(median).filter(|ratio| ratio.is_finite())
    }

    pub(crate) fn invalid_turns(&self) -> usize {
        self.turns.iter().filter(|turn| !turn.problems.is_empty()).count()
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

pub(crate) fn find(all: &[Series], wanted: (Load, Client)) -> Option<&Series> {
    all.iter().find(|series| (series.load, series.client) == wanted)
}

/// Each measurement once, however many targets need it, and each base before what rests on it.
pub(crate) fn plan(targets: &[&Target], ours: &[Client], lacking: Lacking) -> Vec<Series> {
    let mut all = Vec::new();
    for target in targets.iter().filter(|target| target.obstacle(lacking).is_none()) {
        let bases = ours.iter().filter_map(|&client| target.base(client));
        for (load, client) in bases.chain(ours.iter().map(|&client| (target.load, client))) {
            if find(&all, (load, client)).is_none() {
                all.push(Series { load, client, turns: Vec::new() });
            }
        }
    }
    all
}

/// The clients alternate, so that a drift in the machine's speed meets them all alike.
pub(crate) fn take_turn(setup: &Setup<'_>, all: &mut [Series]) -> Result<()> {
    for index in 0..all.len() {
        let Series { load, client, ref turns } = all[index];
        // Memory does not drift, and its long run would take a third of each turn.
        if matches!(load, Load::Memory { .. }) && !turns.is_empty() {
            continue;
        }
        let closed_loop_rate =
            find(all, (GETATTR, client)).and_then(|series| series.turns.last()?.get(Figure::Rate));
        let lengths = if let Load::Memory { lengths } = load { lengths } else { 1 };
        let setup = Setup { seconds: setup.seconds * lengths, closed_loop_rate, ..*setup };
        all[index].turns.push(client.measure(&setup, load)?);
    }
    Ok(())
}
