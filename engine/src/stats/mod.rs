//! Counting on a shard, without locks or allocation.

mod batches;
mod intervals;
mod raw;
mod recorder;
mod samples;
mod tally;

pub use batches::Batch;
pub use intervals::IntervalQueues;
pub use raw::RawQueues;
pub use recorder::{Recorder, Timeline};
pub use samples::{Addend, PackedSamples, Samples};
pub(crate) use tally::Incidents;
pub use tally::{Cause, Incident};
