//! Counting on a shard, without locks or allocation, and the figures that come of it.

mod batches;
mod counters;
mod intervals;
mod measurement;
mod raw;
mod recorder;
mod samples;

pub use batches::Batch;
pub use counters::{Cause, Incident};
pub use intervals::{IntervalMerger, IntervalQueues};
pub use measurement::{
    AddressLoad, DataServerLoad, Interval, OpMeasurement, Outage, Outcomes, PnfsLoad, RawCall,
    Stamps, TrialStats,
};
pub use raw::RawQueues;
pub use recorder::{Recorder, Timeline};
pub use samples::{Addend, PackedSamples, Samples};
