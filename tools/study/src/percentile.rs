//! The one rule for when a percentile may be shown.

/// A percentile with fewer calls beyond it is mostly chance.
const FEWEST_BEYOND: f64 = 10.0;

/// How many calls a quantile such as 0.99 needs.
pub const fn fewest_calls(quantile: f64) -> u64 {
    (FEWEST_BEYOND / (1.0 - quantile) + 0.5) as u64
}
