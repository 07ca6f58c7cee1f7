//! Whether a pipeline should let B pass.

use super::{Comparison, Row, Verdict, list};

/// Each holds its reason, for people.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Gate {
    Passed(String),
    /// B is worse, or invalid.
    Failed(String),
    Undecided(String),
}

impl Comparison {
    /// `allowed` is a share: 0.05 lets throughput fall, and latency rise, by 5%.
    pub fn gate(&self, allowed: f64) -> Gate {
        let rows_that = |test: &dyn Fn(&Row) -> bool| {
            let rows = self.pairs.iter().flat_map(|it| it.totals.iter().map(move |row| (it, row)));
            let names = rows.filter(|(_, row)| test(row)).map(|(pair, row)| match row.name {
                "peak" => format!("the {}", pair.title),
                name => format!("{name} at {}", pair.title),
            });
            Some(list(names.collect())).filter(|names| !names.is_empty())
        };
        let is_over = |row: &Row, change: f64| allowed < if row.is_rate { -change } else { change };
        let is_worse = |row: &Row| {
            row.verdict == Verdict::Worse && row.change().is_some_and(|it| is_over(row, it))
        };
        let may_be_worse = |row: &Row| {
            row.interval.is_some_and(|it| is_over(row, it.low) || is_over(row, it.high))
        };
        let limit = format!("{}%", (allowed * 1e6).round() / 1e4);
        if let Some(fault) = &self.faults[1] {
            Gate::Failed(format!("B is invalid: {fault}."))
        } else if let Some(worse) = rows_that(&is_worse) {
            Gate::Failed(format!("B is significantly worse, by more than {limit}, in {worse}."))
        } else if let Some(fault) = &self.faults[0] {
            Gate::Undecided(format!("A is invalid ({fault}); measure it again"))
        } else if let Some(why) = self.why_empty() {
            Gate::Undecided(why.to_owned())
        } else if let Some(untested) = rows_that(&|row| row.verdict == Verdict::CannotTell) {
            Gate::Undecided(format!("can't tell whether B is worse in {untested}; see the notes"))
        } else {
            let doubt = rows_that(&may_be_worse).map(|rows| {
                format!("\nThe runs scatter too much to rule it out in {rows}. Make them longer, or give more of them.")
            });
            let passed = format!("Nothing is significantly worse by more than {limit}.");
            Gate::Passed(passed + &doubt.unwrap_or_default())
        }
    }

    /// `None` if anything was compared.
    pub fn why_empty(&self) -> Option<&'static str> {
        let why = "nothing could be compared, as the results share no requested rate and no peak; \
                   measure both with the same command and --rate";
        self.pairs.is_empty().then_some(why)
    }
}
