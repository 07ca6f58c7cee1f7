//! Shards that put a load on NFS servers and time it, and the [`Session`] that runs them.

mod buffer;
mod clock;
mod compat;
mod driver;
mod error;
pub mod host;
mod measurement;
mod mount;
mod observer;
mod session;
mod settings;
mod shard;
mod shard_stats;
mod socket;
mod stats;
mod target;

pub use buffer::ShardAllocator;
#[allow(deprecated)]
pub use compat::{Measurement, ShardCost};
pub use error::Error;
pub use measurement::{
    AddressLoad, Interval, OpMeasurement, Outage, Outcomes, RawSample, Stamps, TrialStats,
};
pub use observer::{Observer, Task};
pub use session::{
    Check, CheckOutcome, Fate, FileSetSize, Procedure, Session, SweepOptions, Swept, lane_count,
};
pub use settings::{DriverKind, Poll, Settings, Share, Trial};
pub use shard_stats::ShardStats;
#[doc(hidden)]
pub use stats::Batch as SampleBatch;
pub use stats::{Addend, PackedSamples, Samples};
pub use target::Target;

/// The parts of a shard, for this project's simulations and benchmarks. They change without notice.
#[doc(hidden)]
pub mod internals {
    pub use crate::buffer::{Batch, DataPool, PoolSlice};
    pub use crate::clock::{Usage, now_ns};
    pub use crate::driver::{
        Arrival, Driver, DriverConfig, Emulated, Events, Extras, KernelTime, LinkId, Opened,
        SocketState, Wait, open,
    };
    pub use crate::session::IdleProbe;
    pub use crate::shard::{
        Call, CallTable, ERRAND_DATA_BYTES, Halt, LanePlan, Pace, Runner, SessionPlan, ShardPlan,
        Unreachable, new_shard,
    };
    pub use crate::shard_stats::{CallTime, HostLoad, TcpTotals};
    pub use crate::socket::Endpoint;
    pub use crate::stats::{Cause, IntervalQueues, RawQueues, Recorder, Timeline};
}
