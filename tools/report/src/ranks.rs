//! Each host's part in a point that several made together.

use crate::number::{percent, time};
use crate::{Finding, Limit, Point, RankResult};

/// In a closed loop, a rank under this part of the median rank's rate fell behind.
const LAGGING: f64 = 0.8;
/// Ranks that start this part of a measurement apart no longer load the server together.
const MAX_SKEW: f64 = 0.01;
const NAMED: usize = 5;

impl RankResult {
    /// From a point of that rank alone.
    pub fn of(point: &Point) -> Self {
        Self {
            achieved_ops_per_sec: point.achieved_ops_per_sec,
            calls: point.calls,
            latency_us: point.latency_us,
            busy_fraction: point.client.busy_fraction,
            limited_by: point.limited_by,
            unknown_limit: None,
            fell_behind: false,
        }
    }
}

impl Point {
    /// `ranks` are in order, and none began more than `start_skew_us` after another.
    pub fn add_ranks(&mut self, mut ranks: Vec<RankResult>, start_skew_us: f64) {
        let mut rates: Vec<f64> = ranks.iter().map(|rank| rank.achieved_ops_per_sec).collect();
        rates.sort_by(f64::total_cmp);
        let median = rates.get(rates.len() / 2).copied().unwrap_or(0.0);
        // Where all miss the rate alike, the server is saturated and no rank is to blame.
        let some_held_the_rate = ranks.iter().any(|rank| rank.limited_by == Limit::Rate);
        for rank in &mut ranks {
            rank.fell_behind = rank.limited_by != Limit::Rate
                && (some_held_the_rate || rank.achieved_ops_per_sec < LAGGING * median);
        }
        self.warnings.extend(fell_behind(&ranks));
        let skew = start_skew_us / 1e6 / self.seconds;
        if skew > MAX_SKEW {
            let message = format!(
                "The ranks may have started {} apart, which is {} of the measurement. Raise \
                 --duration, or give MPI a quieter network and hosts.",
                time(start_skew_us),
                percent(skew.min(1.0))
            );
            self.warnings.push(Finding::new("start_skew", message));
        }
        (self.ranks, self.start_skew_us) = (ranks, Some(start_skew_us));
        self.drop_unfounded_intervals();
    }
}

fn fell_behind(ranks: &[RankResult]) -> Option<Finding> {
    let behind: Vec<_> = ranks.iter().enumerate().filter(|(_, rank)| rank.fell_behind).collect();
    let named: Vec<_> = behind.iter().take(NAMED).map(|(rank, _)| rank.to_string()).collect();
    let who = match behind.len() {
        0 => return None,
        1 => format!("Rank {}", named[0]),
        2..=NAMED => format!("Ranks {}", named.join(", ")),
        count => format!("Ranks {} and {} more", named.join(", "), count - NAMED),
    };
    let message = format!(
        "{who} fell behind the others, so the load was uneven. Check the cores and the path to \
         the server there."
    );
    Some(Finding::new("rank_fell_behind", message))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::Case;

    fn flagged(ranks: &[(f64, Limit)]) -> Vec<bool> {
        let mut point = Case::paced().point();
        let rank = |&(achieved_ops_per_sec, limited_by)| RankResult {
            achieved_ops_per_sec,
            limited_by,
            ..RankResult::of(&point)
        };
        point.add_ranks(ranks.iter().map(rank).collect(), 100.0);
        let flags: Vec<_> = point.ranks.iter().map(|rank| rank.fell_behind).collect();
        let is_told = point.warnings.iter().any(|warning| warning.code == "rank_fell_behind");
        assert_eq!(is_told, flags.contains(&true));
        flags
    }

    #[test]
    fn only_a_rank_that_does_worse_than_the_others_is_flagged() {
        use Limit::{Client, Rate, Server};
        assert_eq!(flagged(&[(100.0, Rate), (97.0, Client), (60.0, Rate)]), [false, true, false]);
        assert_eq!(flagged(&[(50.0, Server), (48.0, Server), (52.0, Server)]), [false; 3]);
        assert_eq!(flagged(&[(50.0, Server), (30.0, Server)]), [false, true]);
    }
}
