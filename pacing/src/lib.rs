//! When a call is due. Everything here is handed the time, so it runs as well in virtual time.
#![forbid(unsafe_code)]

mod network;
mod processes;
mod schedule;

pub use network::{Bottleneck, Network};
pub use processes::{ProcessPlan, Processes};
pub use schedule::Schedule;

/// How a rate is spread over time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Arrivals {
    /// Exponential gaps, as from many independent users.
    Poisson,
    /// Equal gaps.
    Uniform,
    /// Processes that each finish an operation, think, and start the next.
    Laddis,
}
